"""What the page is told about one species and measure: plain figures, and no fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array, weighted_quantiles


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
    """A verdict. ``overall`` is ρ with its limits, unless there is no factor. A borrowed factor has no ``evidence``."""

    pairs: int
    verdict: str
    reasons: list[str]
    checks: pd.DataFrame
    overall: tuple[float, float, float] | None = None
    evidence: Evidence | None = None
    pooling: Pooling | None = None

    @property
    def doubted(self) -> bool:
        """Whether a check raised a concern."""
        return not (self.checks.empty or self.checks["ok"].all())
