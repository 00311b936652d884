"""What a paired table says about itself, in its columns.

``pair_catches`` adds a *marker* for each role: a column of ones, named as in ``effort_is_distance``. A marker is an
ordinary column, so it comes through a merge, a filter, CSV, Parquet and polars, where ``attrs`` do not.

=====================  =========================================================================================
``pair_is_<column>``   That column names the pair, alone or with others.
``block_is_<column>``  It names a block: several hauls of a vessel, or several vessels.
``haul_is_<column>``   It names a haul, and the hauls were not paired.
``by_is_<column>``     Its levels, such as species, were kept apart.
``effort_is_<name>``   Each vessel's effort is in ``<name>_<vessel>``.
``weight_is_<name>``   Each vessel's weight is in ``<name>_<vessel>``.
=====================  =========================================================================================

A catch that is unknown in every measure has no rows, and neither has a catch of nothing. The column ``unmeasured``
tells them apart: it lists, as JSON, the levels of ``by`` whose catch in that row's pair is unknown.
"""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import InputError, listing

DESIGNS = ("pair", "block", "haul")
UNMEASURED = "unmeasured"
UNKNOWN_EFFORT = "unknown"  # nobody said what a factor is per unit of; None means per tow
HAULS = "hauls"  # the effort of blocks that were given none: each vessel's number of hauls
_MARKER = re.compile(r"(?P<role>pair|block|haul|by|effort|weight)_is_(?P<name>.+)", re.IGNORECASE | re.DOTALL)
_MERGE_SUFFIX = re.compile(r"_(x|y|right)$")  # what pandas and polars add to a column that both tables have


@dataclass(frozen=True)
class Meaning:
    """The roles of a table's columns. All are empty for a table that ``pair_catches`` did not make.

    Attributes
    ----------
    design : one of ``DESIGNS``.
    pair, by : the columns that name the pair, and those that were kept apart.
    efforts : the efforts' names. There are several only if unlike tables were stacked.
    weight : the weights' name.
    from_attrs : whether the markers were dropped, so that only ``attrs`` told.
    """

    design: str | None = None
    pair: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    efforts: tuple[str, ...] = ()
    weight: str | None = None
    from_attrs: bool = False

    @property
    def effort(self) -> str | None:
        """The effort's name."""
        if len(self.efforts) > 1:
            raise InputError(
                f"These rows come from tables with different efforts, {listing(self.efforts)}. Pair the catches "
                "together with one effort, or name each vessel's column with effort=(a, b)."
            )
        return self.efforts[0] if self.efforts else None

    def vessel_of(self, catch: str) -> str:
        """The vessel whose catch a column holds."""
        return catch.removeprefix(f"{self.weight}_") if self.weight else catch

    def markers(self) -> list[str]:
        """The names of the columns that say all this."""
        names = [f"{self.design}_is_{name}" for name in self.pair]
        names += [f"by_is_{name}" for name in self.by]
        names += [f"effort_is_{name}" for name in self.efforts]
        return [*names, f"weight_is_{self.weight}"] if self.weight else names


def is_marker(name: Any) -> bool:
    """Whether a column only says what other columns mean."""
    return isinstance(name, str) and (name == UNMEASURED or _MARKER.fullmatch(name) is not None)


def _column_meant(frame: pd.DataFrame, name: str) -> str:
    """The column that a marker names, though a merge may have given the marker a suffix."""
    for candidate in (name, _MERGE_SUFFIX.sub("", name)):
        if columns.spelt(frame, candidate) in frame.columns:
            return str(columns.spelt(frame, candidate))
    return name


def _stem_meant(frame: pd.DataFrame, name: str) -> str:
    """The same for the name that each vessel's column starts with."""
    used = any(str(column).startswith(f"{name}_") for column in frame.columns)
    return name if used else _MERGE_SUFFIX.sub("", name)


def _of_attrs(attrs: Mapping[Any, Any]) -> Meaning:
    """What ``pair_catches`` left in ``attrs``, for a program that selects columns and so drops the markers."""
    if not (attrs.get("pair") or attrs.get("effort") or attrs.get("weight")):
        return Meaning()
    efforts = (attrs["effort"],) if attrs.get("effort") else ()
    design = "block" if attrs.get("blocks") else "pair"
    return Meaning(design, tuple(attrs.get("pair", ())), tuple(attrs.get("by", ())), efforts, attrs.get("weight"), True)


def read_meaning(frame: pd.DataFrame) -> Meaning:
    """The meaning of a table, from its markers."""
    named: dict[str, dict[str, None]] = {}  # for each role, its names in order and once each
    for position, title in enumerate(frame.columns):
        marker = _MARKER.fullmatch(title) if isinstance(title, str) else None
        if marker is None:
            continue
        values = frame.iloc[:, position].array
        if len(values) and pd.isna(values).all():  # it belongs to rows that were stacked with these, and have gone
            continue
        role = marker["role"].lower()
        meant = _stem_meant if role in ("effort", "weight") else _column_meant
        named.setdefault(role, {})[meant(frame, marker["name"])] = None
    if not named:
        return _of_attrs(frame.attrs)

    designs = [design for design in DESIGNS if design in named]
    pair = dict.fromkeys(name for design in designs for name in named[design])
    return Meaning(
        design=designs[-1] if designs else None,
        pair=tuple(pair),
        by=tuple(named.get("by", ())),
        efforts=tuple(named.get("effort", ())),
        weight=next(iter(named.get("weight", ())), None),
    )


def unmeasured_text(levels: Collection[Sequence[Any]]) -> str:
    """One cell of the ``unmeasured`` column, from the values of ``by`` of each catch that is unknown."""
    return json.dumps([[str(value) for value in level] for level in levels], ensure_ascii=False)


def unmeasured_catches(frame: pd.DataFrame, meaning: Meaning) -> pd.DataFrame:
    """The catches that are unknown, in the table's pairs and of its levels: a row each, with those columns."""
    keys = [*meaning.by, *meaning.pair]
    if UNMEASURED not in frame.columns or not meaning.by or not set(keys) <= set(frame.columns):
        return pd.DataFrame(columns=keys)

    pairs = frame[[*meaning.pair, UNMEASURED]].dropna().drop_duplicates()
    lists = [json.loads(text) for text in pairs[UNMEASURED]]
    catches = pairs[list(meaning.pair)].take(np.repeat(np.arange(len(pairs)), list(map(len, lists))))
    in_table = np.ones(len(catches), bool)
    for position, name in enumerate(meaning.by):
        levels = pd.unique(frame[name].dropna())
        texts = [level[position] for levels_of_pair in lists for level in levels_of_pair]
        codes = columns.find_levels(texts, [str(level) for level in levels])
        in_table &= codes >= 0
        catches = catches.assign(**{name: levels.take(codes.clip(min=0))})
    return catches.loc[in_table, keys].drop_duplicates()
