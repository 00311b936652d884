"""Chaining calibrations. Their studies are independent, unless one study occurs on both sides.

A study is known by its two vessels, its source and its figures. A table that was read back from ``to_frame()`` stands
for the studies in its ``origin``.
"""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.spelling import respelt
from calibmodels.calibration.table import ROUNDING, FactorTable, Parts
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError

Vessels = tuple[str, str]


def vessel_name(vessel: Any) -> str:
    """A vessel's name or number as text, which is how a calibration holds it."""
    if isinstance(vessel, str):
        return vessel
    if not isinstance(vessel, Real):
        raise InputError(f"A vessel is named by text or a number, not by {vessel!r}.")
    return str(columns.as_key(vessel))


def two_vessels(vessels: Any) -> Vessels:
    """The two ends of a calibration."""
    if not pd.api.types.is_list_like(vessels) or len(vessels) != 2:
        raise InputError("vessels must be two names, (a, b), where the factor is a's catch over b's.")
    first, second = vessels
    return vessel_name(first), vessel_name(second)


def named(vessels: Vessels, parts: Parts) -> Parts:
    """The parts, with the vessels filled in where a single table leads from one to the other."""
    if sum(abs(power) for _, power in parts) != 1:
        return tuple(parts)
    ends = {1: vessels, -1: vessels[::-1]}
    return tuple((replace(t, vessels=ends[power]) if power and not t.vessels else t, power) for t, power in parts)


def studies(parts: Parts) -> Parts:
    """The parts, with each table that has an origin replaced by it."""
    return tuple((study, power * own) for table, power in parts for study, own in table.origin or [(table, 1)])


def paths(vessels: Vessels, parts: Parts) -> dict[str, Array]:
    """For each vessel, the powers of the tables whose product is its efficiency relative to the last.

    A chain with two ways between some vessels does not say which holds for those inside it, and gives its ends alone.
    """
    ends = {vessels[0]: np.array([power for _, power in parts]), vessels[1]: np.zeros(len(parts), int)}
    found, queue = dict(ends), list(ends)
    for vessel in queue:
        for (table, _), step in zip(parts, np.eye(len(parts), dtype=int), strict=True):
            if table.vessels and vessel in table.vessels:
                other, sign = (table.vessels[1], -1) if vessel == table.vessels[0] else (table.vessels[0], 1)
                if other not in found:
                    queue.append(other)
                if (found.setdefault(other, powers := found[vessel] + sign * step) != powers).any():
                    return ends
    return found


def _same_figures(one: FactorTable, other: FactorTable) -> bool:
    if one.source != other.source or one.keys.shape != other.keys.shape:
        return False
    return one.keys.equals(respelt(other.keys, one.keys.columns)) and np.allclose(
        [one.rho, one.relative_se], [other.rho, other.relative_se], ROUNDING, 0, equal_nan=True
    )


def _could_be_in(table: FactorTable, ends: Vessels, parts: Parts) -> bool:
    """Whether a chain whose inner vessels are unknown could hold this study. Each of two links touches an end."""
    return table.vessels is None or len(parts) > 2 or not set(ends).isdisjoint(table.vessels)


def _shared(left: Parts, left_ends: Vessels, right: Parts, right_ends: Vessels) -> dict[int, int]:
    """For each study on the right that is also on the left, its place there."""
    found: dict[int, int] = {}
    for j, (theirs, back) in enumerate(right):
        for i, (ours, forth) in enumerate(left):
            if ours.vessels and theirs.vessels:
                possible = ours.vessels == theirs.vessels
            else:  # a chain saved without its tables' vessels is met again only by retracing it
                fits = _could_be_in(ours, right_ends, right) and _could_be_in(theirs, left_ends, left)
                possible = fits and forth * back < 0
            if possible and j not in found and i not in found.values() and _same_figures(ours, theirs):
                found[j] = i
    return found


def chained(left: Parts, left_ends: Vessels, right: Parts, right_ends: Vessels) -> Parts:
    """The parts of a product, in which a study that is on both sides occurs once, with its powers added."""
    shared = _shared(studies(left), left_ends, studies(right), right_ends)
    if not shared:
        return (*left, *right)
    parts = list(studies(left))
    for j, (table, power) in enumerate(studies(right)):
        if j in shared:
            ours, own = parts[shared[j]]
            parts[shared[j]] = (ours if abs(own) >= abs(power) else table), own + power
        else:
            parts.append((table, power))
    return parts
