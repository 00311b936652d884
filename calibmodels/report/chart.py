"""Numbers to pixels: axes with their ticks, and marks as SVG path data. Nothing here writes a tag."""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from calibmodels.common.arrays import Array

WIDTH, HEIGHT = 400, 280  # of the plotting area: about two units to a pixel, so that whole numbers are fine enough
_MARGIN = 0.04  # of an axis, at each end, so that no dot is cut
_FARTHEST = 20  # axis lengths; a value beyond is drawn there, far out of sight
_MOST_TICKS = 6
_LEAST_REACH = np.log(1.5)  # a log axis spans at least this each way, so that a trifle looks like one
_ROUND = MaxNLocator(4, steps=[1, 2, 5, 10])


def number(value: float) -> str:
    """Three significant digits, without an exponent where that reads easily."""
    if np.isnan(value):
        return "–"
    if np.isinf(value):
        return "∞"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e6 else f"{value:#.3g}".rstrip(".")


def _tick(value: float) -> str:
    size, suffix = (1e6, "M") if abs(value) >= 1e6 else (1e3, "k") if abs(value) >= 1e4 else (1, "")
    return f"{value / size + 0:.6g}{suffix}"


@dataclass(frozen=True)
class Axis:
    """A label, a range, and the text at each tick."""

    label: str
    low: float
    high: float
    ticks: dict[float, str]

    def share(self, values: ArrayLike) -> Array:
        """How far along the axis each value lies."""
        along = (np.asarray(values, float) - (self.low + self.high) / 2) / (self.high - self.low or 1)
        return (0.5 + along * (1 - 2 * _MARGIN)).clip(-_FARTHEST, _FARTHEST)


def linear(label: str, low: float, high: float) -> Axis:
    """An axis with round ticks."""
    ticks = _ROUND.tick_values(low, high) if high > low else [low]
    return Axis(label, low, high, {tick: _tick(tick) for tick in ticks if low <= tick <= high})


def logarithmic(label: str, low: float, high: float) -> Axis:
    """An axis for logs, whose ticks show the values themselves."""
    powers = np.arange(np.floor(low / np.log(10)), high / np.log(10) + 1)
    most = _MOST_TICKS - 2 if low < np.log(0.001) else _MOST_TICKS  # small numbers are long
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = np.log(np.outer(10**powers, steps).ravel())
        if len(ticks := ticks[(low <= ticks) & (ticks <= high)]) <= most:
            break
    else:
        ticks = ticks[np.rint(ticks / np.log(10)) % np.ceil(len(ticks) / most) == 0]
    return Axis(label, low, high, {tick: _tick(float(f"{np.exp(tick):.3g}")) for tick in ticks})


def around(label: str, logs: Array) -> Axis:
    """A log axis that holds these logs."""
    middle = (logs.min() + logs.max()) / 2
    return logarithmic(label, min(logs.min(), middle - _LEAST_REACH), max(logs.max(), middle + _LEAST_REACH))


@dataclass(frozen=True)
class Chart:
    """``marks`` are a style, a path and any name each, from back to front. ``key`` has the legend's text by style."""

    title: str
    x: Axis
    y: Axis
    marks: list[tuple[str, str, str]] = field(default_factory=list)
    labels: list[tuple[int, int, str]] = field(default_factory=list)
    key: dict[str, str] = field(default_factory=dict)

    def _across(self, values: ArrayLike) -> list[int]:
        return np.rint(self.x.share(values) * WIDTH).astype(int).tolist()

    def _down(self, values: ArrayLike) -> list[int]:
        return np.rint((1 - self.y.share(values)) * HEIGHT).astype(int).tolist()

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        return [f"{across} {down}" for across, down in zip(self._across(x), self._down(y), strict=True)]

    def line(self, style: str, x: ArrayLike, y: ArrayLike, label: str = "", name: str = "") -> None:
        """Join the points. The style may fill them. The ``label`` is for the legend, and the ``name`` for a pointer."""
        self.marks.append((style, "M" + " ".join(self._points(x, y)), name))
        if label:
            self.key[style] = label

    def dots(self, x: ArrayLike, y: ArrayLike, style: str = "dots", label: str = "") -> None:
        """A dot is a line of no length with round ends, so one path holds them all."""
        self.marks.append((style, "".join(f"M{point}h0" for point in dict.fromkeys(self._points(x, y))), ""))
        if label:
            self.key[style] = label

    def label(self, x: float, y: float, text: str) -> None:
        """Write beside a point."""
        self.labels.append((self._across([x])[0], self._down([y])[0], text))

    @property
    def ticks(self) -> list[list[tuple[int, str]]]:
        """For each axis, the position and text of each tick."""
        both = (self._across, self.x.ticks), (self._down, self.y.ticks)
        return [list(zip(place(list(ticks)), ticks.values(), strict=True)) for place, ticks in both]
