"""The conditional binomial: given the pair's total, logit P(a) = η."""

from typing import Any, NoReturn

import numpy as np
from scipy import special, stats

from calibmodels.common.arrays import Array
from calibmodels.common.errors import UnavailableError
from calibmodels.families.base import Family, discrete_tails
from calibmodels.families.kernel import RowDerivatives


class BinomialFamily(Family):
    """Each fish of a row's total is the first vessel's with probability expit(η)."""

    takes_random_effects = concave = True

    def derivatives(self, eta: Array, observed: Array, order: int = 2) -> RowDerivatives:
        """a log p + b log(1 - p), and three derivatives. NumPy takes less time over it than a call to JAX does."""
        (logit,), (a, b) = eta, observed
        up = np.maximum(logit, 0)
        down = np.minimum(logit, 0)
        odds_a, odds_b, n = np.exp(down), np.exp(-up), a + b  # the larger is 1, so nothing overflows or cancels
        p = odds_a / (total := odds_a + odds_b)
        q = odds_b / total
        value = a * down - b * up - n * np.log1p(odds_a * odds_b)
        curvature = -n * p * q
        return RowDerivatives(np.array([value, a * q - b * p, curvature, curvature * (q - p)]), 1, 3)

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
