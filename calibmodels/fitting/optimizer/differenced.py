"""A log-likelihood that is known only by its values, with derivatives by central differences."""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.fitting.objective import Objective, Point, rounding
from calibmodels.fitting.problem import Problem

_STEP = 1e-3  # in theta. A second difference has an error of about its square, and rounding over its square.


class Differenced(Objective):
    """Any function ``loglike`` of a problem's reported parameters."""

    def __init__(self, problem: Problem, loglike: Callable[[Array], float]) -> None:
        super().__init__(problem)
        self._loglike = loglike

    def value(self, theta: Array) -> float:
        """The log-likelihood; -∞ where there is none."""
        try:
            value = float(self._loglike(self.problem.to_params(theta)))
        except InputError:  # a trial step has left a parameter's range
            return -np.inf
        return value if np.isfinite(value) else -np.inf

    def at(self, theta: Array, near: Point | None = None) -> Point:
        return _DifferencedPoint(self, theta)


class _DifferencedPoint(Point):
    def __init__(self, objective: Differenced, theta: Array) -> None:
        self._objective = objective
        self.problem = objective.problem
        self.theta = theta
        self.parts = self.problem.evaluate(theta)
        self.eta = np.array([part.eta for part in self.parts])
        self.score = np.zeros_like(self.eta)  # the likelihood is not known by row
        self.value = objective.value(theta)
        self.noise = rounding(self.value + self.problem.observed[:2].sum(), self.eta.size)

    def _stencil(self) -> tuple[Array, Array]:
        """A centre and a step for each coordinate that cross no kink. A breakpoint on a kink has no step."""
        centre = self.theta.copy()
        steps = np.full(len(centre), _STEP)
        for block in self.problem.of_kind("curve"):
            kinks = block.coordinates.kinks
            if kinks is None:
                continue
            at = block.at.start + 1
            above = int(np.searchsorted(kinks, centre[at]))
            if above in (0, len(kinks)) or kinks[above] == centre[at]:
                steps[at] = 0
            else:
                steps[at] = min(_STEP, (kinks[above] - kinks[above - 1]) / 5)
                centre[at] = np.clip(centre[at], kinks[above - 1] + 2 * steps[at], kinks[above] - 2 * steps[at])
        return centre, steps

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        """The gradient and the Hessian."""
        centre, steps = self._stencil()
        unit_steps = np.diag(steps)
        moving = np.flatnonzero(steps)
        middle = self._objective.value(centre)

        def both_ways(step: Array) -> tuple[float, float]:
            """f(x + s) - f(x - s), and f(x + s) - 2 f(x) + f(x - s)."""
            ahead = self._objective.value(centre + step)
            behind = self._objective.value(centre - step)
            return ahead - behind, ahead - 2 * middle + behind

        gradient = np.zeros(len(centre))
        second_differences = np.zeros(len(centre))
        hessian = np.zeros((len(centre), len(centre)))
        for j in moving:
            first_difference, second_differences[j] = both_ways(unit_steps[j])
            wider_difference, _ = both_ways(2 * unit_steps[j])
            gradient[j] = (8 * first_difference - wider_difference) / (12 * steps[j])  # the five-point rule
            hessian[j, j] = second_differences[j] / steps[j] ** 2
        for j, k in combinations(moving, 2):
            _, diagonally = both_ways(unit_steps[j] + unit_steps[k])
            mixed = (diagonally - second_differences[j] - second_differences[k]) / (2 * steps[j] * steps[k])
            hessian[j, k] = hessian[k, j] = mixed
        return gradient + hessian @ (self.theta - centre), hessian

    @cached_property
    def gradient(self) -> Array:
        return self._derivatives[0]

    @cached_property
    def information(self) -> Array:
        return -self._derivatives[1]
