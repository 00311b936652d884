"""Figures of residuals and of a profile likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from calibmodels.common import columns
from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import InputError, plural
from calibmodels.common.keys import as_list
from calibmodels.inference.fit import LikelihoodResult, Result, record_of
from calibmodels.inference.prediction import critical_value
from calibmodels.plots.classes import classes_of
from calibmodels.plots.style import GUIDE, Figure, dots, look, marked, panels, plain_numbers, text

_BINS = 10  # of a column, for the residuals' means
_ROWS_IN_A_BIN = 15
_MOST_LABELS = 20  # of a categorical's levels
_JITTER = 0.25  # of a level's dots, in the distance between levels


def residuals(
    result: LikelihoodResult, *, against: str | Sequence[str] = (), rng: Seed = None, ax: Any = None
) -> Figure:
    """Randomized quantile residuals against the fitted share, the total and normal quantiles; or against any columns.

    Parameters
    ----------
    result : a fit with a distribution
    against : str or list of str, optional
        Columns of the data, in the model or not. Each gets a panel, with the mean residual of each class and its
        95% interval by pair.
    rng : int or Generator, optional
    ax : Axes, optional
        Three, or one for each column of ``against``.

    Examples
    --------
    >>> fit = cm.betabinomial("bigelow | albatross ~ length", cm.datasets.simulated_cod()).fit()
    >>> len(cm.plots.residuals(fit, rng=1).axes)
    3
    >>> cm.plots.residuals(fit, against="season", rng=1).axes[0].get_xlabel()
    'season'
    """
    fit = record_of(result, "residuals")
    design = fit.design
    values = result.resid_quantile(rng=rng).to_numpy()
    if names := as_list(against):
        figure = _against_columns(values, [design.column(name) for name in names], fit.pairs, ax)
        return marked(figure, design.simulated, ax)
    figure, axes = panels(ax, 3, share=False)
    if len(axes) < 3:
        raise InputError("The residual figure has three panels. Pass three axes, or none.")
    known = ~np.isnan(values)
    values = values[known]
    fitted = result.fittedvalues.to_numpy()[known]
    total = design.observed[:2, known].sum(axis=0)
    normal = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    reach = _reach(values)
    shown = [(fitted, values), (total, values), (normal, np.sort(values))]
    names = [f"fitted share of {design.vessels[0]}", " + ".join(design.vessels), "normal quantile"]
    for axis, (x, y), name in zip(axes, shown, names, strict=False):
        _scatter(axis, x, y, reach, name)
    for axis in axes[:2]:
        axis.axhline(0, **GUIDE)
    axes[0].set_ylabel("quantile residual")
    axes[1].set_xscale("log" if total.min() > 0 else "symlog")
    plain_numbers(axes[1].xaxis)
    axes[2].axline((0, 0), slope=1, **GUIDE)
    if np.abs(values).max() > reach:
        axes[2].legend(frameon=False, fontsize="small", loc="upper left")
    return marked(figure, design.simulated, ax)


def _reach(residuals: Array) -> float:
    """How far the y axis goes: past nearly all the residuals, and past the largest that a right model would give."""
    largest_expected = special.ndtri(1 - 0.5 / len(residuals))
    return max(1.2 * np.quantile(np.abs(residuals), 0.99), 1.1 * largest_expected, 3)


def _scatter(axis: Any, x: Array, residuals: Array, reach: float, name: Any) -> None:
    far = np.abs(residuals) > reach
    at_the_edge = np.sign(residuals[far]) * reach
    axis.plot(x[~far], residuals[~far], **dots(len(residuals)))
    axis.plot(x[far], at_the_edge, "x", color=look(1)["color"], markersize=4, label="off the scale")
    axis.set(xlabel=text(name), ylim=(-1.06 * reach, 1.06 * reach))


def _against_columns(residuals: Array, shown: list[pd.Series], pairs: Array, ax: Any) -> Figure:
    """A panel for each column, of the rows that have a value in it."""
    known = ~np.isnan(residuals)
    for column in shown:
        if column[known].isna().all():
            raise InputError(f"{column.name!r} has no values in the fitted rows. Choose another column.")
    figure, axes = panels(ax, len(shown), share=False)
    if len(axes) < len(shown):
        raise InputError(f"The figure has {len(shown)} panels. Pass that many axes, or none.")
    reach = _reach(residuals[known])
    for axis, column in zip(axes, shown, strict=False):
        rows = known & column.notna().to_numpy()
        _against_column(axis, residuals[rows], column[rows], pairs[rows], reach)
        if n_missing := known.sum() - rows.sum():
            axis.set_title(f"Not shown: {plural(int(n_missing), 'row')} without a value", fontsize="small")
    axes[0].set_ylabel("quantile residual")
    axes[0].legend(handles=axes[0].containers, edgecolor="none", framealpha=0.9, fontsize="small", loc="upper left")
    return figure


def _against_column(axis: Any, residuals: Array, column: pd.Series, pairs: Array, reach: float) -> None:
    from matplotlib import dates

    if column.dtype.kind in "iufM":
        is_date = column.dtype.kind == "M"
        x = dates.date2num(column) if is_date else column.to_numpy(float)
        classes = classes_of(x, int(np.clip(len(x) // _ROWS_IN_A_BIN, 2, _BINS)))
        _scatter(axis, x, residuals, reach, column.name)
        if is_date:
            axis.xaxis_date()
            axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(axis.xaxis.get_major_locator()))
    else:
        classes, levels = columns.encode(column)
        x = classes.astype(float)
        jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(x))
        _scatter(axis, x + jitter, residuals, reach, column.name)
        ticks = range(0, len(levels), 1 + (len(levels) - 1) // _MOST_LABELS)
        axis.set_xticks(ticks, [text(levels[tick]) for tick in ticks], rotation=90 if len(levels) > 4 else 0)

    members = [classes == number for number in np.unique(classes)]
    centres = [x[rows].mean() for rows in members]
    means, margins = np.array([_mean_by_pair(residuals[rows], pairs[rows]) for rows in members]).T
    axis.errorbar(centres, means, margins, fmt="o", markersize=4, color=look(0)["color"], label="mean, 95% interval")
    axis.axhline(0, **GUIDE)


def _mean_by_pair(residuals: Array, pairs: Array) -> tuple[float, float]:
    """The mean, and half the width of its 95% interval: t √(G / (G - 1) Σ (a pair's sum of deviations)²) / n."""
    mean = residuals.mean()
    sums = np.bincount(np.unique(pairs, return_inverse=True)[1], residuals - mean)
    n_pairs = len(sums)
    if n_pairs < 2:
        return mean, np.nan
    standard_error = np.sqrt(n_pairs / (n_pairs - 1) * (sums @ sums)) / len(residuals)
    return mean, critical_value(0.05, n_pairs - 1) * standard_error


def profile(result: Result, name: str, *, alpha: float = 0.05, ax: Any = None) -> Figure:
    """The profile likelihood of one parameter, with its interval. A breakpoint's covers its whole range.

    Parameters
    ----------
    result : a fit
    name : str
        One of ``result.params.index``.

    Examples
    --------
    >>> fit = cm.binomial("bigelow | albatross ~ seg(length, 20)", cm.datasets.simulated_cod()).fit()
    >>> cm.plots.profile(fit, "seg_x2").axes[0].get_xlabel()
    'seg_x2'
    """
    fit = record_of(result, "profile")
    limits = result.conf_int(alpha, [name], method="profile")
    df = result.df_resid_inference if result.use_t else None
    cutoff = critical_value(alpha, df) ** 2 / 2  # the drop in log-likelihood at the interval's ends
    scale = fit.errors.scale
    values, heights = fit.profiles[fit.problem.names.index(limits.index[0])].curve(2 * cutoff * scale)
    title = f"{' | '.join(fit.design.catches)}, {100 * (1 - alpha):g}% interval"
    drops = (heights - heights.max()) / scale
    ends = limits.to_numpy()[0]
    figure, (axis, *_) = panels(ax)
    axis.plot(values, drops, **look(0))
    axis.axhline(-cutoff, **GUIDE)
    for limit in ends[np.isfinite(ends)]:
        axis.axvline(limit, linestyle="--", **GUIDE)
    if drops.min() < -10 * cutoff:  # the whole range of a breakpoint, without flattening its peak
        axis.set_yscale("symlog", linthresh=10, linscale=2)
        plain_numbers(axis.yaxis)
    axis.set_ylim(top=0.3 * cutoff)
    axis.set(xlabel=text(name), ylabel="log-likelihood below the maximum")
    axis.set_title(text(f"{title}: {ends[0]:.4g} to {ends[1]:.4g}"), fontsize="medium")
    return marked(figure, fit.design.simulated, ax)
