"""Logistic and double-logistic curves.

References
----------
Brooks et al. (2010), TRAC Ref. Doc. 2010/08, appendix; Skate Plan Development Team (2011), appendix.
"""

import numpy as np
from scipy.special import expit

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.formula.curves.base import Curve, spread

_GENTLE, _MODERATE = (2, 7), (8, 16)  # a start's slope per standard deviation, and midpoints enough to overlap
_SHARP_MIDPOINTS = 60  # about one for each gap between length classes


class Logistic(Curve):
    """log(1 + (e^d - 1)·expit(z)), with z = side·slope·(x - midpoint).

    ``side`` is 1 where the log ratio d applies at large x, and -1 where it applies at small x.
    """

    def __init__(self, x: Array, side: int = 1, suffix: str = "") -> None:
        self.labels = tuple(label + suffix for label in ("log_ratio", "slope", "midpoint"))
        self._side = side
        self._distinct = np.unique(x)
        if len(self._distinct) < 2:
            raise InputError("the covariate has one value only, so there is no curve to fit. Drop the term.")
        self._centre, self._unit = self._distinct.mean(), self._distinct.std()

    def evaluate(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        d = theta[0]
        slope = self._side * np.exp(np.minimum(theta[1], 30))
        z = slope * ((x - self._centre) / self._unit - theta[2])
        upper = expit(z + d)
        lower = expit(z)
        by_z = upper - lower
        dd = upper * (1 - upper)
        zz = dd - lower * (1 - lower)
        mixed = -slope * (zz * z + by_z)
        hessian = [[dd, dd * z, -dd * slope], [dd * z, (zz * z + by_z) * z, mixed], [-dd * slope, mixed, zz * slope**2]]
        value = np.logaddexp(-np.logaddexp(0, z), d - np.logaddexp(0, -z))
        return value, np.array([upper, by_z * z, -by_z * slope]), np.array(hessian)

    def shapes(self) -> Array:
        """Gentle, moderate and sharp transitions, at more midpoints the sharper they are."""
        x = (self._distinct - self._centre) / self._unit
        gaps = (x[1:] + x[:-1]) / 2
        sharp = spread(gaps, _SHARP_MIDPOINTS)
        steepest = max(4 * len(sharp) / (x[-1] - x[0]), _MODERATE[0])
        rows = [(_GENTLE[0], m) for m in spread(gaps, _GENTLE[1])]
        rows += [(_MODERATE[0], m) for m in spread(gaps, _MODERATE[1])[::-1]]
        slopes, midpoints = np.array(rows + [(steepest, m) for m in sharp]).T
        return np.column_stack([np.log(slopes), midpoints])

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(-np.inf, np.inf), (0, np.inf), (-np.inf, np.inf)]

    def extremes(self, theta: Array) -> list[tuple[str, int, float]]:
        return [("a step", 1, 3.0), ("a curve that never levels off", 0, 5 * np.sign(theta[0]))]

    def contains(self, other: Curve) -> bool:
        return isinstance(other, Logistic)

    def to_params(self, theta: Array) -> Array:
        return np.array([theta[0], np.exp(theta[1]) / self._unit, self._centre + self._unit * theta[2]])

    def from_params(self, params: Array) -> Array:
        if params[1] <= 0:
            raise InputError("A logistic slope must be positive; a negative log ratio makes the curve fall.")
        return np.array([params[0], np.log(params[1] * self._unit), (params[2] - self._centre) / self._unit])


class _SecondLogistic(Logistic):
    def offsetting(self, previous: Array, theta: Array) -> Array:
        # With a large d a logistic is a ramp, d/slope wide. Here both ramps span the two midpoints.
        d = np.exp(previous[:, 1]) * (theta[:, 2] - previous[:, 2])
        return np.column_stack([d, previous[:, 1:], d, previous[:, 1], theta[:, 2]])

    def reordered(self, previous: Array, theta: Array) -> Array | None:
        # Reflecting a logistic changes the sign of d and moves a constant into the intercept.
        return np.concatenate([theta, previous]) * [-1, 1, 1, -1, 1, 1] if previous[2] > theta[2] else None


def logistic(x: Array) -> list[Curve]:
    """ρ goes from exp(Intercept) at small x to e^d times that at large x."""
    return [Logistic(x)]


def dlogistic(x: Array) -> list[Curve]:
    """ρ is exp(Intercept) in the middle, e^d1 times that at small x and e^d2 times that at large x."""
    return [Logistic(x, -1, "1"), _SecondLogistic(x, 1, "2")]
