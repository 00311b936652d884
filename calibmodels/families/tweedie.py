"""Tweedie weights: a Poisson number of gamma amounts, so that a catch of exactly 0 has a probability.

The predictors are log ρ plus its offset, the log of the second vessel's mean, log φ and t = logit(p - 1). A mean μ has
variance φμ^p. The number has mean μ^(2-p) / (φ(2 - p)), and each amount has shape α = (2 - p)/(p - 1) = e^-t.

The density is in ``tweedie_density``.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from calibmodels.common.arrays import Array
from calibmodels.families.base import KernelFamily, Limits
from calibmodels.families.kernel import RowDerivatives
from calibmodels.families.tweedie_density import FURTHEST, kernel

_TAIL_TERMS, _TAIL_WIDTHS = 512, 10  # a distribution function has Poisson tails, and an edge as sharp as the series'
_SPIKY = -6.0  # a logit below which the density is a row of spikes, which rounded weights can all sit on
_NO_MAXIMUM = (
    "The fit did not converge: p runs to 1, where the likelihood has no maximum if the weights are few, or are "
    "small multiples of the scale's last digit. Use cm.ratio for these weights."
)


class TweedieFamily(KernelFamily):
    """Two independent weights, with means μe^η and μ."""

    predictors = ("rho", "density", "phi", "p")
    describes = "both weights"
    takes_random_effects = weighed = True
    means = 2
    kernel = staticmethod(kernel)
    few_rows = 20_000
    chunk = 128  # a row is costly, and a study has one for each pair
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {"p": (1, 2)}
    limits: ClassVar[Limits] = {
        "density": ("the density is 0 where nothing was caught", None),
        "p": ("p is 1: the weights are multiples of one amount", "p is 2: the weights are gamma, with no zeros"),
    }

    def kernel_observations(self, xp: Any, observed: Any) -> Any:
        # Near p = 2 a simulated weight can be so small that JAX would take it for 0, but its log is safe.
        caught = observed > 0
        return xp.where(caught, xp.log(xp.where(caught, observed, 1)), -xp.inf)

    def laplace_derivatives(self, eta: Array, observed: Array, random: Sequence[int]) -> RowDerivatives:
        # The series has no mean in it, so only a random term in φ needs its third derivatives.
        order = 2 if max(random) < self.means else 3
        return RowDerivatives(self.derivatives(eta, observed, order).table, len(eta), 3)

    def constant(self, observed: Array) -> Array:
        return -np.log(np.where(observed > 0, observed, 1)).sum(0)

    def exposure(self, predictor: str, log_exposure: Array) -> Array | float:
        return log_exposure[1] if predictor == "density" else 0.0

    def exchanged(self, offsets: Array) -> Array:
        return np.array([-offsets[0], offsets[0] + offsets[1], *offsets[2:]])

    def start(self, observed: Array, offsets: Array) -> list[float]:
        # At p = 1.5, with the φ that gives about as many zeros. Nothing depends on the unit of weight.
        totals = observed.sum(1) + (observed.mean() or 1)
        exposures = np.exp([offsets[0] + offsets[1], offsets[1]]).sum(1)
        log_first, log_second = np.log(totals / exposures)
        share_of_zeros = ((observed == 0).sum() + 0.5) / (observed.size + 1)
        number = -np.log(share_of_zeros)  # P(0) = e^-number
        phi = 2 * np.sqrt(totals.sum() / observed.size) / number  # number = μ^(2-p) / (φ(2 - p))
        return [log_first - log_second, log_second, np.log(phi) - offsets[2].mean(), 0.0]

    def runaway(self, eta: Array) -> str | None:
        return _NO_MAXIMUM if eta[3].max() < _SPIKY else None

    def predicted(self, which: str, eta: Array) -> tuple[Array, Array]:
        value, weights = super().predicted(which, eta)
        if which != "p":
            return value, weights
        excess = special.expit(value)  # p - 1
        return np.log1p(excess), weights * excess * (1 - excess) / (1 + excess)

    def _parts(self, eta: Array) -> tuple[Array, Array, Array]:
        """Both hauls' means and mean numbers, and the amounts' shape."""
        log_means = np.array([eta[0] + eta[1], eta[1]])
        t = eta[3].clip(-FURTHEST, FURTHEST)
        power = special.expit(-t)  # 2 - p
        numbers = np.exp(power * log_means - eta[2]) / power  # μ^(2-p) / (φ(2 - p))
        return np.exp(log_means), numbers.clip(min=1e-300), np.exp(-t)

    def _moments(self, eta: Array) -> tuple[Array, Array]:
        means, numbers, shape = self._parts(eta)
        return means, means**2 * (1 + 1 / shape) / numbers  # φμ^p

    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array]:
        means, variances = self._moments(eta)
        return means[0], variances[0]

    def pearson(self, eta: Array, observed: Array) -> Array:
        means, variances = self._moments(eta)
        return ((observed - means) ** 2 / variances.clip(min=1e-300)).ravel()

    def tails(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        (mean, _), (number, _), shape = self._parts(eta)
        weight_over_mean = observed[0] / mean.clip(min=1e-300)
        upper = (weight_over_mean > 1) | (number < 1)  # the smaller tail is summed, so that it keeps its digits
        tail = _tail(weight_over_mean, number, shape, upper)

        zero = np.exp(-number)  # P(Y = 0)
        below = np.where(upper, 1 - tail, zero + tail).clip(0, 1)
        above = np.where(upper, tail, 1 - zero - tail).clip(0, 1)
        caught = observed[0] > 0
        return np.where(caught, below, 0), np.where(caught, 0, zero), np.where(caught, above, -np.expm1(-number))

    def draw(self, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
        means, numbers, shape = self._parts(eta)
        scales = means / numbers / shape
        return rng.gamma(rng.poisson(numbers) * shape, scales)  # j amounts add up to a gamma of shape jα


def _tail(weight_over_mean: Array, number: Array, shape: Array, upper: Array) -> Array:
    """P(Y > y) where ``upper``, and P(0 < Y < y) elsewhere: Σ P(j amounts) P(they add up to more, or less, than y)."""
    weight_over_scale = weight_over_mean * number * shape
    largest = np.round(number * weight_over_mean ** (shape / (1 + shape)))  # the j of the largest term
    reach = _TAIL_WIDTHS * np.ceil(np.sqrt(largest) + 2)
    first = np.maximum(largest - reach, 1)
    stride = np.ceil(2 * reach / _TAIL_TERMS)

    tail = np.zeros(len(number))
    for step in range(int((2 * reach / stride).max()) + 1):
        j = first + step * stride
        more = special.gammaincc(j * shape, weight_over_scale)
        less = special.gammainc(j * shape, weight_over_scale)
        tail += stride * stats.poisson.pmf(j, number) * np.where(upper, more, less)
    return tail
