"""Marginal means and contrasts: an interval for each level, or a curve with its bands along a covariate."""

from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import limits
from calibmodels.common.errors import InputError
from calibmodels.plots.style import GUIDE, Figure, log_scale, look, marker, panels, text

_PANELS = 36  # more could not be read
_LIMITS = ["ci_lower", "ci_upper", "band_lower", "band_upper"]


def draw_levels(
    table: pd.DataFrame, n_named: int, along: str | None, ax: Any, *, ylabel: str, reference: float | None, log: bool
) -> Figure:
    """Draw a ``summary_frame``, the first ``n_named`` parts of whose index name the level.

    Curves have a panel each. Otherwise the levels lie along one axis, with a marker for each setting.
    """
    keys = table.index.to_frame(index=False)
    table = table.reset_index(drop=True)
    values = table.filter(["predicted", *_LIMITS]).to_numpy()
    shown = np.append(values[np.isfinite(values)], [] if reference is None else [reference])
    shown = shown.clip(1e-6, 1e9) if log else shown
    low, high = (shown.min(), shown.max()) if len(shown) else (1.0, 1.0)
    margin = (high - low) / 10 or 0.5
    low, high = (low / 1.2, high * 1.2) if log else (low - margin, high + margin)
    table = table.clip(low / 2 if log else low - margin, high + abs(high) + margin)  # so that infinite limits are drawn

    if along is None:
        figure, axes = panels(ax)
        _draw_intervals(axes[0], table, keys.iloc[:, :n_named], keys.iloc[:, n_named:])
    else:
        figure, axes = _draw_curves(ax, table, keys[along], _titles(keys.drop(columns=along)))
    for axis in axes:
        if reference is not None:
            axis.axhline(reference, **GUIDE)
        if log:
            log_scale(axis, low, high)
        else:
            axis.set_ylim(low, high)
        if ax is not None or axis.get_subplotspec().is_first_col():
            axis.set_ylabel(text(ylabel))
    return figure


def _titles(keys: pd.DataFrame) -> pd.Series:
    """Each row's keys, as in ``season = fall, gear = new``."""
    parts = [keys[name].astype(str) if name == "contrast" else f"{name} = " + keys[name].astype(str) for name in keys]
    return pd.Series([", ".join(row) for row in zip(*parts, strict=True)] or "", keys.index)


def _draw_intervals(axis: Any, table: pd.DataFrame, levels: pd.DataFrame, settings: pd.DataFrame) -> None:
    places, names = pd.factorize(levels.astype(str).agg(" ".join, axis=1))
    by_setting = table.groupby(_titles(settings), sort=False)
    for number, (title, rows) in enumerate(by_setting):
        x = places[rows.index] + 0.6 * ((number + 0.5) / len(by_setting) - 0.5)
        colour = look(number)["color"]
        axis.vlines(x, rows["ci_lower"], rows["ci_upper"], color=colour)
        axis.plot(x, rows["predicted"], marker(number), color=colour, label=text(title), gid="fit")
    slanted = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 60 else {}
    axis.set_xticks(range(len(names)), list(map(text, names)), **slanted)
    axis.set(xlim=(-0.6, len(names) - 0.4), xlabel=text(", ".join(map(str, levels))))
    if len(by_setting) > 1:
        axis.legend(edgecolor="none", fontsize="small")


def _draw_curves(ax: Any, table: pd.DataFrame, x: pd.Series, titles: pd.Series) -> tuple[Figure, list[Any]]:
    curves = table.assign(x=x).groupby(titles, sort=False)
    limits.check_limit(len(curves), _PANELS, "The figure would have {} panels", "Name fewer levels in at=.")
    figure, axes = panels(ax, len(curves))
    overlaid = len(axes) == 1 < len(curves)
    if len(axes) < len(curves) and not overlaid:
        raise InputError(f"The figure has {len(curves)} panels. Pass one axis, that many, or none.")
    for number, (title, rows) in enumerate(curves):
        axis = axes[0 if overlaid else number]
        style = look(number if overlaid else 0)
        rows = rows.sort_values("x")
        for name, label, opacity in (("band", "Simultaneous band", 0.13), ("ci", "Pointwise band", 0.25)):
            edges = rows["x"], rows[f"{name}_lower"], rows[f"{name}_upper"]
            axis.fill_between(*edges, color=style["color"], alpha=opacity, lw=0, label=None if number else label)
        axis.plot(rows["x"], rows["predicted"], lw=2, label=text(title) if overlaid else None, gid="fit", **style)
        axis.set(title="" if overlaid else text(title), xlabel=text(x.name))
    axes[0].legend(edgecolor="none", framealpha=0.9, fontsize="small")
    return figure, axes[: len(curves)]
