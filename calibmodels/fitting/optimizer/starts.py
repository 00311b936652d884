"""Starting points for the multistart. A poorly determined variance or dispersion restarts from its other extreme.

Variances and φ can stand in for each other, so there may be one maximum on a boundary and another inside. A *scale*
(a column of the Cholesky root of a covariance) restarts at 0, away from 0 or further out. A dispersion restarts as
absent, as present, or at one end of a covariate. So a fit seldom falls below one that is nested in it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibmodels.common.arrays import Array, row_dot
from calibmodels.fitting.objective import Point, RowSum
from calibmodels.fitting.optimizer.newton import Ascent, maximize
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.optimizer.tolerances import BRIEF
from calibmodels.fitting.problem import Block, Problem

LEAST_GAIN = 1e-3  # a restart is maximized only this closely, so it must win by as much

# Scales.
_FIRM_Z_SQUARED = 30.0  # a scale is well determined when (estimate / standard error)² is above this
_VANISHED = 0.02  # below this it is as good as 0,
_ORDINARY = 1.0  # and restarts here
_LARGE = 3  # above this most groups are all or nothing,
_HUGE = 15  # and here all are
_WIGGLY = 4.0  # the scale of a smooth that can bend log ρ among such groups

# Dispersions, as log φ.
_FIRM_VARIANCE = 0.04  # φ is well determined when it is known to about 20%
_NO_DISPERSION = 25.0  # here the model is the binomial,
_NEARLY_NONE = 8  # and above this it is too nearly so to be worth a restart
_SLIGHT = 5  # above this there is little slope to follow back,
_STRONG = 1.0  # so it restarts here
_RAMP_FOOT = -2  # a ramp is all or nothing at one end of a covariate,
_RAMP_SLOPE = 6  # and has no dispersion two standard deviations away
_STEP_LEVELS = (-4.0, 0.0, 2.0, 5.0)  # a step is at one of these at one value of a covariate,
_STEP_RISE = 12  # and this much higher or lower at the nearest other value


class Start(NamedTuple):
    """A starting point. Its region holds whatever it has put on a boundary."""

    theta: Array
    region: Region


def alternative_starts(problem: Problem, ascent: Ascent, region: Region) -> Iterator[Start]:
    """Starts for each poorly determined variance and dispersion. A good fit to ample data has none."""
    point = ascent.point
    cov_root = _covariance_root(ascent, region)
    variances = row_dot(cov_root, cov_root)
    uncertain = point.theta**2 < _FIRM_Z_SQUARED * variances

    yield from _scale_starts(problem, point.theta, uncertain, region)
    yield from _group_effect_starts(problem, point.theta, uncertain, region)
    for block in problem.of_kind("linear"):
        if _is_uncertain_dispersion(problem, block, cov_root):
            yield from _dispersion_starts(problem, point, block, region)
    if _group_blocks(problem) and problem.one_sided and problem.family.means == 1:
        yield _huge_effects_start(problem, point.theta, region)


def _covariance_root(ascent: Ascent, region: Region) -> Array:
    """R such that RR' is the covariance of ``theta``. A coordinate that is held counts as all but unknown."""
    curvatures, axes = ascent.point.axes(ascent.information, region.free)
    of_free = axes / np.sqrt(np.abs(curvatures).clip(min=1e-8))
    of_held = 1e4 * np.diag(~region.free)
    return np.hstack([of_free, of_held])


def _held_at_zero(theta: Array, region: Region, places: Sequence[slice | int]) -> Start:
    theta = theta.copy()
    for at in places:
        theta[at] = 0
        region = region.holding(at)
    return Start(theta, region)


def _with_values(theta: Array, at: int | list[int], value: float) -> Array:
    theta = theta.copy()
    theta[at] = value
    return theta


def _with_predictor(problem: Problem, theta: Array, block: Block, by_row: Array | float) -> Array:
    """``theta`` with one predictor's linear part fitted by least squares to the values ``by_row``."""
    basis = problem.predictors[block.predictor].basis
    theta = theta.copy()
    theta[block.at] = (basis * by_row).mean(axis=1)  # X'y / n, since X'X = nI
    return theta


def _group_blocks(problem: Problem) -> list[Block]:
    """The variances of effects by group, as opposed to those of smooths."""
    variance_blocks = problem.of_kind("variance")
    return [block for block, term in zip(variance_blocks, problem.random, strict=True) if term.grouping]


def _scale_starts(problem: Problem, theta: Array, uncertain: Array, region: Region) -> Iterator[Start]:
    """A scale that has vanished restarts at an ordinary size, and an uncertain one at 0."""
    for block in problem.of_kind("variance"):
        for column in block.scales:
            diagonal = column[0]
            if np.abs(theta[column]).max() < _VANISHED:
                yield Start(_with_values(theta, diagonal, _ORDINARY), region)
            elif uncertain[diagonal]:
                start = theta.copy()
                if len(block.scales) > 1 and column == block.scales[-1]:
                    # The covariance loses a rank, so let that be the direction of its least variance.
                    start[block.at] = block.coordinates.flattened(start[block.at])
                yield _held_at_zero(start, region, column)


def _group_effect_starts(problem: Problem, theta: Array, uncertain: Array, region: Region) -> Iterator[Start]:
    """Uncertain effects by group restart twice as large if they are large, and absent if φ can take their place."""
    groups = [block.at for block in _group_blocks(problem)]

    # When most groups are all or nothing, Laplace's approximation can have a second maximum further out.
    large_and_uncertain = uncertain & (np.abs(theta) > _LARGE)
    if any(large_and_uncertain[at].any() for at in groups):
        doubled = theta.copy()
        for at in [problem.blocks[0].at, *groups]:
            doubled[at] *= 2
        yield Start(doubled, region)

        smooths_of_rho = [
            block.at.start
            for block in problem.of_kind("variance")
            if block.scales and block.predictor == 0 and block.at not in groups
        ]
        if smooths_of_rho and np.abs(theta[smooths_of_rho]).max() < _ORDINARY:  # one may be needed there, if not here
            yield Start(_with_values(doubled, smooths_of_rho, _WIGGLY), region)

    if groups and len(problem.predictors) > 1 and all(uncertain[at].all() for at in groups):
        of_rho = problem.spans[0]
        afresh = problem.start()
        afresh[of_rho] = theta[of_rho]
        yield _held_at_zero(afresh, region, groups)


def _huge_effects_start(problem: Problem, theta: Array, region: Region) -> Start:
    """Every group all or nothing. It starts afresh and as a binomial, so that it is the same for any dispersion."""
    start = problem.start()
    for block in problem.blocks[1:]:
        if block.kind == "curve":
            start[block.at] = theta[block.at]
        elif block.kind == "linear":
            start = _with_predictor(problem, start, block, _NO_DISPERSION)
            region = region.holding(block.at)
        elif block.predictor > 0:
            start, region = _held_at_zero(start, region, [block.at])
    start[problem.blocks[0].at] *= 3
    diagonals = [column[0] for block in _group_blocks(problem) for column in block.scales]
    start[diagonals] = _HUGE
    return Start(start, region)


def _is_uncertain_dispersion(problem: Problem, block: Block, cov_root: Array) -> bool:
    """Whether a block is that of a dispersion which may go to 0 or infinity, and is poorly determined."""
    family = problem.family
    name = family.predictors[block.predictor]
    if block.predictor < family.means or name not in family.limits or name in family.ranges:
        return False
    root = cov_root[block.at]
    has_smooth = any(term.predictor == block.predictor for term in problem.random)
    if has_smooth:  # which blurs every coefficient, so judge only the mean over the rows
        mean_row = problem.predictors[block.predictor].basis.mean(axis=1)
        root = mean_row[None] @ root
    variances = row_dot(root, root)
    return bool(variances.max(initial=0) > _FIRM_VARIANCE)


def _dispersion_starts(problem: Problem, point: Point, block: Block, region: Region) -> Iterator[Start]:
    """No dispersion, a strong one, and all of it at one end of a covariate, where sparse rows may be one-sided."""
    predictor = block.predictor
    theta = point.theta
    log_phi = point.eta[predictor]
    smooths = [other.at for other in problem.of_kind("variance") if other.predictor == predictor]

    if log_phi.min() < _NEARLY_NONE:
        binomial = _with_predictor(problem, theta, block, _NO_DISPERSION)
        yield _held_at_zero(binomial, region.holding(block.at), smooths)
    if log_phi.max() > _SLIGHT:
        yield Start(_with_predictor(problem, theta, block, _STRONG), region)

    informative = problem.family.informs(predictor, problem.observed)
    continuous = [column for column in problem.predictors[predictor].basis if len(np.unique(column.round(8))) > 3]
    if not informative.any() or not continuous:
        return
    loglikes = _loglikes_by_level(problem, point, predictor, informative)
    from_either_end = [sign * column for column in continuous[:2] for sign in (1, -1)]
    for covariate in from_either_end:
        ramp = _RAMP_SLOPE * (covariate - covariate[informative].min()) + _RAMP_FOOT
        start = _with_predictor(problem, theta, block, ramp)
        if problem.random:  # the way is long, and far cheaper with the effects held still
            start[block.at] = _maximize_given_rho(problem, point, start)[block.at]
        if not problem.random or np.abs(start - theta).max() >= 1:
            yield _held_at_zero(start, region, smooths)

        step = _best_step(loglikes, covariate, informative)
        if step is not None:
            yield _held_at_zero(_with_predictor(problem, theta, block, step), region, smooths)


def _maximize_given_rho(problem: Problem, point: Point, start: Array) -> Array:
    """The best coordinates for the other predictors, with log ρ and its random effects fixed as at ``point``."""
    rho, *others = problem.predictors
    offset_with_effects = rho.offset + point.eta[0] - point.parts[0].eta
    predictors = (replace(rho, offset=offset_with_effects), *others)
    objective = RowSum(Problem(problem.family, problem.observed, predictors))

    size = problem.spans[-1].stop
    region = Region.everywhere(size).holding(problem.spans[0])
    ascent = maximize(objective, objective.at(start[:size]), region, maxiter=BRIEF, tolerance=LEAST_GAIN / 100)
    return ascent.point.theta


class _LevelLoglikes(NamedTuple):
    """The log-likelihood of each informative row, with log φ set to each of several values."""

    fitted: Array
    all_or_nothing: Array  # log φ = -∞
    step_levels: list[Array]
    binomial: Array  # log φ = +∞


def _loglikes_by_level(problem: Problem, point: Point, predictor: int, rows: Array) -> _LevelLoglikes:
    def loglikes_at(log_phi: Array | float) -> Array:
        eta = point.eta[:, rows]
        eta[predictor] = log_phi
        return problem.family.derivatives(eta, problem.observed[:, rows]).value

    return _LevelLoglikes(
        fitted=loglikes_at(point.eta[predictor, rows]),
        all_or_nothing=loglikes_at(-_NO_DISPERSION),
        step_levels=[loglikes_at(level) for level in _STEP_LEVELS],
        binomial=loglikes_at(_NO_DISPERSION),
    )


def _best_step(loglikes: _LevelLoglikes, covariate: Array, informative: Array) -> Array | None:
    """A log φ by row that is -∞ below one value of a covariate and +∞ above it, if that can rival the present fit."""
    values, codes = np.unique(covariate[informative].round(8), return_inverse=True)
    if len(values) < 2:
        return None
    all_or_nothing = np.bincount(codes, loglikes.all_or_nothing)
    binomial = np.bincount(codes, loglikes.binomial)

    # The log-likelihood of each step, (levels, values), is that of the rows below its value, at it and above it.
    below = np.cumsum(all_or_nothing) - all_or_nothing
    at_value = np.array([np.bincount(codes, rows) for rows in loglikes.step_levels])
    totals = below + at_value + binomial.sum() - np.cumsum(binomial)

    level, place = np.unravel_index(np.argmax(totals), totals.shape)
    to_beat = max(loglikes.fitted.sum() - 1, binomial.sum() + LEAST_GAIN)
    if not totals[level, place] > to_beat:
        return None
    gap_to_nearest = np.diff(values)[max(place - 1, 0) : place + 1].min()
    return _STEP_LEVELS[level] + _STEP_RISE * (covariate - values[place]) / gap_to_nearest
