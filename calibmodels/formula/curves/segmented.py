"""The segmented curve: ρ is straight between x1 and x2, and flat outside.

References
----------
Brooks et al. (2010), TRAC Ref. Doc. 2010/08, appendix. Their e^γ is exp(Intercept), and their e^δ is
exp(Intercept)·(e^d - 1).
"""

import numbers
from typing import Any

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.formula.curves.base import Curve


class Segmented(Curve):
    """log(1 + (e^d - 1)·h), with h = clip((x2 - x) / (x2 - x1), 0, 1).

    ``theta`` is d and, unless it is fixed, x2 in a unit of its own. ``above`` is the distinct values of x above x1.
    """

    def __init__(self, above: Array, x1: float, x2: float | None) -> None:
        self.x1 = x1
        self.x2 = x2
        if x2 is None:
            # A power of two, so that a breakpoint on an observed value is reported as exactly that value.
            x2_unit = 2.0 ** np.round(np.log2((above[-1] - x1) / 8))
            self.labels = ("log_ratio", "x2")
            self._unit = np.array([1.0, x2_unit])
            self.kinks = above / x2_unit
        else:
            self.labels = ("log_ratio",)
            self._unit = np.array([1.0])
            self.kinks = None

    def evaluate(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        unit = self._unit[-1]
        x2 = theta[1] * unit if self.x2 is None else self.x2
        width = x2 - self.x1
        ratio = np.exp(np.clip(theta[0], -200, 200))
        h = np.clip((x2 - x) / width, 0, 1)
        level = 1 - h + ratio * h

        # The derivatives of f = log(level) in d and h. f_hh is -f_h².
        f_d = ratio * h / level
        f_h = (ratio - 1) / level
        f_dd = f_d * (1 - f_d)
        f_dh = ratio / level / level

        # Those of h in the breakpoint b = x2 / unit. At x = x2 the two one-sided derivatives are averaged.
        below_breakpoint = np.heaviside(x2 - x, 0.5)
        h_b = below_breakpoint * (x - self.x1).clip(min=0) * unit / width**2
        h_bb = -2 * h_b * unit / width

        # The chain rule.
        f_b = f_h * h_b
        f_db = f_dh * h_b
        f_bb = f_h * h_bb - f_b**2
        gradient = np.array([f_d, f_b])
        hessian = np.array([[f_dd, f_db], [f_db, f_bb]])
        size = len(theta)
        return np.log(level), gradient[:size], hessian[:size, :size]

    def from_reported(self, xp: Any, params: Any, x: Array) -> Any:
        x2 = params[1] if self.x2 is None else self.x2
        h = xp.clip((x2 - x) / (x2 - self.x1), 0, 1)
        return xp.log(1 - h + xp.exp(xp.clip(params[0], -200, 200)) * h)

    def allows(self, params: Any) -> Any:
        return self.x2 is not None or params[1] > self.x1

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
    all_past_breakpoint = x2 is not None and x.min() >= x2
    if not len(above) or all_past_breakpoint:
        raise InputError(
            f"the covariate runs from {x.min():g} to {x.max():g}, so no row is on the slope. "
            "Put x1 and x2 within that range, and check their units."
        )
    return [Segmented(above, float(x1), None if x2 is None else float(x2))]
