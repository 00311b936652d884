"""What a survey's unused columns suggest was forgotten: the raising of subsamples, or the choice of one species."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.species import mixed_species, report_species, species_note
from calibmodels.checks.subsampling import forgotten_subsampling
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import warn

_COINCIDENCE = 1e-4  # counts that would be multiples of their raising less often than this by chance were raised


def _raised_already(counts: Array, raising: Array) -> bool:
    """Whether the counts are whole numbers of fish times their raising, perhaps rounded."""
    subsampled = (counts > 0) & (raising > 1)
    counts, raising = np.unique([counts[subsampled], raising[subsampled]], axis=1)  # each combination once
    nearest_multiple = np.rint(counts / raising) * raising
    if not (np.abs(counts - nearest_multiple) <= 0.5).all():
        return False
    fractional = (counts % 1).any()
    log_chance = -np.log(raising).sum()  # a whole number is a multiple of r once in r times
    return bool(fractional or log_chance < np.log(_COINCIDENCE))


def raised_twice(counts: Array, raising: Array, count_column: Any, raising_column: Any) -> list[str]:
    """A warning's text if counts that are about to be raised are fractional multiples of their raising."""
    subsampled = (counts > 0) & (raising > 1)
    measured = counts[subsampled] / raising[subsampled]
    if (counts[subsampled] % 1).any() and np.allclose(measured, np.rint(measured), rtol=1e-3):
        return [
            f"{count_column!r} is a whole number times {raising_column!r} in every subsample, so it seems to be raised "
            "already, and is now raised twice. Leave out raising=, or pass the counts of the fish that were measured."
        ]
    return []


def _subsampling(
    rows: pd.DataFrame, tows: pd.DataFrame, used: Collection[Any], tow: Array, counts: Array
) -> tuple[Any, list[str]]:
    """The unused column of either table that seems to describe subsampling, and a warning's text if it matters."""
    for table, positions in ((rows, slice(None)), (tows, tow)):
        for name, column in table.items():
            if name in used:
                continue
            column = columns.plain(column)
            if column.dtype.kind not in "iuf":
                continue
            values = column.to_numpy(float)[positions]
            option = forgotten_subsampling([name], values, counts, tow, paired=False)
            if not option:
                continue
            raising = values if option == "raising" else 1 / values
            if _raised_already(counts, raising):
                return name, []
            remedy = f"raising={name!r}" if option == "raising" else "a column of its reciprocals as raising="
            return name, [
                f"The counts were not raised. If {name!r} describes subsampling, pass {remedy}; if the counts "
                "allow for it already, drop that column."
            ]
    return None, []


def oversights(
    rows: pd.DataFrame, tows: pd.DataFrame, tow: Array, counts: Array, keys: list[Any], others: list[Any], raising: Any
) -> list[str]:
    """Warn of what seems forgotten, and return the warnings. A column that is plainly of species is an error.

    One species has a row for each tow, subsample and combination of ``keys``. The ``others`` have a role too.
    """
    rows = rows.loc[:, ~rows.columns.duplicated()]
    used = [columns.spelt(table, name) for table in (rows, tows) for name in [*keys, *others]]
    notes: list[str] = []
    if not raising:
        raising, notes = _subsampling(rows, tows, used, tow, counts)

    unused = [name for name in rows.columns if name not in [*used, raising]]
    spellings = [columns.spelt(rows, name) for name in [*keys, raising]]
    tell_rows_apart = [rows[name] for name in spellings if name in rows]
    species = mixed_species(rows, unused, tow, tell_rows_apart)
    if species is not None:
        report_species(rows, species, "Select one")
    for note in notes:
        warn(note)
    return notes if species is None else [species_note(rows, species, "Select one"), *notes]
