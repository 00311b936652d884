"""Records of fish that cannot be right, and are refused wherever they come in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.common.keys import number_rows, show_row

ROUNDING = 1e-9  # raising factors that differ by less are the same
_FEWEST_ROWS = 3  # one or two distinct rows may all repeat by chance


def raising_factors(values: pd.Series, for_fractions: str = "For fractions use sampled=.") -> Array:
    """Raising factors, which are 1 or more."""
    factors = columns.numbers(values)
    remedy = f"A raising factor is caught ÷ measured, so 1 or more. {for_fractions}"
    columns.refuse(values, factors < 1 - ROUNDING, "impossible raising factor", remedy)
    return factors.clip(min=1)


def refuse_pasted_twice(fish: pd.DataFrame, haul: Array, keys: Sequence[Any], unit: str = "haul") -> None:
    """Refuse a table of counts in which every row of some haul appears more than once.

    ``haul`` is each row's haul as a code, and ``keys`` are the columns that name a haul. ``unit`` is what the
    message calls it.
    """
    comparable = [name for name in fish.columns if columns.is_flat(fish[name])]
    distinct_row, first_copy = number_rows(fish, comparable)
    appears_once = np.bincount(distinct_row) == 1
    distinct_rows_of_haul = np.bincount(haul[first_copy])
    single_rows_of_haul = np.bincount(haul[first_copy], appears_once)
    pasted_twice = (single_rows_of_haul == 0) & (distinct_rows_of_haul >= _FEWEST_ROWS)
    if pasted_twice.any():
        raise InputError(
            f"Every row of the {unit} {show_row(fish, keys, pasted_twice[haul])} appears more than once, so the {unit} "
            "is duplicated. Drop the copy; if the rows are separate subsamples, add a column that says so."
        )
