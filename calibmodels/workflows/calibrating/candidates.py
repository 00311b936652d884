"""The models that ``calibrate`` draws on. Each is an ordinary fit, which a user can make again."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array, weighted_quantiles
from calibmodels.common.errors import InputError, muted
from calibmodels.formula.totals import quoted
from calibmodels.models.betabinomial import betabinomial
from calibmodels.models.binomial import binomial
from calibmodels.models.ratio import ratio
from calibmodels.results.paired import PairedResults
from calibmodels.workflows.calibrating.catches import EXPOSURES, Catches

_TAILS = 0.025  # of the fish measured, at each end; a curve that is fitted to those is mostly noise
_RANK = 5  # enough for a dome or a step, and no survey supports more once errors are by pair
_PAIR_RANKS = 8, 4  # of the typical pair's curve, which is known better, and of each pair's own
_ROWS_FOR_CURVES = 40  # with fewer rows that both vessels caught in, a curve for each pair only explains the zeros
_GRID = 61  # a straight line between neighbours then follows any of these curves to a part in a thousand


@dataclass(frozen=True)
class Curve:
    """log ρ on the grid, and how far each pair moves it, as (grid, pairs)."""

    value: Array
    moves: Array

    def __add__(self, other: "Curve") -> "Curve":
        return Curve(self.value + other.value, self.moves + other.moves)

    def __sub__(self, other: "Curve") -> "Curve":
        return self + other * -1

    def __mul__(self, factor: float) -> "Curve":
        return Curve(self.value * factor, self.moves * factor)

    def level(self, weights: Array) -> "Curve":
        """Its weighted mean, at every length."""
        return Curve(np.full(len(weights), weights @ self.value), np.tile(weights @ self.moves, (len(weights), 1)))


class Candidates:
    """Fits to one species' catches, by name. One that fails is left out, and ``failures`` has the reason."""

    def __init__(self, catches: Catches) -> None:
        self.catches, lengths = catches, catches.lengths
        self.fits: dict[str, PairedResults] = {}
        self.failures: dict[str, str] = {}
        self.low, self.high = weighted_quantiles(lengths, catches.measured.sum(axis=0), np.array([_TAILS, 1 - _TAILS]))
        self.grid = np.unique([*np.linspace(lengths.min(), lengths.max(), _GRID).round(10), self.low, self.high])
        self.counted = not (catches.measured % 1).any()

    @cached_property
    def tempering(self) -> Array:
        """The root of each row's pair's whole catch."""
        return np.sqrt(self.catches.totals.sum(axis=0))[self.catches.pairs]

    def weights(self, tempered: bool) -> Array:
        """The share of the fish at each length of the grid."""
        fish = self.catches.raised.sum(axis=0) / (self.tempering if tempered and self.catches.strata is None else 1)
        nearest = np.searchsorted((self.grid[1:] + self.grid[:-1]) / 2, self.catches.lengths)
        return np.bincount(nearest, fish, len(self.grid)) / fish.sum()

    def exog(self, held: bool = False) -> pd.DataFrame:
        """The grid, perhaps held within the well-sampled lengths."""
        return pd.DataFrame({self.catches.length or "": self.grid.clip(self.low, self.high) if held else self.grid})

    def smooth(self, held: bool, rank: int = _RANK) -> str:
        """The term for length, as flexible as its distinct values allow."""
        if not self.catches.length or self.low == self.high:
            return "1"
        x, lengths = quoted(self.catches.length), self.catches.lengths
        if held:
            x, lengths = f"np.clip({x}, {self.low:.12g}, {self.high:.12g})", lengths.clip(self.low, self.high)
        distinct = len(np.unique(lengths))
        return f"s({x}, k={min(rank, distinct)}, bs='cr')" if distinct > 2 else x

    def fit(self, name: str, model: Callable[..., Any], terms: str, tempered: bool = False, **options: Any) -> bool:
        """Fit one model, and say whether it gave a finite factor at every length."""
        catches = self.catches
        effort = tuple(catches.frame[own] * self.tempering for own in EXPOSURES) if tempered else EXPOSURES
        formula = f"{' | '.join(map(quoted, catches.names))} ~ {terms}"
        try:
            with muted():
                found = model(formula, catches.frame, groups=catches.pair, effort=effort, eval_env={}).fit(**options)
                unbounded = found.record.loadings(found.record.new_rows(self.exog()))[2].any()
        except (InputError, np.linalg.LinAlgError) as error:
            self.failures[name] = str(error)
            return False
        doubts = [f.message for f in found.record.solution.findings if f.kind == "untrusted"]
        if unbounded or doubts or not found.record.solution.usable:
            self.failures[name] = found.record.solution.failure or " ".join(doubts) or "It rests on one pair."
            return False
        self.fits[name] = found
        self.failures.pop(name, None)
        return True

    def curve(self, name: str) -> Curve:
        """A fit on the grid, held level beyond the well-sampled lengths."""
        fit = self.fits[name].record
        rows = fit.new_rows(self.exog(held=True))
        return Curve(fit.link(rows), fit.jackknife(rows))

    def unbiased(self) -> str | None:
        """Fit the ratio of totals and, if it can be, the ratio by length. Returns the name of the fuller."""
        if not self.fit("ratio of totals", ratio, "1", cov_type="jackknife"):
            return None
        terms = self.smooth(held=False)
        return "ratio" if terms != "1" and self.fit("ratio", ratio, terms) else "ratio of totals"

    def steady(self, by_length: bool) -> list[str]:
        """Fit the models in which no pair can dominate. Returns the names of those that worked."""
        if self.catches.strata is not None:
            return []  # an unpaired haul has no partner to show that its station was rich
        terms = self.smooth(held=True) if by_length else "1"
        found = {"tempered ratio": self.fit("tempered ratio", ratio, terms, tempered=True, cov_type="cluster")}
        found["beta-binomial"] = self.counted and self.fit("beta-binomial", betabinomial, terms)
        return [name for name, worked in found.items() if worked]

    def typical(self) -> str | None:
        """Fit the fullest mixed model that the pairs allow, and return its name."""
        if not self.counted:
            self.failures["mixed"] = "It needs counts. For weights or raised catches, use target='index'."
            return None
        pair, mean = quoted(self.catches.pair), self.smooth(False, _PAIR_RANKS[0])
        own = ["1"] if mean == "1" else [self.smooth(False, _PAIR_RANKS[1]), quoted(str(self.catches.length)), "1"]
        own = own[-1:] if self.catches.measured.all(axis=0).sum() < _ROWS_FOR_CURVES else own
        for terms in dict.fromkeys([*(f"{mean} + ({effect} | {pair})" for effect in own), f"1 + (1 | {pair})"]):
            if self.fit("mixed", betabinomial if self.catches.length else binomial, terms, cov_type="jackknife"):
                return "mixed"
        # Laplace's approximation fails where one vessel often took every fish.
        found = self.fit("mixed", binomial, f"1 + (1 | {pair})", cov_type="jackknife", integration="quadrature")
        return "mixed" if found else None
