"""What the figures share: colours that survive greyscale and colour blindness, and safe labels."""

import math
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import matplotlib.figure

Figure: TypeAlias = "matplotlib.figure.Figure"  # by name, since Matplotlib is loaded only to draw

# Okabe and Ito's colours, each with its own dash and marker.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MARKERS = "os^Dv"
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}


def look(series: int) -> dict[str, Any]:
    """The colour and dash of the n-th line."""
    return {"color": _COLOURS[series % len(_COLOURS)], "linestyle": _DASHES[series % len(_DASHES)]}


def marker(series: int) -> str:
    """The marker of the n-th set of points."""
    return _MARKERS[series % len(_MARKERS)]


def text(label: Any) -> str:
    """A name from the data as a label: $ is not mathematics, and a leading _ does not hide it in a legend."""
    written = str(label).replace("$", r"\$")
    return " " + written if written.startswith("_") else written


def panels(ax: Any, count: int = 1, *, share: bool = True) -> tuple[Figure, list[Any]]:
    """The figure and its axes: those given, or ``count`` new ones in rows of three."""
    if ax is not None:
        axes = list(np.ravel(ax))
        return axes[0].figure, axes
    from matplotlib import pyplot

    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = (6.4, 4.2) if count == 1 else (0.8 + 3.4 * columns, 0.6 + 3.0 * rows)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, sharex=share, sharey=share, layout="constrained")
    axes = list(np.ravel(grid))
    for position in range(count, len(axes)):
        axes[position - columns].tick_params(labelbottom=True)
        axes[position].remove()
    for axis in axes[:count]:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes[:count]


def log_scale(axis: Any, low: float, high: float) -> None:
    """A logarithmic y axis between limits, labelled with plain numbers."""
    from matplotlib import ticker

    axis.set_yscale("log")
    axis.set_ylim(low, high)
    decades = np.log10(high / low)
    if decades > 3:
        steps = [1.0]
    elif decades > 1.2:
        steps = [1, 2, 5]
    else:
        steps = [1, 1.5, 2, 3, 5, 7]
    axis.yaxis.set_major_locator(ticker.LogLocator(subs=steps) if decades > 0.5 else ticker.MaxNLocator(6))
    axis.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.yaxis.set_minor_locator(ticker.NullLocator())


def marked(figure: Figure, simulated: bool, ax: Any) -> Figure:
    """The figure, saying so if its data are simulated. Axes that the caller made say it inside their corner."""
    style: dict[str, Any] = {"ha": "right", "fontsize": "small", "color": "0.35"}
    if simulated and ax is None:
        figure.suptitle("Simulated data", x=0.99, **style)
    elif simulated:
        axis = np.ravel(ax)[0]
        if not any(label.get_text() == "Simulated data" for label in axis.texts):
            axis.text(0.99, 0.01, "Simulated data", va="bottom", transform=axis.transAxes, **style)
    return figure


def plain_numbers(*scales: Any) -> None:
    """Label logarithmic x or y scales 1, 10, 100 instead of with powers."""
    from matplotlib import ticker

    for scale in scales:
        scale.set_major_formatter(lambda value, _: f"{value:,.10g}" if abs(value) < 1e7 else f"{value:.0e}")
        scale.set_minor_locator(ticker.NullLocator())


def dots(count: int) -> dict[str, Any]:
    """The look of a cloud of points: fainter and smaller when there are many."""
    size, alpha = (4, 0.6) if count < 1000 else (2, 0.25)
    return {"linestyle": "none", "marker": "o", "markersize": size, "mew": 0, "color": "0.2", "alpha": alpha}
