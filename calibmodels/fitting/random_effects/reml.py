"""Restricted maximum likelihood, as in glmmTMB: the means' coefficients are integrated out with the effects."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.fitting.estimate import estimate
from calibmodels.fitting.objective import RowSum
from calibmodels.fitting.problem import Predictor, Problem, Whitening
from calibmodels.fitting.random_effects.laplace import Laplace, LaplacePoint
from calibmodels.fitting.random_effects.term import RandomTerm
from calibmodels.fitting.random_effects.variance import Improper
from calibmodels.fitting.solution import Solution


def check_structure(problem: Problem) -> None:
    """Refuse what has no linear coefficients to integrate over."""
    if problem.predictors[0].curves or not problem.family.takes_random_effects:
        raise InputError(
            "reml=True needs a model that can have random effects, with linear terms and smooths in rho but no curve "
            "such as seg(). Leave it out."
        )


def restricted(problem: Problem) -> Problem:
    """The problem with the linear columns of log ρ and any other mean as last random terms, which have a flat prior."""
    means = problem.predictors[: problem.family.means]
    with_flat_prior = [
        RandomTerm.dense(k, Improper(len(mean.basis)), mean.basis.T, None) for k, mean in enumerate(means) if mean.names
    ]
    offsets_only = [Predictor(mean.basis[:0], Whitening(np.eye(0)), mean.offset, (), ()) for mean in means]
    predictors = (*offsets_only, *problem.predictors[len(means) :])
    return replace(problem, predictors=predictors, random=(*problem.random, *with_flat_prior))


def unrestricted(point: LaplacePoint, solution: Solution, n_fixed: int, *, propagate: bool) -> Solution:
    """A restricted problem's solution in the whole one's coordinates: the ``n_fixed`` coefficients β, then its own θ.

    V(β) is their conditional covariance given θ. With ``propagate`` it gains D V(θ) D', where D = dβ/dθ.
    """
    place = np.flatnonzero(point.layout.precision == 0)  # of β among the effects
    selection = sparse.csr_array((np.ones(n_fixed), (np.arange(n_fixed), place)), (n_fixed, point.layout.size))
    conditional_root = point.mode.arrow.error_roots(selection)[0]

    n_theta = len(solution.theta)
    sensitivity = point.sensitivity[place] if propagate else np.zeros((n_fixed, n_theta))
    jacobian = np.concatenate([sensitivity, np.eye(n_theta)])
    cov = jacobian @ solution.cov @ jacobian.T
    cov[:n_fixed, :n_fixed] += conditional_root @ conditional_root.T
    return Solution(
        theta=np.concatenate([point.effects[place], solution.theta]),
        value=solution.value,
        cov=cov,
        flat=np.pad(solution.flat, ((n_fixed, 0), (0, 0))),
        pinned=np.pad(solution.pinned, (n_fixed, 0)),
        findings=solution.findings,
        iterations=solution.iterations,
    )


def separated(problem: Problem) -> Solution | None:
    """The failure of the fit without random terms, if it fails: a flat prior then has no finite integral."""
    plain = estimate(RowSum(replace(problem, random=())))
    if not any(finding.kind == "separation" for finding in plain.findings) and np.isfinite(plain.value):
        return None
    theta = problem.start()
    theta[: len(plain.theta)] = plain.theta
    size = len(theta)
    flat = np.pad(plain.flat, ((0, size - len(plain.theta)), (0, 0)))
    return Solution(theta, np.nan, np.zeros((size, size)), flat, np.ones(size, bool), plain.findings, iterations=0)


def restricted_likelihood(problem: Problem, start: Array | None, maxiter: int, method: str) -> Solution:
    """The estimates. The log-likelihood is that of a flat prior on the coefficients in their own units."""
    failure = separated(problem)
    if failure is not None:
        return failure
    if start is None:
        start = problem.start()
    n_fixed = problem.spans[problem.family.means - 1].stop
    objective = Laplace(restricted(problem))
    solution = estimate(objective, start[n_fixed:], maxiter=maxiter, method=method)
    point = objective.resume(solution)
    whole = unrestricted(point, solution, n_fixed, propagate=True)

    # The integral was over p whitened coefficients Rβ. That over β adds (p/2) log 2π - log|R|.
    log_constant = n_fixed * np.log(2 * np.pi) / 2
    added = point.mode.added.copy()
    for k, mean in enumerate(problem.predictors[: problem.family.means]):
        log_constant -= np.linalg.slogdet(mean.whitening.root).logabsdet
        added[k] -= whole.theta[problem.spans[k]] @ mean.basis  # Xβ is no random effect
    return replace(whole, value=solution.value + log_constant, added=added if problem.random else None)
