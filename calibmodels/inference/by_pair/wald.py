"""The Wald test of linear hypotheses, with the jackknife's covariance by pair.

With q hypotheses R·params = r, their departures are e = R·params - r. Their covariance V is that of ``covariance``,
which without shared effects is Σ c_g c_g' over the G pairs' contributions c_g to R·params. The statistic is

    T² = e' V⁻¹ e

V rests on few pairs where a few catches dominate, so T² is compared with Hotelling's distribution on the effective
degrees of freedom n of V: T² (n - q + 1) / (n q) is F on q and n - q + 1. With w_g = V^(-½) c_g,

    n = q (q + 1) / 2 / (Σ (w_g'w_g)² - |Σ w_g w_g'|² / G)

where |·|² is the sum of a matrix's squared elements. It is raised to q + 1.5 if below that, and is at most G - 1.
"""

import numpy as np
from scipy import stats

from calibmodels.common.arrays import Array
from calibmodels.inference.by_pair.covariance import FEWEST_DF
from calibmodels.inference.fit import Fit

_REDUNDANT = 1e-7  # a hypothesis with a smaller share outside the others repeats them
_ROUNDING = 1e-13  # of a matrix of correlations
_ALPHA = 0.05


def wald_pvalue_by_pair(fit: Fit, contrasts: Array, null: Array) -> float:
    """The p-value of ``contrasts @ params == null``; NaN if the pairs are not known, or too few."""
    if not (fit.rows_repeat and fit.affordable):
        return np.nan
    jackknife = fit.jackknife_covariance
    gradients = contrasts @ fit.jacobian @ fit.influence.theta_loadings
    loadings = gradients @ jackknife.root  # V = loadings @ loadings.T

    # Combine the hypotheses so that V is the identity. Each is scaled first, so that units do not decide the rank.
    errors = np.linalg.norm(loadings, axis=1, keepdims=True).clip(min=1e-300)
    axes, singular_values, _ = np.linalg.svd(loadings / errors, full_matrices=False)
    independent = singular_values > _REDUNDANT
    whitening = (axes[:, independent] / singular_values[independent] / errors).T
    q = len(whitening)
    n_pairs = len(jackknife.contributions)
    if not 0 < q < n_pairs - 1:
        return np.nan

    departures = whitening @ (contrasts @ fit.params - null)
    t_squared = departures @ departures
    whitened_contributions = whitening @ gradients @ jackknife.contributions.T  # w_g, as (q, pairs)
    n = _effective_df(whitened_contributions)
    return float(stats.f.sf(t_squared * (n - q + 1) / (n * q), q, n - q + 1))


def varies_by_pair(fit: Fit, contrasts: Array) -> bool:
    """Whether the contrasts vary more between pairs than the fit's errors say, by more than chance.

    The design effect is the jackknife's variance over the fit's own, averaged over the q contrasts. For independent
    rows it is about χ² on q (pairs - 1) degrees of freedom, over that number.
    """
    if not (fit.rows_repeat and fit.affordable):
        return False
    model_cov = contrasts @ fit.cov @ contrasts.T
    errors = np.sqrt(np.diag(model_cov).clip(min=1e-300))[:, None]  # so that units do not decide the rank
    correlation = model_cov / errors / errors.T
    gradients = contrasts @ fit.jacobian @ fit.influence.theta_loadings
    loadings = gradients @ fit.jackknife_covariance.root / errors
    q = max(np.linalg.matrix_rank(correlation, _ROUNDING), 1)
    design_effect = np.trace(np.linalg.pinv(correlation, _ROUNDING) @ loadings @ loadings.T) / q  # tr(V_model⁻¹ V) / q
    df = q * fit.pairs.max()
    return bool(stats.chi2.sf(design_effect * df, df) < _ALPHA)


def _effective_df(whitened: Array) -> float:
    """The degrees of freedom of the Wishart distribution that varies as much as V, given the pairs' w_g.

    The variances of a Wishart's elements add to q (q + 1) / n. Those of V, the sum of the pairs' outer products, are
    estimated from the spread of those products. With few pairs that estimate of n is too high, so it is halved; for
    q = 1 this gives ``satterthwaite``, which predictions use.
    """
    q, n_pairs = whitened.shape
    squared_norms = (whitened**2).sum(axis=0)  # w_g'w_g
    outer_products = whitened @ whitened.T  # Σ w_g w_g'
    variance_of_variance = (squared_norms**2).sum() - (outer_products**2).sum() / n_pairs
    n = q * (q + 1) / variance_of_variance if variance_of_variance > 0 else np.inf
    fewest = FEWEST_DF + q - 1
    return float(min(max(n / 2, fewest), n_pairs - 1))
