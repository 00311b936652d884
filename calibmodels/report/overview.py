"""All the species together: their factors on one axis, and their curves over the common one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.report.chart import Axis, Chart, around
from calibmodels.report.entry import FEW_PAIRS, Entry, Evidence, Species

_BEYOND_ESTIMATES = np.log(3)  # an interval is followed only this far beyond the estimates, which it would flatten
_FEWEST_FOR_QUARTILES = 5  # species
_PERCENTILES = np.arange(5, 96, 5)  # of length, at which curves are compared
_BY_PERCENTILE = Axis("percentile of length", 5, 95, {at: str(at) for at in (5, 25, 50, 75, 95)})


@dataclass(frozen=True)
class Factors:
    """Every factor over all sizes, on one log ``axis``. ``ranked`` has each measure's species, by rising ρ."""

    axis: Axis
    ranked: dict[str, list[Species]]

    @classmethod
    def of(cls, everyone: Sequence[Species], measures: Sequence[str]) -> "Factors | None":
        """None if no species has a factor."""
        ranked, intervals = {}, []
        for measure in measures:
            overall = [(rho, species) for species in everyone if (rho := species.entries[measure].overall)]
            overall.sort(key=lambda pair: pair[0][0])
            intervals += [rho for rho, _ in overall]
            if overall:
                ranked[measure] = [species for _, species in overall]
        if not intervals:
            return None
        logs = _logs(np.array(intervals))
        estimates = np.append(logs[:, 0], 0)
        reach = logs[np.isfinite(logs)].clip(estimates.min() - _BEYOND_ESTIMATES, estimates.max() + _BEYOND_ESTIMATES)
        return cls(around("ρ", np.append(reach, 0)), ranked)

    def places(self, entry: Entry) -> list[float]:
        """How far along the axis ρ and its two limits lie, in percent. A limit beyond the axis is at its end."""
        logs = _logs(np.array(entry.overall))
        return (100 * self.axis.share(np.where(np.isnan(logs), logs[0], logs)).clip(0, 1)).round(1).tolist()

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The place and the text of each tick."""
        return [(round(100 * float(self.axis.share(at)), 1), text) for at, text in self.axis.ticks.items()]

    @property
    def place_of_one(self) -> float:
        """Where the vessels are alike."""
        return round(100 * float(self.axis.share(0)), 1)

    def well_sampled(self, measure: str) -> tuple[int, list[float]]:
        """The number of species that are not in few pairs, and the quartiles of their ρ if there are enough."""
        entries = [species.entries[measure] for species in self.ranked.get(measure, [])]
        rho = [entry.overall[0] for entry in entries if entry.overall and entry.pairs >= FEW_PAIRS]
        if len(rho) < _FEWEST_FOR_QUARTILES:
            return len(rho), []
        return len(rho), np.quantile(rho, [0.25, 0.5, 0.75]).tolist()


def _logs(values: Array) -> Array:
    with np.errstate(divide="ignore"):  # a limit may be 0
        return np.log(values)


def _at_percentiles(evidence: Evidence, log_rho: Array) -> Array:
    """A curve on the grid, at percentiles of the fish measured. Half of each length class counts as below it."""
    lengths, codes = np.unique(evidence.lengths, return_inverse=True)
    fish = np.bincount(codes, evidence.measured.sum(axis=0))
    percent_below = 100 * (np.cumsum(fish) - fish / 2) / fish.sum()
    return np.interp(np.interp(_PERCENTILES, percent_below, lengths), evidence.grid, log_rho)


@dataclass(frozen=True)
class Curves:
    """The ``chart`` of some ``entries``' curves. Unless they were pooled, its heavy line is only their median."""

    chart: Chart
    entries: list[Entry]
    has_common: bool


def curves(everyone: Sequence[Species], measure: str, vessels: tuple[str, str]) -> Curves | None:
    """The factor to apply against the percentile of length, which has no unit. None for fewer than two curves."""
    lines = []
    commons: dict[tuple[int | None, str], list[Array]] = {}
    for species in everyone:
        entry = species.entries[measure]
        if entry.evidence is None or not entry.evidence.sized:
            continue
        lines.append((species, entry, _at_percentiles(entry.evidence, entry.evidence.applied)))
        if entry.evidence.common is not None:
            common = _at_percentiles(entry.evidence, entry.evidence.common)
            commons.setdefault((entry.pool, entry.group), []).append(common)
    if len(lines) < 2:
        return None

    applied = np.array([line for _, _, line in lines])
    # The common curve is stretched by each species' spread of sizes, so take the median of its versions.
    centres = [np.median(versions, axis=0) for versions in commons.values()] or [np.median(applied, axis=0)]
    y = around("ρ, {} ÷ {}".format(*vessels), np.r_[0, applied.ravel(), np.ravel(centres)])
    chart = Chart("The factor by length", _BY_PERCENTILE, y)
    chart.line("reference", _PERCENTILES[[0, -1]], [0, 0])
    for species, entry, line in reversed(lines):  # so that the best-sampled are in front
        chart.line(f"curve {entry.kind}", _PERCENTILES, line, name=species.name)
    label = "median of these curves"
    if commons:
        label = "common curve" if len(commons) == 1 else "common curve of each group"
    for group, centre in zip([group for _, group in commons] or [""], centres, strict=True):
        chart.line("applied", _PERCENTILES, centre, label, name=group)
    return Curves(chart, [entry for _, entry, _ in lines], bool(commons))
