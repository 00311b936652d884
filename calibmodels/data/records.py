"""The tables of fish and of hauls that ``pair_catches`` is given, checked and read into arrays."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns, slips
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, plural, warn
from calibmodels.common.keys import as_list, locate, number_rows, show_row


@dataclass(frozen=True)
class Names:
    """The columns' roles. ``by`` is all that is kept apart, whichever table has it."""

    pair: list[str]
    vessel: str
    count: str | None
    length: str | None
    by: list[str]
    raising: str | None
    sampled: str | None
    effort: str | None
    weight: str | None

    @property
    def haul(self) -> list[str]:
        """The columns that name a haul."""
        return [*self.pair, self.vessel]

    @property
    def subsampling(self) -> str | None:
        """The column of factors or of fractions."""
        return self.raising or self.sampled

    @property
    def of_fish(self) -> list[str]:
        """The columns that describe a record of fish."""
        return [name for name in (self.count, self.length, self.subsampling, self.weight) if name]


@dataclass(frozen=True)
class Records:
    """The rows of ``fish``, each with its row of ``hauls``.

    Attributes
    ----------
    split : the columns of ``fish`` that are kept apart within a haul.
    measured, sizes, factors, weights : by row, and NaN where not recorded.
    present : whether a row stands for fish; one that does not only shows that the haul was fished.
    stated : the haul table's factor for each haul, or each level in it, as ``<haul>``, levels, ``<factor>``.
    """

    names: Names
    fish: pd.DataFrame
    hauls: pd.DataFrame
    haul: Array
    split: list[str]
    measured: Array
    sizes: Array
    factors: Array
    weights: Array
    present: Array
    stated: pd.DataFrame | None


def _haul_table(fish: pd.DataFrame, keys: list[str], effort: str | None, own: set[Any]) -> pd.DataFrame:
    """One row per haul, with the columns that never vary within one."""
    haul, first = number_rows(fish, keys)
    steady = []
    for name in fish.columns.difference([*keys, *own], sort=False):
        codes = columns.factorize(fish[name])[0]
        varies = codes != codes[first][haul]
        if name == effort and varies.any():
            raise InputError(
                f"The haul {show_row(fish, keys, varies)} has more than one {effort!r}, so it may be two hauls. "
                "Give each its own pair, or correct the effort."
            )
        steady += [] if varies.any() else [name]
    return fish[[*keys, *steady]].take(first)


def _checked_hauls(table: pd.DataFrame, fish: pd.DataFrame, names: Names) -> tuple[pd.DataFrame, list[str]]:
    """The user's haul table with one row per haul, and the columns of ``by`` for which it had several."""
    keys, effort = names.haul, names.effort
    columns.require(table, keys, "hauls")
    shared = [name for name in names.by if name in table.columns and name in fish.columns]
    if (repeated := table.duplicated(keys + shared).to_numpy()).any():
        raise InputError(f"The haul {show_row(table, keys, repeated)} is duplicated in hauls. Keep one row of it.")
    within = shared if table.duplicated(keys).any() else []
    if within:
        table = _haul_table(table, keys, effort, {*within, names.subsampling})
    if effort and effort not in table.columns:
        table = table.merge(_haul_table(fish[[*keys, effort]], keys, effort, set()), "left", keys)
    return table, within


def _refuse_pasted_twice(fish: pd.DataFrame, haul: Array, keys: list[str]) -> None:
    row, first = number_rows(fish, [name for name in fish.columns if slips.is_flat(fish[name])])
    singles, distinct = (np.bincount(haul[first], weights) for weights in (np.bincount(row) == 1, None))
    if (twice := (singles == 0) & (distinct > 2)).any():
        raise InputError(
            f"Every row of the haul {show_row(fish, keys, twice[haul])} appears more than once, so the haul is "
            "duplicated. Drop the copy; if the rows are separate subsamples, add a column that says so."
        )


def _doubt_single_fish(fish: pd.DataFrame, keys: list[str], known: set[Any]) -> None:
    """Without ``count=``, warn of a column that looks like counts."""
    for name in fish.columns.difference([*keys, *known], sort=False):
        named = re.match(r"(count|n|no|num|number|freq|frequency)($|[^a-z])", str(name).lower())
        if columns.could_be_counts(fish[name]) and (named or not fish.duplicated(keys).any()):
            warn(f"Each row was taken as one fish. If {name!r} holds the numbers, pass count={name!r}.")
            return


def _factors(table: pd.DataFrame, names: Names) -> Array:
    values = table[names.subsampling]
    return slips.raising_factors(values) if names.raising else 1 / columns.fractions(values)


def _as_spelt(lengths: Any, hauls: Any, names: Names) -> tuple[pd.DataFrame, pd.DataFrame | None, Names]:
    """Both tables, and the names in the letter case that the first has."""
    fish = columns.as_frame(lengths, "lengths")
    count = names.count
    if count is None and names.weight is None and columns.spelt(fish, "count") in fish.columns:
        count = "count"
    vessel, count, length, *pair = (columns.spelt(fish, n) for n in (names.vessel, count, names.length, *names.pair))
    names = replace(names, pair=pair, vessel=vessel, count=count, length=length)
    if hauls is None:
        return fish, None, names
    table = columns.as_frame(hauls, "hauls")
    return fish, table.rename(columns={columns.spelt(table, name): name for name in names.haul + names.by}), names


def read_records(lengths: Any, hauls: Any, names: Names) -> Records:
    """Check both tables, and match their rows."""
    fish, given, names = _as_spelt(lengths, hauls, names)
    keys, elsewhere = names.haul, set() if given is None else set(given.columns) - set(fish.columns)
    for name in [*keys, *names.by, *names.of_fish, *as_list(names.effort)]:
        if name not in elsewhere or name not in (*names.by, names.subsampling, names.effort):
            columns.column(fish, name, "lengths")
    columns.require(fish, keys)
    within: list[str] = []
    if given is None:
        table, split = _haul_table(fish, keys, names.effort, {*names.of_fish, *names.by}), names.by
    else:
        table, within = _checked_hauls(given, fish, names)
        split = [name for name in names.by if name not in table.columns]
    haul = locate(fish, table, keys, "lengths", "hauls")
    if names.count or names.weight:
        _refuse_pasted_twice(fish, haul, keys)
    else:
        _doubt_single_fish(fish, [*keys, *split, *as_list(names.length)], {names.subsampling, *table.columns})
    factors, stated = np.ones(len(fish)), None
    if given is not None and names.subsampling in given.columns:
        at = locate(given, table, keys, "hauls", "hauls")
        stated = given[within].assign(**{"<haul>": at, "<factor>": _factors(given, names)})
    if names.subsampling in fish.columns:
        factors = _factors(fish, names)
    elif stated is not None:
        rows = fish[within].assign(**{"<haul>": haul})
        factors = rows.merge(stated, "left", list(rows))["<factor>"].to_numpy()
    measured, sizes, weights, present = _read_fish(fish, names, split, factors)
    return Records(names, fish, table, haul, split, measured, sizes, factors, weights, present, stated)


def _read_fish(fish: pd.DataFrame, names: Names, split: list[str], factors: Array) -> tuple[Array, Array, Array, Array]:
    """Each row's count, length and weight, and whether it holds fish."""
    count, length = names.count, names.length
    sizes = columns.amounts(fish[length]) if length else np.zeros(len(fish))
    weights = columns.amounts(fish[names.weight]) if names.weight else np.zeros(len(fish))
    described = ~np.isnan(sizes) & fish[split].notna().all(axis=1).to_numpy()
    if count:
        measured = columns.counts(fish[count])
        # With neither a count nor a factor, fish were caught and the number measured is not known.
        blank = np.isnan(measured) & described
        columns.refuse(fish[count], blank & ~np.isnan(factors), "missing count", "Write 0 where none was caught.")
        present = (measured > 0) | blank | (weights > 0)
    elif names.weight:
        present = (weights > 0) | (np.isnan(weights) & described)
        measured = present * 1.0
    else:
        present = described | fish[[*split, *as_list(length)]].notna().any(axis=1).to_numpy()
        measured = present * 1.0
        if not present.all():
            blanks = plural(int((~present).sum()), "row")
            warn(f"{blanks} with no {length or split[0]!r} were taken to mark empty hauls, not fish.")
    for name in split:
        columns.refuse(fish[name], present & fish[name].isna().to_numpy(), "missing value", "Fish were counted there.")
    values = pd.Series(factors, fish.index, name=names.subsampling)
    columns.refuse(values, (measured > 0) & np.isnan(factors), "missing value", "Write 1 where all were measured.")
    return np.where(present, measured, 0), sizes, weights, present


def unused_columns(records: Records) -> list[Any]:
    """The columns of the table of fish that have no role."""
    names = records.names
    used = {*names.haul, *names.by, *names.of_fish, names.effort}
    return [name for name in records.fish.columns if name not in used]


def report_slips(records: Records, series: Array) -> None:
    """Warn of what seems to have been forgotten. In ``series``, 2i and 2i + 1 are one species' catches in a pair."""
    fish, names, unused = records.fish, records.names, unused_columns(records)
    keys = [records.sizes, records.factors]
    if not names.subsampling:
        candidates = {name: values.take(records.haul) for name, values in records.hauls.items() if name not in fish}
        for name, values in ({name: fish[name] for name in unused} | candidates).items():
            found = values.to_numpy(float, na_value=np.nan) if values.dtype.kind in "iuf" else None
            if found is None or name in (names.effort, *names.by):
                continue
            if option := slips.forgotten_subsampling([name], found, records.measured, series, True):
                warn(f"Every fish was taken as measured. If {name!r} describes subsampling, pass {option}={name!r}.")
                keys, unused = [*keys, found], [other for other in unused if other != name]
                break
    one_per_key = keys if names.count or names.weight else None
    if (name := slips.mixed_species(fish, unused, series, one_per_key)) is not None:
        slips.report_species(fish, name, f"Pass by={name!r}")
    for name in records.split:
        for note in columns.lookalikes(name, fish[name].dropna().unique().tolist()):
            warn(note)
    if names.length:
        sizes = columns.plain(fish[names.length]).where(records.present)
        for note in slips.wild_values(sizes, number_rows(fish, records.split)[0]):
            warn(note)
