"""What seems to have been forgotten in a call of ``pair_catches``."""

from typing import Any

import numpy as np

from calibmodels.checks.length_classes import warn_of_differing_classes
from calibmodels.checks.species import mixed_species, report_species
from calibmodels.checks.subsampling import forgotten_subsampling
from calibmodels.checks.vocabulary import is_named
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import warn
from calibmodels.common.keys import number_rows
from calibmodels.data.blocks import Blocks
from calibmodels.data.records import Records, unused_columns


def _several_hauls_as_one(records: Records, unused: list[Any]) -> None:
    """Warn of a column that names hauls, days or surveys, and has several values in what was taken as one haul."""
    for name in unused:
        if is_named("haul", name) and not records.names.within:
            remedy = f"Pass haul={name!r}, so that their number or effort is allowed for."
        elif is_named("survey", name) or is_named("date", name):
            remedy = f"If they are different hauls, pass pair={[name, *records.names.pair]!r}."
        else:
            continue
        if columns.is_flat(records.fish[name]) and records.fish[name].groupby(records.haul).nunique().max() > 1:
            warn(
                f"A vessel has several values of {name!r} in one pair, and their catches were added up as one haul's. "
                + remedy
            )


def _series(records: Records, blocks: Blocks, level: Array, paired: bool) -> Array:
    """A code for each haul's catch of one level of ``by``. In pairs, 2i and 2i + 1 are partners."""
    if not paired:
        return np.unique(level * len(blocks.block) + records.haul, return_inverse=True)[1]
    in_pair = np.unique(level * len(blocks.block) + blocks.block[records.haul], return_inverse=True)[1]
    return 2 * in_pair + blocks.vessel[records.haul]


def _subsampling_column(records: Records, unused: list[Any], series: Array, paired: bool) -> tuple[Any, Array] | None:
    """Warn of a column of either table that seems to describe subsampling, and give its name and values."""
    names = records.names
    candidates = {name: records.fish[name] for name in unused}
    for name, values in records.hauls.items():
        if name not in records.fish:
            candidates[name] = values.take(records.haul)
    for name, values in candidates.items():
        if values.dtype.kind not in "iuf" or name in (names.effort, *names.by):
            continue
        numbers = values.to_numpy(float, na_value=np.nan)
        if option := forgotten_subsampling([name], numbers, records.measured, series, paired):
            warn(f"Every fish was taken as measured. If {name!r} describes subsampling, pass {option}={name!r}.")
            return name, numbers
    return None


def _doubt_lengths(records: Records, blocks: Blocks, level: Array, first_of_level: Array) -> None:
    """Warn of wild lengths, and of vessels that measured in different classes."""
    sizes = columns.plain(records.fish[records.names.length]).where(records.present)
    for note in wild_values(sizes, level):
        warn(note)
    levels = list(records.fish[records.split].take(first_of_level).itertuples(False, None))
    names = [values[0] if len(values) == 1 else values for values in levels]
    species = level if records.split else None
    warn_of_differing_classes(sizes.to_numpy(float), blocks.vessel[records.haul], blocks.vessels, species, names)


def report_slips(records: Records, blocks: Blocks) -> None:
    """Warn of what seems to have been forgotten."""
    fish, names, unused = records.fish, records.names, unused_columns(records)
    _several_hauls_as_one(records, unused)

    level, first_of_level = number_rows(fish, records.split)
    paired = len(blocks.vessels) == 2 and not names.within
    series = _series(records, blocks, level, paired)
    tell_rows_apart = [records.sizes, records.raising]
    subsampling = None if names.subsampling else _subsampling_column(records, unused, series, paired)
    if subsampling is not None:
        unused = [name for name in unused if name != subsampling[0]]
        tell_rows_apart.append(subsampling[1])

    one_row_per_fish = not (names.count or names.weight)
    species = mixed_species(fish, unused, series, None if one_row_per_fish else tell_rows_apart)
    if species is not None:
        report_species(fish, species, f"Pass by={species!r}")
    for name in records.split:
        for note in columns.lookalikes(name, fish[name].dropna().unique().tolist()):
            warn(note)
    if names.length:
        _doubt_lengths(records, blocks, level, first_of_level)
