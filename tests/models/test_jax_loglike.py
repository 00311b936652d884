"""``jax_loglike`` is ``loglike`` as a pure function."""

import jax
import numpy as np
import pytest

import calibmodels as cm

from own_likelihoods import ZeroInflated
from support import quiet, simulated_tows

TOWS = simulated_tows(0, stations=6).eval("heavy_a = 0.3 * a * depth ** 0.1").eval("heavy_b = 0.2 * b ** 1.1")
WEIGHTS = "heavy_a | heavy_b ~ length"
MODELS = {
    "seg": lambda: cm.binomial("a | b ~ seg(length, 15, by=season) + offset(depth / 100)", TOWS),
    "fixed seg": lambda: cm.binomial("a | b ~ seg(length, 15, 40) + depth", TOWS),
    "dlogistic": lambda: cm.poisson("a | b ~ dlogistic(length)", TOWS),
    "selection": lambda: cm.binomial("a | b ~ selection(length, split=0.4)", TOWS),
    "richards": lambda: cm.binomial("a | b ~ selection(length, 'richards')", TOWS),
    "betabinomial": lambda: cm.betabinomial("a | b ~ logistic(length)", TOWS, dispersion="~ depth"),
    "negbinomial": lambda: cm.negbinomial("a | b ~ length", TOWS),
    "negmultinomial": lambda: cm.negmultinomial("a | b ~ length", TOWS),
    "tweedie": lambda: cm.tweedie(WEIGHTS, TOWS, density="~ depth"),
    "gamma": lambda: cm.gamma_weight(WEIGHTS, TOWS, counts=("a", "b")),
    "written": lambda: ZeroInflated.from_formula("a | b ~ length", TOWS, formulas={"failure": "~ season"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_its_values_and_gradients_are_loglike_and_score_under_jit_and_vmap(name):
    with quiet():
        model = MODELS[name]()
    start = model.problem.start()
    points = np.array(
        [model.problem.to_params(start + shift) for shift in np.random.default_rng(1).normal(0, 0.3, (3, len(start)))]
    )
    with jax.enable_x64(True):
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(model.jax_loglike)))(points)
    np.testing.assert_allclose(values, [model.loglike(params) for params in points], rtol=1e-11)
    np.testing.assert_allclose(gradients, [model.score(params) for params in points], rtol=1e-7, atol=1e-8)


def test_a_breakpoint_out_of_range_has_no_likelihood_and_one_on_a_kink_has_the_score():
    model = cm.binomial("a | b ~ seg(length, 15)", TOWS)
    with jax.enable_x64(True):
        assert model.jax_loglike([0.1, 0.5, 12]) == -np.inf
        np.testing.assert_allclose(jax.grad(model.jax_loglike)(np.array([0.1, 0.5, 30])), model.score([0.1, 0.5, 30]))


def test_in_float32_it_is_right_to_rounding():
    fit = cm.betabinomial("a | b ~ length", TOWS).fit()
    params = (fit.params.to_numpy() + 0.01).astype(np.float32)
    value, gradient = jax.jit(jax.value_and_grad(fit.model.jax_loglike))(params)
    assert value.dtype == np.float32
    np.testing.assert_allclose(value, fit.model.loglike(params), rtol=2e-7)
    np.testing.assert_allclose(gradient, fit.model.score(params), rtol=2e-7)


def test_it_is_refused_with_random_terms_and_without_a_likelihood():
    with jax.enable_x64(True):
        with pytest.raises(cm.InputError, match="without smooths or random effects"):
            cm.binomial("a | b ~ (1 | station)", TOWS).jax_loglike([0.0, 1.0])
        with pytest.raises(cm.InputError, match="no likelihood"):
            cm.quasibinomial("a | b ~ 1", TOWS).jax_loglike([0.0])
        with pytest.raises(cm.InputError, match="one value for each"):
            cm.binomial("a | b ~ 1", TOWS).jax_loglike([0.0, 1.0])
