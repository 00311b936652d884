"""The strata's areas. A survey whose strata were redrawn has an area for each year and stratum."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.spelling import respelt, spelling_in
from calibmodels.calibration.survey.reading import stored_alike
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.common.keys import find_rows, locate, number_rows


@dataclass(frozen=True)
class Areas:
    """By tow: the ``area`` of its stratum, and the area and the number of all the strata listed for its year."""

    area: Array
    listed_area: Array
    listed_strata: Array
    by_year: bool


def _as_table(strata: Any, years: list[str], stratum: str, area: str) -> pd.DataFrame:
    """A table of the strata. The keys of a mapping or Series are strata, or (year, stratum)."""
    has_columns = isinstance(strata, Mapping) and str(stratum).casefold() in {str(key).casefold() for key in strata}
    if has_columns or not isinstance(strata, pd.Series | Mapping):
        return columns.as_frame(strata, "strata")

    keys = list(strata.keys())
    areas = [value for _, value in strata.items()]
    if isinstance(strata, pd.Series) and strata.index.nlevels > 1 and None not in strata.index.names:
        return strata.index.to_frame(index=False).assign(**{area: areas})
    if keys and all(isinstance(key, tuple) for key in keys):
        if any(len(key) != len(years) + 1 for key in keys):
            raise InputError(f"Each key of strata must be a stratum, or ({', '.join([*years, stratum])}).")
        return pd.DataFrame(keys, columns=[*years, stratum]).assign(**{area: areas})
    return pd.DataFrame({stratum: keys, area: areas})


def read_areas(strata: Any, tows: pd.DataFrame, years: list[str], stratum: str, area: str) -> Areas:
    """Match each tow to its stratum, and to its year if the strata have one."""
    table = respelt(_as_table(strata, years, stratum, area), [*years, stratum])
    columns.required(table, stratum, "strata")
    values = columns.column(table, spelling_in(table, area), "strata")
    sizes = columns.numbers(values)
    columns.refuse(values, sizes <= 0, "impossible area", "An area must be positive.")

    periods = [name for name in years if name in table and name != stratum]
    table = stored_alike(table, [*periods, stratum])
    if periods and not table[stratum].duplicated().any():
        has_every_year = (
            table[periods].notna().all(axis=None) and (find_rows(tows, table, [*periods, stratum]) >= 0).all()
        )
        if not has_every_year:
            periods = []  # the column says when each stratum was drawn, and one area serves all years
    columns.require(table, periods, "strata")
    remedy = (
        f"List each stratum once, or once for each year with a column {years[0]!r}." if years else "List each once."
    )
    columns.refuse(table[stratum], table.duplicated([*periods, stratum]).to_numpy(), "repeated value", remedy)

    place = locate(tows, table, [*periods, stratum], "hauls", "strata")
    remedy = "A sampled stratum has no area. Fill in the missing value in strata."
    columns.refuse(tows[stratum], np.isnan(sizes[place]), "unusable value", remedy)

    period = number_rows(table, periods)[0]
    listed_area = np.bincount(period, np.nan_to_num(sizes))
    listed_strata = np.bincount(period)
    return Areas(sizes[place], listed_area[period[place]], listed_strata[period[place]], bool(period.any()))
