"""A family's log-likelihood as a pure JAX function."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from calibmodels.families.betabinomial import BetaBinomialFamily
from calibmodels.families.binomial import BinomialFamily
from calibmodels.families.gamma import GammaFamily
from calibmodels.families.negative_binomial import NegativeBinomialFamily, NegativeMultinomialFamily
from calibmodels.families.poisson import PoissonFamily
from calibmodels.families.tweedie import TweedieFamily


def binomial(eta, a, b):
    return stats.binom.logpmf(a, a + b, special.expit(eta[0]))


def poisson(eta, a, b):
    return stats.poisson.logpmf([a, b], (a + b) * special.expit([eta[0], -eta[0]])).sum(0)


def betabinomial(eta, a, b):
    return stats.betabinom.logpmf(a, a + b, *np.exp(eta[1]) * special.expit([eta[0], -eta[0]]))


def gamma_form(eta, a, b):
    return stats.betabinom.logpmf(a, a + b, np.exp(eta[0] + eta[1]), np.exp(eta[1]))


def negative_binomial(eta, a, b):
    return stats.nbinom.logpmf([a, b], np.exp(eta[2]), special.expit(eta[2] - [eta[0] + eta[1], eta[1]])).sum(0)


def negative_multinomial(eta, a, b):
    log_mean = eta[1] + np.logaddexp(0, eta[0])
    return stats.nbinom.logpmf(a + b, np.exp(eta[2]), special.expit(eta[2] - log_mean)) + binomial(eta, a, b)


def gamma(eta, *observed):
    scales = np.exp([eta[0] + eta[1], eta[1]] - eta[2:])
    return stats.gamma.logpdf(observed[:2], observed[2:] * np.exp(eta[2:]), scale=scales).sum(0)


def tweedie(eta, *weights):
    p = 1 + special.expit(eta[3])
    means = np.exp([eta[0] + eta[1], eta[1]])
    number = means ** (2 - p) / (np.exp(eta[2]) * (2 - p))
    shape = (2 - p) / (p - 1)
    j = np.arange(1, 400)[:, None, None]
    amounts = stats.gamma.logpdf(np.maximum(weights, 1e-9), j * shape, scale=means / number / shape)
    positive = special.logsumexp(stats.poisson.logpmf(j, number) + amounts, axis=0)
    return np.where(np.array(weights) > 0, positive, -number).sum(0)


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        (BinomialFamily(), binomial),
        (PoissonFamily(), poisson),
        (BetaBinomialFamily(), betabinomial),
        (BetaBinomialFamily(gamma_form=True), gamma_form),
        (NegativeBinomialFamily(), negative_binomial),
        (NegativeMultinomialFamily(), negative_multinomial),
        (GammaFamily(), gamma),
        (TweedieFamily(), tweedie),
    ],
)
def test_jax_loglike_is_scipys_and_its_gradient_is_right_even_at_zero(family, expected):
    rng = np.random.default_rng(0)
    size = len(family.predictors)
    observed = rng.poisson(2, (2, 12)) * 1.0
    if isinstance(family, GammaFamily):
        observed = np.concatenate([rng.gamma(2, size=(2, 12)), observed + 1])
    etas = np.array([np.zeros((size, 12)), rng.normal(0, 0.7, (size, 12))])

    with jax.enable_x64(True):
        loglike = jax.value_and_grad(lambda eta: family.jax_loglike(eta, observed).sum())
        values, gradients = map(np.asarray, jax.jit(jax.vmap(loglike))(etas))

    steps = 1e-5 * np.eye(size)[:, :, None]
    for eta, value, gradient in zip(etas, values, gradients, strict=True):
        slopes = [(expected(eta + step, *observed) - expected(eta - step, *observed)) / 2e-5 for step in steps]
        assert value == pytest.approx(expected(eta, *observed).sum(), abs=1e-9)
        np.testing.assert_allclose(gradient, slopes, atol=1e-6)


def test_the_hessian_of_jax_loglike_is_the_binomials_at_zero():
    observed = np.array([[3.0], [5.0]])
    with jax.enable_x64(True):
        hessian = jax.hessian(lambda eta: BinomialFamily().jax_loglike(eta, observed).sum())(np.zeros((1, 1)))
    assert hessian.item() == pytest.approx(-8 / 4)  # -npq
