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
    flat = [RandomTerm.dense(k, Improper(len(p.basis)), p.basis.T, None) for k, p in enumerate(means) if p.names]
    bare = [Predictor(own.basis[:0], Whitening(np.eye(0)), own.offset, (), ()) for own in means]
    return replace(problem, predictors=(*bare, *problem.predictors[len(means) :]), random=(*problem.random, *flat))


def unrestricted(point: LaplacePoint, found: Solution, first: int, *, spread: bool) -> Solution:
    """A restricted problem's solution in the whole one's coordinates. ``spread`` lets the variances' errors count."""
    place = np.flatnonzero(point.layout.precision == 0)
    chosen = sparse.csr_array((np.ones(first), (np.arange(first), place)), (first, point.layout.size))
    factor = point.mode.arrow.error_factors(chosen)[0]
    moves = np.concatenate([point.sensitivity[place] * spread, np.eye(len(found.theta))])
    cov = moves @ found.cov @ moves.T
    cov[:first, :first] += factor @ factor.T
    theta, flat = np.concatenate([point.effects[place], found.theta]), np.pad(found.flat, ((first, 0), (0, 0)))
    return Solution(theta, found.value, cov, flat, np.pad(found.pinned, (first, 0)), found.findings, found.iterations)


def separated(problem: Problem) -> Solution | None:
    """The failure of the fit without random terms, if it fails: a flat prior then has no finite integral."""
    plain, theta = estimate(RowSum(replace(problem, random=()))), problem.start()
    if not any(finding.kind == "separation" for finding in plain.findings) and np.isfinite(plain.value):
        return None
    theta[: len(plain.theta)], flat = plain.theta, np.pad(plain.flat, ((0, len(theta) - len(plain.theta)), (0, 0)))
    return Solution(theta, np.nan, np.zeros((len(theta),) * 2), flat, np.ones(len(theta), bool), plain.findings, 0)


def restricted_likelihood(problem: Problem, start: Array | None, maxiter: int, method: str) -> Solution:
    """The estimates. The log-likelihood is that of a flat prior on the coefficients in their own units."""
    first = problem.spans[problem.family.means - 1].stop
    if (failure := separated(problem)) is not None:
        return failure
    objective = Laplace(restricted(problem))
    found = estimate(objective, (problem.start() if start is None else start)[first:], maxiter=maxiter, method=method)
    point = objective.resume(found)
    whole, added = unrestricted(point, found, first, spread=True), point.mode.added.copy()
    units = first * np.log(2 * np.pi) / 2
    for k, own in enumerate(problem.predictors[: problem.family.means]):
        added[k] -= whole.theta[problem.spans[k]] @ own.basis
        units -= np.linalg.slogdet(own.whitening.root)[1]
    return replace(whole, value=found.value + units, added=added if problem.random else None)
