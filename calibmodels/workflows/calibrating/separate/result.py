"""What the separate method keeps of one species and measure."""

from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.plain import decode, encode
from calibmodels.common.saving import State, restore
from calibmodels.inference.prediction import critical_value
from calibmodels.results.paired import PairedResults
from calibmodels.workflows.calibrating.recommendation import (
    BY_LENGTH,
    CONSTANT,
    Recommendation,
    Recommended,
    Tabulation,
    unknown_estimate,
)

FROM_TOTALS = "Too few were measured for a factor by length, so this is that of the totals."
_ALPHA = 0.05  # the level at which a calibration's interval agrees with the study's
_PLAIN = ("pairs", "verdict", "model", "reasons", "held", "rows", "checks", "rivals")
_BANDS = {"curve": "curve", "overall": "all_sizes"}  # the saved name of each, and its attribute


@dataclass(frozen=True)
class Band:
    """On some lengths: log ρ, the centre of its interval, that centre's loadings, and their degrees of freedom."""

    lengths: Array
    link: Array
    centre: Array
    loadings: Array
    df: Array

    def at(self, lengths: Array) -> Recommended:
        """The estimates at any lengths, held level beyond these. A missing length has none."""

        def interpolated(values: Array) -> Array:
            return np.where(np.isnan(lengths), np.nan, np.interp(lengths, self.lengths, values))

        se = interpolated(np.linalg.norm(self.loadings, axis=1))
        index = pd.RangeIndex(len(lengths))
        return Recommended(
            "log_rho", interpolated(self.link), se, index, interpolated(self.df), centre=interpolated(self.centre)
        )

    def loadings_of(self, applied: Array) -> Array:
        """The whole error of a log ρ that is applied in place of the centre: the centre's, and the gap between them.

        A calibration has no degrees of freedom, so the centre's error is widened until the normal interval is its own.
        """
        widening = critical_value(_ALPHA, self.df) / critical_value(_ALPHA, None)
        return np.column_stack([self.loadings * np.reshape(widening, (-1, 1)), applied - self.centre])


@dataclass(frozen=True, kw_only=True)
class SeparateResult(Recommendation, kind="Factor"):
    """A verdict with the estimate by length in ``curve``, and that for ``all_sizes`` together.

    ``held`` is the range of well-sampled lengths, and ``states`` has the fits as they are saved. A result that is
    taken from the totals keeps the few fish that were ``measured``, which format 2 did not.
    """

    curve: Band | None = None
    all_sizes: Band | None = None
    held: tuple[float, float] = (0.0, 0.0)
    states: dict[str, State] = field(default_factory=dict, repr=False)
    measured: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @property
    def own_rows(self) -> pd.DataFrame:
        is_of_totals = any(reason.startswith(FROM_TOTALS) for reason in self.reasons)
        return self.measured if is_of_totals else self.rows

    @property
    def grid(self) -> Array:
        return np.zeros(0) if self.curve is None else self.curve.lengths

    @property
    def well_sampled(self) -> tuple[float, float]:
        return self.held

    @cached_property
    def fits(self) -> dict[str, PairedResults]:
        return {name: restore(state) for name, state in self.states.items()}

    def formulas(self) -> dict[str, str]:
        return {name: state["formulas"]["rho"] for name, state in self.states.items()}

    def estimate(self, lengths: Array, terms: Array | None = None) -> Recommended:
        return unknown_estimate(len(lengths)) if self.curve is None else self.curve.at(lengths)

    def overall(self) -> Recommended:
        return unknown_estimate(1) if self.all_sizes is None else self.all_sizes.at(np.zeros(1))

    def applied(self, lengths: Array, terms: Array | None = None) -> Array:
        if self.verdict == BY_LENGTH:
            return self.estimate(lengths.clip(*self.held)).link
        level = self.overall().link[0] if self.verdict == CONSTANT else 0.0
        return np.full(len(lengths), level)

    def tabulated(self, terms: Array | None = None) -> Tabulation:
        assert self.curve is not None and self.all_sizes is not None
        applied = self.applied(self.grid)
        if self.verdict != BY_LENGTH:
            return Tabulation(None, applied[:1], self.all_sizes.loadings_of(applied[:1]))
        inside = self.grid.clip(*self.held) == self.grid
        return Tabulation(self.grid[inside], applied[inside], self.curve.loadings_of(applied)[inside])

    def _state(self) -> State:
        figures = {name: getattr(self, name) for name in _PLAIN}
        if len(self.measured):
            figures["measured"] = self.measured
        for saved_name, attribute in _BANDS.items():
            band = getattr(self, attribute)
            figures[saved_name] = None if band is None else asdict(band)
        return {"figures": encode(figures), "states": self.states}

    @classmethod
    def _from_state(cls, state: State) -> "SeparateResult":
        figures = decode(state["figures"])
        fields = {name: figures[name] for name in _PLAIN}
        for saved_name, attribute in _BANDS.items():
            fields[attribute] = None if figures[saved_name] is None else Band(**figures[saved_name])
        return cls(**fields, states=state["states"], measured=figures.get("measured", pd.DataFrame()))
