"""A likelihood that a user writes gets all that a built-in model has, and a faulty one gets a clear error."""

# ruff: noqa: RUF012

import copy
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import binom
from scipy import special, stats

import calibmodels as cm
from calibmodels.families.kernel import run
from calibmodels.families.written.checks import traced_kernel

from own_likelihoods import OwnBetaBinomial, ZeroInflated
from support import MODEL_ERRORS, ROOT, quiet, reference, simulated_tows

pytestmark = MODEL_ERRORS
INFLATED = pd.read_csv(ROOT / "tests" / "reference" / "simulated_inflated.csv")
TOWS = simulated_tows(1, stations=25)
GRID = {"length": [15, 50], "depth": [30, 150]}


class Tilted(cm.PairedLikelihood):
    """Altham's multiplicative binomial, which is the binomial at a tilt of 0."""

    links = {"tilt": "identity"}

    @staticmethod
    def logpmf(a, b, log_rho, tilt):
        k = jnp.arange(30.0)
        weights = jnp.where(k <= a + b, binom.logpmf(k, a + b, 0.5) + k * log_rho + tilt * k * (a + b - k), -jnp.inf)
        return binom.logpmf(a, a + b, 0.5) + a * log_rho + tilt * a * b - jax.nn.logsumexp(weights)


def written(logpmf, **attributes):
    return type("Written", (cm.PairedLikelihood,), {"logpmf": staticmethod(logpmf)} | attributes)


def plain(a, b, log_rho):
    return binom.logpmf(a, a + b, jax.nn.sigmoid(log_rho))


@pytest.fixture(scope="module")
def inflated():
    return ZeroInflated.from_formula("a | b ~ x", INFLATED, formulas={"failure": "~ depth"}, groups="station").fit()


@pytest.mark.parametrize("terms", list(reference("own_likelihood")))
@pytest.mark.parametrize(("name", "model"), [("betabinomial", OwnBetaBinomial), ("inflated", ZeroInflated)])
def test_fits_equal_glmmtmbs(name, model, terms):
    expected = reference("own_likelihood")[terms][name]
    fit = model.from_formula(f"a | b ~ {terms}", INFLATED, formulas=dict.fromkeys(model.links, "~ depth")).fit()
    assert fit.converged
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-5)
    np.testing.assert_allclose(fit.params[:4], expected["params"], atol=1e-3)
    np.testing.assert_allclose(fit.bse[:4], expected["bse"], rtol=2e-3)


@pytest.mark.parametrize(
    ("terms", "dispersion", "options"),
    [
        ("seg(length, 15)", "~ depth", {}),
        ("length", "~ 1", {"cov_type": "jackknife"}),
        ("s(length)", "~ s(length)", {"reml": True}),
        ("length + (1 | station)", "~ 1", {"integration": "quadrature"}),
    ],
)
def test_a_written_betabinomial_is_the_built_in_one(terms, dispersion, options):
    tows = simulated_tows(2, stations=25, sd=0.4 if "|" in terms else 0)
    shared = {"formula": f"a | b ~ {terms}", "data": tows, "groups": "station", "offset": tows["depth"] / 400}
    with quiet():
        mine = OwnBetaBinomial.from_formula(**shared, formulas={"phi": dispersion}).fit(**options)
        built_in = cm.betabinomial(**shared, dispersion=dispersion).fit(**options)
    assert mine.llf == pytest.approx(built_in.llf, abs=1e-6)
    for which in ("rho", "phi"):
        frames = [fit.get_prediction(GRID, which).summary_frame() for fit in (mine, built_in)]
        np.testing.assert_allclose(*frames, rtol=1e-3)
    np.testing.assert_allclose(mine.resid_deviance, built_in.resid_deviance, atol=1e-4)
    np.testing.assert_allclose(mine.resid_pearson, built_in.resid_pearson, atol=1e-4)
    np.testing.assert_allclose(mine.resid_quantile(rng=1), built_in.resid_quantile(rng=1), atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_written_betabinomial_of_binomial_catches_reaches_the_binomial(seed):
    tows = simulated_tows(seed, phi=None, mean=10 ** (1 + seed % 2))
    mine = OwnBetaBinomial.from_formula("a | b ~ length", tows).fit()
    built_in = cm.betabinomial("a | b ~ length", tows).fit()
    assert mine.llf == pytest.approx(built_in.llf, abs=1e-5)
    np.testing.assert_allclose(mine.bse[:2], built_in.bse[:2], rtol=1e-3)


def test_the_derivatives_of_log_gamma_are_scipys():
    x = np.concatenate([np.geomspace(1e-8, 1e12, 200), -np.arange(20) - 0.3])
    kernel = traced_kernel("", lambda a, b, log_rho: jax.jit(jax.scipy.special.gammaln)(log_rho), {})
    table = run(kernel, x[None], np.ones((2, len(x))), 3).table
    np.testing.assert_allclose(table[1:], [special.polygamma(m, x) for m in range(3)], rtol=1e-12, atol=1e-14)


def test_a_parameter_is_predicted_through_its_own_link(inflated, tmp_path):
    intercept, slope = inflated.params[["failure_Intercept", "failure_depth"]]
    prediction = inflated.get_prediction({"depth": [0, 1]}, "failure")
    np.testing.assert_allclose(prediction.predicted, special.expit([intercept, intercept + slope]))
    np.testing.assert_allclose(prediction.conf_int()[0], special.expit(inflated.conf_int().loc["failure_Intercept"]))
    np.testing.assert_allclose(inflated.predict({"depth": [0, 1]}, which="failure"), prediction.predicted)
    resampled = inflated.bootstrap(5, rng=1).get_prediction({"depth": [0, 1]}, "failure")
    np.testing.assert_allclose(resampled.predicted, prediction.predicted)
    np.testing.assert_allclose(copy.deepcopy(prediction).predicted, prediction.predicted)
    assert "logit failure ~ depth" in str(inflated.summary())
    line = inflated.plot(which="failure", points=False).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), special.expit(intercept + slope * line.get_xdata()))


def test_moments_and_draws_are_those_of_the_zero_inflated_binomial(inflated):
    n = INFLATED["a"] + INFLATED["b"]
    p = inflated.predict(which="proportion")
    working = 1 - inflated.predict(which="failure")
    mean = working * n * p
    variance = working * n * p * (1 - p + n * p) - mean**2
    np.testing.assert_allclose(inflated.fittedvalues, mean / n)
    np.testing.assert_allclose(inflated.resid_pearson, (INFLATED["a"] - mean) / np.sqrt(variance))
    draws = inflated.simulate(100, rng=1).xs("a", axis=1, level="vessel")
    standardized = draws.sub(mean, axis=0).div(np.sqrt(variance), axis=0).to_numpy()
    assert (standardized.mean(), standardized.std()) == pytest.approx((0, 1), abs=0.02)


def test_a_test_against_the_binomial_knows_whether_its_null_is_on_a_boundary():
    tows = simulated_tows(3, stations=10, phi=40)
    binomial = cm.binomial("a | b ~ length", tows).fit()
    for model, share_of_chi2 in ((OwnBetaBinomial, 0.5), (Tilted, 1)):
        fit = model.from_formula("a | b ~ length", tows).fit()
        statistic, pvalue, df = fit.compare_lr_test(binomial)
        assert (statistic, df) == (pytest.approx(2 * (fit.llf - binomial.llf)), 1)
        assert pvalue == pytest.approx(share_of_chi2 * stats.chi2.sf(statistic, 1))
    assert fit.predict(which="tilt").iloc[0] == pytest.approx(fit.params["tilt_Intercept"])


def test_a_written_likelihood_is_found_within_a_built_in_one():
    large = cm.betabinomial("a | b ~ length", TOWS).fit()
    for mine, built_in in ((written(plain), cm.Binomial), (OwnBetaBinomial, cm.BetaBinomial)):
        tests = [large.compare_lr_test(model.from_formula("a | b ~ 1", TOWS).fit()) for model in (mine, built_in)]
        np.testing.assert_allclose(np.log(tuple(tests[0])), np.log(tuple(tests[1])), atol=1e-6)


def test_terms_are_tested_and_updated_as_in_a_built_in_model():
    mine, built_in = (
        model.from_formula("a | b ~ length + depth", TOWS).fit() for model in (OwnBetaBinomial, cm.BetaBinomial)
    )
    np.testing.assert_allclose(cm.anova(mine)["statistic"], cm.anova(built_in)["statistic"], atol=1e-6)
    llfs = [fit.update("~ . - depth", formulas={"phi": "~ depth"}).llf for fit in (mine, built_in)]
    assert llfs[0] == pytest.approx(llfs[1], abs=1e-6)


def test_a_test_is_refused_where_nesting_is_not_known(inflated):
    with pytest.raises(cm.InputError, match="not known to be nested"):
        inflated.compare_lr_test(cm.betabinomial("a | b ~ x", INFLATED).fit())
    binomial = cm.binomial("a | b ~ x", INFLATED).fit()
    through_a_half = ZeroInflated.from_formula("a | b ~ x", INFLATED, formulas={"failure": "~ 0 + depth"}).fit()
    with pytest.raises(cm.InputError, match="cannot hold it constant"):
        through_a_half.compare_lr_test(binomial)
    with pytest.warns(cm.FitWarning, match="failure_depth'? has no meaning"):
        inflated.compare_lr_test(binomial)
    assert cm.bootstrap_lr_test(inflated, binomial, nrep=9, rng=1).pvalue == 0.1


def test_a_parameter_that_is_idle_under_the_null_is_warned_of():
    def mixture(a, b, log_rho, weight, shift):
        return jnp.logaddexp(jnp.log1p(-weight) + plain(a, b, log_rho), jnp.log(weight) + plain(a, b, log_rho + shift))

    model = written(mixture, links={"weight": "logit", "shift": "identity"}, starts={"shift": -2, "weight": 0.2})
    fit = model.from_formula("a | b ~ x", INFLATED[INFLATED["a"] > 0]).fit()
    with pytest.warns(cm.FitWarning, match="shift_Intercept'? has no meaning"):
        fit.compare_lr_test(cm.binomial("a | b ~ x", INFLATED[INFLATED["a"] > 0]).fit())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (cm.PairedLikelihood, "has no logpmf"),
        (written(lambda a, b, log_rho: stats.binom.logpmf(a, a + b, 0.5)), "cannot trace"),
        (written(lambda a, b, log_rho: log_rho if a else -log_rho), "cannot trace"),
        (written(lambda a, b, log_rho: jnp.array([a, b])), "one float64"),
        (written(lambda self, a, b, log_rho: 0.0), "@staticmethod"),
        (written(plain, links={"phi": "log"}), "does not match its links"),
        (written(plain, links={"phi": "probit"}), "probit"),
        (written(plain, links={"rho": "log"}), "cannot be in"),
        (written(lambda a, b, log_rho, q: jnp.log(q - 1), links={"q": "identity"}), "NaN or infinite value.*q=0"),
        (written(lambda a, b, log_rho, q: jnp.sqrt(q), links={"q": "identity"}), "NaN or infinite derivative"),
        (written(lambda a, b, log_rho, q: 0.0, links={"q": "logit"}, starts={"q": 1}), "inside the range"),
        (written(lambda a, b, log_rho: a * log_rho - (a + b) * jax.nn.softplus(log_rho)), "does not sum to 1"),
        (written(lambda a, b, log_rho, q: q * plain(a, b, log_rho), links={"q": "log"}), "does not sum to 1"),
    ],
)
def test_a_faulty_logpmf_is_refused(model, message):
    with pytest.raises(cm.InputError, match=message):
        model.from_formula("a | b ~ 1", TOWS)


def test_a_logpmf_that_sums_to_1_only_at_its_start_fails_at_the_estimates():
    model = written(lambda a, b, log_rho, q: plain(a, b, log_rho) + q - q**2, links={"q": "identity"})
    with pytest.warns(cm.FitWarning, match="At the estimates.*does not sum to 1"):
        assert not model.from_formula("a | b ~ 1", TOWS).fit().converged


def test_a_changed_constant_is_not_hidden_by_compiled_code():
    shift = 0.0
    model = written(lambda a, b, log_rho: plain(a, b, log_rho + shift))
    before = model(TOWS[["a", "b"]]).fit().params.iloc[0]
    shift = 1.0
    assert model(TOWS[["a", "b"]]).fit().params.iloc[0] == pytest.approx(before - 1)


def test_arrays_give_the_fit_of_the_formulas(inflated):
    columns = INFLATED.assign(Intercept=1)
    exogs = {"failure": columns[["Intercept", "depth"]]}
    fit = ZeroInflated(columns[["a", "b"]], columns[["Intercept", "x"]], exogs=exogs).fit()
    pd.testing.assert_series_equal(fit.params, inflated.params)
    with pytest.raises(cm.InputError, match="failure"):
        ZeroInflated.from_formula("a | b ~ x", INFLATED, formulas={"failur": "~ depth"})


def test_a_saved_fit_needs_its_class_and_notices_a_change(tmp_path):
    script = """
import jax, numpy as np, pytest, calibmodels as cm

def define(shift=0.0, link="logit"):
    class Coin(cm.PairedLikelihood):
        links = {"share": link}

        @staticmethod
        def logpmf(a, b, log_rho, share):
            p = share / 2 + (1 - share) * jax.nn.sigmoid(log_rho + shift)
            return jax.scipy.stats.binom.logpmf(a, a + b, p)
    return Coin
"""
    saving = """
Coin = define()
rng, x = np.random.default_rng(1), np.linspace(-3, 3, 60)
a = rng.binomial(50, 0.1 + 0.8 / (1 + np.exp(-2 * x)))
model = Coin.from_formula("a | b ~ x", {"a": a, "b": 50 - a, "x": x})
fit = cm.fit_all({1: model, 2: model}, n_jobs=2)[2]
assert abs(fit.llf - model.fit().llf) < 1e-9 and abs(fit.predict(which="share")[0] - 0.2) < 0.05
fit.save("coin.pickle")
"""
    loading = """
with pytest.raises(cm.InputError, match="define or import"):
    cm.load("coin.pickle")
Coin = define()
fit = cm.load("coin.pickle")
assert type(fit.model) is Coin and abs(fit.model.loglike(fit.params) - fit.llf) < 1e-9
Coin = define(shift=0.5)
with pytest.warns(cm.FitWarning, match="no longer"):
    cm.load("coin.pickle")
Coin = define(link="log")
with pytest.raises(cm.InputError, match="links was"):
    cm.load("coin.pickle")
"""
    for part in (saving, loading):
        done = subprocess.run([sys.executable, "-c", script + part], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
