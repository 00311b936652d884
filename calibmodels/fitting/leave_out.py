"""One Newton step from an optimum to that of the data without each pair, for all pairs at once."""

import numpy as np
from scipy import sparse

from calibmodels.common.arrays import Array, row_dot

_ROUNDS = 30  # a pair dominates a few directions at most, and each takes one round
_SOLVED = 1e-10  # the share of a pair's squared score that may be left
_ALONE = 1e-6  # where the other pairs hold less of the information than this, they say nothing


def summing(pairs: Array) -> sparse.csr_array:
    """The matrix that adds up each pair's rows."""
    return sparse.csr_array((np.ones(len(pairs)), (pairs, np.arange(len(pairs)))))


def within_strata(values: Array, pairs: Array, strata: Array | None) -> Array:
    """Values by pair, less their stratum's mean if the hauls are unpaired. ``strata`` is by row."""
    if strata is None:
        return values
    of_pair = strata[np.unique(pairs, return_index=True)[1]]
    sizes = np.bincount(of_pair)[of_pair]
    means = (summing(of_pair) @ values)[of_pair].T / sizes
    return ((values.T - means) * sizes / np.maximum(sizes - 1, 1)).T


def newton_steps(scores: Array, direct: Array, weighted: Array, pairs: Array) -> Array:
    """(I - L)⁻¹s for each pair's score s, by conjugate gradients, in coordinates where the information is I.

    The pair's own information L is the sum over its rows of ``direct``' ``weighted``, which are both
    (predictors, rows, coordinates). It is never formed.
    """
    total = summing(pairs)
    steps = np.zeros_like(scores)
    left = scores.copy()
    direction = scores.copy()
    size = first = row_dot(left, left)
    active = size > 0
    for _ in range(_ROUNDS):
        if not active.any():
            break
        moved = direction - total @ np.einsum("kn,knd->nd", row_dot(weighted, direction[pairs]), direct)
        curvature = row_dot(direction, moved)
        active &= curvature > _ALONE * row_dot(direction, direction)
        length = np.divide(size, curvature, out=np.zeros(len(size)), where=active)[:, None]
        steps = steps + length * direction
        left = left - length * moved
        previous = size
        size = row_dot(left, left)
        direction = left + np.divide(size, previous, out=np.zeros(len(size)), where=active)[:, None] * direction
        active &= size > _SOLVED * first
    return steps
