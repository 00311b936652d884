"""The models that the separate method draws on. Each is an ordinary fit, which a user can make again."""

from collections.abc import Callable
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
from calibmodels.workflows.calibrating.separate.estimate import Estimate

TOTALS, RATIO, TEMPERED, BETA_BINOMIAL, MIXED = "ratio of totals", "ratio", "tempered ratio", "beta-binomial", "mixed"
_TAILS = 0.025  # of the fish measured, at each end; a curve that is fitted to those is mostly noise
_RANK = 5  # enough for a dome or a step, and no survey supports more once errors are by pair
_TYPICAL_RANK, _EACH_PAIR_RANK = 8, 4  # the typical pair's curve is known better than each pair's own
_ROWS_FOR_CURVES = 40  # with fewer rows that both vessels caught in, a curve for each pair only explains the zeros
_GRID = 61  # a straight line between neighbours then follows any of these curves to a part in a thousand


class Candidates:
    """Fits to one species' catches, by name. One that fails is left out, and ``failures`` has the reason.

    Attributes
    ----------
    low, high : the ends of the well-sampled lengths.
    grid : the lengths at which the fits are compared.
    """

    def __init__(self, catches: Catches) -> None:
        self.catches = catches
        self.fits: dict[str, PairedResults] = {}
        self.failures: dict[str, str] = {}
        lengths = catches.lengths
        fish_measured = catches.measured.sum(axis=0)
        self.low, self.high = weighted_quantiles(lengths, fish_measured, np.array([_TAILS, 1 - _TAILS]))
        even_steps = np.linspace(lengths.min(), lengths.max(), _GRID).round(10)
        self.grid = np.unique([*even_steps, self.low, self.high])

    @cached_property
    def _tempering(self) -> Array:
        """For each row, the square root of its pair's whole catch."""
        return np.sqrt(self.catches.totals.sum(axis=0))[self.catches.pairs]

    def fish_shares(self, tempered: bool) -> Array:
        """The share of the fish at each length of the grid."""
        fish = self.catches.raised.sum(axis=0)
        if tempered and self.catches.strata is None:
            fish = fish / self._tempering
        midpoints = (self.grid[1:] + self.grid[:-1]) / 2
        nearest = np.searchsorted(midpoints, self.catches.lengths)
        return np.bincount(nearest, fish, len(self.grid)) / fish.sum()

    def exog(self, held: bool = False) -> pd.DataFrame:
        """The grid as new data, perhaps ``held`` within the well-sampled lengths."""
        lengths = self.grid.clip(self.low, self.high) if held else self.grid
        return pd.DataFrame({self.catches.length or "": lengths})

    def _length_term(self, held: bool, rank: int = _RANK) -> str:
        """The term for length, as flexible as its distinct values allow."""
        if not self.catches.length or self.low == self.high:
            return "1"
        covariate, lengths = quoted(self.catches.length), self.catches.lengths
        if held:
            covariate = f"np.clip({covariate}, {self.low:.12g}, {self.high:.12g})"
            lengths = lengths.clip(self.low, self.high)
        distinct = len(np.unique(lengths))
        if distinct <= 2:
            return covariate
        return f"s({covariate}, k={min(rank, distinct)}, bs='cr')"

    def _fit(self, name: str, model: Callable[..., Any], terms: str, tempered: bool = False, **options: Any) -> bool:
        """Fit one model, and say whether it gave a finite factor at every length."""
        catches = self.catches
        effort: Any = EXPOSURES
        if tempered:
            effort = tuple(catches.frame[exposure] * self._tempering for exposure in EXPOSURES)
        formula = f"{catches.left} ~ {terms}"
        try:
            with muted():
                result = model(formula, catches.frame, groups=catches.pair, effort=effort, eval_env={}).fit(**options)
                _, _, unbounded = result.record.loadings(result.record.new_rows(self.exog()))
        except (InputError, np.linalg.LinAlgError) as error:
            self.failures[name] = str(error)
            return False

        solution = result.record.solution
        doubts = [finding.message for finding in solution.findings if finding.kind == "untrusted"]
        if unbounded.any() or doubts or not solution.usable:
            self.failures[name] = solution.failure or " ".join(doubts) or "Its error cannot be told from these pairs."
            return False
        self.fits[name] = result
        self.failures.pop(name, None)
        return True

    def estimate(self, name: str) -> Estimate:
        """A fit on the grid, held level beyond the well-sampled lengths."""
        fit = self.fits[name].record
        rows = fit.new_rows(self.exog(held=True))
        return Estimate(fit.link(rows), fit.jackknife(rows))

    def fit_unbiased(self) -> str | None:
        """Fit the ratio of totals and, if it can be, the ratio by length. Returns the name of the fuller."""
        if not self._fit(TOTALS, ratio, "1", cov_type="jackknife"):
            return None
        terms = self._length_term(held=False)
        if terms != "1" and self._fit(RATIO, ratio, terms):
            return RATIO
        return TOTALS

    def fit_steady(self, by_length: bool) -> list[str]:
        """Fit the models in which no pair can dominate. Returns the names of those that worked."""
        if self.catches.strata is not None:
            return []  # an unpaired haul has no partner to show that its station was rich
        terms = self._length_term(held=True) if by_length else "1"
        worked = []
        if self._fit(TEMPERED, ratio, terms, tempered=True, cov_type="cluster"):
            worked.append(TEMPERED)
        if self.catches.are_counts and self._fit(BETA_BINOMIAL, betabinomial, terms):
            worked.append(BETA_BINOMIAL)
        return worked

    def _mixed_formulas(self) -> list[str]:
        """The right sides of the mixed models to try, the fullest first."""
        pair = quoted(self.catches.pair)
        typical = self._length_term(held=False, rank=_TYPICAL_RANK)
        of_each_pair = ["1"]
        rows_with_both = self.catches.measured.all(axis=0).sum()
        if typical != "1" and rows_with_both >= _ROWS_FOR_CURVES:
            curve = self._length_term(held=False, rank=_EACH_PAIR_RANK)
            of_each_pair = [curve, quoted(str(self.catches.length)), "1"]
        formulas = [f"{typical} + ({effect} | {pair})" for effect in of_each_pair]
        return list(dict.fromkeys([*formulas, f"1 + (1 | {pair})"]))

    def fit_typical(self) -> bool:
        """Fit the fullest mixed model that the pairs allow, and say whether any worked."""
        if not self.catches.are_counts:
            self.failures[MIXED] = "It needs counts. For weights or raised catches, use target='index'."
            return False
        formulas = self._mixed_formulas()
        model = betabinomial if self.catches.length else binomial
        if any(self._fit(MIXED, model, terms, cov_type="jackknife") for terms in formulas):
            return True
        # Laplace's approximation fails where one vessel often took every fish.
        return self._fit(MIXED, binomial, formulas[-1], cov_type="jackknife", integration="quadrature")
