"""Capping the largest pairs (winsorizing), so that no pair decides a ratio or its error.

For raised catches A and B, with p = ρ / (1 + ρ), a pair's *size* is T = Σ [A(1 - p) + Bp] over its rows. That is its
two catches once they are converted to one scale. The plain sum A + B would cap the pairs in which the more efficient
vessel was lucky, and so pull ρ towards 1. For this purpose ρ is kept between 1/8 and 8.

Of n pairs, none may be over 1 + c√n times the mean size, after capping. A larger one is scaled down to that, both
vessels alike. The cap loosens as pairs are added, so any bias from it goes to 0.

A capped pair's weight depends on ρ. So the ratio's equations Σ w·u = 0, with u = Σ [A(1 - p) - Bp] for each pair,
respond to log ρ less than they would with fixed weights, by the share

    sensitivity = 1 - Σ_capped (w·u)² / (w·T)  ÷  Σ w·T

and standard errors that hold the weights fixed must be divided by it.
"""

import numpy as np

from calibmodels.common.arrays import Array

CAP = 0.4  # c. With 100 pairs the cap is 5 times the mean. It was chosen by held-out error on real trials.
#: Sizes are converted by no more than this. Otherwise, as ρ grew, every pair in which the poorer vessel caught a fish
#: would be capped, and a species that it seldom catches would get a ρ that is too large, or none.
_LARGEST_RHO = 8
_LEAST_SENSITIVITY = 0.3  # a few capped pairs that each had fish on one vessel only would otherwise give 0


def pair_sizes(catches: Array, share: Array, pairs: Array) -> Array:
    """T for each pair. ``catches`` is (2, rows), ``share`` is each row's p, and ``pairs`` its pair as a code."""
    share = share.clip(1 / (1 + _LARGEST_RHO), _LARGEST_RHO / (1 + _LARGEST_RHO))
    return np.bincount(pairs, catches[0] * (1 - share) + catches[1] * share)


def _cap(sizes: Array, c: float) -> float:
    """The size to which the largest of some pairs, all with a catch, are scaled down."""
    largest_share = (1 + c * np.sqrt(len(sizes))) / len(sizes)
    # If the k largest are capped, cap = share × (k × cap + the sum of the rest). Take the least k that is enough.
    descending = np.sort(sizes)[::-1]
    sum_of_rest = np.cumsum(descending[::-1])[::-1]
    room = 1 - largest_share * np.arange(len(sizes))
    caps = largest_share * sum_of_rest[room > 0] / room[room > 0]
    return float(caps[np.argmax(descending[: len(caps)] <= caps * (1 + 1e-12))])


def cap_weights(sizes: Array, strata: Array | None = None, c: float = CAP) -> Array:
    """Each pair's weight w: 1, or less above the cap. Unpaired hauls are capped within each one's stratum."""
    weights = np.ones(len(sizes))
    has_catch = sizes > 0
    groups = [has_catch] if strata is None else [has_catch & (strata == stratum) for stratum in np.unique(strata)]
    for members in filter(np.any, groups):
        weights[members] = np.minimum(1, _cap(sizes[members], c) / sizes[members])
    return weights


def sensitivity(sizes: Array, excess: Array, weights: Array) -> float:
    """As in the module's docstring, from each pair's T, u and w."""
    capped = weights < 1
    lost = (weights[capped] * excess[capped] ** 2 / sizes[capped]).sum() / (weights @ sizes)
    return float(max(1 - lost, _LEAST_SENSITIVITY))
