"""Figures of a survey index and of a simulation study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.index import SurveyIndex
from calibmodels.common import columns
from calibmodels.common.errors import InputError, check_choice
from calibmodels.common.keys import as_list
from calibmodels.plots.style import GUIDE, Figure, look, marked, marker, panels, plain_numbers, text


def study(
    table: pd.DataFrame, x: str, measures: str | Sequence[str] = ("mean_bias", "coverage", "power"), *, ax: Any = None
) -> Figure:
    """The results of ``cm.simulation_study`` against one setting, with bars of two Monte Carlo errors.

    Parameters
    ----------
    table : DataFrame
        There is a line for each estimator and each combination of the other settings; select rows to have fewer.
    x : str
        The setting along the axis.
    measures : str or list of str
    ax : one Axes per measure, optional

    Examples
    --------
    >>> settings = {"stations": 40, "mean": 5, "rho": [1, 1.3], "r": 1}
    >>> estimators = {"ratio": lambda tows: cm.ratio("a | b ~ 1", tows)}
    >>> table = cm.simulation_study(cm.simulate.negative_multinomial, settings, estimators, 10, rng=1)
    >>> len(cm.plots.study(table, "rho").axes)
    3
    """
    measures = list(dict.fromkeys(as_list(measures)))
    for name in [x, "truth", *(f"{measure}_mcse" for measure in measures)]:
        columns.column(table, name, "the study's table")
    keys = [name for name in table.columns[: table.columns.get_loc("truth")] if name != x]
    keys = [name for name in keys if name == "estimator" or table.groupby(x)[name].nunique().max() > 1]
    prefixes = ["" if name == "estimator" else f"{name} = " for name in keys]
    lines = {", ".join(map("{}{}".format, prefixes, key)): rows for key, rows in table.groupby(keys, sort=False)}
    alpha = table.attrs.get("alpha", 0.05)
    nominal = {"coverage": 1 - alpha, "power": alpha, "truth_below": alpha / 2, "truth_above": alpha / 2, "success": 1}
    figure, axes = panels(ax, len(measures), share=False)
    if len(axes) < len(measures):
        raise InputError(f"The figure has {len(measures)} panels. Pass that many axes, or none.")
    settings = list(dict.fromkeys(value for rows in lines.values() for value in rows[x]))
    numeric = all(isinstance(value, int | float) and np.isfinite(value) for value in settings)
    for axis, measure in zip(axes, measures, strict=False):
        for i, (name, rows) in enumerate(lines.items()):
            rows = rows.sort_values(x) if numeric else rows
            at = rows[x] if numeric else [settings.index(value) + 0.04 * i for value in rows[x]]
            style = look(i) | {"marker": marker(i), "markersize": 4, "elinewidth": 0.7}
            axis.errorbar(at, rows[measure], 2 * rows[f"{measure}_mcse"], label=text(name), **style)
        axis.axhline(nominal.get(measure, 0), **GUIDE)
        axis.set(xlabel=text(x), ylabel=measure.replace("_", " "))
        if not numeric:
            axis.set_xticks(range(len(settings)), [text(value) for value in settings], rotation=30, ha="right")
        elif min(settings) > 0 and max(settings) >= 50 * min(settings):
            axis.set_xscale("log")
            plain_numbers(axis.xaxis)
    if ax is None:
        entries = axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=min(len(lines), 4), frameon=False)
    else:
        axes[0].legend(frameon=False, fontsize="small")
    return marked(figure, True, ax)


def index(survey: SurveyIndex, measure: str = "numbers", *, ax: Any = None) -> Figure:
    """A survey index before and after calibration.

    Parameters
    ----------
    survey : the result of ``cm.survey_index``
        Of many species, pass one: ``index[species]``.
    measure : {"numbers", "biomass"}

    Examples
    --------
    >>> hauls = {"station": [1, 2, 3, 4], "year": [2008, 2008, 2009, 2009], "stratum": "A"}
    >>> survey = cm.survey_index({"station": [1, 2, 3], "count": [4, 6, 9]}, hauls, {"A": 1})
    >>> cm.plots.index(survey).axes[0].get_ylabel()
    'numbers per tow'
    """
    from matplotlib import ticker

    check_choice("measure", measure, ("numbers", "biomass"))
    if not isinstance(survey, SurveyIndex) or (table := getattr(survey.only(), measure)) is None:
        raise InputError("Pass the result of cm.survey_index; for biomass, it needs weight=.")
    figure, (axis, *_) = panels(ax)
    numeric = pd.api.types.is_numeric_dtype(table.index)
    x = table.index.to_numpy() if numeric else np.arange(len(table))
    ylabel = text(f"{measure} {survey.unit}")
    label = f"in the units of {survey.vessel}" if survey.vessel else "estimate"
    axis.fill_between(x, table["ci_lower"], table["ci_upper"], color=look(0)["color"], alpha=0.2, linewidth=0)
    if not np.allclose(table["uncalibrated"], table["estimate"]):
        hollow = {"marker": marker(1), "markersize": 4, "markerfacecolor": "white"}
        axis.plot(x, table["uncalibrated"], label="as caught", **hollow, **look(1))
    axis.plot(x, table["estimate"], marker=marker(0), markersize=4, label=text(label), **look(0))
    if numeric:
        axis.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    else:
        step = 1 + len(x) // 12
        names = [" ".join(map(str, key)) if isinstance(key, tuple) else key for key in table.index]
        axis.set_xticks(x[::step], [text(name) for name in names[::step]], rotation=45, ha="right")
    top = max(1e-9, table["uncalibrated"].max(), np.minimum(table["ci_upper"], 3 * table["estimate"].max()).max())
    axis.set(ylim=(0, 1.2 * top), xlabel=text(" and ".join(map(str, table.index.names))), ylabel=ylabel)
    axis.legend(frameon=False, ncols=2, loc="upper left")
    return marked(figure, survey.simulated, ax)
