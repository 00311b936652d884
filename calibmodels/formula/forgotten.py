"""Slips in a model's data and options that would bias ρ unseen: effort, subsampling and a second species."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.subsampling import forgotten_subsampling
from calibmodels.common.arrays import Array


def _without(column: Any, vessel: str) -> str | None:
    """A column's name with the vessel's taken out, if that is one of its words."""
    stem, found = re.subn(rf"(?<![^\W_]){re.escape(vessel)}(?![^\W_])", "", str(column), flags=re.IGNORECASE)
    return stem if found else None


def reversed_columns(roles: Mapping[str, list[str]], vessels: Sequence[str]) -> list[str]:
    """A warning's text for each option whose columns are named after the vessels in the other order."""
    return [
        f"{role}={tuple(names)!r} looks reversed: the first column is taken as that of {vessels[0]}. "
        "Give them in the order of the formula."
        for role in ("effort", "sampled", "raising")
        if (names := roles.get(role))
        and None not in map(_without, names, vessels[::-1])
        and None in map(_without, names, vessels)
    ]


def _not_allowed_for(role: str, names: Sequence[Any]) -> str:
    shown = " and ".join(repr(name) for name in names if name != 1)
    return (
        f"The data have {shown}, but the model does not allow for {'it' if 1 in names else 'their difference'}. "
        f"Pass {role}={tuple(names)!r}, or drop {'that column' if 1 in names else 'those columns'} if that is meant."
    )


def forgotten_effort(frame: pd.DataFrame, unused: Collection[Any], vessels: Sequence[str]) -> list[str]:
    """A warning's text if the efforts that ``pair_catches`` gave differ."""
    effort, weight = frame.attrs.get("effort") or "hauls", frame.attrs.get("weight")
    names = [f"{effort}_{vessel.removeprefix(f'{weight}_')}" for vessel in vessels]
    differ = all(name in unused for name in names) and not frame[names[0]].equals(frame[names[1]])
    return [_not_allowed_for("effort", names)] if differ else []


def forgotten_fractions(
    frame: pd.DataFrame, unused: Collection[Any], vessels: Sequence[str], rows: Array, catches: Array, pairs: Array
) -> list[str]:
    """A warning's text if unused columns look like subsampling. ``catches`` and ``pairs`` are those of the ``rows``.

    Columns named alike but for the vessel, or for a last 1 and 2, go together. Any other may be either vessel's.
    """
    families: dict[Any, list[Any]] = {}
    numbers = {}
    for name in unused:
        if (values := frame[name]).dtype.kind in "iuf" and not str(name).startswith(f"{frame.attrs.get('effort')}_"):
            numbers[name] = values.to_numpy(float, na_value=np.nan)[rows]
            stems = [_without(name, vessel) for vessel in vessels]
            if stems == [None, None]:
                stems = [str(name)[:-1] if str(name).endswith(digit) else None for digit in "12"]
            for side in [side for side in (0, 1) if stems[side] is not None][:1] or (0, 1):
                families.setdefault((name, side) if stems[side] is None else stems[side], [1, 1])[side] = name
    for key, names in families.items():
        sides = [side for side in (0, 1) if names[side] != 1]
        given, paired = [names[side] for side in sides], len(sides) == 2
        found = np.concatenate([numbers[name] for name in given])
        if paired and np.array_equal(found[: len(rows)], found[len(rows) :], equal_nan=True):
            continue
        haul = np.concatenate([2 * pairs + side for side in sides])
        if option := forgotten_subsampling(given, found, catches[sides].ravel(), haul, paired):
            unsure = f" If it is that of {vessels[1]}, put it second." if isinstance(key, tuple) and not key[1] else ""
            return [_not_allowed_for(option, names) + unsure]
    return []
