"""Deviance, influence and the test of zeros, against R, statsmodels, SciPy and refits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import calibmodels as cm
from calibmodels.inference.diagnostics.zeros import is_one_sided, one_sided_probability

from support import correlated_tows, mixed_tows, quiet, reference, simulated_tows


@pytest.fixture
def twelve_stations():
    return mixed_tows().query("station <= 12")


@pytest.mark.parametrize("family", ["binomial", "quasibinomial"])
def test_deviance_leverage_and_cooks_distance_are_rs(twelve_stations, family):
    fit = getattr(cm, family)("a | b ~ season * x", twelve_stations.drop(columns="station")).fit()
    expected = reference("diagnostics")[family]
    influence = fit.get_influence()
    assert fit.deviance == pytest.approx(expected["deviance"], abs=1e-5)
    np.testing.assert_allclose(fit.resid_deviance, expected["residuals"], atol=1e-6)
    np.testing.assert_allclose(influence.hat_matrix_diag, expected["leverage"], rtol=1e-6)
    np.testing.assert_allclose(influence.cooks_distance[0], expected["cooks"], rtol=1e-5)


def test_a_mixed_models_deviance_residuals_are_lme4s(twelve_stations):
    fit = cm.binomial("a | b ~ x + (1 | station)", twelve_stations).fit()
    np.testing.assert_allclose(fit.resid_deviance, reference("diagnostics")["mixed"]["residuals"], atol=1e-3)


def test_the_influence_of_rows_is_statsmodels(tows):
    fit = cm.binomial("a | b ~ length", tows.drop(columns="station")).fit()
    expected = sm.GLM(fit.model.endog, fit.model.exog, sm.families.Binomial()).fit(tol=1e-13).get_influence()
    influence = fit.get_influence()
    np.testing.assert_allclose(influence.cooks_distance, expected.cooks_distance, rtol=1e-5)
    table = influence.summary_frame()
    np.testing.assert_allclose(table[["cooks_d", "hat_diag"]], expected.summary_frame()[["cooks_d", "hat_diag"]], 1e-5)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(influence)).summary_frame(), table)


def test_a_betabinomials_deviance_is_from_the_best_share_of_each_row():
    tows = simulated_tows(stations=4, phi=2)
    fit = cm.betabinomial("a | b ~ length", tows).fit()
    phi = np.exp(fit.params["phi_Intercept"])
    expected = []
    for a, b, fitted in zip(tows["a"], tows["b"], fit.fittedvalues, strict=True):

        def loss(p, a=a, b=b):
            return -stats.betabinom.logpmf(a, a + b, p * phi, (1 - p) * phi)

        best = optimize.minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-10})
        expected.append(np.sign(best.x - fitted) * np.sqrt(2 * (loss(fitted) - best.fun)))
    np.testing.assert_allclose(fit.resid_deviance, expected, atol=1e-4)


def test_the_deviances_of_both_catches_are_those_of_statsmodels_families():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.negative_binomial(1, [0.2, 0.3], (80, 2)), columns=["a", "b"])
    tows = counts.assign(a_kg=rng.gamma(2 * counts["a"]), b_kg=rng.gamma(3 * counts["b"]))

    def means(fit, name):
        return fit.predict(which=name).to_numpy()[:, None] * [fit.predict().iloc[0], 1]

    def constant(fit, name):
        return fit.predict(which=name).iloc[0]

    fit = cm.negbinomial("a | b ~ 1", tows).fit()
    family = sm.families.NegativeBinomial(alpha=1 / constant(fit, "r"))
    assert fit.deviance == pytest.approx(family.deviance(counts.to_numpy(), means(fit, "density")))
    assert (np.sign(fit.resid_deviance) == np.sign(fit.resid_pearson)).all()

    weights = tows[["a_kg", "b_kg"]].to_numpy()
    fit = cm.tweedie("a_kg | b_kg ~ 1", tows, density="~ 1").fit()
    family = sm.families.Tweedie(var_power=constant(fit, "p"))
    assert fit.deviance == pytest.approx(family.deviance(weights, means(fit, "density"), scale=constant(fit, "phi")))

    caught = (counts > 0).all(axis=1)
    fit = cm.gamma_weight("a_kg | b_kg ~ 1", tows[caught], counts=("a", "b")).fit()
    fish = counts[caught].to_numpy()
    shapes = fish * [constant(fit, "shape_a"), constant(fit, "shape_b")]
    assert fit.deviance == pytest.approx(
        sm.families.Gamma().deviance(weights[caught], fish * means(fit, "mean"), shapes)
    )


@pytest.mark.parametrize(
    ("build", "terms", "cov_type"),
    [
        (cm.binomial, "length", None),
        (cm.binomial, "length", "jackknife"),
        (cm.betabinomial, "length", "cluster"),
        (cm.binomial, "length + (1 | station)", None),
        (cm.ratio, "length", None),
        (cm.ratio, "1", None),
    ],
)
def test_a_pairs_influence_is_the_change_on_refitting_without_it(build, terms, cov_type):
    tows = correlated_tows(stations=60, sd=0.4)
    tows["station"] = "S" + (100 - tows["station"]).astype(str)
    options = {"cov_type": cov_type} if cov_type else {}
    fit = build(f"a | b ~ {terms}", tows, groups="station").fit(**options)
    table = fit.get_influence().summary_frame()
    station = table["cooks_d"].idxmax()
    change = fit.params - build(f"a | b ~ {terms}", tows[tows["station"] != station], groups="station").fit().params
    fixed = [name for name in change.index if not name.startswith("sd_")]
    distance = change[fixed] @ np.linalg.solve(fit.cov_params().loc[fixed, fixed], change[fixed]) / len(fixed)
    assert table.loc[station, "cooks_d"] == pytest.approx(distance, rel=0.15)
    assert table.loc[station, "dfb_Intercept"] == pytest.approx(change["Intercept"] / fit.bse["Intercept"], rel=0.1)
    assert table["hat_diag"].sum() == pytest.approx(len(fixed), rel=0.02)


def test_the_leverages_of_a_smooth_add_up_to_its_degrees_of_freedom():
    fit = cm.binomial("a | b ~ s(length)", mixed_tows(), groups="station").fit()
    assert fit.get_influence().hat_matrix_diag.sum() == pytest.approx(fit.edf, rel=0.02)


def test_a_pair_that_alone_determines_a_level_has_no_cooks_distance(tows):
    tows.loc[tows["station"] == 7, "season"] = "winter"
    table = cm.binomial("a | b ~ season", tows, groups="station").fit().get_influence().summary_frame()
    assert list(table.index[table["cooks_d"].isna()]) == [7]
    assert table.loc[7, "hat_diag"] == pytest.approx(1)


def test_a_grouping_names_the_pairs(tows):
    tows["station"] += 100
    with quiet():
        labels = cm.binomial("a | b ~ (1 | station)", tows).fit().get_influence().row_labels
    assert (labels.name, list(labels)) == ("station", list(range(100, 140)))


@pytest.mark.parametrize("build", [cm.binomial, cm.betabinomial, cm.negbinomial, cm.negmultinomial, cm.tweedie])
def test_the_chance_of_a_one_sided_row_is_its_frequency_in_draws(build):
    tows = cm.simulate.beta_negative_multinomial(60, mean=3, rho=2, r=1, phi=3, rng=1)
    if build is cm.tweedie:
        tows[["a", "b"]] = np.random.default_rng(0).gamma(2 * tows[["a", "b"]])
    fit = build("a | b ~ 1", tows, **{"density": "~ 1"} if build is cm.tweedie else {}).fit()
    problem = fit.record.problem
    drawn = fit.simulate(2000, rng=1).to_numpy().reshape(-1, 2).T
    probability = one_sided_probability(problem.family, fit.record.point.eta, problem.observed)
    assert probability.mean() == pytest.approx(is_one_sided(drawn).mean(), abs=0.005)


@pytest.mark.parametrize("terms", ["length", "length + (1 | station)"])
def test_lost_catches_are_found_and_sound_ones_pass(terms):
    tows = simulated_tows(phi=None)
    sound = cm.zero_test(cm.binomial(f"a | b ~ {terms}", tows, groups="station").fit(), 39, rng=1)
    assert sound.pvalue > 0.05
    assert sound.observed == ((tows["a"] == 0) | (tows["b"] == 0)).sum()
    total, share = tows["a"] + tows["b"], special.expit(0.9 - 0.02 * tows["length"])
    assert sound.expected == pytest.approx((share**total + (1 - share) ** total).sum(), rel=0.25)
    tows.loc[::7, "a"] = 0
    lost = cm.zero_test(cm.binomial(f"a | b ~ {terms}", tows, groups="station").fit(), 39, rng=1)
    assert lost.pvalue == 1 / 40
    assert pickle.loads(pickle.dumps(lost)).observed == lost.observed


def test_the_poisson_has_the_binomials_test_of_zeros(tows):
    tests = [
        cm.zero_test(build("a | b ~ 1", tows, groups="station").fit(), 9, rng=1) for build in (cm.binomial, cm.poisson)
    ]
    np.testing.assert_allclose(*([test.statistic, *test.null] for test in tests), rtol=1e-4)


def test_no_zeros_are_never_too_many():
    fit = cm.binomial("a | b ~ length", simulated_tows(phi=None, mean=60), groups="station").fit()
    assert cm.zero_test(fit, 19, rng=1).pvalue == 1


def test_a_model_without_a_distribution_of_zeros_names_another(tows):
    for build in (cm.ratio, cm.quasibinomial):
        with pytest.raises(cm.InputError, match=r"cm\.betabinomial"):
            cm.zero_test(build("a | b ~ 1", tows, groups="station").fit())
    with pytest.raises(cm.InputError, match="no distribution"):
        _ = cm.ratio("a | b ~ 1", tows, groups="station").fit().deviance
