import numpy as np
import pytest

import calibmodels as cm

from support import mixed_tows, reference

CASES = reference("reml")


@pytest.mark.parametrize("name", CASES)
def test_reml_equals_glmmtmb(name):
    case = CASES[name]
    options = {"dispersion": f"~ {case['dispersion']}"} if case["phi"] else {}
    fit = getattr(cm, case["family"])(f"a | b ~ {case['rhs']}", mixed_tows(), **options).fit(reml=True)
    assert fit.converged
    assert fit.llf == pytest.approx(case["llf"], abs=1e-3)
    expected = case["params"] + case["phi"] + case["sd"]
    np.testing.assert_allclose(fit.params[: len(expected)], expected, atol=1e-3)
    np.testing.assert_allclose(fit.bse[: len(case["bse"])], case["bse"], rtol=1e-3)


def fitted(terms, **options):
    return cm.binomial(f"a | b ~ {terms}", mixed_tows()).fit(**options)


@pytest.mark.parametrize(
    "compare",
    [cm.anova, lambda one, other: other.compare_lr_test(one), lambda one, other: cm.aictab({1: one, 2: other})],
)
def test_restricted_likelihoods_compare_only_with_the_same_fixed_terms(compare):
    small = fitted("x + (1 | station)", reml=True)
    with pytest.raises(cm.InputError, match="different fixed terms"):
        compare(small, fitted("x + season + (1 | station)", reml=True))
    with pytest.raises(cm.InputError, match="the other is not"):
        compare(small, fitted("x + (x | station)"))


def test_random_terms_are_tested_by_the_restricted_likelihoods():
    table = cm.anova(fitted("x + (1 | station)", reml=True), fitted("x + (x | station)", reml=True))
    assert table["llf"].iloc[1] == pytest.approx(CASES["slope"]["llf"], abs=1e-3)
    assert table["df"].iloc[1] == 2


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("seg(length, 10)", {}, "no curve"),
        ("x + (1 | station)", {"integration": "pql"}, "Leave one out"),
        ("x + (1 | station)", {"integration": "quadrature"}, "Leave one out"),
    ],
)
def test_reml_is_refused_where_it_is_not_defined(terms, options, message):
    with pytest.raises(cm.InputError, match=message):
        fitted(terms, reml=True, **options)


def test_a_restricted_fit_has_no_profile():
    with pytest.raises(cm.InputError, match="Wald"):
        fitted("x + (1 | station)", reml=True).conf_int(method="profile")
