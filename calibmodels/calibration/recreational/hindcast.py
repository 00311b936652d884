"""Rescaling a catch series to a new survey method, from the years when both ran.

An old estimate y has the variance v, once that is rescaled, and its ratio R has the variance V (see ``ratios``):

    estimate = R y
    variance = y² V + R² v - V v    (formula D, which is Goodman's for a product)

References
----------
Salz et al. (2012), MRFSS/MRIP Calibration Workshop: Ad-hoc Working Group Report, formulas A to D.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.recreational.ratios import estimate_ratios
from calibmodels.calibration.recreational.series import as_spelt, read_history, read_overlap
from calibmodels.common import columns
from calibmodels.common.arrays import Array, goodman_variance, row_dot, sum_by
from calibmodels.common.errors import InputError, check_choice, check_whole, listing
from calibmodels.common.keys import number_rows

_USUAL_PERCENTS = (5, 10, 20)
_NEGATIVE = "Its variance by formula D is negative, as it and the ratio are both too uncertain. Pool classes."


def _method_columns(methods: str, trend: str | None, covariance: str) -> tuple[str, str]:
    """The new method's column and the old one's, from ``"new | old"``."""
    from calibmodels.formula.syntax.parser import parse_pair  # here, since it loads formulaic

    (new, old), terms = parse_pair(methods if "~" in methods else f"{methods} ~ 1")
    only_intercept = terms.products == ((),) and not terms.bars
    if not only_intercept or (trend and covariance != "sample"):
        raise InputError("Give the methods as 'new | old', and a trend with trend= and the default covariance.")
    return new.name, old.name


def _by_year(
    years: pd.Series, estimate: Array, influence: Array, independent_variance: Array
) -> tuple[pd.Series, Array, Array]:
    """The years, their totals, and the totals' covariance, which is formula D for a sum.

    A row's error has two parts. That of its ratio has the ``influence`` y u, which other rows share. That of its old
    estimate has the ``independent_variance`` (R² - V) v.
    """
    year, first_rows = number_rows(years.to_frame(), [years.name])
    totals = np.bincount(year, estimate)
    influence_on_totals = sum_by(year, influence)
    cov = np.diag(np.bincount(year, independent_variance)) + influence_on_totals @ influence_on_totals.T

    distinct_years = years.take(first_rows).reset_index(drop=True)
    columns.refuse(distinct_years, np.diag(cov) < 0, "total", _NEGATIVE)
    return distinct_years, totals, cov


def _percent_changes(sensitivity: bool | Sequence[float]) -> list[float]:
    """Each percentage down and up, in rising order."""
    if sensitivity is False:
        return []
    percents = _USUAL_PERCENTS if sensitivity is True else np.atleast_1d(sensitivity)
    return sorted(sign * abs(percent) for percent in percents for sign in (-1, 1))


def _summary(estimate: Array, variance: Array, sensitivity: bool | Sequence[float]) -> dict[str, Array]:
    """The columns that follow an estimate. ``pse`` is its standard error as a percentage of it."""
    positive_estimate = np.where(estimate > 0, estimate, np.nan)
    summary = {"variance": variance, "pse": 100 * np.sqrt(variance) / positive_estimate}
    for change in _percent_changes(sensitivity):
        direction = "minus" if change < 0 else "plus"
        summary[f"estimate_{direction}_{abs(change):g}"] = estimate * (1 + change / 100)
    return summary


def hindcast(
    methods: str,
    overlap: Any,
    history: Any,
    *,
    variance: Sequence[str] | None = None,
    covariance: str = "sample",
    trim: int = 0,
    trend: str | None = None,
    by: str | Sequence[str] | None = None,
    year: str = "year",
    sensitivity: bool | Sequence[float] = False,
    output: str = "rows",
) -> pd.DataFrame:
    """Express an old method's catch estimates on a new method's scale, by the ratio of means.

    Parameters
    ----------
    methods : str
        ``"new | old"``: the two columns of ``overlap``. ``history`` has the old one.
    overlap : data frame
        The years with both methods. Rows of one year, such as length classes, are summed. A year in which
        neither method caught a class has no ratio, and is left out for that class.
    history : data frame
        The estimates to rescale, by year or by year and length.
    variance : (str, str), optional
        The columns of each method's variances. The old variances are rescaled by their own ratio of means.
        Without them, ``variance`` is that of the ratio alone.
    covariance : {"sample", "mrip2012"}
        The report divides variances by n - 1 but the covariance by n, which inflates V(R) thirtyfold in its
        example. ``"mrip2012"`` reproduces that.
    trim : int
        Leave out this many of the highest yearly ratios, and as many of the lowest. The variance is winsorized,
        except with ``"mrip2012"``.
    trend : str, optional
        A numeric column of both tables, such as the year, on which log R is linear.
    by : str or list of str, optional
        Columns, such as length class, whose levels each get their own ratio.
    year : str
    sensitivity : bool or list of float
        Add the series changed by ± these percentages; True means 5, 10 and 20.
    output : {"rows", "totals", "cov"}
        ``"totals"`` sums each year's rows of ``history``, and ``"cov"`` is the covariance of those sums. Both allow
        for ratios that are shared, or estimated from the same years. The old estimates are taken as independent.

    Returns
    -------
    DataFrame
        ``history`` with ``ratio``, ``ratio_variance``, ``estimate``, ``calibrated_variance`` (the old variance,
        rescaled), ``variance`` (formula D) and ``pse``, which is NaN where the estimate is 0.
        The totals have the year, ``estimate``, ``variance`` and ``pse``. The covariance has the years on both axes.

    Examples
    --------
    >>> overlap, history = cm.datasets.summer_flounder()
    >>> series = cm.hindcast("mrip | mrfss", overlap, history, variance=("mrip_variance", "mrfss_variance"))
    >>> series[["estimate", "pse"]].iloc[-1].round(1).tolist()
    [4425.6, 5.4]
    >>> cm.hindcast("mrip | mrfss", overlap, history, output="cov").shape
    (22, 22)
    """
    check_choice("covariance", covariance, ("sample", "mrip2012"))
    check_choice("output", output, ("rows", "totals", "cov"))
    trim = check_whole("trim", int(trim) if isinstance(trim, bool) else trim, 0)
    new, old = _method_columns(methods, trend, covariance)
    sums_rows = output != "rows"

    # Read
    overlap = columns.as_frame(overlap, "overlap")
    history = columns.as_frame(history, "history")
    names = as_spelt(overlap, new, old, variance, year, trend, by)
    both_methods = read_overlap(overlap, names)
    past = read_history(history, names, both_methods, needs_year=sums_rows)
    if sums_rows and len(np.unique(past.class_of_row)) > 1:
        columns.required(overlap, names.year, "overlap")  # the classes' ratios are correlated through it
        if covariance == "mrip2012":
            raise InputError("The report has no covariance between classes. To sum them, use covariance='sample'.")

    # Rescale each row
    ratios = estimate_ratios(both_methods, past, names, covariance, trim)
    ratio_variance = row_dot(ratios.influence, ratios.influence)  # V = Σ u²
    estimate = ratios.ratio * past.old
    calibrated_variance = ratios.ratio_of_variances * past.old_variance  # v
    row_variance = goodman_variance(past.old, calibrated_variance, ratios.ratio, ratio_variance)
    columns.refuse(past.rows[names.old], row_variance < 0, "estimate", _NEGATIVE)

    if output == "rows":
        new_columns = {
            "ratio": ratios.ratio,
            "ratio_variance": ratio_variance,
            "estimate": estimate,
            "calibrated_variance": calibrated_variance,
            **_summary(estimate, row_variance, sensitivity),
        }
        taken = [name for name in new_columns if name in past.rows.columns]
        if taken:
            raise InputError(f"history already has {listing(taken)}. Drop or rename those columns first.")
        return history.assign(**new_columns)

    # Sum by year
    years, totals, cov = _by_year(
        columns.required(past.rows, names.year, "history"),
        estimate,
        influence=past.old[:, None] * ratios.influence,
        independent_variance=(ratios.ratio**2 - ratio_variance) * calibrated_variance,
    )
    if output == "cov":
        return pd.DataFrame(cov, pd.Index(years), pd.Index(years))
    return pd.DataFrame({names.year: years, "estimate": totals, **_summary(totals, np.diag(cov), sensitivity)})
