"""The ratio of mean catches with the largest pairs capped, by the rule in ``capping``.

The weights depend on ρ, and ρ on the weights, so each is found from the other in turn until neither changes. At that
fixed point the estimate is the plain ratio of the weighted catches.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.families.ratio import RatioFamily
from calibmodels.fitting.capping import cap_weights, pair_sizes, sensitivity
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.ratio_curve import ratio_curve
from calibmodels.fitting.ratio_of_means import ratio_of_means
from calibmodels.fitting.solution import Finding, Solution

_MOST_ROUNDS = 300  # a round leaves about 1 - sensitivity of the way to go, so ten are usually enough
_TOLERANCE = 1e-9  # on the relative change in any weight
_ROUNDS_CHOOSING_PENALTY = 3  # it is chosen from a grid, so choosing it in every round could go in a circle
_NO_FIXED_POINT = Finding(
    "separation",
    "Separation: the capped ratio did not settle on any value, as when one vessel caught nearly all the fish in some "
    "rows. Use cap=False, a larger number for cap, or fewer terms.",
)


@dataclass(frozen=True)
class Capping:
    """The cap at some estimates.

    Attributes
    ----------
    pairs : each row's pair.
    weights : each pair's weight.
    sensitivity : what errors that hold the weights fixed must be divided by.
    weighted : the problem of the plain ratio of the weighted catches.
    """

    pairs: Array
    weights: Array
    sensitivity: float
    weighted: Problem


def cap_of(problem: Problem) -> float | None:
    """The constant c of a capped ratio; None for any other problem."""
    return problem.family.cap if isinstance(problem.family, RatioFamily) else None


def without_cap(problem: Problem) -> Problem:
    """The same model of the catches as they are."""
    if not isinstance(problem.family, RatioFamily) or problem.family.cap is None:
        return problem
    return replace(problem, family=RatioFamily(problem.family.cells))


def capping_at(problem: Problem, solution: Solution) -> Capping:
    """The weights that follow from a solution's ρ."""
    c = cap_of(problem)
    assert c is not None
    basis = problem.predictors[0].basis
    log_rho = solution.theta[: len(basis)] @ basis
    if solution.added is not None:  # the smooths
        log_rho = log_rho + solution.added[0]
    share = special.expit(log_rho)

    counts, multipliers = problem.observed[:2], problem.observed[2:]
    catches = counts * multipliers  # per unit of effort
    pairs = np.arange(len(share)) if problem.pairs is None else problem.pairs
    sizes = pair_sizes(catches, share, pairs)
    excess = np.bincount(pairs, catches[0] * (1 - share) - catches[1] * share)  # u = Σ [A(1 - p) - Bp]

    stratum_of_pair = np.zeros(len(sizes), int)
    if problem.strata is not None:
        stratum_of_pair[pairs] = problem.strata
    weights = cap_weights(sizes, stratum_of_pair, c)

    weighted = without_cap(problem).with_observed(np.concatenate([counts, multipliers * weights[pairs]]))
    any_capped = (weights < 1).any()
    return Capping(pairs, weights, sensitivity(sizes, excess, weights) if any_capped else 1.0, weighted)


def as_fitted(problem: Problem, solution: Solution) -> Problem:
    """The problem whose plain equations a solution solves: itself, unless it has a cap."""
    return problem if cap_of(problem) is None else capping_at(problem, solution).weighted


def capped_ratio(problem: Problem) -> Solution:
    """The fixed point, starting from the plain ratio."""
    assert isinstance(problem.family, RatioFamily)
    n_linear = len(problem.predictors[0].basis)
    weighted = without_cap(problem)
    weights: Array | float = 1.0
    held_sds = None
    for rounds in range(1, _MOST_ROUNDS + 1):
        solution = ratio_of_means(weighted) if problem.family.cells else ratio_curve(weighted, held_sds)
        if rounds == 1:
            plain = solution
        capping = capping_at(problem, solution)
        if np.abs(weights / capping.weights - 1).max() < _TOLERANCE:
            return replace(solution, cov=solution.cov / capping.sensitivity**2, iterations=rounds)
        weighted = capping.weighted
        weights = capping.weights
        if rounds == _ROUNDS_CHOOSING_PENALTY:
            held_sds = solution.theta[n_linear:]

    findings = (_NO_FIXED_POINT,) if plain.converged else (*plain.findings, _NO_FIXED_POINT)
    every_coefficient = np.eye(len(solution.theta))[:, :n_linear]
    return replace(solution, flat=every_coefficient, findings=findings, iterations=rounds)
