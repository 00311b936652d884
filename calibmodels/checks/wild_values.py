"""Values that stand far from the rest of their column, as a code for "not measured" does."""

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import plural

_CODES = (-9999, -999, -99, -9, -1, 99, 999, 9999, 99999)  # usual for "not measured"
_FEWEST_VALUES = 4  # fewer have no range to stand apart from
_CODE_RANGES, _CODE_STEPS, _CODE_GAPS = 0.25, 10, 3  # how far above the rest a code must be, lest it be a big fish
_WILD = 10.0  # a value this many ranges away from the rest is no tail of theirs


def _stand_apart(values: Array, ordinary: Array) -> Array:
    """Which of some sorted values stand apart. The ``ordinary`` ones among them are those that are no usual code."""
    low, high = ordinary[0], ordinary[-1]
    span = high - low
    step = np.median(np.diff(ordinary))

    negative_among_positive = (values < 0) & (low > 0) & (low - values > 2 * step)
    far_below = low - values > span / 2

    # 99 is a possible size too, and 999 is less often one.
    tail = max(_CODE_STEPS * step, _CODE_GAPS * (high - ordinary[-2]))
    far_above = values - high > span * np.where(values == 99, 1, _CODE_RANGES) + tail

    apart = negative_among_positive | far_below | far_above
    apart[0] |= values[1] - values[0] > _WILD * (values[-1] - values[1])
    apart[-1] |= values[-1] - values[-2] > _WILD * (values[-2] - values[0])
    return apart


def _wild(distinct: Array) -> Array:
    """The wild ones among some sorted values. If most would be wild, none are."""
    rest = distinct
    while len(rest) > _FEWEST_VALUES:
        ordinary = rest[~np.isin(rest, _CODES)]
        if len(ordinary) < _FEWEST_VALUES:
            break
        apart = _stand_apart(rest, ordinary)
        if not apart.any():
            break
        rest = rest[~apart]
    if len(rest) < len(distinct) < 2 * len(rest):
        return np.setdiff1d(distinct, rest)
    return distinct[:0]


def wild_values(values: pd.Series, level: Array | None = None) -> list[str]:
    """A warning's text if a few of a column's numbers are far from the rest of their ``level``."""
    numbers = values.to_numpy(float, na_value=np.nan)
    wild = np.zeros(len(numbers), bool)
    rows_of_levels = [slice(None)] if level is None else pd.Series(level).groupby(level).indices.values()
    for rows in rows_of_levels:
        of_level = numbers[rows]
        far = _wild(np.sort(pd.unique(of_level[np.isfinite(of_level)])))
        if len(far):
            wild[rows] = np.isin(of_level, far)
    if not wild.any():
        return []

    first = int(np.argmax(wild))
    same_level = True if level is None else level == level[first]
    rest = numbers[~wild & same_level]
    return [
        f"{values.name!r} has {plural(int(wild.sum()), 'value')} far from the rest (first: "
        f"{columns.where(values, first)}, {numbers[first]:g}; the others run from {np.nanmin(rest):g} to "
        f"{np.nanmax(rest):g}). One such value can bend a whole curve. If it is a code for 'not measured', make it "
        "missing, as with read_table(missing=)."
    ]
