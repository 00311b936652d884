"""Drawing new data sets as arrays, and refitting them.

Replicate number i has its own random stream, derived from the user's ``rng`` and i alone. So the results
do not depend on how replicates are batched or where they run. Every job here is plain arrays, and pickles.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibmodels.common.arrays import Array, Seed, runs
from calibmodels.common.errors import FitWarning, InputError, check_whole, plural, warn
from calibmodels.common.parallel import reason, run_all
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.solution import Solution

_OFF_ZERO = 0.1  # a scale of exactly 0 is stationary whatever the data
_AT_A_LIMIT = 12.0  # beyond this a predictor has no gradient left to bring it back
Draw = Callable[[np.random.Generator], Problem]


class Pairs:
    """Pairs drawn with replacement, within strata. A pair drawn twice becomes two."""

    def __init__(self, problem: Problem, strata: Array | None = None, count: int | None = None) -> None:
        assert problem.pairs is not None
        self._problem = problem
        # The rows in order of pair, and each pair's run among them.
        self._rows = np.argsort(problem.pairs, kind="stable")
        self._sizes = np.bincount(problem.pairs)
        self._starts = np.cumsum(self._sizes) - self._sizes

        # The pairs in order of stratum, and each stratum's run among them.
        stratum_of_pair = np.zeros(len(self._sizes), int) if strata is None else strata[self._rows[self._starts]]
        self._pairs = np.argsort(stratum_of_pair, kind="stable")
        stratum_sizes = np.bincount(stratum_of_pair)
        stratum_starts = np.cumsum(stratum_sizes) - stratum_sizes

        # The run that each draw is from. ``count`` draws, if given, are all from the first stratum.
        stratum_of_draw = np.sort(stratum_of_pair) if count is None else np.zeros(count, int)
        self._first_choice = stratum_starts[stratum_of_draw]
        self._n_choices = stratum_sizes[stratum_of_draw]

    def __call__(self, rng: np.random.Generator) -> Problem:
        drawn = self._pairs[self._first_choice + rng.integers(self._n_choices)]
        new_pairs, place_in_pair = runs(self._sizes[drawn])
        rows = self._rows[self._starts[drawn][new_pairs] + place_in_pair]
        return self._problem.take(rows, new_pairs)


class PairsThenFish(Pairs):
    """Pairs, and then each haul's fish with replacement from among its own rows."""

    def __call__(self, rng: np.random.Generator) -> Problem:
        return self.fish(super().__call__(rng), rng)

    @staticmethod
    def fish(problem: Problem, rng: np.random.Generator) -> Problem:
        """The second stage alone."""
        assert problem.pairs is not None
        # Rows are aligned on the right, where NumPy's multinomial puts what rounding leaves over.
        slot = np.arange(len(problem.pairs)) - np.cumsum(np.bincount(problem.pairs))[problem.pairs]
        counts = np.zeros((2, problem.pairs[-1] + 1, -slot.min()))
        counts[:, problem.pairs, slot] = problem.observed[:2]
        totals = counts.sum(axis=2)
        drawn = rng.multinomial(totals.astype(np.int64), counts / totals.clip(min=1)[:, :, None])
        return problem.with_observed(np.concatenate([drawn[:, problem.pairs, slot], problem.observed[2:]]))


@dataclass(frozen=True)
class Parametric:
    """New catches from the model at ``theta``: with new group effects, and ``smooths`` added to each row."""

    problem: Problem
    theta: Array
    smooths: Array | float = 0.0

    def __call__(self, rng: np.random.Generator) -> Problem:
        problem = self.problem
        eta = np.array([part.eta for part in problem.evaluate(self.theta)]) + self.smooths
        for term, block in zip(problem.random, problem.of_kind("variance"), strict=True):
            if term.grouping:
                root = term.structure.cholesky(self.theta[block.at])
                normals = rng.normal(size=(term.count, term.structure.size, 1))
                effects = (root @ normals)[..., 0]  # (levels, effects of a level)
                eta[term.predictor] += (term.values * effects[term.levels[:, None], term.slots]).sum(axis=1)
        return problem.with_observed(problem.family.draw(eta, problem.observed, rng))


@dataclass(frozen=True)
class Swaps:
    """The vessels exchanged in a random half of the pairs, together with their effort and fractions."""

    problem: Problem

    def __call__(self, rng: np.random.Generator) -> Problem:
        problem = self.problem
        assert problem.pairs is not None
        is_swapped = rng.integers(2, size=problem.pairs.max() + 1).astype(bool)[problem.pairs]
        other_vessel = np.arange(len(problem.observed)) ^ 1  # 1, 0, 3, 2: the observations come in twos
        observed = np.where(is_swapped, problem.observed[other_vessel], problem.observed)
        offsets = np.where(is_swapped, problem.family.exchanged(problem.offsets), problem.offsets)
        return _with_data(problem, observed, offsets)


def _with_data(problem: Problem, observed: Array, offsets: Array) -> Problem:
    predictors = zip(problem.predictors, offsets, strict=True)
    shifted = tuple(replace(predictor, offset=offset) for predictor, offset in predictors)
    return replace(problem, observed=observed, predictors=shifted)


def thinned(problem: Problem, rng: np.random.Generator) -> Problem:
    """The counts as if both vessels had had the smaller of their exposures in each row."""
    log_exposure_ratio = problem.offsets[0]
    share_kept = np.exp(np.minimum([-log_exposure_ratio, log_exposure_ratio], 0))
    observed = rng.binomial(problem.observed.astype(np.int64), share_kept)
    offsets = np.minimum(problem.offsets, problem.family.exchanged(problem.offsets))
    offsets[0] = 0  # the exposures are now equal
    return _with_data(problem, observed.astype(float), offsets)


def refit(problem: Problem, integration: Integration, fitted: Array) -> Solution:
    """Estimates without errors, starting from fitted values but not from a boundary, which would hold them."""
    start = fitted.copy()
    default_start = problem.start()
    for block in problem.blocks:
        if block.kind == "variance":
            for j, *_ in block.scales:
                start[j] = start[j] or _OFF_ZERO
        if np.abs(start[block.at]).max(initial=0) > _AT_A_LIMIT and block.kind != "curve":
            start[block.at] = default_start[block.at]
    return integration.solve(problem, start, errors=False)


@dataclass(frozen=True)
class _Replicate:
    job: Callable[[np.random.Generator], Any]
    entropy: tuple[int, ...]

    def __call__(self, number: int) -> Any:
        try:
            return self.job(np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(number,))))
        except Exception as error:
            return reason(error)


def entropy_of(rng: Seed) -> tuple[int, ...]:
    """A few numbers from the user's generator, from which every replicate's stream is derived."""
    return tuple(np.random.default_rng(rng).integers(2**63, size=2).tolist())


def replicate(
    job: Callable[[np.random.Generator], Any], nrep: int, rng: Seed, n_jobs: int | None, progress: bool
) -> tuple[dict[int, Any], dict[int, str]]:
    """The outcomes by replicate number, and the reasons of those that failed. A job fails by returning text."""
    done = run_all(_Replicate(job, entropy_of(rng)), range(check_whole("nrep", nrep, 2)), n_jobs, progress, "replicate")
    failures = {number: outcome for number, outcome in done.items() if isinstance(outcome, str)}
    outcomes = {number: outcome for number, outcome in done.items() if number not in failures}
    first = next(iter(failures.values()), "The run was interrupted.")
    if len(outcomes) < 2:
        raise InputError(f"{plural(len(outcomes), 'replicate')} of {nrep:,} succeeded, too few to use. {first}")
    if len(done) < nrep:
        warn(f"Interrupted: the result has the {len(done):,} of {nrep:,} replicates that had finished.", FitWarning)
    if failures:
        warn(
            f"{len(failures):,} of {len(done):,} replicates failed and are left out; see .failures. The first: {first}",
            FitWarning,
        )
    return outcomes, failures
