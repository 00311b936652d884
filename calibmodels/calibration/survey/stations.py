"""Which tows of a survey were made at one station. Those share its fish, so they are one sampling unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.spelling import spelling_in
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural
from calibmodels.common.keys import as_list, number_rows, show_row


def _numbered(tows: pd.DataFrame, keys: list[Any]) -> Array:
    """Codes for the tows that agree in ``keys``. A tow that lacks one is on its own."""
    alone = tows[keys].isna().any(axis=1).to_numpy()
    return pd.factorize(np.where(alone, -1 - np.arange(len(tows)), number_rows(tows, keys)[0]))[0]


def _kinds(group: Array, kind: Array) -> Array:
    """For each tow, how many kinds its group has."""
    return pd.Series(kind).groupby(group).transform("nunique").to_numpy()


def stations_of(
    tows: pd.DataFrame, station: str | Sequence[str] | None, haul: list[str], cell: list[str], vessel: str | None
) -> tuple[Array, list[str], bool]:
    """Each tow's station as a code, a note of what was assumed, and whether the hauls give cause to doubt it.

    A station lies within one ``cell``, whose columns are those of the year and then the stratum. In doubt, tows that
    share a name are averaged: that costs independent tows a little precision, whereas to part a pair biases the error.
    """
    if station is not None:
        if not (names := [spelling_in(tows, name) for name in as_list(station)]):
            raise InputError("station= takes the columns of hauls that tell stations apart.")
        for name in names:
            columns.column(tows, name, "hauls")
        return _numbered(tows, [*cell, *names]), [], False
    default, fleet = spelling_in(tows, "station"), [vessel] if vessel in tows.columns else []
    names = [default] if default in tows.columns else [name for name in haul if name not in [*cell, *fleet]] or haul
    code, ship = _numbered(tows, [*cell, *names]), number_rows(tows, fleet)[0]
    visits = np.bincount(code)[code]
    notes, doubtful = [], False
    if len(names) > 1 and all(_numbered(tows, [*cell, name]).max() < code.max() for name in names):
        doubtful = True
        notes.append(
            f"Each combination of {listing(names)} was taken for a station. If one of these only numbers repeat tows, "
            "name the others in station=."
        )
    if (shared := visits > 1).any():
        survey, number = number_rows(tows, cell[:-1])[0], _numbered(tows, [*cell[:-1], *names])
        # A name that several vessels used, but never in one stratum, is a sign that each numbers its own stations.
        stray = (_kinds(number, ship) > 1) & ~np.isin(number, number[shared]) & np.isin(survey, survey[shared])
        repeats = visits > _kinds(code, ship)
        doubtful |= bool(stray.any() or repeats.any())
        notes.append(
            f"Tows that share {listing(names)} in a year and stratum were averaged as one station, at "
            f"{plural(len(np.unique(code[shared])), 'station')} (first: {show_row(tows, [*cell, *names], shared)}). "
            + "Some are by one vessel. " * bool(repeats.any())
            + "Other numbers recur between vessels in different strata. " * bool(stray.any())
            + f"Pass station={names!r} to confirm that, or station={list(dict.fromkeys([*fleet, *haul]))!r} if "
            "every tow is a station of its own."
        )
    return code, notes, doubtful
