"""The tables of fish and of hauls that ``pair_catches`` is given, checked and read into arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.records import raising_factors, refuse_pasted_twice
from calibmodels.checks.vocabulary import is_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural, suggest, warn
from calibmodels.common.keys import as_list, locate, number_rows, one_spelling, show_row, spelt_as
from calibmodels.data.blocks import renaming


@dataclass(frozen=True)
class Names:
    """The columns' roles. ``by`` is all that is kept apart, in either table; ``within`` names a block's hauls."""

    pair: list[str]
    vessel: str
    count: str | None
    length: str | None
    by: list[str]
    raising: str | None
    sampled: str | None
    effort: str | None
    weight: str | None
    within: list[str]

    @property
    def haul(self) -> list[str]:
        """The columns that name a haul."""
        return [*self.pair, *self.within, self.vessel]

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
                "Name the hauls with haul=, or correct the effort."
            )
        steady += [] if varies.any() else [name]
    return fish[[*keys, *steady]].take(first)


def _checked_hauls(table: pd.DataFrame, fish: pd.DataFrame, names: Names) -> tuple[pd.DataFrame, list[str]]:
    """The user's haul table with one row per haul, and the columns of ``by`` for which it had several."""
    keys, effort = names.haul, names.effort
    columns.require(table, keys, "hauls")
    shared = [name for name in names.by if name in table.columns and name in fish.columns]
    if (repeated := table.duplicated(keys + shared).to_numpy()).any():
        raise InputError(
            f"The haul {show_row(table, keys, repeated)} is duplicated in hauls. Keep one row of it; "
            "if a vessel made several hauls there, name them with haul=."
        )
    within = shared if table.duplicated(keys).any() else []
    if within:
        table = _haul_table(table, keys, effort, {*within, names.subsampling})
    if effort and effort not in table.columns:
        table = table.merge(_haul_table(fish[[*keys, effort]], keys, effort, set()), "left", keys)
    return table, within


def _doubt_single_fish(fish: pd.DataFrame, keys: list[str], known: set[Any]) -> None:
    """Without ``count=``, warn of a column that looks like counts."""
    for name in fish.columns.difference([*keys, *known], sort=False):
        named = is_named("number", name) and not is_named("haul", name)
        if columns.could_be_counts(fish[name]) and (named or not fish.duplicated(keys).any()):
            warn(f"Each row was taken as one fish. If {name!r} holds the numbers, pass count={name!r}.")
            return


def _factors(table: pd.DataFrame, names: Names) -> Array:
    values = table[names.subsampling]
    return raising_factors(values) if names.raising else 1 / columns.fractions(values)


def _as_spelt(lengths: Any, hauls: Any, names: Names) -> tuple[pd.DataFrame, pd.DataFrame | None, Names]:
    """Both tables, and the names in the letter case that the first has."""
    fish = columns.as_frame(lengths, "lengths")
    count = names.count
    if count is None and names.weight is None and columns.spelt(fish, "count") in fish.columns:
        count = "count"
    vessel, count, length, *pair = (columns.spelt(fish, n) for n in (names.vessel, count, names.length, *names.pair))
    names = replace(names, pair=pair, vessel=vessel, count=count, length=length)
    fish = one_spelling(fish, [*names.pair, *names.within, *names.by], names.vessel)
    if hauls is None:
        return fish, None, names
    table = columns.as_frame(hauls, "hauls")
    table = table.rename(columns={columns.spelt(table, name): name for name in names.haul + names.by})
    table = one_spelling(table, [*names.pair, *names.within, *names.by], names.vessel)
    fish = spelt_as(fish, table, names.haul + names.by)
    if names.within and (lacking := [name for name in names.haul if name not in fish and name in table]):
        shared = [name for name in names.haul if name not in lacking]  # the haul table says whose each haul is
        columns.require(fish, shared, "lengths")
        each = table[names.haul].drop_duplicates()
        columns.refuse(
            each[shared[-1]], each.duplicated(shared).to_numpy(), "repeated value", "Give each haul its own."
        )
        at = locate(fish, each, shared, "lengths", "hauls")
        fish = fish.assign(**{name: each[name].array.take(at) for name in lacking})
    return fish, table, names


def _of_vessels(table: pd.DataFrame, vessel: str, new_names: dict[Any, Any]) -> pd.DataFrame:
    names = columns.required(table, vessel).astype(object).map(new_names)
    return table.assign(**{vessel: names})[names.notna()]


def _with_surveys_in_pair(fish: pd.DataFrame, names: Names) -> Names:
    """The names, with a year or a cruise added to the pair if the stations were numbered afresh in each.

    No haul is in two surveys. But each vessel may have its own cruises, so most hauls must keep a partner.
    """
    for name in fish.columns.difference([*names.haul, *names.by, *names.of_fish], sort=False):
        if not names.pair or not is_named("survey", name) or not columns.is_flat(fish[name]) or fish[name].hasnans:
            continue
        hauls = fish[[name, *names.pair, names.vessel]].drop_duplicates()
        stations_are_reused = hauls.duplicated([*names.pair, names.vessel]).any()
        has_partner = hauls.duplicated([name, *names.pair], keep=False)
        if stations_are_reused and has_partner.mean() > 1 / 2:
            pair = [name, *names.pair]
            warn(
                f"A vessel has the same {listing(names.pair)} under several values of {name!r}, so these were taken as "
                f"different hauls. Pass pair={pair!r} to say so; to add them up as one haul, drop that column."
            )
            names = replace(names, pair=pair)
    return names


def read_records(lengths: Any, hauls: Any, names: Names, vessels: Any) -> tuple[Records, list[Any] | None]:
    """Check both tables, and match their rows. Also gives the order of any chosen ``vessels``."""
    (fish, given, names), order = _as_spelt(lengths, hauls, names), None
    if vessels is not None:
        known = columns.encode(columns.required(fish if given is None else given, names.vessel))[1]
        new_names = renaming(vessels, known)
        if isinstance(vessels, Mapping) and (others := [name for name in known if name not in new_names]):
            warn(f"Left out the hauls of {listing(others)}, which vessels= does not name.")
        for name in set(columns.required(fish, names.vessel, "lengths").unique()) - set(known):
            raise InputError(f"lengths has rows of {name!r}, which made no haul in hauls. {suggest(name, known)}")
        fish, order = _of_vessels(fish, names.vessel, new_names), list(dict.fromkeys(new_names.values()))
        given = None if given is None else _of_vessels(given, names.vessel, new_names)
    keys, elsewhere = names.haul, set() if given is None else set(given.columns) - set(fish.columns)
    for name in [*keys, *names.by, *names.of_fish, *as_list(names.effort)]:
        if name not in elsewhere or name not in (*names.by, names.subsampling, names.effort):
            columns.column(fish, name, "lengths")
    columns.require(fish, keys)
    within: list[str] = []
    if given is None:
        names = _with_surveys_in_pair(fish, names)
        keys = names.haul
        table, split = _haul_table(fish, keys, names.effort, {*names.of_fish, *names.by}), names.by
    else:
        table, within = _checked_hauls(given, fish, names)
        split = [name for name in names.by if name not in table.columns]
    haul = locate(fish, table, keys, "lengths", "hauls")
    if names.count or names.weight:
        refuse_pasted_twice(fish, haul, keys)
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
    return Records(names, fish, table, haul, split, measured, sizes, factors, weights, present, stated), order


def _marks_empty_haul(fish: pd.DataFrame, names: Names, split: list[str]) -> Array:
    """The rows that say nothing of any fish, as a join of hauls and catches leaves for a haul without any."""
    of_species = [name for name in fish.columns if is_named("species", name)]
    of_fish = list(dict.fromkeys([*split, *of_species, *as_list(names.length)]))
    if not of_fish:
        return np.zeros(len(fish), bool)
    return fish[of_fish].isna().all(axis=1).to_numpy()


def _read_fish(fish: pd.DataFrame, names: Names, split: list[str], factors: Array) -> tuple[Array, Array, Array, Array]:
    """Each row's count, length and weight, and whether it holds fish. A blank count or weight is unknown."""
    length = names.length
    sizes = columns.amounts(fish[length]) if length else np.zeros(len(fish))
    weights = columns.amounts(fish[names.weight]) if names.weight else np.zeros(len(fish))
    if names.count:
        measured = columns.counts(fish[names.count])
        not_counted = np.isnan(measured) & ~_marks_empty_haul(fish, names, split)
        present = (measured > 0) | not_counted | (weights > 0)
    elif names.weight:
        not_weighed = np.isnan(weights) & ~_marks_empty_haul(fish, names, split)
        present = (weights > 0) | not_weighed
        measured = present * 1.0
    else:
        of_fish = [*split, *as_list(length)]
        present = fish[of_fish].notna().any(axis=1).to_numpy() if of_fish else np.ones(len(fish), bool)
        measured = present * 1.0
        if not present.all():
            blanks = plural(int((~present).sum()), "row")
            warn(f"{blanks} with no {length or split[0]!r} were taken to mark empty hauls, not fish.")

    for name in split:
        columns.refuse(fish[name], present & fish[name].isna().to_numpy(), "missing value", "Fish were counted there.")
    values = pd.Series(factors, fish.index, name=names.subsampling)
    remedy = "Write 1 where all were measured. If it is not known, leave the count blank too."
    columns.refuse(values, (measured > 0) & np.isnan(factors), "missing value", remedy)
    return np.where(present, measured, 0), sizes, weights, present


def unused_columns(records: Records) -> list[Any]:
    """The columns of the table of fish that have no role."""
    names = records.names
    used = {*names.haul, *names.by, *names.of_fish, names.effort}
    return [name for name in records.fish.columns if name not in used]
