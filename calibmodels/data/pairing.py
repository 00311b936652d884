"""From one row per vessel to one row per pair."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice, listing, plural, warn
from calibmodels.common.keys import as_list, find_rows, number_rows
from calibmodels.common.meaning import HAULS, UNMEASURED, Meaning, is_marker, unmeasured_text
from calibmodels.data.blocks import ALL, Blocks
from calibmodels.data.oversights import report_slips
from calibmodels.data.records import Names, Records, read_records
from calibmodels.data.slots import Slots, fill_slots, sexes_apart


def _by_vessel(slots: Slots, blocks: Blocks, effort: Array) -> dict[str, Array]:
    """What each vessel's hauls add up to in each cell, as (cells, vessels). ``effort`` is by slot."""
    shape = (len(slots.block), len(blocks.vessels))
    place = slots.cell * len(blocks.vessels) + blocks.vessel[slots.haul]
    amounts = {"hauls": np.ones(len(place)), "count": slots.measured, "weight": slots.weights, "effort": effort}
    totals = {name: np.bincount(place, values, shape[0] * shape[1]) for name, values in amounts.items()}
    share = effort / totals["effort"][place]  # of the vessel's fishing there; equal where an effort is missing
    share = np.where(np.isnan(share), 1 / totals["hauls"][place], share)
    totals["sampled"] = np.bincount(place, share * slots.fractions, shape[0] * shape[1]).clip(max=1)
    return {name: values.reshape(shape) for name, values in totals.items()}


def _comparisons(slots: Slots, totals: dict[str, Array], paired: bool, every_cell: bool) -> tuple[Array, Array]:
    """The result's rows: each one's cell, and its two vessels as (2, rows)."""
    fished, caught = totals["hauls"] > 0, (totals["count"] > 0) | (totals["weight"] != 0) | every_cell
    both = np.array(list(combinations(range(fished.shape[1]), 2))).T
    wanted = fished[:, both].all(axis=1) & caught[:, both].any(axis=1) if paired else fished.any(axis=1, keepdims=True)
    cell, which = np.nonzero(wanted)
    catch = np.cumsum(np.diff(slots.record, prepend=-1).astype(bool) | np.diff(slots.block, prepend=-1).astype(bool))
    order = np.lexsort((which, catch[cell]))
    return cell[order], both[:, which[order]]


def _unmeasured(records: Records, slots: Slots) -> pd.DataFrame:
    """The catches that are unknown in every measure, by ``by`` and pair, with a warning of them."""
    names = records.names
    catches = records.fish.loc[slots.unknown, [*records.split, *names.pair, *names.within]].drop_duplicates()
    if len(catches):
        what = "the numbers measured at length are" if names.length else "their number is"
        warn(
            f"Left out {plural(len(catches), 'haul' if names.within else 'pair')} of catches in which a vessel "
            f"caught fish but {what} not known: {listing(catches.itertuples(False, None), 4)}, by "
            f"{listing(catches.columns)}. A blank count is read as 'not counted', never as none. They are listed in "
            "attrs['unmeasured']. If these are the larger catches, ρ describes the smaller ones."
        )
    return catches


def _unmeasured_column(paired: pd.DataFrame, unmeasured: pd.DataFrame, meaning: Meaning) -> Any:
    """For each row, the levels of ``by`` whose catch in its pair is unknown."""
    pair = list(meaning.pair)
    code, first = number_rows(unmeasured, pair)
    levels = unmeasured[list(meaning.by)].groupby(code)
    texts = [unmeasured_text(list(rows.drop_duplicates().itertuples(False, None))) for _, rows in levels]
    return pd.array([*texts, unmeasured_text([])]).take(find_rows(paired, unmeasured.take(first), pair))


def _plain_keys(keys: Iterable[Sequence[Any]]) -> list[tuple[Any, ...]]:
    """Keys that JSON can hold, since Parquet stores ``attrs`` as JSON: dates and the like become text."""

    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.number | np.bool_) else value
        return value if isinstance(value, str | int | float) else str(value)

    return [tuple(map(plain, key)) for key in keys]


def _columns(
    records: Records, blocks: Blocks, slots: Slots, labels: list[str], many: bool, every_cell: bool
) -> list[tuple[str, Any]]:
    """The result's columns, in order."""
    names, hauls = records.names, records.hauls
    efforts = columns.efforts(hauls[names.effort]) if names.effort else np.ones(len(hauls))
    totals = _by_vessel(slots, blocks, efforts[slots.haul])
    cell, sides = _comparisons(slots, totals, bool(names.pair), every_cell)
    block, sizes = slots.block[cell], slots.size[cell]

    def of_both_vessels(amount: str, prefix: str, whole: bool = False) -> list[tuple[str, Array]]:
        values = np.where(totals["hauls"][cell, sides] > 0, totals[amount][cell, sides], np.nan)
        if whole and names.pair and not np.isnan(values).any():
            values = values.astype(np.int64)
        return [(prefix + label, line) for label, line in zip(labels, values, strict=True)]

    # What the row is of.
    table = [(name, records.fish[name].array.take(slots.record[cell])) for name in records.split]
    table += [(name, blocks.carried(hauls[name], block, sides)[0]) for name in names.pair or names.within]
    if many:
        vessels = pd.Index(blocks.vessels).array
        table += [("first", vessels.take(sides[0])), ("second", vessels.take(sides[1]))]
    if names.length:
        table.append((names.length, sizes if (sizes % 1).any() else sizes.astype(np.int64)))

    # What each vessel caught, and how.
    if names.count or not names.weight:
        table += of_both_vessels("count", "", whole=True)
    table += of_both_vessels("sampled", "sampled_")
    if names.weight:
        table += of_both_vessels("weight", f"{names.weight}_")
    if names.effort:
        table += of_both_vessels("effort", f"{names.effort}_")
    if names.within and names.pair:
        table += of_both_vessels("hauls", f"{HAULS}_", whole=True)

    # The hauls' other columns.
    for name in hauls.columns.difference([*names.haul, *records.split, *names.of_fish, names.effort], sort=False):
        if is_marker(name):
            continue
        values = blocks.carried(hauls[name], block, sides)
        titles = [name] if len(values) == 1 else [f"{name}_{label}" for label in labels]
        table += zip(titles, values, strict=False)
    return table


def _meaning(records: Records, many: bool) -> Meaning:
    names = records.names
    if not names.pair:
        design = "haul"
    elif many or names.within:
        design = "block"
    else:
        design = "pair"
    hauls_are_added = bool(names.within and names.pair)
    effort = names.effort or (HAULS if hauls_are_added else None)
    efforts = (effort,) if effort else ()
    return Meaning(design, tuple(names.pair or names.within), tuple(records.split), efforts, names.weight)


def pair_catches(
    lengths: Any,
    hauls: Any = None,
    *,
    pair: str | Sequence[str] | None = "station",
    vessel: str = "vessel",
    count: str | None = None,
    length: str | None = "length",
    by: str | Sequence[str] = (),
    raising: str | None = None,
    sampled: str | None = None,
    effort: str | None = None,
    weight: str | None = None,
    vessels: Any = None,
    haul: str | Sequence[str] | None = None,
    fill: str = "caught",
) -> pd.DataFrame:
    """Put the two vessels' catches side by side, with true zeros filled in.

    A vessel gets a zero where it fished and caught none. A haul without a partner is left out, with a
    warning, and listed in ``attrs["unpaired"]``. So is, in ``attrs["unmeasured"]``, a pair's catch of a species if
    one vessel caught it and either measured none or left the count blank. A catch that was weighed but not counted,
    or counted but not weighed, is missing in that measure alone.

    Parameters
    ----------
    lengths : data frame
        One row per fish, or per length class with ``count``. Animals without a length were counted but not
        measured, and raise those measured in their haul.
    hauls : data frame, optional
        One row per pair and vessel, or one per level of ``by`` to give each its fraction. Without it, only a row
        in ``lengths`` shows that a vessel fished, so an empty haul needs a row with a count of 0.
    pair, vessel : str
        The columns that name the pair (several may) and the vessel. ``pair=None`` is for unpaired hauls.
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
    vessels : list, dict or "all", optional
        The two to compare; or a dict that maps several names onto two, such as sister ships. ``"all"`` compares every
        two in a block: the rows then name them in ``first`` and ``second``, and call their catches ``a`` and ``b``.
    haul : str, optional
        The column that names the hauls, where a block has several of one vessel. They are added up, with their
        effort, or else with their number as ``hauls_<vessel>``. With ``pair=None``, each haul keeps its own rows, and
        the other vessel's catch there is missing.
    fill : {"caught", "all"}
        ``"all"`` gives every pair a row at every length and level of ``by``, as the joint models need.

    Returns
    -------
    DataFrame
        One row per level of ``by``, pair and length. Counts are in a column named after each vessel, beside
        ``sampled_<vessel>``, ``<weight>_<vessel>`` and ``<effort>_<vessel>``. Other columns of the hauls come
        along, with the vessel's name if the two differ. The last columns, such as ``pair_is_station`` and
        ``effort_is_distance``, say what the others mean: keep them, and the table can be merged, filtered and saved.

    Examples
    --------
    >>> fish = {"station": [1, 1, 1], "vessel": ["new", "new", "old"], "length": [20, 21, 21], "count": [4, 2, 3]}
    >>> cm.pair_catches(fish)[["length", "new", "old"]].values.tolist()
    [[20, 4, 0], [21, 2, 3]]
    """
    check_choice("fill", fill, ("caught", "all"))
    if raising and sampled:
        raise InputError("Give raising= or sampled=, not both: one is the inverse of the other.")
    many = isinstance(vessels, str) and vessels == ALL
    if not as_list(pair) and (many or not haul):
        raise InputError("Unpaired hauls need haul=, the column that names each, and two vessels.")
    names = Names(as_list(pair), vessel, count, length, as_list(by), raising, sampled, effort, weight, as_list(haul))
    records, order = read_records(lengths, hauls, names, None if many else vessels)
    names = records.names
    blocks = Blocks.of(records.hauls[names.haul], names.pair, names.vessel, order, many)
    labels = ["a", "b"] if many else list(map(str, blocks.vessels))
    records = sexes_apart(records, blocks.vessel[records.haul])
    report_slips(records, blocks)

    everywhere = fill == "all" or names.length is None or not names.pair
    slots = fill_slots(records, blocks, everywhere)
    table = _columns(records, blocks, slots, labels, many, everywhere or not many)
    meaning = _meaning(records, many)
    table += [(marker, np.ones(len(table[0][1]), np.int8)) for marker in meaning.markers()]
    titles = [name for name, _ in table]
    if repeated := {name for name in titles if titles.count(name) > 1}:
        raise InputError(f"Two columns would be named {listing(repeated)}. Rename one.")
    paired = pd.DataFrame(dict(table))

    unmeasured = _unmeasured(records, slots)
    if len(unmeasured) and meaning.by:
        paired[UNMEASURED] = _unmeasured_column(paired, unmeasured, meaning)

    paired.attrs = {
        "vessels": tuple(labels),
        "ships": records.ships,
        "unpaired": _plain_keys(blocks.alone),
        "unmeasured": _plain_keys(unmeasured.itertuples(False, None)),
        "weight": meaning.weight,
        "effort": meaning.effort,
        "pairs": int(blocks.usable.sum()),
        "pair": meaning.pair,
        "by": meaning.by,
        "blocks": meaning.design != "pair",
        "simulated": bool(records.fish.attrs.get("simulated")),
    }
    return paired
