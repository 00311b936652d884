"""The steps of ``Calibration.convert``. A catch y with the multiplier m becomes m y, with the error |m y| se(log m)."""

from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.applying.conversion import conversion
from calibmodels.calibration.applying.routes import route
from calibmodels.calibration.applying.twice import converted_before, record_of
from calibmodels.calibration.applying.unrecorded import unrecorded_zeros
from calibmodels.calibration.effort import column_on_another_basis
from calibmodels.calibration.json_format import Content
from calibmodels.calibration.measures import misapplied
from calibmodels.calibration.product import key_columns
from calibmodels.calibration.spelling import spelling_in
from calibmodels.calibration.table import Parts
from calibmodels.checks.vocabulary import is_named
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural, warn
from calibmodels.common.keys import number_rows


def _refuse_converted_names(frame: pd.DataFrame, names: list[Any], to: str) -> None:
    """Refuse to overwrite a column, or to convert one that is named as converted."""
    new_names = [f"{name}_{to}{suffix}" for name in names for suffix in ("", "_se")]
    taken = [name for name in new_names if name in frame.columns]
    if taken:
        raise InputError(f"The data already have {listing(taken)}. Drop or rename that column first.")
    for name in names:
        if name == to or str(name).endswith(f"_{to}"):
            raise InputError(f"By its name, {name!r} is in the units of {to} already. If it is not, rename it.")


def _species_codes(parts: Parts, frame: pd.DataFrame) -> Array:
    """Each row's species, from a table's column of species, or else from one that is named like it."""
    candidates = [spelling_in(frame, table.species) for table, _ in parts if table.species]
    candidates += [name for name in frame.columns if is_named("species", name)]
    present = [name for name in candidates if name in frame.columns]
    return number_rows(frame, present[:1])[0]


def _haul_totals(parts: Parts, frame: pd.DataFrame) -> Array:
    """Which rows have no length, and so hold a whole catch."""
    candidates = ["length", *(table.length for table, _ in parts)]
    spellings = [columns.spelt(frame, name) for name in candidates]
    present = [name for name in spellings if name in frame.columns]
    return frame[present].isna().all(axis=1).to_numpy(bool)


def _known_catches(parts: Parts, frame: pd.DataFrame, names: list[Any], vessel: Array) -> tuple[list[Array], list[str]]:
    """The columns of catches, with NaN for each 0 that stands for "not recorded", and warnings' texts."""
    species = _species_codes(parts, frame)
    totals = _haul_totals(parts, frame)
    catches = []
    notes = []
    for name in names:
        unknown, notes_on_zeros = unrecorded_zeros(frame, name, species, vessel, totals, declared=names)
        catches.append(np.where(unknown, np.nan, columns.numbers(frame[name])))
        notes += notes_on_zeros
    return catches, notes


def _wild_lengths(parts: Parts, frame: pd.DataFrame) -> list[str]:
    """Warnings' texts for lengths that seem to be codes, which an open-ended table would take without a word."""
    notes = []
    for table, _ in parts:
        if not (table.length and table.open_ended):
            continue
        rows = table.columns_in(frame)
        lengths = columns.plain(rows[table.length])
        if lengths.dtype.kind in "iuf":
            species = columns.factorize(rows[table.species])[0] if table.species else None
            notes += wild_values(lengths, species)
    return notes


def convert_columns(
    calibration: Content, frame: pd.DataFrame, names: list[Any], to: str, vessel: str | None, keep: bool
) -> pd.DataFrame:
    """The frame with each of these columns in the units of ``to``, and with their errors."""
    parts = calibration.parts

    # Read the catches, and see that they are of the kind that the factor is for.
    stated = np.array([columns.numbers(columns.column(frame, name)) for name in names])  # (columns, rows)
    _refuse_converted_names(frame, names, to)
    has_catch = (np.nan_to_num(stated) != 0).any(axis=0)
    way = route(calibration.vessels, parts, frame, vessel, to)
    known_catches, notes = _known_catches(parts, frame, names, way.vessel)
    for name, catches in zip(names, stated, strict=True):
        notes += misapplied(calibration.measure, name, catches)
        if calibration.measure != "mean_weight":
            notes += column_on_another_basis(calibration.effort, frame, name, catches)
        notes += converted_before(frame, name, catches, way.names, way.vessel[has_catch])

    # Look up the factors.
    factors = conversion(parts, frame, way, has_catch, keep)
    multiplier = factors.row_multiplier
    relative_se = factors.row_relative_se
    unconverted = int((np.isnan(multiplier) & has_catch).sum())
    if unconverted:
        notes.append(f"{plural(unconverted, 'row')} had a catch but no {listing(key_columns(parts))}, and became NaN.")
    for note in dict.fromkeys(notes + factors.notes + _wild_lengths(parts, frame)):
        warn(note)

    # Multiply.
    new_columns = {}
    records = dict(frame.attrs.get("converted", {}))
    for name, catches in zip(names, known_catches, strict=True):
        converted = np.where(catches == 0, 0, catches * multiplier)  # a catch of nothing needs no factor
        new_columns[f"{name}_{to}"] = converted
        new_columns[f"{name}_{to}_se"] = np.abs(converted) * relative_se
        records[f"{name}_{to}"] = record_of(converted, catches, way.to)
    frame = frame.assign(**new_columns)
    frame.attrs = frame.attrs | {"converted": records, "without_factor": factors.without_factor}
    return frame
