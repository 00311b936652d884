from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from scipy import special, stats

from calibmodels.families.betabinomial import FEW_FISH, BetaBinomialFamily
from calibmodels.families.binomial import BinomialFamily
from calibmodels.families.gamma import GammaFamily
from calibmodels.families.kernel import CHUNK, partials
from calibmodels.families.negative_binomial import NegativeBinomialFamily, NegativeMultinomialFamily
from calibmodels.families.special_functions import log_rising, log_rising_by_term


def plain_binomial(eta, a, b):
    return a * jax.nn.log_sigmoid(eta[0]) + b * jax.nn.log_sigmoid(-eta[0])


def plain_betabinomial(eta, a, b, gamma=False):
    phi = jnp.exp(eta[1]) * (1 + jnp.exp(eta[0]) if gamma else 1)
    x, y = phi * jax.nn.sigmoid(eta[0]), phi * jax.nn.sigmoid(-eta[0])
    return gammaln(x + a) - gammaln(x) + gammaln(y + b) - gammaln(y) - gammaln(phi + a + b) + gammaln(phi)


def plain_count(log_mean, log_r, y):
    r = jnp.exp(log_r)
    return gammaln(y + r) - gammaln(r) + plain_binomial([log_mean - log_r], y, r)


def plain_negative_binomial(eta, a, b):
    return plain_count(eta[0] + eta[1], eta[2], a) + plain_count(eta[1], eta[2], b)


def plain_negative_multinomial(eta, a, b):
    return plain_count(eta[1] + jax.nn.softplus(eta[0]), eta[2], a + b) + plain_binomial(eta, a, b)


def plain_gamma(eta, *observed):
    weights, counts = jnp.array(observed[:2]), jnp.array(observed[2:])
    shapes, scaled = counts * jnp.exp(eta[2:]), weights * jnp.exp(eta[2:] - jnp.array([eta[0] + eta[1], eta[1]]))
    return (shapes * jnp.log(scaled) - scaled - gammaln(shapes)).sum()


@pytest.mark.parametrize(
    ("family", "plain"),
    [
        (BinomialFamily(), plain_binomial),
        (BetaBinomialFamily(), plain_betabinomial),
        (BetaBinomialFamily(gamma_form=True), lambda *row: plain_betabinomial(*row, gamma=True)),
        (NegativeBinomialFamily(), plain_negative_binomial),
        (NegativeMultinomialFamily(), plain_negative_multinomial),
        (GammaFamily(), plain_gamma),
    ],
)
def test_written_derivatives_equal_autodiff(family, plain):
    rng = np.random.default_rng(1)
    size = len(family.predictors)
    eta, observed = (
        2 * rng.normal(size=(size, 4 * CHUNK + 7)),
        rng.negative_binomial(0.5, 0.05, (2, 4 * CHUNK + 7)) * 1.0,
    )
    if isinstance(family, GammaFamily):
        eta, observed = eta / 2, np.concatenate([rng.gamma(observed + 1), observed + 1])
    rows = family.derivatives(eta, observed, 3)
    with jax.enable_x64(True):
        for order in range(4):
            expected = np.asarray(jax.jit(jax.vmap(plain))(eta.T, *observed))
            for key in (key for key in partials(size, 3) if len(key) == order):
                np.testing.assert_allclose(rows[key], expected[(slice(None), *key)], rtol=1e-8, atol=1e-8)
            plain = jax.jacfwd(plain)


@pytest.mark.parametrize("a", [1e-30, 1e-3, 0.7, 8.0, 1e3, 1e12, 1e15, 1e25])
def test_log_rising_keeps_its_digits_at_any_size(a):
    for k in (0, 1, 2, 37):
        terms = [Fraction(a) + i for i in range(k)]
        shares = [Fraction(a) / term for term in terms]
        expected = [
            sum(np.log(float(term)) for term in terms),
            float(sum(shares)),
            float(sum(s * (1 - s) for s in shares)),
            float(sum(s * (1 - s) * (1 - 2 * s) for s in shares)),
        ]
        with jax.enable_x64(True):
            found = [float(value) for value in log_rising(jnp, jnp.float64(a), jnp.float64(k))]
        np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-12)
        by_term = log_rising_by_term(np.array([a]), np.array([k]))[:, 0]
        np.testing.assert_allclose(by_term, expected, rtol=1e-13, atol=1e-12)


@pytest.mark.parametrize("gamma_form", [False, True])
def test_a_row_has_the_same_derivatives_in_a_small_study_as_in_a_large_one(gamma_form):
    rng, family = np.random.default_rng(4), BetaBinomialFamily(gamma_form)
    eta, observed = rng.normal(size=(2, 3000)) * rng.choice([1, 30], 3000), rng.poisson(3, (2, 3000)) * 1.0
    assert observed[:, :500].sum() < FEW_FISH < observed.sum()
    small, large = family.derivatives(eta[:, :500], observed[:, :500], 3), family.derivatives(eta, observed, 3)
    np.testing.assert_allclose(small.table, large.table[:, :500], rtol=1e-11, atol=1e-11)


def test_betabinomial_probabilities_equal_scipy_and_tend_to_the_binomial():
    rng = np.random.default_rng(2)
    family, eta, observed = BetaBinomialFamily(), rng.normal(size=(2, 50)), rng.poisson(9, (2, 50)) * 1.0
    p, phi, n, a = special.expit(eta[0]), np.exp(eta[1]), observed.sum(0), observed[0]
    for log_phi, scipy in ((eta[1], stats.betabinom(n, p * phi, (1 - p) * phi)), (np.full(50, 40), stats.binom(n, p))):
        eta[1] = log_phi
        found = family.derivatives(eta, observed).value + family.constant(observed)
        np.testing.assert_allclose(found, scipy.logpmf(a), atol=1e-11)
        np.testing.assert_allclose(
            family.tails(eta, observed), [scipy.cdf(a - 1), scipy.pmf(a), scipy.sf(a)], atol=1e-11
        )
        np.testing.assert_allclose(family.moments(eta, observed), scipy.stats("mv"))
