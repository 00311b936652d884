import json

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

import support
from support import HAKE, HAKE_OPTIONS, MODEL_ERRORS, assert_matches, hake_reference, mixed_tows, reference

pytestmark = MODEL_ERRORS


@pytest.mark.parametrize(
    ("case", "model", "terms", "options"),
    [
        ("glmm_intercept", cm.binomial, "(1 | station)", {}),
        ("glmm_independent_slope", cm.binomial, "(1 + x || station)", {}),
        ("glmm_independent_slope", cm.binomial, "(1 | station) + (0 + x | station)", {}),
        ("glmm_correlated_slope", cm.binomial, "(x | station)", {}),
        ("betabinom_glmm", cm.betabinomial, "(1 + x | station)", {"dispersion": "~ x"}),
    ],
)
def test_hake_mixed_models_equal_glmmtmb(hake, case, model, terms, options):
    cases, grid = hake_reference()
    fit = model(HAKE + "x + gear + " + terms, hake, **HAKE_OPTIONS, **options).fit()
    assert_matches(fit, cases[case], grid, 1e-3, 2e-3, 0.02)
    np.testing.assert_allclose(np.diag(fit.cov_re) ** 0.5, cases[case]["sd"], rtol=1e-3)


def test_hake_totals_by_quadrature_equal_lme4(hake):
    case = hake_reference()[0]["totals_quadrature"]
    totals = hake.groupby(["station", "gear"], as_index=False)[["africana", "nansen"]].sum()
    fit = cm.binomial(HAKE + "gear + (1 | station)", totals).fit(integration="quadrature")
    assert fit.llf == pytest.approx(case["llf"], abs=1e-3)
    np.testing.assert_allclose(fit.params, [*case["coef"], case["sd"]], atol=1e-4)
    np.testing.assert_allclose(fit.bse[:2], case["bse"], rtol=1e-3)


def assert_matches_mgcv(fit, case, grid):
    found = fit.get_prediction(grid, which="log_rho").summary_frame()
    assert (np.abs(found["predicted"] - case["log_rho"]) < np.array(case["se"]) / 4).all()
    np.testing.assert_allclose(found["se"], case["se"], rtol=0.1)
    assert fit.edf == pytest.approx(case["edf"], abs=0.5)


@pytest.mark.parametrize(
    ("case", "terms"),
    [("binomial_thin_plate", "s(length, k=10)"), ("binomial_cubic_by_gear", "s(length, by=gear, bs='cr')")],
)
def test_hake_smooths_equal_mgcv(hake, case, terms):
    cases, grid = hake_reference()
    fit = cm.binomial(HAKE + terms + " + gear", hake, **HAKE_OPTIONS).fit()
    assert_matches_mgcv(fit, cases[case], grid)
    assert "cov_type='jackknife'" in " ".join(fit.notes)


def test_hake_thirteen_equal_tmb(hake):
    tmb = json.loads(support.shared("reference/hierarchical.json").read_text())
    for name, model in cm.suites.hierarchical("africana | nansen", hake, **HAKE_OPTIONS).items():
        assert_matches(model.fit(), tmb["cases"][name], {"length": tmb["length"]}, 0.01, 0.01, None)


@pytest.mark.parametrize(
    ("case", "terms"),
    [
        ("intercept", "(1 | station)"),
        ("slope", "(1 + x | station)"),
        ("independent", "(1 + x || station)"),
        ("nested", "(1 | region:station) + (1 | region)"),
        ("crossed", "(1 + x | station) + (1 | net)"),
        ("ar1", "ar1(length | station)"),
        ("ar1_crossed", "ar1(length | station) + (1 | net)"),
        ("betabinomial", "(1 + x | station)"),
    ],
)
def test_simulated_mixed_models_equal_glmmtmb(case, terms):
    r, tows = reference("mixed"), mixed_tows()
    model, options = (cm.betabinomial, {"dispersion": "~ x"}) if case == "betabinomial" else (cm.binomial, {})
    fit, case = model("a | b ~ x + " + terms, tows, **options).fit(), r["cases"][case]
    assert_matches(fit, case, pd.DataFrame(r["grid"]), 1e-5, 1e-4, 1e-3)
    assert fit.params.filter(regex="sd_.*station").iloc[0] == pytest.approx(case["sd"], rel=1e-3)
    if len(correlations := fit.params.filter(like="cor_")):
        assert correlations.iloc[0] == pytest.approx(case["cor"], abs=1e-3)
    modes = next(frame for name, frame in fit.random_effects.items() if "station" in name).iloc[:3, 0]
    np.testing.assert_allclose(modes.dropna(), np.array(case["modes"])[modes.notna()], atol=1e-3)
    rows = fit.get_prediction(tows[:3], which="log_rho", group_effects=True)
    np.testing.assert_allclose(rows.predicted, case["first_rows"]["fit"], atol=1e-3)
    np.testing.assert_allclose(rows.se, case["first_rows"]["se.fit"], rtol=2e-3)
    np.testing.assert_allclose(fit.predict(which="proportion", group_effects=True), fit.fittedvalues, atol=1e-7)


@pytest.mark.parametrize(
    ("case", "terms"), [("thin_plate", "s(length, k=8)"), ("cubic", "s(length, k=8, bs='cr') * season")]
)
def test_simulated_smooths_equal_mgcv(case, terms):
    r = reference("mixed")
    assert_matches_mgcv(cm.binomial("a | b ~ " + terms, mixed_tows()).fit(), r["cases"][case], pd.DataFrame(r["grid"]))


def test_profile_intervals_equal_glmmtmb():
    expected = np.array(reference("mixed")["cases"]["profile"])
    expected[2] = np.exp(expected[2])  # glmmTMB profiles the log of the standard deviation
    fit = cm.binomial("a | b ~ x + (1 | station)", mixed_tows()).fit()
    np.testing.assert_allclose(fit.conf_int(method="profile"), expected, atol=2e-4)
