"""Robust and clustered covariances."""

from dataclasses import replace

import numpy as np

from calibmodels.common.arrays import Array, sum_by
from calibmodels.common.errors import InputError
from calibmodels.fitting.solution import Finding, Solution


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


def with_robust_errors(solution: Solution, scale: float, scores: Array, clusters: Array | None) -> Solution:
    """The solution with its sandwich covariance.

    What rests on one cluster fits it exactly, and would get an error of 0. It is marked as undetermined instead.
    """
    bread = solution.cov / scale
    cov, (values, vectors) = sandwich(bread, scores, clusters), np.linalg.eigh(bread)
    kept = values > 1e-14 * values.max(initial=0)
    roots = vectors[:, kept] / np.sqrt(values[kept])
    ratios, among = np.linalg.eigh(roots.T @ cov @ roots)
    if not (blind := ratios < 1e-10).any():
        return replace(solution, cov=cov)
    flat, units = solution.flat, len(scores) if clusters is None else clusters.max() + 1
    message = f"Robust errors need several clusters for each parameter, and there are {units:,} for {len(ratios)}."
    if units > len(ratios):
        flat = np.linalg.qr(np.concatenate([flat, bread @ roots @ among[:, blind]], axis=1))[0]
        message = "Robust errors need several clusters, but some parameter rests on one, and so has no error."
    finding = Finding("weak", f"{message} Pool levels, or use cov_type='nonrobust'.")
    return replace(solution, cov=cov, flat=flat, findings=(*solution.findings, finding))
