"""The record of the hauls and of what was left out, from the user's tables.

It is only shown. So unlike anything that changes a number, it may go by a column's name and by a table's ``attrs``.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.vocabulary import is_named
from calibmodels.common import columns
from calibmodels.common.errors import muted
from calibmodels.common.meaning import read_meaning, unmeasured_catches
from calibmodels.formula.roles import Roles
from calibmodels.formula.unpaired import is_unpaired
from calibmodels.report.fieldwork import EFFORTS, Fieldwork
from calibmodels.workflows.calibrating.tables import MeasureTable, unknown_rows, with_roles

_MOST_DEGREES = {"latitude": 90, "longitude": 360}  # anything beyond is a code for "missing", or is not in degrees


def _text(parts: Sequence[Any]) -> str:
    """The values that name a pair or a haul, as in ``2022/15``."""
    return "/".join(str(columns.as_key(part)) for part in parts)


def _as_dates(values: pd.Series) -> pd.Series:
    """Dates as ISO text. Only a date that starts with its year is read, since 03/04/2022 may be either of two."""
    text = values.astype(str).str.extract(r"^(\d{4}[-/]\d\d[-/]\d\d|\d{8})(?!\d)")[0].str.replace("/", "-")
    return pd.to_datetime(text, format="ISO8601", errors="coerce").dt.strftime("%Y-%m-%d")


def _as_numbers(values: pd.Series, most: float = np.inf) -> pd.Series:
    numbers = pd.Series(np.nan, values.index)
    if values.dtype.kind in "iuf":
        numbers[:] = values.to_numpy(float, na_value=np.nan)
    return numbers.where(np.isfinite(numbers) & (numbers.abs() <= most))


def _columns_named(role: str, titles: Sequence[Any], vessels: Sequence[str]) -> list[list[Any]]:
    """The columns that are named for a role, each alone or as ``<name>_<vessel>`` for both vessels."""
    named = []
    for title in titles:
        stem = str(title).removesuffix(f"_{vessels[0]}")
        of_vessels = [f"{stem}_{vessel}" for vessel in vessels]
        if is_named(role, stem):
            named.append(of_vessels if set(of_vessels) <= set(titles) else [title])
    return named


def _property(role: str, hauls: pd.DataFrame, vessels: Sequence[str]) -> pd.Series | None:
    """Each pair's date, depth or coordinate: the mean of two depths, and otherwise the first vessel's if known."""
    for titles in _columns_named(role, list(hauls.columns), vessels):
        if role == "date":
            values = [_as_dates(hauls[title]) for title in titles]
        else:
            values = [_as_numbers(hauls[title], _MOST_DEGREES.get(role, np.inf)) for title in titles]
        of_pair = pd.concat(values, axis=1).mean(axis=1) if role == "depth" else values[0].fillna(values[-1])
        if of_pair.notna().any():
            return of_pair
    return None


def _pairs(frame: pd.DataFrame, table: MeasureTable, roles: Roles, vessels: Sequence[str]) -> pd.DataFrame:
    """A row per pair, or per unpaired haul, from the first row of each."""
    pairs = pd.DataFrame({"pair": frame[roles["groups"][0]] if "groups" in roles else frame.index.to_flat_index()})
    if is_unpaired(frame, table.names):
        pairs["is_second"] = frame[table.names[0]].isna().to_numpy()
    pairs = pairs.reset_index(drop=True).dropna().drop_duplicates()
    hauls = frame.take(pairs.index).set_axis(pairs.index)

    for role in ("date", "depth", "latitude", "longitude"):
        values = _property(role, hauls, vessels)
        if values is not None:
            pairs[role] = values
    for name, title in zip(EFFORTS, roles.get("effort", ()), strict=False):
        pairs[name] = _as_numbers(hauls[title])
    return pairs.astype({"pair": object})


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The pairs of all the tables. Each may spell them differently, and may know something that another does not."""
    if not tables:
        return pd.DataFrame({"pair": []})
    keyed = []
    for pairs in tables:
        keys = pd.DataFrame({"key": [_text([label]) for label in pairs["pair"]]}, pairs.index)
        keys["side"] = pairs.get("is_second", False)
        keys["spelling"] = keys.groupby(["key", "side"]).cumcount()  # "1" and "01" in one table are two pairs
        keyed.append(pd.concat([keys, pairs], axis=1))
    return pd.concat(keyed).groupby(["key", "side", "spelling"], sort=False).first().reset_index(drop=True)


def _unknown_in_attrs(frame: pd.DataFrame, attrs: Mapping[Any, Any], by: str | None) -> list[tuple[Any, str]]:
    """What ``pair_catches`` listed. Unlike its column, that holds the species and the pairs that have no rows."""
    levels, pair = list(attrs.get("by", ())), list(attrs.get("pair", ()))
    keys = attrs.get("unmeasured", [])
    for position, name in enumerate(levels):
        if name != by and name in frame.columns:  # the user may have chosen some of its levels since
            is_chosen = columns.find_levels([key[position] for key in keys], list(pd.unique(frame[name]))) >= 0
            keys = [key for key, chosen in zip(keys, is_chosen, strict=True) if chosen]
    of_pair = slice(len(levels), len(levels) + len(pair))
    return [(key[levels.index(by)] if by in levels else None, _text(key[of_pair])) for key in keys]


def _unknown_catches(frame: pd.DataFrame, table: MeasureTable, roles: Roles, by: str | None) -> list[tuple[Any, str]]:
    """The species and the pair of each catch that is blank, or that ``pair_catches`` left out as unknown."""
    blank = frame[unknown_rows(frame, table, by)]
    labels = blank[roles["groups"][0]] if "groups" in roles else blank.index
    catches = list(zip(blank[by] if by else [None] * len(blank), (_text([label]) for label in labels), strict=True))

    meaning = read_meaning(table.frame)
    for row in unmeasured_catches(frame, meaning).to_dict("records"):
        catches.append((row.get(by), _text([row[name] for name in meaning.pair])))
    catches += _unknown_in_attrs(frame, table.frame.attrs, by)

    distinct: dict[tuple[Any, str], tuple[Any, str]] = {}
    for species, pair in catches:
        distinct.setdefault((columns.as_key(species), pair), (species, pair))
    return list(distinct.values())


def record_fieldwork(tables: Mapping[str, MeasureTable], vessels: Sequence[str], by: str | None) -> Fieldwork:
    """The record, from each measure's table. The tables have passed their checks."""
    pairs, unknown = [], []
    for measure, table in tables.items():
        with muted():  # the same warnings were given when the rows were checked
            frame, roles = with_roles(table, by)
        frame = frame.loc[:, ~frame.columns.duplicated()].copy(deep=False)
        frame.attrs = {key: value for key, value in frame.attrs.items() if key not in ("unpaired", "unmeasured")}
        if "groups" in roles or by is None:  # otherwise nothing says which rows of two species are of one pair
            pairs.append(_pairs(frame, table, roles, vessels))
        unknown += [(species, measure, pair) for species, pair in _unknown_catches(frame, table, roles, by)]

    records = [table.frame.attrs for table in tables.values() if "unpaired" in table.frame.attrs]
    ships = {name: (name, vessel, hauls) for attrs in records[::-1] for name, vessel, hauls in attrs.get("ships", ())}
    return Fieldwork(
        pairs=_joined(pairs),
        unknown=pd.DataFrame(unknown, columns=["species", "measure", "pair"], dtype=object),
        unpartnered=list(dict.fromkeys(_text(haul) for attrs in records for haul in attrs["unpaired"])),
        ships=list(ships.values()),
        pairs_made=max((attrs["pairs"] for attrs in records if "pairs" in attrs), default=None),
        unrecorded=[measure for measure, table in tables.items() if "unpaired" not in table.frame.attrs],
    )
