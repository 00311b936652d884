"""An extreme but finite optimum is not separation, and separation is still found beside outlying covariates."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit

import calibmodels as cm

from support import quiet


def with_outliers(seed, outliers, rows=200):
    """Overdispersed catches in which ρ falls with x, followed by one fish of the second vessel at each outlier."""
    rng = np.random.default_rng(seed)
    x, total, tow = rng.integers(10, 60, rows), rng.poisson(8, rows) + 1, rng.integers(15, size=rows)
    a = rng.binomial(total, expit(3 - 0.1 * x + rng.normal(0, 0.6, 15)[tow] + rng.normal(0, 0.6, rows)))
    usual = pd.DataFrame({"x": x, "a": a, "b": total - a, "tow": tow, "net": np.array(list("uvw"))[tow % 3]})
    return pd.concat([usual, pd.DataFrame({"x": outliers, "a": 0, "b": 1, "tow": 0, "net": "u"})], ignore_index=True)


def is_separated(model):
    """Konis's linear programme: can a direction favour the winner of one-sided rows and leave the rest alone?"""
    x, (a, b) = model.exog / np.abs(model.exog).max(axis=1, keepdims=True), model.endog.T
    both = (a > 0) & (b > 0)
    signed = (x * np.sign(a - b)[:, None])[~both]
    found = optimize.linprog(-signed.sum(0), -signed, np.zeros(len(signed)), x[both], np.zeros(both.sum()), (-1, 1))
    return -found.fun > 1e-7


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("terms", "outliers"), [("x + net", [99999]), ("x * net", [9999, 1e6]), ("poly(x, 4)", [300])])
def test_separation_is_declared_exactly_where_a_linear_programme_finds_it(seed, terms, outliers):
    rows = with_outliers(seed, outliers)
    if seed % 2:
        rows.loc[rows["net"] == "w", ["a", "b"]] = 2, 0
    with quiet():
        fit = cm.binomial("a | b ~ " + terms, rows).fit()
    assert ("Separation" in " ".join(fit.notes)) == is_separated(fit.model) == (not fit.converged)
    if fit.converged:
        # The binomial's information X'WX gives the errors, and Newton's step from a maximum is 0.
        x, (a, b) = fit.model.exog, fit.model.endog.T
        p, q = (expit(sign * x @ fit.params.to_numpy()) for sign in (1, -1))
        root = np.linalg.pinv(x * np.sqrt((a + b) * p * q)[:, None])
        np.testing.assert_allclose(fit.bse, np.linalg.norm(root, axis=1), rtol=1e-3)
        np.testing.assert_allclose(root @ (root.T @ (x.T @ (a * q - b * p))) / fit.bse, 0, atol=1e-3)
    else:
        assert all("net[T.w]" in name for name in fit.bse.index[fit.bse.isna()])


@pytest.mark.parametrize("outlier", [99999, 1e7])
@pytest.mark.parametrize(
    ("model", "terms", "options", "how"),
    [
        (cm.binomial, "x", {}, {"cov_type": "HC0"}),
        (cm.betabinomial, "x", {}, {}),
        (cm.betabinomial, "x", {"dispersion": "~ x"}, {}),
        (cm.binomial, "x + (1 | tow)", {}, {}),
        (cm.binomial, "x + (1 | tow)", {}, {"integration": "quadrature"}),
        (cm.binomial, "x + (1 | tow)", {}, {"integration": "pql"}),
        (cm.betabinomial, "x + (1 | tow)", {}, {}),
    ],
)
def test_an_outlier_that_the_fit_predicts_with_certainty_changes_nothing(model, terms, options, how, outlier):
    rows = with_outliers(0, [outlier])
    with quiet():
        fit, without = (model("a | b ~ " + terms, part, **options).fit(**how) for part in (rows, rows[:-1]))
    assert fit.converged
    np.testing.assert_allclose((fit.params - without.params) / without.bse, 0, atol=1e-3)
    np.testing.assert_allclose(fit.bse, without.bse, rtol=2e-3)


def test_profile_intervals_are_those_without_the_outlier():
    rows = with_outliers(0, [1e7])
    with quiet():
        fit, without = (cm.binomial("a | b ~ x", part).fit() for part in (rows, rows[:-1]))
    np.testing.assert_allclose(fit.conf_int(method="profile"), without.conf_int(method="profile"), rtol=1e-5)


@pytest.mark.parametrize("model", [cm.binomial, cm.betabinomial])
def test_resamples_succeed_with_the_outlier_and_without_it(model):
    rows = with_outliers(0, [1e7])
    with quiet():
        found, expected = (
            model("a | b ~ x", part, groups="tow").fit().bootstrap(20, rng=0) for part in (rows, rows[:-1])
        )
    assert not found.failures
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-4)


def test_an_outlier_beyond_the_arithmetic_is_not_called_separation():
    with quiet():
        fit = cm.binomial("a | b ~ x", with_outliers(0, [1e12])).fit()
    assert not fit.converged
    assert "Separation" not in " ".join(fit.notes)
    assert "outlying covariates" in " ".join(fit.notes)
