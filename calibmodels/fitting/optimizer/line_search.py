"""One step of Newton's method: its direction, and a backtracking search for its length within a trust radius.

With g the gradient, and λᵢ and vᵢ the eigenvalues and eigenvectors of the information, the full step is

    Σ vᵢ (vᵢ'g) / |λᵢ|.

The absolute value makes it go uphill where the likelihood is not concave.
"""

from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.optimizer.tolerances import FINE

FIRST_RADIUS = 3.0  # ρ changes 20-fold, beyond which no quadratic holds
_LEAST_RADIUS = 1e-3
_BACKTRACKS = 14  # enough to shorten a step to nothing
_ARMIJO = 1e-4  # the usual share of its first-order gain that a step must achieve
_NO_SLOPE = 1e-9  # an axis with less slope than this,
_NO_CURVATURE = 1e-8  # and less curvature than this, has already been followed to infinity
_LEAST_CURVATURE = 1e-9  # keeps the step finite
_EXTRAPOLATIONS = (3, 9, 27)  # the multiples of a step that are tried on an exponential tail,
_FURTHEST = 8  # until one has moved a predictor this far
_SADDLE_STEPS = (0.5, -0.5, 0.1, -0.1, 0.02, -0.02)


@dataclass(frozen=True)
class NewtonStep:
    """The full step, along the principal axes of the information, from the least curved to the most."""

    curvatures: Array  # λᵢ
    axes: Array  # vᵢ, as columns
    slopes: Array  # vᵢ'g
    lengths: Array  # vᵢ'g / |λᵢ|

    @classmethod
    def at(cls, point: Point, information: Array, region: Region) -> "NewtonStep":
        """The step in the coordinates that can move."""
        curvatures, axes = point.axes(information, region.movable(point))
        slopes = point.gradient @ axes
        at_infinity = (np.abs(slopes) < _NO_SLOPE) & (np.abs(curvatures) < _NO_CURVATURE)
        slopes[at_infinity] = 0
        lengths = slopes / np.maximum(np.abs(curvatures), _LEAST_CURVATURE)
        return cls(curvatures, axes, slopes, lengths)

    @property
    def vector(self) -> Array:
        """The step in ``theta``."""
        return self.axes @ self.lengths

    @property
    def decrement(self) -> float:
        """Newton's decrement, g'·step: twice what the step gains if the log-likelihood is quadratic."""
        return float(self.slopes @ self.lengths)


def line_search(
    objective: Objective, point: Point, region: Region, newton: NewtonStep, radius: float
) -> tuple[Point | None, float]:
    """A better point, if there is one, and the trust radius for the next step."""
    for backtracks in range(_BACKTRACKS):
        # Cut each component to the radius, and then the whole step, so that no predictor moves further than that.
        lengths = np.clip(newton.lengths, -radius, radius)
        reach = objective.reach(point, newton.axes @ lengths)
        within_radius = min(1, radius / max(reach, 1e-300))
        halving = 0.5 ** max(backtracks - 1, 0)
        lengths *= within_radius * halving

        step = newton.axes @ lengths
        trial = _take_step(objective, point, region, step)
        if _gains_enough(point, trial):
            break
        radius = min(radius, reach) / 3
    else:
        return None, FIRST_RADIUS

    if backtracks == 0:
        if reach > 0.9 * radius:  # the radius held back a good step
            return trial, 2 * radius
        if _on_exponential_tail(point, trial, float(newton.slopes @ lengths), reach):
            trial = _extrapolate(objective, point, region, step, reach, trial)
    return trial, max(radius, _LEAST_RADIUS)


def leave_saddle(objective: Objective, point: Point, region: Region, direction: Array) -> Point | None:
    """A better point on either side along a ``direction`` in which the likelihood curves upwards, if there is one."""
    unit_step = direction / max(objective.reach(point, direction), 1e-12)
    least_gain = max(FINE, 10 * point.noise)
    for length in _SADDLE_STEPS:
        trial = _take_step(objective, point, region, length * unit_step)
        if trial.value > point.value + least_gain:
            return trial
    return None


def _take_step(objective: Objective, point: Point, region: Region, step: Array) -> Point:
    return objective.trial(region.project(point.theta + step), point)


def _gains_enough(point: Point, trial: Point) -> bool:
    """Armijo's condition, ℓ(θ + s) - ℓ(θ) ≥ c·g's, and no loss, both to within rounding."""
    gain = trial.value - point.value
    first_order_gain = float(point.gradient @ (trial.theta - point.theta))
    return gain >= _ARMIJO * first_order_gain - point.noise and gain >= -point.noise


def _on_exponential_tail(point: Point, trial: Point, first_order_gain: float, reach: float) -> bool:
    """Whether the maximum seems to be at infinity, as with separation or φ → ∞.

    Newton's step on ℓ = -exp(-θ) is always 1, and gains 1 - 1/e = 0.63 of g's. On a quadratic it gains 0.5.
    """
    is_long = reach > 0.3
    little_is_left = 100 * point.noise < first_order_gain < 1
    beats_quadratic = trial.value - point.value > 0.6 * first_order_gain
    return is_long and little_is_left and beats_quadratic


def _extrapolate(objective: Objective, point: Point, region: Region, step: Array, reach: float, best: Point) -> Point:
    """Lengthen the step that led to ``best`` for as long as that gains."""
    for multiple in _EXTRAPOLATIONS:
        further = _take_step(objective, point, region, multiple * step)
        if not further.value > best.value + point.noise:
            break
        best = further
        if multiple * reach > _FURTHEST:
            break
    return best
