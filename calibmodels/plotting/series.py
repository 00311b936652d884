"""Figures of a survey index."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibmodels.plotting.style import look, marker, panels, text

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
