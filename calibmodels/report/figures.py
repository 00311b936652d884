"""The charts of one species and measure."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.report.chart import Axis, Chart, around, linear
from calibmodels.report.entry import FEW_PAIRS, Entry, Evidence, Species

_MOST_CLASSES = 50  # of length; more cannot be told apart in a small chart
_MOST_REACH = np.log(20)  # a band is followed only this far beyond the estimates, which it would flatten
_ZERO_GAP = 0.15  # of a log axis, between the smallest catch and the place where zeros are drawn
_MOST_GROUPS, _GROUP_SIZE = 5, 6  # of residuals, for their trend; the means of smaller groups are noise
_LEAST_RESIDUAL = 0.25  # that an axis spans
_MOST_LABELS = 4  # of levels, that fit along an axis
_LEVEL = Axis("all sizes", 0, 1, {})


def _sums(codes: Array, catches: Array) -> Array:
    return np.array([np.bincount(codes, catch) for catch in catches])


def _classes(lengths: Array) -> tuple[Array, Array, float]:
    """Each row's length class, the classes' middles, and their width, which is a whole number of measuring steps."""
    sizes = np.unique(lengths)
    step = np.quantile(np.diff(sizes), 0.5, method="lower")
    width = step * np.ceil(np.ptp(sizes) / step / _MOST_CLASSES)
    codes = ((lengths - sizes[0] + step / 2) // width).astype(int)
    return codes, sizes[0] + (width - step) / 2 + width * np.arange(codes.max() + 1), width


def catch_against_catch(evidence: Evidence, vessels: tuple[str, str]) -> Chart:
    """Each pair's two catches on log axes, with zeros along the edges."""
    totals = _sums(evidence.pairs, evidence.catches)
    both, share = evidence.catches.sum(axis=0), evidence.rho / (1 + evidence.rho)
    log_rho = np.log(both @ share / (both @ (1 - share)))  # the ratio of totals that the factor expects
    logs = np.log(totals[totals > 0])
    room_for_factor = logs.mean() + np.array([-1, 1]) * abs(log_rho) * 3 / 4
    caught = around(vessels[1], np.r_[logs, room_for_factor])
    zero = caught.low - _ZERO_GAP * (caught.high - caught.low)
    axis = replace(caught, low=zero, ticks={zero: "0"} | caught.ticks)
    chart, ends = Chart("Catch against catch", axis, replace(axis, label=vessels[0])), np.array([caught.low, axis.high])
    chart.line("reference", ends, ends, "equal")
    ends = ends + np.array([max(-log_rho, 0), -max(log_rho, 0)])  # so that it stays clear of the zeros
    chart.line("applied", ends, ends + log_rho, "factor to apply")
    chart.dots(*np.log(totals, out=np.full(totals.shape, zero), where=totals > 0)[::-1])
    return chart


def length_frequencies(evidence: Evidence, vessels: tuple[str, str], length: str) -> Chart:
    """Each vessel's mean catch at length, and the first's once it is converted."""
    codes, middles, width = _classes(evidence.lengths)
    means = _sums(codes, np.vstack([evidence.catches, evidence.catches[0] / evidence.rho])) / (evidence.pairs.max() + 1)
    x, y = linear(length, *evidence.grid[[0, -1]]), linear(f"mean catch, classes of {width:.3g}", 0, means.max())
    chart = Chart("Length frequencies", x, y)
    chart.line("first", middles, means[0], vessels[0])
    chart.line("second", middles, means[1], vessels[1])
    if evidence.applied.any():
        chart.line("converted", middles, means[2], f"{vessels[0]}, converted")
    return chart


def rho(evidence: Evidence, vessels: tuple[str, str], length: str) -> Chart:
    """The factor and its band over the rival models. A constant is drawn level."""
    inside = evidence.grid.clip(*evidence.held) == evidence.grid
    lines = np.array([evidence.band[0], evidence.applied, *(model.log_rho for model in evidence.models)])[:, inside]
    limits = evidence.band[1:, inside].clip(lines.min() - _MOST_REACH, lines.max() + _MOST_REACH)
    y = around("ρ, {} ÷ {}".format(*vessels), np.r_[0, lines.ravel(), limits.ravel()])
    has_curve = len(evidence.grid) > 1  # as a pooled factor may have, for fish of one length
    x = evidence.grid if has_curve else np.array([0.0, 1.0])
    chart = Chart("Factor and rival models", linear(length, x[0], x[-1]) if has_curve else _LEVEL, y)
    estimate, lower, upper, applied = np.broadcast_to([*evidence.band, evidence.applied], (4, len(x)))
    chart.line("band", np.r_[x, x[::-1]], np.r_[lower, upper[::-1]], "95% interval")
    chart.line("reference", x[[0, -1]], [0, 0])
    for edge in evidence.held if has_curve else ():
        chart.line("edge", [edge, edge], [-np.inf, np.inf])
    chart.line("applied", x, applied, "factor to apply")
    if not np.allclose(estimate[np.broadcast_to(inside, x.shape)], evidence.applied[inside]):
        chart.line("estimate", x, estimate, "estimate")
    for model in evidence.models:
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


def residuals(evidence: Evidence, length: str) -> list[Chart]:
    """What the factor to apply leaves: by length class, and by pair against its catch and each other column."""
    charts = []
    if evidence.sized:
        codes, middles, _ = _classes(evidence.lengths)
        sums, axis = _sums(codes, evidence.excess), linear(length, *evidence.grid[[0, -1]])
        caught = sums[1] > 0
        charts.append(_residuals("Residuals by length", axis, middles[caught], sums[:, caught]))
    sums = _sums(evidence.pairs, evidence.excess)
    sums = sums[:, sums[1] > 0]  # an unpaired haul may be empty, and then has no share
    sizes = np.log(sums[1])
    charts.append(_residuals("Residuals by catch", around("both catches, as recorded", sizes), sizes, sums))
    for name, values in evidence.against.items():
        axis, x = _placed(name, values)
        known = np.isfinite(x) & (evidence.excess[1] > 0)
        cells, codes = np.unique(
            evidence.pairs[known] + 1j * x[known], return_inverse=True
        )  # it may vary within a pair
        title = f"Residuals by {name}" + ", where known" * (not np.isfinite(x).all())
        charts.append(_residuals(title, axis, cells.imag, _sums(codes, evidence.excess[:, known])))
    return charts


def charts(entry: Entry, vessels: tuple[str, str], length: str) -> list[Chart]:
    """Every chart that one measure's evidence allows."""
    evidence = entry.evidence
    if evidence is None:
        return []
    drawn = [catch_against_catch(evidence, vessels)]
    if evidence.sized:
        drawn.append(length_frequencies(evidence, vessels, length))
    drawn.append(rho(evidence, vessels, length))
    if entry.pairs >= FEW_PAIRS:
        drawn += residuals(evidence, length)
    return drawn


def brief_charts(species: Species, vessels: tuple[str, str], length: str) -> list[Chart]:
    """For a rare species: its curve, if it has one."""
    curves = [entry.evidence for entry in species.entries.values() if entry.verdict == "by length"]
    return [rho(evidence, vessels, length) for evidence in curves if evidence is not None]
