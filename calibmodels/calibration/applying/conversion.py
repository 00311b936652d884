"""What each row of catches is multiplied by, to be in another vessel's units.

Rows that agree in their vessel and in all the factor's keys are one *case*, whose factor is looked up once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration.applying.misfits import lengths_in_other_units, outside_scope, refuse_unknown_levels
from calibmodels.calibration.applying.routes import Route
from calibmodels.calibration.product import columns_read, product_at, variances
from calibmodels.calibration.spelling import spelling_in
from calibmodels.calibration.table import FactorTable, Parts
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural
from calibmodels.common.keys import number_rows


@dataclass(frozen=True)
class Conversion:
    """What some rows are multiplied by.

    Attributes
    ----------
    case : by row, its place in the other arrays.
    multiplier : NaN where a key is missing.
    loadings : those of the log multiplier, with a NaN where the errors are unknown.
    kept : which cases are of the species ``without_factor``, and are multiplied by 1.
    notes : warnings yet to be given.
    """

    case: Array
    multiplier: Array
    loadings: sparse.csr_array
    kept: Array
    without_factor: list[Any]
    notes: list[str]

    @property
    def row_multiplier(self) -> Array:
        """Each row's multiplier."""
        return self.multiplier[self.case]

    @property
    def row_relative_se(self) -> Array:
        """The standard error of each row's log multiplier."""
        return np.sqrt(variances(self.loadings))[self.case]


def _keys(parts: Parts, frame: pd.DataFrame) -> pd.DataFrame:
    """Those of the frame's columns that the tables read, spelt as the tables spell them."""
    keys = {}
    for name in columns_read(parts):
        spelling = spelling_in(frame, name)
        if spelling in frame.columns:
            keys[name] = columns.column(frame, spelling).array
    return pd.DataFrame(keys, frame.index)


def _number_cases(keys: pd.DataFrame, way: Route) -> tuple[Array, Array]:
    """Each row's case, and each case's first row."""
    with_vessel = keys.assign(**{"<vessel>": np.where(way.wanted, way.vessel, -1)})
    return number_rows(with_vessel, list(with_vessel))


def _no_factor_note(table: FactorTable, species: list[Any], keep: bool) -> str:
    """A warning's text on the species that a table has no factor for. Unless they are to be kept, it is an error."""
    problem = f"The calibration has no factor for {len(species):,} species in {table.species!r}: {listing(species)}."
    too_few_pairs = [name for name in species if name in table.left_out]
    if too_few_pairs:
        problem += f" The study had too few pairs of {listing(too_few_pairs)}."
    if not keep:
        raise InputError(
            f"{problem} Leave out every row of such an unknown level, match the names with rename(levels=), or pass "
            "without_factor='keep' to keep those catches as they are."
        )
    return f"{problem} Their catches were kept as they are: see 'without_factor'."


def _misfits(parts: Parts, keys: pd.DataFrame, powers: Array, case: Array) -> list[str]:
    """Check each table against the rows that go by it, and give warnings' texts."""
    notes = []
    for (table, _), power in zip(parts, powers.T, strict=True):
        if power.any():
            rows = table.columns_in(keys[power[case] != 0])
            refuse_unknown_levels(table, rows)
            notes += lengths_in_other_units(table, rows)
    return notes


def _beyond_note(parts: Parts, row_count: int) -> list[str]:
    if not row_count:
        return []
    lengths = listing(dict.fromkeys(table.length for table, _ in parts if table.length))
    return [f"{plural(row_count, 'row')} had {lengths} beyond the calibration's range. The end factor was used."]


def conversion(parts: Parts, frame: pd.DataFrame, way: Route, matters: Array, keep: bool = False) -> Conversion:
    """The multipliers that take rows along their route. A warning counts only the rows that ``matters`` marks.

    With ``keep``, a species that lacks a factor anywhere on its way is multiplied by 1.
    """
    keys = _keys(parts, frame)
    case, first_rows = _number_cases(keys, way)
    cases = keys.take(first_rows)
    rows_that_matter = np.bincount(case, matters, len(cases))
    powers = way.powers[way.vessel[first_rows]]  # (cases, tables)
    powers[~way.wanted[first_rows]] = 0

    # Set aside the cases that some table on their way has no factor for.
    kept = np.zeros(len(cases), bool)
    incomplete = np.zeros(len(cases), bool)
    without_factor: list[Any] = []
    notes = []
    for (table, _), power in zip(parts, powers.T, strict=True):
        on_the_way = power != 0
        rows = table.columns_in(cases)
        notes += outside_scope(table, cases, np.where(on_the_way, rows_that_matter, 0))

        other_species = on_the_way & table.lacks(rows)
        if other_species.any():
            species = rows[table.species][other_species].drop_duplicates().tolist()
            notes.append(_no_factor_note(table, species, keep))
            without_factor += species
            kept |= other_species

        missing = table.missing_keys(rows)  # (cases, keys)
        missing[~on_the_way | other_species] = False
        for name in rows.columns[missing.any(axis=0)].difference(list(keys)):
            columns.column(frame, name, "the data, and the factor depends on it (see rename(columns=))")  # raises
        incomplete |= missing.any(axis=1)
    powers[kept | incomplete] = 0

    # Look up the rest.
    notes += _misfits(parts, keys, powers, case)
    multiplier, loadings, beyond = product_at(parts, cases, powers)
    notes += _beyond_note(parts, int(rows_that_matter[beyond].sum()))

    multiplier[incomplete & ~kept] = np.nan
    unknown_error = sparse.csr_array(np.where(kept, np.nan, 0)[:, None])  # a kept catch's 1 is no exact factor
    loadings = sparse.hstack([loadings, unknown_error], "csr")
    return Conversion(case, multiplier, loadings, kept, list(dict.fromkeys(without_factor)), list(dict.fromkeys(notes)))
