"""Second opinions, by one rule: each doubtful parameter is tried from its other side.

Variances and φ can stand in for each other, so there may be one maximum on a boundary and another inside. A scale
is tried at 0, away from 0 or further out; a dispersion as absent, as present, or at one end of a covariate. So a fit
seldom falls below one nested in it. A start's region holds whatever the start has put on a boundary.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from calibmodels.common.arrays import Array, row_dot
from calibmodels.fitting.objective import Objective, Point, RowSum
from calibmodels.fitting.optimizer.newton import BRIEF, FULL, LONG, NEGLIGIBLE, Ascent, Region, maximize
from calibmodels.fitting.problem import Block, Problem

Start = tuple[Array, Region]
# The two sides of a scale.
_FIRM = 30.0  # it is beyond doubt when its square is this many times its variance
_VANISHED, _ORDINARY = 0.02, 1.0  # below the first it is as good as 0, and is tried at the second
_LARGE, _HUGE = 3, 15  # above the first most groups are all or nothing; at the second all are
_WIGGLY = 4.0  # a smooth that can bend log ρ among such groups
# The two sides of a dispersion, as log φ.
_FIRM_VARIANCE = 0.04  # it is beyond doubt when known to about 20%
_NO_DISPERSION, _NEARLY_NONE = 25.0, 8  # the binomial is reached at the first, and needs no trying above the second
_SLIGHT, _STRONG = 5, 1.0  # above the first there is little slope to follow back, so it is tried at the second
_RAMP_FOOT, _RAMP_SLOPE = -2, 6  # all or nothing at one end of a covariate, and gone within two standard deviations
_STEP_LEVELS, _STEP_RISE = (-4.0, 0.0, 2.0, 5.0), 12  # a step's one finite value; its neighbours are all but infinite
# The climbs.
_ROUNDS = 4  # a better maximum has doubts of its own, but seldom for long
_RUGGED = 50.0  # effects in the hundreds have countless maxima, and a failed climb is lost among them
_SAME_START = 0.1  # a later round would repeat many climbs, from as good as the same place
_GAIN = 1e-3  # a rival is climbed only this closely, so it must win by as much


def is_lost(ascent: Ascent) -> bool:
    """Whether a climb has failed among effects in the hundreds, on data that are not merely sparse."""
    return not ascent.stationary and ascent.point.units.max() > _RUGGED and not ascent.point.problem.one_sided


def second_opinions(objective: Objective, ascent: Ascent, region: Region, tolerance: float) -> Ascent:
    """The best of this maximum and those reached from the other side of each doubtful parameter."""
    tried: list[Start] = []
    for _ in range(_ROUNDS):
        if is_lost(ascent) or not np.isfinite(ascent.point.value):
            break
        best = ascent
        for start, within in _other_sides(objective.problem, ascent, region):
            if any(_same((start, within), other) for other in tried):
                continue
            tried.append((start, within))
            floor, point = best.point.value, objective.at(start, ascent.point)
            rival = maximize(objective, point, within, maxiter=LONG, tolerance=_GAIN, rival=best.point)
            if rival.point.value > floor + _GAIN:
                best = maximize(objective, rival.point, region, maxiter=FULL, tolerance=tolerance)
            elif not best.stationary and rival.point.value > floor - 2 * _GAIN:
                # A climb that crawls along a curved ridge usually ends on the boundary, so go there directly.
                there = maximize(objective, rival.point, within, maxiter=FULL, tolerance=tolerance)
                if there.stationary and there.point.value > floor - NEGLIGIBLE:
                    best = maximize(objective, there.point, region, maxiter=FULL, tolerance=tolerance)
        if best is ascent:
            break
        ascent = best
    return ascent


def _same(start: Start, other: Start) -> bool:
    return bool((start[1].free == other[1].free).all() and np.abs(start[0] - other[0]).max() < _SAME_START)


def _other_sides(problem: Problem, ascent: Ascent, region: Region) -> Iterator[Start]:
    """Starts on the other side of each doubtful parameter. A well-determined fit to ample data has none."""
    point, family = ascent.point, problem.family
    values, vectors = point.axes(ascent.information, region.free)
    root = np.hstack([vectors / np.sqrt(np.abs(values).clip(min=1e-8)), 1e4 * np.diag(~region.free)])
    variances = row_dot(root, root)
    yield from _for_scales(problem, point.theta, variances, region)
    for block in problem.of_kind("linear"):
        name = family.predictors[block.predictor]
        limited = block.predictor >= family.means and name in family.limits and name not in family.ranges
        errors = root[block.at]
        if any(term.predictor == block.predictor for term in problem.random):  # a smooth blurs all but the level
            errors = problem.predictors[block.predictor].basis.mean(axis=1)[None] @ errors
        if limited and row_dot(errors, errors).max(initial=0) > _FIRM_VARIANCE:
            yield from _for_dispersion(problem, point, block, region)
    if _grouped(problem) and problem.one_sided and family.means == 1:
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


def _flattened(theta: Array, block: Block, column: list[int]) -> Array:
    """``theta`` less the covariance's least variance, if this is the last of several columns of its factor."""
    if len(block.scales) < 2 or column != block.scales[-1]:
        return theta
    theta = theta.copy()
    theta[block.at] = block.coordinates.flattened(theta[block.at])
    return theta


def _grouped(problem: Problem) -> list[Block]:
    return [block for block, term in zip(problem.of_kind("variance"), problem.random, strict=True) if term.grouping]


def _for_scales(problem: Problem, theta: Array, variances: Array, region: Region) -> Iterator[Start]:
    doubtful = theta**2 < _FIRM * variances
    for block in problem.of_kind("variance"):
        for at in block.scales:
            if np.abs(theta[at]).max() < _VANISHED:
                yield np.where(np.arange(len(theta)) == at[0], _ORDINARY, theta), region
            elif doubtful[at[0]]:
                yield _at_zero(_flattened(theta, block, at), region, at)
    grouped = [block.at for block in _grouped(problem)]
    if any((doubtful[at] & (np.abs(theta[at]) > _LARGE)).any() for at in grouped):
        # When most groups are all or nothing, the approximation can have a second maximum further out.
        further = theta.copy()
        for place in [problem.blocks[0].at, *grouped]:
            further[place] *= 2
        yield further, region
        smooths = [b.at.start for b in problem.of_kind("variance") if b.scales and not (b.predictor or b.at in grouped)]
        if smooths and np.abs(theta[smooths]).max() < _ORDINARY:  # a smooth may be needed there, though not here
            yield np.where(np.isin(np.arange(len(theta)), smooths), _WIGGLY, further), region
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
    start[[at[0] for block in _grouped(problem) for at in block.scales]] = _HUGE
    return start, region


def _for_dispersion(problem: Problem, point: Point, block: Block, region: Region) -> Iterator[Start]:
    k, theta = block.predictor, point.theta
    smooths = [other.at for other in problem.of_kind("variance") if other.predictor == k]
    if point.eta[k].min() < _NEARLY_NONE:
        yield _at_zero(_with(problem, theta, block, _NO_DISPERSION), region.holding(block.at), smooths)
    if point.eta[k].max() > _SLIGHT:
        yield _with(problem, theta, block, _STRONG), region
    # All the dispersion at one end of a covariate, where sparse rows may be one-sided.
    informative = problem.family.informs(k, problem.observed)
    basis = problem.predictors[k].basis
    sloping = [column for column in basis if informative.any() and len(np.unique(column.round(8))) > 3]
    if not sloping:
        return
    by_level = _by_level(problem, point, k, informative)
    for column in [sign * column for column in sloping[:2] for sign in (1, -1)]:
        start = _with(problem, theta, block, _RAMP_SLOPE * (column - column[informative].min()) + _RAMP_FOOT)
        if problem.random:  # the way is long, and far cheaper with the effects held still
            start[block.at] = _given_effects(problem, point, start)[block.at]
        if not problem.random or np.abs(start - theta).max() >= 1:
            yield _at_zero(start, region, smooths)
        if (step := _best_step(by_level, column, informative)) is not None:
            yield _at_zero(_with(problem, theta, block, step), region, smooths)


def _given_effects(problem: Problem, point: Point, start: Array) -> Array:
    """The best coordinates for the other predictors, with log ρ fixed as it is at ``point``."""
    size, rho = problem.spans[-1].stop, problem.predictors[0]
    shifted = replace(rho, offset=rho.offset + point.eta[0] - point.parts[0].eta)
    objective = RowSum(Problem(problem.family, problem.observed, (shifted, *problem.predictors[1:])))
    region = Region.everywhere(size).holding(problem.spans[0])
    return maximize(objective, objective.at(start[:size]), region, maxiter=BRIEF, tolerance=_GAIN / 100).point.theta


def _by_level(problem: Problem, point: Point, k: int, rows: Array) -> Array:
    """Some rows' log-likelihoods as they are, then with predictor k at -∞, at each of a step's levels, and at +∞."""
    levels = [point.eta[k, rows], -_NO_DISPERSION, *_STEP_LEVELS, _NO_DISPERSION]
    eta, found = point.eta[:, rows], []
    for eta[k] in levels:
        found.append(problem.family.derivatives(eta, problem.observed[:, rows]).value)
    return np.array(found)


def _best_step(by_level: Array, column: Array, informative: Array) -> Array | None:
    """A predictor so steep in a covariate that it is finite at one value only, if that can rival the present fit."""
    values, codes = np.unique(column[informative].round(8), return_inverse=True)
    present, totals = by_level[0].sum(), [np.bincount(codes, rows) for rows in by_level[1:]]
    low, high = totals[0], totals[-1]
    found = np.cumsum(low) - low + np.array(totals[1:-1]) + high.sum() - np.cumsum(high)
    level, at = np.unravel_index(np.argmax(found), found.shape)
    if len(values) < 2 or not found[level, at] > max(present - 1, high.sum() + _GAIN):
        return None
    return _STEP_LEVELS[level] + _STEP_RISE * (column - values[at]) / np.diff(values)[max(at - 1, 0) : at + 1].min()
