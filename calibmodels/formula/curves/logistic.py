"""Logistic and double-logistic curves.

References
----------
Brooks et al. (2010), TRAC Ref. Doc. 2010/08, appendix; Skate Plan Development Team (2011), appendix.
"""

from typing import Any

import numpy as np
from scipy.special import expit

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.formula.curves.base import Curve, spread

# The starts' slopes are per standard deviation of x, and each has midpoints enough for its transitions to overlap.
_GENTLE_SLOPE, _GENTLE_MIDPOINTS = 2, 7
_MODERATE_SLOPE, _MODERATE_MIDPOINTS = 8, 16
_SHARP_MIDPOINTS = 60  # about one for each gap between length classes


class Logistic(Curve):
    """log(1 + (e^d - 1)·expit(z)), with z = side·slope·(x - midpoint).

    ``side`` is 1 where the log ratio d applies at large x, and -1 where it applies at small x.
    ``theta`` is d, the log of the slope, and the midpoint, with x standardized.
    """

    def __init__(self, x: Array, side: int = 1, suffix: str = "") -> None:
        self.labels = tuple(label + suffix for label in ("log_ratio", "slope", "midpoint"))
        self._side = side
        self._distinct = np.unique(x)
        if len(self._distinct) < 2:
            raise InputError("the covariate has one value only, so there is no curve to fit. Drop the term.")
        self._centre = self._distinct.mean()
        self._unit = self._distinct.std()

    def evaluate(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        d = theta[0]
        slope = self._side * np.exp(np.minimum(theta[1], 30))
        z = slope * ((x - self._centre) / self._unit - theta[2])

        # f = log(expit(-z) + e^d·expit(z))
        log_lower_weight = -np.logaddexp(0, z)
        log_upper_weight = -np.logaddexp(0, -z)
        value = np.logaddexp(log_lower_weight, d + log_upper_weight)

        # f is also log(1 + e^(z + d)) - log(1 + e^z), which gives its derivatives in d and z. f_dz equals f_dd.
        f_d = expit(z + d)
        upper_weight = expit(z)
        f_z = f_d - upper_weight
        f_dd = f_d * (1 - f_d)
        f_zz = f_dd - upper_weight * (1 - upper_weight)

        # The chain rule, for the log slope s and the midpoint m: ∂z/∂s = z and ∂z/∂m = -slope.
        gradient = np.array([f_d, f_z * z, -f_z * slope])
        f_ds = f_dd * z
        f_dm = -f_dd * slope
        f_ss = (f_zz * z + f_z) * z
        f_sm = -slope * (f_zz * z + f_z)
        f_mm = f_zz * slope**2
        hessian = np.array([[f_dd, f_ds, f_dm], [f_ds, f_ss, f_sm], [f_dm, f_sm, f_mm]])
        return value, gradient, hessian

    def from_reported(self, xp: Any, params: Any, x: Array) -> Any:
        d, slope, midpoint = params
        z = self._side * slope * (x - midpoint)
        return xp.logaddexp(-xp.logaddexp(0, z), d - xp.logaddexp(0, -z))

    def allows(self, params: Any) -> Any:
        return params[1] > 0

    def shapes(self) -> Array:
        """Gentle, moderate and sharp transitions, at more midpoints the sharper they are."""
        x = (self._distinct - self._centre) / self._unit
        gaps = (x[1:] + x[:-1]) / 2
        sharp_midpoints = spread(gaps, _SHARP_MIDPOINTS)
        # A logistic rises over about 4 / slope, which is here the distance between midpoints.
        sharp_slope = max(4 * len(sharp_midpoints) / (x[-1] - x[0]), _MODERATE_SLOPE)

        # The moderate ones run backwards, so that each row is a neighbour of the last.
        gentle = [(_GENTLE_SLOPE, midpoint) for midpoint in spread(gaps, _GENTLE_MIDPOINTS)]
        moderate = [(_MODERATE_SLOPE, midpoint) for midpoint in spread(gaps, _MODERATE_MIDPOINTS)[::-1]]
        sharp = [(sharp_slope, midpoint) for midpoint in sharp_midpoints]
        slopes, midpoints = np.array(gentle + moderate + sharp).T
        return np.column_stack([np.log(slopes), midpoints])

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(-np.inf, np.inf), (0, np.inf), (-np.inf, np.inf)]

    def extremes(self, theta: Array) -> list[tuple[str, int, float]]:
        return [("a step", 1, 3.0), ("a curve that never levels off", 0, 5 * np.sign(theta[0]))]

    def contains(self, other: Curve) -> bool:
        return isinstance(other, Logistic)

    def to_params(self, theta: Array) -> Array:
        slope = np.exp(theta[1]) / self._unit
        midpoint = self._centre + self._unit * theta[2]
        return np.array([theta[0], slope, midpoint])

    def from_params(self, params: Array) -> Array:
        log_ratio, slope, midpoint = params
        if slope <= 0:
            raise InputError("A logistic slope must be positive; a negative log ratio makes the curve fall.")
        return np.array([log_ratio, np.log(slope * self._unit), (midpoint - self._centre) / self._unit])


class _SecondLogistic(Logistic):
    """The piece of a double logistic that applies at large x."""

    def offsetting(self, previous: Array, theta: Array) -> Array:
        # With a large d a logistic is a ramp, d/slope wide. Here both ramps span the two midpoints.
        log_slope = previous[:, 1]
        first_midpoint = previous[:, 2]
        second_midpoint = theta[:, 2]
        d = np.exp(log_slope) * (second_midpoint - first_midpoint)
        return np.column_stack([d, log_slope, first_midpoint, d, log_slope, second_midpoint])

    def reordered(self, previous: Array, theta: Array) -> Array | None:
        midpoints_are_crossed = previous[2] > theta[2]
        if not midpoints_are_crossed:
            return None
        # Reflecting a logistic changes the sign of d and moves a constant into the intercept.
        reflection = np.array([-1, 1, 1])
        return np.concatenate([theta * reflection, previous * reflection])


def logistic(x: Array) -> list[Curve]:
    """ρ goes from exp(Intercept) at small x to e^d times that at large x."""
    return [Logistic(x)]


def dlogistic(x: Array) -> list[Curve]:
    """ρ is exp(Intercept) in the middle, e^d1 times that at small x and e^d2 times that at large x."""
    return [Logistic(x, -1, "1"), _SecondLogistic(x, 1, "2")]
