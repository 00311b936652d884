"""What an uncertain amount of smoothing adds to the error of a smooth.

A smooth's standard deviation σ is often estimated as 0, and the fit then reports no doubt about its shape. With the
likelihood taken as quadratic in the smooth's coefficients, their posterior is known for every σ, and so is σ's own.
Wherever their mean squared distance from the estimates exceeds the variance reported, the excess is added.
"""

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.fitting.objective import row_information
from calibmodels.fitting.random_effects.arrow import Arrow
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.fitting.random_effects.layout import BlockDiagonal

_SDS = np.geomspace(1e-3, 100, 101)  # from no visible bend to any that data could ask for
_PRIOR_SD = 1.0  # the half-Cauchy's scale: a curve seldom leaves its line by more than a factor of e


def _freed(point: LaplacePoint, place: Array) -> tuple[Array, Array, Array]:
    """The information about a smooth's coefficients without their prior, and how theta and the effects follow."""
    layout, gram, first = point.layout, point.mode.arrow.gram, point.pull.shape[1]
    border = point.scale.border.copy()
    border[place - layout.head] = 0
    scale = BlockDiagonal(point.scale.local, border)
    arrow = Arrow(layout, gram, scale)

    def response(pull: Array) -> Array:
        return -scale.times(arrow.solve(scale.times(pull, transpose=True)))

    chosen = np.zeros((layout.size, len(place)))
    chosen[place, np.arange(len(place))] = 1
    effects, by_fixed = chosen + response(gram.times(chosen)), response(point.pull)
    fixed = row_information(point, lambda k, j: -point.mode.weights[k, j])[:first, :first] + point.pull.T @ by_fixed
    cross = point.pull.T @ effects
    theta = -np.linalg.pinv(fixed, 1e-10, hermitian=True) @ cross
    information = gram.times(effects)[place] + cross.T @ theta
    return information, np.pad(theta, ((0, len(point.theta) - first), (0, 0))), effects + by_fixed @ theta


def smoothing_loadings(point: LaplacePoint, cov: Array) -> tuple[Array, Array]:
    """The added loadings of ``theta`` and of the effects. ``cov`` is the model's covariance of ``theta``."""
    found = [(np.zeros((len(point.theta), 0)), np.zeros((point.layout.size, 0)))]
    for term, block, places in zip(point.problem.random, point.blocks, point.layout.places, strict=True):
        if term.grouping:
            continue
        try:
            information, theta, effects = _freed(point, place := places[0])
        except np.linalg.LinAlgError:  # the likelihood is not concave without this smooth
            continue
        values, axes = np.linalg.eigh(information)
        values, estimate = values.clip(min=0), point.effects[place] @ axes
        score = point.layout.collect(point.score)[place] @ axes + values * estimate
        variances = 1 / (values + _SDS[:, None] ** -2)
        log_weights = (np.log(variances / _SDS[:, None] ** 2) + variances * score**2).sum(axis=1) / 2
        weights = special.softmax(log_weights + np.log(_SDS / (1 + (_SDS / _PRIOR_SD) ** 2)))
        misses = variances * score - estimate
        wanted = np.diag(weights @ variances) + (misses.T * weights) @ misses
        at, moved = block.at.start, axes.T @ point.sensitivity[place] @ cov[:, block.at.start]
        reported = np.diag(point.theta[at] ** 2 / (1 + values * point.theta[at] ** 2))
        reported += np.outer(moved, moved) / (cov[at, at] or 1)
        size = np.sqrt(np.diag(wanted))
        excess, directions = np.linalg.eigh((wanted - reported) / np.outer(size, size))
        loadings = axes @ (size[:, None] * directions * np.sqrt(excess.clip(min=0)))
        found.append((theta @ loadings, effects @ loadings))
    return np.hstack([theta for theta, _ in found]), np.hstack([effects for _, effects in found])
