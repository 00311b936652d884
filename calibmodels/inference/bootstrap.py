"""What is done with bootstrap replicates: percentile intervals and simultaneous bands."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.errors import check_alpha
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.solution import Solution
from calibmodels.inference.prediction import Estimates, back_transform
from calibmodels.inference.resampling import Draw, PairsThenFish, refit


def smooth_places(problem: Problem) -> Array:
    """Where the smooths' coefficients are among the effects."""
    places = [problem.layout.places[i].ravel() for i, term in enumerate(problem.random) if term.grouping is None]
    return np.concatenate([np.zeros(0, int), *places])


def smooth_coefficients(problem: Problem, integration: Integration, solution: Solution) -> Array:
    """The modes of the smooths' coefficients."""
    places = smooth_places(problem)
    if not len(places):
        return np.zeros(0)
    return integration.objective(problem).resume(solution).effects[places]  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Refit:
    """One replicate: ``theta`` followed by the smooths' coefficients, or why there is none."""

    draw: Draw
    integration: Integration
    theta: Array

    def __call__(self, rng: np.random.Generator) -> Array | str:
        return self.estimate(self.draw(rng))

    def estimate(self, problem: Problem) -> Array | str:
        """The outcome for some data."""
        solution = refit(problem, self.integration, self.theta)
        if any(finding.kind in ("unconverged", "separation") for finding in solution.findings):
            return solution.failure
        return np.concatenate([solution.theta, smooth_coefficients(problem, self.integration, solution)])


@dataclass(frozen=True)
class BothStages:
    """One replicate of the double bootstrap: a line of estimates for the pairs alone, and one after the fish too."""

    pairs: Refit

    def __call__(self, rng: np.random.Generator) -> Array | str:
        problem = self.pairs.draw(rng)
        found = [self.pairs.estimate(own) for own in (problem, PairsThenFish.fish(problem, rng))]
        return next((one for one in found if isinstance(one, str)), None) or np.array(found)


def without_added_noise(problem: Problem, outcomes: dict[int, Array]) -> dict[int, Array]:
    """The replicates of ``BothStages`` as one line each.

    Resampled fish vary twice over, which a dispersion or a variance absorbs, and that moves ρ too. So those come from
    the pairs alone, and ρ keeps the spread of both stages about the centre of the first.
    """
    pairs, both = np.array(list(outcomes.values())).swapaxes(0, 1)
    smooths = [np.full(term.structure.size, term.predictor == 0) for term in problem.random if not term.grouping]
    of_rho = np.concatenate([np.arange(len(problem.names)) < problem.spans[0].stop, *smooths])
    return dict(zip(outcomes, np.where(of_rho, both - np.median(both - pairs, axis=0), pairs), strict=True))


def percentiles(replicates: Array, alpha: float) -> Array:
    """The percentile interval of each column."""
    check_alpha(alpha)
    return np.quantile(replicates, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull").T


@dataclass(frozen=True)
class BootstrapPrediction(Estimates, kind="BootstrapPrediction"):
    """The original estimates, with errors and intervals from ``replicates`` (one row each, on the log scale)."""

    which: str
    link: Array
    replicates: Array
    row_labels: pd.Index

    @property
    def predicted(self) -> Array:
        """The estimates of the original fit."""
        return back_transform(self.which, self.link)[0]

    @property
    def se(self) -> Array:
        """The replicates' standard deviation."""
        return back_transform(self.which, self.replicates)[0].std(axis=0, ddof=1)

    def conf_int(self, alpha: float = 0.05, *, simultaneous: bool = False) -> Array:
        """Percentile intervals, or a band that holds 1 - alpha of the replicates' whole curves."""
        limits = percentiles(self.replicates, alpha)
        if simultaneous:
            spread = self.replicates.std(axis=0, ddof=1)
            largest = np.nan_to_num(np.abs(self.replicates - self.link) / spread.clip(min=1e-12)).max(axis=1)
            reach = np.quantile(largest, 1 - alpha, method="weibull") * spread
            limits = np.column_stack(
                [np.minimum(limits[:, 0], self.link - reach), np.maximum(limits[:, 1], self.link + reach)]
            )
        return back_transform(self.which, limits)[0]

    def summary_frame(self, alpha: float = 0.05, *, simultaneous: bool = False) -> pd.DataFrame:
        """The columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``."""
        values = np.column_stack([self.predicted, self.se, self.conf_int(alpha, simultaneous=simultaneous)])
        return pd.DataFrame(values, self.row_labels, ["predicted", "se", "ci_lower", "ci_upper"])
