"""Profile likelihoods.

A reported parameter may be any function of ``theta``, so it is held by a stiff penalty instead of a
constraint. The result is exact all the same: whatever value the parameter settles at, the penalized
maximum is the maximum of the likelihood given that value.
"""

from functools import cached_property

import numpy as np
from scipy import optimize

from calibmodels.common.arrays import Array
from calibmodels.common.errors import FitWarning, warn
from calibmodels.fitting.curve_search.breakpoint_profile import BreakpointProfile
from calibmodels.fitting.curve_search.search import local_region, search_curves
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.newton import FINE, FULL, LOOSE, maximize
from calibmodels.fitting.problem import Block
from calibmodels.fitting.solution import Solution

_JUMP = (
    "The profile of {!r} jumps past the cut-off at {:g}, so its interval may be too narrow. Use the bootstrap, or a "
    "simpler model."
)
_STALE = (
    "The log-likelihood at these estimates is {:.2f}, not the stored {:.2f}, so their profiles are not valid. "
    "Fit again with result.model.fit()."
)
_STIFFNESS = 100  # a parameter is held to a hundredth of its error; stiffer would spoil the conditioning
_SHAPES, _DOUBLINGS = 8, 9  # changes of shape followed; a limit not met in hundreds of errors is taken as absent
_MISSED = 0.1  # a root this far from the cut-off, as a share of its z, is a jump and no crossing
_DRIFT = 0.02  # a stored log-likelihood further off than this would visibly move the limits


class _HeldPoint(Point):
    def __init__(self, inner: Point, held: "_Held") -> None:
        self.inner, self._held = inner, held
        self.theta, self.noise, self.parts, self.eta = inner.theta, inner.noise, inner.parts, inner.eta
        self.problem, self.units = inner.problem, inner.units
        self.param = float(held.block.coordinates.to_params(inner.theta[held.block.at])[held.position])
        self._miss = (self.param - held.target) / held.slack
        self.value = inner.value - self._miss**2 / 2

    @cached_property
    def _direction(self) -> Array:
        direction = np.zeros(len(self.theta))
        direction[self._held.block.at] = self._held.block.jacobian(self.theta)[self._held.position]
        return direction / self._held.slack

    @cached_property
    def gradient(self) -> Array:
        return self.inner.gradient - self._miss * self._direction

    @cached_property
    def information(self) -> Array:
        return self.inner.information + np.outer(self._direction, self._direction)


class _Held(Objective):
    """The objective with one parameter held within about ``slack`` of ``target``."""

    def __init__(self, profile: "ParameterProfile", target: float, drop: float) -> None:
        self.inner, self._breakpoints = profile.objective, profile.breakpoints
        super().__init__(self.inner.problem)
        self.exact, self.block, self.position = self.inner.exact, profile.block, profile.position
        self.target, self.slack, self._drop = target, profile.scale / _STIFFNESS, drop

    def candidates(self, block: Block) -> Array:
        # Holding a parameter only lowers the likelihood, so the other kinks stay below the cut-off.
        return self._breakpoints[block.at.start + 1].kinks_within(self._drop)

    def at(self, theta: Array, near: Point | None = None) -> _HeldPoint:
        return _HeldPoint(self.inner.at(theta, getattr(near, "inner", near)), self)


class ParameterProfile:
    """The profile likelihood of parameter number ``index``. ``kinked`` has the breakpoints' own, by number."""

    def __init__(
        self, objective: Objective, solution: Solution, top: Point, index: int, kinked: dict[int, BreakpointProfile]
    ) -> None:
        self.objective, self._problem, self._top, self.breakpoints = objective, objective.problem, top, kinked
        self.block = next(block for block in self._problem.blocks if block.at.start <= index < block.at.stop)
        self.position = index - self.block.at.start
        self.estimate = float(self._problem.to_params(solution.theta)[index])
        gradient = self._problem.jacobian(solution.theta)[index]
        unit = float(np.linalg.norm(top.narrow.stretch(gradient))) or 1.0
        se = float(np.sqrt(max(gradient @ solution.cov @ gradient, 0)))
        self.scale = unit if solution.undetermined(gradient) or not 1e-9 * unit < se < unit else se

    @np.errstate(all="ignore")
    def interval(self, drop: float) -> tuple[float, float]:
        """The outermost values at which the log-likelihood is ``drop`` below its maximum."""
        return self._limit(-1, drop), self._limit(1, drop)

    @np.errstate(all="ignore")
    def curve(self, drop: float) -> tuple[Array, Array]:
        """Values of the parameter and the log-likelihood at each, out to ``drop`` below the maximum."""
        found = [(self.estimate, self._top.value)]
        for limit, side in zip(self.interval(drop), (-1, 1), strict=True):
            near, end = self._top, limit if np.isfinite(limit) else self.estimate + 10 * side * self.scale
            for target in np.linspace(self.estimate, end, 16)[1:]:
                held = self._hold(target, near, drop, search=bool(self.breakpoints))
                near = held.inner
                found.append((held.param, near.value))
        values, heights = np.array(sorted(found)).T
        return values, heights

    def _hold(self, target: float, near: Point, drop: float, search: bool = False) -> _HeldPoint:
        held = _Held(self, target, drop)
        point: Point = held.at(near.theta, near)
        if search:
            point = search_curves(held, point)
        point = maximize(held, point, local_region(self._problem, point.theta), maxiter=FULL, tolerance=FINE).point
        assert isinstance(point, _HeldPoint)
        return point

    def _limit(self, side: int, drop: float) -> float:
        """Follow the local maximum out to the limit; if another shape of a curve is better there, go on."""
        inside, near = self.estimate, self._top
        for _ in range(_SHAPES):
            target, point = self._cross(inside, near, side, drop)
            if point is None or not any(len(block.names) > 1 for block in self._problem.of_kind("curve")):
                break
            other = self._hold(target, point.inner, drop, search=True)
            if other.inner.value < point.inner.value + LOOSE:
                break
            inside, near = target, other.inner
        return target if point is None else point.param

    def _cross(self, inside: float, near: Point, side: int, drop: float) -> tuple[float, _HeldPoint | None]:
        """The target at which the profile crosses the cut-off; the bound and None if it never does."""
        low, high = self.block.coordinates.bounds[self.position]
        tried: dict[float, _HeldPoint] = {}

        def excess(target: float) -> float:
            nonlocal near
            if target not in tried:
                tried[target] = self._hold(target, near, drop)
            fall = self._top.value - tried[target].inner.value
            near = tried[target].inner if fall < 2 * drop else near
            return float(np.sqrt(max(fall, 0) / drop) - 1) if np.isfinite(fall) else 10.0

        step = 1.1 * np.sqrt(2 * drop) * self.scale
        for _ in range(_DOUBLINGS):
            outside = float(np.clip(inside + side * step, low, high))
            if excess(outside) > 0:
                crossed = excess(inside) >= 0
                target = inside if crossed else optimize.brentq(excess, inside, outside, xtol=1e-7 * self.scale)
                if abs(excess(target)) > _MISSED:
                    warn(_JUMP.format(self.block.names[self.position], tried[target].param), FitWarning)
                return target, tried[target]
            if outside in (low, high):
                break
            inside, step = outside, 2 * step
        return (low if side < 0 else high), None


def profiles(objective: Objective, solution: Solution) -> list[ParameterProfile | BreakpointProfile]:
    """The profile of each parameter. Nothing is fitted until one is used."""
    top = objective.resume(solution)
    if abs(top.value - solution.value) > _DRIFT + 10 * top.noise:
        warn(_STALE.format(top.value, solution.value), FitWarning)
    breakpoints = {
        block.at.start + 1: BreakpointProfile(objective, top, block)
        for block in objective.problem.of_kind("curve")
        if block.coordinates.kinks is not None
    }
    return [
        breakpoints.get(index) or ParameterProfile(objective, solution, top, index, breakpoints)
        for index in range(len(solution.theta))
    ]
