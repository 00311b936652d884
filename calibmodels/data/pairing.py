"""From one row per vessel to one row per pair."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice, listing, plural, warn
from calibmodels.common.keys import as_list, locate, number_rows, show_row
from calibmodels.common.limits import TABLE_CELLS, check_limit


def _two_vessels(hauls: pd.DataFrame, vessel: str) -> list[Any]:
    vessels = columns.encode(hauls[vessel])[1]
    if len(vessels) != 2:
        tally = ", ".join(
            f"{name!r} ({plural(count, 'haul')})"
            for name, count in hauls[vessel].value_counts().head(8).items()
            if count
        )
        hint = " ".join(columns.lookalikes(vessel, vessels)) or "Select the rows of the two to compare."
        raise InputError(f"{vessel!r} must name two vessels, but has {len(vessels)}: {tally}. {hint}")
    return vessels


def _haul_table(fish: pd.DataFrame, keys: list[str], effort: str | None, own: set[Any]) -> pd.DataFrame:
    """One row per haul, with the columns that never vary within one."""
    haul, first = number_rows(fish, keys)
    steady = []
    for name in fish.columns.difference([*keys, *own], sort=False):
        codes = pd.factorize(fish[name])[0]
        varies = codes != codes[first][haul]
        if name == effort and varies.any():
            raise InputError(
                f"The haul {show_row(fish, keys, varies)} has more than one {effort!r}, so it may be two hauls. "
                "Give each its own pair, or correct the effort."
            )
        steady += [] if varies.any() else [name]
    return fish[[*keys, *steady]].take(first)


def _refuse_pasted_twice(fish: pd.DataFrame, haul: Array, keys: list[str]) -> None:
    row, first = number_rows(fish, list(fish.columns))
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


def _doubt_subsampling(*tables: pd.DataFrame) -> None:
    """Without ``raising=`` or ``sampled=``, warn of a column that is named like one."""
    for name, values in (column for table in tables for column in table.items()):
        named = re.match(r"(rais)|sampled$|(sub)?sampl.*frac", str(name).lower())
        if named and values.dtype.kind in "iuf" and (values.dropna() != 1).any():
            option = "raising" if named[1] else "sampled"
            warn(f"Every fish was taken as measured. If {name!r} describes subsampling, pass {option}={name!r}.")
            return


def _raising(source: pd.DataFrame, raising: str | None, sampled: str | None) -> Array:
    if raising is None:
        return 1 / columns.fractions(source[sampled])
    factors = columns.numbers(source[raising])
    remedy = "A raising factor is caught ÷ measured, so 1 or more. For fractions use sampled=."
    columns.refuse(source[raising], factors < 1 - 1e-9, "impossible raising factor", remedy)
    return factors.clip(min=1)


def _nearest_fractions(series: Array, sizes: Array, measured: Array, caught: Array) -> Array:
    """measured ÷ caught; where none was measured, that at the nearest size in the series, or 1.

    The rows are sorted by series and then by size, and a tie goes to the smaller size.
    """
    known, rows = np.flatnonzero(measured > 0), np.arange(len(series))
    if not len(known):
        return np.ones(len(series))
    after = np.searchsorted(known, rows)
    below, above = known[(after - 1).clip(min=0)], known[after.clip(max=len(known) - 1)]
    gaps = [np.where(series[side] == series, np.abs(sizes[side] - sizes), np.inf) for side in (below, above)]
    nearest = np.where(gaps[0] <= gaps[1] + 1e-9, below, above)
    return np.where(np.isinf(np.minimum(*gaps)), 1, measured[nearest] / caught[nearest])


def _checked_hauls(table: pd.DataFrame, fish: pd.DataFrame, keys: list[str], effort: str | None) -> pd.DataFrame:
    """The user's haul table, with the effort from the other table if that is where it is."""
    for name in keys:
        columns.complete(columns.column(table, name, "hauls"))
    if (repeated := table.duplicated(keys).to_numpy()).any():
        raise InputError(f"The haul {show_row(table, keys, repeated)} is duplicated in hauls. Keep one row of it.")
    if effort and effort not in table.columns:
        table = table.merge(_haul_table(fish[[*keys, effort]], keys, effort, set()), "left", keys)
    return table


def _read_fish(fish: pd.DataFrame, count: str | None, length: str | None, split: list[str]) -> tuple[Array, ...]:
    """Each row's count and length, whether it has a length and levels, and whether it holds fish."""
    measured = columns.counts(fish[count]) if count else np.ones(len(fish))
    sizes = columns.amounts(fish[length]) if length else np.zeros(len(fish))
    described = ~np.isnan(sizes) & fish[split].notna().all(axis=1).to_numpy()
    real = measured > 0  # a row of nothing only shows that the haul was fished
    if count:
        columns.refuse(fish[count], np.isnan(measured) & described, "missing count", "Write 0 where none was caught.")
    else:
        blank = fish[[*split, *filter(None, [length])]].isna().all(axis=1).to_numpy() & ~described
        real = ~blank
        if blank.any():
            warn(
                f"{plural(int(blank.sum()), 'row')} with no {length or split[0]!r} "
                "were taken to mark empty hauls, not fish."
            )
    for name in [*split, *filter(None, [length])]:
        columns.refuse(fish[name], real & fish[name].isna().to_numpy(), "missing value", "Fish were counted there.")
    return measured, sizes, described, real


def _partners(hauls: pd.DataFrame, station: Array, side: Array) -> tuple[Array, Array, pd.DataFrame]:
    """Each pair's two hauls, which pairs have both, and the hauls that are alone. The last column is the vessel."""
    members = np.full((2, station.max() + 1), -1)
    members[side, station] = np.arange(len(hauls))
    whole = members.min(axis=0) >= 0
    unpaired = hauls[~whole[station]]
    if not whole.any():
        raise InputError(
            f"No haul has a partner. Check that both vessels use the same values of {listing(hauls.columns[:-1])}."
        )
    if len(unpaired):
        warn(
            f"Left out {plural(len(unpaired), 'haul')} without a partner: {listing(unpaired.itertuples(False, None))}. "
            "If the other vessel fished there and caught nothing, list its haul in hauls."
        )
    return members, whole, unpaired


def _haul_columns(
    table: pd.DataFrame, effort: str | None, vessels: list[Any], paired: Array, by_row: Array
) -> list[tuple[str, Any]]:
    """The hauls' columns by row: once if the ``paired`` hauls always agree, otherwise once for each vessel."""
    found = []
    for name in sorted(table.columns, key=lambda name: name != effort):
        codes = pd.factorize(table[name])[0][paired]
        values = pd.array(columns.efforts(table[name]), np.dtype(float)) if name == effort else table[name].array
        if name != effort and (codes[0] == codes[1]).all():
            found.append((name, values.take(by_row[0])))
        else:
            found += [(f"{name}_{label}", values.take(own)) for label, own in zip(vessels, by_row, strict=True)]
    return found


def pair_catches(
    lengths: Any,
    hauls: Any = None,
    *,
    pair: str | Sequence[str] = "station",
    vessel: str = "vessel",
    count: str | None = None,
    length: str | None = "length",
    by: str | Sequence[str] = (),
    raising: str | None = None,
    sampled: str | None = None,
    effort: str | None = None,
    fill: str = "caught",
) -> pd.DataFrame:
    """Put the two vessels' catches side by side, with true zeros filled in.

    A vessel gets a zero where it fished and caught none. A haul without a partner is left out, with a
    warning, and listed in ``attrs["unpaired"]``.

    Parameters
    ----------
    lengths : data frame
        One row per fish, or per length class with ``count``.
    hauls : data frame, optional
        One row per pair and vessel. Without it, only a row in ``lengths`` shows that a vessel fished, so an
        empty haul needs a row with a count of 0.
    pair, vessel : str
        The columns that name the pair (several may) and the vessel.
    count : str, optional
        The number of fish measured. By default a column ``"count"`` if there is one, otherwise 1 per row.
    length : str or None
        None gives each haul's totals.
    by : str or list of str
        Further columns to keep apart, such as species.
    raising, sampled : str, optional
        The raising factor, or the fraction measured, in either table. Subsamples combine as measured ÷ caught
        at each length. Where a vessel measured none at a length it gets its fraction at the nearest length in
        that haul (the shorter on a tie), and 1 if it caught none.
    effort : str, optional
        A column of either table. A missing effort stays missing.
    fill : {"caught", "all"}
        ``"all"`` gives every pair a row at every length and level of ``by``, as the joint models need.

    Returns
    -------
    DataFrame
        One row per level of ``by``, pair and length. Counts are in a column named after each vessel, beside
        ``sampled_<vessel>`` and ``<effort>_<vessel>``. Other columns of the hauls come along, with the vessel's
        name if the two differ.

    Examples
    --------
    >>> fish = {"station": [1, 1, 1], "vessel": ["new", "new", "old"], "length": [20, 21, 21], "count": [4, 2, 3]}
    >>> cm.pair_catches(fish)[["length", "new", "old"]].values.tolist()
    [[20, 4, 0], [21, 2, 3]]
    """
    check_choice("fill", fill, ("caught", "all"))
    if raising and sampled:
        raise InputError("Give raising= or sampled=, not both: one is the inverse of the other.")
    fish, pairs, subsampling = columns.as_frame(lengths, "lengths"), as_list(pair), raising or sampled
    count = "count" if count is None and "count" in fish.columns else count
    keys, table = [*pairs, vessel], None if hauls is None else columns.as_frame(hauls, "hauls")
    elsewhere = set() if table is None else set(table.columns) - set(fish.columns)
    split = [name for name in as_list(by) if table is None or name not in table.columns]
    for name in [*keys, *split, *filter(None, [count, length]), *({subsampling, effort} - elsewhere - {None})]:
        columns.column(fish, name, "lengths")
    for name in keys:
        columns.complete(fish[name])
    if table is None:
        table = _haul_table(fish, keys, effort, {count, length, subsampling, *split})
    else:
        table = _checked_hauls(table, fish, keys, effort)
    vessels = _two_vessels(table, vessel)
    haul = locate(fish, table, keys, "lengths", "hauls")
    if count:
        _refuse_pasted_twice(fish, haul, keys)
    else:
        _doubt_single_fish(fish, [*keys, *split, *as_list(length)], {subsampling, *table.columns})
    for name in fish.columns:
        if str(name).lower() == "species" and name not in as_list(by) and fish[name].nunique() > 1:
            raise InputError(
                f"lengths holds several species. Pass by={name!r}; to sum them on purpose, drop that column."
            )

    measured, sizes, described, real = _read_fish(fish, count, length, split)
    factors = np.ones(len(fish))
    if subsampling:
        source = fish if subsampling in fish.columns else table
        factors = _raising(source, raising, sampled)[slice(None) if source is fish else haul]
        values = pd.Series(factors, fish.index, name=subsampling)
        columns.refuse(values, real & np.isnan(factors), "missing value", "Write 1 where all were measured.")
    else:
        _doubt_subsampling(fish, table)

    station, first_haul = number_rows(table, pairs)
    side = columns.match_levels(table[vessel], vessels, "hauls")
    members, whole, unpaired = _partners(table[keys], station, side)
    used = described & whole[station[haul]]
    rows = fish.loc[used, split].assign(**{"<pair>": station[haul][used], "<size>": sizes[used]})
    cells = _cells(rows, split, np.flatnonzero(whole), fill == "all" or length is None)
    cell = locate(rows, cells, list(rows), "lengths", "pairs")
    at, series = cells["<pair>"].to_numpy(), number_rows(cells, [*split, "<pair>"])[0]

    found = [(name, cells[name].array) for name in split]
    found += [(name, table[name].array.take(first_haul[at])) for name in pairs]
    if length:
        found.append((length, cells["<size>"].to_numpy(np.int64 if (sizes[used] % 1 == 0).all() else float)))
    tallies = []
    for own in (side[haul][used] == 0, side[haul][used] == 1):
        weights = measured[used] * own, np.where(measured > 0, measured * factors, 0)[used] * own
        tallies.append([np.bincount(cell, weight, len(cells)) for weight in weights])
    found += [(str(name), tally[0].astype(np.int64)) for name, tally in zip(vessels, tallies, strict=True)]
    for name, tally in zip(vessels, tallies, strict=True):
        found.append((f"sampled_{name}", _nearest_fractions(series, cells["<size>"].to_numpy(), *tally)))
    carried = [name for name in table.columns if name not in (*keys, *split, subsampling, length, count)]
    found += _haul_columns(table[carried], effort, vessels, members[:, whole], members[:, at])
    if len(dict(found)) < len(found):
        names = [name for name, _ in found]
        raise InputError(f"Two columns would be named {listing({n for n in names if names.count(n) > 1})}. Rename one.")
    paired = pd.DataFrame(dict(found))
    paired.attrs = {"vessels": tuple(map(str, vessels)), "unpaired": list(unpaired.itertuples(False, None))}
    paired.attrs |= {"effort": effort, "simulated": bool(fish.attrs.get("simulated"))}
    return paired


def _cells(rows: pd.DataFrame, split: list[str], stations: Array, every_pair: bool) -> pd.DataFrame:
    """The sorted rows of the result."""
    if every_pair:
        kinds = rows[[*split, "<size>"]].drop_duplicates()
        check_limit(len(kinds) * len(stations), TABLE_CELLS // 10, "The result would have {} rows", "Bin the lengths.")
        rows = kinds.merge(pd.DataFrame({"<pair>": stations}), "cross")
    order = [*split, "<pair>", "<size>"]
    return rows[order].take(number_rows(rows, order)[1])
