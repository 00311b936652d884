"""Poisson catches from gamma densities: one for each haul, or one shared by the pair.

The predictors are log ρ plus its offset, the log of the second vessel's mean, and log r. A mean μ has
variance μ + μ²/r.

References
----------
Miller et al. (2010), NEFSC Ref. Doc. 10-05, sections 2.2.3 and 2.2.6.
"""

from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from calibmodels.common.arrays import Array
from calibmodels.families import binomial
from calibmodels.families.base import LOG_HUGE, LOG_TINY, Family, Limits, discrete_tails
from calibmodels.families.kernel import RowDerivatives, Traced, run
from calibmodels.families.special_functions import log_rising_each, logistic_parts


def _counts(log_means: Sequence[Traced], log_r: Traced, counts: Sequence[Traced]) -> Sequence[tuple[Traced, ...]]:
    """Each count's log-probability and its derivatives in m = log mean and s = log r: m, s, mm, ms, ss."""
    log_r = jnp.clip(log_r, LOG_TINY, LOG_HUGE)
    r, found = jnp.exp(log_r), []
    risings = log_rising_each([(r, y) for y in counts], 2)
    for log_mean, y, (rising, d1, d2) in zip(log_means, counts, risings, strict=True):
        z = log_mean - log_r
        p, q, softplus = logistic_parts(z)
        by_mean, bend = y * q - r * p, (y + r) * p * q
        value = rising + y * (z - softplus) - r * softplus
        by_r = d1 - by_mean - r * softplus
        found.append((value, by_mean, by_r, -bend, bend - r * p, d2 + r * (2 * p - softplus) - bend))
    return found


def independent(predictors: Sequence[Traced], observations: Sequence[Traced], order: int) -> list[Traced]:
    """Two negative binomials, with means μe^η and μ."""
    eta, log_mu, log_r = predictors
    first, second = _counts([eta + log_mu, log_mu], log_r, observations)
    value, m, s, mm, ms, ss = (x + y for x, y in zip(first, second, strict=True))
    return [value, first[1], m, s, first[3], first[3], first[4], mm, ms, ss]


def shared(predictors: Sequence[Traced], observations: Sequence[Traced], order: int) -> list[Traced]:
    """A negative binomial total with mean μ(1 + e^η), split binomially."""
    (eta, log_mu, log_r), (a, b) = predictors, observations
    p, q, softplus = logistic_parts(eta)
    ((value, m, s, mm, ms, ss),) = _counts([log_mu + softplus], log_r, [a + b])
    split, slope, bend = binomial.kernel([eta], observations, 2)
    return [value + split, m * p + slope, m, s, mm * p * p + m * p * q + bend, mm * p, ms * p, mm, ms, ss]


class NegativeBinomialFamily(Family):
    """Each haul meets its own density."""

    predictors = ("rho", "density", "r")
    describes = "both catches"
    _densities = 2
    limits: ClassVar[Limits] = {
        "density": ("the density is 0 where nothing was caught", None),
        "r": (None, "r is infinite: the catches vary no more than Poisson ones"),
    }

    def derivatives(self, eta: Array, observed: Array, order: int = 2) -> RowDerivatives:
        return run(independent, eta, observed, 2)

    def constant(self, observed: Array) -> Array:
        return -special.gammaln(observed + 1).sum(0)

    def exposure(self, predictor: str, log_exposure: Array) -> Array | float:
        return log_exposure[1] if predictor == "density" else 0.0

    def exchanged(self, offsets: Array) -> Array:
        return np.array([-offsets[0], offsets[0] + offsets[1], offsets[2]])

    def start(self, observed: Array, offsets: Array) -> list[float]:
        a, b = np.log((observed.sum(1) + 0.5) / np.exp([offsets[0] + offsets[1], offsets[1]]).sum(1))
        return [a - b, b, 0.0]

    def _parts(self, eta: Array) -> tuple[Array, Array]:
        """Both means, and r."""
        return np.exp([eta[0] + eta[1], eta[1]]), np.exp(eta[2].clip(max=LOG_HUGE))

    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array]:
        (mean, _), r = self._parts(eta)
        return mean, mean + mean**2 / r

    def pearson(self, eta: Array, observed: Array) -> Array:
        means, r = self._parts(eta)
        return ((observed - means) ** 2 / (means + means**2 / r).clip(min=1e-300)).ravel()

    def tails(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        (mean, _), r = self._parts(eta)
        r = np.minimum(r, 1e9 * mean.clip(min=1e-30))  # or SciPy's probability would round to 1
        return discrete_tails(stats.nbinom(r, r / (r + mean)), observed[0])

    def draw(self, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
        means, r = self._parts(eta)
        return rng.poisson(means * rng.gamma(r, 1 / r, (self._densities, len(r)))).astype(float)


class NegativeMultinomialFamily(NegativeBinomialFamily):
    """Both hauls meet the same density."""

    _densities = 1

    def derivatives(self, eta: Array, observed: Array, order: int = 2) -> RowDerivatives:
        return run(shared, eta, observed, 2)

    def pearson(self, eta: Array, observed: Array) -> Array:
        # The total, and the part of the first catch that is uncorrelated with it.
        means, r = self._parts(eta)
        mean, total, p = means.sum(0).clip(min=1e-300), observed.sum(0), special.expit(eta[0])
        split = (observed[0] - total * p) ** 2 / (mean * p * special.expit(-eta[0])).clip(min=1e-300)
        return np.concatenate([(total - mean) ** 2 / (mean + mean**2 / r), split])
