"""Critical values and p-values that allow for looking at several estimates at once.

**Pairs of levels.** Among k levels there are m = k (k - 1) / 2 comparisons. Tukey's method refers √2 |t| to the
studentized range of k means. Holm's method adjusts the p-values step by step, and its intervals are Bonferroni's.

**A simultaneous band** is the estimate ± c errors, where c is the quantile of the largest |t| of all its rows. Those
statistics are A z / s, where the rows of A have length 1, z is standard normal in r dimensions, and s² is χ² on ν
degrees of freedom over ν. The length of z is independent of its direction u, so

    P(max |t| > c) = mean over u of P(F(r, ν) > c² / (r max (A u)²))

Only the directions are simulated, with a fixed seed. Each row takes its own ν, which is infinite for normal errors.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import interpolate, optimize, special
from statsmodels.stats.multitest import multipletests

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.inference.prediction import critical_value

ADJUSTMENTS = ("tukey", "holm", "none")
_NODES = 6  # a critical value is found at this many degrees of freedom, and interpolated between them
_BATCHES = 10
_BATCH_SIZE = 2000  # 20,000 directions give c to about a thousandth
_TAIL = 1e-14  # the probability that an integral leaves out at each end
_NEGLIGIBLE = 1e-6  # a singular value of A below this share of the largest is rounding


def two_sided(statistic: Array, df: Array) -> Array:
    """The p-values of t statistics."""
    return 2 * special.stdtr(df, -np.abs(statistic))


def adjusted_pvalues(statistic: Array, df: Array, adjust: str, n_levels: int) -> Array:
    """The p-values of the comparisons of ``n_levels`` levels, which are in consecutive rows for each setting."""
    pvalues = two_sided(statistic, df)
    n_comparisons = math.comb(n_levels, 2)
    if adjust == "none" or n_comparisons == 1:
        return pvalues
    if adjust == "holm":
        return np.concatenate([corrected(family, "holm") for family in pvalues.reshape(-1, n_comparisons)])
    tukey = np.array([_tukey_pvalue(abs(t), one_df, n_levels) for t, one_df in zip(statistic, df, strict=True)])
    return tukey.clip(pvalues, n_comparisons * pvalues)  # exact bounds, which mend the integral's far tail


def _tukey_pvalue(t: float, df: float, k: int) -> float:
    """The chance that the studentized range of k means exceeds √2 t. SciPy's is too slow for a curve of them.

    For a known variance, P(range > w) = k ∫ φ(z) {Φ(z)^(k-1) - [Φ(z) - Φ(z - w)]^(k-1)} dz. That is averaged over
    w = √2 t s, where s² is χ² on ``df`` over ``df``. Both integrands are smooth, so evenly spaced points suffice.
    """
    s, weights = np.ones(1), np.ones(1)
    if np.isfinite(df):
        lowest, highest = np.sqrt(special.chdtri(df, [1 - _TAIL, _TAIL]) / df)
        s = np.geomspace(lowest, highest, 200)
        weights = np.exp(df * (np.log(s) - (s**2 - 1) / 2))  # proportional to the density of log s
    z, step = np.linspace(-8, 8, 81, retstep=True)
    below = special.ndtr(z)
    within = below - special.ndtr(z - np.sqrt(2) * t * s[:, None])
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    tails = k * step * (below ** (k - 1) - within ** (k - 1)) @ density
    return float(np.average(tails, weights=weights))


def corrected(pvalues: Array, method: str, alpha: float = 0.05) -> Array:
    """One family's p-values after a method of statsmodels' ``multipletests``. Those that are NaN do not count."""
    known = ~np.isnan(pvalues)
    result = np.full(len(pvalues), np.nan)
    if known.any():
        try:
            with np.errstate(divide="ignore"):  # Šidák's formula takes the log of 1 - p
                result[known] = multipletests(pvalues[known], alpha, method)[1]
        except ValueError:
            raise InputError(f"method={method!r} is not known. Use 'hs', 'holm', 'bonferroni' or 'fdr_bh'.") from None
    return result


def adjusted_critical_values(alpha: float, df: Array, adjust: str, n_levels: int) -> Array:
    """How many errors each side of a comparison its limits lie."""
    n_comparisons = math.comb(n_levels, 2)
    unadjusted = critical_value(alpha, df)
    if adjust == "none" or n_comparisons == 1:
        return unadjusted
    if adjust == "holm":
        return critical_value(alpha / n_comparisons, df)

    def critical(one_df: float) -> float:
        bonferroni = critical_value(alpha / n_comparisons, one_df)
        return optimize.brentq(lambda t: _tukey_pvalue(t, one_df, n_levels) - alpha, 0, 2 * bonferroni + 1)

    return _at_each(df, alpha, critical)


def simultaneous_critical_values(alpha: float, df: Array, loadings: Array) -> Array:
    """c for each row, where LL' is the rows' covariance. A row with no error, or with a NaN, does not count."""
    errors = np.linalg.norm(loadings, axis=1)
    varies = errors > 0
    if not varies.any():
        return critical_value(alpha, df)
    axes, singular_values, _ = np.linalg.svd(loadings[varies] / errors[varies, None], full_matrices=False)
    root = (axes * singular_values)[:, singular_values > _NEGLIGIBLE * singular_values[0]]  # A
    rank = root.shape[1]

    rng = np.random.default_rng(0)
    batches = []
    for _ in range(_BATCHES):
        z = rng.normal(size=(rank, _BATCH_SIZE))
        batches.append(np.abs(root @ z).max(axis=0) / np.linalg.norm(z, axis=0))
    largest = np.quantile(batches, (np.arange(500) + 0.5) / 500)  # of |A u|, in classes of equal probability

    def critical(one_df: float) -> float:
        def excess(c: float) -> float:
            squares = (c / largest) ** 2
            tails = special.chdtrc(rank, squares) if np.isinf(one_df) else special.fdtrc(rank, one_df, squares / rank)
            return tails.mean() - alpha

        bonferroni = critical_value(alpha / len(root), one_df)
        return optimize.brentq(excess, 0, 2 * bonferroni + 1)

    return np.maximum(_at_each(df, alpha, critical), critical_value(alpha, df))


def _at_each(df: Array, alpha: float, critical: Callable[[float], float]) -> Array:
    """A costly critical value at each row's degrees of freedom. Its ratio to t's is smooth in 1 / df."""
    distinct = np.unique(df[~np.isnan(df)])
    if len(distinct) <= _NODES:
        by_df = {one_df: critical(one_df) for one_df in distinct}
        return np.array([by_df.get(one_df, np.nan) for one_df in df])
    nodes = np.linspace(1 / distinct[-1], 1 / distinct[0], _NODES)
    ratios = [critical(1 / node) / critical_value(alpha, 1 / node) for node in nodes]
    return interpolate.CubicSpline(nodes, ratios)(1 / df) * critical_value(alpha, df)
