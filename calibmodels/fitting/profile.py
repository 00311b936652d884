"""Profile likelihoods.

A reported parameter may be any function of ``theta``, so it is held by a stiff penalty instead of a
constraint. The result is exact all the same: whatever value the parameter settles at, the penalized
maximum is the maximum of the likelihood given that value.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import optimize

from calibmodels.common.arrays import Array
from calibmodels.fitting.breakpoint import FINE, around, at_shape, profile_kinks
from calibmodels.fitting.curves import local_region, search_curves, shapes_held, without_curves
from calibmodels.fitting.newton import Region, maximize
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.problem import Block
from calibmodels.fitting.solution import Solution


class _HeldPoint(Point):
    def __init__(self, inner: Point, held: "_Held") -> None:
        self.inner, self._held = inner, held
        self.theta, self.noise, self.parts, self.eta = inner.theta, inner.noise, inner.parts, inner.eta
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

    def __init__(self, inner: Objective, block: Block, position: int, target: float, slack: float) -> None:
        super().__init__(inner.problem)
        self.inner, self.exact = inner, inner.exact
        self.block, self.position, self.target, self.slack = block, position, target, slack

    def at(self, theta: Array, near: Point | None = None) -> _HeldPoint:
        return _HeldPoint(self.inner.at(theta, getattr(near, "inner", near)), self)


class Profile:
    """The profile likelihood of parameter number ``index``."""

    def __init__(self, objective: Objective, solution: Solution, index: int) -> None:
        self._objective, self._solution, self._problem = objective, solution, objective.problem
        self._block = next(block for block in self._problem.blocks if block.at.start <= index < block.at.stop)
        self._position = index - self._block.at.start
        self._top = objective.at(solution.theta)
        self.estimate = float(self._problem.to_params(solution.theta)[index])
        self.is_breakpoint = self._position == 1 and getattr(self._block.coordinates, "kinks", None) is not None
        gradient = self._problem.jacobian(solution.theta)[index]
        unit, se = float(np.linalg.norm(gradient)) or 1.0, float(np.sqrt(max(gradient @ solution.cov @ gradient, 0)))
        self._scale = unit if solution.undetermined(gradient) or not 1e-9 * unit < se < unit else se

    def interval(self, drop: float) -> tuple[float, float]:
        """The outermost values at which the log-likelihood is ``drop`` below its maximum."""
        with np.errstate(all="ignore"):
            if self.is_breakpoint:
                return self._breakpoint_interval(self._top.value - drop)
            return self._limit(-1, drop), self._limit(1, drop)

    def curve(self, drop: float, points: int = 21) -> tuple[Array, Array]:
        """Values of the parameter and the log-likelihood at each, out to ``drop`` below the maximum."""
        with np.errstate(all="ignore"):
            if self.is_breakpoint:
                shapes, values, _ = self._breakpoint_profile
                return np.array([self._breakpoint(shape) for shape in shapes]), values
            found = [(self.estimate, self._top.value)]
            for limit, side in zip(self.interval(drop), (-1, 1), strict=True):
                near, end = self._top, limit if np.isfinite(limit) else self.estimate + 10 * side * self._scale
                for target in np.linspace(self.estimate, end, points // 2 + 1)[1:]:
                    held = self._hold(target, near)
                    near = held.inner
                    found.append((held.param, near.value))
        return tuple(np.array(sorted(found)).T)  # type: ignore[return-value]

    def _hold(self, target: float, near: Point, search: bool = False) -> _HeldPoint:
        held = _Held(self._objective, self._block, self._position, target, self._scale / 100)
        point: Point = held.at(near.theta, near)
        if search:
            point = search_curves(held, point)
        point = maximize(held, point, local_region(self._problem, point.theta), maxiter=60, tolerance=FINE).point
        assert isinstance(point, _HeldPoint)
        return point

    def _limit(self, side: int, drop: float) -> float:
        """Follow the local maximum out to the limit; if another shape of a curve is better there, go on."""
        inside, near = self.estimate, self._top
        for _ in range(8):
            target, point = self._cross(inside, near, side, drop)
            if point is None or not any(len(block.names) > 1 for block in self._problem.of_kind("curve")):
                break
            other = self._hold(target, point.inner, search=True)
            if other.inner.value < point.inner.value + 1e-4:
                break
            inside, near = target, other.inner
        return target if point is None else point.param

    def _cross(self, inside: float, near: Point, side: int, drop: float) -> tuple[float, _HeldPoint | None]:
        """The target at which the profile crosses the cut-off; the bound and None if it never does."""
        low, high = self._block.coordinates.bounds[self._position]
        tried: dict[float, _HeldPoint] = {}

        def excess(target: float) -> float:
            nonlocal near
            if target not in tried:
                tried[target] = self._hold(target, near)
            fall = self._top.value - tried[target].inner.value
            near = tried[target].inner if fall < 2 * drop else near
            return float(np.sqrt(max(fall, 0) / drop) - 1) if np.isfinite(fall) else 10.0

        step = 1.1 * np.sqrt(2 * drop) * self._scale
        for _ in range(9):
            outside = float(np.clip(inside + side * step, low, high))
            if excess(outside) > 0:
                target = inside if excess(inside) >= 0 else optimize.brentq(excess, inside, outside, xtol=1e-7 * self._scale)
                excess(target)
                return target, tried[target]
            if outside in (low, high):
                break
            inside, step = outside, 2 * step
        return (low if side < 0 else high), None

    def _breakpoint(self, shape: float) -> float:
        return float(self._block.coordinates.to_params(np.array([0, shape]))[1])

    @cached_property
    def _breakpoint_profile(self) -> tuple[Array, Array, list[Array]]:
        """Shapes, log-likelihoods and optima at each kink and at the estimate."""
        objective, block, top = self._objective, self._block, self._top
        region = shapes_held(self._problem, Region.everywhere(len(top.theta)))
        profile = profile_kinks(objective, without_curves(objective, top, [block], region), block, region)
        found = {theta[block.at.start + 1]: (value, theta) for value, theta in profile.values()}
        found[top.theta[block.at.start + 1]] = top.value, top.theta
        shapes = sorted(found)
        return np.array(shapes), np.array([found[s][0] for s in shapes]), [found[s][1] for s in shapes]

    def _breakpoint_interval(self, cutoff: float) -> tuple[float, float]:
        shapes, values, optima = self._breakpoint_profile
        block, inside = self._block, np.flatnonzero(values >= cutoff)
        region = Region.everywhere(len(self._top.theta))
        for other in self._problem.of_kind("curve"):
            region = region if other.coordinates.kinks is None else around(other, self._top.theta, region)

        def excess_near(i: int) -> Callable[[float], float]:
            near = self._objective.at(optima[i], self._top)
            return lambda shape: at_shape(self._objective, near, block, np.array([shape]), region, FINE).peak - cutoff

        limits = []
        for last, side in ((int(inside[0]), -1), (int(inside[-1]), 1)):
            excess = excess_near(last)
            while 0 <= last + side < len(shapes) and excess(shapes[last + side]) > 0:  # the scan was rough
                last += side
            limit = shapes[last]
            if 0 <= last + side < len(shapes) and excess(limit) > 0:
                limit = optimize.brentq(excess, limit, shapes[last + side], xtol=1e-7)
            limits.append(self._breakpoint(limit))
        return limits[0], limits[1]
