"""The information for Newton's steps, where the exact one is costly, as it is with random effects.

Each class is called with the successive points of one ascent, and remembers the earlier ones.
"""

import numpy as np

from calibmodels.common.arrays import Array, positive_definite
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.tolerances import FLAT

_MEMORY = 8  # the number of past steps that still describe the surface
_LONG_GAIN = 5  # a step that gains this much log-likelihood has reached another part of the surface,
_LONG_DISTANCE = 2  # as has one that moves a coordinate by this many units
_UNMOVED = 1e-3  # a move this short changes no standard error in its printed digits


class BfgsInformation:
    """A point's approximate information B, corrected by the BFGS update for each of the last few steps.

    With s a step and y the fall in the gradient along it, B becomes B + yy'/(s'y) - Bss'B/(s'Bs).
    """

    def __init__(self, free: Array) -> None:
        self._free = free
        self._previous: Point | None = None
        self._secants: list[tuple[Array, Array]] = []  # (s, y)

    def __call__(self, point: Point) -> Array:
        if self._previous is not None and point is not self._previous:
            self._remember_step(self._previous, point)
        self._previous = point

        information = self._positive_information(point)
        for step, gradient_fall in self._secants:
            predicted_fall = information @ step * self._free  # Bs
            observed_curvature = step @ gradient_fall  # s'y
            predicted_curvature = step @ predicted_fall  # s'Bs
            if observed_curvature > 0 and predicted_curvature > 0:
                added = np.outer(gradient_fall, gradient_fall / observed_curvature)
                removed = np.outer(predicted_fall, predicted_fall / predicted_curvature)
                information = information + added - removed
        return information

    def _remember_step(self, origin: Point, point: Point) -> None:
        is_short = point.value - origin.value < _LONG_GAIN and point.distance(origin) < _LONG_DISTANCE
        if not is_short:
            self._secants = []
            return
        step = point.theta - origin.theta
        gradient_fall = (origin.gradient - point.gradient) * self._free
        self._secants.append((step, gradient_fall))
        self._secants = self._secants[-_MEMORY:]

    def _positive_information(self, point: Point) -> Array:
        """The approximate information, with any negative eigenvalue replaced by its absolute value."""
        if positive_definite(point.information[self._free][:, self._free]):
            return point.information
        eigenvalues, axes = point.axes(point.information, self._free)
        duals = point.duals(axes, self._free)
        return (duals * np.abs(eigenvalues)) @ duals.T


class ExactInformation:
    """The exact information, computed afresh only once the point has moved enough to change it."""

    def __init__(self, objective: Objective, free: Array) -> None:
        self._objective = objective
        self._free = free
        self._computed_at: Point | None = None
        self._information = np.zeros((0, 0))

    def __call__(self, point: Point) -> Array:
        if self._computed_at is None or self._distance(self._computed_at, point) > _UNMOVED:
            self._information = self._objective.curvature(point, self._free)
            self._computed_at = point
        return self._information

    def _distance(self, origin: Point, point: Point) -> float:
        """The longest move along a curved axis. A move along a flat one finds it flat still."""
        eigenvalues, axes = origin.axes(self._information, self._free)
        curved_axes = axes[:, np.abs(eigenvalues) > FLAT]
        along_axes = (point.theta - origin.theta) @ origin.duals(curved_axes, self._free)
        return np.abs(along_axes).max(initial=0)
