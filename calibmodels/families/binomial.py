"""The conditional binomial: given the pair's total, logit P(a) = η."""

from typing import Any, NoReturn

import numpy as np
from scipy import special, stats

from calibmodels.common.arrays import Array
from calibmodels.common.errors import UnavailableError
from calibmodels.families.base import KernelFamily, discrete_tails


def kernel(xp: Any, predictors: Any, observations: Any, order: int) -> list[Any]:
    """a log p + b log q and its derivatives, with p = expit(η) and q = 1 - p."""
    (eta,), (a, b) = predictors, observations
    up = xp.maximum(eta, 0)
    down = xp.minimum(eta, 0)
    odds_a = xp.exp(down)  # the larger of the two is 1, so nothing overflows or cancels
    odds_b = xp.exp(-up)
    total_odds = odds_a + odds_b
    p = odds_a / total_odds
    q = odds_b / total_odds
    n = a + b
    value = a * down - b * up - n * xp.log1p(odds_a * odds_b)
    curvature = -n * p * q
    return [value, a * q - b * p, curvature, curvature * (q - p)][: order + 1]


class BinomialFamily(KernelFamily):
    """Each fish of a row's total is the first vessel's with probability expit(η)."""

    takes_random_effects = concave = True
    kernel = staticmethod(kernel)
    few_rows = 50_000
    chunk = 8192  # a row costs so little that a call needs many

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
