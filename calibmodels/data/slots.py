"""Each haul's catch at every length that its block caught, with the fraction of it that was measured.

A *level* is one combination of the columns in ``by``, usually a species. Then:

- a *series* is one haul's catch of one level, such as the cod in the new vessel's haul at station 7;
- a *cell* is one level at one length in one block, such as the cod of 30 cm at station 7;
- a *slot* is one haul in one cell. A haul that has no record there still has its slot, with a count of 0.

A series is numbered in the order of its first record. Cells and slots are numbered in sorted order.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calibmodels.checks.unknown import known_catches
from calibmodels.checks.vocabulary import is_sex
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import plural, warn
from calibmodels.common.keys import number_rows
from calibmodels.common.limits import TABLE_CELLS, check_limit
from calibmodels.data import subsamples
from calibmodels.data.blocks import Blocks
from calibmodels.data.records import Records, unused_columns

_NOTABLE_BIAS = 0.05  # in log ρ


@dataclass(frozen=True)
class Slots:
    """By cell, the ``record`` that shows its level, its ``block`` and its ``size``. The rest are by slot.

    ``unknown`` marks the records of the series whose catch is not known in any measure, which have no slots.
    """

    record: Array
    block: Array
    size: Array
    cell: Array
    haul: Array
    measured: Array
    weights: Array
    fractions: Array
    unknown: Array


@dataclass(frozen=True)
class _Cells:
    """Each cell's ``level``, ``block`` and ``size``; and ``of_record``, the cell of each record that is used."""

    level: Array
    block: Array
    size: Array
    of_record: Array


def fill_slots(records: Records, blocks: Blocks, everywhere: bool) -> Slots:
    """The slots, in order of level, block, length and haul. ``everywhere`` gives each block every level and length."""
    haul_count = len(blocks.block)
    record_level, first_record_of_level = number_rows(records.fish, records.split)
    record_series, series_keys = pd.factorize(record_level * haul_count + records.haul)

    # 1. Raise each series for its fish without a length. One with no usable count or weight is unknown, not zero.
    records, uncounted_series = _raised_for_unmeasured(records, record_series)
    unknown_series = np.setdiff1d(uncounted_series, _weighed_series(records, record_series))
    is_unknown = np.isin(record_series, unknown_series)

    # 2. Use the known records that have a level and a length, in the blocks that hold a comparison.
    has_level = records.fish[records.split].notna().all(axis=1).to_numpy()
    has_length = ~np.isnan(records.sizes)
    is_compared = blocks.usable[blocks.block[records.haul]]
    used = np.flatnonzero(has_level & has_length & is_compared & ~is_unknown)

    # 3. Make the cells, and give every haul of a cell's block a slot in it.
    cells = _cells(record_level[used], blocks.block[records.haul[used]], records.sizes[used], blocks, everywhere)
    cell_record = first_record_of_level[cells.level]
    slot_cell, slot_haul = blocks.members(cells.block)
    slot_series = _series_numbers(cells.level[slot_cell] * haul_count + slot_haul, series_keys)

    # 4. Add up the records in each slot.
    slot_keys = slot_cell * haul_count + slot_haul
    record_slot = np.searchsorted(slot_keys, cells.of_record * haul_count + records.haul[used])
    record_weights = np.where(records.present, records.weights, 0)
    measured = np.bincount(record_slot, records.measured[used], minlength=len(slot_keys))
    weights = np.bincount(record_slot, record_weights[used], minlength=len(slot_keys))

    # 5. Drop the slots of unknown series. A series that was only weighed keeps its slots, without a count.
    kept = ~np.isin(slot_series, unknown_series)
    slot_cell = slot_cell[kept]
    slot_haul = slot_haul[kept]
    slot_series = slot_series[kept]
    weights = weights[kept]
    measured = measured[kept]
    measured[np.isin(slot_series, uncounted_series)] = np.nan

    # 6. Find the fraction that was measured in each slot, even an empty one.
    slot_table = pd.DataFrame(
        {"series": slot_series, "haul": slot_haul, "size": cells.size[slot_cell], "record": cell_record[slot_cell]}
    )
    fractions = _fractions(records, record_series, record_level, slot_table, blocks.vessel)

    slots = Slots(
        record=cell_record,
        block=cells.block,
        size=cells.size,
        cell=slot_cell,
        haul=slot_haul,
        measured=measured,
        weights=weights,
        fractions=fractions,
        unknown=is_unknown & is_compared,
    )
    if records.names.count and records.names.weight:
        return _blank_unrecorded_measures(slots, record_level, blocks)
    return slots


def _raised_for_unmeasured(records: Records, series: Array) -> tuple[Records, Array]:
    """The records with each series raised for its animals without a length, and the series where that is impossible.

    Those animals are taken to have the lengths of the rest: raising × (all caught) ÷ (those caught with a length).
    """
    has_length = ~np.isnan(records.sizes)
    caught = np.where(records.present, records.measured * records.raising, 0)
    all_caught = np.bincount(series, caught)
    caught_with_length = np.bincount(series, np.where(has_length, caught, 0))
    extra_raising = np.divide(
        all_caught, caught_with_length, out=np.ones(len(all_caught)), where=caught_with_length > 0
    )

    holds_fish = np.bincount(series, records.present) > 0
    holds_lengths = np.bincount(series, records.present & has_length) > 0
    count_is_blank = np.isnan(all_caught)
    none_counted_at_length = (all_caught > 0) & (caught_with_length == 0)
    uncounted = np.flatnonzero(count_is_blank | none_counted_at_length | (holds_fish & ~holds_lengths))

    measured = np.where(has_length, records.measured, 0)
    return replace(records, measured=measured, raising=records.raising * extra_raising[series]), uncounted


def _weighed_series(records: Records, series: Array) -> Array:
    """The series whose weights are known, at every length, whatever their counts."""
    if not (records.names.count and records.names.weight):
        return np.zeros(0, int)
    weighed_at_length = (records.weights > 0) & ~np.isnan(records.sizes)
    lacks_weight = records.present & ~weighed_at_length
    return np.flatnonzero(np.bincount(series, lacks_weight) == 0)


def _cells(level: Array, block: Array, size: Array, blocks: Blocks, everywhere: bool) -> _Cells:
    """The cells of the records that have these levels, blocks and sizes.

    One integer names a cell, and sorts by level, block and size: (level × blocks + block) × sizes + size.
    """
    size_code, distinct_sizes = pd.factorize(size, sort=True)
    block_count = len(blocks.usable)
    size_count = max(len(distinct_sizes), 1)
    record_keys = (level * block_count + block) * size_count + size_code

    if everywhere:
        keys_in_block_zero = np.unique(level * block_count * size_count + size_code)
        usable_blocks = np.flatnonzero(blocks.usable)
        cell_count = len(keys_in_block_zero) * len(usable_blocks)
        check_limit(cell_count, TABLE_CELLS // 10, "The result would have {} rows", "Bin the lengths.")
        cell_keys = np.sort((keys_in_block_zero[:, None] + usable_blocks * size_count).ravel())
    else:
        cell_keys = np.sort(pd.unique(record_keys))

    level_and_block, cell_size_code = np.divmod(cell_keys, size_count)
    cell_level, cell_block = np.divmod(level_and_block, block_count)
    return _Cells(cell_level, cell_block, distinct_sizes[cell_size_code], np.searchsorted(cell_keys, record_keys))


def _series_numbers(keys: Array, recorded_keys: Array) -> Array:
    """Each key's position among the recorded series. A series without a record gets a new number after those."""
    numbers, _ = pd.factorize(np.concatenate([recorded_keys, keys]))
    return numbers[len(recorded_keys) :]


def _fractions(records: Records, series: Array, level: Array, slots: pd.DataFrame, side: Array) -> Array:
    """The fraction measured in each slot. ``series`` and ``level`` are by record, and ``side`` is each haul's vessel.

    It is 1 ÷ the raising factor, which comes from the first of these that has one: the records of the slot's series,
    the table of hauls, and other series like it.
    """
    measured = np.nan_to_num(records.measured)
    raising, bias = subsamples.raising_at_length(
        series, records.sizes, measured, records.raising, slots["series"].to_numpy(), slots["size"].to_numpy()
    )
    if not records.names.subsampling:
        return 1 / np.nan_to_num(raising, nan=1.0)

    if records.stated is not None:
        keys = records.fish[records.split].take(slots["record"]).assign(**{"<haul>": slots["haul"].to_numpy()})
        key_names = [name for name in records.stated if name != "<raising>"]
        stated = keys.merge(records.stated, how="left", on=key_names)["<raising>"].to_numpy()
        raising = np.where(np.isnan(raising), stated, raising)

    lacking = np.isnan(raising)
    if lacking.any():
        raising[lacking] = _raising_without_records(records, series, level, slots[lacking], side)

    least_error = 2 / np.sqrt(measured.sum() + 1)  # the least standard error of log ρ that so many fish allow
    if bias > max(_NOTABLE_BIAS, least_error):
        warn(
            f"Hauls have several values of {records.names.subsampling!r} and few fish to blend them by, which could "
            f"move ρ by about {100 * bias:.0f}%. If a column names subsamples that mean the same on both vessels, "
            "add it to by=."
        )
    return 1 / raising


def _raising_without_records(records: Records, series: Array, level: Array, slots: pd.DataFrame, side: Array) -> Array:
    """The raising factors that these slots' empty series would have had, judged from the series that hold fish."""
    by_record = pd.DataFrame(
        {
            "series": series,
            "haul": records.haul,
            "side": side[records.haul],
            "level": level,
            "measured": records.measured,
            "raising": records.raising,
        }
    )
    summary = {"haul": "first", "side": "first", "level": "first", "measured": "sum", "raising": "max"}
    with_fish = by_record[records.measured > 0].groupby("series").agg(summary)
    empty = slots.assign(side=side[slots["haul"]], level=level[slots["record"]])

    raising, guessed = subsamples.absent_raising(with_fish, empty)
    if guessed.any():
        warn(
            f"Even catches of a fish or two were subsampled, so an empty subsample may have missed some. For "
            f"{plural(slots['series'][guessed].nunique(), 'such subsample')} the vessel's usual "
            f"fraction was taken. To give the true one, put {records.names.subsampling!r} in hauls, or add rows "
            "with a count of 0."
        )
    return raising


def _blank_unrecorded_measures(slots: Slots, record_level: Array, blocks: Blocks) -> Slots:
    """The slots with NaN for each count or weight that was not recorded, and a warning of those."""
    level = record_level[slots.record[slots.cell]]
    vessel = blocks.vessel[slots.haul]
    raised, weights = known_catches(slots.measured / slots.fractions, slots.weights, level, vessel)

    series_keys = level * len(blocks.block) + slots.haul
    for blank, done, not_done in ((np.isnan(raised), "weighed", "counted"), (np.isnan(weights), "counted", "weighed")):
        catches = len(np.unique(series_keys[blank]))
        if catches:
            warn(
                f"{catches:,} of the catches {'was' if catches == 1 else 'were'} {done} but not {not_done}. Each is "
                "missing in that measure, and its pair is left out for that species and measure alone."
            )
    return replace(slots, measured=np.where(np.isnan(raised), np.nan, slots.measured), weights=weights)


def sexes_apart(records: Records, side: Array) -> Records:
    """The records split by sex, if that is how the subsamples were drawn and both vessels have both sexes.

    Any other kind of subsample, such as "small", may mean something else on the other vessel.
    """
    if not records.names.subsampling:
        return records
    for name in unused_columns(records):
        if _is_subsampled_by_sex(records, name, side):
            names = replace(records.names, by=[*records.names.by, name])
            return replace(records, names=names, split=[*records.split, name])
    return records


def _is_subsampled_by_sex(records: Records, name: str, side: Array) -> bool:
    """Whether a column holds the two sexes on every vessel, and some series has several raising factors."""
    values = records.fish[name]
    present = records.present
    if not (columns.is_flat(values) and is_sex(name, values)) or values[present].hasnans:
        return False
    codes = {"<haul>": records.haul[present], "<raising>": records.raising[present], "<side>": side[present]}
    rows = records.fish.loc[present, [*records.split, name]].assign(**codes)

    def combinations(*keys: str) -> int:
        return len(number_rows(rows, keys)[1])

    vessel_count = side.max() + 1
    both_sexes_on_each_vessel = combinations(name) == 2 and combinations(name, "<side>") == 2 * vessel_count
    series_count = combinations(*records.split, "<haul>")
    subsample_count = combinations(*records.split, "<haul>", "<raising>")
    return bool(both_sexes_on_each_vessel and subsample_count > series_count)
