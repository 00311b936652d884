"""What the pooled method keeps of one species and measure."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, muted
from calibmodels.formula.totals import quoted
from calibmodels.models.ratio import ratio
from calibmodels.results.paired import PairedResults
from calibmodels.workflows.calibrating.catches import EXPOSURES, Catches
from calibmodels.workflows.calibrating.recommendation import Recommendation, Recommended, Tabulation

ALONE, COMMON = "this species alone", "all species"
_RANK = 5  # of the public fit's smooth, which is as flexible as the method's own curve


def _normal(log_rho: Array, se: Array) -> Recommended:
    return Recommended("log_rho", log_rho, se, pd.RangeIndex(len(se)), np.full(len(se), np.inf), centre=log_rho)


@dataclass(frozen=True, kw_only=True)
class PooledResult(Recommendation, kind="Pooled"):
    """One factor: the estimate is also what is applied, and its error is normal on the log scale.

    Attributes
    ----------
    length, term_formula : the column of lengths, and the study's terms as text.
    lengths : the grid, or None if the factor has no lengths.
    log_rho, loadings : for the average pair, on the grid or as one row.
    effects, effect_loadings : those of the terms' columns.
    all_sizes : log ρ and its standard error, for all sizes together.
    borrowed : the share of the information that came from other species.
    uncapped : the plain ratio of totals.
    unusual : whether the common distribution does not fit this species.
    """

    length: str | None
    term_formula: str | None
    lengths: Array | None
    log_rho: Array
    loadings: Array
    effects: Array
    effect_loadings: Array
    all_sizes: tuple[float, float]
    borrowed: float
    uncapped: float
    unusual: bool

    @property
    def grid(self) -> Array:
        return np.zeros(1) if self.lengths is None else self.lengths

    @property
    def well_sampled(self) -> tuple[float, float]:
        if self.lengths is None:
            return 0.0, 0.0
        return float(self.rows[self.length].min()), float(self.rows[self.length].max())

    @cached_property
    def fits(self) -> dict[str, PairedResults]:
        """The capped ratio of totals and by length, from this species' own pairs. They are fitted when asked for."""
        if not self.pairs:
            return {}
        catches = Catches.of_rows(self.rows, self.length)
        terms = [self.term_formula] if self.term_formula else []
        formulas = {"capped ratio of totals": " + ".join(terms) or "1"}
        distinct = len(np.unique(catches.lengths))
        if distinct > 2:
            smooth = f"s({quoted(str(catches.length))}, k={min(_RANK, distinct)}, bs='cr')"
            formulas["capped ratio"] = " + ".join([smooth, *terms])
        options: dict[str, Any] = {"groups": catches.pair, "effort": EXPOSURES, "eval_env": {}, "cap": True}
        fits: dict[str, PairedResults] = {}
        for name, right in formulas.items():
            try:
                with muted():
                    fits[name] = ratio(f"{catches.left} ~ {right}", catches.frame, **options).fit()
            except InputError:  # a rare species may have too few pairs for a fit of its own
                continue
        return fits

    def formulas(self) -> dict[str, str]:
        described = {ALONE: "its capped pairs, without borrowing", COMMON: "the mean of the common distribution"}
        return {name: described[name] for name in self.rivals}

    def _on_grid(self, lengths: Array) -> tuple[Array, Array]:
        """log ρ and its loadings at any lengths. As in a calibration, ρ is linear between neighbours on the grid."""
        if self.lengths is None:
            return np.repeat(self.log_rho, len(lengths)), np.repeat(self.loadings, len(lengths), axis=0)
        rho = np.exp(self.log_rho)
        interpolated = np.interp(lengths, self.lengths, rho)
        loadings = [np.interp(lengths, self.lengths, rho * column) / interpolated for column in self.loadings.T]
        log_rho, loadings_of_rows = np.log(interpolated), np.column_stack(loadings)
        if not np.ptp(self.log_rho):  # a constant needs no length
            log_rho[:] = self.log_rho[0]
            loadings_of_rows[np.isnan(lengths)] = self.loadings.mean(axis=0)
        return log_rho, loadings_of_rows

    def estimate(self, lengths: Array, terms: Array | None = None) -> Recommended:
        log_rho, loadings = self._on_grid(lengths)
        if terms is not None:
            log_rho = log_rho + terms @ self.effects
            loadings = loadings + terms @ self.effect_loadings
        return _normal(log_rho, np.linalg.norm(loadings, axis=1))

    def overall(self) -> Recommended:
        return _normal(np.array(self.all_sizes[:1]), np.array(self.all_sizes[1:]))

    def tabulated(self, terms: Array | None = None) -> Tabulation:
        if terms is None:
            return Tabulation(self.lengths, self.log_rho, self.loadings)
        return Tabulation(
            self.lengths, self.log_rho + terms @ self.effects, self.loadings + terms @ self.effect_loadings
        )

    def figures(self) -> dict[str, Any]:
        return {"borrowed": self.borrowed, "uncapped": self.uncapped, "unusual": self.unusual}
