"""What ``calibrate`` concludes about one species and measure, whatever the method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.saving import Saved
from calibmodels.inference.by_pair.checks import Outcome
from calibmodels.inference.prediction import Prediction, back_transform, critical_value
from calibmodels.results.paired import PairedResults

BY_LENGTH = "by length"
CONSTANT = "constant"
NO_CORRECTION = "no correction"
TOO_FEW = "too few pairs"
FAILED = "failed"
NO_ROWS = pd.DataFrame()  # shared and never changed, since a survey would make thousands


@dataclass(frozen=True)
class Recommended(Prediction, kind="Recommended"):
    """An estimate whose interval is that of another, at ``centre``, stretched if need be to hold it."""

    centre: Array | None = None

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper limits, one row per estimate."""
        reach = critical_value(alpha, self.df) * self.link_se
        lower = np.fmin(self.centre - reach, self.link)
        upper = np.fmax(self.centre + reach, self.link)
        return back_transform(self.which, np.column_stack([lower, upper]))[0]


@dataclass(frozen=True)
class Tabulation:
    """A factor as a calibration takes it: log ρ and its loadings, at some lengths or as one row for any."""

    lengths: Array | None
    log_rho: Array
    loadings: Array


@dataclass(frozen=True, kw_only=True)
class Recommendation(Saved, kind="Verdict"):
    """A verdict and its reasons. This class itself has no factor; each method's subclass adds its own.

    Attributes
    ----------
    pairs : the number of pairs with a catch.
    model : the name of what the factor comes from.
    rows : the catches, as in ``Catches.frame``.
    checks : as from a result's ``check``.
    rivals : other estimates of log ρ, by length.
    """

    pairs: int = 0
    verdict: str
    model: str = ""
    reasons: list[str]
    rows: pd.DataFrame = field(default_factory=lambda: NO_ROWS, repr=False)
    checks: pd.DataFrame = field(default_factory=lambda: NO_ROWS, repr=False)
    rivals: pd.DataFrame = field(default_factory=lambda: NO_ROWS, repr=False)

    @property
    def is_usable(self) -> bool:
        """Whether there is a factor to apply."""
        return self.verdict not in (TOO_FEW, FAILED)

    @property
    def own_rows(self) -> pd.DataFrame:
        """The catches in this measure. They are the ``rows``, unless the result is that of another measure."""
        return self.rows

    @property
    def grid(self) -> Array:
        """The lengths at which there is an estimate: one if it has no lengths, and none if there is no estimate."""
        return np.zeros(0)

    @property
    def well_sampled(self) -> tuple[float, float]:
        """The least and the greatest length at which there are enough fish to go by."""
        return float(self.grid[0]), float(self.grid[-1])

    @property
    def fits(self) -> dict[str, PairedResults]:
        """The public fits that were drawn on, by name."""
        return {}

    def formulas(self) -> dict[str, str]:
        """The formula, or a description, of each of the ``rivals``."""
        return {}

    def estimate(self, lengths: Array, terms: Array | None = None) -> Recommended:
        """log ρ with its interval at any lengths. ``terms`` has the columns of the study's terms on those rows."""
        return unknown_estimate(len(lengths))

    def overall(self) -> Recommended:
        """log ρ with its interval, for all sizes together."""
        return unknown_estimate(1)

    def applied(self, lengths: Array, terms: Array | None = None) -> Array:
        """The log of the factor to apply, at any lengths."""
        return self.estimate(lengths, terms).link

    def tabulated(self, terms: Array | None = None) -> Tabulation:
        """The factor to apply, for one row of the terms' columns."""
        raise NotImplementedError

    def figures(self) -> dict[str, Any]:
        """The method's own columns of a study's table."""
        return {}

    def summary(self) -> dict[str, Any]:
        """Its row of a study's table."""
        overall = self.overall()
        lower, upper = np.exp(overall.conf_int()[0])
        return {
            "pairs": self.pairs,
            "verdict": self.verdict,
            "model": self.model,
            "rho": np.exp(overall.link[0]),
            "ci_lower": lower,
            "ci_upper": upper,
            **self.figures(),
            "reasons": " ".join(self.reasons),
        }


def unknown_estimate(rows: int) -> Recommended:
    """NaN on every row."""
    unknown = np.full(rows, np.nan)
    return Recommended("log_rho", unknown, unknown, pd.RangeIndex(rows), unknown, centre=unknown)


def too_few(why: str) -> Recommendation:
    """No factor, because the data allow none."""
    return Recommendation(verdict=TOO_FEW, reasons=[why])


def failed(why: str) -> Recommendation:
    """No factor, because the analysis went wrong."""
    return Recommendation(verdict=FAILED, reasons=[f"It could not be analysed. {why}"])


def concerns(outcomes: Mapping[str, Outcome], tests: Mapping[str, Outcome]) -> list[str]:
    """The messages of the checks that failed, but for the balance of each third, which only the checks show."""
    shown = [outcome for name, outcome in outcomes.items() if not name.startswith("balance_")]
    return [outcome.message for outcome in [*shown, *tests.values()] if not outcome.ok]
