"""NumPy and JAX run the same kernels, and the user's JAX settings reach neither."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.families import base
from calibmodels.families.betabinomial import BetaBinomialFamily
from calibmodels.families.binomial import BinomialFamily
from calibmodels.families.gamma import GammaFamily
from calibmodels.families.kernel import partials, run
from calibmodels.families.negative_binomial import NegativeBinomialFamily, NegativeMultinomialFamily
from calibmodels.families.poisson import PoissonFamily
from calibmodels.families.tweedie import TweedieFamily

FAMILIES = [
    BinomialFamily(),
    PoissonFamily(),
    BetaBinomialFamily(),
    BetaBinomialFamily(gamma_form=True),
    NegativeBinomialFamily(),
    NegativeMultinomialFamily(),
    GammaFamily(),
    TweedieFamily(),
]
SETTINGS = {
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_transfer_guard": "disallow_explicit",
    "jax_debug_nans": True,
    "jax_debug_infs": True,
    "jax_disable_jit": True,
    "jax_no_tracing": True,
    "jax_enable_x64": True,
    "jax_default_matmul_precision": "bfloat16",
}


def random_rows(family, rng):
    eta = rng.normal(0, 1.5, (len(family.predictors), 200))
    counts = rng.negative_binomial(0.7, 0.07, (2, 200)) * 1.0
    if isinstance(family, GammaFamily):
        return eta, np.concatenate([rng.gamma(counts), counts])
    if isinstance(family, TweedieFamily):
        return eta, family.draw(eta, counts, rng)
    return eta, counts


def simulated_pairs(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.poisson(rng.gamma(2, 3, 60) * rng.gamma(4, 0.25, (2, 60)) * [[1.5], [1]]) + 1
    columns = {"a": a, "b": b, "kg_a": rng.gamma(a), "kg_b": rng.gamma(b), "x": rng.normal(size=60)}
    return pd.DataFrame(columns | {"station": np.arange(60) // 4})


@pytest.fixture
def user_settings():
    """Change JAX's global settings for one test."""
    before = {}

    def change(settings):
        for name, value in settings.items():
            before.setdefault(name, jax.config.values[name])
            jax.config.update(name, value)

    yield change
    for name, value in before.items():
        jax.config.update(name, value)
    for direction in ("host_to_device", "device_to_device", "device_to_host"):
        jax.config.update(f"jax_transfer_guard_{direction}", None)


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: type(family).__name__)
def test_both_backends_give_the_same_rows_whatever_jax_is_set_to(family, user_settings):
    user_settings(SETTINGS)
    jitted = family.with_backend("jax")
    for seed in range(5):
        eta, observed = random_rows(family, np.random.default_rng(seed))
        assert (family.runs_in(observed), jitted.runs_in(observed)) == ("numpy", "jax")
        in_numpy, in_jax = family.derivatives(eta, observed, 3), jitted.derivatives(eta, observed, 3)
        np.testing.assert_allclose(in_numpy.table, in_jax.table, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("t", [-4, -2.9, -1.5, 0, 1, 3, 4.9, 7])
def test_both_backends_give_the_same_tweedie_rows_at_one_power(t):
    rng, family = np.random.default_rng(3), TweedieFamily()
    eta = rng.normal(size=(4, 900)) * [[0.5], [4], [3], [0]] + [[0], [0], [0], [t]]
    observed = family.draw(eta, eta[:2], rng)
    in_jax = family.with_backend("jax").derivatives(eta, observed, 3)
    for order in (2, 3):
        in_numpy = family.derivatives(eta, observed, order)
        for key in partials(4, order):
            np.testing.assert_allclose(in_numpy[key], in_jax[key], rtol=1e-8, atol=1e-8, err_msg=str(key))


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (cm.binomial, "a | b ~ x + (1 | station)", {}),
        (cm.quasibinomial, "a | b ~ x", {}),
        (cm.poisson, "a | b ~ x", {}),
        (cm.betabinomial, "a | b ~ x", {}),
        (cm.negbinomial, "a | b ~ x", {}),
        (cm.negmultinomial, "a | b ~ x", {}),
        (cm.gamma_weight, "kg_a | kg_b ~ x", {"counts": ("a", "b")}),
        (cm.tweedie, "kg_a | kg_b ~ x", {}),
    ],
)
def test_both_backends_give_the_same_fit(model, formula, options):
    for seed in range(3):
        built = model(formula, simulated_pairs(seed), **options)
        in_jax, in_numpy = built.fit(backend="jax"), built.fit()
        assert (in_numpy.mle_retvals["backend"], in_jax.mle_retvals["backend"]) == ("numpy", "jax")
        np.testing.assert_allclose(in_jax.params, in_numpy.params, rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(in_jax.bse, in_numpy.bse, rtol=1e-8, atol=1e-8)
        assert in_jax.record.solution.value == pytest.approx(in_numpy.record.solution.value, abs=1e-8)


def test_a_jitted_fit_stays_jitted_in_all_that_follows_from_it(monkeypatch):
    runs_in = BinomialFamily.runs_in
    used = set()

    def recorded(family, observed):
        used.add(runs_in(family, observed))
        return runs_in(family, observed)

    model = cm.binomial("a | b ~ x", simulated_pairs(0), groups="station")
    monkeypatch.setattr(base.KernelFamily, "runs_in", recorded)
    fit = model.fit(backend="jax", cov_type="jackknife")
    fit.summary(), fit.llnull, fit.model.loglikeobs(fit.params)
    model.fit(backend="jax").conf_int(method="profile")
    fit.bootstrap(5, rng=0)
    assert used == {"jax"}

    sent_to_a_worker = pickle.loads(pickle.dumps(fit.record.problem))
    assert sent_to_a_worker.family.backend == "jax"
    assert pickle.loads(pickle.dumps(fit)).mle_retvals["backend"] == "jax"


def test_a_batch_takes_the_backend():
    pairs = simulated_pairs(0).assign(species=np.arange(60) % 2)
    fits = cm.fit_by(pairs, "species", lambda rows: cm.binomial("a | b ~ 1", rows), backend="jax")
    assert [fit.mle_retvals["backend"] for fit in fits.values()] == ["jax", "jax"]


def test_an_unknown_backend_is_refused():
    with pytest.raises(cm.InputError, match="backend"):
        cm.Binomial([[3, 4], [5, 1]]).fit(backend="gpu")


def test_a_large_fit_is_jitted_unasked_and_leaves_the_users_settings_alone(user_settings):
    rows = [[60, 20], [90, 40], [50, 60]]
    small = cm.BetaBinomial(rows).fit()
    user_settings(SETTINGS)
    large = cm.BetaBinomial(rows * 30).fit()
    assert (small.mle_retvals["backend"], large.mle_retvals["backend"]) == ("numpy", "jax")
    np.testing.assert_allclose(large.params, small.params, atol=1e-6)
    assert {name: jax.config.values[name] for name in SETTINGS} == SETTINGS


def test_a_kernel_is_compiled_and_may_overflow_whatever_jax_is_set_to(user_settings):
    traces = []

    def kernel(predictors, observations, order):
        traces.append(order)
        return [jax.numpy.log(predictors[0])]

    user_settings(SETTINGS)
    for _ in range(2):
        values = run(kernel, np.array([[-1.0, 0.0, 1.0]]), np.zeros((0, 3)), 0).value
    np.testing.assert_array_equal(values, [np.nan, -np.inf, 0])
    assert len(traces) == 1
