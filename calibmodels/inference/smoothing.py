"""What an uncertain amount of smoothing adds to the error of a smooth.

A smooth's standard deviation σ is often estimated as 0, and the fit then reports no doubt about its shape. With the
likelihood taken as quadratic in the smooth's coefficients, their posterior is known for every σ, and so is σ's own.
Wherever their mean squared distance from the estimates exceeds the variance reported, the excess is added.

On the principal axes of the data's information about the coefficients, with eigenvalues λ and a score t at 0,

    v = 1 / (λ + 1/σ²),    m = v·t                      the posterior variance and mean, given σ
    log p(data | σ) = Σ (log(v / σ²) + v·t²) / 2        up to a constant
    MSE = E[diag(v) + (m - b)(m - b)']                  over σ's posterior, about the estimates b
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


def _without_prior(point: LaplacePoint, place: Array) -> tuple[Array, Array, Array]:
    """The information about a smooth's coefficients without their prior, and how theta and the effects follow."""
    layout = point.layout
    gram = point.mode.arrow.gram  # Z'WZ
    n_fixed = point.pull.shape[1]

    # The other effects' Hessian, with this smooth's scale set to 0 so that it does not respond.
    border = point.scale.border.copy()
    border[place - layout.head] = 0
    scale = BlockDiagonal(point.scale.local, border)
    arrow = Arrow(layout, gram, scale)

    def response(pull: Array) -> Array:
        """How the other effects' modes follow a change whose information with them is ``pull``."""
        return -scale.times(arrow.solve(scale.times(pull, transpose=True)))

    # Change each coefficient by 1, and let the other effects follow.
    unit_changes = np.zeros((layout.size, len(place)))
    unit_changes[place, np.arange(len(place))] = 1
    effects = unit_changes + response(gram.times(unit_changes))

    # Then let the fixed parameters follow too, and the other effects follow them.
    effects_by_fixed = response(point.pull)
    fixed_information = row_information(point, lambda k, j: -point.mode.weights[k, j])[:n_fixed, :n_fixed]
    fixed_information = fixed_information + point.pull.T @ effects_by_fixed
    cross_information = point.pull.T @ effects
    fixed = -np.linalg.pinv(fixed_information, 1e-10, hermitian=True) @ cross_information

    information = gram.times(effects)[place] + cross_information.T @ fixed
    theta = np.pad(fixed, ((0, len(point.theta) - n_fixed), (0, 0)))  # the variances stay
    return information, theta, effects + effects_by_fixed @ fixed


def _mean_squared_error(eigenvalues: Array, score: Array, estimate: Array) -> Array:
    """The MSE of the coefficients, by summing over a grid of σ."""
    sds = _SDS[:, None]
    variances = 1 / (eigenvalues + sds**-2)  # (σ, axes)
    log_likelihood = (np.log(variances / sds**2) + variances * score**2).sum(axis=1) / 2
    log_prior = np.log(_SDS / (1 + (_SDS / _PRIOR_SD) ** 2))  # the half-Cauchy, on a grid that is even in log σ
    posterior = special.softmax(log_likelihood + log_prior)
    deviations = variances * score - estimate
    return np.diag(posterior @ variances) + (deviations.T * posterior) @ deviations


def _excess_loadings(point: LaplacePoint, cov: Array, information: Array, place: Array, sd_at: int) -> Array:
    """A root of the positive part of one smooth's MSE less its reported covariance. σ is ``theta[sd_at]``."""
    eigenvalues, axes = np.linalg.eigh(information)
    eigenvalues = eigenvalues.clip(min=0)
    estimate = point.effects[place] @ axes
    score_at_zero = point.layout.collect(point.score)[place] @ axes + eigenvalues * estimate
    mse = _mean_squared_error(eigenvalues, score_at_zero, estimate)

    # What the fit reports: v at the estimated σ, and the delta method's term for σ's error.
    sd = point.theta[sd_at]
    cov_with_sd = axes.T @ point.sensitivity[place] @ cov[:, sd_at]
    reported = np.diag(sd**2 / (1 + eigenvalues * sd**2))
    reported += np.outer(cov_with_sd, cov_with_sd) / (cov[sd_at, sd_at] or 1)

    rmse = np.sqrt(np.diag(mse))
    excess, directions = np.linalg.eigh((mse - reported) / np.outer(rmse, rmse))
    return axes @ (rmse[:, None] * directions * np.sqrt(excess.clip(min=0)))


def smoothing_loadings(point: LaplacePoint, cov: Array) -> tuple[Array, Array]:
    """The added loadings of ``theta`` and of the effects. ``cov`` is the model's covariance of ``theta``."""
    theta_loadings = [np.zeros((len(point.theta), 0))]
    effect_loadings = [np.zeros((point.layout.size, 0))]
    for term, block, places in zip(point.problem.random, point.blocks, point.layout.places, strict=True):
        if term.grouping:
            continue
        try:
            information, theta, effects = _without_prior(point, places[0])
        except np.linalg.LinAlgError:  # the likelihood is not concave without this smooth
            continue
        loadings = _excess_loadings(point, cov, information, places[0], block.at.start)
        theta_loadings.append(theta @ loadings)
        effect_loadings.append(effects @ loadings)
    return np.hstack(theta_loadings), np.hstack(effect_loadings)
