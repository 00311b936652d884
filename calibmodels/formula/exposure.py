"""Slips with ``effort=`` and ``sampled=`` that the columns' names give away. Each would bias ρ unseen."""

import re
from collections.abc import Collection, Mapping, Sequence

import pandas as pd


def _mentions(column: str, vessel: str) -> bool:
    return re.search(rf"(?<![^\W_]){re.escape(vessel)}(?![^\W_])", column, re.IGNORECASE) is not None


def reversed_columns(roles: Mapping[str, list[str]], vessels: Sequence[str]) -> list[str]:
    """A warning's text for each option whose columns are named after the vessels in the other order."""
    return [
        f"{role}={tuple(names)!r} looks reversed: the first column is taken as that of {vessels[0]}. "
        "Give them in the order of the formula."
        for role in ("effort", "sampled")
        if (names := roles.get(role))
        and all(map(_mentions, names, vessels[::-1]))
        and not all(map(_mentions, names, vessels))
    ]


def unused_columns(
    frame: pd.DataFrame, used: Collection[str], roles: Collection[str], vessels: Sequence[str]
) -> list[str]:
    """A warning's text for each pair of columns, as ``pair_catches`` makes them, that differ and were not passed."""
    notes = []
    for role, stem in (("effort", frame.attrs.get("effort")), ("sampled", "sampled")):
        names = tuple(f"{stem}_{vessel}" for vessel in vessels)
        if stem is None or role in roles or not all(name in frame.columns and name not in used for name in names):
            continue
        if not frame[names[0]].equals(frame[names[1]]):
            notes.append(
                f"The data have {names[0]!r} and {names[1]!r}, which differ, but the model does not allow for them. "
                f"Pass {role}={names!r}, or drop those columns if that is meant."
            )
    return notes
