"""The deviance: twice the log-likelihood that a fit is short of the saturated model.

The saturated model gives each row the means that fit it best. Dispersions stay as fitted, as in R's ``MASS::glm.nb``,
and smooths and random effects are at their modes.
"""

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.families.base import Family
from calibmodels.families.binomial import BinomialFamily
from calibmodels.families.written.family import WrittenFamily
from calibmodels.inference.fit import Fit
from calibmodels.inference.residuals import binomial_row_deviances

_FURTHEST = 30.0  # at this log ρ a share is within 1e-13 of 1, yet not rounded to it
_HALVINGS = 40  # they leave an error of 1e-10 in log ρ
_SCAN_STEP = 0.25
_SCAN = np.arange(-25, 25, _SCAN_STEP)
_NOTHING = 1e-250  # stands for a mean of 0; a Tweedie's chance of no catch nears 1 only slowly


def _best_log_rho(family: Family, eta: Array, observed: Array) -> Array:
    """The log ρ that maximizes each row's likelihood, by bisection on its score."""
    lower = np.full(eta.shape[1], -_FURTHEST)
    upper = np.full(eta.shape[1], _FURTHEST)
    if isinstance(family, WrittenFamily):  # it may have several maxima, and no digits far out, so scan it first
        values = [family.derivatives(np.vstack([np.full_like(lower, at), eta[1:]]), observed).value for at in _SCAN]
        best = _SCAN[np.nan_to_num(values, nan=-np.inf).argmax(axis=0)]
        lower = best - _SCAN_STEP
        upper = best + _SCAN_STEP
    for _ in range(_HALVINGS):
        middle = (lower + upper) / 2
        is_rising = family.derivatives(np.vstack([middle, eta[1:]]), observed).score[0] > 0
        lower = np.where(is_rising, middle, lower)
        upper = np.where(is_rising, upper, middle)
    return (lower + upper) / 2


def _saturated(family: Family, eta: Array, observed: Array) -> Array:
    """The predictors of the saturated model."""
    if family.means == 1:
        return np.vstack([_best_log_rho(family, eta, observed), eta[1:]])
    # Each vessel has a mean of its own, and the best is its catch: per fish, where the counts follow the weights.
    fish = observed[2:].clip(min=1) if len(observed) > 2 else 1
    log_first, log_second = np.log((observed[:2] / fish).clip(min=_NOTHING))
    return np.vstack([log_first - log_second, log_second, eta[2:]])


def deviance_residuals(fit: Fit) -> Array:
    """±√(2 (ℓ_saturated - ℓ)) for each row: positive where the first vessel caught more than was fitted."""
    family = fit.problem.family
    observed = fit.problem.observed
    eta = fit.point.eta
    if isinstance(family, BinomialFamily):
        deviances = binomial_row_deviances(eta, observed)
        excess = observed[0] - family.moments(eta, observed)[0]
    else:
        saturated = _saturated(family, eta, observed)
        deviances = 2 * (family.derivatives(saturated, observed).value - family.derivatives(eta, observed).value)
        excess = (saturated - eta)[: family.means].sum(axis=0)  # in log ρ, or in the log of the first vessel's mean
    return np.copysign(np.sqrt(deviances.clip(min=0)), excess)
