"""From the options ``groups``, ``effort``, ``sampled`` and the like to the columns that play those roles."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import InputError, listing, warn
from calibmodels.common.keys import number_rows
from calibmodels.common.meaning import HAULS, UNKNOWN_EFFORT, Meaning, read_meaning
from calibmodels.formula.evaluation.model_frame import aligned

PER_VESSEL = ("effort", "sampled", "raising", "counts")
# Two roles that no option gives. They are saved under these names.
REQUIRED = "require"  # columns that must have a value, though no formula uses them
ROW_NUMBERS = "_row"  # a column that was added only to number the rows
Roles = dict[str, list[str]]
_EQUAL = (1, 1)


def _table_effort(frame: pd.DataFrame, meaning: Meaning, catches: Sequence[str], asked: bool) -> Any:
    """The table's two columns of effort. If it has none, that is an error when they were ``asked`` for."""
    if meaning.effort is None:
        if asked:
            raise InputError(
                "effort=True takes the effort that cm.pair_catches was given, and this table names none. Pair the "
                "catches with effort=, or name each vessel's column with effort=(a, b)."
            )
        return None

    names = [columns.spelt(frame, f"{meaning.effort}_{meaning.vessel_of(catch)}") for catch in catches]
    lacking = [name for name in names if name not in frame.columns]
    if not lacking:
        if meaning.from_attrs and not frame[names[0]].equals(frame[names[1]]):
            warn(
                f"The efforts were taken to be {listing(names)}, which only the table's attrs say, and a merge or a "
                f"file loses those. Keep the column 'effort_is_{meaning.effort}', or pass effort={tuple(names)!r}."
            )
        return tuple(names)

    problem = f"The catches were paired with the effort {meaning.effort!r}, but the table lacks {listing(lacking)}."
    remedy = "Name each vessel's column with effort=(a, b), or pass effort=False to compare catches per tow."
    if any(catch.isidentifier() and catch not in frame.columns for catch in catches) and not asked:
        return None  # the catch is misspelt, or is a variable, and the design will say which
    if asked or len(lacking) == 1:
        raise InputError(f"{problem} {remedy}")
    if not meaning.from_attrs:
        warn(f"{problem} Effort was taken as equal. {remedy}")
    return None


def _table_fractions(frame: pd.DataFrame, meaning: Meaning, catches: Sequence[str], asked: bool) -> Any:
    """The table's columns of sampled fractions. Weights are of the whole catch, and have none."""
    names = [columns.spelt(frame, f"sampled_{catch}") for catch in catches]
    if any(name in frame.columns for name in names):
        return tuple(name if name in frame.columns else 1 for name in names)
    are_weights = all(meaning.vessel_of(catch) != catch for catch in catches)
    if asked and not are_weights:
        raise InputError(
            f"sampled=True takes the columns {listing(names)}, as cm.pair_catches makes them, and this table has "
            "neither. Name each vessel's column with sampled=(a, b)."
        )
    return None


def _table_pairs(frame: pd.DataFrame, meaning: Meaning, asked: bool) -> Any:
    """The table's columns that name the pair."""
    lacking = [name for name in meaning.pair if name not in frame.columns]
    if meaning.pair and not lacking:
        return list(meaning.pair)
    if lacking and len(lacking) < len(meaning.pair):
        raise InputError(
            f"The pairs were named by {listing(meaning.pair)}, but the table lacks {listing(lacking)}. Keep that, or "
            "name the columns that tell the pairs apart with groups=."
        )
    if asked:
        raise InputError(
            "groups=True takes the pairs that cm.pair_catches found, and this table does not have their column. "
            "Name it, as in groups='station'."
        )
    return None


def _is(option: Any, value: bool) -> bool:
    return isinstance(option, bool | np.bool_) and bool(option) == value


def pair_option(frame: pd.DataFrame, groups: Any) -> Any:
    """``groups=`` alone, with the table's own columns in place of True."""
    if _is(groups, True):
        return _table_pairs(frame, read_meaning(frame), asked=True)
    return None if _is(groups, False) else groups


def table_options(
    frame: pd.DataFrame, catches: Sequence[str], options: Mapping[str, Any], *, untold: bool = False
) -> dict[str, Any]:
    """The options, with the table's own columns in place of True, and no allowance in place of False.

    With ``untold``, an option that was left out is the table's too, if it has one. That is always so for blocks and
    unpaired hauls, since no model of those is right without them.
    """
    meaning = read_meaning(frame)
    given = {role: option for role, option in options.items() if option is not None}
    if _is(given.get("raising"), True) or _is(given.get("raising"), False):
        given.setdefault("sampled", given.pop("raising"))  # the table has them as fractions

    taken_untold = set()
    if untold or (meaning.design in ("block", "haul") and "counts" not in given):
        taken_untold = {"groups"} if "offset" in given else {"groups", "effort", "sampled"}
    if "raising" in given:
        taken_untold.discard("sampled")

    for role in ("groups", "effort", "sampled"):
        asked = _is(given.get(role), True)
        if _is(given.get(role), False):
            given[role] = None if role == "groups" else _EQUAL
        elif asked or (role in taken_untold and role not in given):
            if role == "groups":
                given[role] = _table_pairs(frame, meaning, asked)
            elif role == "effort":
                given[role] = _table_effort(frame, meaning, catches, asked)
            else:
                given[role] = _table_fractions(frame, meaning, catches, asked)
    return {role: option for role, option in given.items() if option is not None}


def names_columns(option: Any, frame: pd.DataFrame) -> bool:
    """Whether ``groups=`` is a list of columns' names, and not a label for each row."""
    if not isinstance(option, list | tuple) or not option or not all(isinstance(name, str) for name in option):
        return False
    return len(option) != len(frame) or all(name in frame.columns for name in option)


def joined_labels(frame: pd.DataFrame, names: Sequence[str]) -> pd.Categorical:
    """One label for each combination of several columns, as in ``2022/15``; missing if any part is."""
    parts = pd.DataFrame({name: columns.column(frame, name).array for name in names})
    complete = parts.notna().all(axis=1).to_numpy()
    parts = parts[complete]
    combination, first = number_rows(parts, names)
    labels = ["/".join(row) for row in zip(*(parts[name].take(first).astype(str) for name in names), strict=True)]
    if len(set(labels)) < len(labels):  # a value holds a slash
        labels = [f"{label} ({number})" for number, label in enumerate(labels, 1)]
    codes = np.full(len(frame), -1)
    codes[complete] = combination
    return pd.Categorical.from_codes(codes, labels)


@dataclass(frozen=True)
class CommonRows:
    """Data for a set of models that must share their rows. Each needs a value in the ``required`` columns."""

    frame: pd.DataFrame
    required: list[str]


def assign_roles(frame: pd.DataFrame, options: Mapping[str, Any]) -> tuple[pd.DataFrame, Roles]:
    """Name a column for each option. Values given directly are added to a shallow copy of the frame."""
    if options.get("sampled") is not None and options.get("raising") is not None:
        raise InputError("Give raising= or sampled=, not both: one is the inverse of the other.")
    roles: Roles = {}
    added: dict[str, Any] = {}
    for role, option in options.items():
        if option is None:
            continue
        if role == "groups" and names_columns(option, frame):
            roles[role] = ["/".join(option)]
            if len(option) > 1:
                added["/".join(option)] = joined_labels(frame, option)
            else:
                columns.column(frame, option[0])
            continue

        roles[role] = []
        values = columns.two(role, option) if role in PER_VESSEL else (option,)
        for i, value in enumerate(values):
            if isinstance(value, str):
                name = str(columns.column(frame, value).name)
            else:
                name = f"{role}=[{i}]" if len(values) > 1 else f"{role}="
                for_each_row = np.full(len(frame), value) if np.isscalar(value) else value
                added[name] = aligned(for_each_row, frame, name).array
            roles[role].append(name)
    return (frame.assign(**added) if added else frame), roles


def without_vessel(column: Any, vessel: str) -> str | None:
    """A column's name with the vessel's taken out, if that is one of its words."""
    stem, times = re.subn(rf"(?<![^\W_]){re.escape(vessel)}(?![^\W_])", "", str(column), flags=re.IGNORECASE)
    return stem if times else None


def _shared_start(first: str, second: str) -> str:
    same = takewhile(lambda letters: letters[0] == letters[1], zip(first, second, strict=False))
    return "".join(letter for letter, _ in same)


def differing_parts(first: str, second: str) -> tuple[str, str]:
    """Two names without the start and the end that they share: ``new`` and ``old``, of ``kg_new`` and ``kg_old``."""
    start = len(_shared_start(first, second))
    first, second = first[start:], second[start:]
    end = len(_shared_start(first[::-1], second[::-1]))
    return first[: len(first) - end], second[: len(second) - end]


def shared_stem(names: Sequence[str], vessels: Sequence[str]) -> str | None:
    """What two vessels' columns are both named for: ``distance`` of ``distance_new`` and ``distance_old``."""
    if names[0] == names[1]:
        return names[0]
    stems = [without_vessel(name, vessel) for name, vessel in zip(names, vessels, strict=True)]
    if stems[0] is not None and stems[0] == stems[1]:
        return stems[0].strip("_.- ") or None
    start = _shared_start(names[0], names[1])
    if before_separator := re.fullmatch(r"(.+)[_.\- ][^_.\- ]*", start):
        return before_separator[1]
    ends_are_numbers = all(name[len(start) :].isdecimal() for name in names)
    return (start.rstrip("0123456789") or None) if ends_are_numbers else None


def exposure_names(effort: str | None) -> tuple[str, str]:
    """Names for two columns of effort × fraction measured, from which ``effort_name`` gives back the effort."""
    stem = effort or HAULS
    return f"{stem} of a", f"{stem} of b"


def effort_name(roles: Roles, given: Mapping[str, pd.Series], vessels: Sequence[str]) -> str | None:
    """What ρ is per unit of: the effort's name, None for a tow, or ``"unknown"``. ``given`` has the columns."""
    if "offset" in roles:
        return UNKNOWN_EFFORT
    if "effort" not in roles:
        return None
    names = roles["effort"]
    if any(name.startswith("effort=") for name in names):  # given as values
        all_ones = all((given[name] == 1).all() for name in names)
        return None if all_ones else UNKNOWN_EFFORT
    stem = names[0].removesuffix(" of a")
    if stem == "exposure":  # as in the fits of a study, whose own effort is the study's
        return UNKNOWN_EFFORT
    if tuple(names) != exposure_names(stem):
        stem = shared_stem(names, vessels) or UNKNOWN_EFFORT
    return None if stem == HAULS else stem
