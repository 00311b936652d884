"""From the information at an optimum to a covariance, where directions may be flat or kinked."""

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.tolerances import FLAT
from calibmodels.fitting.problem import Problem

_ROUNDING = 1e-14  # the share of an information that may be rounding
_RIDGE = 1e-3  # a relative curvature that differencing cannot tell from none


def without_ridges(problem: Problem, point: Point, information: Array, free: Array) -> Array:
    """The information, exactly flat along variance parameters that describe the same variation.

    Differencing cannot resolve a curved ridge, but the average information is singular on one.
    """
    among = np.flatnonzero(free)[np.flatnonzero(free) >= problem.spans[-1].stop]
    if len(among) < 2 or not np.isfinite(point.value):
        return information
    size = np.sqrt(point.units[among] ** -2 + np.abs(np.diag(point.information)[among]))
    values, vectors = np.linalg.eigh(point.information[np.ix_(among, among)] / np.outer(size, size))
    ridges = np.zeros((len(free), len(among)))
    ridges[among] = vectors / size[:, None]
    ridges = ridges[:, (np.abs(values) < _RIDGE) & (np.abs(np.diag(ridges.T @ information @ ridges)) < _RIDGE)]
    across = np.eye(len(free)) - ridges @ np.linalg.pinv(ridges)
    return across @ information @ across


def breakpoint_spread(problem: Problem, point: Point, free: Array) -> Array:
    """What breakpoints on inner kinks add to the covariance.

    The likelihood has no curvature there, but the curve still has a gradient in the breakpoint, which gives the
    Gauss-Newton information. Treating it as known would make the band on the slope far too narrow.
    """
    spread, kinked = np.zeros((len(free), len(free))), []
    for block in problem.of_kind("curve"):
        kinks, at = block.coordinates.kinks, block.at.start + 1
        kinked += [at] if kinks is not None and not free[at] and kinks[0] < point.theta[at] < kinks[-1] else []
    if not kinked or not np.isfinite(point.value):
        return spread
    information, own = point.information.copy(), problem.spans[0]
    information[own, own] += point.parts[0].second_order(point.score[0])
    moves = np.eye(len(free))[:, kinked]
    moves[free] = -np.linalg.pinv(information[free][:, free], 1e-12, hermitian=True) @ information[free][:, kinked]
    left = moves.T @ information @ moves
    return moves @ np.linalg.solve(left, moves.T) if np.linalg.eigvalsh(left)[0] > FLAT else spread


def invert(objective: Objective, point: Point, information: Array, free: Array) -> tuple[Array, Array, Array]:
    """The covariance, the flat directions, and those in which the likelihood curves upwards."""
    values, vectors = point.axes(information, free)
    threshold = np.full(len(values), _ROUNDING * values.max(initial=0))
    steps = point.narrow.within(free).stretch(vectors, -1)
    if steps is not vectors:  # stretching magnifies the rounding too
        threshold += _ROUNDING * np.abs(vectors * (np.abs(information) @ np.abs(vectors))).sum(axis=0)
    for i in np.flatnonzero(values < 1):
        threshold[i] += FLAT * max(objective.reach(point, steps[:, i]), 1) ** 2
    firm = values > threshold
    cov = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T
    vectors /= np.linalg.norm(vectors, axis=0)
    return cov, vectors[:, ~firm], vectors[:, values < -100 * threshold]
