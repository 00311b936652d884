"""Restricted pseudo-likelihood (PQL) for the binomial.

The model is linearized around the current fit, and the resulting linear mixed model is fitted by REML
with its residual scale fixed at 1, until nothing changes. The Laplace engine does the REML step: it is
exact for normal data, and fixed effects with a flat prior are integrated out with the rest.

References
----------
Wolfinger and O'Connell (1993), Journal of Statistical Computation and Simulation 48.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.families.binomial import BinomialFamily
from calibmodels.families.kernel import RowDerivatives
from calibmodels.fitting.estimate import estimate
from calibmodels.fitting.optimizer.newton import maximize
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.optimizer.tolerances import TIGHT
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.random_effects.laplace import Laplace, LaplacePoint
from calibmodels.fitting.random_effects.reml import restricted, separated, unrestricted
from calibmodels.fitting.solution import Finding, Solution

_CERTAIN = 36.0  # beyond ± this a row's weight is lost in rounding, so its expansion is the same however far it moves
_OFF_ZERO = 1e-3  # a scale at exactly 0 is stationary, and would stay there however the working data change
_LONGEST_STEP = 3  # in log ρ: the most that an expansion bears
_TOLERANCE = 1e-6  # a change of log ρ that is too small to print
_REML = 1e-11  # just short of ``TIGHT``, which would call for the costly exact information


class _Linearized(BinomialFamily):
    """The binomial's quadratic expansion. Its observations are the point of expansion, score and weight."""

    quadratic = True

    def derivatives(self, eta: Array, observed: Array, order: int = 2) -> RowDerivatives:
        centre, score, weight = observed
        step = eta[0] - centre
        table = [step * (score - weight * step / 2), score - weight * step, -weight, np.zeros_like(step)]
        return RowDerivatives(np.array(table), 1, 3)

    def constant(self, observed: Array) -> Array:
        return np.zeros(observed.shape[1])


def check_structure(problem: Problem) -> None:
    """Refuse what pseudo-likelihood is not defined for here."""
    smooth = any(term.grouping is None for term in problem.random)
    if type(problem.family) is not BinomialFamily or problem.predictors[0].curves or smooth:
        raise InputError(
            "PQL takes a binomial model with linear terms and group effects: no beta-binomial, curve or s(). "
            "Use integration='laplace' for this model."
        )


def pseudo_likelihood(problem: Problem, start: Array | None, maxiter: int) -> Solution:
    """The estimates, with the covariance of the last linear mixed model."""
    failure = separated(problem)
    if failure is not None:
        return failure
    theta = problem.start() if start is None else start
    n_fixed = len(problem.predictors[0].basis)
    log_rho = Laplace(problem).at(theta).eta[0]
    scales = theta[n_fixed:]
    working = replace(restricted(problem), family=_Linearized())

    converged = False
    iterations = 0
    while not converged and iterations < max(maxiter, 1):
        # Linearize about the present log ρ, and fit that model by REML.
        working = working.with_observed(_expansion(problem.observed, log_rho))
        objective = Laplace(working)
        scales = np.where(np.abs(scales) < _OFF_ZERO, _OFF_ZERO, scales)
        with np.errstate(all="ignore"):
            point = maximize(objective, objective.at(scales), Region.everywhere(len(scales)), tolerance=_REML).point
        scales = point.theta

        # Move log ρ towards that fit.
        change = point.eta[0] - log_rho
        stays_certain = (np.abs(log_rho) > _CERTAIN) & (np.sign(log_rho) * point.eta[0] > _CERTAIN)
        largest_change = np.abs(change[~stays_certain]).max(initial=1e-300)
        log_rho = log_rho + change * min(1, _LONGEST_STEP / largest_change)
        converged = largest_change < _TOLERANCE
        iterations += 1

    last = estimate(Laplace(working), scales)
    solution = unrestricted(LaplacePoint(working, last.theta, None, TIGHT), last, n_fixed, propagate=False)
    findings = last.findings
    if not converged:
        message = (
            f"The pseudo-likelihood iteration had not settled after {iterations} rounds. Use integration='laplace'."
        )
        findings = (Finding("unconverged", message), *findings)
    return replace(solution, value=np.nan, findings=findings, iterations=iterations)


def _expansion(observed: Array, log_rho: Array) -> Array:
    """Each row's point of expansion, score aq - bp, and weight (a + b)pq."""
    a, b = observed
    p = special.expit(log_rho)
    q = special.expit(-log_rho)
    return np.array([log_rho, a * q - b * p, (a + b) * p * q])
