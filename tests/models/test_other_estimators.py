import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import gammaln

import calibmodels as cm

from differences import derivative
from support import HAKE, hake_reference


@pytest.fixture
def totals():
    rng = np.random.default_rng(3)
    tows = cm.simulate.beta_negative_multinomial(150, mean=6, rho=1.7, r=0.4, phi=5, rng=rng)
    tows["season"] = np.array(["spring", "fall", "site-specific"])[tows["station"] % 3]
    return tows.assign(
        a_kg=rng.gamma(0.8 * tows["a"], 0.5), b_kg=rng.gamma(1.5 * tows["b"], 0.4), ea=rng.uniform(1, 2, 150), sb=0.5
    )


def test_five_estimators_give_the_ratio_of_sums_each_with_its_own_error(totals):
    a, b, n = totals["a"], totals["b"], len(totals)
    rho, conditional = a.sum() / b.sum(), 1 / a.sum() + 1 / b.sum()
    fits = {
        model: model("a | b ~ 1", totals).fit()
        for model in (cm.ratio, cm.binomial, cm.poisson, cm.negbinomial, cm.negmultinomial)
    }
    variances = {
        cm.ratio: (a.var() / a.mean() ** 2 + b.var() / b.mean() ** 2 - 2 * a.cov(b) / a.mean() / b.mean()) / n,
        cm.negbinomial: conditional + 2 / n / np.exp(fits[cm.negbinomial].params["r_Intercept"]),
    }
    for model, fit in fits.items():
        found = fit.get_prediction(totals[:1])
        assert found.predicted[0] == pytest.approx(rho, rel=1e-9)
        assert found.se[0] == pytest.approx(rho * np.sqrt(variances.get(model, conditional)), rel=1e-6)
        assert fit.nobs == ((a + b > 0).sum() if model in (cm.binomial, cm.poisson) else n)


def test_hake_totals_equal_glm_nb(hake):
    case = hake_reference()[0]["totals_negbinom"]
    fit = cm.negbinomial(HAKE + "1", hake.groupby("station")[["africana", "nansen"]].sum()).fit()
    assert fit.llf == pytest.approx(case["llf"], abs=1e-4)
    assert (len(fit.params), fit.params["Intercept"]) == (case["k"], pytest.approx(case["log_rho"], abs=1e-7))
    assert np.exp(fit.params["r_Intercept"]) == pytest.approx(case["r"], rel=1e-5)


def test_poisson_equals_a_glm_with_a_density_for_each_row(totals):
    rows = totals.query("a + b > 0")
    exog = np.column_stack([np.repeat([1, 0], len(rows)), np.tile(np.eye(len(rows)), (2, 1))])
    counts, exposure = np.concatenate([rows["a"], rows["b"]]), np.concatenate([rows["ea"], rows["sb"]])
    glm = sm.GLM(counts, exog, sm.families.Poisson(), exposure=exposure).fit(tol=1e-12)
    fit = cm.poisson("a | b ~ 1", totals, effort=("ea", 1), sampled=(1, "sb")).fit()
    assert (fit.llf, fit.aic, fit.bse.iloc[0]) == pytest.approx((glm.llf, glm.aic, glm.bse[0]))
    assert fit.pearson_test()[::2] == pytest.approx((glm.pearson_chi2, glm.df_resid))
    assert not hasattr(fit, "aicc")
    assert "AICc" not in str(fit.summary())


def test_joint_likelihoods_equal_scipy_and_the_textbook_formula(totals):
    rho, mu, r = 1.4, 5.0, 0.7
    a, b, mean_a, mean_b = totals["a"], totals["b"], rho * mu * totals["ea"], mu * totals["sb"]
    options, params = {"effort": ("ea", 1), "sampled": (1, "sb")}, np.log([rho, mu, r])
    independent = stats.nbinom.logpmf(a, r, r / (r + mean_a)) + stats.nbinom.logpmf(b, r, r / (r + mean_b))
    np.testing.assert_allclose(cm.negbinomial("a | b ~ 1", totals, **options).loglikeobs(params), independent)
    whole = r + mean_a + mean_b
    shared = gammaln(r + a + b) - gammaln(r) - gammaln(a + 1) - gammaln(b + 1)
    shared += r * np.log(r / whole) + a * np.log(mean_a / whole) + b * np.log(mean_b / whole)
    np.testing.assert_allclose(cm.negmultinomial("a | b ~ 1", totals, **options).loglikeobs(params), shared)


@pytest.mark.parametrize("shape", [0.02, 1.3, 4000])
def test_gamma_likelihood_equals_scipy(totals, shape):
    model = cm.gamma_weight("a_kg | b_kg ~ 1", totals, counts=("a", "b"))
    expected = 0
    for vessel, mean, k in (("a", 0.7 * 0.6, shape), ("b", 0.6, 2.0)):
        hauls = totals[totals[vessel] > 0]
        expected += stats.gamma.logpdf(hauls[vessel + "_kg"], hauls[vessel] * k, scale=mean / k).sum()
    assert model.loglike(np.log([0.7, 0.6, shape, 2.0])) == pytest.approx(expected, rel=1e-11)


def test_gamma_estimate_is_the_ratio_of_mean_weights(totals):
    totals["a_kg"] = totals["a_kg"].where(totals["a"] > 0)  # no fish, so no weight was written down
    fit = cm.gamma_weight("a_kg | b_kg ~ 1", totals, counts=("a", "b")).fit()
    sums = totals.sum(numeric_only=True)
    assert fit.vessels == ("a", "b")
    assert fit.predict().iloc[0] == pytest.approx(sums["a_kg"] / sums["a"] / (sums["b_kg"] / sums["b"]))
    assert fit.bse["Intercept"] ** 2 == pytest.approx(
        (1 / (sums[["a", "b"]] * np.exp(fit.params[2:].to_numpy()))).sum()
    )


BUILDERS = {
    "poisson": lambda tows: cm.poisson("a | b ~ season", tows, effort=("ea", 1)),
    "negbinomial": lambda tows: cm.negbinomial("a | b ~ season", tows, density="~ ea", effort=("ea", 1)),
    "negmultinomial": lambda tows: cm.negmultinomial("a | b ~ season", tows, dispersion="~ ea", effort=("ea", 1)),
    "gamma": lambda tows: cm.gamma_weight("a_kg | b_kg ~ season", tows, counts=("a", "b")),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_derivatives_are_those_of_the_likelihood(totals, name):
    model = BUILDERS[name](totals)
    params = np.linspace(-0.4, 0.5, model.nparams)
    np.testing.assert_allclose(model.score(params), derivative(model.loglike, params, 1e-3), rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(model.hessian(params), derivative(model.score, params, 1e-3), rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("name", ["negbinomial", "negmultinomial", "gamma"])
def test_data_simulated_from_a_fit_pass_its_checks(totals, name):
    tows = pd.concat([totals] * 10, ignore_index=True)
    fit = BUILDERS[name](tows).fit()
    refit = BUILDERS[name](tows.loc[fit.fittedvalues.index].assign(**fit.simulate(rng=0)[0])).fit()
    assert (np.abs(refit.params - fit.params) < 4 * fit.bse).all()
    assert stats.kstest(refit.resid_quantile(rng=0).dropna(), "norm").pvalue > 0.01
    test = refit.pearson_test()
    assert test.statistic / test.df == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", [*BUILDERS, "ratio"])
def test_every_estimator_summarizes_plots_and_saves(totals, name):
    fit = (BUILDERS | {"ratio": lambda tows: cm.ratio("a_kg | b_kg ~ season", tows)})[name](totals).fit()
    loaded = pickle.loads(pickle.dumps(fit))
    assert str(loaded.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(loaded.get_prediction().summary_frame(), fit.get_prediction().summary_frame())
    assert len(fit.plot().axes[0].get_xticks()) == 3


def test_ratio_gives_one_ratio_per_cell_and_counts_a_pair_once(tows):
    tows["deep"] = tows["depth"] > 100
    fit = cm.ratio("a | b ~ season + deep", tows, groups="station", effort=("depth", 100)).fit()
    for (season, deep), rows in tows.groupby(["season", "deep"]):
        sums = rows.assign(a=rows["a"] / rows["depth"], b=rows["b"] / 100).groupby("station")[["a", "b"]].sum()
        ratio = sums["a"].sum() / sums["b"].sum()
        se = np.sqrt((sums["a"] - ratio * sums["b"]).var() / len(sums)) / sums["b"].mean()
        found = fit.get_prediction({"season": season, "deep": deep})
        assert (found.predicted[0], found.se[0]) == pytest.approx((ratio, se))


def test_a_ratio_with_nothing_below_the_line_is_reported(totals):
    with pytest.warns(cm.FitWarning, match="a vessel caught nothing"):
        fit = cm.ratio("a | b ~ season", totals.assign(b=totals["b"] * (totals["season"] != "spring"))).fit()
    assert np.isinf(fit.get_prediction({"season": ["fall", "spring"]}).se).tolist() == [False, True]


def test_poisson_data_put_r_on_its_boundary():
    fit = cm.negbinomial("a | b ~ 1", {"a": [4, 5, 6, 5], "b": [2, 3, 2, 3]}).fit()
    assert fit.converged
    assert fit.llf == pytest.approx(
        stats.poisson.logpmf([4, 5, 6, 5, 2, 3, 2, 3], np.repeat([5, 2.5], 4)).sum(), abs=1e-7
    )


def test_joint_and_conditional_likelihoods_are_not_compared(totals):
    rows = totals.query("a + b > 0")
    with pytest.raises(cm.InputError, match="of different data"):
        cm.aictab({"joint": cm.negbinomial("a | b ~ 1", rows).fit(), "split": cm.binomial("a | b ~ 1", rows).fit()})


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda t: cm.ratio("a | b ~ logistic(ea)", t), r"linear terms and smooths.*s\(length\)"),
        (lambda t: cm.ratio("a | b ~ (1 | station)", t), "linear terms and smooths"),
        (lambda t: cm.ratio("a | b ~ 1", t).fit().aic, "no likelihood"),
        (lambda t: cm.ratio("a | b ~ 1", t).fit(cov_type="HC0"), "'cluster', 'jackknife'"),
        (lambda t: cm.poisson("a | b ~ s(ea)", t), "cm.quasibinomial and cm.poisson do not"),
        (lambda t: cm.poisson("a | b ~ 1", t, density="~ ea"), r"belongs to cm\.negbinomial"),
        (lambda t: cm.gamma_weight("a_kg | b_kg ~ 1", t), "needs counts="),
        (lambda t: cm.gamma_weight("a_kg | b_kg ~ 1", t, counts=("a", "b"), effort=("ea", 1)), "takes no effort="),
        (lambda t: cm.gamma_weight("a_kg | b_kg ~ logistic(ea)", t, counts=("a", "b")), "shape of rho"),
        (
            lambda t: cm.gamma_weight("ea | b_kg ~ 1", t, counts=("a", "b")),
            r"'ea' has \d+ weights \(first: row.*no fish",
        ),
        (
            lambda t: cm.gamma_weight("a_kg | b_kg ~ 1", t.assign(b=t["b"] + 1), counts=("a", "b")),
            "first: row.*has fish",
        ),
    ],
)
def test_what_makes_no_sense_for_a_model_is_explained(totals, attempt, message):
    with pytest.raises(cm.InputError, match=message):
        attempt(totals)


def test_biomass_factor_has_goodmans_variance(totals):
    number = cm.betabinomial("a | b ~ season", totals).fit()
    weight = cm.gamma_weight("a_kg | b_kg ~ 1", totals, counts=("a", "b")).fit()
    found = cm.biomass_factor(number, weight).set_index("season").loc["fall"]
    (x, sx), (y, sy) = (
        fit.get_prediction({"season": ["fall"]}).summary_frame().iloc[0, :2] for fit in (number, weight)
    )
    assert (found["predicted"], found["se"] ** 2) == pytest.approx((x * y, x**2 * sy**2 + y**2 * sx**2 - sx**2 * sy**2))
    with pytest.raises(cm.InputError, match="same order"):
        cm.biomass_factor(cm.ratio("b | a ~ 1", totals).fit(), weight)
