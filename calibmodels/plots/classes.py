"""Gathering a covariate's values into classes, each of which gets one point."""

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import check_whole

_MOST_VALUES = 100  # a covariate with more is continuous
_FEWEST_REPEATS = 3  # and so is one whose typical value is in fewer rows
_MOST_BINS = 33
_ROWS_IN_A_BIN = 8


def classes_of(values: Array, bins: int | None = None) -> Array:
    """Each row's class, numbered in the order of the values.

    A few values that repeat, as lengths do, are classes already. Others are gathered into ``bins`` of about equal
    numbers of rows. Equal values stay together, so there can be fewer bins.
    """
    _, value_of_row, counts = np.unique(values, return_inverse=True, return_counts=True)
    if bins is None:
        if len(counts) <= _MOST_VALUES and np.median(counts) >= _FEWEST_REPEATS:
            return value_of_row
        bins = int(np.clip(len(values) // _ROWS_IN_A_BIN, 2, _MOST_BINS))

    rows_per_bin = len(values) / check_whole("bins", bins)
    middle_rows = np.cumsum(counts) - counts / 2  # a value goes whole to the bin of its middle row
    return (middle_rows // rows_per_bin).astype(int)[value_of_row]
