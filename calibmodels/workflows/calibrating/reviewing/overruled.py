"""A factor that an analyst has put in place of a verdict."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.plain import decode, encode
from calibmodels.common.saving import State, restore
from calibmodels.inference.by_pair import checks
from calibmodels.results.paired import PairedResults
from calibmodels.workflows.calibrating.catches import Catches
from calibmodels.workflows.calibrating.recommendation import (
    BY_LENGTH,
    CONSTANT,
    NO_CORRECTION,
    Recommendation,
    Recommended,
    Tabulation,
    concerns,
)
from calibmodels.workflows.calibrating.reviewing.given import Given

_OVERRULED, _REPLACED = "overruled", "replaced"


@dataclass(frozen=True, kw_only=True)
class Overruled(Recommendation, kind="Overruled"):
    """The ``given`` factor, with the ``reason`` for it and the method's own result, which it ``replaced``."""

    given: Given
    reason: str
    replaced: Recommendation = field(repr=False)

    @classmethod
    def of(cls, replaced: Recommendation, given: Given, reason: str) -> "Overruled":
        """The factor with its verdict, and with its balance checked against the species' catches."""
        verdict = BY_LENGTH if not given.is_level else CONSTANT if given.log_rho[0] else NO_CORRECTION
        rows = replaced.rows if given.is_level else replaced.own_rows
        result = cls(
            pairs=Catches.of_rows(rows, given.length).pairs_with_catch if len(rows) else 0,
            verdict=verdict,
            model=_OVERRULED,
            reasons=[f"Overruled: {reason}", *given.notes],
            rows=rows,
            given=given,
            reason=reason,
            replaced=replaced,
        )
        rivals = {_OVERRULED: result.applied(result.grid)}
        if replaced.is_usable:
            rivals[_REPLACED] = replaced.applied(result.grid)
        result = replace(result, rivals=pd.DataFrame(rivals, result.grid))
        if replaced.checks.empty or rows is not replaced.rows:  # too few pairs to check anything
            return result
        catches = Catches.of_rows(rows, given.length)
        outcomes = catches.balances(result.applied(catches.lengths))
        return replace(result, checks=checks.table(outcomes, {}), reasons=result.reasons + concerns(outcomes, {}))

    @property
    def own_rows(self) -> pd.DataFrame:
        return self.replaced.own_rows

    @property
    def _lengths_caught(self) -> Array:
        return self.rows[self.given.length].to_numpy(float) if self.given.length in self.rows else np.zeros(0)

    @property
    def grid(self) -> Array:
        lengths = self._lengths_caught
        if self.given.lengths is not None:
            lengths = np.concatenate([lengths, self.given.lengths])
        return np.unique(lengths) if len(lengths) else np.zeros(1)

    @property
    def well_sampled(self) -> tuple[float, float]:
        lengths = self.grid if self.given.lengths is None else self.given.lengths
        return float(lengths[0]), float(lengths[-1])

    @property
    def fits(self) -> dict[str, PairedResults]:
        return self.replaced.fits

    def formulas(self) -> dict[str, str]:
        described = {_OVERRULED: self.given.source, _REPLACED: "the method's own factor"}
        return {name: described[name] for name in self.rivals}

    def estimate(self, lengths: Array, terms: Array | None = None) -> Recommended:
        return _with_normal_error(*self.given.at(lengths))

    def overall(self) -> Recommended:
        """The factor that converts the trial's own catch A of the first vessel as the curve does: ΣA / Σ(A / ρ)."""
        if self.given.is_level:
            return self.estimate(np.full(1, np.nan))
        lengths, caught = self.grid, np.ones(len(self.grid))  # if it measured none, every length counts alike
        if len(self._lengths_caught) and (first := Catches.of_rows(self.rows, self.given.length).raised[0]).any():
            lengths, caught = self._lengths_caught, first
        log_rho, loadings = self.given.at(lengths)
        converted = caught * np.exp(-log_rho)
        return _with_normal_error(
            np.log([caught.sum() / converted.sum()]), converted[None] @ loadings / converted.sum()
        )

    def tabulated(self, terms: Array | None = None) -> Tabulation:
        return Tabulation(self.given.lengths, self.given.log_rho, self.given.loadings)

    def figures(self) -> dict[str, Any]:
        of_the_data = {name: value for name, value in self.replaced.figures().items() if name == "uncapped"}
        return of_the_data | {"overruled": True}

    def _state(self) -> State:
        return {"given": encode(asdict(self.given)), "reason": self.reason, "replaced": self.replaced.__getstate__()}

    @classmethod
    def _from_state(cls, state: State) -> "Overruled":
        return cls.of(restore(state["replaced"]), Given(**decode(state["given"])), state["reason"])


def _with_normal_error(log_rho: Array, loadings: Array) -> Recommended:
    rows = len(log_rho)
    se = np.linalg.norm(loadings, axis=1)
    return Recommended("log_rho", log_rho, se, pd.RangeIndex(rows), np.full(rows, np.inf), centre=log_rho)


def by_method(result: Recommendation) -> Recommendation:
    """What the method itself concluded, whether or not that was overruled."""
    return result.replaced if isinstance(result, Overruled) else result
