"""Second opinions on variances and dispersions.

Where the data say little about a variance or about φ, the likelihood can have one maximum on the
boundary and another inside, since each kind of variation can stand in for the others. Whichever was
found, the other is tried, so that a fit seldom falls below that of a model nested in it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.newton import Ascent, Region, maximize
from calibmodels.fitting.objective import Objective, Point, RowSum
from calibmodels.fitting.problem import Block, Problem

Start = tuple[Array, Region]
_NO_DISPERSION = 25.0  # log φ at which the binomial is reached
_FEW_SHARED = 40  # rows with fish of both vessels
_RUGGED = 50.0  # units at which effects are in the hundreds, and a climb that fails is lost among countless maxima
_FIRM = 30.0  # a scale is beyond doubt when its square is this many times its variance


def _at_zero(theta: Array, region: Region, places: list[slice] | list[int]) -> Start:
    theta = theta.copy()
    for at in places:
        theta[at], region = 0, region.holding(at)
    return theta, region


def _for_scales(problem: Problem, theta: Array, variances: Array, region: Region) -> Iterator[Start]:
    blocks, doubtful = problem.of_kind("variance"), theta**2 < _FIRM * variances
    for block in blocks:
        for at in block.scales:
            if np.abs(theta[at]).max() < 0.02:
                yield np.where(np.arange(len(theta)) == at[0], 1.0, theta), region
            elif doubtful[at[0]]:
                yield _at_zero(theta, region, at)
    grouped = [block.at for block, term in zip(blocks, problem.random, strict=True) if term.grouping]
    if any((doubtful[at] & (np.abs(theta[at]) > 3)).any() for at in grouped):
        # When most groups are all or nothing, the approximation can have a second maximum further out.
        further = theta.copy()
        for place in [problem.blocks[0].at, *grouped]:
            further[place] *= 2
        yield further, region
    if grouped and len(problem.predictors) > 1 and all(doubtful[at].all() for at in grouped):
        # Afresh and with no group effects, so that the dispersion can take their place.
        start = problem.start()
        start[problem.spans[0]] = theta[problem.spans[0]]
        yield _at_zero(start, region, grouped)


def _for_dispersion(problem: Problem, point: Point, block: Block, region: Region) -> Iterator[Start]:
    k, theta = block.predictor, point.theta
    basis = problem.predictors[k].basis
    smooths = [other.at for other in problem.of_kind("variance") if other.predictor == k]

    def with_dispersion(coordinates: Array) -> Array:
        return np.concatenate([theta[: block.at.start], coordinates, theta[block.at.stop :]])

    if point.eta[k].min() < 8:
        yield _at_zero(with_dispersion(_NO_DISPERSION * basis.mean(axis=1)), region.holding(block.at), smooths)
    if point.eta[k].max() > 5:
        yield with_dispersion(basis.mean(axis=1)), region
    # All the dispersion at one end of a covariate, where sparse rows may be one-sided.
    informative = problem.family.informs(k, problem.observed)
    sloping = [column for column in basis if informative.any() and len(np.unique(column.round(8))) > 3]
    for column in [sign * column for column in sloping[:2] for sign in (1, -1)]:
        start = with_dispersion(basis @ (6 * (column - column[informative].min()) - 2) / len(column))
        if problem.random:  # the way is long, and far cheaper with the effects held still
            start = with_dispersion(_given_effects(problem, point, start, block))
            if np.abs(start - theta).max() < 1:
                continue
        yield _at_zero(start, region, smooths)


def _given_effects(problem: Problem, point: Point, start: Array, block: Block) -> Array:
    """The best coordinates for one block, with log ρ fixed as it is at ``point``."""
    size, rho = problem.spans[-1].stop, problem.predictors[0]
    shifted = replace(rho, offset=rho.offset + point.eta[0] - point.parts[0].eta)
    objective = RowSum(Problem(problem.family, problem.observed, (shifted, *problem.predictors[1:])))
    region = Region.everywhere(size).holding(problem.spans[0])
    return maximize(objective, objective.at(start[:size]), region, maxiter=40, tolerance=1e-5).point.theta[block.at]


def _for_one_sided(problem: Problem, theta: Array, region: Region) -> Iterator[Start]:
    """Where few rows hold fish of both vessels, huge effects on ρ or a wild φ can explain nearly all of them."""
    blocks = list(zip(problem.of_kind("variance"), problem.random, strict=True))
    dispersions = [block for block in problem.of_kind("linear") if block.predictor]
    wiggles = [block.at for block, _ in blocks if block.predictor]

    def with_level(start: Array, level: float) -> Array:
        start = start.copy()
        for block in dispersions:
            start[block.at] = level * problem.predictors[block.predictor].basis.mean(axis=1)
        return start

    fresh = problem.start()
    for block in problem.of_kind("curve"):
        fresh[block.at] = theta[block.at]
    scales = [at[0] for block, term in blocks if term.grouping for at in block.scales]
    if scales:
        far, binomial = with_level(fresh, _NO_DISPERSION), region
        far[problem.blocks[0].at] *= 3
        far[scales] = 15
        for block in dispersions:
            binomial = binomial.holding(block.at)
        yield _at_zero(far, binomial, wiggles)


def _alternatives(objective: Objective, ascent: Ascent, region: Region) -> Iterator[Start]:
    problem = objective.problem
    values, vectors = np.linalg.eigh(ascent.information * np.outer(region.free, region.free))
    variances = vectors**2 @ (1 / np.abs(values).clip(min=1e-8))
    yield from _for_scales(problem, ascent.point.theta, variances, region)
    for block in problem.of_kind("linear"):
        limited = problem.family.predictors[block.predictor] in problem.family.limits
        if limited and variances[block.at].max(initial=0) > 0.04:
            yield from _for_dispersion(problem, ascent.point, block, region)
    if problem.random and (problem.observed[:2] > 0).all(axis=0).sum() < _FEW_SHARED:
        yield from _for_one_sided(problem, ascent.point.theta, region)


def second_opinions(objective: Objective, ascent: Ascent, region: Region, tolerance: float) -> Ascent:
    """The best of this maximum and those reached from the other side of each doubtful parameter."""
    for _ in range(4):
        if not ascent.stationary and ascent.point.units.max() > _RUGGED:
            break
        best = ascent
        for start, within in _alternatives(objective, ascent, region) if np.isfinite(ascent.point.value) else ():
            floor = best.point.value
            rival = maximize(
                objective, objective.at(start, ascent.point), within, maxiter=80, tolerance=1e-3, rival=best.point
            )
            if rival.point.value > floor + 1e-3:
                best = maximize(objective, rival.point, region, maxiter=60, tolerance=tolerance)
            elif not best.stationary and rival.point.value > floor - 2e-3:
                # A climb that crawls along a curved ridge usually ends on the boundary, so go there directly.
                there = maximize(objective, rival.point, within, maxiter=60, tolerance=tolerance)
                if there.stationary and there.point.value > floor - 1e-6:
                    best = maximize(objective, there.point, region, maxiter=60, tolerance=tolerance)
        if best is ascent:
            break
        ascent = best
    return ascent
