"""Catches that are about to be converted a second time.

``convert`` lists each column that it makes in ``attrs["converted"]``, with its units and its fingerprint. That list
only ever leads to a warning.
"""

import zlib
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array


def _fingerprint(values: Array) -> int:
    """What a converted column is known by, whatever it is renamed to."""
    return zlib.crc32(np.ascontiguousarray(values, float).tobytes())


def record_of(converted: Array, as_caught: Array, units: str) -> list[Any]:
    """A column's entry in the list. If no catch changed, a fingerprint would match the original too, so it has none."""
    fingerprint = _fingerprint(converted)
    if fingerprint == _fingerprint(as_caught):
        return [units, None]
    return [units, fingerprint]


def converted_before(frame: pd.DataFrame, name: Any, values: Array, names: list[str], vessel: Array) -> list[str]:
    """A warning's text if ``convert`` made this column, and rows are now taken for another vessel's than it gave."""
    for converted_name, (units, fingerprint) in frame.attrs.get("converted", {}).items():
        is_that_column = name == converted_name or fingerprint == _fingerprint(values)
        if is_that_column and any(names[code] != units for code in pd.unique(vessel)):
            return [
                f"{name!r} has been converted already, to the units of {units}, and is now taken for another vessel's "
                "catch, so it is converted twice. Start from the catches as they were caught."
            ]
    return []
