"""The beta-binomial: each row's proportion is beta with shapes pφ and (1 - p)φ.

References
----------
Miller et al. (2010), NEFSC Ref. Doc. 10-05, section 2.2.5.
"""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array, runs
from calibmodels.families.base import LOG_HUGE, LOG_TINY, Family, KernelFamily, Limits
from calibmodels.families.binomial import BinomialFamily, split
from calibmodels.families.special_functions import FEW_TERMS, log_rising_each

FEW_FISH = FEW_TERMS // 2  # a fish has a term in its vessel's rising factorial, and one in the total's
_START = 1.5  # log φ: a moderate dispersion, from which the likelihood slopes either way
_BATCH = 2**18  # outcomes summed at once, to bound the memory


def _jet(xp: Any, eta: Any, log_phi: Any, a: Any, b: Any, gamma: Any, order: int) -> list[Any]:
    """log B(pφ + a, qφ + b) - log B(pφ, qφ) and its derivatives, in NumPy or in JAX.

    It is the log rising factorials of pφ and qφ, less that of φ. The log of each of those three is log φ + A(η), and
    ``a1``, ``a2`` and ``a3`` are A's derivatives. ``d1``, ``d2`` and ``d3`` are the rising factorial's, in that log.
    ``gamma`` is 1 where φ is multiplied by 1 + e^η, else 0. Each result has a line for each of the three.
    """
    odds = xp.exp(xp.minimum(xp.maximum(eta, LOG_TINY), -LOG_TINY))
    q = 1 / (1 + odds)
    p = odds * q
    log_phi = xp.minimum(xp.maximum(log_phi, LOG_TINY), LOG_HUGE)
    phi = xp.minimum(xp.exp(log_phi) * (1 + gamma * odds), 1e29)
    shapes = xp.asarray([phi * p, phi * q, phi])
    value, d1, d2, *higher = log_rising_each(xp, shapes, xp.asarray([a, b, a + b]), order)

    # The chain rule, in the order of `partials`: η, log φ; ηη, η log φ, log φ log φ; and so on.
    a1 = gamma * p + xp.asarray([q, -p, 0 * p])
    a2 = xp.asarray([gamma - 1, gamma - 1, gamma]) * (p * q)
    by_eta_phi = d2 * a1
    first = [d1 * a1, d1]
    second = [by_eta_phi * a1 + d1 * a2, by_eta_phi, d2]
    if not higher:
        return [value, *first, *second]

    (d3,) = higher
    a3 = a2 * (q - p)
    by_eta_eta_phi = d3 * a1 * a1 + d2 * a2
    third = [by_eta_eta_phi * a1 + 2 * by_eta_phi * a2 + d1 * a3, by_eta_eta_phi, d3 * a1, d3]
    return [value, *first, *second, *third]


def kernel(xp: Any, predictors: Any, observations: Any, order: int) -> Any:
    """The rising factorials of the two shapes, less that of their sum."""
    (eta, log_phi), (a, b, gamma) = predictors, observations
    jet = _jet(xp, eta, log_phi, a, b, gamma, order)
    if xp is np:  # one product is quicker than two sums for each line
        return np.array([1.0, 1.0, -1.0]) @ np.array(jet)
    return [first + second - total for first, second, total in jet]


class BetaBinomialFamily(KernelFamily):
    """``gamma_form`` adds log(1 + e^η) to log φ, as when both mean catches are gamma with one scale."""

    takes_random_effects = True
    kernel = staticmethod(kernel)
    predictors = ("rho", "phi")
    limits: ClassVar[Limits] = {
        "phi": (
            "phi is 0: in those rows one vessel always took the whole catch",
            "phi is infinite: the catches vary no more than binomial ones, and the fit there is the binomial's",
        )
    }

    def __init__(self, gamma_form: bool = False) -> None:
        self.gamma_form = gamma_form

    def is_small(self, observed: Array) -> bool:
        return bool(observed.sum() <= FEW_FISH)

    def kernel_observations(self, xp: Any, observed: Any) -> Any:
        return xp.concatenate([observed, xp.full_like(observed[:1], self.gamma_form)])

    def start(self, observed: Array, offsets: Array) -> list[float]:
        return [*super().start(observed, offsets), _START]

    def informs(self, predictor: int, observed: Array) -> Array:
        return observed.sum(0) > predictor  # one fish says nothing about φ

    def log_phi(self, eta: Array) -> Array:
        """The log of the sum of the two shapes."""
        return eta[1] + np.logaddexp(0, eta[0]) if self.gamma_form else eta[1]

    def contains(self, other: Family) -> bool:
        same_form = isinstance(other, BetaBinomialFamily) and other.gamma_form == self.gamma_form
        return same_form or type(other) is BinomialFamily

    def needs(self, which: str) -> tuple[int, ...]:
        return (0, 1) if which == "phi" and self.gamma_form else super().needs(which)

    def predicted(self, which: str, eta: Array) -> tuple[Array, Array]:
        if which == "phi" and self.gamma_form:
            return self.log_phi(eta), np.array([special.expit(eta[0]), np.ones(eta.shape[1])])
        return super().predicted(which, eta)

    def _shapes(self, eta: Array) -> tuple[Array, Array]:
        phi = np.exp(np.clip(self.log_phi(eta), LOG_TINY, LOG_HUGE))
        logit = np.clip(eta[0], LOG_TINY, -LOG_TINY)
        return phi * special.expit(logit), phi * special.expit(-logit)

    def tails(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        # Summed here because SciPy's beta-binomial loops over rows and loses its digits as φ grows.
        totals = observed.sum(0).astype(int)
        probabilities = np.zeros((3, len(totals)))
        batches = (np.cumsum(totals + 1) - 1) // _BATCH
        for rows in np.split(np.arange(len(totals)), np.flatnonzero(np.diff(batches)) + 1):
            owner, first = runs(totals[rows] + 1)
            outcomes = np.array([first, totals[rows][owner] - first], float)
            mass = np.exp(self.derivatives(eta[:, rows][:, owner], outcomes).value + self.constant(outcomes))
            side = np.sign(first - observed[0, rows][owner]).astype(int) + 1  # 0 below, 1 at and 2 above
            probabilities[:, rows] = np.bincount(side * len(rows) + owner, mass, 3 * len(rows)).reshape(3, -1)
        return probabilities[0], probabilities[1], probabilities[2]

    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array]:
        n = observed.sum(0)
        mean = n * special.expit(eta[0])
        binomial_variance = mean * special.expit(-eta[0])  # npq
        correlation = special.expit(-self.log_phi(eta))  # 1 / (1 + φ)
        return mean, binomial_variance * (1 + (n - 1) * correlation)

    def draw(self, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
        return split(observed.sum(0), rng.beta(*self._shapes(eta)), rng)
