"""Haul weights, given the numbers caught: each fish's weight is gamma, so a haul's is too.

The predictors are log ρ (the ratio of mean fish weights), the log of the second vessel's mean fish weight,
and the log of each vessel's shape. The observations are both weights, then both counts.

References
----------
Miller et al. (2010), NEFSC Ref. Doc. 10-05, section 2.2.7.
"""

from typing import Any

import numpy as np
from scipy import stats

from calibmodels.common.arrays import Array
from calibmodels.families.base import KernelFamily
from calibmodels.families.chain_rule import Jet, add, compose, in_order, listed, summed
from calibmodels.families.special_functions import gamma_normalizer


def _haul(xp: Any, log_mean: Any, log_shape: Any, weight: Any, count: Any) -> Jet:
    """The log-density, in (log mean, log shape).

    With k the haul's shape and z = log(weight / its mean), it is k(z - e^z + 1) + k log k - k - log Γ(k), less the
    log of the weight.
    """
    caught = count > 0
    count = xp.where(caught, count, 1)
    weight = xp.where(caught, weight, 1)
    shape = count * xp.exp(xp.clip(log_shape, -50, 40))
    z = xp.log(weight / count) - log_mean
    excess = xp.expm1(z)
    misfit = shape * (z - excess)  # minus half the deviance
    normalizer, d1, d2, d3 = gamma_normalizer(xp, shape)
    score = shape * excess  # ∂ℓ/∂ log mean
    curvature = shape * (excess + 1)  # -∂²ℓ/∂(log mean)²

    first = [score, misfit + d1]
    second = [-curvature, score, misfit + d2]
    third = [curvature, -curvature, score, misfit + d3]
    derivatives = [misfit + normalizer, *first, *second, *third]
    return in_order(2, [xp.where(caught, derivative, 0) for derivative in derivatives])


def kernel(xp: Any, predictors: Any, observations: Any, order: int) -> list[Any]:
    """The sum over both hauls; one without fish adds nothing."""
    (eta, log_mean, shape_a, shape_b), (weight_a, weight_b, count_a, count_b) = predictors, observations
    first = compose(_haul(xp, eta + log_mean, shape_a, weight_a, count_a), summed(0, 1), summed(2), order=order)
    second = compose(_haul(xp, log_mean, shape_b, weight_b, count_b), summed(1), summed(3), order=order)
    return listed(add(first, second), 4, order)


class GammaFamily(KernelFamily):
    """A haul of n fish is gamma with shape n × the vessel's shape."""

    predictors = ("rho", "mean", "shape_a", "shape_b")
    describes = "the weights of hauls"
    takes_random_effects = weighed = True
    means = 2
    kernel = staticmethod(kernel)

    def constant(self, observed: Array) -> Array:
        return -np.log(np.where(observed[2:] > 0, observed[:2], 1)).sum(0)

    def start(self, observed: Array, offsets: Array) -> list[float]:
        weights = observed[:2].sum(1)
        counts = observed[2:].sum(1)
        a, b = np.log(np.where(counts > 0, weights, weights.sum()) / np.where(counts > 0, counts, counts.sum()))
        return [a - b, b, -1.0, -1.0]

    def _parts(self, eta: Array, observed: Array) -> tuple[Array, Array]:
        """Each haul's shape and scale; the shape is NaN where it has no fish."""
        shapes = np.exp(eta[2:].clip(max=40))
        counts = observed[2:]
        fish_means = np.exp([eta[0] + eta[1], eta[1]])
        return np.where(counts > 0, counts * shapes, np.nan), fish_means / shapes

    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array]:
        shapes, scales = self._parts(eta, observed)
        return shapes[0] * scales[0], shapes[0] * scales[0] ** 2

    def pearson(self, eta: Array, observed: Array) -> Array:
        shapes, scales = self._parts(eta, observed)
        return ((observed[:2] / scales - shapes) ** 2 / shapes)[observed[2:] > 0]

    def tails(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        shapes, scales = self._parts(eta, observed)
        distribution = stats.gamma(shapes[0], scale=scales[0])
        return distribution.cdf(observed[0]), np.zeros(observed.shape[1]), distribution.sf(observed[0])

    def draw(self, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
        shapes, scales = self._parts(eta, observed)
        weights = rng.gamma(np.nan_to_num(shapes), scales).clip(min=1e-300) * (observed[2:] > 0)
        return np.concatenate([weights, observed[2:]])
