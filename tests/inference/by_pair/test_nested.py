"""Tests that keep their size when a pair's rows are correlated."""

import numpy as np
import pytest
from scipy import stats

import calibmodels as cm

from support import correlated_tows, simulated_tows


def fits(tows, *terms, model=cm.binomial):
    return [model(f"a | b ~ {own}", tows, groups="station").fit() for own in terms]


@pytest.mark.parametrize("term", ["season", "length"])
def test_a_needless_term_has_a_uniform_pvalue_by_pair(term):
    tables = [cm.anova(*fits(correlated_tows(seed, 24, slope_sd=0.7), "1", term)).iloc[1] for seed in range(100)]
    by_pair, plain = (np.array([row[name] for row in tables]) for name in ("pvalue_by_pair", "pvalue"))
    assert (plain < 0.05).mean() > 0.3
    assert (by_pair < 0.05).mean() <= 0.11
    assert stats.kstest(by_pair, "uniform").pvalue > 0.01


def test_a_label_is_tested_as_a_t_test_of_the_pairs_would():
    for seed in range(5):
        tows = correlated_tows(seed, sd=0.4)
        tows["a"] += 2 * (tows["season"] == "fall")
        totals = tows.groupby(["season", "station"])[["a", "b"]].sum().eval("log(a / b)")
        expected = stats.ttest_ind(totals["fall"], totals["spring"]).pvalue
        found = cm.anova(*fits(tows, "1", "season"))["pvalue_by_pair"].iloc[1]
        assert stats.norm.isf(found / 2) == pytest.approx(stats.norm.isf(expected / 2), abs=0.3)


@pytest.mark.parametrize(
    ("model", "small", "large"),
    [
        (cm.quasibinomial, "1", "length"),
        (cm.betabinomial, "length", "s(length)"),
        (cm.betabinomial, "1", "seg(length, 10)"),
        (cm.binomial, "1 + (1 | station)", "length + (1 | station)"),
        (cm.binomial, "length", "length + (1 | station)"),
    ],
)
def test_a_real_term_is_found_by_pair(model, small, large):
    tows = simulated_tows(2, 50, lambda x: 1 - 0.08 * (x - 30).clip(min=0), phi=None, mean=20, sd=0.5)
    assert cm.anova(*fits(tows, small, large, model=model))["pvalue_by_pair"].iloc[1] < 0.005


def test_every_comparison_says_when_only_correlation_makes_a_term_significant():
    studies = (fits(correlated_tows(seed), "1", "season") for seed in range(20))
    small, large = next(pair for pair in studies if 10 < 2 * (pair[1].llf - pair[0].llf) < 60)
    assert "by pair p =" in cm.anova(small, large)["note"].iloc[1]
    with pytest.warns(cm.FitWarning, match="by pair p ="):
        assert large.compare_lr_test(small).pvalue < 0.01
    with pytest.warns(cm.FitWarning, match="favours needless terms"):
        assert "by pair" in cm.aictab({"small": small, "large": large}).loc["large", "note"]


def test_there_is_no_pvalue_by_pair_where_each_pair_is_one_row():
    totals = correlated_tows().groupby(["station", "season"], as_index=False)[["a", "b"]].sum()
    assert "pvalue_by_pair" not in cm.anova(*fits(totals, "1", "season"))


@pytest.mark.parametrize(
    ("model", "effect"), [(cm.binomial, ""), (cm.betabinomial, ""), (cm.binomial, "+ (1 | station)")]
)
def test_a_factor_of_one_is_tested_as_a_t_test_of_the_pairs_would(model, effect):
    tows = correlated_tows(rho=1.1, sd=0.4)
    expected = stats.ttest_1samp(tows.groupby("station")[["a", "b"]].sum().eval("log(a / b)"), 0).pvalue
    found = cm.anova(*fits(tows, f"0 {effect}", f"1 {effect}", model=model))["pvalue_by_pair"].iloc[1]
    assert stats.norm.isf(found / 2) == pytest.approx(stats.norm.isf(expected / 2), abs=0.3)
