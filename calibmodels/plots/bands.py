"""ρ or φ against a covariate: lines with bands, over an estimate for each class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.plots.style import GUIDE, Figure, log_scale, look, marker, panels, text


@dataclass(frozen=True)
class Series:
    """One fit in one panel.

    ``line`` and ``points`` have the columns ``x``, ``predicted``, ``ci_lower`` and ``ci_upper``, and
    ``dense`` is true in the rows that may set the scale. A point that is ``binned`` stands for many values, and is
    always on the scale. ``groups`` are (x, y) curves to draw behind.
    """

    label: str
    line: pd.DataFrame
    points: pd.DataFrame | None = None
    groups: Sequence[tuple[Array, Array]] = ()


def draw_curves(
    by_panel: Mapping[str, list[Series]],
    ax: Any,
    *,
    xlabel: str,
    ylabel: str,
    reference: float | None,
    log: bool,
    ceiling: float | None = None,
) -> Figure:
    """One panel per key. A single axis that is passed in gets every panel's lines.

    ``ceiling`` is the most that the quantity can be. The y axis then ends there.
    """
    figure, axes = panels(ax, len(by_panel))
    if len(axes) == 1 < len(by_panel):
        titled = [(s, title) for title, series in by_panel.items() for s in series]
        by_panel = {"": [replace(s, label=", ".join(filter(None, (s.label, title)))) for s, title in titled]}
    if len(axes) < len(by_panel):
        raise InputError(f"The figure has {len(by_panel)} panels. Pass one axis, that many, or none.")
    low, high = _limits([s for series in by_panel.values() for s in series], reference, log)
    high = high if ceiling is None else ceiling
    for axis, (title, series) in zip(axes, by_panel.items(), strict=False):
        drawn = len([line for line in axis.lines if line.get_gid() == "fit"])  # by an earlier call
        several_have_points = sum(one.points is not None for one in series) > 1
        for i, one in enumerate(series):
            _draw(axis, one, drawn + i, coloured_points=several_have_points, limits=(low, high))
        if reference is not None:
            axis.axhline(reference, **GUIDE)
        if log:
            log_scale(axis, low, high)
        else:
            axis.set_ylim(low, high)
        axis.set(title=text(title), xlabel=text(xlabel))
        if ax is not None or axis.get_subplotspec().is_first_col():
            axis.set_ylabel(text(ylabel))
    if any(s.label for s in next(iter(by_panel.values()))):
        axes[0].legend(edgecolor="none", framealpha=0.9, fontsize="small")
    return figure


def _limits(series: list[Series], reference: float | None, log: bool) -> tuple[float, float]:
    """Room for the bands and for most of the points, where the data are dense, and for the groups' curves."""
    if not log and any((one.line["predicted"] < 0).any() for one in series):
        return _signed_limits(series)
    values = [] if reference is None else [reference]
    for one in series:
        line = one.line[one.line["dense"]]
        values += [*line["predicted"], *np.minimum(line["ci_upper"], 4 * line["predicted"])]
        values += [*np.maximum(line["ci_lower"], line["predicted"] / 4)]
        if one.points is not None and one.points["dense"].any():
            values += [*np.quantile(one.points.loc[one.points["dense"], "predicted"], [0.02, 0.98])]
        if one.points is not None and "binned" in one.points:
            values += [*one.points.loc[one.points["binned"], "predicted"]]
    low, high = _range(values, log)
    for one in series:
        if one.groups and pd.api.types.is_numeric_dtype(one.line["x"]):
            x, y = np.concatenate(one.groups, axis=1)
            population = np.interp(x, one.line["x"], one.line["predicted"])
            values += [*y[(population >= low) & (population <= high)]]  # they leave the scale only where it does
    return _range(values, log)


def _signed_limits(series: list[Series]) -> tuple[float, float]:
    """Room for 0 and the bands, for a parameter that can be negative."""
    bands = [one.line.loc[one.line["dense"], ["predicted", "ci_lower", "ci_upper"]] for one in series]
    values = np.append(pd.concat(bands), 0)
    values = values[np.isfinite(values)]
    margin = 0.15 * np.ptp(values)
    return values.min() - margin, values.max() + margin


def _range(values: list[float], log: bool) -> tuple[float, float]:
    shown = np.clip([value for value in values if np.isfinite(value)] or [1.0], 1e-6, 1e9)
    return (shown.min() / 1.3, shown.max() * 1.3) if log else (0.0, shown.max() * 1.15)


def _draw(axis: Any, series: Series, number: int, coloured_points: bool, limits: tuple[float, float]) -> None:
    style = look(number)
    line = series.line.copy()
    bounds = ["predicted", "ci_lower", "ci_upper"]
    low, high = limits
    line[bounds] = line[bounds].clip(low / 100 if low > 0 else low * 100, high * 100)  # so that ∞ is drawn
    for x, y in series.groups:
        axis.plot(x, y, color="0.7", linewidth=0.5, alpha=0.6, zorder=0)
    if not pd.api.types.is_numeric_dtype(line["x"]):
        at = np.arange(len(line)) + 0.12 * number
        axis.vlines(at, line["ci_lower"], line["ci_upper"], color=style["color"])
        axis.plot(at, line["predicted"], marker(number), color=style["color"], label=text(series.label), gid="fit")
        axis.set_xticks(range(len(line)), [text(label) for label in line["x"]])
        axis.set_xlim(-0.6, len(line) - 0.4 + 0.12 * number)
        return
    if (points := series.points) is not None:
        colour = style["color"] if coloured_points else "0.35"
        axis.vlines(points["x"], points["ci_lower"], points["ci_upper"], color=colour, linewidth=0.6, alpha=0.45)
        axis.plot(points["x"], points["predicted"], marker(number), color=colour, markersize=3, alpha=0.8)
    axis.fill_between(line["x"], line["ci_lower"], line["ci_upper"], color=style["color"], alpha=0.2, linewidth=0)
    axis.plot(line["x"], line["predicted"], linewidth=2, label=text(series.label), gid="fit", zorder=3, **style)
