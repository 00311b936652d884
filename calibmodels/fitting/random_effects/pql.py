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
_STRIDE, _SETTLED = 3, 1e-6  # changes of log ρ in a round: the most that an expansion bears, and too little to print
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
    first, theta = len(problem.predictors[0].basis), problem.start() if start is None else start
    if (failure := separated(problem)) is not None:
        return failure
    working = replace(restricted(problem), family=_Linearized())
    eta, variances = Laplace(problem).at(theta).eta[0], theta[first:]
    settled, iteration = False, 0
    while not settled and iteration < max(maxiter, 1):
        working = working.with_observed(_expansion(problem.observed, eta))
        variances = np.where(np.abs(variances) < _OFF_ZERO, _OFF_ZERO, variances)
        objective, region = Laplace(working), Region.everywhere(len(variances))
        with np.errstate(all="ignore"):
            point = maximize(objective, objective.at(variances), region, tolerance=_REML).point
        change = point.eta[0] - eta
        certain = (np.abs(eta) > _CERTAIN) & (np.sign(eta) * point.eta[0] > _CERTAIN)
        largest = np.abs(change[~certain]).max(initial=1e-300)
        eta, variances = eta + change * min(1, _STRIDE / largest), point.theta
        settled, iteration = largest < _SETTLED, iteration + 1
    last = estimate(Laplace(working), variances)
    found = unrestricted(LaplacePoint(working, last.theta, None, TIGHT), last, first, spread=False)
    message = f"The pseudo-likelihood iteration had not settled after {iteration} rounds. Use integration='laplace'."
    findings = last.findings if settled else (Finding("unconverged", message), *last.findings)
    return replace(found, value=np.nan, findings=findings, iterations=iteration)


def _expansion(observed: Array, eta: Array) -> Array:
    p, q = special.expit(eta), special.expit(-eta)
    return np.array([eta, observed[0] * q - observed[1] * p, observed.sum(0) * p * q])
