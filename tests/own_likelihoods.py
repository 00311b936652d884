"""Likelihoods written as a user would, for the tests and benchmarks."""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jax.scipy.stats import binom

import calibmodels as cm


def log_beta(x, y):
    return gammaln(x) + gammaln(y) - gammaln(x + y)


class OwnBetaBinomial(cm.PairedLikelihood):
    links = {"phi": "log"}  # noqa: RUF012

    @staticmethod
    def logpmf(a, b, log_rho, phi):
        alpha = phi * jax.nn.sigmoid(log_rho)
        beta = phi * jax.nn.sigmoid(-log_rho)
        log_choose = gammaln(a + b + 1) - gammaln(a + 1) - gammaln(b + 1)
        return log_choose + log_beta(a + alpha, b + beta) - log_beta(alpha, beta)


class LibraryBetaBinomial(cm.PairedLikelihood):
    links = {"precision": "log"}  # noqa: RUF012

    @staticmethod
    def logpmf(a, b, log_rho, precision):
        p = jax.nn.sigmoid(log_rho)
        return jax.scipy.stats.betabinom.logpmf(a, a + b, p * precision, (1 - p) * precision)


class ZeroInflated(cm.PairedLikelihood):
    links = {"failure": "logit"}  # noqa: RUF012

    @staticmethod
    def logpmf(a, b, log_rho, failure):
        working = jnp.log1p(-failure) + binom.logpmf(a, a + b, jax.nn.sigmoid(log_rho))
        return jnp.where(a == 0, jnp.logaddexp(jnp.log(failure), working), working)
