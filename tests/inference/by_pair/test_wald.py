"""Wald tests by pair, and the rule that tells a user of them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import calibmodels as cm
from calibmodels.inference.by_pair.influence import Influence

from support import correlated_tows, quiet, simulated_tows

SPRING = "season[T.spring] = 0"


def fitted(tows, terms="season", model=cm.binomial, **options):
    return model(f"a | b ~ {terms}", tows, groups="station").fit(**options)


@pytest.mark.parametrize("levels", [2, 4])
def test_a_coin_toss_label_is_seldom_significant_by_pair_and_never_so_in_silence(levels):
    tows = cm.simulate.hauls(50, rho=2, most_measured=np.inf, lengths=range(10, 61, 5), rng=1)
    tows, rows = tows[["station", "length", "a", "b"]], []
    for seed in range(100):
        coin = np.random.default_rng(seed).integers(0, levels, 51)[tows["station"]]
        fit = fitted(tows.assign(coin=coin), "C(coin)", cm.betabinomial)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            terms = fit.wald_test_terms()
        rows.append(
            (terms.table.loc["C(coin)", "pvalue"] < 0.05, terms.pvalue_by_pair["C(coin)"] < 0.05, len(caught) > 0)
        )
    plain, by_pair, warned = np.array(rows).T
    assert warned[plain & ~by_pair].all()
    assert plain.mean() > 0.25
    assert by_pair.mean() <= 0.1


@pytest.mark.parametrize("model", [cm.binomial, cm.quasibinomial, cm.betabinomial])
def test_a_label_gets_the_pvalue_of_a_t_test_of_the_pairs(model):
    for seed in range(4):
        tows = correlated_tows(seed, 80, sd=0.4)
        tows["a"] += tows["season"] == "fall"
        totals = tows.groupby(["season", "station"])[["a", "b"]].sum().eval("log(a / b)")
        expected = stats.ttest_ind(totals["fall"], totals["spring"]).pvalue
        by_pair = fitted(tows, model=model).pvalues_by_pair["season[T.spring]"]
        assert stats.norm.isf(by_pair / 2) == pytest.approx(stats.norm.isf(expected / 2), abs=0.3)


def test_a_real_term_is_significant_by_pair():
    tows = simulated_tows(2, 50, phi=None, mean=20, sd=0.5)
    with quiet():
        assert fitted(tows, "length").wald_test_terms().pvalue_by_pair["length"] < 1e-6


@pytest.fixture(scope="module")
def misled():
    """Fits without and with a needless label that χ² finds significant."""
    studies = ([fitted(correlated_tows(seed), terms) for terms in ("1", "season")] for seed in range(20))
    return next((small, large) for small, large in studies if 10 < 2 * (large.llf - small.llf) < 30)


@pytest.mark.parametrize(
    "ask",
    [
        lambda small, large: large.pvalues,
        lambda small, large: large.t_test(SPRING),
        lambda small, large: large.wald_test(SPRING),
        lambda small, large: large.f_test(SPRING),
        lambda small, large: large.wald_test_terms(),
        lambda small, large: large.compare_lr_test(small),
        lambda small, large: large.pearson_test(),
        lambda small, large: summary_col([large]),
        lambda small, large: cm.bootstrap_lr_test(large, small, 39, rng=1),
    ],
)
def test_every_way_to_a_pvalue_tells_of_the_pairs(misled, ask):
    with pytest.warns(cm.FitWarning, match="ows within a pair are correlated"):
        ask(*misled)


def test_every_wald_test_gives_one_pvalue_by_pair_and_prints_it(misled):
    fit = misled[1]
    by_pair = fit.pvalues_by_pair["season[T.spring]"]
    assert by_pair > 0.05
    with quiet():
        terms = fit.wald_test_terms()
        tests = [fit.t_test(SPRING), fit.f_test(SPRING), fit.wald_test(f"{SPRING}, 2 * {SPRING}")]
    assert [float(test.pvalue_by_pair) for test in tests] == pytest.approx([by_pair] * 3)
    assert list(terms.table) == ["statistic", "pvalue", "df_constraint"]
    assert terms.pvalue_by_pair["season"] == pytest.approx(by_pair)
    for summary in (fit.summary(), fit.summary2()):
        assert f"{by_pair:.2g} for season[T.spring]" in " ".join(str(summary).split())


def test_the_value_under_the_hypothesis_counts(misled):
    fit = misled[1]
    assert fit.wald_test((np.eye(2), fit.params.to_numpy())).pvalue_by_pair == pytest.approx(1)


def test_nothing_is_said_where_the_errors_allow_for_the_pairs(misled):
    jackknife = misled[1].model.fit(cov_type="jackknife")
    assert jackknife.wald_test_terms().table.loc["season", "pvalue"] > 0.05
    assert misled[1].t_test(SPRING, cov_p=jackknife.cov_params()).pvalue > 0.05
    assert not jackknife.notes


def test_independent_rows_are_seldom_called_correlated():
    studies = [simulated_tows(seed, 20, phi=None) for seed in range(60)]
    fits = [fitted(tows.eval("a = a + (season == 'fall')"), "length + season") for tows in studies]
    assert np.mean([any("correlated" in note for note in fit.notes) for fit in fits]) <= 0.15


def test_there_is_no_column_by_pair_where_each_pair_is_one_row():
    totals = correlated_tows().groupby(["station", "season"], as_index=False)[["a", "b"]].sum()
    fit = fitted(totals)
    assert list(fit.wald_test_terms().table) == ["statistic", "pvalue", "df_constraint"]
    assert fit.pvalues_by_pair.isna().all()


def test_check_names_the_covariate_that_it_cuts_into_thirds():
    x = np.linspace(0, 100, 150)
    a = np.random.default_rng(1).binomial(400, 1 / (1 + np.exp(1 - ((x - 50) / 35) ** 2)))
    for name, words in (("income", "at income 0 to"), ("length", "at lengths 0 to")):
        fit = cm.betabinomial(f"a | b ~ {name}", pd.DataFrame({name: x, "a": a, "b": 400 - a})).fit()
        assert words in fit.check().loc["balance_small", "message"]


def test_a_summary_with_nothing_to_remark_on_refits_no_pair(monkeypatch):
    tows = correlated_tows(0, rho=1, sd=0)
    fit = cm.binomial("a | b ~ length", tows, groups="station").fit()
    monkeypatch.setattr(Influence, "dfbeta", property(lambda _: pytest.fail("The jackknife was computed.")))
    assert (fit.pvalues > 0.05).all()
    assert "by pair" not in str(fit.summary())
