"""Swept-area totals. With A the area of the sampled strata and a the area that a tow sweeps,

    total = mean per tow × A / a

Both areas are taken as exact, so every error is scaled alike and no CV changes.
"""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.survey.sampling import Sampling
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError

_AMOUNTS = ("estimate", "se", "ci_lower", "ci_upper", "uncalibrated")


def tows_in_area(swept_area: Any, sampling: Sampling, effort: Array) -> Array:
    """By year, how many tows, or units of ``effort``, would cover all the strata."""
    if isinstance(swept_area, bool) or not isinstance(swept_area, Real) or not 0 < float(swept_area) < np.inf:
        raise InputError(
            f"swept_area= is one positive number, the area that a tow sweeps in the strata's unit, not {swept_area!r}. "
            "If each tow has its own, name that column in effort= and pass swept_area=1."
        )
    mean_stratum = sampling.listed_area / np.bincount(sampling.design.layout.year_of_cell)
    if len(effort) and float(swept_area) * effort.mean() > mean_stratum.max():
        raise InputError(
            f"With swept_area={swept_area!r}, one tow sweeps more than the average stratum. Give it in the unit of the "
            "strata's areas."
        )
    return sampling.listed_area / float(swept_area)


def unsampled_note(tables: list[pd.DataFrame]) -> list[str]:
    """A warning's text if some total lacks a stratum."""
    if all(np.allclose(table["coverage"], 1) for table in tables):
        return []
    return [
        "A total is of the strata that were sampled, so it is too low where 'coverage' is below 1. If the other "
        "strata belong in it, and are likely to have the same density, divide it by 'coverage'."
    ]


def expansions(tables: dict[str, pd.DataFrame], tows_by_year: Array) -> dict[str, Array]:
    """A / a for each row of each table of estimates. Lengths and ages have the area of the numbers."""
    of_rows: dict[str, Array] = {}
    for name in ("numbers", "biomass"):
        if name in tables:
            coverage = tables[name]["coverage"].to_numpy()
            of_rows[name] = coverage * np.resize(tows_by_year, len(coverage))  # each species has every year
    for name in ("at_length", "at_age"):
        if name in tables:
            of_rows[name] = of_rows["numbers"][tables["numbers"].index.get_indexer(tables[name].index.droplevel(-1))]
    return of_rows


def expanded(table: pd.DataFrame, expansion: Array) -> pd.DataFrame:
    """A table of means as one of totals."""
    amounts = {name: table[name] * expansion for name in _AMOUNTS}
    variances = {name: table[name] * expansion**2 for name in table.columns if name.endswith("_variance")}
    return table.assign(**amounts, **variances)
