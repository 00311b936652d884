"""A subclass's own likelihood is the one fitted, nothing is computed from its parent's, and copies keep their class."""

import copy
import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.base._penalties import L2

import calibmodels as cm

from support import quiet, simulated_tows

CATCHES = np.array([[60, 20], [90, 40], [50, 40]])
TOWS = simulated_tows(1, stations=15, sd=0.5, log_rho=lambda length: np.log(1 + 3 * np.clip((41 - length) / 26, 0, 1)))


class BySum(cm.Binomial):
    def loglike(self, params):
        return super().loglike(params) - 150 * np.asarray(params)[0] ** 2


class ByRow(cm.Binomial):
    def loglikeobs(self, params):
        return super().loglikeobs(params) - 50 * np.asarray(params)[0] ** 2


class ByNegativeRow(cm.Binomial):
    def nloglikeobs(self, params):
        return -super().loglikeobs(params) + 50 * np.asarray(params)[0] ** 2


class ByAll(ByRow):
    def nloglikeobs(self, params):
        return -self.loglikeobs(params)

    def loglike(self, params):
        return self.loglikeobs(params).sum()


class InTwoHalves(ByNegativeRow):
    def loglikeobs(self, params):
        return (super().loglikeobs(params) + super().loglikeobs(params)) / 2


class Penalized(PenalizedMixin, cm.Binomial):
    def __init__(self, endog):
        super().__init__(endog, penal=L2(), pen_weight=150)


def doubled(parent):
    return type("Doubled", (parent,), {"loglike": lambda self, params: 2 * parent.loglike(self, params)})


@pytest.mark.parametrize("subclass", [BySum, ByRow, ByNegativeRow, ByAll, InTwoHalves, Penalized])
def test_a_ridge_penalty_is_fitted_however_it_is_written(subclass):
    a, n = CATCHES[:, 0], CATCHES.sum(axis=1)
    estimate = optimize.brentq(lambda x: a.sum() - n.sum() * special.expit(x) - 300 * x, -5, 5)
    p = special.expit(estimate)
    information = n.sum() * p * (1 - p) + 300

    model = subclass(CATCHES)
    fit = model.fit()
    assert fit.converged
    assert fit.params.iloc[0] == pytest.approx(estimate, abs=1e-8)
    assert fit.bse.iloc[0] == pytest.approx(information**-0.5, rel=1e-6)
    assert fit.llf == pytest.approx(stats.binom.logpmf(a, n, p).sum() - 150 * estimate**2, abs=1e-8)
    assert model.score(fit.params.to_numpy()) == pytest.approx(0, abs=1e-5)
    assert model.hessian(fit.params.to_numpy()) == pytest.approx(-information, rel=1e-4)
    assert fit.predict().iloc[0] == pytest.approx(np.exp(estimate))


@pytest.mark.parametrize(
    ("parent", "terms"),
    [
        (cm.BetaBinomial, "seg(length, 15)"),
        (cm.Binomial, "logistic(length)"),
        (cm.Binomial, "length + (1 | station)"),
        (cm.Poisson, "length"),
        (cm.NegativeBinomial, "length"),
    ],
)
def test_twice_the_likelihood_has_the_same_estimates_and_half_the_variance(parent, terms):
    with quiet():
        once, twice = (model.from_formula(f"a | b ~ {terms}", TOWS).fit() for model in (parent, doubled(parent)))
    assert twice.converged == once.converged
    assert twice.llf == pytest.approx(2 * once.llf, abs=1e-5)
    np.testing.assert_allclose(twice.params[:3], once.params[:3], rtol=1e-4)
    np.testing.assert_allclose(twice.bse[:3] * np.sqrt(2), once.bse[:3], rtol=1e-3)
    assert "Doubled" in str(twice.summary())


def test_profiles_and_factors_follow_the_overridden_likelihood():
    fit = doubled(cm.Binomial).from_formula("a | b ~ length", TOWS, groups="station").fit()
    of_twice_the_fish = cm.binomial("a | b ~ length", TOWS.assign(a=2 * TOWS["a"], b=2 * TOWS["b"])).fit()
    np.testing.assert_allclose(fit.conf_int(method="profile"), of_twice_the_fish.conf_int(method="profile"), rtol=1e-4)
    with pytest.warns(cm.FitWarning, match="may be too small"):
        table = fit.calibration([20, 40]).to_frame()
    expected = of_twice_the_fish.calibration([20, 40]).to_frame()
    np.testing.assert_allclose(table[["rho", "se"]], expected[["rho", "se"]], rtol=1e-5)


def test_parallel_fits_maximize_the_overridden_likelihood():
    fits = cm.fit_all({"ridge": ByRow(CATCHES), "plain": cm.Binomial(CATCHES)}, n_jobs=2)
    assert fits["ridge"].llf == ByRow(CATCHES).fit_steps().run().llf == ByRow(CATCHES).fit().llf < fits["plain"].llf


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.resid_pearson,
        lambda fit: fit.resid_quantile(),
        lambda fit: fit.fittedvalues,
        lambda fit: fit.pearson_test(),
        lambda fit: fit.llnull,
        lambda fit: fit.deviance,
        lambda fit: fit.get_influence(),
        lambda fit: fit.simulate(),
        lambda fit: fit.covjhj,
        lambda fit: fit.check(),
        lambda fit: fit.bootstrap(5),
        lambda fit: fit.bootstrap(5, "parametric"),
        lambda fit: fit.calibration(cov_type="jackknife"),
        lambda fit: fit.compare_lr_test(cm.binomial("a | b ~ 1", TOWS).fit()),
        lambda fit: cm.permutation_test(fit, 5),
        lambda fit: fit.model.fit(cov_type="cluster"),
        lambda fit: fit.model.fit(reml=True),
        lambda fit: fit.model.jax_loglike(fit.params),
        lambda fit: fit.model.score_obs(fit.params),
        lambda fit: pickle.dumps(fit),
        lambda fit: pickle.dumps(fit.model),
    ],
)
def test_what_would_come_from_the_parent_is_refused(use):
    fit = BySum.from_formula("a | b ~ length", TOWS, groups="station").fit()
    with pytest.raises(cm.InputError, match="BySum overrides its likelihood"):
        use(fit)


def test_a_loglike_that_ignores_its_own_rows_is_warned_of():
    class Both(ByRow, BySum):
        def loglike(self, params):
            return cm.Binomial.loglike(self, params)

    with pytest.warns(cm.FitWarning, match="not the sum of loglikeobs"):
        Both(CATCHES).fit()


def test_copies_keep_their_class_and_attributes():
    class Own(cm.Binomial):
        pass

    def tenth(x):
        return x / 10

    model = Own.from_formula("a | b ~ tenth(length)", TOWS, groups="station", eval_env={"tenth": tenth})
    model.remarks = ["torn net"]
    fit = model.fit()
    for copier, shares in ((copy.copy, True), (copy.deepcopy, False)):
        for twin in (copier(model), copier(fit).model):
            assert type(twin) is Own
            assert twin.remarks == ["torn net"]
            assert (twin.remarks is model.remarks) == shares
            assert twin.fit().llf == fit.llf
        assert copier(fit).predict({"length": [30]}).equals(fit.predict({"length": [30]}))
        resampled = fit.bootstrap(3, rng=1)
        assert copier(resampled).params.equals(resampled.params)
