"""Profile likelihoods.

A reported parameter ψ may be any function of ``theta``, so it is held near a target by a stiff penalty instead of a
constraint: the optimizer maximizes

    ℓ(θ) - ((ψ(θ) - target) / slack)² / 2.

The result is exact all the same. Whatever value ψ settles at, the penalized maximum is the maximum of the likelihood
given that value. A limit of the interval is where that maximum is ``drop`` = χ²/2 below the overall one.
"""

from functools import cached_property

import numpy as np
from scipy import optimize

from calibmodels.common.arrays import Array
from calibmodels.common.errors import FitWarning, warn
from calibmodels.fitting.curve_search.breakpoint_profile import BreakpointProfile
from calibmodels.fitting.curve_search.search import local_region, search_curves
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.newton import maximize
from calibmodels.fitting.optimizer.tolerances import FINE, FULL, LOOSE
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
_SHAPES = 8  # the most changes in the shape of a curve that are followed
_DOUBLINGS = 9  # a limit that is not met within hundreds of standard errors is taken as absent
_MISSED = 0.1  # a root this far from the cut-off, as a share of its z, is a jump and no crossing
_DRIFT = 0.02  # a stored log-likelihood further off than this would visibly move the limits
_POINTS = 15  # on each side of a profile that is drawn


class _PenalizedPoint(Point):
    """A point of ``_Penalized``. ``unpenalized`` is the likelihood's point there, and ``param`` is ψ."""

    def __init__(self, unpenalized: Point, objective: "_Penalized") -> None:
        self.unpenalized = unpenalized
        self.problem = unpenalized.problem
        self.theta = unpenalized.theta
        self.noise = unpenalized.noise
        self.parts = unpenalized.parts
        self.eta = unpenalized.eta
        self.units = unpenalized.units
        self._objective = objective

        block = objective.block
        self.param = float(block.coordinates.to_params(self.theta[block.at])[objective.position])
        self._residual = (self.param - objective.target) / objective.slack
        self.value = unpenalized.value - self._residual**2 / 2

    @cached_property
    def _residual_gradient(self) -> Array:
        block = self._objective.block
        param_gradient = np.zeros(len(self.theta))
        param_gradient[block.at] = block.jacobian(self.theta)[self._objective.position]
        return param_gradient / self._objective.slack

    @cached_property
    def gradient(self) -> Array:
        return self.unpenalized.gradient - self._residual * self._residual_gradient

    @cached_property
    def information(self) -> Array:
        """With the penalty's Gauss-Newton term."""
        return self.unpenalized.information + np.outer(self._residual_gradient, self._residual_gradient)


def _without_penalty(point: Point) -> Point:
    return point.unpenalized if isinstance(point, _PenalizedPoint) else point


class _Penalized(Objective):
    """The likelihood with one parameter held within about ``slack`` of ``target``."""

    def __init__(self, profile: "ParameterProfile", target: float, drop: float) -> None:
        super().__init__(profile.objective.problem)
        self.exact = profile.objective.exact
        self.block = profile.block
        self.position = profile.position
        self.target = target
        self.slack = profile.scale / _STIFFNESS
        self._likelihood = profile.objective
        self._breakpoints = profile.breakpoints
        self._drop = drop

    def candidates(self, block: Block) -> Array:
        # Holding a parameter only lowers the likelihood, so the other kinks stay below the cut-off.
        return self._breakpoints[block.at.start + 1].kinks_within(self._drop)

    def at(self, theta: Array, near: Point | None = None) -> _PenalizedPoint:
        if near is not None:
            near = _without_penalty(near)
        return _PenalizedPoint(self._likelihood.at(theta, near), self)

    def trial(self, theta: Array, origin: Point) -> _PenalizedPoint:
        return _PenalizedPoint(self._likelihood.trial(theta, _without_penalty(origin)), self)


class ParameterProfile:
    """The profile likelihood of parameter number ``index``.

    Attributes
    ----------
    block, position : the parameter's block, and its place within that.
    scale : a change in the parameter of about one standard error.
    breakpoints : the profile of each breakpoint in the model, by the number of its parameter.
    """

    def __init__(
        self,
        objective: Objective,
        solution: Solution,
        maximum: Point,
        index: int,
        breakpoints: dict[int, BreakpointProfile],
    ) -> None:
        problem = objective.problem
        self.objective = objective
        self.breakpoints = breakpoints
        self._maximum = maximum
        self.block = next(block for block in problem.blocks if block.at.start <= index < block.at.stop)
        self.position = index - self.block.at.start
        self.estimate = float(problem.to_params(solution.theta)[index])

        # The delta method's error, unless that is missing or is more than a unit step in theta can do.
        gradient = problem.jacobian(solution.theta)[index]
        se = float(np.sqrt(max(gradient @ solution.cov @ gradient, 0)))
        unit = float(np.linalg.norm(maximum.narrow.stretch(gradient))) or 1.0
        se_is_usable = not solution.undetermined(gradient) and 1e-9 * unit < se < unit
        self.scale = se if se_is_usable else unit

    @np.errstate(all="ignore")
    def interval(self, drop: float) -> tuple[float, float]:
        """The outermost values at which the log-likelihood is ``drop`` below its maximum."""
        return self._limit(-1, drop), self._limit(1, drop)

    @np.errstate(all="ignore")
    def curve(self, drop: float) -> tuple[Array, Array]:
        """Values of the parameter and the log-likelihood at each, out to ``drop`` below the maximum."""
        profile = [(self.estimate, self._maximum.value)]
        for limit, side in zip(self.interval(drop), (-1, 1), strict=True):
            end = limit if np.isfinite(limit) else self.estimate + 10 * side * self.scale
            near = self._maximum
            for target in np.linspace(self.estimate, end, _POINTS + 1)[1:]:
                point = self._maximize_at(target, near, drop, search=bool(self.breakpoints))
                near = point.unpenalized
                profile.append((point.param, near.value))
        params, loglikes = np.array(sorted(profile)).T
        return params, loglikes

    def _maximize_at(self, target: float, near: Point, drop: float, search: bool = False) -> _PenalizedPoint:
        """The maximum with the parameter held at ``target``: the local one, or with ``search`` over all shapes."""
        penalized = _Penalized(self, target, drop)
        start: Point = penalized.at(near.theta, near)
        if search:
            start = search_curves(penalized, start)
        region = local_region(penalized.problem, start.theta)
        point = maximize(penalized, start, region, maxiter=FULL, tolerance=FINE).point
        assert isinstance(point, _PenalizedPoint)
        return point

    def _limit(self, side: int, drop: float) -> float:
        """Follow the local maximum out to the cut-off; if another shape of a curve is better there, go on."""
        has_shapes = any(len(block.names) > 1 for block in self.objective.problem.of_kind("curve"))
        inside = self.estimate
        near = self._maximum
        for _ in range(_SHAPES):
            target, crossing = self._find_crossing(inside, near, side, drop)
            if crossing is None or not has_shapes:
                break
            best_shape = self._maximize_at(target, crossing.unpenalized, drop, search=True)
            if best_shape.unpenalized.value < crossing.unpenalized.value + LOOSE:
                break
            inside = target
            near = best_shape.unpenalized
        return target if crossing is None else crossing.param

    def _find_crossing(
        self, inside: float, near: Point, side: int, drop: float
    ) -> tuple[float, _PenalizedPoint | None]:
        """The target at which the profile crosses the cut-off, and the point there; or the bound and None."""
        low, high = self.block.coordinates.bounds[self.position]
        maxima: dict[float, _PenalizedPoint] = {}

        def excess(target: float) -> float:
            """√(fall / drop) - 1, which is 0 at the cut-off, and linear where the log-likelihood is quadratic."""
            nonlocal near
            if target not in maxima:
                maxima[target] = self._maximize_at(target, near, drop)
            point = maxima[target].unpenalized
            fall = self._maximum.value - point.value
            if fall < 2 * drop:  # good enough to start the next ascent from
                near = point
            if not np.isfinite(fall):
                return 10.0
            return float(np.sqrt(max(fall, 0) / drop) - 1)

        def forget_beyond(jump: float) -> float:
            """Forget the maxima past a jump, so that they are fitted afresh. Returns the first of their targets."""
            beyond = [target for target in list(maxima) if side * (target - jump) >= 0 and excess(target) > 0]
            for target in beyond:
                del maxima[target]
            return min(beyond, key=lambda target: abs(target - jump), default=jump)

        # Bracket the crossing: begin a little beyond Wald's limit, and double the step until the profile is outside.
        step = 1.1 * np.sqrt(2 * drop) * self.scale
        for _ in range(_DOUBLINGS):
            outside = float(np.clip(inside + side * step, low, high))
            if excess(outside) > 0:
                target = inside
                if excess(inside) < 0:
                    target = optimize.brentq(excess, inside, outside, xtol=1e-7 * self.scale)
                crossing = maxima[target]
                if abs(excess(target)) <= _MISSED:
                    return target, crossing

                # An ascent from far away can stall short of the maximum. A jump is real only if a short step has it.
                outside = forget_beyond(target)
                if excess(outside) > 0:
                    warn(_JUMP.format(self.block.names[self.position], crossing.param), FitWarning)
                    return target, crossing
            if outside in (low, high):
                break
            inside = outside
            step *= 2
        bound = low if side < 0 else high
        return bound, None


def profiles(objective: Objective, solution: Solution) -> list[ParameterProfile | BreakpointProfile]:
    """The profile of each parameter. Nothing is fitted until one is used."""
    maximum = objective.resume(solution)
    if abs(maximum.value - solution.value) > _DRIFT + 10 * maximum.noise:
        warn(_STALE.format(maximum.value, solution.value), FitWarning)
    breakpoints = {
        block.at.start + 1: BreakpointProfile(objective, maximum, block)
        for block in objective.problem.of_kind("curve")
        if block.coordinates.kinks is not None
    }
    return [
        breakpoints.get(index) or ParameterProfile(objective, solution, maximum, index, breakpoints)
        for index in range(len(solution.theta))
    ]
