"""What the page is told about one species and measure: plain figures, and no fits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array, weighted_quantiles

FEW_PAIRS = 10  # in fewer, residuals show nothing, and a species is described in brief


@dataclass(frozen=True)
class Model:
    """One of the rival models, with its log ρ on the grid. It is ``used`` if the estimate draws on it."""

    name: str
    formula: str
    used: bool
    log_rho: Array


@dataclass(frozen=True)
class Evidence:
    """The catches, and what was estimated from them. Without lengths, ``lengths`` are 0 and the grid has one value."""

    measured: Array  # (2, rows), as recorded
    exposures: Array  # (2, rows): effort times the fraction sampled
    pairs: Array  # each row's, as a code
    lengths: Array
    against: dict[str, pd.Series]  # the rows' other columns
    grid: Array
    held: tuple[float, float]  # the well-sampled lengths
    band: Array  # (3, grid): the estimate of log ρ, and its limits
    applied: Array  # the log of what the verdict recommends, on the grid
    log_rho_of_rows: Array  # the same for each row, with the effects of any terms
    models: list[Model]
    common: Array | None  # the log ρ of all species together on the grid, if they were pooled

    @cached_property
    def sized(self) -> bool:
        """Whether there are fish of more than one length."""
        return bool(np.ptp(self.lengths))

    @cached_property
    def catches(self) -> Array:
        """Both catches, raised and per unit of effort."""
        return self.measured / self.exposures

    @cached_property
    def rho(self) -> Array:
        """The factor to apply to each row."""
        return np.exp(self.log_rho_of_rows)

    @cached_property
    def excess(self) -> Array:
        """Each row's first catch less what that factor expects of their sum, and the sum."""
        both, odds = self.measured.sum(axis=0), self.rho * self.exposures[0] / self.exposures[1]
        return np.array([self.measured[0] - both * odds / (1 + odds), both])

    @cached_property
    def landmarks(self) -> Array:
        """The ends of the well-sampled lengths, and the median fish's length if it lies between them."""
        median = weighted_quantiles(self.lengths, self.catches.sum(axis=0), 0.5)
        return np.unique([*self.held, median.clip(*self.held)])

    def at_landmarks(self, log_rho: Array) -> Array:
        """ρ there, from its log on the grid."""
        return np.exp(np.interp(self.landmarks, self.grid, log_rho))


@dataclass(frozen=True)
class Pooling:
    """The pooled method's own figures, as in a study's table."""

    borrowed: float
    uncapped: float
    unusual: bool


@dataclass(frozen=True)
class Entry:
    """A verdict. ``overall`` is ρ with its limits, unless there is no factor.

    A factor that is taken from another measure has no ``evidence``. The species borrows within its ``pool``, which
    is all or part of the ``group`` that the analyst named. ``data_notes`` tell of rows that were dropped or doubted.
    """

    pairs: int
    verdict: str
    reasons: list[str]
    checks: pd.DataFrame
    has_lengths: bool
    overruled: bool
    pool: int | None
    group: str
    data_notes: list[str]
    overall: tuple[float, float, float] | None = None
    evidence: Evidence | None = None
    pooling: Pooling | None = None

    @property
    def doubted(self) -> bool:
        """Whether a check raised a concern."""
        return not (self.checks.empty or self.checks["ok"].all())

    @property
    def unusual(self) -> bool:
        """Whether the common distribution does not fit the species."""
        return self.pooling is not None and self.pooling.unusual

    @property
    def kind(self) -> str:
        """How it is drawn among the others: ``overruled``, ``unusual``, ``thin`` or ``ample``."""
        if self.overruled:
            return "overruled"
        if self.unusual:
            return "unusual"
        return "thin" if self.pairs < FEW_PAIRS else "ample"


@dataclass(frozen=True)
class Species:
    """A part of the page. Its ``anchor`` is a serial number, so that no name gets into a link."""

    key: Any  # as in the study
    anchor: str
    name: str
    code: str  # empty if the name is the code
    entries: dict[str, Entry]

    @property
    def has_factor(self) -> bool:
        """Whether any measure has one."""
        return any(entry.overall for entry in self.entries.values())

    @property
    def shared_reasons(self) -> list[str]:
        """The reasons that all its factors have in common, if it has several."""
        reasons = [entry.reasons for entry in self.entries.values() if entry.overall]
        if len(reasons) < 2:
            return []
        return [reason for reason in reasons[0] if all(reason in others for others in reasons)]

    @property
    def is_rare(self) -> bool:
        """Whether every measure rests on few pairs, and none has anything else for a panel to look into."""
        return all(entry.kind == "thin" for entry in self.entries.values())
