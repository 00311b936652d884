"""Boundaries, separation and the global search."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import calibmodels as cm
from calibmodels.fitting.objective import RowSum
from calibmodels.fitting.optimizer.profile import profiles

from support import quiet, simulated_tows


def underdispersed(tows):
    total = tows["a"] + tows["b"]
    a = np.round(total * expit(0.9 - 0.02 * tows["length"]))
    return tows.assign(a=a, b=total - a)


@pytest.mark.parametrize("dispersion", ["~ 1", "~ season + length"])
def test_infinite_phi_is_a_converged_binomial_fit(tows, dispersion):
    tows = underdispersed(tows)
    fit = cm.betabinomial("a | b ~ length", tows, dispersion=dispersion).fit()
    binomial = cm.binomial("a | b ~ length", tows).fit()
    assert fit.converged
    assert fit.llf == pytest.approx(binomial.llf, abs=1e-7)
    np.testing.assert_allclose(fit.bse[:2], binomial.bse, rtol=1e-6)
    np.testing.assert_allclose(fit.get_prediction().se, binomial.get_prediction().se, rtol=1e-6)
    assert fit.t_test("length = 0").pvalue == pytest.approx(binomial.pvalues["length"], rel=1e-4)
    assert "On the boundary" in str(fit.summary())
    lower, upper = fit.conf_int(cols="phi_Intercept", method="profile").iloc[0]
    assert upper == np.inf
    # With a slope in length, any intercept leaves φ infinite at every length that was caught.
    assert np.isfinite(lower) if dispersion == "~ 1" else lower == -np.inf


def test_phi_infinite_in_one_season_leaves_the_others_their_errors(tows):
    tows = pd.concat([underdispersed(tows.query("season == 'fall'")), tows.query("season != 'fall'")])
    fit = cm.betabinomial("a | b ~ season", tows, dispersion="~ season").fit()
    alone = cm.betabinomial("a | b ~ 1", tows.query("season == 'spring'")).fit()
    assert fit.converged
    assert fit.t_test("phi_Intercept + phi_season[T.spring]").sd == pytest.approx(alone.bse["phi_Intercept"], rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_binomial_data_never_fit_worse_as_betabinomial(seed):
    tows = simulated_tows(seed, 8, phi=None)
    fit = cm.betabinomial("a | b ~ length", tows).fit()
    assert fit.converged
    assert fit.llf > cm.binomial("a | b ~ length", tows).fit().llf - 1e-7
    assert fit.bse[:2].notna().all()


@pytest.mark.parametrize("model", [cm.binomial, cm.quasibinomial, cm.betabinomial])
def test_separation_names_its_term(tows, model):
    tows.loc[tows["season"] == "summer", "b"] = 0
    with pytest.warns(cm.FitWarning, match=r"Separation in 'season'.*'season\[T.summer\]' cannot"):
        fit = model("a | b ~ length + season", tows).fit()
    assert not fit.converged
    assert list(fit.bse.index[fit.bse.isna()]) == ["season[T.summer]"]
    assert fit.get_prediction({"length": 20, "season": "summer"}).se == np.inf


def test_separation_along_a_covariate_is_found(tows):
    with pytest.warns(cm.FitWarning, match="Separation in 'length'"):
        cm.binomial("a | b ~ length", tows.assign(a=3 * (tows["length"] > 30), b=3 * (tows["length"] < 30) + 0)).fit()


def test_single_fish_cannot_identify_phi():
    with pytest.warns(cm.FitWarning, match="do not identify 'phi_Intercept'"):
        fit = cm.BetaBinomial([[1, 0]] * 6 + [[0, 1]] * 3).fit()
    assert fit.params["Intercept"] == pytest.approx(np.log(2))


def test_a_collinear_column_is_named_and_left_out(tows):
    with pytest.warns(cm.DataWarning, match="'mm' of term 'mm' is collinear with 'length'"):
        fit = cm.binomial("a | b ~ length + mm", tows.eval("mm = 10 * length")).fit()
    assert list(fit.params.index) == ["Intercept", "length"]
    with pytest.warns(cm.DataWarning, match="1 row cannot be predicted"):
        assert fit.predict({"length": [20, 20], "mm": [200, 300]}).isna().tolist() == [False, True]


def test_an_unused_level_is_named_and_left_out(tows):
    tows["season"] = pd.Categorical(tows["season"], ["winter", "spring", "summer", "fall"])
    with pytest.warns(cm.DataWarning, match="'season' has no usable rows at level 'winter'"):
        fit = cm.binomial("a | b ~ season", tows).fit()
    assert list(fit.params.index) == ["Intercept", "season[T.summer]", "season[T.fall]"]


def test_a_level_whose_rows_all_went_is_named(tows):
    tows.loc[tows["season"] == "summer", ["a", "b"]] = 0
    with pytest.warns(cm.DataWarning, match="'season' has no usable rows at level 'summer'"):
        cm.binomial("a | b ~ season", tows)


def test_too_few_iterations_warn(tows):
    with pytest.warns(cm.FitWarning, match="did not converge in 1 iterations"):
        assert not cm.betabinomial("a | b ~ length", tows).fit(maxiter=1).converged


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "nm", "powell", "cg", "ncg"])
def test_every_method_and_a_far_start_reach_the_same_optimum(tows, method):
    model = cm.betabinomial("a | b ~ length", tows)
    np.testing.assert_allclose(model.fit([-4, 0.2, -3], method, disp=0).params, model.fit().params, atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_no_breakpoint_on_a_fine_grid_beats_the_estimate(seed):
    tows = simulated_tows(seed, 6, lambda x: 0.5 * np.sin(x / (2 + seed)), None)
    if seed % 2:
        tows["length"] = tows["length"] + np.random.default_rng(seed).uniform(-2, 2, len(tows))
    with quiet():
        fit = cm.binomial("a | b ~ seg(length, 12)", tows).fit()

    def profile(x2):
        h = np.clip((x2 - tows["length"].to_numpy()) / (x2 - 12), 0, 1)
        a, n = tows["a"].to_numpy(), (tows["a"] + tows["b"]).to_numpy()

        def minus(p):
            eta = p[0] + np.log1p(np.expm1(p[1]) * h)
            return -(a @ eta - n @ np.logaddexp(0, eta))

        return -optimize.minimize(minus, [0, 0]).fun + stats.binom.logpmf(a, n, 0.5).sum() + n.sum() * np.log(2)

    assert fit.llf == pytest.approx(profile(fit.params["seg_x2"]), abs=1e-6)
    assert fit.llf >= max(map(profile, np.linspace(14, tows["length"].max(), 130))) - 1e-6


def test_the_band_on_a_slope_allows_for_a_breakpoint_on_a_kink():
    errors = {True: [], False: []}
    for seed in range(24):
        tows = simulated_tows(seed, 6, lambda x: np.log(np.interp(x, [10, 30], [4, 1])), None, step=1)
        fit = cm.binomial("a | b ~ seg(length, 10)", tows).fit()
        errors["on a kink" in " ".join(fit.notes)].append(fit.get_prediction({"length": [25]}, "log_rho").se[0])
    assert np.median(errors[True]) == pytest.approx(np.median(errors[False]), rel=0.2)


@pytest.mark.parametrize("terms", ["(0 + deep | station)", "(1 | station) + (1 | copy)"])
def test_variances_that_describe_the_same_variation_are_reported(terms):
    tows = simulated_tows(phi=None, sd=0.7).eval("deep = depth > 100").eval("copy = station")
    with pytest.warns(cm.FitWarning, match="do not identify .*(station|copy)"):
        cm.binomial("a | b ~ " + terms, tows).fit()


def test_a_level_with_one_cluster_gets_no_clustered_error(tows):
    model = cm.binomial("a | b ~ season", tows.query("season != 'summer' or station == 2"), groups="station")
    with pytest.warns(cm.FitWarning, match="rests on one"):
        assert model.fit(cov_type="cluster").bse.isna().tolist() == [False, False, True]


def test_a_model_without_parameters_is_rho_of_one(tows):
    fit = cm.binomial("a | b ~ 0", tows, groups="station").fit()
    assert fit.llf == pytest.approx(stats.binom.logpmf(tows["a"], tows["a"] + tows["b"], 0.5).sum())
    assert cm.binomial("a | b ~ 1", tows).fit().compare_lr_test(fit).df == 1
    assert "Log-Likelihood" in str(fit.summary())


def test_a_profile_that_falls_off_a_cliff_warns(tows):
    fit = cm.binomial("a | b ~ 1", tows).fit()
    edge = fit.params.iloc[0] + fit.bse.iloc[0]

    class Cliff(RowSum):
        def at(self, theta, near=None):
            point = super().at(theta)
            point.value -= 1e9 * (self.problem.to_params(theta)[0] > edge)
            return point

    with pytest.warns(cm.FitWarning, match="jumps past the cut-off"):
        profiles(Cliff(fit.model.problem), fit.record.solution)[0].interval(1.92)
