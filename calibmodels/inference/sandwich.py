"""Robust and clustered covariances."""

from calibmodels.common.arrays import Array, sum_by
from calibmodels.common.errors import InputError


def sandwich(bread: Array, scores: Array, clusters: Array | None = None) -> Array:
    """bread · Σ s s' · bread, over rows or over clusters of rows.

    The clustered form has statsmodels' small-sample factor, G/(G - 1) · (n - 1)/(n - k).
    """
    factor = 1.0
    if clusters is not None:
        n, k = scores.shape
        scores = sum_by(clusters, scores)
        if len(scores) < 2 or n <= k:
            raise InputError(
                f"Clustered errors need at least two groups and more rows than parameters; there are "
                f"{len(scores)} and {n}. Use cov_type='nonrobust'."
            )
        factor = len(scores) / (len(scores) - 1) * (n - 1) / (n - k)
    influence = scores @ bread
    return factor * influence.T @ influence
