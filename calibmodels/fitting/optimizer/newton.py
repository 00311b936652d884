"""Newton's method, for likelihoods whose maximum may be at infinity, on a ridge or beside a saddle.

The step is Newton's in the eigenvectors of the information, with each eigenvalue replaced by its
absolute value and each component cut to a trust radius. Progress is measured by the *decrement*,
gradient'·step, which is twice the log-likelihood still to gain.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calibmodels.common.arrays import Array, positive_definite
from calibmodels.fitting.objective import Objective, Point

# Tolerances on the decrement: for a reported fit, to tell close maxima apart, to test a fit, and to rank a scan.
TIGHT, FINE, LOOSE, ROUGH = 1e-12, 1e-9, 1e-4, 1e-2
# Iterations for a side climb, by how far it may have to go: from a neighbour's top, up to from a blind start.
NUDGE, SHORT, BRIEF, FULL, LONG = 25, 30, 40, 60, 80
TIE, NEGLIGIBLE = 1e-7, 1e-6  # differences of log-likelihood: within a climb's own error, and not worth a climb
FLAT = 1e-5  # curvature below this is none: the standard error of a predictor would be above 300
_DIFFERENCED = 1e-8  # the tightest tolerance that an information from differences can meet
_RADIUS = 3.0  # the first trust radius: a factor of 20 in ρ, beyond which no quadratic holds
_ATTEMPTS, _ARMIJO = 14, 1e-4  # enough to shorten a step to nothing; the usual share of its promise that it must gain
_UNMOVED = 1e-3  # a move this short changes no standard error in its printed digits
_MEMORY, _SAME_PLACE = 8, 0.05  # the secants that still describe the surface; climbs this close share their top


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
        return float(self.step @ self.point.gradient) if self.step.any() else 0.0

    @property
    def peak(self) -> float:
        """The value at the maximum, including what a loose tolerance left to gain."""
        return self.point.value + (self.decrement / 2 if self.stationary else 0)


@dataclass(frozen=True)
class Region:
    """The coordinates that may move, and their bounds."""

    free: Array
    lower: Array
    upper: Array

    @classmethod
    def everywhere(cls, size: int) -> "Region":
        """No restriction."""
        return cls(np.ones(size, bool), np.full(size, -np.inf), np.full(size, np.inf))

    def holding(self, at: slice | int | Array | list[int]) -> "Region":
        """The region with some coordinates fixed, wherever they are."""
        free = self.free.copy()
        free[at] = False
        return Region(free, np.where(free, self.lower, -np.inf), np.where(free, self.upper, np.inf))

    def between(self, at: int, low: float, high: float) -> "Region":
        """The region with one coordinate free between bounds."""
        free, lower, upper = self.free.copy(), self.lower.copy(), self.upper.copy()
        free[at], lower[at], upper[at] = True, low, high
        return Region(free, lower, upper)

    def movable(self, point: Point) -> Array:
        """Free, and not pressing on a bound."""
        theta, gradient = point.theta, point.gradient
        return self.free & ~((theta <= self.lower) & (gradient < 0)) & ~((theta >= self.upper) & (gradient > 0))


class _Secants:
    """An approximate information, corrected by the changes of gradient along the last few steps (BFGS)."""

    def __init__(self, free: Array) -> None:
        self._free = free
        self._previous: Point | None = None
        self._pairs: list[tuple[Array, Array]] = []

    def __call__(self, point: Point) -> Array:
        if self._previous is not None and point is not self._previous:
            step, change = (point.theta - self._previous.theta, (self._previous.gradient - point.gradient) * self._free)
            # After a long step the old pairs describe some other part of the surface.
            near = point.value - self._previous.value < 5 and point.distance(self._previous) < 2
            self._pairs = [*self._pairs[1 - _MEMORY :], (step, change)] if near else []
        self._previous = point
        information = point.information
        if not positive_definite(information[self._free][:, self._free]):
            values, vectors = point.axes(information, self._free)
            vectors = point.duals(vectors, self._free)
            information = (vectors * np.abs(values)) @ vectors.T
        for step, change in self._pairs:
            along = information @ step * self._free
            if (actual := step @ change) > 0 and (assumed := step @ along) > 0:
                information = information + change[:, None] * (change / actual) - along[:, None] * (along / assumed)
        return information


class _Exact:
    """The exact information, recomputed once the point has moved enough to matter."""

    def __init__(self, objective: Objective, free: Array) -> None:
        self._objective, self._free = objective, free
        self._known: tuple[Point, Array] | None = None

    def __call__(self, point: Point) -> Array:
        if self._known is None or self._moved(point, *self._known) > _UNMOVED:
            self._known = point, self._objective.curvature(point, self._free)
        return self._known[1]

    def _moved(self, point: Point, then: Point, information: Array) -> float:
        """How far, leaving out the flat directions: a walk along those finds them flat still."""
        values, axes = then.axes(information, self._free)
        return np.abs((point.theta - then.theta) @ then.duals(axes[:, np.abs(values) > FLAT], self._free)).max(
            initial=0
        )


def maximize(
    objective: Objective,
    start: Point,
    region: Region,
    *,
    maxiter: int = 200,
    tolerance: float = TIGHT,
    rival: Point | None = None,
    close: float = 0.0,
) -> Ascent:
    """Climb until the decrement is below ``tolerance``, or until it is plain that ``rival`` will not be beaten.

    Where the exact information is costly, it is used only at the ``TIGHT`` tolerance, or once a climb without it
    has become a crawl near the top. Where it is cheap, a firm maximum is also reached once the next step would move
    nothing by more than ``close``.
    """
    if objective.exact:
        return _climb(objective, start, region, lambda point: point.information, maxiter, tolerance, rival, close)
    exact = _Exact(objective, region.free)
    if tolerance <= TIGHT:
        return _climb(objective, start, region, exact, min(maxiter, BRIEF), _DIFFERENCED, rival)
    patience, secants = min(maxiter, BRIEF), _Secants(region.free)
    ascent = _climb(objective, start, region, secants, patience, tolerance, rival)
    if ascent.stationary or not patience == ascent.iterations < maxiter:
        return ascent
    near, left = ascent.decrement < 100, maxiter - patience
    information_at, left = (exact, (left + 1) // 2) if near else (secants, left)
    ascent = _climb(objective, ascent.point, region, information_at, left, tolerance, rival)
    return replace(ascent, iterations=patience + ascent.iterations)


def _climb(
    objective: Objective,
    point: Point,
    region: Region,
    information_at: Callable[[Point], Array],
    maxiter: int,
    tolerance: float,
    rival: Point | None,
    close: float = 0.0,
) -> Ascent:
    size, radius, previous, iteration = len(point.theta), _RADIUS, np.inf, 0
    while True:
        if not (np.isfinite(point.value) and np.isfinite(information := information_at(point)).all()):
            return Ascent(point, np.zeros((size, size)), np.zeros(size), iteration, False)
        values, vectors = point.axes(information, region.movable(point))
        slopes = point.gradient @ vectors
        slopes[(np.abs(slopes) < 1e-9) & (np.abs(values) < 1e-8)] = 0  # already at infinity
        lengths = slopes / np.maximum(np.abs(values), 1e-9)
        decrement = float(slopes @ lengths)
        stuck = decrement < 10 * point.noise and decrement > 0.7 * previous
        settled = decrement < tolerance or stuck
        if not settled and decrement < close and values[0] > 1:
            settled = objective.reach(point, vectors @ lengths) < close
        if rival is not None and _beaten(point, rival, decrement):
            return Ascent(point, information, vectors @ lengths, iteration, False)
        better = None
        if iteration < maxiter and not settled:
            better, radius = _search_line(objective, point, region, vectors, slopes, lengths, radius)
        if iteration < maxiter and better is None and len(values) and values[0] < -FLAT:
            better = _leave_saddle(objective, point, region, vectors[:, 0])
        if better is None and point.rough and (rival is None or point.value > rival.value - 1):
            point, previous = objective.at(point.theta, point), np.inf
            continue
        if better is None:
            stationary = settled or (iteration < maxiter and decrement < max(NEGLIGIBLE, 100 * point.noise))
            return Ascent(point, information, vectors @ lengths, iteration, stationary)
        point, previous, iteration = better, decrement, iteration + 1


def _beaten(point: Point, rival: Point, decrement: float) -> bool:
    """Too far below the rival for what is left to gain, or on the way to the same place."""
    shortfall, to_gain = rival.value - point.value, (1 + 2 * decrement) * point.units.max()
    if point.problem.one_sided:  # all-or-nothing groups make long ridges, which rise more than they promise
        to_gain *= 2
    return shortfall > to_gain or (shortfall > 0 and point.distance(rival) < _SAME_PLACE)


def _move(objective: Objective, point: Point, region: Region, step: Array) -> Point:
    return objective.at(np.clip(point.theta + step, region.lower, region.upper), point)


def _search_line(
    objective: Objective, point: Point, region: Region, vectors: Array, slopes: Array, lengths: Array, radius: float
) -> tuple[Point | None, float]:
    """A better point, if there is one, and the trust radius for the next step."""
    for attempt in range(_ATTEMPTS):
        cut = np.clip(lengths, -radius, radius)
        reach = objective.reach(point, vectors @ cut)
        cut *= min(1, radius / max(reach, 1e-300)) * (0.5 ** max(attempt - 1, 0))
        step, slope = vectors @ cut, float(slopes @ cut)
        trial = _move(objective, point, region, step)
        gain = trial.value - point.value
        if gain >= _ARMIJO * float(point.gradient @ (trial.theta - point.theta)) - point.noise and gain >= -point.noise:
            break
        radius = min(radius, reach) / 3
    else:
        return None, _RADIUS
    if attempt == 0 and reach > 0.9 * radius:
        return trial, 2 * radius
    # On an exponential tail (φ → ∞, separation) Newton gains more than it promised, one unit at a time.
    if attempt == 0 and reach > 0.3 and 100 * point.noise < slope < 1 and gain > 0.6 * slope:
        for factor in (3, 9, 27):
            further = _move(objective, point, region, factor * step)
            if not further.value > trial.value + point.noise:
                break
            trial = further
            if factor * reach > 8:
                break
    return trial, max(radius, 1e-3)


def _leave_saddle(objective: Objective, point: Point, region: Region, direction: Array) -> Point | None:
    direction = direction / max(objective.reach(point, direction), 1e-12)
    for length in (0.5, -0.5, 0.1, -0.1, 0.02, -0.02):
        trial = _move(objective, point, region, length * direction)
        if trial.value > point.value + max(FINE, 10 * point.noise):
            return trial
    return None
