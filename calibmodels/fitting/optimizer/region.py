"""The box constraints of an ascent."""

from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.objective import Point


@dataclass(frozen=True)
class Region:
    """The coordinates that may move, and their bounds."""

    free: Array
    lower: Array
    upper: Array

    @classmethod
    def everywhere(cls, size: int) -> "Region":
        """No restriction."""
        return cls(free=np.ones(size, bool), lower=np.full(size, -np.inf), upper=np.full(size, np.inf))

    def holding(self, at: slice | int | Array | list[int]) -> "Region":
        """The region with some coordinates fixed, wherever they are."""
        free = self.free.copy()
        free[at] = False
        lower = np.where(free, self.lower, -np.inf)
        upper = np.where(free, self.upper, np.inf)
        return Region(free, lower, upper)

    def between(self, at: int, low: float, high: float) -> "Region":
        """The region with one coordinate free between bounds."""
        region = Region(self.free.copy(), self.lower.copy(), self.upper.copy())
        region.free[at] = True
        region.lower[at] = low
        region.upper[at] = high
        return region

    def movable(self, point: Point) -> Array:
        """The free coordinates, less those on a bound that the gradient points out of (the active set)."""
        blocked_below = (point.theta <= self.lower) & (point.gradient < 0)
        blocked_above = (point.theta >= self.upper) & (point.gradient > 0)
        return self.free & ~blocked_below & ~blocked_above

    def project(self, theta: Array) -> Array:
        """The nearest point within the bounds."""
        return np.clip(theta, self.lower, self.upper)
