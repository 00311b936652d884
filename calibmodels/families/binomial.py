"""The conditional binomial: given the pair's total, logit P(a) = η."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from scipy import special, stats

from calibmodels.common.arrays import Array
from calibmodels.common.errors import UnavailableError
from calibmodels.families.base import Family, discrete_tails
from calibmodels.families.kernel import CHUNK, RowDerivatives, Traced, run
from calibmodels.families.special_functions import logistic_parts


def kernel(predictors: Sequence[Traced], observations: Sequence[Traced], order: int) -> list[Traced]:
    """a log p + b log(1 - p), and its derivatives."""
    (eta,), (a, b) = predictors, observations
    p, q, softplus = logistic_parts(eta)
    curvature = -(a + b) * p * q
    return [-a * (softplus - eta) - b * softplus, a * q - b * p, curvature, curvature * (q - p)][: order + 1]


class BinomialFamily(Family):
    """Each fish of a row's total is the first vessel's with probability expit(η)."""

    takes_random_effects = concave = True

    def derivatives(self, eta: Array, observed: Array, order: int = 2) -> RowDerivatives:
        return run(kernel, eta, observed, 3, 4 * CHUNK)  # the third is nearly free, and saves a compilation

    def tails(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        return discrete_tails(stats.binom(observed.sum(0), special.expit(eta[0])), observed[0])

    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array]:
        mean = observed.sum(0) * special.expit(eta[0])
        return mean, mean * special.expit(-eta[0])

    def draw(self, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
        return split(observed.sum(0), special.expit(eta[0]), rng)


def no_likelihood(*args: Any, **kwargs: Any) -> NoReturn:
    """Not available: a quasi-binomial model has no likelihood."""
    raise UnavailableError(
        "A quasi-binomial model gives only a mean and a variance, so it has no likelihood, AIC or distribution. "
        "Compare such fits by F tests (cm.anova, compare_f_test), take errors from bse or bsejhj, "
        "bootstrap them by pair, or use cm.betabinomial."
    )


class QuasiBinomialFamily(BinomialFamily):
    """The binomial's estimating equations, without its distribution."""

    takes_random_effects = False
    require_distribution = no_likelihood


def split(total: Array, proportion: Array, rng: np.random.Generator) -> Array:
    """Share each total between the two vessels at random."""
    first = rng.binomial(total.astype(np.int64), proportion)
    return np.stack([first, total - first])
