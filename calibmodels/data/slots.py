"""Each haul's catch at every length that its block caught, with the fraction of it that was measured.

A *cell* is one level of ``by`` and one length in one block. A *slot* is one haul in one cell, and a *series* is one
haul's catch of one level.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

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

    ``unknown`` marks the records of the series whose numbers at length are not known, which have no slots.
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
    caught = np.where(records.present, records.measured * records.factors, 0)
    whole, sized = np.bincount(series, caught), np.bincount(series, np.where(np.isnan(records.sizes), 0, caught))
    extra = np.divide(whole, sized, out=np.ones(len(whole)), where=sized > 0)
    measured = np.where(np.isnan(records.sizes), 0, records.measured)
    unknown = np.flatnonzero(np.isnan(whole) | ((whole > 0) & (sized == 0)))
    return replace(records, measured=measured, factors=records.factors * extra[series]), unknown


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
    records, unknown = _with_unmeasured(records, series)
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
    return Slots(
        record, cell_block, cell_size, cell[kept], haul[kept], measured, weights, fractions, lost & blocks.usable[block]
    )
