"""Multistart: ascend again from other starting points, and keep the highest maximum."""

import numpy as np

from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.newton import Ascent, maximize
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.optimizer.starts import LEAST_GAIN, Start, alternative_starts
from calibmodels.fitting.optimizer.tolerances import FULL, LONG, NEGLIGIBLE

_ROUNDS = 4  # a better maximum suggests further starts, but seldom for long
_RUGGED = 50.0  # in units: random effects in the hundreds have countless maxima
_SAME_START = 0.1  # a later round would repeat many ascents, from as good as the same place


def has_diverged(ascent: Ascent) -> bool:
    """Whether an ascent has failed among random effects in the hundreds, on data that are not merely sparse."""
    point = ascent.point
    return not ascent.stationary and point.units.max() > _RUGGED and not point.problem.one_sided


def multistart(objective: Objective, ascent: Ascent, region: Region, tolerance: float) -> Ascent:
    """The best of this maximum and those reached from its ``alternative_starts``; ``ascent`` itself if none wins."""
    tried: list[Start] = []
    for _ in range(_ROUNDS):
        if has_diverged(ascent) or not np.isfinite(ascent.point.value):
            break
        best = ascent
        for start in alternative_starts(objective.problem, ascent, region):
            if any(_is_same(start, earlier) for earlier in tried):
                continue
            tried.append(start)
            point = objective.trial(start.theta, ascent.point)
            best = _challenge(objective, best, point, start.region, region, tolerance)
        if best is ascent:
            break
        ascent = best
    return ascent


def _challenge(
    objective: Objective, best: Ascent, start: Point, start_region: Region, region: Region, tolerance: float
) -> Ascent:
    """The maximum that is reached from ``start`` if it is better, and otherwise ``best``.

    The ascent is first rough and within ``start_region``. Only a winner is released into the whole ``region``.
    """
    to_beat = best.point.value
    challenger = maximize(objective, start, start_region, maxiter=LONG, tolerance=LEAST_GAIN, rival=best.point)
    if challenger.point.value > to_beat + LEAST_GAIN:
        return maximize(objective, challenger.point, region, maxiter=FULL, tolerance=tolerance)

    # An ascent that crawls along a curved ridge usually ends on the boundary. So if `best` has not converged, a
    # challenger that has converged there need only tie with it.
    if not best.stationary and challenger.point.value > to_beat - 2 * LEAST_GAIN:
        refined = maximize(objective, challenger.point, start_region, maxiter=FULL, tolerance=tolerance)
        if refined.stationary and refined.point.value > to_beat - NEGLIGIBLE:
            return maximize(objective, refined.point, region, maxiter=FULL, tolerance=tolerance)
    return best


def _is_same(start: Start, other: Start) -> bool:
    same_region = (start.region.free == other.region.free).all()
    return bool(same_region and np.abs(start.theta - other.theta).max() < _SAME_START)
