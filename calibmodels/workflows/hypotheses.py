"""Tests whose null distribution is simulated."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import FitWarning, InputError, UnavailableError, warn
from calibmodels.common.saving import Saved
from calibmodels.families.binomial import BinomialFamily
from calibmodels.families.ratio import RatioFamily
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.solution import Solution
from calibmodels.formula.unpaired import REFUSAL
from calibmodels.inference.bootstrap import smooth_coefficients, smooth_places
from calibmodels.inference.comparison import likelihood_ratio
from calibmodels.inference.diagnostics.zeros import excess_statistic, is_one_sided
from calibmodels.inference.fit import LikelihoodResult, Result, record_of
from calibmodels.inference.resampling import Draw, Swaps, refit, replicate, thinned
from calibmodels.inference.standard_errors import pairs_or_rows


@dataclass(frozen=True)
class SimulatedTest(Saved, kind="SimulatedTest"):
    """A test's outcome. ``null`` has the statistic of each replicate, and ``failures`` the reasons of the rest.

    The p-value counts the observed data as one more replicate, so it is never 0; ``mcse`` is its Monte Carlo
    error. Unpacking gives ``(statistic, pvalue)``.
    """

    statistic: float
    pvalue: float
    mcse: float
    nrep: int
    nfailed: int
    null: Array = field(repr=False)
    failures: dict[int, str] = field(repr=False)

    def __iter__(self) -> Any:
        return iter((self.statistic, self.pvalue))


def _test(statistic: float, outcomes: dict[int, float], failures: dict[int, str]) -> SimulatedTest:
    null = np.array(list(outcomes.values()))
    n_as_large = (null >= statistic - 1e-6).sum()  # a tie counts, despite rounding
    pvalue = float((1 + n_as_large) / (1 + len(null)))
    mcse = float(np.sqrt(pvalue * (1 - pvalue) / len(null)))
    return SimulatedTest(statistic, pvalue, mcse, len(null) + len(failures), len(failures), null, failures)


@dataclass(frozen=True)
class _NullRatio:
    draw: Draw
    models: tuple[tuple[Problem, Integration], ...]

    def __call__(self, rng: np.random.Generator) -> float | str:
        observed = self.draw(rng).observed
        # From the default start, as for the real data: the full model's own fit is no guide under the null.
        full, restricted = (how.solve(problem.with_observed(observed), errors=False) for problem, how in self.models)
        statistic = 2 * (full.value - restricted.value)
        return max(statistic, 0.0) if np.isfinite(statistic) else full.failure or restricted.failure


def bootstrap_lr_test(
    full: LikelihoodResult,
    restricted: LikelihoodResult,
    nrep: int = 999,
    *,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> SimulatedTest:
    """The likelihood-ratio test, with its null distribution simulated from the restricted fit.

    Use it where χ² is wrong: for a breakpoint or midpoint that vanishes under the null, or a variance of 0.

    Parameters
    ----------
    full, restricted : results
        Nested fits to the same rows, in either order.
    nrep, rng, n_jobs, progress
        As for ``result.bootstrap``.

    Returns
    -------
    SimulatedTest
        With ``statistic``, ``pvalue``, ``mcse``, ``null`` and ``failures``.

    Examples
    --------
    >>> tows = cm.datasets.simulated_cod()
    >>> fits = [cm.binomial(f"bigelow | albatross ~ {terms}", tows).fit() for terms in ("seg(length, 20)", "1")]
    >>> cm.bootstrap_lr_test(*fits, nrep=19, rng=1).pvalue
    0.05
    """
    full, restricted = sorted((full, restricted), key=lambda fit: -len(record_of(fit, "bootstrap_lr_test").params))
    comparison = likelihood_ratio(full, restricted)
    models = tuple((fit.problem, fit.integration) for fit in (full.record, restricted.record))
    job = _NullRatio(restricted.record.generator(), models)
    test = _test(comparison.test.statistic, *replicate(job, nrep, rng, n_jobs, progress))
    # The simulated catches have only the correlation that the model has.
    for remark in comparison.remarks_by_pair(test.pvalue):
        warn(f"Simulated likelihood-ratio test: {remark}.", FitWarning)
    return test


def _distance(problem: Problem, integration: Integration, solution: Solution) -> float:
    """The root mean square of the population's log ρ over the rows."""
    log_rho = problem.evaluate(solution.theta)[0].eta - problem.predictors[0].offset
    if len(places := smooth_places(problem)):
        effects = np.zeros(problem.layout.size)
        effects[places] = smooth_coefficients(problem, integration, solution)
        log_rho += problem.layout.spread(effects)[0]
    return float(np.sqrt(np.mean(log_rho**2)))


@dataclass(frozen=True)
class _SwappedDistance:
    draw: Swaps
    integration: Integration

    def __call__(self, rng: np.random.Generator) -> float | str:
        problem = self.draw(rng)
        solution = refit(problem, self.integration, problem.start())
        if not solution.usable:
            return solution.failure
        return _distance(problem, self.integration, solution)


def permutation_test(
    result: Result, nrep: int = 999, *, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
) -> SimulatedTest:
    """Test that the vessels are interchangeable, by swapping them at random within pairs.

    The statistic is the root mean square of the fitted log ρ over the rows, which for a constant factor is its absolute
    value. The test holds even if the model is wrong. Counts from unequal effort or sampling are not interchangeable, so
    the larger share is first thinned at random to the smaller, and the statistic is that of the thinned catches.

    Parameters
    ----------
    result : result
        A fit whose ``groups`` name the pairs.
    nrep, rng, n_jobs, progress
        As for ``result.bootstrap``.

    Returns
    -------
    SimulatedTest
        With ``statistic``, ``pvalue``, ``mcse``, ``null`` and ``failures``.

    Examples
    --------
    >>> fit = cm.binomial("bigelow | albatross ~ 1", cm.datasets.simulated_cod(), groups="station").fit()
    >>> cm.permutation_test(fit, nrep=99, rng=1).pvalue
    0.01
    """
    fit = record_of(result, "permutation_test")
    if fit.design.strata is not None:
        raise InputError(REFUSAL.format("Swapping the vessels"))
    problem = fit.paired()
    solution = fit.solution
    generator = np.random.default_rng(rng)
    counted = not problem.family.weighed and not isinstance(problem.family, RatioFamily)
    if counted and fit.design.offset.any():  # effort biases neither a ratio nor a model of weights
        problem = thinned(problem, generator)
        solution = fit.integration.solve(problem, errors=False)
    job = _SwappedDistance(Swaps(problem), fit.integration)
    return _test(_distance(problem, fit.integration, solution), *replicate(job, nrep, generator, n_jobs, progress))


@dataclass(frozen=True)
class ZeroTest(SimulatedTest, kind="ZeroTest"):
    """A ``SimulatedTest`` with the number of rows in which one vessel caught nothing.

    ``observed`` is that in the data, and ``expected`` is its mean in the catches that were drawn from the fit.
    """

    observed: int
    expected: float


@dataclass(frozen=True)
class _NullExcess:
    draw: Draw
    integration: Integration
    fitted: Array
    pairs: Array

    def __call__(self, rng: np.random.Generator) -> tuple[float, int] | str:
        problem = self.draw(rng)
        solution = refit(problem, self.integration, self.fitted)
        if not solution.usable:
            return solution.failure
        point = self.integration.objective(problem).resume(solution)
        return excess_statistic(point, self.pairs), int(is_one_sided(problem.observed).sum())


def zero_test(
    result: LikelihoodResult, nrep: int = 999, *, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
) -> ZeroTest:
    """Test whether one vessel caught nothing in more rows than the model allows.

    Rows in which neither caught anything are not counted. The statistic is the excess over the fitted number, divided
    by its standard error by pair. Its null distribution comes from drawing catches from the fit, and refitting them.

    Parameters
    ----------
    result : result
        A fit with a distribution of the catches.
    nrep, rng, n_jobs, progress
        As for ``result.bootstrap``.

    Returns
    -------
    ZeroTest
        With the ``observed`` and ``expected`` numbers, ``statistic``, ``pvalue``, ``mcse``, ``null`` and ``failures``.

    Examples
    --------
    >>> fit = cm.binomial("bigelow | albatross ~ length", cm.datasets.simulated_cod(), groups="station").fit()
    >>> test = cm.zero_test(fit, nrep=99, rng=1)
    >>> test.observed > test.expected, test.pvalue
    (True, 0.01)
    """
    fit = record_of(result, "zero_test")
    draw = fit.generator()
    if "counts" in fit.design.recipe.roles:
        raise UnavailableError(
            "A model of mean weights takes the counts as given, so it says nothing of empty hauls. Test a model of "
            "the counts, such as cm.betabinomial, or of the whole weights, with cm.tweedie."
        )
    pairs = pairs_or_rows(fit.design) if fit.errors.clusters is None else fit.pairs
    if not fit.has_influence:
        raise InputError(f"zero_test needs a fit that converged, with more than five pairs. {fit.solution.failure}")
    if isinstance(fit.problem.family, BinomialFamily):  # the Poisson too is judged by how it splits each total
        draw = replace(draw, problem=replace(fit.problem, family=BinomialFamily()))
    point = fit.integration.objective(draw.problem).resume(fit.solution)

    job = _NullExcess(draw, fit.integration, fit.solution.theta, pairs)
    outcomes, failures = replicate(job, nrep, rng, n_jobs, progress)
    null = {number: statistic for number, (statistic, _) in outcomes.items()}
    test = _test(excess_statistic(point, pairs), null, failures)
    observed = int(is_one_sided(fit.problem.observed).sum())
    expected = float(np.mean([count for _, count in outcomes.values()]))
    return ZeroTest(**vars(test), observed=observed, expected=expected)
