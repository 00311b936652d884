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

_COINCIDENCE = 1e-4  # counts that would be multiples of their factors less often than this by chance were raised


def _raised_already(counts: Array, factors: Array) -> bool:
    """Whether the counts are whole numbers of fish times these factors, perhaps rounded."""
    counts, factors = np.unique(np.array([counts, factors])[:, (counts > 0) & (factors > 1)], axis=1)
    multiples = (np.abs(counts - np.rint(counts / factors) * factors) <= 0.5).all()
    return bool(multiples and ((counts % 1).any() or -np.log(factors).sum() < np.log(_COINCIDENCE)))


def raised_twice(counts: Array, factors: Array, count: Any, raising: Any) -> list[str]:
    """A warning's text if counts that are about to be raised are fractional multiples of their factors."""
    subsampled = (counts > 0) & (factors > 1)
    measured = counts[subsampled] / factors[subsampled]
    if (counts[subsampled] % 1).any() and np.allclose(measured, np.rint(measured), rtol=1e-3):
        return [
            f"{count!r} is a whole number times {raising!r} in every subsample, so it seems to be raised already, and "
            "is now raised twice. Leave out raising=, or pass the counts of the fish that were measured."
        ]
    return []


def _subsampling(
    rows: pd.DataFrame, tows: pd.DataFrame, used: Collection[Any], tow: Array, counts: Array
) -> tuple[Any, list[str]]:
    """The unused column of either table that seems to describe subsampling, and a warning's text if it matters."""
    for table, positions in ((rows, slice(None)), (tows, tow)):
        for name, values in table.items():
            if name in used or (values := columns.plain(values)).dtype.kind not in "iuf":
                continue
            found = values.to_numpy(float)[positions]
            if option := forgotten_subsampling([name], found, counts, tow, paired=False):
                if _raised_already(counts, found if option == "raising" else 1 / found):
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
    raising, notes = (raising, []) if raising else _subsampling(rows, tows, used, tow, counts)
    unused = [name for name in rows.columns if name not in [*used, raising]]
    apart = [rows[own] for name in [*keys, raising] if (own := columns.spelt(rows, name)) in rows]
    species = mixed_species(rows, unused, tow, apart)
    if species is not None:
        report_species(rows, species, "Select one")
    for note in notes:
        warn(note)
    return notes if species is None else [species_note(rows, species, "Select one"), *notes]
