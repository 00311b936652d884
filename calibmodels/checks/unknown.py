"""A catch that was not counted, or not weighed, is unknown. It is not a catch of nothing.

Survey files often write 0 for "not recorded". The other measure gives it away: fish that have a weight were caught,
and so were fish that have a number. But a few small fish can truly weigh 0 on a coarse scale.
"""

import numpy as np

from calibmodels.common.arrays import Array, common_step

#: A weight of 0 is unknown if the fish would weigh this many of the scale's steps even at their lightest. It is more
#: than the half step of rounding, because a haul of juveniles can be lighter than any other.
_STEPS_TO_SHOW = 5


def not_counted(counts: Array, weights: Array) -> Array:
    """The catches with a weight but a count of 0."""
    return (counts == 0) & (weights > 0)


def not_weighed(counts: Array, weights: Array, species: Array, vessel: Array) -> Array:
    """The catches with a weight of 0 that hold too many fish to have been rounded to it.

    ``species`` and ``vessel`` are codes, from 0 up. Each vessel has its own scale.
    """
    doubtful = (weights == 0) & (counts > 0)
    complete = (weights > 0) & (counts > 0)
    if not doubtful.any() or not complete.any():
        return np.zeros(len(counts), bool)

    # A vessel that weighed nothing is taken to have the others' scale.
    step = np.full(len(weights), common_step(weights[weights > 0]))
    for code in np.unique(vessel[weights > 0]):
        step[vessel == code] = common_step(weights[(vessel == code) & (weights > 0)])

    # The least that one fish of each species has weighed, allowing for weights that were rounded up.
    least_mean_weight = (weights[complete] - step[complete] / 2) / counts[complete]
    lightest = np.full(species.max() + 1, np.inf)
    np.minimum.at(lightest, species[complete], least_mean_weight)
    lightest[np.isinf(lightest)] = lightest.min()  # a species that was never weighed

    return doubtful & (counts * lightest[species] > _STEPS_TO_SHOW * step)


def known_catches(
    counts: Array, weights: Array, species: Array | None = None, vessel: Array | None = None
) -> tuple[Array, Array]:
    """The counts and the weights of some catches, with NaN in place of each 0 that stands for "not recorded"."""
    one_group = np.zeros(len(counts), int)
    species = one_group if species is None else species
    vessel = one_group if vessel is None else vessel
    known_counts = np.where(not_counted(counts, weights), np.nan, counts)
    known_weights = np.where(not_weighed(counts, weights, species, vessel), np.nan, weights)
    return known_counts, known_weights
