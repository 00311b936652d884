"""From one species' posterior to its result in each measure, with the reasons in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from calibmodels.common.arrays import Array, row_dot, weighted_quantiles
from calibmodels.common.errors import plural
from calibmodels.workflows.calibrating.catches import Catches
from calibmodels.workflows.calibrating.pooled import checking
from calibmodels.workflows.calibrating.pooled.capped_fit import CappedFit
from calibmodels.workflows.calibrating.pooled.common import Common, Posterior
from calibmodels.workflows.calibrating.pooled.deciding import as_described, verdict_of
from calibmodels.workflows.calibrating.pooled.evidence import Evidence
from calibmodels.workflows.calibrating.pooled.layout import Layout
from calibmodels.workflows.calibrating.pooled.result import ALONE, COMMON, PooledResult
from calibmodels.workflows.calibrating.recommendation import BY_LENGTH, CONSTANT, NO_CORRECTION, NO_ROWS
from calibmodels.workflows.calibrating.terms import PairTerms

_HOW = {"number": "measured", "total_number": "counted", "biomass": "weighed"}
_NOTABLE = np.log(1.25)  # a difference between two figures that a reader would ask about
_Z = 1.96
_NO_LENGTHS = pd.Index([0.0])
_RIVALS = {1: pd.Index([ALONE]), 2: pd.Index([ALONE, COMMON])}  # made once, since an index of text is slow to make


@dataclass(frozen=True)
class Species:
    """One species' rows and fits in each measure that has any, and its evidence."""

    catches: Mapping[str, Catches]
    fits: Mapping[str, CappedFit]
    evidence: Evidence

    @property
    def has_lengths(self) -> bool:
        """Whether any were measured."""
        return any(fit.scale is not None for fit in self.fits.values())


@dataclass(frozen=True)
class Describer:
    """One species with all that its results are made from. ``position`` is its place in the posterior's arrays."""

    species: Species
    layout: Layout
    posterior: Posterior
    position: int
    theta: Array
    cov: Array
    probabilities: Array  # of no difference, a constant and a curve
    terms: PairTerms | None

    def _grid(self, measure: str) -> Array | None:
        fit = self.species.fits.get(measure)
        return None if fit is None or fit.scale is None else fit.scale.grid(self.species.catches[measure].lengths)

    def _columns(self, measure: str, grid: Array | None) -> Array:
        """What θ is multiplied by to give log ρ for the average pair: a row for each length of the grid, or one."""
        to_measure = self.layout.to_measure(measure, by_length=grid is not None)
        if grid is None:
            return to_measure[:1]
        scale = self.species.fits[measure].scale
        assert scale is not None
        shape = scale.columns(grid)
        return to_measure[0] + shape @ to_measure[1 : 1 + shape.shape[1]]

    @cached_property
    def verdict(self) -> str:
        """The species' verdict, which all its measures share."""
        columns = [self._columns(measure, self._grid(measure)) for measure in self.layout.measures]
        x = np.vstack([*columns, np.eye(self.layout.size)[self.layout.terms]])
        largest_z = np.max(np.abs(x @ self.theta) / np.sqrt(row_dot(x @ self.cov, x)))
        return verdict_of(self.probabilities, float(largest_z), self.theta, self.cov, self.layout)

    @cached_property
    def applied(self) -> Array:
        """θ, without what the verdict leaves out."""
        return as_described(self.theta, self.verdict, self.layout)

    @cached_property
    def loadings(self) -> Array:
        """The error of the applied θ: the posterior's, and the distance from its mean of what is applied.

        Where no curve is applied, the shape's part counts in proportion to the probability that there is one.
        """
        loadings = np.column_stack([np.linalg.cholesky(self.cov), self.theta - self.applied])
        if self.verdict != BY_LENGTH:
            loadings[self.layout.shape] *= np.sqrt(min(2 * self.probabilities[-1], 1))
        return loadings

    @cached_property
    def alone(self) -> Array:
        """θ as it would be estimated with no other species."""
        evidence = self.species.evidence
        wide = Common.for_one_species(self.layout.prior_sd)
        return np.linalg.solve(evidence.precision + np.linalg.inv(wide.cov), evidence.shift)

    def _all_sizes(self, measure: str) -> tuple[float, Array]:
        """log ρ for all sizes together, with its gradient in θ: the odds of the first vessel's expected share."""
        fit = self.species.fits.get(measure)
        if fit is None:
            x = self._columns(measure, None)[0]
            return self.layout.offset + float(x @ self.applied), x
        x = fit.columns @ fit.to_measure
        log_rho = self.layout.offset + x @ self.applied
        if not np.ptp(log_rho):
            return float(log_rho[0]), fit.row_weights @ x
        share = expit(log_rho - self.layout.offset)
        mean_share = fit.row_weights @ share
        gradient = (fit.row_weights * share * (1 - share)) @ x / (mean_share * (1 - mean_share))
        return self.layout.offset + float(logit(mean_share)), gradient

    def _borrowed(self, gradient: Array) -> float:
        """The posterior's variance over the common distribution's: the share of information that is not its own."""
        common = self.posterior.common
        if common.species == 1:
            return 0.0
        ratios = (self.posterior.cov[self.position] @ gradient @ gradient) / (common.covs @ gradient @ gradient)
        return float(np.clip(self.posterior.probability[self.position] @ ratios, 0, 1))

    def result(self, measure: str, length: str | None, against: Sequence[str]) -> PooledResult:
        """The species' result in one measure, whether or not it has catches in that."""
        catches, grid = self.species.catches.get(measure), self._grid(measure)
        x, offset = self._columns(measure, grid), self.layout.offset
        log_overall, gradient = self._all_sizes(measure)
        rivals = {ALONE: offset + x @ self.alone}
        if self.posterior.common.species > 1:
            rivals[COMMON] = offset + x @ self.posterior.common.mean
        log_rho = offset + x @ self.applied
        if self.verdict != BY_LENGTH:
            log_rho = np.full(len(x), log_rho[0])  # exactly level, whatever the rounding

        result = PooledResult(
            pairs=0 if catches is None else catches.pairs_with_catch,
            verdict=CONSTANT if self.verdict == BY_LENGTH and grid is None else self.verdict,
            model="pooled",
            reasons=[],
            rows=NO_ROWS if catches is None else catches.frame,
            rivals=pd.DataFrame(
                np.column_stack(list(rivals.values())), _NO_LENGTHS if grid is None else grid, _RIVALS[len(rivals)]
            ),
            length=length,
            term_formula=None if self.terms is None else self.terms.formula,
            lengths=grid,
            log_rho=log_rho,
            loadings=x @ self.loadings,
            effects=self.applied[self.layout.terms],
            effect_loadings=self.loadings[self.layout.terms],
            all_sizes=(log_overall, float(np.linalg.norm(gradient @ self.loadings))),
            borrowed=self._borrowed(gradient),
            uncapped=np.nan if catches is None else catches.ratio_of_totals,
            unusual=bool(self.posterior.probability[self.position, 1] > 1 / 2),
        )
        reasons = [*self._about_factor(result, measure), *self._about_sources(result, measure)]
        if catches is None or result.pairs < checking.FEWEST_PAIRS:
            return replace(result, reasons=reasons)
        fit = self.species.fits[measure]
        log_rho_of_rows = offset + fit.columns @ fit.to_measure @ self.applied
        outcomes, concerns = checking.check(catches, fit, log_rho_of_rows, result.borrowed, against)
        return replace(result, reasons=reasons + concerns, checks=outcomes)

    def _about_factor(self, result: PooledResult, measure: str) -> list[str]:
        """What the factor is, in words."""
        if result.verdict == NO_CORRECTION:
            return ["The factor is 1, since nothing shows a difference. The interval says how large one could be."]
        reasons = []
        if result.verdict == BY_LENGTH:
            lengths = self.species.catches[measure].lengths
            small, large = weighted_quantiles(lengths, self.species.fits[measure].row_weights, np.array([0.1, 0.9]))
            if small == large:
                small, large = result.grid[[0, -1]]
            rho = np.exp(result.applied(np.array([small, large])))
            reasons.append(
                f"The factor changes with length: it is {rho[0]:.3g} at {small:g}, and {rho[1]:.3g} at {large:g}."
            )
        else:
            reasons.append("One factor serves all sizes.")
        log_rho, se = result.all_sizes
        if abs(log_rho) < _Z * se:
            reasons.append("It is the best estimate, though for all sizes together its interval includes 1.")

        first = self.layout.measures[0]
        difference = log_rho - self._all_sizes(first)[0]
        if abs(difference) > _NOTABLE:
            weights_differ = "biomass" in (first, measure)
            why = "the vessels' fish differ in mean weight" if weights_differ else "not every catch was measured"
            reasons.append(f"It is {np.exp(difference):.2g} times the factor for {first.replace('_', ' ')}, as {why}.")
        if self.terms is not None:
            effects = np.exp(result.effects / self.terms.divisors)
            shown = ", ".join(f"{name} × {effect:.3g}" for name, effect in zip(self.terms.names, effects, strict=True))
            reasons.append(f"That is for the average pair. The terms multiply it: {shown}.")
        return reasons

    def _about_sources(self, result: PooledResult, measure: str) -> list[str]:
        """Where the factor comes from, in words."""
        reasons = []
        fit = self.species.fits.get(measure)
        if fit is None:
            reasons.append(f"None were {_HOW[measure]} in a usable pair, so it follows the species' other measures.")
        elif result.pairs < checking.FEWEST_PAIRS:
            reasons.append(f"Only {plural(result.pairs, 'pair')} had a catch.")
        if self.posterior.common.species > 1:
            reasons.append(f"{result.borrowed:.0%} of the information comes from the other species.")
        elif result.pairs < checking.FEWEST_PAIRS:
            reasons.append("There is no other species to borrow from, so the factor is drawn towards 1.")
        if result.unusual:
            reasons.append("This species is unlike the others, so it keeps mostly its own factor. Check its records.")
        capped = 0 if fit is None else int((fit.pair_weights < 1).sum())
        if capped and 0 < result.uncapped < np.inf and abs(np.log(result.uncapped) - result.all_sizes[0]) > _NOTABLE:
            which = "largest pair was" if capped == 1 else f"{capped:,} largest pairs were"
            reasons.append(f"The {which} scaled down. The plain ratio of totals is {result.uncapped:.3g}.")
        return reasons
