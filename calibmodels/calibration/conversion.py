"""What each row of catches is multiplied by, to be in the other vessel's units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibmodels.calibration.chain import Vessels
from calibmodels.calibration.spelling import own_name
from calibmodels.calibration.table import Parts
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural, suggest, warn
from calibmodels.common.keys import number_rows


@dataclass(frozen=True)
class Conversion:
    """What some rows are multiplied by. Each row has a ``cell``; the other arrays are by cell.

    Cell 0 is for rows that need no conversion, and cell 1, whose multiplier is NaN, for those that lack a key.
    ``loadings`` are those of the multiplier's log, and are NaN where the errors are unknown.
    """

    cell: Array
    multiplier: Array
    loadings: Array


def key_columns(parts: Parts) -> list[str]:
    """The columns that the factor depends on."""
    return list(dict.fromkeys(name for table, _ in parts for name in table.keys.columns))


def product_at(parts: Parts, rows: pd.DataFrame) -> tuple[Array, Array, Array]:
    """ρ and the loadings of its log for complete rows, and which are beyond some table's lengths."""
    rho, loadings, beyond = np.ones(len(rows)), [], np.zeros(len(rows), bool)
    for table, power in parts:
        own, errors, outside = table.at(rows)
        rho, beyond = rho * own**power, beyond | outside
        loadings.append(np.full((len(rows), 1), np.nan if power else 0) if errors is None else power * errors)
    return rho, np.concatenate(loadings, axis=1), beyond


def conversion(
    vessels: Vessels, parts: Parts, frame: pd.DataFrame, to: str, wanted: Array, matters: Array
) -> Conversion:
    """The multipliers that take the ``wanted`` rows to one vessel's units. Only rows that matter warn."""
    if to not in vessels:
        raise InputError(f"to={to!r} is not one of this calibration's vessels. {suggest(to, vessels)}")
    found = {name: columns.column(frame, own_name(frame, name)).array for name in key_columns(parts)}
    keys = pd.DataFrame(found, frame.index)
    complete = keys.notna().all(axis=1).to_numpy()
    rows = keys[wanted & complete]
    for table, _ in parts:
        table.check_levels(rows)
        table.check_lengths(rows)
    codes, first = number_rows(rows, key_columns(parts))
    rho, loadings, beyond = product_at(parts, rows.take(first))
    cell = wanted.astype(int)
    cell[wanted & complete] = codes + 2
    if outside := int((np.append([False, False], beyond)[cell] & matters).sum()):
        lengths = listing(dict.fromkeys(table.length for table, _ in parts if table.length))
        warn(f"{plural(outside, 'row')} had {lengths} beyond the calibration's range. The end factor was used.")
    sign = 1 if to == vessels[0] else -1
    return Conversion(cell, np.append([1, np.nan], rho**sign), np.pad(sign * loadings, ((2, 0), (0, 0))))


def needing_conversion(vessels: Vessels, frame: pd.DataFrame, vessel: str | None, to: str) -> Array:
    """Which rows are not yet in the units of ``to``."""
    if vessel is not None:
        names = columns.required(frame, own_name(frame, vessel))
        return np.array(vessels)[columns.match_levels(names, list(vessels), "the calibration")] != to
    for name in (name for name in frame.columns if str(name).lower() in ("vessel", "ship")):
        if str(to).lower() in {str(v).strip().lower() for v in frame[name].unique()}:
            raise InputError(
                f"Some rows have {name!r} equal to {to!r}, so they are in its units already. Pass vessel={name!r} "
                "to convert only the others."
            )
    return np.ones(len(frame), bool)
