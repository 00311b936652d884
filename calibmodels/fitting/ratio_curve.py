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
_MAXITER = 60  # of Newton's method
_LONGEST_STEP = 3.0  # in log ρ
_TOLERANCE = 1e-9  # on Newton's decrement


class _Regression:
    """The penalized binomial regression of a problem's catches, on its linear columns and then its smooths'."""

    def __init__(self, problem: Problem) -> None:
        basis = problem.predictors[0].basis
        self.catches = problem.observed
        self.n_linear = len(basis)
        self.x = np.column_stack([basis.T, *(term.values for term in problem.random)])
        self.strata = problem.strata
        self.widths = [term.values.shape[1] for term in problem.random]
        self.pairs = np.arange(len(self.x)) if problem.pairs is None else problem.pairs

    def fit(self, sds: Array, start: Array) -> tuple[Array, Array, Array]:
        """The coefficients; the columns z in coordinates where the information is I; each pair's dfbeta in those.

        A smooth's coefficients are its sd times u, and the log-likelihood is penalized by u'u / 2.
        """
        a, b = self.catches
        scales = np.concatenate([np.ones(self.n_linear), np.repeat(sds, self.widths)])
        x = self.x * scales
        penalty = np.where(np.arange(len(scales)) < self.n_linear, _RIDGE, 1.0)
        u = np.divide(start, scales, out=np.zeros(len(scales)), where=scales > 0)
        for _ in range(_MAXITER):
            p = special.expit(x @ u)
            residual = a - (a + b) * p
            weight = (a + b) * p * (1 - p)
            gradient = x.T @ residual - penalty * u
            root = linalg.cholesky((x.T * weight) @ x + np.diag(penalty))  # R'R = X'WX + penalty
            step = linalg.cho_solve((root, False), gradient)
            u = u + step / max(np.abs(x @ step).max() / _LONGEST_STEP, 1)
            if step @ gradient < _TOLERANCE:
                break
        z = x @ linalg.inv(root)
        pair_scores = summing(self.pairs) @ (z * residual[:, None])
        pair_scores = within_strata(pair_scores, self.pairs, self.strata)
        dfbeta = newton_steps(pair_scores, z[None], (z * weight[:, None])[None], self.pairs)
        return u * scales, z, dfbeta

    def held_out(self, sds: Array, start: Array) -> tuple[float, Array]:
        """Minus the log-likelihood of each pair under the fit to the others, in all; and the coefficients."""
        coefficients, z, dfbeta = self.fit(sds, start)
        log_rho = self.x @ coefficients - row_dot(z, dfbeta[self.pairs])
        losses = self.catches * np.logaddexp(0, [-log_rho, log_rho])  # -a log p and -b log(1 - p)
        return float(losses.sum()), coefficients


def working_problem(problem: Problem) -> Problem:
    """The binomial problem whose equations are the ratio's."""
    catches = problem.observed[:2] * problem.observed[2:]  # per unit of effort
    pairs = np.arange(catches.shape[1]) if problem.pairs is None else problem.pairs
    pairs_with_catch = len(np.unique(pairs[catches.any(axis=0)]))
    catches = catches * _FISH_PER_PAIR * pairs_with_catch / (catches.sum() or 1)
    rho = problem.predictors[0]
    without_offset = replace(rho, offset=np.zeros_like(rho.offset))
    working = replace(problem, family=BinomialFamily(), observed=catches, predictors=(without_offset,))
    if not problem.random:
        return working

    # The overdispersion is that of the smooths: their jackknife variance, over what a binomial would give.
    regression = _Regression(working)
    pilot_sds = np.full(len(problem.random), _PILOT_SD)
    coefficients, z, dfbeta = regression.fit(pilot_sds, np.zeros(regression.x.shape[1]))
    log_rho = regression.x @ coefficients
    smooths = slice(regression.n_linear, None)
    weight = catches.sum(axis=0) * special.expit(log_rho) * special.expit(-log_rho)  # np(1 - p)
    binomial_variance = weight @ row_dot(z[:, smooths], z[:, smooths])
    jackknife_variance = (dfbeta[:, smooths] ** 2).sum()
    if jackknife_variance > _RIDGE * binomial_variance > 0:
        return replace(working, observed=catches * binomial_variance / jackknife_variance)
    return working


def _cross_validate(regression: _Regression, line: Solution) -> tuple[Array, Array]:
    """The sd of each smooth, chosen in turn from a grid, and the coefficients that go with them."""
    sds = np.zeros(len(regression.widths))
    least_loss, coefficients = regression.held_out(sds, np.pad(line.theta, (0, sum(regression.widths))))
    if not line.converged:
        return sds, coefficients
    for smooth in range(len(sds)):
        trial_coefficients = coefficients
        for sd in _SDS[1:]:
            trial_sds = sds.copy()
            trial_sds[smooth] = sd
            loss, trial_coefficients = regression.held_out(trial_sds, trial_coefficients)
            if loss < least_loss:
                least_loss = loss
                sds = trial_sds
                coefficients = trial_coefficients
    return sds, coefficients


def ratio_curve(problem: Problem, sds: Array | None = None) -> Solution:
    """The estimates. Unless given, each smooth's sd is the one that best predicts a pair from all the others."""
    working = working_problem(problem)
    line = estimate(RowSum(replace(working, random=())))
    if not problem.random:
        return replace(line, value=np.nan)
    regression = _Regression(working)
    if sds is None:
        sds, coefficients = _cross_validate(regression, line)
    else:
        coefficients, _, _ = regression.fit(sds, np.pad(line.theta, (0, sum(regression.widths))))

    n_linear = regression.n_linear
    theta = np.concatenate([coefficients[:n_linear], sds])
    smooths_by_row = regression.x[:, n_linear:] @ coefficients[n_linear:]
    remark = Finding("penalty", "A smooth's sd is chosen by leaving out each pair in turn, and has no error.")
    return Solution(
        theta=theta,
        value=np.nan,
        cov=np.zeros((len(theta), len(theta))),  # the errors are taken by pair, later
        flat=np.pad(line.flat, ((0, len(sds)), (0, 0))),
        pinned=np.arange(len(theta)) >= n_linear,
        findings=(*line.findings, remark),
        iterations=line.iterations,
        added=smooths_by_row[None],
    )
