"""One small case of each way in which a fit can go wrong on the stress benchmark's simulated studies."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import calibmodels as cm
from calibmodels.fitting.objective import RowSum
from calibmodels.fitting.optimizer.newton import maximize
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.random_effects.laplace import Laplace

from support import MODEL_ERRORS, STRESS_OPTIONS, quiet, stress_study

GRID = [0.3, 0.7]


def hierarchical(tows, name):
    return cm.suites.hierarchical("a | b", tows, **STRESS_OPTIONS)[name]


@MODEL_ERRORS
def test_huge_effects_are_warned_about_and_still_predict():
    tows = stress_study(19)
    with pytest.warns(cm.FitWarning, match="nearly every fish"):
        fit = hierarchical(tows, "BI4").fit()
    band = fit.get_prediction({"length": tows["length"].quantile(GRID)}, which="log_rho").summary_frame()
    assert np.isfinite(band.to_numpy()).all()


def test_huge_effects_are_warned_about_when_an_extreme_intercept_hides_them():
    with pytest.warns(cm.FitWarning, match="nearly every fish"):
        hierarchical(stress_study(381), "BI4").fit()


def test_a_maximum_at_huge_variances_is_not_mistaken_for_a_ridge():
    with quiet():
        fit = hierarchical(stress_study(362), "BI4").fit()
    assert fit.converged
    assert fit.params["sd_s(length)"] > 100


@pytest.mark.parametrize(
    ("seed", "names"),
    [
        pytest.param(19, ("BI4", "BB6"), id="a long way"),
        pytest.param(133, ("BI4", "BB6"), id="a second maximum with huge effects"),
        pytest.param(29, ("BB3", "BB5"), id="a false maximum with a wild phi"),
        pytest.param(167, ("BB5", "BB7"), id="a wild phi that two rows pin"),
        pytest.param(719, ("BB3", "BB5"), id="a step in phi"),
    ],
)
def test_a_model_is_not_below_one_nested_in_it(seed, names):
    with quiet():
        small, large = (hierarchical(stress_study(seed), name).fit() for name in names)
    assert large.llf > small.llf - 0.01


def test_two_large_logistic_ratios_that_offset_each_other_are_found():
    tows = stress_study(56)
    model = cm.suites.curves("a | b", tows, **STRESS_OPTIONS)["dlogistic"]
    centre, unit = np.unique(tows["length"]).mean(), np.unique(tows["length"]).std()
    dip = [-8, 8, 7 / unit, centre - 0.7 * unit, 8, 8 / unit, centre + 0.4 * unit, 1.3]
    with quiet():
        assert model.fit().llf > model.fit(dip).llf - 0.01


@pytest.mark.parametrize("seed", [35, 247])
def test_no_random_start_beats_the_double_logistics_search(seed):
    model = cm.suites.curves("a | b", stress_study(seed), **STRESS_OPTIONS)["dlogistic"]
    objective, rng = RowSum(model.problem), np.random.default_rng(0)
    starts = model.problem.start() + rng.normal(size=(40, 8)) * [1, 3, 1, 0.7, 3, 1, 0.7, 0]
    with quiet(), np.errstate(all="ignore"):
        best = max(maximize(objective, objective.at(start), Region.everywhere(8)).point.value for start in starts)
        assert model.fit().llf > best - 0.01


@pytest.mark.parametrize("seed", [29, 110])
def test_llf_with_a_smooth_in_phi_is_near_the_integral_on_sparse_data(seed):
    with quiet():
        fit = hierarchical(stress_study(seed), "BB3").fit()
    problem, theta, rng = fit.model.problem, fit.record.solution.theta, np.random.default_rng(0)
    eta = [part.eta for part in problem.evaluate(theta)]
    for term, sd in zip(problem.random, theta[-2:], strict=True):
        eta[term.predictor] = eta[term.predictor] + sd * rng.normal(size=(10000, term.values.shape[1])) @ term.values.T
    phi, (a, b) = np.exp(eta[1].clip(-20, 15)), problem.observed
    draws = stats.betabinom.logpmf(a, a + b, phi * expit(eta[0]), phi * expit(-eta[0])).sum(axis=1)
    assert fit.llf == pytest.approx(logsumexp(draws) - np.log(len(draws)), abs=0.1)


def test_phi_as_a_step_at_the_last_length_is_found():
    tows = stress_study(1118)
    last = tows.loc[tows["a"] + tows["b"] > 1, "length"].max()
    with quiet():
        line, step = (
            cm.betabinomial("a | b ~ s(length, bs='cr')", tows, dispersion=terms, **STRESS_OPTIONS).fit()
            for terms in ("length", f"I(length > {last - 1})")
        )
    assert line.llf > step.llf - 0.01


def test_a_curved_ridge_is_left_for_the_boundary_at_its_end():
    fit = hierarchical(stress_study(102), "BI4").fit()
    assert fit.converged
    assert abs(fit.params["cor_station[Intercept,length]"]) == 1


def test_a_second_maximum_that_needs_both_larger_effects_and_a_smooth_is_found():
    model = hierarchical(stress_study(128), "BI4")
    objective, start = Laplace(model.problem), np.array([-10, -8, 3, 9, 7, 0, 0.0])
    with quiet():
        assert model.fit().llf > maximize(objective, objective.at(start), Region.everywhere(7)).point.value - 0.01


def test_a_second_maximum_at_a_larger_variance_is_found():
    with quiet():
        fit = hierarchical(stress_study(0), "BB1").fit()
    assert fit.llf == pytest.approx(-15.2405, abs=1e-3)  # glmmTMB 1.1.5
