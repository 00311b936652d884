"""The table of one fit's terms, against car and glmmTMB (reference/make_terms.R) and against fits written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from terms_in_r import TOLERANCE, fit_as_in_r

import calibmodels as cm

from support import mixed_tows, quiet, reference, simulated_tows


@pytest.mark.parametrize("kind", TOLERANCE)
def test_fixed_terms_have_the_tests_of_car_and_of_drop1(kind):
    expected = pd.DataFrame(reference("terms")[kind]["anova"]).set_index("term")
    table = cm.anova(fit_as_in_r(kind)).loc[expected.index, expected.columns]
    np.testing.assert_allclose(table, expected, atol=TOLERANCE[kind], rtol=0)


def test_the_dispersions_terms_are_tested():
    expected = reference("terms")["betabinomial"]["dispersion"]
    row = cm.anova(fit_as_in_r("betabinomial")).loc["phi_x"]
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-3)


def test_random_terms_have_glmmtmbs_statistic_and_the_mixture_of_a_boundary():
    table = cm.anova(fit_as_in_r("mixed"))
    slope, intercept = (reference("terms")["mixed"][name]["statistic"] for name in ("slope", "intercept"))
    rows = table.loc[["x in (1 + x | station)", "(1 | station)"]]
    np.testing.assert_allclose(rows["statistic"], [slope, intercept], atol=1e-3)
    mixtures = [stats.chi2.sf(slope, [1, 2]).mean(), stats.chi2.sf(intercept, 1) / 2]
    np.testing.assert_allclose(rows["pvalue"], mixtures, rtol=1e-3)


@pytest.mark.parametrize(
    ("terms", "term", "larger", "smaller"),
    [
        ("length * season + offset(depth / 99)", "season", "length + season + offset(depth / 99)", None),
        ("season + s(length, k=4, by=season)", "season", "season + s(length, k=4)", "s(length, k=4)"),
        ("s(length, k=4) * season", "s(length, k=4)", "s(length, k=4) + season", "season"),
        (
            "s(length, k=4) * season",
            "s(length, k=4):season",
            "season + s(length, k=4) + s(length, k=4, by=season)",
            "season + s(length, k=4)",
        ),
        ("length + s(length, k=4)", "length", "length", "1"),
        ("length + s(length, k=4)", "s(length, k=4)", "s(length, k=4)", "length"),
        ("seg(length, 10) * season", "seg(length, 10):season", "seg(length, 10) * season", "seg(length, 10) + season"),
        ("(1 | season/station)", "(1 | season:station)", "(1 | season/station)", "(1 | season)"),
        ("ar1(length | station)", "ar1(length | station)", "ar1(length | station)", "1"),
    ],
)
def test_a_terms_row_is_the_comparison_of_its_two_models(terms, term, larger, smaller):
    def fit(rhs):
        with quiet():  # these tows do not determine every shape
            return cm.binomial("a | b ~ " + rhs, simulated_tows(stations=15, sd=0.4, step=8), groups="station").fit()

    smaller = fit(smaller or larger.replace(f" + {term}", ""))
    row = cm.anova(fit(terms)).loc[term]
    expected = cm.anova(smaller, fit(larger)).iloc[1]
    tested = ["statistic", "df", "pvalue", "pvalue_by_pair"]
    assert row[tested].to_dict() == pytest.approx(expected[tested].to_dict(), rel=1e-4, abs=1e-6)
    assert row["llf"] == pytest.approx(smaller.llf)
    assert expected["note"] in row["note"]


def test_a_curve_points_to_the_test_by_simulation():
    table = cm.anova(cm.binomial("a | b ~ seg(length, 10)", simulated_tows()).fit())
    assert "bootstrap_lr_test" in table["note"].item()


def test_a_reml_fit_is_tested_by_maximum_likelihood():
    model = cm.binomial("a | b ~ x + season + (1 | station)", mixed_tows())
    restricted, ordinary = cm.anova(model.fit(reml=True)), cm.anova(model.fit())
    np.testing.assert_allclose(restricted["statistic"], ordinary["statistic"])
    assert restricted["note"].str.contains("maximum likelihood").all()


def test_every_test_is_on_the_rows_of_the_fit_and_holds_with_errors_by_pair():
    tows = simulated_tows()
    tows["depth"] = tows["depth"].mask(tows["station"] < 5)
    with_gaps = cm.binomial("a | b ~ length + depth", tows, groups="station").fit(cov_type="jackknife")
    complete = cm.binomial("a | b ~ length + depth", tows.dropna(), groups="station").fit()
    np.testing.assert_allclose(cm.anova(with_gaps).drop(columns="note"), cm.anova(complete).drop(columns="note"))


def test_a_term_of_mean_weights_is_tested_in_each_predictor_apart():
    tows, rng = simulated_tows(step=10), np.random.default_rng(0)
    heavier = np.where(tows["season"] == "fall", 3, 1)  # for both vessels, so ρ is 1 throughout
    tows = tows.assign(a_kg=heavier * rng.gamma(5 * tows["a"]), b_kg=heavier * rng.gamma(5 * tows["b"]))
    table = cm.anova(cm.gamma_weight("a_kg | b_kg ~ season", tows, counts=("a", "b")).fit())
    assert list(table["df"]) == [2] * 4
    assert table.loc["mean_season", "pvalue"] < 1e-10 < 0.01 < table.loc["season", "pvalue"]


def test_a_term_that_others_account_for_has_no_test():
    with pytest.warns(cm.DataWarning, match="collinear"):
        fit = cm.binomial("a | b ~ length + I(2 * length) + depth", simulated_tows()).fit()
    table = cm.anova(fit)
    assert list(table["df"]) == [0, 0, 1]
    assert list(table["pvalue"].isna()) == [True, True, False]


def test_fits_without_a_likelihood_or_terms_are_refused_with_the_alternative():
    tows = mixed_tows()
    pql = cm.binomial("a | b ~ x + (1 | station)", tows).fit(integration="pql")
    for fit in (pql, cm.ratio("a | b ~ season", tows, groups="station").fit()):
        with pytest.raises(cm.InputError, match=r"no likelihood.*wald_test_terms"):
            cm.anova(fit)
    with pytest.raises(cm.InputError, match="no terms to test"):
        cm.anova(cm.binomial("a | b ~ 1", tows).fit())
    with pytest.raises(cm.InputError, match="made from arrays"):
        cm.anova(cm.Binomial(tows[["a", "b"]]).fit())
