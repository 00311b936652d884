"""Marginal means and contrasts, against emmeans (reference/make_terms.R), statsmodels and known truths."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib import pyplot
from scipy import stats
from terms_in_r import TOLERANCE, fit_as_in_r

import calibmodels as cm
from calibmodels.inference.terms.multiplicity import (
    adjusted_critical_values,
    adjusted_pvalues,
    simultaneous_critical_values,
)

from support import MODEL_ERRORS, quiet, reference, simulated_tows

ALONG = {"x": [-1, 0.5]}
AS_IN_R = {
    "log_rho": lambda fit: fit.marginal_means("season", which="log_rho"),
    "proportion": lambda fit: fit.marginal_means("season", which="proportion"),
    "cells": lambda fit: fit.marginal_means("season:shift", which="log_rho"),
    "along": lambda fit: fit.marginal_means("season", at=ALONG, which="log_rho"),
    "tukey": lambda fit: fit.contrast("season", which="log_rho"),
    "ratio": lambda fit: fit.contrast("season"),
    "holm": lambda fit: fit.contrast("season", which="log_rho", adjust="holm"),
    "none": lambda fit: fit.contrast("season", which="log_rho", adjust="none"),
    "tukey_along": lambda fit: fit.contrast("season", at=ALONG, which="log_rho"),
    "difference": lambda fit: fit.contrast("season", which="proportion"),
}


@MODEL_ERRORS
@pytest.mark.parametrize("table", AS_IN_R)
@pytest.mark.parametrize("kind", TOLERANCE)
def test_tables_are_those_of_emmeans(kind, table):
    ours = AS_IN_R[table](fit_as_in_r(kind)).summary_frame()
    expected = pd.DataFrame(reference("terms")[kind]["means"][table])
    shared = expected.columns.intersection(ours.columns)
    assert len(shared) >= 4
    np.testing.assert_allclose(ours[shared], expected[shared], atol=TOLERANCE[kind], rtol=0)


@pytest.mark.parametrize(
    ("build", "terms", "how"),
    [
        (cm.betabinomial, "s(length, k=5) * season + (1 | station)", {}),
        (cm.betabinomial, "s(length, k=5) * season", {"cov_type": "jackknife"}),
        (cm.binomial, "seg(length, 10) + season", {"cov_type": "cluster"}),
        (cm.negbinomial, "length * season", {"cov_type": "jackknife"}),
        (cm.ratio, "s(length, k=5) + season", {}),
    ],
)
def test_with_nothing_to_average_means_are_predictions_and_contrasts_their_ratios(build, terms, how):
    at = {"length": [15, 30, 50]}
    with quiet():
        fit = build("a | b ~ " + terms, simulated_tows(sd=0.3, step=8), groups="station").fit(**how)
        means = fit.marginal_means("season", at=at).summary_frame()
        predicted = fit.get_prediction(means.index.to_frame()).summary_frame()
        ratios = fit.contrast("season", at=at).summary_frame()
    pd.testing.assert_frame_equal(means[predicted.columns], predicted)
    expected = means.loc["fall", "predicted"] / means.loc["summer", "predicted"]
    pd.testing.assert_series_equal(ratios.loc["fall / summer", "predicted"], expected)
    assert (ratios["band_lower"] < ratios["ci_lower"] * 1.01).all()
    assert ratios["pvalue_by_pair"].between(0, 1).all()


def test_the_error_by_pair_is_that_of_leaving_out_each_pair():
    tows = simulated_tows(stations=60, sd=0.5, step=10)

    def log_ratio(rows):  # of fall to spring at a length of 50
        X = np.column_stack([np.ones(len(rows)), rows["length"] - 50])
        by_season = [rows["season"] == season for season in ("fall", "spring")]
        fall, spring = (sm.GLM(rows[["a", "b"]][own], X[own], sm.families.Binomial()).fit() for own in by_season)
        return fall.params.iloc[0] - spring.params.iloc[0]

    left_out = [log_ratio(tows[tows["station"] != station]) for station in range(60)]
    model = cm.binomial("a | b ~ length * season", tows, groups="station")
    arguments = {"term": "season", "at": {"length": 50}, "which": "log_rho"}
    by_pair = model.fit(cov_type="jackknife").contrast(**arguments)
    assert by_pair.predicted[0] == pytest.approx(log_ratio(tows))
    assert by_pair.se[0] == pytest.approx(np.sqrt(59 * np.var(left_out)), rel=0.01)
    with pytest.warns(cm.FitWarning, match="errors by pair"):
        np.testing.assert_allclose(model.fit().contrast(**arguments).pvalue_by_pair, by_pair.pvalue)


@pytest.mark.parametrize(("n_night", "df"), [(30, 59), (3, 2.3)])
def test_degrees_of_freedom_count_the_pairs_that_inform_a_contrast(n_night, df):
    """With equal pairs in two levels, they are (1/m + 1/n)² / (1/m³ + 1/n³) - 1."""
    tows = simulated_tows(stations=60, log_rho=lambda length: 0 * length, phi=None, mean=500, sd=0.05)
    tows["night"] = tows["station"] < n_night
    fit = cm.binomial("a | b ~ night", tows, groups="station").fit(cov_type="jackknife")
    assert fit.contrast("night").df[0] == pytest.approx(df, rel=0.02)


def test_the_band_by_pair_holds_a_true_curve_of_ratios_that_the_models_own_misses():
    lengths = np.arange(10, 61, 5)
    truth = np.exp(0.01 * (lengths - 30))  # of day to night
    covered = []
    for seed in range(100):
        day = simulated_tows(seed, 20, lambda x: 0.01 * (x - 30), None, sd=0.4, step=10)
        night = simulated_tows(1000 + seed, 20, lambda x: 0.0 * x, None, sd=0.4, step=10).eval("station = station + 20")
        tows = pd.concat([day.assign(shift="day"), night.assign(shift="night")], ignore_index=True)
        model = cm.binomial("a | b ~ length * shift", tows, groups="station")
        with quiet():
            fits = (model.fit(cov_type="jackknife"), model.fit())
            bands = [fit.contrast("shift", at={"length": lengths}).band().T for fit in fits]
        covered.append([((lower < truth) & (truth < upper)).all() for lower, upper in bands])
    by_pair, own = np.mean(covered, axis=0)
    assert own < 0.88 < by_pair < 1


@pytest.mark.parametrize("df", [np.inf, 7.0])
def test_a_bands_critical_value_has_its_known_limits(df):
    def critical(loadings):
        return simultaneous_critical_values(0.05, np.full(len(loadings), df), loadings)[0]

    angles = np.linspace(0, np.pi, 400)
    scheffe = np.sqrt(stats.chi2.isf(0.05, 2) if np.isinf(df) else 2 * stats.f.isf(0.05, 2, df))
    all_pairs = np.array([np.eye(4)[i] - np.eye(4)[j] for i in range(4) for j in range(i)])
    assert critical(np.array([[2.0], [-1.0], [0.0]])) == pytest.approx(stats.t.isf(0.025, df))
    assert critical(np.column_stack([np.cos(angles), np.sin(angles)])) == pytest.approx(scheffe, rel=1e-4)
    assert critical(all_pairs) == pytest.approx(stats.studentized_range.isf(0.05, 4, df) / np.sqrt(2), rel=2e-3)


def test_tukeys_critical_values_hold_for_many_degrees_of_freedom():
    df = np.array([1.5, 2, 3, 5, 9, 17, 40, 200])
    expected = stats.studentized_range.isf(0.05, 3, df) / np.sqrt(2)
    np.testing.assert_allclose(adjusted_critical_values(0.05, df, "tukey", 3), expected, rtol=1e-4)


@pytest.mark.parametrize("k", [3, 20])
def test_tukeys_pvalues_are_those_of_scipy(k):
    t, df = np.array([0.3, 1, 2.5, 6, 3, 2, 4]), np.array([1, 2.5, 9, 4, 300, 5e4, np.inf])
    expected = stats.studentized_range.sf(np.sqrt(2) * t, k, df)
    np.testing.assert_allclose(adjusted_pvalues(t, df, "tukey", k), expected, rtol=1e-6)


def test_levels_weigh_equally_however_they_are_written():
    tows = simulated_tows().eval("year = 2000 + station % 4").eval("deep = 1 * (depth > 60)")
    means = [
        cm.binomial(f"a | b ~ C(year) + {depth}", tows).fit().marginal_means(term, which="log_rho").predicted
        for depth, term in [("C(deep)", "year"), ("deep", "C(year)"), ("I(depth > 60)", ["year"])]
    ]
    params = cm.binomial("a | b ~ 0 + C(year) + deep", tows).fit().params.to_numpy()
    np.testing.assert_allclose(means, [params[:4] + params[4] / 2] * 3, atol=1e-7)


def test_chosen_values_of_a_number_and_the_dispersion_can_be_compared():
    fit = cm.betabinomial("a | b ~ length", simulated_tows(), dispersion="~ season").fit()
    row = fit.contrast("length", at={"length": [50, 20]}, which="log_rho").summary_frame().loc["50 - 20"]
    assert list(row[["predicted", "se"]]) == pytest.approx([30 * fit.params["length"], 30 * fit.bse["length"]])
    ratio = fit.contrast("season", at={"season": ["spring", "fall"]}, which="phi").summary_frame()
    assert ratio.loc["spring / fall", "predicted"] == pytest.approx(np.exp(fit.params["phi_season[T.spring]"]))


def test_a_mean_over_an_empty_cell_is_missing_and_spoils_no_other():
    tows = simulated_tows().eval("deep = depth > 100").query("not (deep and season == 'fall')")
    with quiet():
        fit = cm.binomial("a | b ~ season * deep + length", tows).fit()
    with pytest.warns(cm.DataWarning, match="'fall'.* cannot be estimated"):
        table = fit.contrast("season", at={"length": [20, 40]}, adjust="holm").summary_frame()
    assert table.loc[["fall / spring", "fall / summer"]].isna().all(axis=None)
    assert table.loc["spring / summer"].notna().all(axis=None)
    assert fit.contrast("season", at={"deep": False}).summary_frame().notna().all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"term": "seson"}, "Did you mean 'season'"),
        ({"term": 3}, "not a column"),
        ({"term": "length"}, r"continuous.*at=\{'length': \[10, 58\]\}"),
        ({"at": {"depth": 50}}, "does not depend"),
        ({"at": {"length": [20, None]}}, "none missing"),
        ({"at": [20, 40]}, "takes a dict"),
        ({"at": {"season": ["fall", "winter"]}}, "winter"),
        ({"at": {"season": "fall"}}, "two levels or more"),
        ({"adjust": "sidak"}, "'tukey', 'holm'"),
        ({"which": "phi"}, "not known"),
    ],
)
def test_bad_input_is_named(arguments, message):
    fit = cm.binomial("a | b ~ length + season", simulated_tows()).fit()
    with pytest.raises(cm.InputError, match=message):
        fit.contrast(**{"term": "season"} | arguments)


def test_figures_show_the_tables_and_tables_survive_saving():
    fit = cm.betabinomial("a | b ~ length * season", simulated_tows(), groups="station").fit(cov_type="jackknife")
    for estimates, n_panels in [
        (fit.contrast("season", at={"length": [50, 20, 30]}), 3),
        (fit.marginal_means("season", at={"length": [20, 30]}, which="log_rho"), 3),
        (fit.contrast("season", which="proportion"), 1),
    ]:
        table, figure = estimates.summary_frame(), estimates.plot()
        drawn = [line.get_ydata() for axis in figure.axes for line in axis.lines if line.get_gid() == "fit"]
        pyplot.close(figure)
        assert len(figure.axes) == n_panels
        np.testing.assert_allclose(np.concatenate(drawn), table["predicted"].sort_index())
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(estimates)).summary_frame(), table)


@pytest.mark.parametrize("term", ["season", "C(season, Sum)", "C(season, Treatment('summer'))"])
def test_t_test_pairwise_is_that_of_glm(term):
    tows = simulated_tows()
    methods = ["hs", "bonferroni"]
    ours = cm.binomial(f"a | b ~ length + {term}", tows, groups="station").fit()
    glm = smf.glm(f"a + b ~ length + {term}", tows, family=sm.families.Binomial()).fit(tol=1e-13)
    expected = glm.t_test_pairwise(term, methods).result_frame
    with quiet():
        outcome = ours.t_test_pairwise(term, methods)
        by_pair = ours.t_test(outcome.contrasts).pvalue_by_pair
    pd.testing.assert_frame_equal(outcome.result_frame[expected.columns], expected, rtol=1e-6)
    np.testing.assert_allclose(outcome.result_frame["pvalue_by_pair-bonferroni"], np.minimum(3 * by_pair, 1))


def test_t_test_pairwise_points_to_contrast_for_interactions():
    fit = cm.binomial("a | b ~ length * season", simulated_tows()).fit()
    with pytest.warns(cm.DataWarning, match=r"length:season.*contrast"):
        fit.t_test_pairwise("season")
    with pytest.raises(cm.InputError, match="contrast"):
        fit.t_test_pairwise("length:season")


def test_t_test_pairwise_refuses_levels_that_another_term_accounts_for():
    tows = simulated_tows().eval("year = station % 4").eval("refitted = year > 1")
    with quiet():
        fit = cm.binomial("a | b ~ refitted + C(year) + season", tows).fit()
    with pytest.raises(cm.InputError, match="do not tell the levels of 'refitted' apart"):
        fit.t_test_pairwise("refitted")
    assert len(fit.t_test_pairwise("season").result_frame) == 3


def test_a_users_own_likelihood_has_all_of_these():
    class Correlated(cm.PairedLikelihood):
        """The beta-binomial, by its correlation 1 / (1 + φ)."""

        links = {"correlation": "logit"}  # noqa: RUF012

        @staticmethod
        def logpmf(a, b, log_rho, correlation):
            phi, p = 1 / correlation - 1, jax.nn.sigmoid(log_rho)
            return jax.scipy.stats.betabinom.logpmf(a, a + b, p * phi, (1 - p) * phi)

    tows = simulated_tows(step=10)
    mine = Correlated.from_formula("a | b ~ length", tows).fit().update(formulas={"correlation": "~ . + season"})
    built_in = cm.betabinomial("a | b ~ length", tows, dispersion="~ season").fit()
    np.testing.assert_allclose(cm.anova(mine)["statistic"], cm.anova(built_in)["statistic"], atol=1e-3)
    fall, spring, summer = 1 / (1 + built_in.marginal_means("season", which="phi").predicted)
    means, differences = (method("season", which="correlation") for method in (mine.marginal_means, mine.contrast))
    np.testing.assert_allclose(means.predicted, [fall, spring, summer], atol=1e-4)
    np.testing.assert_allclose(differences.predicted, [fall - spring, fall - summer, spring - summer], atol=1e-4)
