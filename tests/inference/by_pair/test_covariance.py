"""Errors by pair, against refits without each pair and against derivations."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import calibmodels as cm

from support import correlated_tows, quiet, simulated_tows

AT = {"length": [-0.9, 0.0, 0.7]}


def jackknife(estimate, tows):
    found = np.array([estimate(tows[tows["station"] != station]) for station in tows["station"].unique()])
    return np.sqrt((len(found) - 1) * found.var(axis=0))


@pytest.mark.parametrize(
    ("model", "terms", "tolerance"),
    [
        (cm.binomial, "length", 0.01),
        (cm.quasibinomial, "length", 0.01),
        (cm.betabinomial, "length", 0.02),
        (cm.binomial, "length + (1 | station)", 0.03),
        (cm.binomial, "length + (length | station)", 0.05),
        (cm.ratio, "length", 0.01),
        (cm.ratio, "1", 0.01),
    ],
)
def test_the_jackknife_equals_refitting_without_each_pair(model, terms, tolerance):
    tows = correlated_tows(stations=20, slope_sd=0.5)
    build = partial(model, f"a | b ~ {terms}", groups="station")
    fit = build(tows).fit(cov_type="jackknife")
    expected = jackknife(lambda own: build(own).fit().predict(AT, which="log_rho"), tows)
    np.testing.assert_allclose(fit.get_prediction(AT, "log_rho").se, expected, rtol=tolerance)


def test_a_pair_that_dominates_is_refitted_in_place_of_one_step():
    tows = correlated_tows(stations=15)
    tows.loc[tows["station"] == 3, ["a", "b"]] *= [200, 20]
    fit = cm.binomial("a | b ~ 1", tows, groups="station").fit(cov_type="jackknife")
    assert fit.bse.item() == pytest.approx(
        jackknife(lambda own: np.log(own["a"].sum() / own["b"].sum()), tows), rel=0.01
    )


@pytest.mark.parametrize("model", [cm.binomial, cm.ratio])
def test_a_smooths_errors_are_those_of_refits_and_a_little_for_its_bias(model):
    tows, at = simulated_tows(1, 25, lambda x: np.sin(x / 8), phi=None, mean=40, sd=0.6), {"length": [14, 30, 50]}
    fit = model("a | b ~ s(length, k=6)", tows, groups="station").fit(cov_type="jackknife")
    with quiet():
        expected = jackknife(lambda own: model("a | b ~ s(length, k=6)", own).fit().predict(at, which="log_rho"), tows)
    np.testing.assert_allclose(fit.get_prediction(at, "log_rho").se, expected, rtol=0.1)


def test_jackknife_intervals_use_t_on_the_pairs_less_one():
    fit = cm.binomial("a | b ~ length", correlated_tows(stations=8), groups="station").fit(cov_type="jackknife")
    np.testing.assert_allclose(fit.conf_int().iloc[:, 1], fit.params + stats.t.ppf(0.975, 7) * fit.bse)


@pytest.mark.parametrize("cov_type", ["cluster", "jackknife"])
def test_errors_by_pair_find_the_slopes_that_a_random_intercept_leaves_out(cov_type):
    tows = correlated_tows(stations=60, slope_sd=0.7)
    model = cm.binomial("a | b ~ length + (1 | station)", tows)
    slopes = [cm.binomial("a | b ~ length", own).fit().params["length"] for _, own in tows.groupby("station")]
    assert model.fit(cov_type=cov_type).bse["length"] == pytest.approx(stats.sem(slopes), rel=0.15)
    assert model.fit().bse["length"] < stats.sem(slopes) / 2
    assert "Rows within a" in " ".join(model.fit().notes)


def test_the_sandwich_of_a_mixed_model_is_that_of_each_pairs_own_likelihood():
    tows, formula = correlated_tows(stations=20, slope_sd=0.5), "a | b ~ length + (1 | station)"
    fit = cm.binomial(formula, tows).fit(cov_type="cluster")
    whole = fit.model.score(fit.params)
    scores = np.array([whole - cm.binomial(formula, tows[tows["station"] != i]).score(fit.params) for i in range(20)])
    bread = np.linalg.inv(fit.model.hessian(fit.params))
    expected = bread @ scores.T @ scores @ bread * 20 / 19 * (len(tows) - 1) / (len(tows) - 3)
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(expected)), rtol=1e-3)


def test_a_calibration_has_errors_by_pair_unless_told_otherwise():
    tows = correlated_tows()
    model, rho = cm.binomial("a | b ~ 1", tows, groups="station"), tows["a"].sum() / tows["b"].sum()
    by_pair = rho * jackknife(lambda own: np.log(own["a"].sum() / own["b"].sum()), tows)
    binomial = rho * np.sqrt(1 / tows["a"].sum() + 1 / tows["b"].sum())
    assert model.fit().calibration().to_frame()["se"].item() == pytest.approx(by_pair, rel=0.01)
    for fit in (model.fit(), model.fit(cov_type="jackknife")):
        assert fit.calibration(cov_type="nonrobust").to_frame()["se"].item() == pytest.approx(binomial)
    with pytest.warns(cm.FitWarning, match="errors by pair are up to"):
        assert model.fit(cov_type="nonrobust").calibration().to_frame()["se"].item() == pytest.approx(binomial)


def test_a_calibration_with_other_errors_keeps_the_clusters_that_the_fit_was_given():
    tows = correlated_tows().eval("cruise = station // 5")
    model, clusters = cm.binomial("a | b ~ 1", tows, groups="station"), {"groups": tows["cruise"]}
    found = model.fit(cov_type="cluster", cov_kwds=clusters).calibration(cov_type="jackknife").to_frame()
    expected = jackknife(lambda own: np.log(own["a"].sum() / own["b"].sum()), tows.assign(station=tows["cruise"]))
    assert found["se"].item() / found["rho"].item() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("method", ["normal", "simulation"])
def test_power_uses_errors_by_pair_unless_told_otherwise(method):
    tows = correlated_tows()
    fit = cm.binomial("a | b ~ 1", tows, groups="station").fit()
    se = jackknife(lambda own: np.log(own["a"].sum() / own["b"].sum()), tows)
    options = {"rho": 1.25, "pairs": 40, "method": method, "rng": 1, "progress": False}
    expected = stats.nct.sf(stats.t.ppf(0.975, 39), 39, np.log(1.25) / se)
    assert cm.power(fit, **options)["power"] == pytest.approx(expected, abs=0.05)
    assert cm.power(fit, **options, cov_type="nonrobust", nrep=50)["power"] > 0.95 > expected + 0.2


def test_predictions_and_plots_say_when_their_errors_are_too_small():
    model = cm.binomial("a | b ~ length", correlated_tows(), groups="station")
    with pytest.warns(cm.FitWarning, match="cov_type='jackknife'"):
        model.fit().get_prediction(AT)
    with pytest.warns(cm.FitWarning, match="cov_type='jackknife'"):
        assert "too narrow" in model.fit().plot().axes[0].texts[0].get_text()
    sound = cm.binomial("a | b ~ length", correlated_tows(sd=0), groups="station").fit()
    for fit in (model.fit(cov_type="jackknife"), sound):
        assert fit.get_prediction(AT).se.all()
        assert not fit.plot().axes[0].texts


def test_a_level_that_rests_on_one_pair_keeps_an_error_in_a_calibration():
    tows = correlated_tows(stations=12)
    tows.loc[tows["station"] == 0, "season"] = "winter"
    with pytest.warns(cm.FitWarning, match="rests on one"):
        table = cm.binomial("a | b ~ season", tows, groups="station").fit().calibration().to_frame()
    a, b = tows.loc[tows["station"] == 0, ["a", "b"]].sum()
    assert table.set_index("season").loc["winter", "se"] >= 0.999 * a / b * np.sqrt(1 / a + 1 / b)


def test_the_jackknife_of_a_fit_by_quadrature_equals_refitting():
    totals = cm.simulate.conditional(np.full(30, 6), rho=2, sigma2=4, rng=1)
    totals["station"] = np.arange(30)

    def fit(own, **options):
        return cm.binomial("a | b ~ 1 + (1 | station)", own).fit(integration="quadrature", **options)

    expected = jackknife(lambda own: fit(own).params.iloc[0], totals)
    assert fit(totals, cov_type="jackknife").bse.iloc[0] == pytest.approx(expected, rel=0.05)


def test_a_model_too_large_for_errors_by_pair_still_gives_a_calibration_and_a_test(monkeypatch):
    tows = correlated_tows()
    small, large = (cm.binomial(f"a | b ~ s(length){more}", tows, groups="station").fit() for more in ("", "+ season"))
    monkeypatch.setattr("calibmodels.inference.fit._CELLS", 100)
    monkeypatch.setattr("calibmodels.common.limits.CROSSED_CELLS", 100)
    with pytest.warns(cm.FitWarning, match="the model's own errors"):
        table = small.calibration().to_frame()
    np.testing.assert_allclose(table["se"], small.get_prediction(table).se, rtol=1e-6)
    assert np.isnan(cm.anova(small, large)["pvalue_by_pair"].iloc[1])
