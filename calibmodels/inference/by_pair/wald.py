"""The Wald test of linear hypotheses, with the jackknife's covariance by pair.

With q hypotheses, their departures d from the null, and the covariance V of d, the statistic is T² = d'V⁻¹d. V rests on
few pairs where a few catches dominate, so T² is compared with Hotelling's distribution on the effective degrees of
freedom n of V: T² (n - q + 1) / (n q) is F on q and n - q + 1.
"""

import numpy as np
from scipy import stats

from calibmodels.common.arrays import Array
from calibmodels.inference.fit import Fit

_REDUNDANT = 1e-7  # a hypothesis with a smaller share outside the others repeats them
_ROUNDING = 1e-13  # of a matrix of correlations
_CHANCE = 0.05
_FEWEST_DF = 2.5  # of the F distribution, as for predictions


def wald_pvalue_by_pair(fit: Fit, contrasts: Array, null: Array) -> float:
    """The p-value of ``contrasts @ params == null``; NaN if the pairs are not known, or too few."""
    if not (fit.rows_repeat and fit.affordable):
        return np.nan
    jackknife = fit.jackknife_covariance
    gradients = contrasts @ fit.jacobian @ fit.influence.theta
    loadings = gradients @ jackknife.root  # V = loadings @ loadings.T

    # Combine the hypotheses so that V is the identity. Each is scaled first, so that units do not decide the rank.
    errors = np.linalg.norm(loadings, axis=1, keepdims=True).clip(min=1e-300)
    axes, sizes, _ = np.linalg.svd(loadings / errors, full_matrices=False)
    independent = sizes > _REDUNDANT
    whitening = (axes[:, independent] / sizes[independent] / errors).T
    q, pairs = len(whitening), len(jackknife.moves)
    if not 0 < q < pairs - 1:
        return np.nan

    departures = whitening @ (contrasts @ fit.params - null)
    moves = whitening @ gradients @ jackknife.moves.T  # (q, pairs)
    n = _effective_df(moves)
    return float(stats.f.sf(departures @ departures * (n - q + 1) / (n * q), q, n - q + 1))


def varies_by_pair(fit: Fit, contrasts: Array) -> bool:
    """Whether the contrasts vary more between pairs than the fit's errors say, by more than chance.

    The design effect is the jackknife's variance over the fit's own, averaged over the q contrasts. For independent
    rows it is about χ² on q (pairs - 1) degrees of freedom, over that number.
    """
    if not (fit.rows_repeat and fit.affordable):
        return False
    shown = contrasts @ fit.cov @ contrasts.T
    errors = np.sqrt(np.diag(shown).clip(min=1e-300))[:, None]  # so that units do not decide the rank
    shown = shown / errors / errors.T
    loadings = contrasts @ fit.jacobian @ fit.influence.theta @ fit.jackknife_covariance.root / errors
    q = max(np.linalg.matrix_rank(shown, _ROUNDING), 1)
    design_effect = np.trace(np.linalg.pinv(shown, _ROUNDING) @ loadings @ loadings.T) / q
    df = q * fit.pairs.max()
    return bool(stats.chi2.sf(design_effect * df, df) < _CHANCE)


def _effective_df(moves: Array) -> float:
    """The degrees of freedom of the Wishart distribution that varies as much as V, given the pairs' whitened moves.

    The variances of a Wishart's elements add to q (q + 1) / n. Those of V, the sum of the pairs' outer products, are
    estimated from the spread of those products. With few pairs that estimate of n is too high, so it is halved; for
    q = 1 this gives ``satterthwaite``, which predictions use.
    """
    q, pairs = moves.shape
    total_variance = ((moves**2).sum(axis=0) ** 2).sum() - ((moves @ moves.T) ** 2).sum() / pairs
    n = q * (q + 1) / total_variance if total_variance > 0 else np.inf
    fewest = _FEWEST_DF + q - 1
    return float(min(max(n / 2, fewest), pairs - 1))
