"""The Tweedie model, and random effects in the models of both catches. The hauls are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import calibmodels as cm

from support import ROOT, reference

HAULS = pd.read_csv(ROOT / "tests/reference/simulated_hauls.csv")
EFFORT = {"effort": ("effort_a", "effort_b")}
CASES = {  # the terms of rho, of the density and of the dispersion
    "rows": ("1", "(1 | station)", "1"),
    "restricted": ("1", "x + (1 | station)", "1"),
    "nested": ("(1 | region)", "(1 | station) + (1 | region)", "x"),
    "crossed": ("x + (1 | region)", "(1 | station) + (1 | net)", "1"),
}


def weights(terms="1", data=HAULS, **options):
    return cm.tweedie("kg_a | kg_b ~ " + terms, data, **EFFORT, **options)


@pytest.fixture(scope="module")
def fit():
    return weights().fit()


@pytest.fixture(scope="module")
def nested():
    return weights("s(x, k=5) + (1 | region)", density="s(x, k=5) + (1 | row) + (1 | region)", groups="region").fit()


def assert_equals_r(fit, expected):
    assert fit.converged
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-3)
    assert fit.params["Intercept"] == pytest.approx(expected["log_rho"], abs=1e-3)
    assert fit.bse["Intercept"] == pytest.approx(expected["se"], rel=5e-3)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("model", "left"), [("tweedie", "kg_a | kg_b ~ "), ("negbinomial", "a | b ~ ")])
def test_effects_on_the_density_and_on_rho_equal_glmmtmb(model, left, case):
    (rho, density, dispersion), expected = CASES[case], reference("both_catches")[model][case]
    built = getattr(cm, model)(left + rho, HAULS, density=density, dispersion=dispersion, **EFFORT)
    fit = built.fit(reml=case == "restricted")
    assert_equals_r(fit, expected)
    np.testing.assert_allclose(fit.random_effects["station"]["density_Intercept"][:3], expected["modes"], atol=2e-3)
    if model == "tweedie":
        assert fit.params["p"] == pytest.approx(expected["p"], abs=1e-3)


def test_gamma_with_group_effects_equals_glmmtmb():
    fit = cm.gamma_weight("weight_a | weight_b ~ (1 | region)", HAULS, counts=("a", "b")).fit()
    assert_equals_r(fit, reference("both_catches")["gamma"])
    assert list(fit.random_effects["region"]) == ["Intercept", "mean_Intercept"]


def test_gamma_shapes_keep_every_term_but_the_group_effects():
    formula = "weight_a | weight_b ~ (1 + x || region) + s(x, k=4) + (1 | net) - 1"
    names = cm.gamma_weight(formula, HAULS, counts=("a", "b")).exog_names
    assert [name for name in names if name.startswith("shape_a")] == ["shape_a_s(x)_linear", "shape_a_sd_s(x)"]


def test_quadrature_over_two_predictors_equals_a_plain_integral():
    model = cm.negmultinomial("a | b ~ (1 | region)", HAULS, density="(1 | region)", effort=False)
    fit = model.fit(integration="quadrature")
    (log_rho, log_mu, log_r, *sds), z, total = fit.params, np.linspace(-5, 5, 121), 0
    rho, mu, r = np.exp(log_rho + sds[0] * z)[:, None, None], np.exp(log_mu + sds[1] * z)[:, None], np.exp(log_r)
    prior = stats.norm.logpdf(z) + np.log(z[1] - z[0])
    for _, rows in HAULS.groupby("region"):
        a, n = rows["a"].to_numpy(), (rows["a"] + rows["b"]).to_numpy()
        logs = stats.nbinom.logpmf(n, r, r / (r + mu * (1 + rho))) + stats.binom.logpmf(a, n, rho / (1 + rho))
        total += special.logsumexp(logs.sum(axis=2) + prior + prior[:, None])
    assert fit.llf == pytest.approx(total, abs=1e-4)
    assert model.fit().llf == pytest.approx(total, abs=0.2)


def test_score_is_the_slope_of_loglike_with_effects_in_every_predictor():
    model = weights("s(x, k=4) + (1 | region)", density="(1 | net) + ar1(station | region)", dispersion="s(x, k=4)")
    params = np.array([1.4 if name == "p" else 0.5 for name in model.exog_names])
    slopes = [(model.loglike(params + h) - model.loglike(params - h)) / 2e-5 for h in 1e-5 * np.eye(len(params))]
    np.testing.assert_allclose(model.score(params), slopes, rtol=1e-4, atol=1e-4)


def test_each_row_has_a_random_density_by_default(fit):
    assert_equals_r(fit, reference("both_catches")["tweedie"]["rows"])
    arrays = cm.Tweedie(HAULS[["kg_a", "kg_b"]], effort=(HAULS["effort_a"], HAULS["effort_b"])).fit()
    taken = weights(data=HAULS.assign(row=1)).fit()
    np.testing.assert_allclose([arrays.params, taken.params], [fit.params] * 2, atol=1e-6)
    assert "row" not in HAULS


def test_a_tweedie_factor_is_one_of_biomass(fit):
    assert fit.calibration().measure == "biomass"


def test_the_power_is_reported_as_itself(fit):
    p, (low, high) = fit.params["p"], fit.conf_int(1e-200).loc["p"]
    assert 1 < low < p < high < 2
    assert np.isnan(fit.pvalues["p"])
    assert fit.get_prediction(which="p").summary_frame().iloc[0, :2].tolist() == pytest.approx([p, fit.bse["p"]])
    np.testing.assert_allclose(fit.conf_int(cols="p", method="profile"), fit.conf_int(cols="p"), atol=0.01)
    np.testing.assert_allclose(np.linalg.inv(-fit.model.hessian(fit.params)), fit.cov_params(), rtol=0.01, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_unit_of_weight_changes_neither_rho_nor_p(fit, unit):
    other = weights(data=HAULS.assign(kg_a=HAULS["kg_a"] * unit, kg_b=HAULS["kg_b"] * unit)).fit()
    assert other.converged
    np.testing.assert_allclose(other.params[["Intercept", "p"]], fit.params[["Intercept", "p"]], atol=1e-5)


def test_weights_without_zeros_may_put_p_on_its_boundary():
    y = np.random.default_rng(1).lognormal(size=(200, 2))
    fit = cm.tweedie("a | b ~ 1", {"a": y[:, 0], "b": y[:, 1]}, density="1").fit()
    shape = stats.gamma.fit((y / y.mean(axis=0)).ravel(), floc=0)[0]
    assert fit.converged
    assert "p is 2" in " ".join(fit.notes)
    assert fit.llf == pytest.approx(stats.gamma(shape, scale=y.mean(axis=0) / shape).logpdf(y).sum(), abs=1e-5)


def test_a_known_truth_is_recovered_and_its_residuals_are_normal():
    rng, phi, p = np.random.default_rng(3), 0.8, 1.6
    x = rng.uniform(size=1500)
    means = np.exp(np.array([0.5 + np.sin(5 * x), 0 * x]) + rng.normal(1, 1.2, len(x)))
    a, b = rng.gamma(
        rng.poisson(means ** (2 - p) / (phi * (2 - p))) * (2 - p) / (p - 1), phi * (p - 1) * means ** (p - 1)
    )
    hauls = pd.DataFrame({"a": a, "b": b, "x": x, "log_mean": np.log(means[1])})
    fit, grid = cm.tweedie("a | b ~ s(x)", hauls).fit(), np.array([0.1, 0.3, 0.6, 0.9])
    curve = fit.get_prediction({"x": grid}, "log_rho")
    assert (np.abs(curve.predicted - 0.5 - np.sin(5 * grid)) < 3 * curve.se).all()
    assert fit.params[["p", "density_sd_row[Intercept]"]].tolist() == pytest.approx([p, 1.2], rel=0.06)
    known = cm.tweedie("a | b ~ s(x)", hauls, density="offset(log_mean)").fit()
    assert stats.kstest(known.resid_quantile(rng=1), "norm").pvalue > 0.01
    assert known.resid_pearson.std() == pytest.approx(1, abs=0.1)


def test_simulated_catches_share_a_new_density(fit):
    drawn = fit.simulate(100, rng=1)
    a, b = (
        drawn.xs(name, axis=1, level="vessel").to_numpy() / HAULS[[f"effort_{name[-1]}"]].to_numpy()
        for name in ("kg_a", "kg_b")
    )
    log_rho, log_mu, _, _, sd = fit.params
    assert (a.mean(), b.mean()) == pytest.approx(np.exp(log_mu + sd**2 / 2 + np.array([log_rho, 0])), rel=0.1)
    assert stats.spearmanr(a.ravel(), b.ravel()).statistic > 0.4


def test_jackknife_equals_refits_and_is_near_the_bootstrap(fit):
    hauls = HAULS[:40]
    left_out = [weights(data=hauls.drop(row)).fit().params["Intercept"] for row in hauls.index]
    expected = np.sqrt(39 * np.var(left_out))
    assert weights(data=hauls).fit(cov_type="jackknife").bse["Intercept"] == pytest.approx(expected, rel=0.05)
    for kind, cov_type in (("cluster", "jackknife"), ("parametric", None)):
        found = fit.bootstrap(40, kind, rng=1).bse["Intercept"]
        assert found == pytest.approx(fit.model.fit(cov_type=cov_type).bse["Intercept"], rel=0.3)


def test_a_saved_fit_predicts_the_same(nested, tmp_path):
    nested.save(tmp_path / "fit")
    for which in ("rho", "density"):
        ours, loaded = (
            f.get_prediction(HAULS[:3], which, group_effects="region") for f in (nested, cm.load(tmp_path / "fit"))
        )
        np.testing.assert_allclose(loaded.summary_frame(), ours.summary_frame(), rtol=1e-5)


def test_group_effects_go_to_their_own_predictor(nested):
    modes = nested.random_effects["region"].loc[HAULS["region"]]
    for which, column in (("rho", "Intercept"), ("density", "density_Intercept")):
        added = np.log(nested.predict(which=which, group_effects="region") / nested.predict(which=which))
        np.testing.assert_allclose(added, modes[column], atol=1e-9)
    assert list(nested.cov_re) == ["region[Intercept]", "density_row[Intercept]", "density_region[Intercept]"]


def test_paired_weights_name_their_vessels_and_their_effort():
    long = pd.concat(
        HAULS[["station"]].assign(
            vessel=v, kg=HAULS[f"kg_{v}"], number=(HAULS[f"kg_{v}"] > 0) * 1, miles=HAULS[f"effort_{v}"]
        )
        for v in "ab"
    )
    paired = cm.pair_catches(
        long, long[["station", "vessel", "miles"]], length=None, count="number", weight="kg", effort="miles"
    )
    assert cm.tweedie("kg_b | kg_a ~ 1", paired, effort=("miles_b", "miles_a")).fit().vessels == ("b", "a")
    with pytest.warns(cm.DataWarning, match="Pass effort="):
        cm.tweedie("kg_b | kg_a ~ 1", paired)
    with pytest.warns(cm.DataWarning, match="looks reversed"):
        cm.tweedie("kg_b | kg_a ~ 1", paired, effort=("miles_a", "miles_b"))


def test_a_fixed_density_for_each_station_is_warned_of():
    with pytest.warns(cm.DataWarning, match="a quarter too small"):
        assert "a quarter too small" in " ".join(weights(data=HAULS[:30], density="C(station)").fit().notes)


def test_what_does_not_apply_is_refused(fit):
    with pytest.raises(cm.InputError, match="log rho and log density only"):
        weights(dispersion="(1 | region)")
    with pytest.raises(cm.InputError, match="negative"):
        weights(data=HAULS.assign(kg_a=-HAULS["kg_a"]))
    with pytest.raises(cm.InputError, match="between 1 and 2"):
        fit.model.loglike([0, 0, 0, 2.5, 1])
    with pytest.raises(cm.InputError, match="these catches are weights"):
        weights(data=HAULS.round({"kg_a": 0, "kg_b": 0}), density="1").fit().bootstrap(5, "double")
    with pytest.raises(cm.InputError, match="different fixed terms"):
        weights(density="x + (1 | row)").fit(reml=True).compare_lr_test(weights().fit(reml=True))


def test_weights_that_all_sit_on_the_scale_s_last_digit_are_explained():
    a, b = np.random.default_rng(1).poisson(0.6, (2, 30)) / 1000
    with pytest.warns(cm.FitWarning, match="p runs to 1"):
        assert not cm.tweedie("a | b ~ 1", {"a": a, "b": b}, density="1").fit().converged


def test_mostly_empty_rows_get_a_note_unless_quadrature_is_used(fit):
    hauls = HAULS.assign(kg_a=HAULS["kg_a"] * (HAULS["net"] < 3), kg_b=HAULS["kg_b"] * (HAULS["net"] < 3))
    fits = [weights(data=hauls).fit(), weights(data=hauls).fit(integration="quadrature", n_quad=9), fit]
    assert ["overstates llf" in " ".join(one.notes) for one in fits] == [True, False, False]
