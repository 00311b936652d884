"""The segmented curve: ρ is straight between x1 and x2, and flat outside.

References
----------
Brooks et al. (2010), TRAC Ref. Doc. 2010/08, appendix. Their e^γ is exp(Intercept), and their e^δ is
exp(Intercept)·(e^d - 1).
"""

import numbers

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.formula.curves.base import Curve


class Segmented(Curve):
    """log(1 + (e^d - 1)·h), with h = clip((x2 - x) / (x2 - x1), 0, 1)."""

    def __init__(self, above: Array, x1: float, x2: float | None) -> None:
        self.x1, self.x2 = x1, x2
        self.labels = ("log_ratio", "x2") if x2 is None else ("log_ratio",)
        # A power of two, so that a breakpoint on an observed value is reported as exactly that value.
        self._unit = np.array([1, 2.0 ** np.round(np.log2((above[-1] - x1) / 8))])[: len(self.labels)]
        self.kinks = above / self._unit[1] if x2 is None else None

    def evaluate(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        unit = self._unit[-1]
        x2 = theta[1] * unit if self.x2 is None else self.x2
        width = x2 - self.x1
        ratio = np.exp(np.clip(theta[0], -200, 200))
        h = np.clip((x2 - x) / width, 0, 1)
        level = 1 - h + ratio * h
        share = ratio * h / level
        by_h = (ratio - 1) / level
        # At x = x2 the two one-sided derivatives are averaged.
        h1 = np.heaviside(x2 - x, 0.5) * (x - self.x1).clip(min=0) * unit / width**2
        h2 = -2 * h1 * unit / width
        mixed = ratio / level / level * h1
        gradient = np.array([share, by_h * h1])
        hessian = np.array([[share * (1 - share), mixed], [mixed, by_h * h2 - (by_h * h1) ** 2]])
        size = len(theta)
        return np.log(level), gradient[:size], hessian[:size, :size]

    def shapes(self) -> Array:
        return np.empty((1, 0)) if self.kinks is None else self.kinks[:, None]

    def contains(self, other: Curve) -> bool:
        return isinstance(other, Segmented) and other.x1 == self.x1 and self.x2 in (None, other.x2)

    def to_params(self, theta: Array) -> Array:
        return theta * self._unit

    def from_params(self, params: Array) -> Array:
        if self.x2 is None and params[1] <= self.x1:
            raise InputError(f"The breakpoint x2 = {params[1]:g} must lie above x1 = {self.x1:g}.")
        return params / self._unit


def seg(x: Array, x1: float, x2: float | None = None) -> list[Curve]:
    """``seg(x, x1)`` estimates x2; ``seg(x, x1, x2)`` fixes it."""
    for name, value in (("x1", x1), ("x2", 0 if x2 is None else x2)):
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise InputError(f"{name} must be one number, in the units of the covariate.")
    if x2 is not None and x2 <= x1:
        raise InputError(f"x2 = {x2:g} must lie above x1 = {x1:g}.")
    above = np.unique(x[x > x1])
    if not len(above) or (x2 is not None and x.min() >= x2):
        raise InputError(
            f"the covariate runs from {x.min():g} to {x.max():g}, so no row is on the slope. "
            "Put x1 and x2 within that range, and check their units."
        )
    return [Segmented(above, float(x1), None if x2 is None else float(x2))]
