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
        """The column of raising factors or of fractions."""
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
    measured, sizes, raising, weights : by row, and NaN where not recorded.
    present : whether a row stands for fish; one that does not only shows that the haul was fished.
    stated : the raising factors in the haul table, by haul or by level in it: the levels, ``<haul>`` and ``<raising>``.
    ships : with ``vessels=``, each name in the data, the vessel that it counts as or None, and its number of hauls.
    """

    names: Names
    fish: pd.DataFrame
    hauls: pd.DataFrame
    haul: Array
    split: list[str]
    measured: Array
    sizes: Array
    raising: Array
    weights: Array
    present: Array
    stated: pd.DataFrame | None
    ships: list[tuple[str, str | None, int]]


def _haul_table(fish: pd.DataFrame, keys: list[str], effort: str | None, excluded: set[Any]) -> pd.DataFrame:
    """One row per haul, with the columns that never vary within one."""
    haul, first = number_rows(fish, keys)
    steady = []
    for name in fish.columns.difference([*keys, *excluded], sort=False):
        codes = columns.factorize(fish[name])[0]
        varies = codes != codes[first][haul]
        if name == effort and varies.any():
            raise InputError(
                f"The haul {show_row(fish, keys, varies)} has more than one {effort!r}, so it may be two hauls. "
                "Name the hauls with haul=, or correct the effort."
            )
        if not varies.any():
            steady.append(name)
    return fish[[*keys, *steady]].take(first)


def _checked_hauls(table: pd.DataFrame, fish: pd.DataFrame, names: Names) -> tuple[pd.DataFrame, list[str]]:
    """The user's haul table with one row per haul, and the columns of ``by`` for which it had several."""
    keys = names.haul
    effort = names.effort
    columns.require(table, keys, "hauls")
    shared = [name for name in names.by if name in table.columns and name in fish.columns]
    repeated = table.duplicated(keys + shared).to_numpy()
    if repeated.any():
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


def _raising(table: pd.DataFrame, names: Names) -> Array:
    values = table[names.subsampling]
    return raising_factors(values) if names.raising else 1 / columns.fractions(values)


def _as_spelt(lengths: Any, hauls: Any, names: Names) -> tuple[pd.DataFrame, pd.DataFrame | None, Names]:
    """Both tables, and the names in the letter case that the first has."""
    fish = columns.as_frame(lengths, "lengths")
    count = names.count
    if count is None and names.weight is None and columns.spelt(fish, "count") in fish.columns:
        count = "count"
    names = replace(
        names,
        vessel=columns.spelt(fish, names.vessel),
        count=columns.spelt(fish, count),
        length=columns.spelt(fish, names.length),
        pair=[columns.spelt(fish, name) for name in names.pair],
    )
    fish = one_spelling(fish, [*names.pair, *names.within, *names.by], names.vessel)
    if hauls is None:
        return fish, None, names
    table = columns.as_frame(hauls, "hauls")
    table = table.rename(columns={columns.spelt(table, name): name for name in names.haul + names.by})
    table = one_spelling(table, [*names.pair, *names.within, *names.by], names.vessel)
    fish = spelt_as(fish, table, names.haul + names.by)
    if names.within:
        fish = _with_haul_keys(fish, table, names.haul)
    return fish, table, names


def _with_haul_keys(fish: pd.DataFrame, hauls: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The fish, with any of the keys that only the haul table has, such as the vessel that made each haul."""
    lacking = [name for name in keys if name not in fish and name in hauls]
    if not lacking:
        return fish
    shared = [name for name in keys if name not in lacking]
    columns.require(fish, shared, "lengths")
    distinct_hauls = hauls[keys].drop_duplicates()
    repeated = distinct_hauls.duplicated(shared).to_numpy()
    columns.refuse(distinct_hauls[shared[-1]], repeated, "repeated value", "Give each haul its own.")
    haul = locate(fish, distinct_hauls, shared, "lengths", "hauls")
    return fish.assign(**{name: distinct_hauls[name].array.take(haul) for name in lacking})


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


def _chosen_vessels(
    fish: pd.DataFrame, hauls: pd.DataFrame | None, vessel: str, vessels: Any
) -> tuple[pd.DataFrame, pd.DataFrame | None, list[Any]]:
    """Both tables with only the vessels that ``vessels=`` chooses, under their new names; and those names in order."""
    known = columns.encode(columns.required(fish if hauls is None else hauls, vessel))[1]
    new_names = renaming(vessels, known)
    left_out = [name for name in known if name not in new_names]
    if left_out and isinstance(vessels, Mapping):
        warn(f"Left out the hauls of {listing(left_out)}, which vessels= does not name.")
    for name in set(columns.required(fish, vessel, "lengths").unique()) - set(known):
        raise InputError(f"lengths has rows of {name!r}, which made no haul in hauls. {suggest(name, known)}")
    fish = _of_vessels(fish, vessel, new_names)
    if hauls is not None:
        hauls = _of_vessels(hauls, vessel, new_names)
    return fish, hauls, list(dict.fromkeys(new_names.values()))


def _ships(table: pd.DataFrame, names: Names, vessels: Any) -> list[tuple[str, str | None, int]]:
    """What ``vessels=`` makes of each name in the data, as in ``Records.ships``."""
    hauls = table[[name for name in dict.fromkeys(names.haul) if name in table.columns]].drop_duplicates()
    codes, known = columns.encode(columns.required(hauls, names.vessel))
    labels = {name: str(label) for name, label in renaming(vessels, known).items()}
    return [(str(name), labels.get(name), int(count)) for name, count in zip(known, np.bincount(codes), strict=True)]


def _require_columns(fish: pd.DataFrame, hauls: pd.DataFrame | None, names: Names) -> None:
    """Every named column must be in the table of fish, except those that the haul table may give instead."""
    only_in_hauls = set() if hauls is None else set(hauls.columns) - set(fish.columns)
    may_be_in_hauls = (*names.by, names.subsampling, names.effort)
    for name in [*names.haul, *names.by, *names.of_fish, *as_list(names.effort)]:
        if not (name in only_in_hauls and name in may_be_in_hauls):
            columns.column(fish, name, "lengths")
    columns.require(fish, names.haul)


def read_records(lengths: Any, hauls: Any, names: Names, vessels: Any) -> tuple[Records, list[Any] | None]:
    """Check both tables, and match their rows. Also gives the order of any chosen ``vessels``."""
    fish, given_hauls, names = _as_spelt(lengths, hauls, names)
    order, ships = None, []
    if vessels is not None:
        all_hauls = fish if given_hauls is None else given_hauls
        fish, given_hauls, order = _chosen_vessels(fish, given_hauls, names.vessel, vessels)
        ships = _ships(all_hauls, names, vessels)
    _require_columns(fish, given_hauls, names)

    # One row for each haul, and the haul of each record
    levels_in_hauls: list[str] = []
    if given_hauls is None:
        names = _with_surveys_in_pair(fish, names)
        haul_table = _haul_table(fish, names.haul, names.effort, {*names.of_fish, *names.by})
        split = names.by
    else:
        haul_table, levels_in_hauls = _checked_hauls(given_hauls, fish, names)
        split = [name for name in names.by if name not in haul_table.columns]
    keys = names.haul
    haul = locate(fish, haul_table, keys, "lengths", "hauls")
    if names.count or names.weight:
        refuse_pasted_twice(fish, haul, keys)
    else:
        _doubt_single_fish(fish, [*keys, *split, *as_list(names.length)], {names.subsampling, *haul_table.columns})

    # Each record's raising factor: its own, or else its haul's, or else 1
    stated = None
    if given_hauls is not None and names.subsampling in given_hauls.columns:
        stated_haul = locate(given_hauls, haul_table, keys, "hauls", "hauls")
        stated_raising = _raising(given_hauls, names)
        stated = given_hauls[levels_in_hauls].assign(**{"<haul>": stated_haul, "<raising>": stated_raising})
    if names.subsampling in fish.columns:
        raising = _raising(fish, names)
    elif stated is not None:
        record_keys = fish[levels_in_hauls].assign(**{"<haul>": haul})
        raising = record_keys.merge(stated, how="left", on=list(record_keys))["<raising>"].to_numpy()
    else:
        raising = np.ones(len(fish))

    measured, sizes, weights, present = _read_fish(fish, names, split, raising)
    records = Records(names, fish, haul_table, haul, split, measured, sizes, raising, weights, present, stated, ships)
    return records, order


def _marks_empty_haul(fish: pd.DataFrame, names: Names, split: list[str]) -> Array:
    """The rows that say nothing of any fish, as a join of hauls and catches leaves for a haul without any."""
    of_species = [name for name in fish.columns if is_named("species", name)]
    of_fish = list(dict.fromkeys([*split, *of_species, *as_list(names.length)]))
    if not of_fish:
        return np.zeros(len(fish), bool)
    return fish[of_fish].isna().all(axis=1).to_numpy()


def _read_fish(fish: pd.DataFrame, names: Names, split: list[str], raising: Array) -> tuple[Array, Array, Array, Array]:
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
        measured = present.astype(float)
    else:
        of_fish = [*split, *as_list(length)]
        present = fish[of_fish].notna().any(axis=1).to_numpy() if of_fish else np.ones(len(fish), bool)
        measured = present.astype(float)
        if not present.all():
            blanks = plural(int((~present).sum()), "row")
            warn(f"{blanks} with no {length or split[0]!r} were taken to mark empty hauls, not fish.")

    for name in split:
        columns.refuse(fish[name], present & fish[name].isna().to_numpy(), "missing value", "Fish were counted there.")
    values = pd.Series(raising, fish.index, name=names.subsampling)
    remedy = "Write 1 where all were measured. If it is not known, leave the count blank too."
    columns.refuse(values, (measured > 0) & np.isnan(raising), "missing value", remedy)
    return np.where(present, measured, 0), sizes, weights, present


def unused_columns(records: Records) -> list[Any]:
    """The columns of the table of fish that have no role."""
    names = records.names
    used = {*names.haul, *names.by, *names.of_fish, names.effort}
    return [name for name in records.fish.columns if name not in used]
