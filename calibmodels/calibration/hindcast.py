"""Rescaling a catch series to a new survey method, from the years when both ran.

A ratio's error is kept as its *influence*: one term for each overlapping year, whose squares add up to its variance.
The inner product of two ratios' influences is their covariance, which sums over classes and pairs of years need.

References
----------
Salz et al. (2012), MRFSS/MRIP Calibration Workshop: Ad-hoc Working Group Report, formulas A to D.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from calibmodels.calibration.spelling import own_name, respelt
from calibmodels.common import columns
from calibmodels.common.arrays import Array, goodman_variance, row_dot, sum_by
from calibmodels.common.errors import InputError, check_choice, check_whole, listing, plural, warn
from calibmodels.common.keys import as_list, locate, number_rows, show_row

_SHORT_OVERLAP = 15  # years; the report advises against a trend on its eight
_STEEPEST = 50.0  # change of log R per standard deviation of the covariate; a steeper trend counts as infinite


def _ratio_of_means(new: Array, old: Array, covariance: str) -> tuple[float, Array]:
    """Formula A, and the influence that gives formula C."""
    n, ratio = len(new), new.sum() / old.sum()
    influence = (new - ratio * old) / old.sum() * np.sqrt(n / (n - 1))
    if covariance == "mrip2012":  # its excess belongs to no year, so the variance is spread evenly
        excess = 2 * ratio * np.cov(new, old)[0, 1] / old.sum() ** 2
        influence = np.full(n, np.sqrt(max(influence @ influence + excess, 0) / n))
    return ratio, influence


def _trended(new: Array, old: Array, x: Array, wanted: Array) -> tuple[Array, Array]:
    """log R linear in x, by the estimating equations whose constant case is the ratio of means.

    They are Σ (new - R old) = 0 and Σ x (new - R old) = 0, which hold a year without an old catch as well as any.
    The influence is that of their sandwich.
    """
    if len(new) < 4 or np.ptp(x) == 0 or (new > 0).sum() < 3:
        raise InputError("a trend needs at least four overlapping years with a catch, and a covariate that varies.")
    fitted, predicted = (np.column_stack([np.ones(len(v)), (v - x.mean()) / x.std()]) for v in (x, wanted))
    z, log_old = fitted[old > 0, 1], np.log(old[old > 0])

    def imbalance(slope: float) -> float:
        return special.softmax(log_old + slope * z) @ z - np.average(fitted[:, 1], weights=new)

    if not imbalance(-_STEEPEST) < 0 < imbalance(_STEEPEST):
        raise InputError("the methods' catches lie in different years, so the trend is infinite. Pool classes.")
    slope = optimize.brentq(imbalance, -_STEEPEST, _STEEPEST)
    params = np.array([np.log(new.sum()) - special.logsumexp(log_old + slope * z), slope])
    expected, ratio = old * np.exp(fitted @ params), np.exp(predicted @ params)
    influence = predicted @ np.linalg.solve(fitted.T * expected @ fitted, fitted.T * (new - expected))
    return ratio, ratio[:, None] * influence * np.sqrt(len(new) / (len(new) - 2))


def _trimmed(years: Array, trim: int) -> Array:
    """The years, which are in the order of their ratios, without ``trim`` at each end."""
    kept = years[trim : len(years) - trim]
    if len(years) - 2 * trim < 2 or not kept[:, 1].any():
        raise InputError(
            f"a ratio needs two overlapping years or more, with some catch by the old method; {len(years)} "
            f"had a catch and {2 * trim} are trimmed. Pool classes, or trim less."
        )
    return kept


def _winsorized(influence: Array, trim: int) -> Array:
    """The influence of all the years, a trimmed one counting as the nearest that was kept (Yuen's variance).

    The kept years alone vary too little, since they were chosen for being alike.
    """
    padded = np.pad(np.atleast_2d(influence), [(0, 0), (trim, trim)], mode="edge")
    return padded - padded.mean(axis=1, keepdims=True)


def _by_year(years: pd.Series, estimate: Array, shared: Array, own: Array) -> tuple[pd.Series, Array, Array]:
    """The years, their totals, and the totals' covariance, which is formula D for a sum.

    ``shared`` is each row's old catch times its ratio's influence, and ``own`` is the rest of its variance.
    """
    codes, first = number_rows(years.to_frame(), [years.name])
    sums = sum_by(codes, np.column_stack([estimate, own, shared]))
    return years.take(first).reset_index(drop=True), sums[:, 0], np.diag(sums[:, 1]) + sums[:, 2:] @ sums[:, 2:].T


def _summary(estimate: Array, variance: Array, sensitivity: bool | Sequence[float]) -> dict[str, Array]:
    """The columns that follow an estimate."""
    found = {"variance": variance, "pse": 100 * np.sqrt(variance) / np.where(estimate > 0, estimate, np.nan)}
    percents = (5, 10, 20) if sensitivity is True else () if sensitivity is False else np.atleast_1d(sensitivity)
    for change in sorted(sign * abs(percent) for percent in percents for sign in (-1, 1)):
        found[f"estimate_{'minus' if change < 0 else 'plus'}_{abs(change):g}"] = estimate * (1 + change / 100)
    return found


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
    from calibmodels.formula.syntax.parser import parse_pair  # here, since it loads formulaic

    check_choice("covariance", covariance, ("sample", "mrip2012"))
    check_choice("output", output, ("rows", "totals", "cov"))
    trim = check_whole("trim", int(trim) if isinstance(trim, bool) else trim, 0)
    catches, terms = parse_pair(methods if "~" in methods else f"{methods} ~ 1")
    if terms.products != ((),) or terms.bars or (trend and covariance != "sample"):
        raise InputError("Give the methods as 'new | old', and a trend with trend= and the default covariance.")
    both, given = columns.as_frame(overlap, "overlap"), columns.as_frame(history, "history")
    year, trend, classes = own_name(both, year), own_name(both, trend), [own_name(both, name) for name in as_list(by)]
    past = respelt(given, classes + as_list(trend) + [year] * (output != "rows"))
    names = [catch.name for catch in catches] + list(() if variance is None else columns.two("variance", variance))
    values = np.column_stack([columns.amounts(columns.required(both, name, "overlap")) for name in names])
    old = columns.amounts(columns.column(past, names[1], "history"))
    old_variance = 0.0 if variance is None else columns.amounts(columns.column(past, names[3], "history"))
    for name in classes + as_list(trend):
        columns.required(both, name, "overlap")
        columns.required(past, name, "history")
    level, first = number_rows(both, classes)
    if not len(both):
        raise InputError("overlap is empty. It needs the years in which both methods ran.")
    wanted = locate(past, both.take(first), classes, "history", "overlap")
    if year not in both.columns and year != "year":
        columns.column(both, year, "overlap")  # raises, with the nearest column
    if year in both.columns and (repeated := both.duplicated().to_numpy()).any() and both.shape[1] == len(names) + 1:
        raise InputError(f"overlap has the same row twice ({show_row(both, [year], repeated)}). Drop the copy.")
    if output != "rows" and len(np.unique(wanted)) > 1:
        columns.required(both, year, "overlap")  # the classes' ratios are correlated through it
        if covariance == "mrip2012":
            raise InputError("The report has no covariance between classes. To sum them, use covariance='sample'.")
    period = number_rows(both, [year])[0] if year in both.columns else np.arange(len(both))
    x = columns.numbers(both[trend]) if trend else np.zeros(len(both))
    (ratio, rescale), influence = np.ones((2, len(past))), np.zeros((len(past), period.max() + 1))
    fewest = _SHORT_OVERLAP
    for i in np.unique(wanted):
        own, rows = level == i, wanted == i
        periods, at = np.unique(period[own], return_inverse=True)
        years = np.column_stack([sum_by(at, values[own]), periods, np.bincount(at, x[own]) / np.bincount(at)])
        years = years[years[:, :2].any(axis=1)]  # 0 / 0 is no ratio, whether its rows are absent or zero
        years = years[np.argsort(np.arctan2(years[:, 0], years[:, 1]), kind="stable")]
        fewest, periods = min(fewest, len(years)), years[:, -2].astype(int)
        try:
            years = _trimmed(years, trim)
            if trend:
                at_past = columns.numbers(past[trend])[rows]
                ratio[rows], kept = _trended(years[:, 0], years[:, 1], years[:, -1], at_past)
            else:
                ratio[rows], kept = _ratio_of_means(years[:, 0], years[:, 1], covariance)
        except InputError as error:
            raise InputError(f"For {show_row(both, classes, own) or 'the overlap'}, {error}") from None
        whole = _winsorized(kept, trim) if covariance == "sample" else np.pad(kept, trim)
        influence[np.ix_(rows, periods)] = whole
        if variance is not None:
            if not years[:, 3].any():
                raise InputError(f"{names[3]!r} is 0 throughout the overlap, so it has no ratio. Leave variance= out.")
            rescale[rows] = years[:, 2].sum() / years[:, 3].sum()
    if trend and fewest < _SHORT_OVERLAP:
        span = plural(fewest, "overlapping year")
        warn(f"A trend from {span} is unreliable, above all far from them. Prefer one ratio.")
    estimate, calibrated, ratio_variance = ratio * old, rescale * old_variance, row_dot(influence, influence)
    total = goodman_variance(old, calibrated, ratio, ratio_variance)
    remedy = "Its variance by formula D is negative, as it and the ratio are both too uncertain. Pool classes."
    columns.refuse(past[names[1]], total < 0, "estimate", remedy)
    if output != "rows":
        dates, own_part = columns.required(past, year, "history"), (ratio**2 - ratio_variance) * calibrated
        dates, estimate, cov = _by_year(dates, estimate, old[:, None] * influence, own_part)
        columns.refuse(dates, np.diag(cov) < 0, "total", remedy)
        if output == "cov":
            return pd.DataFrame(cov, pd.Index(dates), pd.Index(dates))
        return pd.DataFrame({year: dates, "estimate": estimate} | _summary(estimate, np.diag(cov), sensitivity))
    found = {"ratio": ratio, "ratio_variance": ratio_variance, "estimate": estimate, "calibrated_variance": calibrated}
    found |= _summary(estimate, total, sensitivity)
    if taken := [name for name in found if name in past.columns]:
        raise InputError(f"history already has {listing(taken)}. Drop or rename those columns first.")
    return given.assign(**found)
