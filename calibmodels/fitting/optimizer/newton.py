"""Newton's method, for likelihoods whose maximum may be at infinity, on a ridge or beside a saddle.

Progress is measured by Newton's *decrement*, gradient'·step, which is twice the log-likelihood still to gain.
``line_search`` has the step itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.curvature import BfgsInformation, ExactInformation
from calibmodels.fitting.optimizer.line_search import FIRST_RADIUS, NewtonStep, leave_saddle, line_search
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.optimizer.tolerances import BRIEF, FLAT, NEGLIGIBLE, TIGHT

_DIFFERENCED = 1e-8  # the tightest tolerance that an information from finite differences can meet
_NEAR_MAXIMUM = 100  # below this decrement, the exact information is worth its cost
_SAME_PLACE = 0.05  # ascents that come this close, in units, end at the same maximum


@dataclass(frozen=True)
class Ascent:
    """Where the optimizer stopped. ``step`` is the one that it would have taken next."""

    point: Point
    information: Array
    step: Array
    iterations: int
    stationary: bool

    @property
    def decrement(self) -> float:
        """Twice what the next step would gain."""
        if not self.step.any():  # there may be no gradient either
            return 0.0
        return float(self.step @ self.point.gradient)

    @property
    def peak(self) -> float:
        """The value at the maximum, including what a loose tolerance left to gain."""
        if not self.stationary:
            return self.point.value
        return self.point.value + self.decrement / 2


def maximize(
    objective: Objective,
    start: Point,
    region: Region,
    *,
    maxiter: int = 200,
    tolerance: float = TIGHT,
    rival: Point | None = None,
    step_tolerance: float = 0.0,
) -> Ascent:
    """Ascend until the decrement is below ``tolerance``, or until it is plain that ``rival`` will not be beaten.

    Where the exact information is cheap, every step uses it, and ``step_tolerance`` applies: see ``_has_converged``.
    Where it is costly, it is used only at the ``TIGHT`` tolerance, or once BFGS has slowed down near the maximum.
    """
    if objective.exact:
        return _iterate(objective, start, region, _information_of, maxiter, tolerance, rival, step_tolerance)

    exact = ExactInformation(objective, region.free)
    first_maxiter = min(maxiter, BRIEF)
    if tolerance <= TIGHT:
        return _iterate(objective, start, region, exact, first_maxiter, _DIFFERENCED, rival)

    bfgs = BfgsInformation(region.free)
    first = _iterate(objective, start, region, bfgs, first_maxiter, tolerance, rival)
    remaining = maxiter - first_maxiter
    if first.stationary or first.iterations < first_maxiter or remaining == 0:
        return first

    if first.decrement < _NEAR_MAXIMUM:
        half_as_many = (remaining + 1) // 2  # since each costs more
        second = _iterate(objective, first.point, region, exact, half_as_many, tolerance, rival)
    else:
        second = _iterate(objective, first.point, region, bfgs, remaining, tolerance, rival)
    return replace(second, iterations=first.iterations + second.iterations)


def _information_of(point: Point) -> Array:
    return point.information


def _iterate(
    objective: Objective,
    point: Point,
    region: Region,
    information_at: Callable[[Point], Array],
    maxiter: int,
    tolerance: float,
    rival: Point | None,
    step_tolerance: float = 0.0,
) -> Ascent:
    """Newton's iterations, with one source of the information."""
    radius = FIRST_RADIUS
    last_decrement = np.inf
    iteration = 0
    while True:
        if not np.isfinite(point.value):
            return _failed(point, iteration)
        information = information_at(point)
        if not np.isfinite(information).all():
            return _failed(point, iteration)

        newton = NewtonStep.at(point, information, region)
        converged = _has_converged(objective, point, newton, last_decrement, tolerance, step_tolerance)
        if rival is not None and _cannot_beat(point, rival, newton.decrement):
            return Ascent(point, information, newton.vector, iteration, stationary=False)

        # Look for a better point: along Newton's step, or failing that where the likelihood curves upwards.
        better = None
        may_step = iteration < maxiter
        if may_step and not converged:
            better, radius = line_search(objective, point, region, newton, radius)
        is_saddle = len(newton.curvatures) > 0 and newton.curvatures[0] < -FLAT
        if may_step and better is None and is_saddle:
            better = leave_saddle(objective, point, region, newton.axes[:, 0])

        could_win = rival is None or point.value > rival.value - 1
        if better is not None:
            point = better
            last_decrement = newton.decrement
            iteration += 1
        elif point.rough and could_win:  # do not stop at a rough value: evaluate it in full, and look again
            point = objective.at(point.theta, point)
            last_decrement = np.inf
        else:
            nothing_to_gain = may_step and newton.decrement < max(NEGLIGIBLE, 100 * point.noise)
            return Ascent(point, information, newton.vector, iteration, stationary=converged or nothing_to_gain)


def _failed(point: Point, iterations: int) -> Ascent:
    """The end of an ascent at a point where the likelihood or its information cannot be computed."""
    size = len(point.theta)
    return Ascent(point, np.zeros((size, size)), np.zeros(size), iterations, stationary=False)


def _has_converged(
    objective: Objective,
    point: Point,
    newton: NewtonStep,
    last_decrement: float,
    tolerance: float,
    step_tolerance: float,
) -> bool:
    """Whether any of three criteria holds."""
    decrement = newton.decrement
    # 1. The decrement is below the tolerance.
    if decrement < tolerance:
        return True
    # 2. It is as small as the rounding of the log-likelihood, and has stopped falling.
    if 0.7 * last_decrement < decrement < 10 * point.noise:
        return True
    # 3. The maximum is well curved in every direction, and the next step would move nothing by `step_tolerance`.
    if decrement < step_tolerance and newton.curvatures[0] > 1:
        return objective.reach(point, newton.vector) < step_tolerance
    return False


def _cannot_beat(point: Point, rival: Point, decrement: float) -> bool:
    """Whether a point is too far below the rival for what it can still gain, or is on its way to the same maximum."""
    shortfall = rival.value - point.value
    most_to_gain = (1 + 2 * decrement) * point.units.max()  # generous: a quadratic would gain decrement / 2
    if point.problem.one_sided:  # all-or-nothing groups make long ridges, which rise more than they promise
        most_to_gain *= 2
    if shortfall > most_to_gain:
        return True
    return shortfall > 0 and point.distance(rival) < _SAME_PLACE
