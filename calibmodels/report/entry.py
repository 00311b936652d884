"""What the page is told about one species and measure: plain figures, and no fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array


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

    catches: Array  # (2, rows), raised and per unit of effort
    pairs: Array  # each row's, as a code
    lengths: Array
    against: dict[str, pd.Series]  # the rows' other columns
    grid: Array
    held: tuple[float, float]  # the well-sampled lengths
    band: Array  # (3, grid): the estimate of log ρ, and its limits
    applied: Array  # the log of what the verdict recommends, on the grid
    models: list[Model]
    checks: pd.DataFrame

    @cached_property
    def converted(self) -> Array:
        """Both catches in the second vessel's units."""
        return np.array([self.catches[0] / np.exp(np.interp(self.lengths, self.grid, self.applied)), self.catches[1]])

    @cached_property
    def landmarks(self) -> Array:
        """The ends of the well-sampled lengths, and the median fish's length if it lies between them."""
        order = np.argsort(self.lengths)
        passed = np.cumsum(self.catches.sum(axis=0)[order])
        median = self.lengths[order[np.searchsorted(passed, passed[-1] / 2)]]
        return np.unique([*self.held, median.clip(*self.held)])

    def at_landmarks(self, log_rho: Array) -> Array:
        """ρ there, from its log on the grid."""
        return np.exp(np.interp(self.landmarks, self.grid, log_rho))


@dataclass(frozen=True)
class Entry:
    """A verdict. ``overall`` is ρ with its limits, unless there is no factor. A borrowed factor has no ``evidence``."""

    pairs: int
    verdict: str
    reasons: list[str]
    overall: tuple[float, float, float] | None = None
    evidence: Evidence | None = None
