"""Shapes are ruled out by a forecast, and the best is never among them. All the data are simulated."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import calibmodels as cm
from calibmodels.fitting.curve_search.breakpoint import contenders
from calibmodels.fitting.curve_search.screen import forecast_gains
from calibmodels.fitting.curve_search.search import shapes_held, without_curves
from calibmodels.fitting.objective import RowSum
from calibmodels.fitting.optimizer.region import Region

from support import quiet, simulated_tows


def without_its_curve(model):
    problem = model.problem
    objective, (block,) = RowSum(problem), problem.of_kind("curve")
    region = shapes_held(problem, Region.everywhere(len(problem.names)))
    return objective, without_curves(objective, objective.at(problem.start()), [block], region), block, region


def test_a_slight_curves_forecast_is_its_gain_beside_a_term_that_mimics_it():
    tows = simulated_tows(0, 60, lambda x: 0.3 + 0.01 * x + 0.15 * (x < 25), None, mean=200)
    _, flat, block, region = without_its_curve(cm.binomial("a | b ~ seg(length, 12) + length", tows))
    shapes = block.coordinates.shapes()[:6]
    design = sm.add_constant(tows["length"])

    def loss(d, x2):
        offset = np.log1p(np.expm1(d) * ((x2 - tows["length"]) / (x2 - 12)).clip(0, 1))
        return -sm.GLM(tows[["a", "b"]], design, sm.families.Binomial(), offset=offset).fit().llf

    breakpoints = [block.coordinates.to_params(np.array([0, *shape]))[1] for shape in shapes]
    gains = [loss(0, x2) - optimize.minimize_scalar(loss, (0, 0.1), args=(x2,)).fun for x2 in breakpoints]
    assert max(gains) > 5
    np.testing.assert_allclose(forecast_gains(flat, block, shapes, region.free), gains, rtol=0.03)


@pytest.mark.parametrize(("rise", "most", "least"), [(0, 1, 1), (2, 0.2, 0.01)])
def test_shapes_are_ruled_out_only_where_the_data_are_decisive(rise, most, least):
    tows = simulated_tows(1, 60, lambda x: rise * special.expit((x - 30) / 3), step=2)
    objective, flat, block, region = without_its_curve(cm.betabinomial("a | b ~ logistic(length)", tows))
    assert least <= contenders(objective, flat, block, block.coordinates.shapes(), region).mean() <= most


@pytest.mark.parametrize("seed", range(8))
def test_no_step_beats_the_logistic_when_the_truth_has_several_jumps(seed):
    rng = np.random.default_rng(seed)
    jumps, sizes = rng.uniform(12, 60, 4), rng.normal(size=4) * 2
    tows = simulated_tows(seed, 30, lambda x: (np.asarray(x)[..., None] > jumps) @ sizes, None, mean=30, step=2)
    a, n, length = tows["a"], tows["a"] + tows["b"], tows["length"]

    def step(at):
        share = a.groupby(length > at).transform("sum") / n.groupby(length > at).transform("sum")
        return stats.binom.logpmf(a, n, share).sum()

    with quiet():
        fit = cm.binomial("a | b ~ logistic(length)", tows).fit()
    assert fit.llf > max(map(step, np.unique(length)[:-1])) - 1e-3
