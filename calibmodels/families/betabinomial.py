"""The beta-binomial: each row's proportion is beta with shapes pφ and (1 - p)φ.

References
----------
Miller et al. (2010), NEFSC Ref. Doc. 10-05, section 2.2.5.
"""

from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from scipy import special

from calibmodels.common.arrays import Array, runs
from calibmodels.families.base import LOG_HUGE, LOG_TINY, Family, Limits
from calibmodels.families.binomial import BinomialFamily, split
from calibmodels.families.kernel import RowDerivatives, Traced, run
from calibmodels.families.special_functions import log_rising_each, logistic_parts

_START = 1.5  # log φ: a moderate dispersion, from which the likelihood slopes either way
_BATCH = 2**18  # outcomes summed at once, to bound the memory


def _chain(rising: list[Traced], slope: Traced, bend: Traced, twist: Traced) -> list[Traced]:
    """Derivatives in (η, log φ) of a function of log φ + A(η), given its own and those of A."""
    value, d1, d2, *third = rising
    found = [value, d1 * slope, d1, d2 * slope**2 + d1 * bend, d2 * slope, d2]
    for d3 in third:
        found += [d3 * slope**3 + 3 * d2 * slope * bend + d1 * twist, d3 * slope**2 + d2 * bend, d3 * slope, d3]
    return found


def kernel(predictors: Sequence[Traced], observations: Sequence[Traced], order: int) -> list[Traced]:
    """log B(pφ + a, qφ + b) - log B(pφ, qφ). ``gamma`` is 1 where φ is multiplied by 1 + e^η, else 0."""
    (eta, log_phi), (a, b, gamma) = predictors, observations
    p, q, _ = logistic_parts(jnp.clip(eta, LOG_TINY, -LOG_TINY))
    phi = jnp.exp(jnp.clip(log_phi, LOG_TINY, LOG_HUGE)) / jnp.where(gamma > 0, q, 1)
    phi = jnp.minimum(phi, 1e29)
    rising = log_rising_each([(phi * p, a), (phi * q, b), (phi, a + b)], order)
    bend, twist = p * q, p * q * (q - p)
    first = _chain(rising[0], q + gamma * p, (gamma - 1) * bend, (gamma - 1) * twist)
    second = _chain(rising[1], (gamma - 1) * p, (gamma - 1) * bend, (gamma - 1) * twist)
    both = _chain(rising[2], gamma * p, gamma * bend, gamma * twist)
    return [x + y - z for x, y, z in zip(first, second, both, strict=True)]


class BetaBinomialFamily(Family):
    """``gamma_form`` adds log(1 + e^η) to log φ, as when both mean catches are gamma with one scale."""

    takes_random_effects = True
    predictors = ("rho", "phi")
    limits: ClassVar[Limits] = {
        "phi": (
            "phi is 0: in those rows one vessel always took the whole catch",
            "phi is infinite: the catches vary no more than binomial ones, and the fit there is the binomial's",
        )
    }

    def __init__(self, gamma_form: bool = False) -> None:
        self.gamma_form = gamma_form

    def derivatives(self, eta: Array, observed: Array, order: int = 2) -> RowDerivatives:
        flag = np.full((1, observed.shape[1]), float(self.gamma_form))
        return run(kernel, eta, np.concatenate([observed, flag]), order)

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
        phi, logit = np.exp(np.clip(self.log_phi(eta), LOG_TINY, LOG_HUGE)), np.clip(eta[0], LOG_TINY, -LOG_TINY)
        return phi * special.expit(logit), phi * special.expit(-logit)

    def tails(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        # Summed here because SciPy's beta-binomial loops over rows and loses its digits as φ grows.
        totals = observed.sum(0).astype(int)
        found = np.zeros((3, len(totals)))
        batches = (np.cumsum(totals + 1) - 1) // _BATCH
        for rows in np.split(np.arange(len(totals)), np.flatnonzero(np.diff(batches)) + 1):
            owner, first = runs(totals[rows] + 1)
            outcomes = np.array([first, totals[rows][owner] - first], float)
            mass = np.exp(self.derivatives(eta[:, rows][:, owner], outcomes).value + self.constant(outcomes))
            side = np.sign(first - observed[0, rows][owner]).astype(int) + 1
            found[:, rows] = np.bincount(side * len(rows) + owner, mass, 3 * len(rows)).reshape(3, -1)
        return found[0], found[1], found[2]

    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array]:
        n = observed.sum(0)
        mean = n * special.expit(eta[0])
        return mean, mean * special.expit(-eta[0]) * (1 + (n - 1) * special.expit(-self.log_phi(eta)))

    def draw(self, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
        return split(observed.sum(0), rng.beta(*self._shapes(eta)), rng)
