"""The two tables of a hindcast, checked and matched: the years when both methods ran, and the old method's history."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.spelling import respelt, spelling_in
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.common.keys import as_list, locate, number_rows, show_row


@dataclass(frozen=True)
class Names:
    """The columns' roles. ``variances`` holds the new method's and the old one's, or nothing."""

    new: str
    old: str
    variances: list[str]
    year: str
    trend: str | None
    classes: list[str]


@dataclass(frozen=True)
class Years:
    """The two methods' catches and variances and the trend's covariate, in the years that ``code`` numbers.

    The variances and the covariate are 0 if there are none.
    """

    code: Array
    new: Array
    old: Array
    new_variance: Array
    old_variance: Array
    covariate: Array

    def __len__(self) -> int:
        return len(self.code)

    def take(self, chosen: Array | slice) -> "Years":
        """Some of the entries."""
        return Years(
            code=self.code[chosen],
            new=self.new[chosen],
            old=self.old[chosen],
            new_variance=self.new_variance[chosen],
            old_variance=self.old_variance[chosen],
            covariate=self.covariate[chosen],
        )

    def summed(self) -> "Years":
        """One entry for each year, with the sums of its catches and variances, and the mean of its covariate."""
        codes, year = np.unique(self.code, return_inverse=True)
        return Years(
            code=codes,
            new=np.bincount(year, self.new),
            old=np.bincount(year, self.old),
            new_variance=np.bincount(year, self.new_variance),
            old_variance=np.bincount(year, self.old_variance),
            covariate=np.bincount(year, self.covariate) / np.bincount(year),
        )


@dataclass(frozen=True)
class Overlap:
    """The ``rows`` that have both methods, and by row their ``figures`` and the code of their class."""

    rows: pd.DataFrame
    figures: Years
    class_of_row: Array


@dataclass(frozen=True)
class History:
    """The ``rows`` to rescale. A class has the code that it has in the overlap."""

    rows: pd.DataFrame
    old: Array
    old_variance: Array
    covariate: Array
    class_of_row: Array


def as_spelt(overlap: pd.DataFrame, new: str, old: str, variance: Any, year: str, trend: str | None, by: Any) -> Names:
    """The names, in the overlap's letter case."""
    return Names(
        new=new,
        old=old,
        variances=[] if variance is None else list(columns.two("variance", variance)),
        year=spelling_in(overlap, year),
        trend=spelling_in(overlap, trend),
        classes=[spelling_in(overlap, name) for name in as_list(by)],
    )


def _covariate(rows: pd.DataFrame, names: Names) -> Array:
    return columns.numbers(rows[names.trend]) if names.trend else np.zeros(len(rows))


def _year_codes(rows: pd.DataFrame, names: Names) -> Array:
    """A code for each row's year. Without the default column of years, each row is a year of its own."""
    if names.year not in rows.columns:
        if names.year != "year":
            columns.column(rows, names.year, "overlap")  # raises, with the nearest column
        return np.arange(len(rows))

    repeated = rows.duplicated().to_numpy()
    has_only_year_and_figures = rows.shape[1] == len([names.year, names.new, names.old, *names.variances])
    if repeated.any() and has_only_year_and_figures:
        raise InputError(f"overlap has the same row twice ({show_row(rows, [names.year], repeated)}). Drop the copy.")
    return number_rows(rows, [names.year])[0]


def read_overlap(rows: pd.DataFrame, names: Names) -> Overlap:
    """Check the years when both methods ran."""

    def amounts(name: str) -> Array:
        return columns.amounts(columns.required(rows, name, "overlap"))

    new = amounts(names.new)
    old = amounts(names.old)
    new_variance = amounts(names.variances[0]) if names.variances else np.zeros(len(rows))
    old_variance = amounts(names.variances[1]) if names.variances else np.zeros(len(rows))
    columns.require(rows, names.classes + as_list(names.trend), "overlap")
    if not len(rows):
        raise InputError("overlap is empty. It needs the years in which both methods ran.")

    figures = Years(_year_codes(rows, names), new, old, new_variance, old_variance, _covariate(rows, names))
    return Overlap(rows, figures, class_of_row=number_rows(rows, names.classes)[0])


def read_history(rows: pd.DataFrame, names: Names, overlap: Overlap, needs_year: bool) -> History:
    """Check the old method's estimates, and find each one's class in the overlap."""
    keys = names.classes + as_list(names.trend)
    rows = respelt(rows, [*keys, names.year] if needs_year else keys)
    old = columns.amounts(columns.column(rows, names.old, "history"))
    old_variance = np.zeros(len(rows))
    if names.variances:
        old_variance = columns.amounts(columns.column(rows, names.variances[1], "history"))
    columns.require(rows, keys, "history")

    _, first_of_class = np.unique(overlap.class_of_row, return_index=True)
    class_of_row = locate(rows, overlap.rows.take(first_of_class), names.classes, "history", "overlap")
    return History(rows, old, old_variance, _covariate(rows, names), class_of_row)
