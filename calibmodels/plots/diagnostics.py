"""Figures of the raw pairs, of residuals and of a profile likelihood."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.plots.style import GUIDE, look, panels, plain_numbers, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _dots(count: int) -> dict[str, Any]:
    """Fainter and smaller the more there are."""
    size, alpha = (4, 0.6) if count < 1000 else (2, 0.25)
    return {
        "linestyle": "none",
        "marker": "o",
        "markersize": size,
        "markeredgewidth": 0,
        "color": "0.2",
        "alpha": alpha,
    }


def draw_catches(first: Array, second: Array, labels: tuple[str, str], ax: Any) -> "Figure":
    """One vessel's catch against the other's, on scales that are logarithmic but show 0."""
    figure, (axis, *_) = panels(ax)
    caught = np.concatenate([first, second])
    caught = caught[caught > 0] if caught.any() else np.ones(1)
    smallest, top = 10 ** np.floor(np.log10(np.quantile(caught, 0.01))), 2 * caught.max()
    line = np.append(0, np.geomspace(smallest / 100, top, 300))
    axis.plot(second, first, **_dots(len(first)))
    axis.plot(line, line, label="equal catches", **GUIDE)
    if first.any() and second.any():
        ratio = first.sum() / second.sum()
        line = np.geomspace(smallest * max(1, 1 / ratio), top * max(1, 1 / ratio))  # where both axes are logarithmic
        axis.plot(line, ratio * line, label=f"ratio of totals, {ratio:.2f}", **look(1))
    for scale in (axis.set_xscale, axis.set_yscale):
        scale("symlog", linthresh=smallest, linscale=0.5)
    decades = np.arange(np.log10(smallest), np.log10(top))
    ticks = np.append(0, 10 ** decades[:: 1 + len(decades) // 6])
    axis.set(xticks=ticks, yticks=ticks)
    limits = (-0.3 * smallest, top)
    axis.set(xlim=limits, ylim=limits, xlabel=text(labels[1]), ylabel=text(labels[0]), box_aspect=1)
    plain_numbers(axis.xaxis, axis.yaxis)
    axis.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def draw_proportions(
    total: Array, share: Array, sizes: Array, envelopes: Mapping[str, Array], vessels: tuple[str, str], ax: Any
) -> "Figure":
    """The first vessel's share against the total, between each model's lower and upper limits at ``sizes``."""
    figure, (axis, *_) = panels(ax)
    axis.plot(total, share, **_dots(len(total)))
    for i, (name, (lower, upper)) in enumerate(envelopes.items()):
        axis.plot(sizes, lower, label=name, **look(i))
        axis.plot(sizes, upper, **look(i))
    labels = {"xlabel": text(f"fish measured, {vessels[0]} + {vessels[1]}"), "ylabel": text(f"share of {vessels[0]}")}
    axis.set(xscale="log", ylim=(-0.03, 1.03), **labels)
    plain_numbers(axis.xaxis)
    axis.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def draw_residuals(residuals: Array, fitted: Array, total: Array, vessels: tuple[str, str], ax: Any) -> "Figure":
    """Quantile residuals against the fitted share, the total and normal quantiles."""
    figure, axes = panels(ax, 3, share=False)
    if len(axes) < 3:
        raise InputError("The residual figure has three panels. Pass three axes, or none.")
    known = ~np.isnan(residuals)
    residuals, fitted, total = residuals[known], fitted[known], total[known]
    normal = special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    reach = max(1.2 * np.quantile(np.abs(residuals), 0.99), 1.1 * normal[-1], 3)
    shown = [(fitted, residuals), (total, residuals), (normal, np.sort(residuals))]
    names = [f"fitted share of {vessels[0]}", f"{vessels[0]} + {vessels[1]}", "normal quantile"]
    for axis, (x, y), name in zip(axes, shown, names, strict=False):
        far = np.abs(y) > reach
        axis.plot(x[~far], y[~far], **_dots(len(y)))
        axis.plot(x[far], np.sign(y[far]) * reach, "x", color=look(1)["color"], markersize=4, label="off the scale")
        axis.set(xlabel=text(name), ylim=(-1.06 * reach, 1.06 * reach))
    for axis in axes[:2]:
        axis.axhline(0, **GUIDE)
    axes[0].set_ylabel("quantile residual")
    axes[1].set_xscale("log" if total.min() > 0 else "symlog")
    plain_numbers(axes[1].xaxis)
    axes[2].axline((0, 0), slope=1, **GUIDE)
    if np.abs(residuals).max() > reach:
        axes[2].legend(frameon=False, fontsize="small", loc="upper left")
    return figure


def draw_profile(
    values: Array, drops: Array, cutoff: float, limits: Array, labels: tuple[str, str], ax: Any
) -> "Figure":
    """How far the log-likelihood falls from its maximum, with the interval."""
    figure, (axis, *_) = panels(ax)
    axis.plot(values, drops, **look(0))
    axis.axhline(-cutoff, **GUIDE)
    for limit in limits[np.isfinite(limits)]:
        axis.axvline(limit, linestyle="--", **GUIDE)
    if drops.min() < -10 * cutoff:  # the whole range of a breakpoint, without flattening its peak
        axis.set_yscale("symlog", linthresh=10, linscale=2)
        plain_numbers(axis.yaxis)
    axis.set_ylim(top=0.3 * cutoff)
    axis.set(xlabel=text(labels[0]), ylabel="log-likelihood below the maximum")
    axis.set_title(text(f"{labels[1]}: {limits[0]:.4g} to {limits[1]:.4g}"), fontsize="medium")
    return figure
