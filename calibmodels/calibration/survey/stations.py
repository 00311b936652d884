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
    codes, _ = number_rows(tows, keys)
    codes[alone] = -1 - np.flatnonzero(alone)  # a code that no other tow has
    return pd.factorize(codes)[0]


def _distinct_within(group: Array, values: Array) -> Array:
    """For each tow, how many distinct values its group has."""
    return pd.Series(values).groupby(group).transform("nunique").to_numpy()


def _default_columns(tows: pd.DataFrame, haul: list[str], design: list[str]) -> list[str]:
    """``"station"`` if it is there, or else the columns of ``haul`` that are not of the ``design``."""
    station = spelling_in(tows, "station")
    if station in tows.columns:
        return [station]
    return [name for name in haul if name not in design] or haul


def _no_column_suffices(tows: pd.DataFrame, names: list[str], cell: list[str], station: Array) -> bool:
    """Whether there are several columns, and each alone gives fewer stations than all do together."""
    return len(names) > 1 and all(_numbered(tows, [*cell, name]).max() < station.max() for name in names)


def _numbered_by_vessel(tows: pd.DataFrame, names: list[str], year: list[str], vessel: Array, shared: Array) -> bool:
    """Whether there is a sign that each vessel numbers its own stations, in a year in which some are ``shared``.

    The sign is a number that several vessels used, but never in one stratum.
    """
    survey, _ = number_rows(tows, year)
    number = _numbered(tows, [*year, *names])
    of_several_vessels = _distinct_within(number, vessel) > 1
    never_shared = ~np.isin(number, number[shared])
    year_has_shared = np.isin(survey, survey[shared])
    return bool((of_several_vessels & never_shared & year_has_shared).any())


def stations_of(
    tows: pd.DataFrame, station: str | Sequence[str] | None, haul: list[str], cell: list[str], vessel: str | None
) -> tuple[Array, list[str], bool]:
    """Each tow's station as a code, a note of what was assumed, and whether the hauls give cause to doubt it.

    A station lies within one ``cell``, whose columns are those of the year and then the stratum. In doubt, tows that
    share a name are averaged: that costs independent tows a little precision, whereas to part a pair biases the error.
    """
    if station is not None:
        names = [spelling_in(tows, name) for name in as_list(station)]
        if not names:
            raise InputError("station= takes the columns of hauls that tell stations apart.")
        for name in names:
            columns.column(tows, name, "hauls")
        return _numbered(tows, [*cell, *names]), [], False

    fleet = as_list(vessel) if vessel in tows.columns else []
    names = _default_columns(tows, haul, design=[*cell, *fleet])
    station_of_tow = _numbered(tows, [*cell, *names])
    notes = []
    doubtful = _no_column_suffices(tows, names, cell, station_of_tow)
    if doubtful:
        notes.append(
            f"Each combination of {listing(names)} was taken for a station. If one of these only numbers repeat tows, "
            "name the others in station=."
        )

    tows_at_station = np.bincount(station_of_tow)[station_of_tow]
    shared = tows_at_station > 1
    if not shared.any():
        return station_of_tow, notes, doubtful

    vessel_of_tow, _ = number_rows(tows, fleet)
    station_count = len(np.unique(station_of_tow[shared]))
    sentences = [
        f"Tows that share {listing(names)} in a year and stratum were averaged as one station, at "
        f"{plural(station_count, 'station')} (first: {show_row(tows, [*cell, *names], shared)})."
    ]
    if (tows_at_station > _distinct_within(station_of_tow, vessel_of_tow)).any():
        doubtful = True
        sentences.append("Some are by one vessel.")
    if _numbered_by_vessel(tows, names, cell[:-1], vessel_of_tow, shared):
        doubtful = True
        sentences.append("Other numbers recur between vessels in different strata.")
    each_tow = list(dict.fromkeys([*fleet, *haul]))
    sentences.append(
        f"Pass station={names!r} to confirm that, or station={each_tow!r} if every tow is a station of its own."
    )
    return station_of_tow, [*notes, " ".join(sentences)], doubtful
