"""Chaining calibrations: ρ(a to c) = ρ(a to b) × ρ(b to c).

Each link of a chain is the table of one trial. Links are independent, unless one trial occurs on both sides: then its
powers are added, so that it keeps its one error. A trial is known by its two vessels, its source and its figures. A
table that was read back from ``to_frame()`` stands for the links in its ``origin``.
"""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.product import powers_of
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
    filled = []
    for table, power in parts:
        if power == 0 or table.vessels:
            filled.append((table, power))
        else:
            ends = vessels if power == 1 else vessels[::-1]
            filled.append((replace(table, vessels=ends), power))
    return tuple(filled)


def sources(parts: Parts) -> str:
    """Where the tables come from, as one text."""
    return "; ".join(table.source for table, _ in parts if table.source)


def links(parts: Parts) -> Parts:
    """The parts, with each table that has an origin replaced by the links of that origin."""
    expanded: list[tuple[FactorTable, int]] = []
    for table, power in parts:
        if table.origin:
            expanded += [(link, power * link_power) for link, link_power in table.origin]
        else:
            expanded.append((table, power))
    return tuple(expanded)


def paths(vessels: Vessels, parts: Parts) -> dict[str, Array]:
    """For each vessel, the powers of the tables whose product is its efficiency relative to the last.

    A chain with two ways between some vessels does not say which holds for those inside it, and gives its ends alone.
    """
    first, last = vessels
    of_ends = {first: powers_of(parts), last: np.zeros(len(parts), int)}

    # Walk from the ends, a link at a time. A link's ρ is the efficiency of its numerator over that of its denominator.
    powers = dict(of_ends)
    to_visit = list(of_ends)
    while to_visit:
        vessel = to_visit.pop(0)
        for position, (table, _) in enumerate(parts):
            if not table.vessels or vessel not in table.vessels:
                continue
            numerator, denominator = table.vessels
            of_neighbour = powers[vessel].copy()
            if vessel == numerator:
                neighbour = denominator
                of_neighbour[position] -= 1
            else:
                neighbour = numerator
                of_neighbour[position] += 1

            if neighbour not in powers:
                powers[neighbour] = of_neighbour
                to_visit.append(neighbour)
            elif (powers[neighbour] != of_neighbour).any():
                return of_ends
    return powers


def _same_figures(one: FactorTable, other: FactorTable) -> bool:
    """Whether two tables have the same source and keys and, to within rounding, the same factors and errors."""
    if one.source != other.source or one.keys.shape != other.keys.shape:
        return False
    if not one.keys.equals(respelt(other.keys, one.keys.columns)):
        return False
    ours = [one.rho, one.relative_se]
    theirs = [other.rho, other.relative_se]
    return np.allclose(ours, theirs, rtol=ROUNDING, atol=0, equal_nan=True)


def _could_be_in(table: FactorTable, ends: Vessels, parts: Parts) -> bool:
    """Whether a chain whose inner vessels are unknown could hold this link. Each of two links touches an end."""
    if table.vessels is None or len(parts) > 2:
        return True
    return any(vessel in ends for vessel in table.vessels)


def _shared_trials(left: Parts, left_ends: Vessels, right: Parts, right_ends: Vessels) -> dict[int, int]:
    """For each link on the right whose trial is also on the left, its place there."""
    place_on_left: dict[int, int] = {}
    for right_place, (theirs, their_power) in enumerate(right):
        for left_place, (ours, our_power) in enumerate(left):
            if left_place in place_on_left.values():
                continue
            if ours.vessels and theirs.vessels:
                same_vessels = ours.vessels == theirs.vessels
            else:  # a chain saved without its tables' vessels is met again only by retracing it
                retraced = our_power * their_power < 0
                could_be_shared = _could_be_in(ours, right_ends, right) and _could_be_in(theirs, left_ends, left)
                same_vessels = retraced and could_be_shared
            if same_vessels and _same_figures(ours, theirs):
                place_on_left[right_place] = left_place
                break
    return place_on_left


def chained(left: Parts, left_ends: Vessels, right: Parts, right_ends: Vessels) -> Parts:
    """The parts of a product, in which a trial that is on both sides occurs once, with its powers added."""
    left_links = links(left)
    right_links = links(right)
    place_on_left = _shared_trials(left_links, left_ends, right_links, right_ends)
    if not place_on_left:
        return (*left, *right)

    parts = list(left_links)
    for right_place, (theirs, their_power) in enumerate(right_links):
        if right_place not in place_on_left:
            parts.append((theirs, their_power))
            continue
        left_place = place_on_left[right_place]
        ours, our_power = parts[left_place]
        # The two copies may differ in their correlations, so keep the one that has not cancelled out.
        table = ours if abs(our_power) >= abs(their_power) else theirs
        parts[left_place] = (table, our_power + their_power)
    return parts
