"""The ratio with its largest pairs capped."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special

import calibmodels as cm

from support import simulated_blocks

FORMULAS = ["a | b ~ 1", "a | b ~ season", "a | b ~ length", "a | b ~ s(length)"]
LENGTHS = {"length": [16, 36, 56], "season": ["fall", "spring", "fall"]}
RAISED = {"groups": "station", "sampled": ("sampled_a", "sampled_b")}


def hauls(stations=60, rng=1, **options):
    tows = cm.simulate.hauls(
        stations, **({"rho": 2, "station_sd": 1.8, "lengths": range(10, 61, 5)} | options), rng=rng
    )
    return tows.assign(season=np.where(tows["station"] % 2, "spring", "fall"))


def totals(tows):
    raised = tows[["station", "season"]].assign(a=tows["a"] / tows["sampled_a"], b=tows["b"] / tows["sampled_b"])
    return raised.groupby(["station", "season"], as_index=False).sum()


def unpaired(first, second):
    return pd.concat([first.drop(columns="b"), second.drop(columns="a")], ignore_index=True)


def winsorized(sizes, c=0.4):
    """The sizes under the cap that is 1 + c√n times their mean, by a root finder."""
    sizes = np.asarray(sizes, float)
    caught = sizes[sizes > 0]
    multiple = 1 + c * np.sqrt(len(caught))
    cap = optimize.brentq(lambda cap: cap - multiple * np.minimum(caught, cap).mean(), caught.min(), caught.sum() * 2)
    return np.minimum(sizes, cap)


def log_rho_by_hand(a, b, c=0.4):
    def equation(log_rho):
        converted = np.asarray(b) * np.exp(log_rho)
        sizes = a + converted
        return (winsorized(sizes, c) * (a - converted) / np.where(sizes > 0, sizes, 1)).sum()

    return optimize.brentq(equation, -8, 8, xtol=1e-13)


def jackknife_se(estimates):
    return np.sqrt(len(estimates) - 1) * np.std(estimates, axis=0)


@pytest.mark.parametrize(("cap", "c"), [(True, 0.4), (0.1, 0.1), (1, 1.0)])
def test_a_constant_is_the_root_of_the_capped_equation(cap, c):
    a = np.array([4, 9, 0, 12, 7, 900, 3, 0, 25, 6.5])
    b = np.array([2, 3, 1, 8, 2, 20, 0, 0, 60, 4])
    fit = cm.Ratio(np.column_stack([a, b]), cap=cap).fit()
    log_rho = log_rho_by_hand(a, b, c)
    assert fit.params.iloc[0] == pytest.approx(log_rho, abs=1e-8)
    sizes = a + b * np.exp(log_rho)
    np.testing.assert_allclose(fit.cap_weights * sizes, winsorized(sizes, c), rtol=1e-7)


@pytest.mark.parametrize("formula", FORMULAS)
def test_with_no_pair_above_the_cap_it_is_the_plain_ratio(formula):
    tows = hauls(station_sd=0.2, noise=0.2)
    capped = cm.ratio(formula, tows, cap=True, **RAISED).fit()
    plain = cm.ratio(formula, tows, **RAISED).fit()
    assert (capped.cap_weights == 1).all()
    pd.testing.assert_frame_equal(*(fit.get_prediction(LENGTHS).summary_frame() for fit in (capped, plain)))


@pytest.mark.parametrize("k", [0.3, 7])
def test_multiplying_one_vessels_effort_divides_a_constant_and_keeps_its_error(k):
    tows = hauls().assign(one=1.0, k=k)
    before = cm.ratio("a | b ~ 1", tows, effort=("one", "one"), cap=True, **RAISED).fit()
    after = cm.ratio("a | b ~ 1", tows, effort=("k", "one"), cap=True, **RAISED).fit()
    assert before.cap_weights.min() < 1
    np.testing.assert_allclose(after.predict() * k, before.predict(), rtol=1e-12)
    np.testing.assert_allclose(after.bse, before.bse, rtol=1e-10)


@pytest.mark.parametrize("formula", FORMULAS)
def test_swapping_the_vessels_inverts_rho(formula):
    tows = hauls(rho=lambda length: 1 + 3 * np.exp(-length / 15))
    swapped = tows.assign(a=tows["b"], b=tows["a"], sampled_a=tows["sampled_b"], sampled_b=tows["sampled_a"])
    one, other = (cm.ratio(formula, data, cap=True, **RAISED).fit() for data in (tows, swapped))
    np.testing.assert_allclose(one.predict(LENGTHS) * other.predict(LENGTHS), 1, rtol=1e-7)
    np.testing.assert_allclose(one.cap_weights, other.cap_weights, rtol=1e-7)


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_weights_are_those_of_the_fitted_curve_and_the_curve_that_of_the_weighted_catches(formula):
    tows = hauls(rho=lambda length: 1 + 20 * np.exp(-length / 8))
    fit = cm.ratio(formula, tows, cap=True, **RAISED).fit()
    a, b = tows["a"] / tows["sampled_a"], tows["b"] / tows["sampled_b"]
    p = fit.predict(which="proportion").clip(1 / 9, 8 / 9)
    sizes = (a * (1 - p) + b * p).groupby(tows["station"]).sum()
    assert fit.cap_weights.index.equals(sizes.index) and fit.cap_weights.min() < 1
    np.testing.assert_allclose(fit.cap_weights * sizes, winsorized(sizes), rtol=1e-6)

    weights = tows["station"].map(fit.cap_weights)
    weighted = tows[["station", "season", "length"]].assign(a=a * weights, b=b * weights)
    plain = cm.ratio(formula, weighted, groups="station").fit()
    np.testing.assert_allclose(fit.predict(LENGTHS), plain.predict(LENGTHS), rtol=1e-6)


def test_a_line_is_statsmodels_weighted_binomial():
    tows = hauls(most_measured=1e9).query("a + b > 0")
    fit = cm.ratio("a | b ~ length", tows, groups="station", cap=True).fit()
    fish = tows["a"] + tows["b"]
    weights = fish * tows["station"].map(fit.cap_weights)
    glm = sm.GLM(tows["a"] / fish, sm.add_constant(tows["length"]), sm.families.Binomial(), var_weights=weights).fit()
    np.testing.assert_allclose(fit.params, glm.params, rtol=1e-6)


def test_unpaired_hauls_give_the_ratio_of_winsorized_means_in_each_cell():
    first, second = totals(hauls(50, rng=2)), totals(hauls(70, rng=3))
    fit = cm.ratio("a | b ~ season", unpaired(first, second), groups="station", cap=True).fit()
    for season in ("fall", "spring"):
        a, b = first.query("season == @season"), second.query("season == @season")
        expected = winsorized(a["a"]).mean() / winsorized(b["b"]).mean()
        assert fit.predict({"season": [season]}).iloc[0] == pytest.approx(expected, rel=1e-8)
        np.testing.assert_allclose(fit.cap_weights["b"][b["station"]] * b["b"].to_numpy(), winsorized(b["b"]))


@pytest.mark.parametrize("cov_type", [None, "cluster", "jackknife"])
def test_errors_match_a_leave_one_out_that_caps_afresh(cov_type):
    ratios = []
    for seed in range(8):
        pairs = totals(hauls(100, rng=seed, station_sd=2.2, noise=1.2))
        a, b = pairs["a"].to_numpy(), pairs["b"].to_numpy()
        left_out = [log_rho_by_hand(np.delete(a, i), np.delete(b, i)) for i in range(len(a))]
        fit = cm.ratio("a | b ~ 1", pairs, groups="station", cap=True).fit(cov_type=cov_type)
        ratios.append(fit.bse.iloc[0] / jackknife_se(left_out))
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


def test_unpaired_errors_match_a_leave_one_out_that_caps_afresh():
    ratios = []
    for seed in range(8):
        first, second = totals(hauls(100, rng=seed)), totals(hauls(100, rng=100 + seed))
        variance = 0
        for catches in (first["a"].to_numpy(), second["b"].to_numpy()):
            means = [winsorized(np.delete(catches, i)).mean() for i in range(len(catches))]
            variance += jackknife_se(np.log(means)) ** 2
        fit = cm.ratio("a | b ~ 1", unpaired(first, second), groups="station", cap=True).fit()
        ratios.append(fit.bse.iloc[0] / np.sqrt(variance))
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_a_lines_errors_match_a_leave_one_out_that_caps_afresh():
    tows = hauls(60, noise=1.0)
    fit = cm.ratio("a | b ~ length", tows, cap=True, **RAISED).fit()
    left_out = []
    for station in tows["station"].unique():
        model = cm.ratio("a | b ~ length", tows[tows["station"] != station], cap=True, **RAISED)
        left_out.append(model.fit(cov_type="cluster").params)
    np.testing.assert_allclose(fit.bse, jackknife_se(left_out), rtol=0.2)


def test_with_heavy_tails_the_interval_covers_and_is_narrower_than_the_plain_ratios():
    limits = {True: [], False: []}
    for seed in range(200):
        pairs = totals(hauls(100, rng=seed, lengths=[20, 40]))[["a", "b"]]
        for cap, intervals in limits.items():
            intervals.append(cm.Ratio(pairs, cap=cap).fit().conf_int().iloc[0].to_numpy())
    lower, upper = np.transpose(limits[True])
    assert 0.90 <= np.mean((lower < np.log(2)) & (np.log(2) < upper)) <= 0.99
    assert np.median(upper - lower) < 0.85 * np.median(np.diff(limits[False]))


def with_one_huge_pair():
    tows = hauls(40, station_sd=0.5, noise=0.3, most_measured=1e9)[["station", "season", "length", "a", "b"]]
    return tows.assign(a=tows["a"] * np.where(tows["station"] == 7, 300, 1))


def test_the_bootstrap_caps_afresh():
    tows = with_one_huge_pair()
    replicates = cm.ratio("a | b ~ 1", tows, groups="station", cap=True).fit().bootstrap(5, rng=1)
    # The same seed draws the same pairs for any model, so plain fits of indicators show how often each was drawn.
    pairs = totals(tows.assign(sampled_a=1, sampled_b=1))
    draws = []
    for i in range(len(pairs)):
        marked = np.column_stack([1 + (np.arange(len(pairs)) == i), np.ones(len(pairs))])
        draws.append(len(pairs) * np.expm1(cm.Ratio(marked).fit().bootstrap(5, rng=1).params.iloc[:, 0]))
    for times, replicate in zip(np.rint(draws).astype(int).T, replicates.params.iloc[:, 0], strict=True):
        expected = log_rho_by_hand(np.repeat(pairs["a"].to_numpy(), times), np.repeat(pairs["b"].to_numpy(), times))
        assert replicate == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("formula", ["a | b ~ 1", "a | b ~ s(length)"])
def test_cross_validation_prefers_the_cap_where_one_pair_is_wild(formula):
    tows = with_one_huge_pair()
    models = {cap: cm.ratio(formula, tows, groups="station", cap=cap == "capped") for cap in ("capped", "plain")}
    errors = cm.cross_validate(models, repeats=2, rng=1)["error"]
    assert errors["capped"] < 0.7 * errors["plain"]


def test_the_balance_is_of_the_real_catches_and_is_not_held_against_the_cap():
    tows = with_one_huge_pair()
    fit = cm.ratio("a | b ~ 1", tows, groups="station", cap=True).fit()
    uncapped = tows["a"].sum() / tows["b"].sum()
    balance = uncapped / fit.predict().iloc[0]
    row = fit.check().loc["balance"]
    assert balance > 2 and row["value"] == pytest.approx(balance)
    assert row["ok"] and "capped pairs account" in row["message"]
    (note,) = [note for note in fit.notes if "converted" in note]
    assert "Capped 1 of the 40 pairs" in note and f"{uncapped:.4g}" in note and f"{balance:.3g} times" in note
    assert "Capped 1 of" in fit.summary().as_text()


def test_a_capped_fit_of_the_wrong_shape_still_fails_its_balance():
    tows = hauls(100, rho=lambda length: np.exp((35 - length) / 8))
    assert not cm.ratio("a | b ~ 1", tows, cap=True, **RAISED).fit().check().loc["balance_large", "ok"]


def test_residual_tests_and_plotted_points_are_of_the_real_catches():
    tows = with_one_huge_pair()
    capped, plain = (cm.ratio("a | b ~ length", tows, groups="station", cap=cap).fit() for cap in (True, False))
    assert capped.check("season").loc["season", "value"] == pytest.approx(plain.check("season").loc["season", "value"])
    by_length = tows.groupby("length")[["a", "b"]].sum()
    real_ratios = (by_length["a"] / by_length["b"]).to_numpy()
    drawn = [np.asarray(line.get_ydata(), float) for line in capped.plot().axes[0].lines]
    drawn += [np.asarray(points.get_offsets())[:, 1] for points in capped.plot().axes[0].collections]
    assert np.isclose(np.concatenate(drawn), real_ratios[len(real_ratios) // 2], rtol=1e-6).any()


@pytest.mark.parametrize("formula", FORMULAS)
def test_saving_keeps_the_cap(formula, tmp_path):
    fit = cm.ratio(formula, hauls(), cap=0.3, **RAISED).fit()
    fit.save(tmp_path / "fit")
    loaded = cm.load(tmp_path / "fit")
    pd.testing.assert_series_equal(loaded.cap_weights, fit.cap_weights)
    pd.testing.assert_frame_equal(*(one.get_prediction(LENGTHS).summary_frame() for one in (loaded, fit)))
    assert loaded.notes == fit.notes
    np.testing.assert_allclose(loaded.model.fit().params, fit.params)
    np.testing.assert_allclose(fit.model.predict(fit.params, LENGTHS), fit.predict(LENGTHS))
    assert "capped (c = 0.3)" in loaded.calibration().source


def test_a_vessel_that_caught_nothing_is_reported_as_separation():
    with pytest.warns(cm.FitWarning, match="Separation"):
        fit = cm.Ratio([[5, 0], [900, 0], [3, 0], [1, 0]], cap=True).fit()
    assert special.expit(fit.params.iloc[0]) == pytest.approx(1) and "Capped 1 of the 4" in fit.notes[-1]


@pytest.mark.parametrize("cov_type", [None, "jackknife"])
@pytest.mark.parametrize("formula", ["a | b ~ 1", "a | b ~ length", "a | b ~ s(length, k=4)"])
def test_a_vessel_that_seldom_catches_one_keeps_its_few_fish(formula, cov_type):
    second = (np.arange(100) % 12 == 0).astype(int)  # 9 pairs of 100, which a fully converted size would all cap
    tows = pd.DataFrame({"a": 1 - second, "b": second, "length": np.arange(100) % 5})
    fit = cm.ratio(formula, tows, cap=True).fit(cov_type=cov_type)
    assert fit.converged
    assert fit.predict({"length": [2]}).item() == pytest.approx(91 / 9, rel=0.1)


def test_a_block_of_several_vessels_is_capped_as_a_whole():
    fish = simulated_blocks(1, 25, "xyz", {"x": 1.0, "y": 2.0, "z": 0.5})
    fish.loc[(fish["block"] == 3) & (fish["vessel"] == "y"), "count"] *= 1000
    tows = cm.pair_catches(fish, pair="block", haul="haul", vessels="all")
    fit = cm.ratio("a | b ~ 0 + versus(first, second)", tows, groups="block", cap=True).fit()
    assert len(fit.cap_weights) == 25 and fit.cap_weights.idxmin() == 3
    lower, upper = fit.get_prediction({"first": "y", "second": "z"}).conf_int()[0]
    assert lower < 4 < upper < 20


@pytest.mark.parametrize("cap", [0, -1, np.nan, np.inf, "yes", None, [0.4]])
def test_a_cap_that_is_not_a_positive_number_is_refused(cap):
    with pytest.raises(cm.InputError, match="True, False or a positive number"):
        cm.Ratio([[1, 2], [3, 4]], cap=cap)
