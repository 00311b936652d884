"""Where else a maximum may be, given one: starting values for variances and dispersions that are in doubt.

Each start comes with the region to climb in, which holds whatever the start has put on a boundary.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.objective import Point, RowSum
from calibmodels.fitting.optimizer.newton import Ascent, Region, maximize
from calibmodels.fitting.problem import Block, Problem

Start = tuple[Array, Region]
_NO_DISPERSION = 25.0  # log φ at which the binomial is reached
_FIRM = 30.0  # a scale is beyond doubt when its square is this many times its variance


def alternatives(problem: Problem, ascent: Ascent, region: Region) -> Iterator[Start]:
    """Starts on the other side of each doubtful parameter. A well-determined fit to ample data has none."""
    point = ascent.point
    values, vectors = point.axes(ascent.information, region.free)
    variances = vectors**2 @ (1 / np.abs(values).clip(min=1e-8)) + 1e8 * ~region.free
    yield from _for_scales(problem, point.theta, variances, region)
    for block in problem.of_kind("linear"):
        limited = problem.family.predictors[block.predictor] in problem.family.limits
        if limited and variances[block.at].max(initial=0) > 0.04:
            yield from _for_dispersion(problem, point, block, region)
    if _grouped(problem) and problem.one_sided:
        yield _with_huge_effects(problem, point.theta, region)


def _at_zero(theta: Array, region: Region, places: Sequence[slice | int]) -> Start:
    theta = theta.copy()
    for at in places:
        theta[at], region = 0, region.holding(at)
    return theta, region


def _with(problem: Problem, theta: Array, block: Block, by_row: Array | float) -> Array:
    """``theta`` with one predictor's linear part set to some values."""
    theta = theta.copy()
    theta[block.at] = (problem.predictors[block.predictor].basis * by_row).mean(axis=1)
    return theta


def _grouped(problem: Problem) -> list[Block]:
    return [block for block, term in zip(problem.of_kind("variance"), problem.random, strict=True) if term.grouping]


def _for_scales(problem: Problem, theta: Array, variances: Array, region: Region) -> Iterator[Start]:
    doubtful = theta**2 < _FIRM * variances
    for block in problem.of_kind("variance"):
        for at in block.scales:
            if np.abs(theta[at]).max() < 0.02:
                yield np.where(np.arange(len(theta)) == at[0], 1.0, theta), region
            elif doubtful[at[0]]:
                yield _at_zero(theta, region, at)
    grouped = [block.at for block in _grouped(problem)]
    if any((doubtful[at] & (np.abs(theta[at]) > 3)).any() for at in grouped):
        # When most groups are all or nothing, the approximation can have a second maximum further out.
        further = theta.copy()
        for place in [problem.blocks[0].at, *grouped]:
            further[place] *= 2
        yield further, region
        smooths = [b.at.start for b in problem.of_kind("variance") if b.scales and not (b.predictor or b.at in grouped)]
        if smooths and np.abs(theta[smooths]).max() < 1:  # there a smooth may be needed that is not needed here
            yield np.where(np.isin(np.arange(len(theta)), smooths), 4.0, further), region
    if grouped and len(problem.predictors) > 1 and all(doubtful[at].all() for at in grouped):
        # Afresh and with no group effects, so that the dispersion can take their place.
        start = problem.start()
        start[problem.spans[0]] = theta[problem.spans[0]]
        yield _at_zero(start, region, grouped)


def _with_huge_effects(problem: Problem, theta: Array, region: Region) -> Start:
    """Afresh and as a binomial, so that models that differ only in their dispersion make the same climb."""
    start = problem.start()
    for block in problem.blocks[1:]:
        if block.kind == "curve":
            start[block.at] = theta[block.at]
        elif block.kind == "linear":
            start, region = _with(problem, start, block, _NO_DISPERSION), region.holding(block.at)
        elif block.predictor:
            start, region = _at_zero(start, region, [block.at])
    start[problem.blocks[0].at] *= 3
    start[[at[0] for block in _grouped(problem) for at in block.scales]] = 15
    return start, region


def _for_dispersion(problem: Problem, point: Point, block: Block, region: Region) -> Iterator[Start]:
    k, theta = block.predictor, point.theta
    smooths = [other.at for other in problem.of_kind("variance") if other.predictor == k]
    if point.eta[k].min() < 8:
        yield _at_zero(_with(problem, theta, block, _NO_DISPERSION), region.holding(block.at), smooths)
    if point.eta[k].max() > 5:
        yield _with(problem, theta, block, 1.0), region
    # All the dispersion at one end of a covariate, where sparse rows may be one-sided.
    informative = problem.family.informs(k, problem.observed)
    basis = problem.predictors[k].basis
    sloping = [column for column in basis if informative.any() and len(np.unique(column.round(8))) > 3]
    for column in [sign * column for column in sloping[:2] for sign in (1, -1)]:
        start = _with(problem, theta, block, 6 * (column - column[informative].min()) - 2)
        if problem.random:  # the way is long, and far cheaper with the effects held still
            start[block.at] = _given_effects(problem, point, start, block)
        if not problem.random or np.abs(start - theta).max() >= 1:
            yield _at_zero(start, region, smooths)
        if (step := _best_step(problem, point, k, column, informative)) is not None:
            yield _at_zero(_with(problem, theta, block, step), region, smooths)


def _given_effects(problem: Problem, point: Point, start: Array, block: Block) -> Array:
    """The best coordinates for one block, with log ρ fixed as it is at ``point``."""
    size, rho = problem.spans[-1].stop, problem.predictors[0]
    shifted = replace(rho, offset=rho.offset + point.eta[0] - point.parts[0].eta)
    objective = RowSum(Problem(problem.family, problem.observed, (shifted, *problem.predictors[1:])))
    region = Region.everywhere(size).holding(problem.spans[0])
    return maximize(objective, objective.at(start[:size]), region, maxiter=40, tolerance=1e-5).point.theta[block.at]


def _best_step(problem: Problem, point: Point, k: int, column: Array, informative: Array) -> Array | None:
    """Predictor k so steep in a covariate that it is finite at one value only, if that can rival the present fit."""
    values, codes = np.unique(column[informative].round(8), return_inverse=True)
    eta, observed = point.eta[:, informative], problem.observed[:, informative]
    present, totals = problem.family.derivatives(eta, observed).value.sum(), []
    levels = (-_NO_DISPERSION, -4.0, 0.0, 2.0, _NO_DISPERSION)
    for value in levels:
        eta[k] = value
        totals.append(np.bincount(codes, problem.family.derivatives(eta, observed).value))
    low, high = totals[0], totals[-1]
    found = np.cumsum(low) - low + np.array(totals[1:-1]) + high.sum() - np.cumsum(high)
    level, at = np.unravel_index(np.argmax(found), found.shape)
    if len(values) < 2 or not found[level, at] > max(present - 1, high.sum() + 1e-3):
        return None
    return levels[level + 1] + 12 * (column - values[at]) / np.diff(values)[max(at - 1, 0) : at + 1].min()
