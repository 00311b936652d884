"""Independent Poisson catches, with each row's density profiled out.

At its maximum the density makes the two means add up to the observed total. What remains is the binomial
likelihood times the Poisson probability of that total at its own mean (Miller et al. 2010, appendices A
and B).
"""

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.families.binomial import BinomialFamily


class PoissonFamily(BinomialFamily):
    """The binomial's derivatives, with the constant of the joint likelihood."""

    describes = "both catches"
    takes_random_effects = False

    def constant(self, observed: Array) -> Array:
        total = observed.sum(0)
        return special.xlogy(total, total) - total - special.gammaln(observed + 1).sum(0)

    def draw(self, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(observed.sum(0) * special.expit([eta[0], -eta[0]])).astype(float)
