"""The ratio of mean catches as a regression, with linear terms and smooths.

For standardized catches A and B and p = ρ / (1 + ρ), the equations Σ x (A(1 - p) - Bp) = 0 have expectation 0 when
ρ = E[A] / E[B], whatever the distribution. They are a binomial's, so the *working problem* is a binomial one. Its
catches are divided by their overdispersion, so that a smooth's standard deviation means what it does elsewhere.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from calibmodels.common.arrays import Array, row_dot
from calibmodels.families.binomial import BinomialFamily
from calibmodels.fitting.estimate import estimate
from calibmodels.fitting.leave_out import newton_steps, summing, within_strata
from calibmodels.fitting.objective import RowSum
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.solution import Finding, Solution

_SDS = (0.0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4)  # from a line to next to no penalty; finer steps gain nothing
_PILOT_SD = 1.6  # little enough penalty that the residuals are noise, yet enough that the fit is finite
_FISH_PER_PAIR = 4.0  # an even split of this many has a variance of 1 in log ρ, which is usual between pairs
_RIDGE = 1e-8  # keeps a resample that lacks a level solvable
_STEPS, _STRIDE, _SETTLED = 60, 3.0, 1e-9  # Newton's method: its budget, longest move of log ρ, and last decrement


class _Regression:
    """The penalized binomial regression of a problem's catches, on its linear columns and then its smooths'."""

    def __init__(self, problem: Problem) -> None:
        self.catches, self.first = problem.observed, len(problem.predictors[0].basis)
        self.x = np.column_stack([problem.predictors[0].basis.T, *(term.values for term in problem.random)])
        self.strata = problem.strata
        self.widths = [term.values.shape[1] for term in problem.random]
        self.pairs = np.arange(len(self.x)) if problem.pairs is None else problem.pairs

    def fit(self, sds: Array, start: Array) -> tuple[Array, Array, Array]:
        """The coefficients; the columns in coordinates where the information is I; each pair's step in those."""
        scales, (a, b) = np.concatenate([np.ones(self.first), np.repeat(sds, self.widths)]), self.catches
        x, prior = self.x * scales, np.where(np.arange(len(scales)) < self.first, _RIDGE, 1.0)
        u = np.divide(start, scales, out=np.zeros(len(scales)), where=scales > 0)
        for _ in range(_STEPS):
            p = special.expit(x @ u)
            residual, weight = a - (a + b) * p, (a + b) * p * (1 - p)
            root, slope = linalg.cholesky((x.T * weight) @ x + np.diag(prior)), x.T @ residual - prior * u
            step = linalg.cho_solve((root, False), slope)
            u = u + step / max(np.abs(x @ step).max() / _STRIDE, 1)
            if step @ slope < _SETTLED:
                break
        z = x @ linalg.inv(root)
        scores = within_strata(summing(self.pairs) @ (z * residual[:, None]), self.pairs, self.strata)
        return u * scales, z, newton_steps(scores, z[None], (z * weight[:, None])[None], self.pairs)

    def held_out(self, sds: Array, start: Array) -> tuple[float, Array]:
        """Minus the log-likelihood of each pair under the fit to the others, in all; and the coefficients."""
        coefficients, z, steps = self.fit(sds, start)
        eta = self.x @ coefficients - row_dot(z, steps[self.pairs])
        return float((self.catches * np.logaddexp(0, [-eta, eta])).sum()), coefficients


def working_problem(problem: Problem) -> Problem:
    """The binomial problem whose equations are the ratio's."""
    catches, own = problem.observed[:2] * problem.observed[2:], problem.predictors[0]
    pairs = np.arange(catches.shape[1]) if problem.pairs is None else problem.pairs
    catches = catches * _FISH_PER_PAIR * len(np.unique(pairs[catches.any(axis=0)])) / (catches.sum() or 1)
    working = replace(
        problem, family=BinomialFamily(), observed=catches, predictors=(replace(own, offset=0 * own.offset),)
    )
    if not problem.random:
        return working
    # The overdispersion is that of the smooths: their jackknife variance, over what a binomial would give.
    regression = _Regression(working)
    coefficients, z, steps = regression.fit(np.full(len(problem.random), _PILOT_SD), np.zeros(regression.x.shape[1]))
    eta, bends = regression.x @ coefficients, slice(regression.first, None)
    expected = (catches.sum(axis=0) * special.expit(eta) * special.expit(-eta)) @ row_dot(z[:, bends], z[:, bends])
    found = (steps[:, bends] ** 2).sum()
    return replace(working, observed=catches * expected / found) if found > _RIDGE * expected > 0 else working


def ratio_curve(problem: Problem) -> Solution:
    """The estimates. Each smooth's penalty is the one that best predicts a pair from all the others."""
    working = working_problem(problem)
    line = estimate(RowSum(replace(working, random=())))
    if not problem.random:
        return replace(line, value=np.nan)
    regression, sds = _Regression(working), np.zeros(len(problem.random))
    best, coefficients = regression.held_out(sds, np.pad(line.theta, (0, sum(regression.widths))))
    for j in range(len(sds)) if line.converged else ():
        start = coefficients
        for sd in _SDS[1:]:
            trial = np.where(np.arange(len(sds)) == j, sd, sds)
            loss, start = regression.held_out(trial, start)
            if loss < best:
                best, sds, coefficients = loss, trial, start
    first, extra = regression.first, len(sds)
    theta, added = np.concatenate([coefficients[:first], sds]), regression.x[:, first:] @ coefficients[first:]
    remark = Finding("penalty", "A smooth's sd is chosen by leaving out each pair in turn, and has no error.")
    cov, flat, pinned = (
        np.zeros((len(theta),) * 2),
        np.pad(line.flat, ((0, extra), (0, 0))),
        np.arange(len(theta)) >= first,
    )
    return Solution(theta, np.nan, cov, flat, pinned, (*line.findings, remark), line.iterations, added[None])
