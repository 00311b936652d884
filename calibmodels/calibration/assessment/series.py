"""One species' index as a row for each calendar year, with its composition and that one's effective sample size.

With N_a the numbers at age of one year and V their covariance, the proportions p = N / Σ N have the covariance

    Cov(p) = J V J',   J = (I - p 1') / Σ N

A multinomial sample of n fish has Var(p_a) = p_a (1 - p_a) / n. The effective sample size is the n at which those
variances have the same sum as the survey's:

    n = Σ p_a (1 - p_a) / Σ Var(p_a)
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing

_LAST_YEAR = 9999
_ROUNDING = 1e-12  # a sum of the proportions' variances below this is 0


class Index(Protocol):
    """What is needed of one species' ``SurveyIndex``, which explains each of these."""

    @property
    def numbers(self) -> pd.DataFrame:
        """By year."""

    @property
    def biomass(self) -> pd.DataFrame | None:
        """By year."""

    @property
    def at_length(self) -> pd.DataFrame | None:
        """By year and length."""

    @property
    def at_age(self) -> pd.DataFrame | None:
        """By year and age."""

    @property
    def vessel(self) -> str | None:
        """Whose units these are."""

    @property
    def unit(self) -> str:
        """Such as "per tow"."""

    @property
    def simulated(self) -> bool:
        """Whether the catches were."""

    def cov(self, measure: str) -> pd.DataFrame:
        """The covariance of one table's estimates."""


@dataclass(frozen=True)
class Series:
    """The years of a file. Whatever is unknown is NaN.

    Attributes
    ----------
    years : by year, the ``estimate`` of the ``measure``, its ``cv``, and the composition's ``sample_size``.
    composition : numbers by year, with a column for each age or length; None if there are neither.
    classes : "age" or "length", which those columns are.
    """

    measure: str
    years: pd.DataFrame
    composition: pd.DataFrame | None
    classes: str | None

    @property
    def has_log(self) -> pd.Series:
        """The years whose estimate and error can enter a lognormal likelihood."""
        return (self.years["estimate"] > 0) & (self.years["cv"] > 0)

    @property
    def has_composition(self) -> pd.Series:
        """The years whose composition can enter a multinomial likelihood."""
        return self.years["sample_size"] > 0


def _whole_years(values: Iterable[Any], source: str) -> pd.Index:
    given = pd.Series(list(values), dtype=object)
    years = pd.to_numeric(given, errors="coerce")
    unusable = ~(years.between(1, _LAST_YEAR) & (years % 1 == 0))
    if unusable.any() or given.empty:
        raise InputError(
            f"An assessment needs whole years, such as 2009, but {source} has {listing(given[unusable]) or 'none'}."
        )
    return pd.Index(years.astype(int), name="year")


def calendar_years(labels: pd.Index) -> pd.Index:
    """The year of each row of an index. Of several columns it is the one named so, or else the first."""
    names = [str(name).casefold() for name in labels.names]
    level = names.index("year") if "year" in names else 0
    years = _whole_years(labels.get_level_values(level), f"the index's {labels.names[level]!r}")
    varying = [name for name in labels.names if name != labels.names[level] and len(labels.unique(name)) > 1]
    if varying:
        raise InputError(
            f"This index has more than one value of {listing(varying)}, and an assessment takes each as "
            "a survey of its own. Make an index from the hauls of each, and export those."
        )
    return years


def chosen_years(years: Any, of_index: pd.Index) -> pd.Index:
    """Every year from the first of ``years`` to the last. By default they are the index's."""
    if years is not None and not pd.api.types.is_list_like(years):
        raise InputError(f"years={years!r} must list the file's years, as in years=range(1990, 2025).")
    wanted = of_index if years is None else _whole_years(years, "years=")
    every_year = pd.RangeIndex(wanted.min(), wanted.max() + 1, name="year")
    if years is not None and not every_year.isin(wanted).all():
        raise InputError("years= must have every year from its first to its last, as in years=range(1990, 2025).")
    if not of_index.isin(every_year).any():
        raise InputError(f"years= has none of the index's years, which are {of_index.min()} to {of_index.max()}.")
    return every_year


def effective_sample_size(numbers: Array, covariance: Array) -> float:
    """The n of one year. It is NaN if the fish are of one age, or if their proportions have no error."""
    total = numbers.sum()
    if not total > 0:
        return np.nan
    proportions = numbers / total
    jacobian = (np.eye(len(numbers)) - proportions[:, None]) / total
    variance = np.trace(jacobian @ covariance @ jacobian.T)
    return float(proportions @ (1 - proportions) / variance) if variance > _ROUNDING else np.nan


def by_age(index: Index, table: pd.DataFrame, measure: str, first_age: int) -> Series:
    """The series from ``first_age`` on. Younger fish are taken out of the index as well as out of its composition."""
    at_age = index.at_age
    assert at_age is not None
    years = calendar_years(table.index)
    ages = at_age.index.unique(-1).to_numpy()
    if first_age > ages[-1]:
        raise InputError(f"The file would start at age {first_age}, but the oldest is {ages[-1]}. Lower first_age=.")
    shape = (len(years), len(ages))
    all_numbers = at_age["estimate"].to_numpy().reshape(shape)
    all_covariances = np.einsum("yayb->yab", index.cov("at_age").to_numpy().reshape(shape + shape))

    kept = ages >= first_age
    numbers = all_numbers[:, kept]
    covariances = all_covariances[:, kept][:, :, kept]
    rows = table[["estimate", "cv"]].set_axis(years)
    if (all_numbers[:, ~kept] > 0).any():
        if measure == "biomass":
            raise InputError(
                f"The biomass includes fish younger than the file's first age, {first_age}. Pass first_age={ages[0]}, "
                "or measure='numbers', from which they can be taken out."
            )
        total = pd.Series(numbers.sum(axis=1), years)
        se = np.sqrt(covariances.sum(axis=(1, 2)).clip(min=0))
        rows = pd.DataFrame({"estimate": total, "cv": se / total.where(total > 0)})
    sample_sizes = [effective_sample_size(*of_year) for of_year in zip(numbers, covariances, strict=True)]

    # An age below the youngest that was found has no fish, in a year whose ages are known.
    composition = pd.DataFrame(numbers, years, ages[kept]).reindex(
        columns=range(first_age, ages[-1] + 1), fill_value=0.0
    )
    composition.loc[np.isnan(numbers).any(axis=1)] = np.nan
    return Series(measure, rows.assign(sample_size=sample_sizes), composition, "age")


def by_length(index: Index, table: pd.DataFrame, measure: str) -> Series:
    """The series without ages. The sample size of its lengths is the number of stations."""
    years = calendar_years(table.index)
    rows = table[["estimate", "cv"]].set_axis(years)
    at_length = index.at_length
    if at_length is None or at_length.empty:
        return Series(measure, rows.assign(sample_size=np.nan), None, None)
    numbers = at_length["estimate"].to_numpy().reshape(len(years), -1)
    composition = pd.DataFrame(numbers, years, at_length.index.unique(-1)).sort_index(axis=1)
    sample_sizes = np.where(numbers.sum(axis=1) > 0, index.numbers["stations"], np.nan)
    return Series(measure, rows.assign(sample_size=sample_sizes), composition, "length")


def in_years(series: Series, years: pd.Index) -> Series:
    """The series with a row for each of these years, and no others."""
    composition = None if series.composition is None else series.composition.reindex(years)
    return Series(series.measure, series.years.reindex(years), composition, series.classes)
