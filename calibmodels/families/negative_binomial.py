"""Poisson catches from gamma densities: one for each haul, or one shared by the pair.

The predictors are log ρ plus its offset, the log of the second vessel's mean, and log r. A mean μ has
variance μ + μ²/r.

References
----------
Miller et al. (2010), NEFSC Ref. Doc. 10-05, sections 2.2.3 and 2.2.6.
"""

from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from calibmodels.common.arrays import Array
from calibmodels.families.base import LOG_HUGE, LOG_TINY, KernelFamily, Limits, discrete_tails
from calibmodels.families.chain_rule import Jet, add, along, compose, in_order, listed, summed
from calibmodels.families.kernel import ORDER
from calibmodels.families.special_functions import log_rising_each, logistic_parts


def _counts(xp: Any, log_means: Any, log_r: Any, counts: Any) -> list[Jet]:
    """Each count's log-probability, in (log mean, log r).

    With z = log(μ/r) and p = μ / (μ + r), it is log Γ(y + r) - log Γ(r) + y log p - r log(1 + e^z), less log y!.
    """
    log_r = xp.clip(log_r, LOG_TINY, LOG_HUGE)
    r = xp.exp(log_r)
    risings = log_rising_each(xp, xp.stack([r] * len(counts)), xp.stack(counts), ORDER)
    jets = []
    for log_mean, y, rising, d1, d2, d3 in zip(log_means, counts, *risings, strict=True):
        z = log_mean - log_r
        p, q, softplus = logistic_parts(xp, z)
        value = rising + y * (z - softplus) - r * softplus
        score = y * q - r * p  # ∂ℓ/∂ log μ
        weight = (y + r) * p * q  # -∂²ℓ/∂(log μ)²
        weight_slope = weight * (q - p)  # its derivative in log μ
        first = [score, d1 - score - r * softplus]
        second = [-weight, weight - r * p, d2 + r * (2 * p - softplus) - weight]
        third = [
            -weight_slope,
            weight_slope - r * p * q,
            r * p * (q - p) - weight_slope,
            d3 + r * (3 * p * p - softplus) + weight_slope,
        ]
        jets.append(in_order(2, [value, *first, *second, *third]))
    return jets


def independent(xp: Any, predictors: Any, observations: Any, order: int) -> list[Any]:
    """Two negative binomials, with means μe^η and μ."""
    eta, log_mu, log_r = predictors
    first, second = _counts(xp, [eta + log_mu, log_mu], log_r, observations)
    first = compose(first, summed(0, 1), summed(2), order=order)
    second = compose(second, summed(1), summed(2), order=order)
    return listed(add(first, second), 3, order)


def shared(xp: Any, predictors: Any, observations: Any, order: int) -> list[Any]:
    """A negative binomial total with mean μ(1 + e^η), split binomially."""
    (eta, log_mu, log_r), (a, b) = predictors, observations
    p, q, softplus = logistic_parts(xp, eta)
    (total,) = _counts(xp, [log_mu + softplus], log_r, [a + b])
    log_total_mean = along(0, [softplus, p, p * q, p * q * (q - p)]) | summed(1)  # log(1 + e^η) + log μ
    total = compose(total, log_total_mean, summed(2), order=order)
    # a log p + b log q, and its derivatives in η
    split = [-a * (softplus - eta) - b * softplus, a * q - b * p, -(a + b) * p * q, -(a + b) * p * q * (q - p)]
    return listed(add(total, along(0, split)), 3, order)


class NegativeBinomialFamily(KernelFamily):
    """Each haul meets its own density."""

    predictors = ("rho", "density", "r")
    describes = "both catches"
    takes_random_effects = True
    means = _densities = 2
    kernel = staticmethod(independent)
    limits: ClassVar[Limits] = {
        "density": ("the density is 0 where nothing was caught", None),
        "r": (None, "r is infinite: the catches vary no more than Poisson ones"),
    }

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
    kernel = staticmethod(shared)

    def pearson(self, eta: Array, observed: Array) -> Array:
        # The total, and the part of the first catch that is uncorrelated with it.
        means, r = self._parts(eta)
        mean = means.sum(0).clip(min=1e-300)
        total = observed.sum(0)
        p = special.expit(eta[0])
        split = (observed[0] - total * p) ** 2 / (mean * p * special.expit(-eta[0])).clip(min=1e-300)
        return np.concatenate([(total - mean) ** 2 / (mean + mean**2 / r), split])
