"""The charts of one species and measure."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.report.chart import Axis, Chart, linear, logarithmic
from calibmodels.report.entry import Evidence

_MOST_CLASSES = 50  # of length; more cannot be told apart in a small chart
_LEAST_REACH = np.log(1.5)  # a log axis spans at least this each way, so that a trifle looks like one
_MOST_REACH = np.log(20)  # and a band is followed only this far beyond the estimates, which it would flatten
_ZERO_GAP = 0.15  # of a log axis, between the smallest catch and the place where zeros are drawn
_MOST_GROUPS, _GROUP_SIZE = 5, 6  # of residuals, for their trend; the means of smaller groups are noise
_LEAST_RESIDUAL = 0.25  # that an axis spans
_MOST_LABELS = 4  # of levels, that fit along an axis
_LEVEL = Axis("all sizes", 0, 1, {})


def _sums(codes: Array, catches: Array) -> Array:
    return np.array([np.bincount(codes, own) for own in catches])


def _log_axis(label: str, logs: Array) -> Axis:
    middle = (logs.min() + logs.max()) / 2
    return logarithmic(label, min(logs.min(), middle - _LEAST_REACH), max(logs.max(), middle + _LEAST_REACH))


def _classes(lengths: Array) -> tuple[Array, Array, float]:
    """Each row's length class, the classes' middles, and their width, which is a whole number of measuring steps."""
    sizes = np.unique(lengths)
    step = np.quantile(np.diff(sizes), 0.5, method="lower")
    width = step * np.ceil(np.ptp(sizes) / step / _MOST_CLASSES)
    codes = ((lengths - sizes[0] + step / 2) // width).astype(int)
    return codes, sizes[0] + (width - step) / 2 + width * np.arange(codes.max() + 1), width


def catch_against_catch(found: Evidence, vessels: tuple[str, str]) -> Chart:
    """Each pair's two catches on log axes, with zeros along the edges."""
    totals = _sums(found.pairs, found.catches)
    caught = _log_axis(vessels[1], np.log(totals[totals > 0]))
    zero = caught.low - _ZERO_GAP * (caught.high - caught.low)
    axis = replace(caught, low=zero, ticks={zero: "0"} | caught.ticks)
    chart, ends = Chart("Catch against catch", axis, replace(axis, label=vessels[0])), np.array([caught.low, axis.high])
    chart.line("reference", ends, ends, "equal")
    log_rho = np.log(found.catches[0].sum() / (found.catches[0] / found.rho).sum())
    ends = ends + np.array([max(-log_rho, 0), -max(log_rho, 0)])  # so that it stays clear of the zeros
    chart.line("applied", ends, ends + log_rho, "factor to apply")
    chart.dots(*np.log(totals, out=np.full(totals.shape, zero), where=totals > 0)[::-1])
    return chart


def length_frequencies(found: Evidence, vessels: tuple[str, str], length: str) -> Chart:
    """Each vessel's mean catch at length, and the first's once it is converted."""
    codes, middles, width = _classes(found.lengths)
    means = _sums(codes, np.vstack([found.catches, found.catches[0] / found.rho])) / (found.pairs.max() + 1)
    x, y = linear(length, *found.grid[[0, -1]]), linear(f"mean catch, classes of {width:.3g}", 0, means.max())
    chart = Chart("Length frequencies", x, y)
    chart.line("first", middles, means[0], vessels[0])
    chart.line("second", middles, means[1], vessels[1])
    if found.applied.any():
        chart.line("converted", middles, means[2], f"{vessels[0]}, converted")
    return chart


def rho(found: Evidence, vessels: tuple[str, str], length: str) -> Chart:
    """The factor and its band over the rival models. A constant is drawn level."""
    inside = found.grid.clip(*found.held) == found.grid
    lines = np.array([found.band[0], found.applied, *(model.log_rho for model in found.models)])[:, inside]
    limits = found.band[1:, inside].clip(lines.min() - _MOST_REACH, lines.max() + _MOST_REACH)
    y = _log_axis("ρ, {} ÷ {}".format(*vessels), np.r_[0, lines.ravel(), limits.ravel()])
    has_curve = len(found.grid) > 1  # as a pooled factor may have, for fish of one length
    x = found.grid if has_curve else np.array([0.0, 1.0])
    chart = Chart("Factor and rival models", linear(length, x[0], x[-1]) if has_curve else _LEVEL, y)
    estimate, lower, upper, applied = np.broadcast_to([*found.band, found.applied], (4, len(x)))
    chart.line("band", np.r_[x, x[::-1]], np.r_[lower, upper[::-1]], "95% interval")
    chart.line("reference", x[[0, -1]], [0, 0])
    for edge in found.held if has_curve else ():
        chart.line("edge", [edge, edge], [-np.inf, np.inf])
    chart.line("applied", x, applied, "factor to apply")
    if not np.allclose(estimate[np.broadcast_to(inside, x.shape)], found.applied[inside]):
        chart.line("estimate", x, estimate, "estimate")
    for model in found.models:
        chart.line(f"rival {model.name.replace(' ', '-')}", x, np.broadcast_to(model.log_rho, x.shape), model.name)
    return chart


def _residuals(title: str, axis: Axis, x: Array, excess: Array) -> Chart:
    """The first vessel's share less its expected share. Unlike a log ratio's, its mean is 0 in small catches too."""
    residuals = excess[0] / excess[1]
    reach = np.abs(residuals).max(initial=_LEAST_RESIDUAL)
    chart = Chart(title, axis, linear("residual share", -reach, reach))
    chart.line("reference", [-np.inf, np.inf], [0, 0])
    chart.dots(x, residuals)
    if (count := min(len(x) // _GROUP_SIZE, _MOST_GROUPS)) > 1:
        cuts = np.quantile(x, np.arange(1, count) / count)
        groups = np.unique(x if len(np.unique(x)) <= count else np.searchsorted(cuts, x), return_inverse=True)[1]
        means = _sums(groups, np.array([x, residuals])) / np.bincount(groups)
        chart.line("trend", means[0], means[1])
    return chart


def _placed(name: str, values: pd.Series) -> tuple[Axis, Array]:
    """An axis for a column of numbers, dates or levels, and each value's place on it."""
    if values.dtype.kind in "iuf":
        x = values.to_numpy(float, na_value=np.nan)
        known = x[np.isfinite(x)]
        return linear(name, known.min(), known.max()) if len(known) else Axis(name, 0, 1, {}), x
    if values.dtype.kind == "M" and values.notna().any():
        x = (values - values.min()).dt.total_seconds().to_numpy(float, na_value=np.nan)
        span = np.nanmax(x)
        dates = {at: f"{values.min() + pd.Timedelta(seconds=at):%Y-%m-%d}" for at in (span / 5, span * 4 / 5)}
        return Axis(name, 0, span, dates), x
    codes, levels = columns.encode(values)
    ticks = {float(i): str(levels[i]) for i in range(0, len(levels), 1 + max(len(levels) - 1, 0) // _MOST_LABELS)}
    return Axis(name, -0.5, len(levels) - 0.5, ticks), np.where(codes < 0, np.nan, codes)


def residuals(found: Evidence, length: str) -> list[Chart]:
    """What the factor to apply leaves: by length class, and by pair against its catch and each other column."""
    charts = []
    if found.sized:
        codes, middles, _ = _classes(found.lengths)
        sums, axis = _sums(codes, found.excess), linear(length, *found.grid[[0, -1]])
        caught = sums[1] > 0
        charts.append(_residuals("Residuals by length", axis, middles[caught], sums[:, caught]))
    sums = _sums(found.pairs, found.excess)
    sums = sums[:, sums[1] > 0]  # an unpaired haul may be empty, and then has no share
    sizes = np.log(sums[1])
    charts.append(_residuals("Residuals by catch", _log_axis("both catches, as recorded", sizes), sizes, sums))
    for name, values in found.against.items():
        axis, x = _placed(name, values)
        known = np.isfinite(x) & (found.excess[1] > 0)
        cells, codes = np.unique(found.pairs[known] + 1j * x[known], return_inverse=True)  # it may vary within a pair
        title = f"Residuals by {name}" + ", where known" * (not np.isfinite(x).all())
        charts.append(_residuals(title, axis, cells.imag, _sums(codes, found.excess[:, known])))
    return charts


def charts(found: Evidence, vessels: tuple[str, str], length: str) -> list[Chart]:
    """Every chart that the evidence allows."""
    sizes = [length_frequencies(found, vessels, length)] if found.sized else []
    return [catch_against_catch(found, vessels), *sizes, rho(found, vessels, length), *residuals(found, length)]
