"""The global search for a breakpoint.

The likelihood has a kink at every observed value of the covariate and is smooth between them. It is
profiled over the kinks, and then maximized inside every gap that could hold something better.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.curve_search.screen import forecast_gains
from calibmodels.fitting.objective import Objective, Point, RowPoint
from calibmodels.fitting.optimizer.newton import Ascent, maximize
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.optimizer.tolerances import BRIEF, FINE, NUDGE, ROUGH, TIE
from calibmodels.fitting.problem import Block
from calibmodels.formula.curves.base import spread

_GRID = 150  # with more kinks than this, the profile is filled in only where it is high
_RUNAWAY = 4  # a log ratio beyond this may be on its way to infinity, with no gradient left to bring it back
_SHARE = 0.5  # a score test may foretell only half the gain, as where one vessel took every fish
_SLACK = 5  # and a shape is dropped only if it is this much log-likelihood further behind
_BEST = 5  # the most kinks that are climbed closely,
_SCAN_ERROR = 0.1  # among those so near the best that a rough scan cannot rank them


class Maximum(NamedTuple):
    """The highest log-likelihood at one shape of a curve, and where it is."""

    value: float
    theta: Array


def at_shape(
    objective: Objective, theta: Array, near: Point, block: Block, region: Region, tolerance: float = ROUGH
) -> Ascent:
    """The maximum with one curve's shape fixed as it is in ``theta``."""
    region = region.holding(slice(block.at.start + 1, block.at.stop))
    return maximize(objective, objective.trial(theta, near), region, maxiter=NUDGE, tolerance=tolerance)


def reshaped(theta: Array, block: Block, shape: Array | float) -> Array:
    """``theta`` with another shape for one curve."""
    theta = theta.copy()
    theta[block.at][1:] = shape
    return theta


def scan(objective: Objective, flat: Point, block: Block, shapes: Array, region: Region) -> list[Maximum]:
    """The rough maximum and its place at each shape. ``flat`` is a fit without this curve."""
    maxima = []
    near = flat
    trail = [flat.theta]
    for shape in shapes:
        guess = trail[-1]
        if len(trail) > 2 and np.abs(trail[-1] - trail[-2]).max() < 1:  # along a grid the optimum moves steadily
            guess = 2 * trail[-1] - trail[-2]
        ascent = at_shape(objective, reshaped(guess, block, shape), near, block, region)
        maxima.append(Maximum(ascent.peak, ascent.point.theta))
        if ascent.stationary and abs(ascent.point.theta[block.at.start]) < _RUNAWAY:
            near = ascent.point
            trail.append(near.theta + ascent.step.clip(-0.2, 0.2))
        else:
            near = flat
            trail = [flat.theta]
    return maxima


def contenders(objective: Objective, flat: Point, block: Block, shapes: Array, region: Region) -> Array:
    """Which shapes are worth a climb: not those far behind the best, nor those plainly behind a neighbour."""
    if not isinstance(flat, RowPoint) or not np.isfinite(flat.value + flat.information.sum()):
        return np.ones(len(shapes), bool)
    gains = forecast_gains(flat, block, shapes, region.free)
    best = np.argmax(gains)
    actual = at_shape(objective, reshaped(flat.theta, block, shapes[best]), flat, block, region).peak - flat.value
    neighbours = np.maximum(np.append(0, gains[:-1]), np.append(gains[1:], 0))
    return gains >= np.maximum(_SHARE * min(gains[best], actual), neighbours) - _SLACK


def profile_kinks(
    objective: Objective, flat: Point, block: Block, region: Region, whole: bool = True
) -> dict[int, Maximum]:
    """The rough profile, by the number of the kink, in order: the ``whole``, or where it may be highest."""
    kinks = block.coordinates.kinks
    grid = spread(objective.candidates(block), _GRID)[::-1]  # from the wide end, where the ratio is well determined
    if not whole:  # with both ends, so that a peak beside the forecast one lies in a gap that is filled in
        kept = contenders(objective, flat, block, kinks[grid, None], region)
        grid = grid[kept | np.isin(grid, grid[[0, -1]])]
    profile = dict(zip(grid.tolist(), scan(objective, flat, block, kinks[grid, None], region), strict=True))
    # Bisect the highest gap in the grid, until none is within 1 of the best log-likelihood.
    for _ in range(2 * _GRID):
        gaps = [(max(profile[i].value, profile[j].value), i, j) for i, j in pairwise(sorted(profile)) if j > i + 1]
        if not gaps:
            break
        height, low, high = max(gaps)
        if height < max(maximum.value for maximum in profile.values()) - 1:
            break
        middle = (low + high) // 2
        ascent = at_shape(objective, reshaped(profile[low].theta, block, kinks[middle]), flat, block, region)
        profile[middle] = Maximum(ascent.peak, ascent.point.theta)
    return dict(sorted(profile.items()))


def around(block: Block, theta: Array, region: Region) -> Region:
    """The breakpoint fixed if it is on a kink, and otherwise kept between its two neighbours."""
    kinks = block.coordinates.kinks
    at = block.at.start + 1
    above = int(np.searchsorted(kinks, theta[at]))
    if above in (0, len(kinks)) or kinks[above] == theta[at]:
        return region.holding(at)
    margin = 1e-9 * (kinks[above] - kinks[above - 1])
    return region.between(at, kinks[above - 1] + margin, kinks[above] - margin)


def find_breakpoint(objective: Objective, flat: Point, block: Block, region: Region) -> Point:
    """The best point over the breakpoint's whole range."""
    kinks = block.coordinates.kinks
    at = block.at.start + 1
    profile = profile_kinks(objective, flat, block, region, whole=False)
    order = list(profile)
    values = np.array([value for value, _ in profile.values()])
    on_kinks = [
        at_shape(objective, profile[order[i]].theta, flat, block, region, FINE).point
        for i in np.argsort(-values)[:_BEST]
        if values[i] > values.max() - _SCAN_ERROR
    ]
    best = max(on_kinks, key=lambda point: point.value, default=flat)
    # A peak inside a gap rises above its ends by less than the profile changes from kink to kink nearby.
    changes = np.abs(np.diff(values, prepend=values[0], append=values[-1]))
    for i, (low, high) in enumerate(pairwise(order)):
        highest_possible = max(values[i : i + 2]) + changes[i : i + 3].max() + _SCAN_ERROR / 2
        if high > low + 1 or highest_possible < best.value:
            continue
        # Start just inside the gap, at its better end.
        low_is_better = values[i] > values[i + 1]
        theta = profile[low if low_is_better else high].theta.copy()
        theta[at] = (kinks[low] + kinks[high]) / 2
        gap = around(block, theta, region)
        theta[at] = gap.lower[at] if low_is_better else gap.upper[at]
        inside = maximize(objective, objective.trial(theta, best), gap, maxiter=BRIEF, tolerance=FINE).point
        if inside.value > best.value + TIE + best.noise and gap.lower[at] < inside.theta[at] < gap.upper[at]:
            best = inside
    return best
