"""What ``calibrate`` concludes about one species and measure, as plain figures."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.plain import decode, encode
from calibmodels.common.saving import Saved, State, restore
from calibmodels.inference.prediction import Prediction, back_transform, critical_value
from calibmodels.results.paired import PairedResults

BY_LENGTH, CONSTANT, NO_CORRECTION = "by length", "constant", "no correction"
TOO_FEW, FAILED = "too few pairs", "failed"
_ALPHA = 0.05  # the level at which a calibration's interval agrees with the study's


@dataclass(frozen=True)
class Recommended(Prediction, kind="Recommended"):
    """An estimate whose interval is that of another, at ``centre``, stretched if need be to hold it."""

    centre: Array | None = None

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper limits, one row per estimate."""
        reach = critical_value(alpha, self.df) * self.link_se
        limits = [np.fmin(self.centre - reach, self.link), np.fmax(self.centre + reach, self.link)]
        return back_transform(self.which, np.column_stack(limits))[0]


@dataclass(frozen=True)
class Band:
    """On some lengths: log ρ, the centre of its interval, that one's loadings, and their degrees of freedom."""

    lengths: Array
    link: Array
    centre: Array
    loadings: Array
    df: Array

    def at(self, lengths: Array, which: str, index: pd.Index) -> Recommended:
        """The estimates at any lengths, held level beyond these."""
        figures = self.link, np.linalg.norm(self.loadings, axis=1), self.df, self.centre
        link, se, df, centre = (np.interp(lengths, self.lengths, own) + 0 * lengths for own in figures)
        return Recommended(which, link, se, index, df, centre)

    def loadings_of(self, applied: Array) -> Array:
        """The whole error of a log ρ that is applied in place of the centre: the centre's, and the gap between them.

        A calibration has no degrees of freedom, so the centre's error is widened until the normal interval is its own.
        """
        widening = critical_value(_ALPHA, self.df) / critical_value(_ALPHA, None)
        return np.column_stack([self.loadings * np.reshape(widening, (-1, 1)), applied - self.centre])


@dataclass(frozen=True)
class Factor(Saved, kind="Factor"):
    """A verdict with its figures. ``curve`` is by length, and ``overall`` is its one row for all the fish.

    ``held`` is the range of well-sampled lengths, ``rows`` has the catches, and ``states`` the fits as saved.
    """

    pairs: int
    verdict: str
    model: str
    reasons: list[str]
    curve: Band | None = None
    overall: Band | None = None
    held: tuple[float, float] = (0.0, 0.0)
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    checks: pd.DataFrame = field(default_factory=pd.DataFrame)
    rivals: pd.DataFrame = field(default_factory=pd.DataFrame)
    states: dict[str, State] = field(default_factory=dict, repr=False)

    @property
    def is_usable(self) -> bool:
        """Whether there is a factor to apply."""
        return self.verdict not in (TOO_FEW, FAILED)

    @cached_property
    def fits(self) -> dict[str, PairedResults]:
        """The fits by name, built when they are first asked for."""
        return {name: restore(state) for name, state in self.states.items()}

    def applied(self) -> Array:
        """The log of what the verdict recommends, at the curve's lengths."""
        assert self.curve is not None and self.overall is not None
        if self.verdict == BY_LENGTH:
            return np.interp(self.curve.lengths.clip(*self.held), self.curve.lengths, self.curve.link)
        return np.full(len(self.curve.lengths), self.overall.link[0] if self.verdict == CONSTANT else 0.0)

    def tabulated(self) -> tuple[Array, Array, Array]:
        """The well-sampled lengths, the factor to apply at each, and its loadings. A constant has one row."""
        assert self.curve is not None and self.overall is not None
        applied = self.applied()
        if self.verdict != BY_LENGTH:
            return np.array(self.held[:1]), np.exp(applied[:1]), self.overall.loadings_of(applied[:1])
        inside = self.curve.lengths.clip(*self.held) == self.curve.lengths
        return self.curve.lengths[inside], np.exp(applied[inside]), self.curve.loadings_of(applied)[inside]

    def summary(self) -> dict[str, Any]:
        """Its row of a study's table."""
        limits = [np.nan] * 3
        if self.overall is not None:
            found = self.overall.at(np.zeros(1), "rho", pd.RangeIndex(1))
            limits = [found.predicted[0], *found.conf_int()[0]]
        row = {"pairs": self.pairs, "verdict": self.verdict, "model": self.model}
        return (
            row | dict(zip(("rho", "ci_lower", "ci_upper"), limits, strict=True)) | {"reasons": " ".join(self.reasons)}
        )

    def _state(self) -> State:
        bands = {name: (band := getattr(self, name)) and vars(band) for name in ("curve", "overall")}
        plain = {name: getattr(self, name) for name in ("pairs", "verdict", "model", "reasons", "held")}
        tables = {name: getattr(self, name) for name in ("rows", "checks", "rivals")}
        return {"figures": encode(plain | bands | tables), "states": self.states}

    @classmethod
    def _from_state(cls, state: State) -> "Factor":
        figures = decode(state["figures"])
        bands = {name: figures[name] and Band(**figures[name]) for name in ("curve", "overall")}
        return cls(**figures | bands, states=state["states"])


def too_few(why: str) -> Factor:
    """No factor, because the data allow none."""
    return Factor(0, TOO_FEW, "", [why])


def failed(why: str) -> Factor:
    """No factor, because the analysis went wrong."""
    return Factor(0, FAILED, "", [f"It could not be analysed. {why}"])
