"""What is done with bootstrap replicates: percentile intervals and simultaneous bands."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.errors import check_alpha
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.ratio_capped import as_fitted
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
    objective = integration.objective(as_fitted(problem, solution))
    return objective.resume(solution).effects[places]  # type: ignore[attr-defined]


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
    """One replicate of the double bootstrap, for a model with a dispersion or a variance.

    Resampled fish vary twice over, which those absorb, and that moves ρ too. So they come from the pairs alone, and ρ
    gains the difference between two draws of the fish, over √2: that has the spread of one draw, and no shift.
    """

    pairs: Refit

    def __call__(self, rng: np.random.Generator) -> Array | str:
        problem = self.pairs.draw(rng)
        estimates = []
        for sample in (problem, PairsThenFish.fish(problem, rng), PairsThenFish.fish(problem, rng)):
            outcome = self.pairs.estimate(sample)
            if isinstance(outcome, str):
                return outcome
            estimates.append(outcome)
        from_pairs, from_fish, from_other_fish = estimates

        in_theta = np.arange(len(problem.names)) < problem.spans[0].stop
        in_smooths = [np.full(term.structure.size, term.predictor == 0) for term in problem.random if not term.grouping]
        is_of_rho = np.concatenate([in_theta, *in_smooths])
        return from_pairs + is_of_rho * (from_fish - from_other_fish) / np.sqrt(2)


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
    link_scale: str = "log"

    @property
    def predicted(self) -> Array:
        """The estimates of the original fit."""
        return back_transform(self.which, self.link, self.link_scale)[0]

    @property
    def se(self) -> Array:
        """The replicates' standard deviation."""
        return back_transform(self.which, self.replicates, self.link_scale)[0].std(axis=0, ddof=1)

    def conf_int(self, alpha: float = 0.05, *, simultaneous: bool = False) -> Array:
        """Percentile intervals, or a band that holds 1 - alpha of the replicates' whole curves."""
        limits = percentiles(self.replicates, alpha)
        if simultaneous:
            # The sup-t band: the estimate ± se times a quantile of each replicate's largest |t| along the curve.
            se = self.replicates.std(axis=0, ddof=1)
            t = np.nan_to_num(np.abs(self.replicates - self.link) / se.clip(min=1e-12))
            half_width = np.quantile(t.max(axis=1), 1 - alpha, method="weibull") * se
            lower = np.minimum(limits[:, 0], self.link - half_width)
            upper = np.maximum(limits[:, 1], self.link + half_width)
            limits = np.column_stack([lower, upper])
        return back_transform(self.which, limits, self.link_scale)[0]

    def summary_frame(self, alpha: float = 0.05, *, simultaneous: bool = False) -> pd.DataFrame:
        """The columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``."""
        values = np.column_stack([self.predicted, self.se, self.conf_int(alpha, simultaneous=simultaneous)])
        return pd.DataFrame(values, self.row_labels, ["predicted", "se", "ci_lower", "ci_upper"])
