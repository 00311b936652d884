"""From the information at an optimum to a covariance, where directions may be flat or kinked."""

from typing import NamedTuple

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
    free_places = np.flatnonzero(free)
    variances = free_places[free_places >= problem.spans[-1].stop]
    if len(variances) < 2 or not np.isfinite(point.value):
        return information

    # The principal axes of the variances' average information, scaled to a diagonal of about 1.
    size = np.sqrt(point.units[variances] ** -2 + np.abs(np.diag(point.information)[variances]))
    scaled = point.information[np.ix_(variances, variances)] / np.outer(size, size)
    average_curvatures, eigenvectors = np.linalg.eigh(scaled)
    axes = np.zeros((len(free), len(variances)))
    axes[variances] = eigenvectors / size[:, None]

    # A ridge is flat by both measures. Project it out: P I P, with P = 1 - RR⁺.
    differenced_curvatures = np.diag(axes.T @ information @ axes)
    ridges = axes[:, (np.abs(average_curvatures) < _RIDGE) & (np.abs(differenced_curvatures) < _RIDGE)]
    projection = np.eye(len(free)) - ridges @ np.linalg.pinv(ridges)
    return projection @ information @ projection


def breakpoint_spread(problem: Problem, point: Point, free: Array) -> Array:
    """What breakpoints on inner kinks add to the covariance.

    The likelihood has no curvature there, but the curve still has a gradient in the breakpoint, which gives the
    Gauss-Newton information. Treating it as known would make the band on the slope far too narrow.
    """
    nothing = np.zeros((len(free), len(free)))
    kinked = []
    for block in problem.of_kind("curve"):
        kinks = block.coordinates.kinks
        at = block.at.start + 1
        if kinks is not None and not free[at] and kinks[0] < point.theta[at] < kinks[-1]:
            kinked.append(at)
    if not kinked or not np.isfinite(point.value):
        return nothing

    # Gauss-Newton: the information without its term in the curves' second derivatives.
    of_rho = problem.spans[0]
    information = point.information.copy()
    information[of_rho, of_rho] += point.parts[0].second_order(point.score[0])

    # D = dθ/d(breakpoints), where the free parameters f follow the breakpoints b by -I_ff⁻¹ I_fb.
    free_cov = np.linalg.pinv(information[free][:, free], 1e-12, hermitian=True)
    sensitivity = np.eye(len(free))[:, kinked]
    sensitivity[free] = -free_cov @ information[free][:, kinked]

    # They add D (D'ID)⁻¹ D'.
    profile_information = sensitivity.T @ information @ sensitivity
    if np.linalg.eigvalsh(profile_information)[0] > FLAT:
        return sensitivity @ np.linalg.solve(profile_information, sensitivity.T)
    return nothing


class Inverse(NamedTuple):
    """A generalized inverse of the information. Directions are unit columns."""

    cov: Array
    null_space: Array  # the directions in which the likelihood is flat, or is not concave
    upward: Array  # those of them in which it plainly curves upwards


def invert(objective: Objective, point: Point, information: Array, free: Array) -> Inverse:
    """Σ vv'/λ, over the principal axes v whose curvature λ can be told from none."""
    curvatures, axes = point.axes(information, free)

    # The least curvature that counts along each axis: above rounding, and above FLAT per unit of a predictor.
    threshold = np.full(len(curvatures), _ROUNDING * curvatures.max(initial=0))
    narrow = point.narrow.within(free)
    if narrow.widths.size:  # stretching magnifies the rounding too
        threshold += _ROUNDING * np.abs(axes * (np.abs(information) @ np.abs(axes))).sum(axis=0)
    unstretched = narrow.stretch(axes, -1)
    for i in np.flatnonzero(curvatures < 1):
        threshold[i] += FLAT * max(objective.reach(point, unstretched[:, i]), 1) ** 2

    curved = curvatures > threshold
    cov = (axes[:, curved] / curvatures[curved]) @ axes[:, curved].T
    directions = axes / np.linalg.norm(axes, axis=0)
    return Inverse(cov, null_space=directions[:, ~curved], upward=directions[:, curvatures < -100 * threshold])
