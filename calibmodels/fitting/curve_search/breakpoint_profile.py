"""The profile likelihood of a breakpoint, which has kinks and often several maxima."""

from functools import cached_property

import numpy as np
from scipy import optimize

from calibmodels.common.arrays import Array
from calibmodels.fitting.curve_search.breakpoint import Maximum, at_shape, profile_kinks, reshaped
from calibmodels.fitting.curve_search.search import local_region, shapes_held, without_curves
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.optimizer.tolerances import FINE
from calibmodels.fitting.problem import Block


class BreakpointProfile:
    """The profile of one curve's breakpoint, given the maximum ``top``."""

    def __init__(self, objective: Objective, top: Point, block: Block) -> None:
        self._objective, self._top, self._block = objective, top, block

    def _reported(self, shape: float) -> float:
        return float(self._block.coordinates.to_params(np.array([0, shape]))[1])

    @cached_property
    def _scan(self) -> tuple[Array, Array, list[Array]]:
        """Shapes, log-likelihoods and optima at each kink and at the estimate."""
        objective = self._objective
        block = self._block
        top = self._top
        region = shapes_held(objective.problem, Region.everywhere(len(top.theta)))
        with np.errstate(all="ignore"):
            profile = profile_kinks(objective, without_curves(objective, top, [block], region), block, region)
        at = block.at.start + 1
        by_shape = {maximum.theta[at]: maximum for maximum in profile.values()}
        by_shape[top.theta[at]] = Maximum(top.value, top.theta)
        shapes = sorted(by_shape)
        values = [by_shape[shape].value for shape in shapes]
        optima = [by_shape[shape].theta for shape in shapes]
        return np.array(shapes), np.array(values), optima

    def curve(self, drop: float) -> tuple[Array, Array]:
        """Breakpoints over the whole range, however far the likelihood drops, and the log-likelihood at each."""
        shapes, values, _ = self._scan
        return np.array([self._reported(shape) for shape in shapes]), values

    def kinks_within(self, drop: float) -> Array:
        """The numbers of the kinks that span every breakpoint within ``drop`` of the maximum."""
        shapes, values, _ = self._scan
        kinks = self._block.coordinates.kinks
        inside = np.flatnonzero(values >= self._top.value - drop - 1)
        low = shapes[max(inside[0] - 1, 0)]
        high = shapes[min(inside[-1] + 1, len(shapes) - 1)]
        return np.flatnonzero((kinks >= low) & (kinks <= high))

    @np.errstate(all="ignore")
    def interval(self, drop: float) -> tuple[float, float]:
        """The outermost breakpoints at which the log-likelihood is ``drop`` below its maximum."""
        shapes, values, optima = self._scan
        cutoff = self._top.value - drop
        region = local_region(self._objective.problem, self._top.theta)

        def excess(shape: float, start: Array) -> float:
            theta = reshaped(start, self._block, shape)
            return at_shape(self._objective, theta, self._top, self._block, region, FINE).peak - cutoff

        inside = np.flatnonzero(values >= cutoff)
        limits = []
        for last, side in ((int(inside[0]), -1), (int(inside[-1]), 1)):
            # The scan was rough, so its verdict on the last kink inside may be off by one either way.
            while shapes[last] != self._top.theta[self._block.at.start + 1] and excess(shapes[last], optima[last]) < 0:
                last -= side
            start = optima[last]
            while 0 <= last + side < len(shapes) and excess(shapes[last + side], start) > 0:
                last += side
            limit = shapes[last]
            if 0 <= last + side < len(shapes) and excess(limit, start) > 0:
                limit = optimize.brentq(excess, limit, shapes[last + side], (start,), xtol=1e-7)
            limits.append(self._reported(limit))
        return limits[0], limits[1]
