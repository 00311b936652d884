"""From one row per vessel to one row per pair."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns, slips
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice, listing, plural, warn
from calibmodels.common.keys import as_list, locate, number_rows
from calibmodels.common.limits import TABLE_CELLS, check_limit
from calibmodels.data import subsamples
from calibmodels.data.records import Names, Records, read_records, report_slips, unused_columns

_NOTABLE_BIAS = 0.05  # in log ρ


def _two_vessels(hauls: pd.DataFrame, vessel: str) -> list[Any]:
    vessels = columns.encode(hauls[vessel])[1]
    if len(vessels) != 2:
        commonest = hauls[vessel].value_counts().head(8)
        tally = ", ".join(f"{name!r} ({plural(count, 'haul')})" for name, count in commonest.items() if count)
        hint = " ".join(columns.lookalikes(vessel, vessels)) or "Select the rows of the two to compare."
        raise InputError(f"{vessel!r} must name two vessels, but has {len(vessels)}: {tally}. {hint}")
    return vessels


def _partners(hauls: pd.DataFrame, station: Array, side: Array) -> tuple[Array, Array, pd.DataFrame]:
    """Each pair's two hauls, which pairs have both, and the hauls that are alone. The last column is the vessel."""
    members = np.full((2, station.max() + 1), -1)
    members[side, station] = np.arange(len(hauls))
    whole = members.min(axis=0) >= 0
    unpaired = hauls[~whole[station]]
    if not whole.any():
        keys = listing(hauls.columns[:-1])
        raise InputError(f"No haul has a partner. Check that both vessels use the same values of {keys}.")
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
        codes = columns.factorize(table[name])[0][paired]
        values = pd.array(columns.efforts(table[name]), np.dtype(float)) if name == effort else table[name].array
        if name != effort and (codes[0] == codes[1]).all():
            found.append((name, values.take(by_row[0])))
        else:
            found += [(f"{name}_{label}", values.take(own)) for label, own in zip(vessels, by_row, strict=True)]
    return found


def _sexes_apart(records: Records, side: Array) -> Records:
    """The records split by sex, if that is how the subsamples were drawn and both vessels have both sexes.

    Any other kind of subsample, such as "small", may mean something else on the other vessel.
    """
    fish, sound = records.fish, records.present
    for name in unused_columns(records) if records.names.subsampling else ():
        if not (slips.is_flat(fish[name]) and slips.is_sex(name, fish[name])) or fish[name][sound].hasnans:
            continue
        rows = fish.loc[sound, [*records.split, name]].assign(**{"<haul>": records.haul[sound]})
        rows = rows.assign(**{"<factor>": records.factors[sound], "<side>": side[sound]})
        base = [*records.split, "<haul>"]
        groupings = [name], [name, "<side>"], [*base, "<factor>"], base
        sexes, on_vessels, factors, both = (len(number_rows(rows, keys)[1]) for keys in groupings)
        if (sexes, on_vessels) == (2, 4) and factors > both:
            names = replace(records.names, by=[*records.names.by, name])
            return replace(records, names=names, split=[*records.split, name])
    return records


def _with_unmeasured(records: Records, series: Array) -> tuple[Records, Array]:
    """The records with each series raised for its animals without a length, and the series where that is impossible."""
    caught = np.where(records.present, records.measured * records.factors, 0)
    whole, sized = np.bincount(series, caught), np.bincount(series, np.where(np.isnan(records.sizes), 0, caught))
    extra = np.divide(whole, sized, out=np.ones(len(whole)), where=sized > 0)
    measured = np.where(np.isnan(records.sizes), 0, records.measured)
    unknown = np.flatnonzero(np.isnan(whole) | ((whole > 0) & (sized == 0)))
    return replace(records, measured=measured, factors=records.factors * extra[series]), unknown


def _fractions(records: Records, series: Array, cells: pd.DataFrame, haul: Array, wanted: Array) -> Array:
    """The fraction measured in each cell, for each vessel. ``haul`` and ``wanted``, its series, are (2, cells)."""
    places, measured = (wanted.ravel(), np.tile(cells["<size>"].to_numpy(), 2)), np.nan_to_num(records.measured)
    factors, bias = subsamples.factors_at_length(series, records.sizes, measured, records.factors, *places)
    if not records.names.subsampling:
        return 1 / np.nan_to_num(factors, nan=1.0).reshape(2, -1)
    absent = pd.concat([cells[records.split]] * 2, ignore_index=True)
    absent = absent.assign(**{"<haul>": haul.ravel(), "<series>": wanted.ravel()})
    if records.stated is not None:
        stated = absent.merge(records.stated, "left", list(records.stated)[:-1])["<factor>"].to_numpy()
        factors = np.where(np.isnan(factors), stated, factors)
    if (lacking := np.isnan(factors)).any():
        seen = records.fish[records.split].assign(**{"<haul>": records.haul, "<series>": series})[measured > 0]
        both = pd.concat([seen, absent[lacking]], ignore_index=True)
        both = pd.DataFrame({"haul": both["<haul>"], "series": both["<series>"]}).assign(
            side=both["<series>"] % 2, level=number_rows(both, records.split)[0]
        )
        known = both[: len(seen)].assign(measured=measured[measured > 0], factor=records.factors[measured > 0])
        summary = dict.fromkeys(("haul", "side", "level"), "first") | {"measured": "sum", "factor": "max"}
        factors[lacking], guessed = subsamples.absent_factors(known.groupby("series").agg(summary), both[len(seen) :])
        if guessed.any():
            warn(
                f"Even catches of a fish or two were subsampled, so an empty subsample may have missed some. For "
                f"{plural(len(np.unique(wanted.ravel()[lacking][guessed])), 'such subsample')} the vessel's usual "
                f"fraction was taken. To give the true one, put {records.names.subsampling!r} in hauls, or add rows "
                "with a count of 0."
            )
    if bias > max(_NOTABLE_BIAS, 2 / np.sqrt(measured.sum() + 1)):  # the least standard error that so many fish allow
        warn(
            f"Hauls have several values of {records.names.subsampling!r} and few fish to blend them by, which could "
            f"move ρ by about {100 * bias:.0f}%. If a column names subsamples that mean the same on both vessels, "
            "add it to by=."
        )
    return 1 / factors.reshape(2, -1)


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
    weight: str | None = None,
    fill: str = "caught",
) -> pd.DataFrame:
    """Put the two vessels' catches side by side, with true zeros filled in.

    A vessel gets a zero where it fished and caught none. A haul without a partner is left out, with a
    warning, and listed in ``attrs["unpaired"]``. So is, in ``attrs["unmeasured"]``, a pair's catch of a species if
    one vessel caught it and either measured none or left both the count and the factor blank.

    Parameters
    ----------
    lengths : data frame
        One row per fish, or per length class with ``count``. Animals without a length were counted but not
        measured, and raise those measured in their haul.
    hauls : data frame, optional
        One row per pair and vessel, or one per level of ``by`` to give each its fraction. Without it, only a row
        in ``lengths`` shows that a vessel fished, so an empty haul needs a row with a count of 0.
    pair, vessel : str
        The columns that name the pair (several may) and the vessel.
    count : str, optional
        The number of fish measured. By default a column ``"count"`` if there is one, otherwise 1 per row.
    length : str or None
        None gives each haul's totals.
    by : str or list of str
        Further columns to keep apart, such as species.
    raising, sampled : str, optional
        The raising factor, or the fraction measured, in either table. Subsamples by sex are kept apart. Other
        subsamples of one haul become a fraction that is smooth in length, and conserves the raised catch.
    effort : str, optional
        A column of either table. A missing effort stays missing.
    weight : str, optional
        Weights, or counts that were raised already, to be added up as they are. Counts then need ``count``.
    fill : {"caught", "all"}
        ``"all"`` gives every pair a row at every length and level of ``by``, as the joint models need.

    Returns
    -------
    DataFrame
        One row per level of ``by``, pair and length. Counts are in a column named after each vessel, beside
        ``sampled_<vessel>``, ``<weight>_<vessel>`` and ``<effort>_<vessel>``. Other columns of the hauls come
        along, with the vessel's name if the two differ.

    Examples
    --------
    >>> fish = {"station": [1, 1, 1], "vessel": ["new", "new", "old"], "length": [20, 21, 21], "count": [4, 2, 3]}
    >>> cm.pair_catches(fish)[["length", "new", "old"]].values.tolist()
    [[20, 4, 0], [21, 2, 3]]
    """
    check_choice("fill", fill, ("caught", "all"))
    if raising and sampled:
        raise InputError("Give raising= or sampled=, not both: one is the inverse of the other.")
    names = Names(as_list(pair), vessel, count, length, as_list(by), raising, sampled, effort, weight)
    records = read_records(lengths, hauls, names)
    names, fish, table = records.names, records.fish, records.hauls
    vessels = _two_vessels(table, names.vessel)
    station, first_haul = number_rows(table, names.pair)
    side = columns.match_levels(table[names.vessel], vessels, "hauls")
    members, whole, unpaired = _partners(table[names.haul], station, side)
    records, side = _sexes_apart(records, side[records.haul]), side[records.haul]
    split = records.split

    # A catch is one level of `by` in one pair. Its two series, one for each vessel, are numbered 2i and 2i + 1.
    rows = fish[split].assign(**{"<pair>": station[records.haul], "<size>": records.sizes})
    catch, first_row = number_rows(rows, [*split, "<pair>"])
    series, catches = 2 * catch + side, rows.take(first_row).assign(**{"<catch>": np.arange(len(first_row))})
    report_slips(records, series)
    records, unknown = _with_unmeasured(records, series)
    lost = np.isin(catch, unknown // 2) & whole[rows["<pair>"]]
    unmeasured = _report_unmeasured(fish.loc[lost, [*split, *names.pair]].drop_duplicates())
    used = rows.notna().all(axis=1).to_numpy() & whole[rows["<pair>"]] & ~lost
    cells = _cells(rows[used], split, np.flatnonzero(whole), fill == "all" or names.length is None)
    cells = cells.merge(catches.drop(columns="<size>"), "left", [*split, "<pair>"])
    cells = cells[~cells["<catch>"].isin(unknown // 2)]
    empty = len(catches) + number_rows(cells, [*split, "<pair>"])[0]
    wanted = 2 * np.where(cells["<catch>"].isna(), empty, cells["<catch>"]).astype(int) + np.array([[0], [1]])
    cell, at = locate(rows[used], cells, list(rows), "lengths", "pairs"), cells["<pair>"].to_numpy()

    def tallies(values: Array) -> list[Array]:
        return [np.bincount(cell, np.where(side == own, values, 0)[used], len(cells)) for own in (0, 1)]

    found = [(name, cells[name].array) for name in split]
    found += [(name, table[name].array.take(first_haul[at])) for name in names.pair]
    if names.length:
        sizes = cells["<size>"].to_numpy()
        found.append((names.length, sizes if (sizes % 1).any() else sizes.astype(np.int64)))
    if names.count or not weight:
        found += zip(map(str, vessels), np.array(tallies(records.measured), np.int64), strict=True)
    fractions = _fractions(records, series, cells, members[:, at], wanted)
    found += [(f"sampled_{name}", own) for name, own in zip(vessels, fractions, strict=True)]
    if weight:
        weights = tallies(np.where(records.present, records.weights, 0))
        found += [(f"{weight}_{name}", own) for name, own in zip(vessels, weights, strict=True)]
    carried = [name for name in table.columns if name not in (*names.haul, *split, *names.of_fish)]
    found += _haul_columns(table[carried], effort, vessels, members[:, whole], members[:, at])
    labels = [name for name, _ in found]
    if repeated := {name for name in labels if labels.count(name) > 1}:
        raise InputError(f"Two columns would be named {listing(repeated)}. Rename one.")
    paired = pd.DataFrame(dict(found))
    paired.attrs = {"vessels": tuple(map(str, vessels)), "unpaired": list(unpaired.itertuples(False, None))}
    paired.attrs |= {"unmeasured": unmeasured, "effort": effort, "weight": weight, "pairs": int(whole.sum())}
    paired.attrs |= {"pair": tuple(names.pair), "by": tuple(split), "simulated": bool(fish.attrs.get("simulated"))}
    return paired


def _report_unmeasured(catches: pd.DataFrame) -> list[tuple[Any, ...]]:
    lost = list(catches.itertuples(False, None))
    if lost:
        warn(
            f"Left out {plural(len(lost), 'pair')} of catches in which a vessel caught fish but the numbers measured "
            f"at length are not known: {listing(lost, 4)}, by {listing(catches.columns)}. "
            "They are listed in attrs['unmeasured']. If these are the larger catches, ρ describes the smaller ones."
        )
    return lost


def _cells(rows: pd.DataFrame, split: list[str], stations: Array, every_pair: bool) -> pd.DataFrame:
    """The sorted rows of the result."""
    if every_pair:
        kinds = rows[[*split, "<size>"]].drop_duplicates()
        check_limit(len(kinds) * len(stations), TABLE_CELLS // 10, "The result would have {} rows", "Bin the lengths.")
        rows = kinds.merge(pd.DataFrame({"<pair>": stations}), "cross")
    order = [*split, "<pair>", "<size>"]
    return rows[order].take(number_rows(rows, order)[1])
