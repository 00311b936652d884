import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import HAKE, HAKE_OPTIONS, MODEL_ERRORS, assert_matches, hake_reference, reference

pytestmark = MODEL_ERRORS


@pytest.mark.parametrize(
    ("case", "model", "terms", "options"),
    [
        ("binomial_linear", cm.binomial, "x + gear", {}),
        ("betabinom_constant", cm.betabinomial, "1", {}),
        ("betabinom_linear", cm.betabinomial, "x + gear", {}),
        ("betabinom_cubic", cm.betabinomial, "(x + I(x**2) + I(x**3)) * gear", {"dispersion": "~ x + gear"}),
    ],
)
def test_hake_fits_equal_glmmtmb(hake, case, model, terms, options):
    cases, grid = hake_reference()
    assert_matches(model(HAKE + terms, hake, **HAKE_OPTIONS, **options).fit(), cases[case], grid, 1e-4, 1e-4, 0.005)


@pytest.mark.parametrize(("x1", "place"), [(10, "on a kink"), (25, "at the lower end of its range")])
def test_hake_breakpoints_are_the_global_ones(hake, x1, place):
    cases, grid = hake_reference()
    case = cases[f"betabinom_segmented_{x1}"]
    fit = cm.betabinomial(HAKE + f"seg(length, {x1}) + gear", hake, **HAKE_OPTIONS).fit()
    assert_matches(fit, case, grid, 1e-4, 1e-4, 0.005)
    assert fit.params["seg_x2"] == case["x2"]
    assert np.isnan(fit.bse["seg_x2"])
    assert place in fit.notes[0]
    upper = fit.conf_int().loc["seg_x2", 1]
    for x2, llf in ((40, case["llf_x2_40"]), (upper, fit.llf - 3.841459 / 2)):
        fixed = cm.betabinomial(HAKE + f"seg(length, {x1}, {x2}) + gear", hake, **HAKE_OPTIONS).fit()
        assert fixed.llf == pytest.approx(llf, abs=1e-4)


def test_hake_quasibinomial_equals_glm(hake):
    case = hake_reference()[0]["quasibinomial_linear"]
    model = cm.quasibinomial(HAKE + "x + gear", hake, **HAKE_OPTIONS)
    fit, order = model.fit(), ["Intercept", "x", "gear[T.old]"]
    np.testing.assert_allclose(fit.params[order], case["coef"], atol=1e-4)
    np.testing.assert_allclose(fit.bse[order], case["bse_pearson"], rtol=0.005)
    assert fit.scale == pytest.approx(case["scale_pearson"], rel=1e-4)
    assert model.fit(scale="dev").scale == pytest.approx(case["scale_deviance"], rel=1e-8)


def test_hake_summary_points_out_the_correlation_within_tows(hake):
    notes = cm.binomial(HAKE + "x + gear", hake, **HAKE_OPTIONS).fit().notes
    assert "cov_type='jackknife'" in notes[-1]
    assert "Rows within a station" in notes[-1]


@pytest.mark.parametrize(
    ("case", "model", "terms", "options"),
    [
        ("binomial_linear", cm.binomial, "x + season", {}),
        ("betabinomial_linear", cm.betabinomial, "x + season", {}),
        ("betabinomial_quadratic", cm.betabinomial, "(x + I(x**2)) * season", {"dispersion": "~ x + season"}),
        ("gamma_form", cm.betabinomial, "x", {"dispersion_form": "gamma"}),
        ("segmented", cm.betabinomial, "seg(length, 20)", {}),
        ("logistic", cm.betabinomial, "logistic(length)", {}),
    ],
)
def test_simulated_cod_fits_equal_r(cod, case, model, terms, options):
    r = reference("bundled")
    assert cod[["bigelow", "albatross"]].sum().tolist() == r["totals"]
    fit = model("bigelow | albatross ~ " + terms, cod.eval("x = (length - 40) / 20"), **options).fit()
    assert_matches(fit, r["cases"][case], pd.DataFrame(r["grid"]), 1e-4, 1e-4, 0.005)


def test_simulated_cod_quasibinomial_equals_r(cod):
    case, cod = reference("bundled")["cases"]["quasibinomial"], cod.eval("x = (length - 40) / 20")
    fit, smaller = (cm.quasibinomial(f"bigelow | albatross ~ {terms}", cod).fit() for terms in ("x + season", "x"))
    order = ["Intercept", "x", "season[T.site-specific]", "season[T.spring]"]
    np.testing.assert_allclose(fit.params[order], case["coef"], atol=1e-8)
    np.testing.assert_allclose(fit.bse[order], case["bse"], rtol=1e-6)
    np.testing.assert_allclose(fit.conf_int(method="profile").loc[order], case["profile"], atol=1e-4)
    assert fit.compare_f_test(smaller) == pytest.approx((case["F"], case["p"], 2), rel=1e-6)
    assert cm.anova(smaller, fit)["pvalue"].iloc[1] == pytest.approx(case["p"], rel=1e-6)
    assert not hasattr(fit, "aic")
    with pytest.raises(cm.InputError, match="no likelihood"):
        fit.model.loglike(fit.params)
