"""A survey's design: its years, strata and stations, and where it is too thin to give a mean or a variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.survey.areas import Areas, read_areas
from calibmodels.calibration.survey.reading import Survey
from calibmodels.calibration.survey.stations import stations_of
from calibmodels.calibration.survey.strata import Layout, Stratified
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing
from calibmodels.common.keys import number_rows, show_row


@dataclass(frozen=True)
class Sampling:
    """The design of all the tows.

    Attributes
    ----------
    years : a row for each year, in sorted order, with the columns that name it.
    listed_area : by year, the area of all the strata, whether sampled or not.
    assumed : what was assumed about the stations. It is a warning only if ``doubtful``.
    notes : warnings yet to be given.
    """

    design: Stratified
    years: pd.DataFrame
    listed_area: Array
    assumed: list[str]
    doubtful: bool
    notes: list[str]


def _single_tows(cells: pd.DataFrame, design: Stratified) -> list[str]:
    """A note on the strata that had one station in a year, if any did."""
    alone = design.stations == 1
    if not alone.any():
        return []
    unit = "tow" if design.stations.sum() == len(design.weight) else "station"
    problem = f"{alone.sum():,} of the sampled strata had one {unit} (first: {show_row(cells, list(cells), alone)})"
    if design.single_tow == "raise":
        raise InputError(f"{problem}, which gives no variance. Merge strata, or choose another single_tow=.")
    if design.single_tow == "centre":
        return [f"{problem}. Its distance from the year's mean stands for its variance."]
    return [f"{problem}. They add no variance."]


def _unsampled(years: pd.DataFrame, sampled: Array, listed: Array, areas: Areas, ever_sampled: int) -> list[str]:
    """A note on the strata that had no tow. ``sampled`` and ``listed`` count the strata of each year."""
    if (sampled == listed).all():
        return []
    labels = pd.MultiIndex.from_frame(years) if years.shape[1] > 1 else pd.Index(years.iloc[:, 0])
    sentences = []
    incomplete = sampled < (listed if areas.by_year else ever_sampled)
    if incomplete.any():
        sentences.append(f"Some strata had no tow in {listing(labels[incomplete])}.")
    if not areas.by_year and ever_sampled < listed[0]:
        when = listing(labels) if len(labels) == 1 else "any year"
        sentences.append(f"Of the {listed[0]:,} strata, {listed[0] - ever_sampled:,} had no tow in {when}.")
    return [" ".join([*sentences, "Those means are of the rest of the area: see 'coverage'."])]


def read_sampling(
    survey: Survey, strata: Any, area: str, station: str | Sequence[str] | None, single_tow: str
) -> Sampling:
    """Place each tow in its year, its stratum and its station."""
    tows, names = survey.tows, survey.names
    cell_columns = [*names.year, names.stratum]
    year, first_of_year = number_rows(tows, names.year)
    cell, first_of_cell = number_rows(tows, cell_columns)
    areas = read_areas(strata, tows, names.year, names.stratum, area)
    station_of_tow, assumed, doubtful = stations_of(tows, station, names.haul, cell_columns, names.vessel)

    layout = Layout(station_of_tow, cell, year[first_of_cell], areas.area[first_of_cell])
    design = Stratified(layout, single_tow)
    years = tows[names.year].take(first_of_year)

    notes = _single_tows(tows[cell_columns].take(first_of_cell), design)
    sampled_strata = np.bincount(layout.year_of_cell)
    notes += _unsampled(years, sampled_strata, areas.listed_strata[first_of_year], areas, tows[names.stratum].nunique())
    return Sampling(design, years, areas.listed_area[first_of_year], assumed, doubtful, notes)
