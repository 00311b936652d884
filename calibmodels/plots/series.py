"""Figures of a survey index and of a simulation study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibmodels.common.errors import InputError
from calibmodels.plots.style import GUIDE, look, marker, panels, plain_numbers, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_index(table: pd.DataFrame, ylabel: str, vessel: str | None, ax: Any) -> "Figure":
    """The calibrated series with its band, and the series as it was caught."""
    from matplotlib import ticker

    figure, (axis, *_) = panels(ax)
    numeric = pd.api.types.is_numeric_dtype(table.index)
    x = table.index.to_numpy() if numeric else np.arange(len(table))
    label = f"in the units of {vessel}" if vessel else "estimate"
    axis.fill_between(x, table["ci_lower"], table["ci_upper"], color=look(0)["color"], alpha=0.2, linewidth=0)
    if not np.allclose(table["uncalibrated"], table["estimate"]):
        axis.plot(
            x,
            table["uncalibrated"],
            marker=marker(1),
            markersize=4,
            markerfacecolor="white",
            label="as caught",
            **look(1),
        )
    axis.plot(x, table["estimate"], marker=marker(0), markersize=4, label=text(label), **look(0))
    if numeric:
        axis.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    else:
        step = 1 + len(x) // 12
        names = [" ".join(map(str, key)) if isinstance(key, tuple) else key for key in table.index]
        axis.set_xticks(x[::step], [text(name) for name in names[::step]], rotation=45, ha="right")
    top = max(np.minimum(table["ci_upper"], 3 * table["estimate"].max()).max(), table["uncalibrated"].max(), 1e-9)
    axis.set(ylim=(0, 1.2 * top), xlabel=text(" and ".join(map(str, table.index.names))), ylabel=text(ylabel))
    axis.legend(frameon=False, ncols=2, loc="upper left")
    return figure


def draw_study(lines: Mapping[str, pd.DataFrame], x: str, references: Mapping[str, float], ax: Any) -> "Figure":
    """A panel per measure and a line per table, with bars of two Monte Carlo errors."""
    figure, axes = panels(ax, len(references), share=False)
    if len(axes) < len(references):
        raise InputError(f"The figure has {len(references)} panels. Pass that many axes, or none.")
    settings = list(dict.fromkeys(value for table in lines.values() for value in table[x]))
    numeric = all(isinstance(value, int | float) and np.isfinite(value) for value in settings)
    for axis, (measure, reference) in zip(axes, references.items(), strict=False):
        for i, (name, table) in enumerate(lines.items()):
            table = table.sort_values(x) if numeric else table
            at = table[x] if numeric else [settings.index(value) + 0.04 * i for value in table[x]]
            style = look(i) | {"marker": marker(i), "markersize": 4, "elinewidth": 0.7}
            axis.errorbar(at, table[measure], 2 * table[f"{measure}_mcse"], label=text(name), **style)
        axis.axhline(reference, **GUIDE)
        axis.set(xlabel=text(x), ylabel=measure.replace("_", " "))
        if not numeric:
            axis.set_xticks(range(len(settings)), [text(value) for value in settings], rotation=30, ha="right")
        elif min(settings) > 0 and max(settings) >= 50 * min(settings):
            axis.set_xscale("log")
            plain_numbers(axis.xaxis)
    if ax is None:
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=min(len(lines), 4), frameon=False
        )
    else:
        axes[0].legend(frameon=False, fontsize="small")
    return figure
