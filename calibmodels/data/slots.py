"""Each haul's catch at every length that its block caught, with the fraction of it that was measured.

A *cell* is one level of ``by`` and one length in one block. A *slot* is one haul in one cell, and a *series* is one
haul's catch of one level.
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


def sexes_apart(records: Records, side: Array) -> Records:
    """The records split by sex, if that is how the subsamples were drawn and both vessels have both sexes.

    Any other kind of subsample, such as "small", may mean something else on the other vessel.
    """
    fish, sound = records.fish, records.present
    for name in unused_columns(records) if records.names.subsampling else ():
        if not (columns.is_flat(fish[name]) and is_sex(name, fish[name])) or fish[name][sound].hasnans:
            continue
        rows = fish.loc[sound, [*records.split, name]].assign(**{"<haul>": records.haul[sound]})
        rows = rows.assign(**{"<factor>": records.factors[sound], "<side>": side[sound]})
        base = [*records.split, "<haul>"]
        groupings = [name], [name, "<side>"], [*base, "<factor>"], base
        sexes, on_vessels, factors, both = (len(number_rows(rows, keys)[1]) for keys in groupings)
        if (sexes, on_vessels) == (2, 2 * (side.max() + 1)) and factors > both:
            names = replace(records.names, by=[*records.names.by, name])
            return replace(records, names=names, split=[*records.split, name])
    return records


def _with_unmeasured(records: Records, series: Array) -> tuple[Records, Array]:
    """The records with each series raised for its animals without a length, and the series where that is impossible."""
    has_length = ~np.isnan(records.sizes)
    caught = np.where(records.present, records.measured * records.factors, 0)
    whole = np.bincount(series, caught)
    sized = np.bincount(series, np.where(has_length, caught, 0))
    extra = np.divide(whole, sized, out=np.ones(len(whole)), where=sized > 0)
    holds_fish = np.bincount(series, records.present) > 0
    has_lengths = np.bincount(series, records.present & has_length) > 0
    unknown = np.flatnonzero(np.isnan(whole) | ((whole > 0) & (sized == 0)) | (holds_fish & ~has_lengths))
    measured = np.where(has_length, records.measured, 0)
    return replace(records, measured=measured, factors=records.factors * extra[series]), unknown


def _weighed(records: Records, series: Array) -> Array:
    """The series whose weights are known, at every length, whatever their counts."""
    if not (records.names.count and records.names.weight):
        return np.zeros(0, int)
    lacking = records.present & ~((records.weights > 0) & ~np.isnan(records.sizes))
    return np.flatnonzero(np.bincount(series, lacking) == 0)


def _known_catches(slots: Slots, level: Array, blocks: Blocks) -> Slots:
    """The slots with NaN for each count or weight that was not recorded, and a warning of those."""
    raised = slots.measured / slots.fractions
    species, vessel = level[slots.record[slots.cell]], blocks.vessel[slots.haul]
    raised, weights = known_catches(raised, slots.weights, species, vessel)
    for blank, done, not_done in ((np.isnan(raised), "weighed", "counted"), (np.isnan(weights), "counted", "weighed")):
        if catches := len(np.unique(species[blank] * len(blocks.block) + slots.haul[blank])):
            warn(
                f"{catches:,} of the catches {'was' if catches == 1 else 'were'} {done} but not {not_done}. Each is "
                "missing in that measure, and its pair is left out for that species and measure alone."
            )
    return replace(slots, measured=np.where(np.isnan(raised), np.nan, slots.measured), weights=weights)


def _fractions(records: Records, series: Array, slots: pd.DataFrame, side: Array, level: Array) -> Array:
    """The fraction measured in each slot. ``side`` is by haul and ``level`` by record."""
    wanted, measured = slots["series"].to_numpy(), np.nan_to_num(records.measured)
    factors, bias = subsamples.factors_at_length(
        series, records.sizes, measured, records.factors, wanted, slots["size"].to_numpy()
    )
    if not records.names.subsampling:
        return 1 / np.nan_to_num(factors, nan=1.0)
    if records.stated is not None:
        keys = records.fish[records.split].take(slots["record"]).assign(**{"<haul>": slots["haul"].to_numpy()})
        stated = keys.merge(records.stated, "left", list(records.stated)[:-1])["<factor>"].to_numpy()
        factors = np.where(np.isnan(factors), stated, factors)
    if (lacking := np.isnan(factors)).any():
        known = {"haul": records.haul, "side": side[records.haul], "level": level}
        summary = dict.fromkeys(known, "first") | {"measured": "sum", "factor": "max"}
        seen = pd.DataFrame(known | {"series": series, "measured": measured, "factor": records.factors})[measured > 0]
        absent = slots[lacking].assign(side=side[slots["haul"][lacking]], level=level[slots["record"][lacking]])
        factors[lacking], guessed = subsamples.absent_factors(seen.groupby("series").agg(summary), absent)
        if guessed.any():
            warn(
                f"Even catches of a fish or two were subsampled, so an empty subsample may have missed some. For "
                f"{plural(len(np.unique(wanted[lacking][guessed])), 'such subsample')} the vessel's usual "
                f"fraction was taken. To give the true one, put {records.names.subsampling!r} in hauls, or add rows "
                "with a count of 0."
            )
    if bias > max(_NOTABLE_BIAS, 2 / np.sqrt(measured.sum() + 1)):  # the least standard error that so many fish allow
        warn(
            f"Hauls have several values of {records.names.subsampling!r} and few fish to blend them by, which could "
            f"move ρ by about {100 * bias:.0f}%. If a column names subsamples that mean the same on both vessels, "
            "add it to by=."
        )
    return 1 / factors


def fill_slots(records: Records, blocks: Blocks, everywhere: bool) -> Slots:
    """The slots, in order of level, block, length and haul. ``everywhere`` gives each block every level and length."""
    (level, record_of), hauls, count = number_rows(records.fish, records.split), len(blocks.block), len(blocks.usable)
    series, known_series = pd.factorize(level * hauls + records.haul)
    records, not_counted = _with_unmeasured(records, series)
    unknown = np.setdiff1d(not_counted, _weighed(records, series))
    block, lost = blocks.block[records.haul], np.isin(series, unknown)
    described = records.fish[records.split].notna().all(axis=1).to_numpy() & ~np.isnan(records.sizes)
    used = np.flatnonzero(described & blocks.usable[block] & ~lost)
    size, sizes = pd.factorize(records.sizes[used], sort=True)
    width = max(len(sizes), 1)
    keys = (level[used] * count + block[used]) * width + size
    if everywhere:
        kinds, usable = np.unique(level[used] * count * width + size), np.flatnonzero(blocks.usable)
        check_limit(len(kinds) * len(usable), TABLE_CELLS // 10, "The result would have {} rows", "Bin the lengths.")
    cells = np.sort((kinds[:, None] + usable * width).ravel() if everywhere else pd.unique(keys))
    record, cell_block, cell_size = record_of[cells // width // count], cells // width % count, sizes[cells % width]
    cell, haul = blocks.members(cell_block)
    slot = np.searchsorted(cell * hauls + haul, np.searchsorted(cells, keys) * hauls + records.haul[used])
    wanted = pd.factorize(np.concatenate([known_series, level[record[cell]] * hauls + haul]))[0][len(known_series) :]
    kept = ~np.isin(wanted, unknown)
    amounts = records.measured, np.where(records.present, records.weights, 0)
    measured, weights = (np.bincount(slot, own[used], len(cell))[kept] for own in amounts)
    slots = pd.DataFrame({"series": wanted, "haul": haul, "size": cell_size[cell], "record": record[cell]})[kept]
    fractions = _fractions(records, series, slots, blocks.vessel, level)
    measured[np.isin(wanted[kept], not_counted)] = np.nan
    filled = Slots(
        record, cell_block, cell_size, cell[kept], haul[kept], measured, weights, fractions, lost & blocks.usable[block]
    )
    return _known_catches(filled, level, blocks) if records.names.count and records.names.weight else filled
