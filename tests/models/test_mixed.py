import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import calibmodels as cm

import support
from support import HAKE, HAKE_OPTIONS, MODEL_ERRORS, mixed_tows, quiet, simulated_tows

pytestmark = MODEL_ERRORS


def assert_all_answer(models):
    with quiet():
        fits = {name: model.fit() for name, model in models.items()}
    assert [name for name, fit in fits.items() if not fit.converged] == []
    assert {pair: gap for pair, gap in support.nested_shortfalls(fits).items() if gap > 1e-5} == {}
    for fit in fits.values():
        assert np.isfinite(fit.get_prediction({"length": [20, 30]}).summary_frame()).all(axis=None)


def test_the_thirteen_answer_on_the_other_hake():
    assert_all_answer(cm.suites.hierarchical("africana | nansen", support.hake("capensis"), **HAKE_OPTIONS))


def test_the_thirteen_answer_on_the_shrimp():
    hauls = pd.read_csv(support.shared("data/shrimp.csv"))
    assert_all_answer(
        cm.suites.hierarchical("test | control", hauls, groups="haul", sampled=("sampled_test", "sampled_control"))
    )


# The later seeds are studies in which a smooth of φ once led to a spike of Laplace's approximation.
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 23, 27, 40, 54])
def test_the_thirteen_answer_on_sparse_studies(seed):
    assert_all_answer(cm.suites.hierarchical("a | b", support.sparse_study(seed, (24, 57)[seed % 2]), groups="station"))


def test_variances_of_zero_and_an_infinite_phi_give_the_simpler_model(tows):
    total = tows["a"] + tows["b"]
    tows["a"] = np.round(total * expit(0.9 - 0.02 * tows["length"]))
    tows["b"] = total - tows["a"]
    simple = cm.binomial("a | b ~ length", tows).fit()
    fit = cm.betabinomial("a | b ~ s(length) + (s(length) | station)", tows, dispersion="~ s(length)").fit()
    assert fit.converged
    assert fit.llf == pytest.approx(simple.llf, abs=1e-6)
    assert (fit.params.filter(like="sd_") == 0).all()
    assert "sd_station[Intercept] is 0" in " ".join(fit.notes)
    np.testing.assert_allclose(fit.predict(), simple.predict(), rtol=1e-3)
    np.testing.assert_allclose(abs(fit.tvalues.iloc[1]), abs(simple.tvalues["length"]), rtol=1e-3)
    assert (fit.get_prediction().se > simple.get_prediction().se).all()  # the line might have been a curve
    lower, upper = fit.conf_int(cols="sd_station[Intercept]", method="profile").iloc[0]
    assert lower == 0 < upper < 0.1


def test_the_skate_reports_best_model_is_one_call(hake):
    tows = hake.assign(region=np.where(hake["depth"] > 380, "deep", "shallow"))
    fit = cm.betabinomial(
        HAKE + "s(length, by=[gear, region]) + gear * region",
        tows,
        dispersion="~ s(length):gear:region + gear * region + np.log(sampled_africana)",
        **HAKE_OPTIONS,
    )
    with quiet():
        fit = fit.fit()
    assert fit.converged
    assert "phi_sd_s(length)[old:deep]" in fit.params
    assert fit.caicc < cm.betabinomial(HAKE + "s(length)", tows, **HAKE_OPTIONS).fit().caicc


def test_caic_uses_the_conditional_likelihood_and_edf():
    tows = mixed_tows()
    fit = cm.binomial("a | b ~ s(length)", tows).fit()
    conditional = stats.binom.logpmf(tows["a"], tows["a"] + tows["b"], fit.fittedvalues).sum()
    assert fit.caic == pytest.approx(-2 * conditional + 2 * fit.edf)
    assert fit.caicc - fit.caic == pytest.approx(2 * fit.edf * (fit.edf + 1) / (len(tows) - fit.edf - 1))


@pytest.mark.parametrize("curve", ["seg(length, 22)", "logistic(length)", "dlogistic(length)"])
def test_curves_combine_with_random_effects(curve):
    def truth(x):
        return np.log(1 + 3 * expit((30 - x) / 3))

    tows = simulated_tows(0, 30, truth, None, 40, sd=0.5)
    with quiet():
        fit = cm.binomial(f"a | b ~ {curve} + (1 | station)", tows).fit()
    assert fit.params["sd_station[Intercept]"] == pytest.approx(0.5, abs=0.15)
    lengths = np.array([14, 30, 50])
    np.testing.assert_allclose(fit.predict({"length": lengths}, which="log_rho"), truth(lengths), atol=0.3)


def test_units_and_row_order_change_nothing():
    tows = mixed_tows()
    formula = "a | b ~ s(length) + (1 + length | net) + ar1(length | station)"
    fit = cm.binomial(formula, tows).fit()
    same = cm.binomial(formula, tows.sample(frac=1, random_state=0).eval("length = 10 * length + 500")).fit()
    assert same.llf == pytest.approx(fit.llf, abs=1e-6)
    assert same.params.iloc[-1] ** 10 == pytest.approx(fit.params.iloc[-1], abs=1e-4)
    np.testing.assert_allclose(
        same.get_prediction({"length": [750]}).conf_int(), fit.get_prediction({"length": [25]}).conf_int(), rtol=1e-3
    )


def test_a_rare_species_borrows_strength():
    rng = np.random.default_rng(0)
    species = np.repeat(np.arange(12), [3] + [40] * 11)
    tows = pd.DataFrame({"species": species, "station": np.concatenate([np.arange(3), *[np.arange(40)] * 11])})
    total = np.where(species == 0, 2, 30)
    tows["a"] = rng.binomial(total, expit(0.7 + 0.4 * rng.normal(size=12)[species] + 0.5 * rng.normal(size=len(tows))))
    tows.loc[species == 0, "a"] = 2  # on its own, its factor would be infinite
    fit = cm.binomial("a | b ~ (1 | species/station)", tows.assign(b=total - tows["a"])).fit()
    found = fit.get_prediction({"species": [0, 1]}, group_effects="species").summary_frame()
    rare, common = (found["ci_upper"] / found["ci_lower"]).to_numpy()
    assert fit.predict({"species": [0]}).item() < found["predicted"][0] < 5
    assert common < rare < 8
    assert list(fit.random_effects) == ["species", "species:station"]


def test_lr_tests_of_variances_use_the_mixture():
    tows = mixed_tows().query("station <= 12")
    none, intercept, slope = (
        cm.binomial("a | b ~ x" + t, tows).fit() for t in ("", " + (1 | net)", " + (1 + x | net)")
    )
    first, second = intercept.compare_lr_test(none), slope.compare_lr_test(intercept)
    assert first.pvalue == pytest.approx(stats.chi2.sf(first.statistic, 1) / 2)
    assert second.pvalue == pytest.approx(stats.chi2.sf(second.statistic, [1, 2]).mean())
    with pytest.raises(cm.InputError, match=r"no counterpart of \(1 \| station\)"):
        slope.compare_lr_test(cm.binomial("a | b ~ x + (1 | station)", tows).fit())


def test_summary_gives_variance_components_with_intervals_in_range():
    fit = cm.betabinomial("a | b ~ x + (1 + x | station)", mixed_tows()).fit()
    limits = fit.conf_int(0.0001)
    assert (limits.filter(like="sd_", axis=0) > 0).all(axis=None)
    assert (limits.filter(like="cor_", axis=0).abs() < 1).all(axis=None)
    assert f"{fit.conf_int().loc['sd_station[x]', 1]:.3f}" in str(fit.summary())
    assert fit.t_test("cor_station[Intercept,x] = 0").sd == pytest.approx(fit.bse.iloc[-1])
    assert stats.kstest(fit.resid_quantile(rng=0), "norm").pvalue > 0.01


def test_simulations_draw_new_group_effects():
    tows = mixed_tows()
    fit = cm.binomial("a | b ~ x + (1 | station)", tows).fit()
    refit = cm.binomial("a | b ~ x + (1 | station)", tows.assign(**fit.simulate(rng=1)[0])).fit()
    assert refit.params.iloc[-1] == pytest.approx(fit.params.iloc[-1], rel=0.3)
    assert abs(np.corrcoef(*(f.random_effects["station"]["Intercept"] for f in (fit, refit)))[0, 1]) < 0.4


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("s(length) + (s(length, k=5) | net) + ar1(length | station)", {}),
        ("x + (1 + x | region)", {"integration": "quadrature", "n_quad": 5}),
        ("x + (1 | station)", {"integration": "pql", "use_t": True}),
    ],
)
def test_mixed_results_survive_saving(terms, options):
    fit = cm.binomial("a | b ~ " + terms, mixed_tows()).fit(**options)
    loaded = pickle.loads(pickle.dumps(fit))
    assert str(loaded.summary()) == str(fit.summary())
    for effects in (False, True):
        expected = fit.get_prediction(group_effects=effects).summary_frame()
        pd.testing.assert_frame_equal(loaded.get_prediction(group_effects=effects).summary_frame(), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "terms", "options", "message"),
    [
        (cm.binomial, "(1 | one)", {}, "'one' has one level.*Drop the term"),
        (cm.binomial, "s(length, k=20)", {}, "14 distinct values. Use k=14 or less"),
        (cm.binomial, "s(length, bs='ps')", {}, "Choose from 'tp', 'cr'"),
        (cm.binomial, "(1 | noise)", {}, "looks continuous"),
        (cm.binomial, "(1 | station) + (1 + x | station)", {}, "Remove the repeated term"),
        (cm.binomial, "ar1(length)", {}, r"ar1\(x \| g\)"),
        (cm.binomial, "(seg(length, 22) | station)", {}, "cannot be a random term"),
        (cm.quasibinomial, "(1 | station)", {}, "cm.quasibinomial and cm.poisson do not"),
        (
            cm.binomial,
            "(1 | station) + (1 | net)",
            {"integration": "quadrature"},
            "one grouping.*integration='laplace'",
        ),
        (cm.binomial, "s(length) + (1 | station)", {"integration": "quadrature"}, "no smooths"),
        (cm.betabinomial, "(1 | station)", {"integration": "pql"}, "PQL takes a binomial.*integration='laplace'"),
        (cm.binomial, "x", {"integration": "pql"}, "needs a random term"),
        (cm.binomial, "(1 | station)", {"cov_type": "HC0"}, "cov_type='jackknife'"),
    ],
)
def test_what_cannot_be_fitted_says_what_to_do(model, terms, options, message):
    tows = mixed_tows().assign(one="x", noise=lambda rows: np.sqrt(np.arange(len(rows))))
    with pytest.raises(cm.InputError, match=message):
        model("a | b ~ " + terms, tows, groups="station").fit(**options)


def test_a_marginal_likelihood_does_not_split_by_row():
    model = cm.binomial("a | b ~ (1 | station)", mixed_tows())
    with pytest.raises(cm.InputError, match="does not split by row"):
        model.loglikeobs([0, 1])
