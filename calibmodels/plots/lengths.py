"""Figures by length class that come before any curve is fitted."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import InputError
from calibmodels.formula.totals import pair_totals
from calibmodels.plots.style import GUIDE, Figure, log_scale, look, marked, marker, panels, text

_ESTIMATORS = {"ratio": "Ratio of mean catches", "betabinomial": "Beta-binomial"}
_DODGE = 0.6  # the share of a class's width over which the sets of stations are spread


def catch_at_length(catches: str, data: Any, *, length: str = "length", ax: Any = None, **options: Any) -> Figure:
    """Each vessel's total catch in each length class, as in Figure 2B of Cadigan and Dowden (2010).

    With effort or subsampling, a third line is the second vessel's catch at the first's effort and sampling, pair
    by pair. It follows the first vessel's line if ρ is 1.

    Parameters
    ----------
    catches, data, **options
        As for ``cm.describe_pairs``.
    length : str

    Examples
    --------
    >>> figure = cm.plots.catch_at_length("bigelow | albatross", cm.datasets.simulated_cod(), effort=(20, 30))
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['bigelow', 'albatross', 'albatross, at the effort and sampling of bigelow']
    """
    data = columns.as_frame(data)
    length = columns.spelt(data, length)
    totals = pair_totals(catches, data, [length], options, whole=False)
    frame = totals.frame
    a, b = totals.vessels
    lines = {a: frame[totals.catches[0]], b: frame[totals.catches[1]]}
    if "effort" in totals.options:
        first, second = (frame[name] for name in totals.options["effort"])
        lines[f"{b}, at the effort and sampling of {a}"] = lines[b] * first / second
    sums = pd.DataFrame(lines).groupby(columns.numbers(frame[length])).sum()
    figure, (axis, *_) = panels(ax)
    for i, name in enumerate(lines):
        axis.plot(sums.index, sums[name], label=text(name), marker=marker(i), markersize=2.5, linewidth=1.2, **look(i))
    axis.set(xlabel=text(length), ylabel="total catch", ylim=(0, None))
    axis.legend(frameon=False, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return marked(figure, frame.attrs["simulated"], ax)


def factors_at_length(table: pd.DataFrame, *, ax: Any = None) -> Figure:
    """The panels a to d of Figures 1 to 3 in Brooks et al. (2010).

    They are the ratio's and the beta-binomial's estimates with their intervals; the one over the other, which is
    near 1 where a class has enough data; and each season's beta-binomial estimate over each other's, which is
    near 1 if they can be pooled. Flagged classes are hollow, and their intervals may run off the scale.

    Parameters
    ----------
    table : DataFrame
        From ``cm.factors_at_length``. Select rows to have fewer seasons or lengths.
    ax : one Axes per panel, optional
        There are four panels with two seasons or more, and otherwise three.

    Examples
    --------
    >>> tows = cm.bin_lengths(cm.datasets.simulated_cod(), 15)
    >>> len(cm.plots.factors_at_length(cm.factors_at_length("bigelow | albatross", tows, season="season")).axes)
    4
    """
    needed = {"pairs", "flag", *(name + end for name in _ESTIMATORS for end in ("", "_lower", "_upper"))}
    if not isinstance(table, pd.DataFrame) or table.empty or not needed <= set(table.columns[1:]):
        raise InputError("This figure takes rows of the table from cm.factors_at_length, with all its columns.")
    *season, length = table.columns[: table.columns.get_loc("pairs")][-2:]
    rows = table.assign(sound=table["flag"].fillna("") == "").set_axis(columns.numbers(table[length]))
    sets = dict(iter(rows.groupby(season[0], sort=False, observed=True))) if season else {"all": rows}
    if not all(set_rows.index.is_unique for set_rows in sets.values()):
        raise InputError(f"The table has a {length!r} twice. Draw one species at a time, and keep the season's column.")
    drawn = {}
    for estimator, title in _ESTIMATORS.items():
        renamed = {estimator: "y", f"{estimator}_lower": "lower", f"{estimator}_upper": "upper", "sound": "sound"}
        drawn[title] = {name: set_rows[list(renamed)].rename(columns=renamed) for name, set_rows in sets.items()}
    ratio, beta = drawn.values()
    drawn["Ratio ÷ beta-binomial"] = {name: _quotient(ratio[name], beta[name]) for name in sets}
    if between := list(combinations([name for name in sets if name != "all"], 2)):
        drawn["Beta-binomial, between seasons"] = {f"{a} ÷ {b}": _quotient(beta[a], beta[b]) for a, b in between}
    figure, axes = panels(ax, len(drawn), share=False)
    if len(axes) < len(drawn):
        raise InputError(f"The figure has {len(drawn)} panels. Pass that many axes, or none.")
    if ax is None:
        figure.set_size_inches(figure.get_size_inches() * (1.5, 1.15))  # room for several intervals in each class
    rho = "ρ, {} ÷ {}".format(*table.attrs["vessels"]) if "vessels" in table.attrs else "ρ"
    lengths = np.unique(rows.index)
    width = np.diff(lengths).min() if len(lengths) > 1 else 1.0
    for letter, axis, (title, series) in zip("abcd", axes, drawn.items(), strict=False):
        estimates = title in _ESTIMATORS.values()
        _draw(axis, series, width, first_look=len(sets) if letter == "d" else 0)
        _scale(axis, [*ratio.values(), *beta.values()] if estimates else list(series.values()))
        axis.set_title(f"{letter}. {title}", pad=20 if season else None)
        axis.set(xlabel=text(length), ylabel=text(rho) if estimates else "quotient")
        axis.set_xlim(lengths[0] - width, lengths[-1] + width)
        if season:
            tight = {"borderaxespad": 0, "handletextpad": 0, "columnspacing": 0.8, "ncols": len(series)}
            axis.legend(frameon=False, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), **tight)
    return marked(figure, table.attrs.get("simulated", False), ax)


def _quotient(top: pd.DataFrame, bottom: pd.DataFrame) -> pd.DataFrame:
    """One estimate over another, in the classes that both have."""
    top, bottom = top.align(bottom, join="inner", axis=0)
    return pd.DataFrame({"y": top["y"] / bottom["y"], "sound": top["sound"] & bottom["sound"]})


def _draw(axis: Any, series: Mapping[Any, pd.DataFrame], width: float, first_look: int) -> None:
    for i, (name, rows) in enumerate(series.items()):
        x = rows.index + _DODGE * width * (i - (len(series) - 1) / 2) / len(series)
        colour = look(first_look + i)["color"]
        sound = rows["sound"].to_numpy()
        style = {"linestyle": "none", "marker": marker(first_look + i), "color": colour, "markersize": 3.5}
        if "lower" in rows:
            axis.vlines(x, rows["lower"], rows["upper"], color=colour, linewidth=0.6, alpha=0.5)
        axis.plot(x[sound], rows["y"][sound], label=text(name), **style)
        axis.plot(x[~sound], rows["y"][~sound], markerfacecolor="white", markeredgewidth=0.6, **style)
    axis.axhline(1, **GUIDE)


def _scale(axis: Any, series: list[pd.DataFrame]) -> None:
    """Room for 1, for every estimate, and for the intervals of the sound classes."""
    rows = pd.concat(series)
    values = np.append(rows["y"], rows[rows["sound"]].drop(columns="sound"))
    values = np.append(values[np.isfinite(values) & (values > 0)], 1)
    log_scale(axis, values.min() / 1.3, values.max() * 1.3)
