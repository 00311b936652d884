"""The pooled method recovers known truths, and gives one factor everywhere."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibmodels as cm
from calibmodels.workflows.calibrating.pooled.common import Common, Posterior, estimate_common

from support import quiet, shared

LENGTHS = np.arange(10, 61, 5)
AT = np.array([20, 35, 50])


def falling(length):
    return np.exp(1.5 - length / 25)


def pooled(tows, catches="a | b", **options):
    return cm.calibrate(catches, tows, method="pooled", progress=False, **options)


def simulated_trial(rho, pairs, seed=0, **options):
    """A species for each ρ, caught in its number of pairs."""
    tables = []
    for code, (truth, count) in enumerate(zip(rho, pairs, strict=True)):
        tows = cm.simulate.hauls(count, rho=truth, lengths=LENGTHS, rng=np.random.default_rng([seed, code]), **options)
        tables.append(tows.drop(columns=["rho_index", "rho_pair"]).assign(species=code))
    return pd.concat(tables, ignore_index=True)


@pytest.fixture(scope="module")
def survey():
    tables, options = cm.datasets.simulated_survey(), {"by": "species", "effort": "distance"}
    tows = cm.pair_catches(tables["lengths"], tables["hauls"], raising="raising", **options)
    totals = cm.pair_catches(tables["catches"], tables["hauls"], length=None, count="number", weight="kg", **options)
    return tows, totals


@pytest.fixture(scope="module")
def study(survey):
    return pooled(survey[0], "new | old", totals=survey[1], by="species", against="depth")


def test_the_posterior_is_the_textbooks_mixture_of_two_normals():
    estimate, variance, mean, among, wide, share = 1.9, 0.09, 0.4, 0.16, 2.0, 0.1
    common = Common(np.array([mean]), np.zeros((1, 1)), np.array([[among]]), np.array([[wide]]), share, 30)
    posterior = Posterior.of(common, np.array([[[1 / variance]]]), np.array([[estimate / variance]]))

    theta = np.linspace(-10, 10, 20001)
    prior = (1 - share) * stats.norm.pdf(theta, mean, among**0.5)
    prior += share * stats.norm.pdf(theta, mean, (among + wide) ** 0.5)
    density = prior * stats.norm.pdf(estimate, theta, variance**0.5)
    expected = np.average(theta, weights=density)
    assert posterior.mean.item() == pytest.approx(expected)
    assert posterior.whole_cov.item() == pytest.approx(np.average((theta - expected) ** 2, weights=density))
    at_zero = stats.norm.pdf(estimate, 0, variance**0.5)
    assert posterior.log_evidence.item() == pytest.approx(np.log(np.trapezoid(density, theta) / at_zero))


def test_the_common_distribution_of_many_species_comes_back():
    rng, mean, cov = np.random.default_rng(0), np.array([0.9, -0.2]), np.array([[0.25, -0.05], [-0.05, 0.04]])
    variances = rng.uniform(0.2, 2, (3000, 2)) * np.diag(cov)
    estimates = rng.multivariate_normal(mean, cov, 3000) + rng.normal(0, np.sqrt(variances))
    common, outlying = estimate_common(np.eye(2) / variances[:, None], estimates / variances, np.array([0.8, 0.3]))
    np.testing.assert_allclose(common.mean, mean, atol=0.03)
    np.testing.assert_allclose(common.cov, cov, rtol=0.15)
    assert common.unusual_share < 0.02  # from a first guess of 0.05
    assert outlying.mean() == pytest.approx(2 * 2 * stats.norm.sf(3), abs=0.004)


def test_one_species_curve_comes_back_and_borrows_nothing():
    studies = [pooled(cm.simulate.hauls(150, rho=falling, noise=0.4, effort=(0.5, 1), rng=seed)) for seed in range(12)]
    mean = np.mean([study.get_prediction({"length": AT}).link for study in studies], axis=0)
    np.testing.assert_allclose(mean, np.log(falling(AT)), atol=0.06)
    study = studies[0]
    assert study.table.iloc[0][["verdict", "borrowed", "unusual"]].tolist() == ["by length", 0, False]


def test_intervals_hold_the_truth_and_are_narrower_than_without_borrowing():
    covered, widths = [], []
    for seed in range(6):
        rho = np.random.default_rng(seed).lognormal(0.8, 0.3, 30)
        tows = simulated_trial(rho, [3, 12, 40] * 10, seed)
        table = pooled(tows, by="species").table
        covered += list((table["ci_lower"] < rho) & (rho < table["ci_upper"]))
        alone = pooled(tows.query("species == 0")).table
        widths.append([np.log(own["ci_upper"].iloc[0] / own["ci_lower"].iloc[0]) for own in (table, alone)])
        assert table["borrowed"].iloc[::3].mean() > 2 * table["borrowed"].iloc[2::3].mean()
    assert 0.9 <= np.mean(covered) <= 0.995
    assert np.divide(*np.mean(widths, axis=0)) < 0.7


def test_a_species_that_one_vessel_never_caught_gets_the_common_factor_and_not_one():
    tows = simulated_trial([3] * 15, [40] * 15)
    rare = tows.iloc[:1].assign(species=99, a=1, b=0)
    row = pooled(pd.concat([tows, rare]), by="species").table.loc[99].iloc[0]
    assert row["rho"] == pytest.approx(3, rel=0.25)
    assert (row["uncapped"], row["pairs"]) == (np.inf, 1)
    assert row["borrowed"] > 0.9


def test_a_well_sampled_species_that_differs_keeps_its_own_curve_and_is_flagged():
    table = (study := pooled(simulated_trial([1] * 25 + [falling], [60] * 25 + [150]), by="species")).table
    np.testing.assert_allclose(study[25].get_prediction({"length": AT}).predicted, falling(AT), rtol=0.2)
    assert table["unusual"].tolist() == [False] * 25 + [True]
    assert (table["verdict"] == "no correction").sum() >= 22


def test_identical_vessels_mostly_get_no_correction_and_a_factor_of_exactly_one():
    tables = pd.concat([pooled(cm.simulate.hauls(40, rng=seed)).table for seed in range(30)])
    left = tables[tables["verdict"] == "no correction"]
    assert len(left) >= 22
    assert (left["rho"] == 1).all()


def test_one_huge_catch_decides_neither_the_factor_nor_its_interval():
    tows = simulated_trial([2.5] * 12, [100] * 12, noise=0.5)
    huge = tows.eval("species == 0 and station == 1")
    spoilt = tows.assign(sampled_b=tows["sampled_b"] / np.where(huge, 3000, 1))
    before, after = (pooled(table, by="species").table.iloc[0] for table in (tows, spoilt))
    assert after["uncapped"] < 0.5
    assert after["rho"] == pytest.approx(before["rho"], rel=0.15)
    uncapped = cm.calibrate("a | b", spoilt.query("species == 0")).table.iloc[0]
    assert after["ci_upper"] / after["ci_lower"] < 3 < 100 < uncapped["ci_upper"] / uncapped["ci_lower"]


@pytest.mark.parametrize("measure", ["number", "total_number", "biomass"])
def test_the_table_the_prediction_and_the_calibration_give_one_factor_and_one_error(study, measure):
    rows = pd.DataFrame([(name, size) for name in study for size in (1, 17.3, 40, 500)], columns=["species", "length"])
    predicted = study.get_prediction(rows, measure=measure).summary_frame()
    applied = study.calibration(measure).factor(rows)
    np.testing.assert_allclose(predicted[["predicted", "se"]], applied[["rho", "se"]], rtol=1e-9)

    table, by_species = study.table.xs(measure, level="measure"), predicted.groupby(rows["species"])["predicted"]
    level = table["verdict"] != "by length"
    np.testing.assert_allclose(table["rho"][level], by_species.min()[level], rtol=1e-12)
    np.testing.assert_allclose(table["rho"][level], by_species.max()[level], rtol=1e-12)
    if measure != "number":
        first = predicted.groupby(rows["species"]).first()
        np.testing.assert_allclose(table[["ci_lower", "ci_upper"]], first[["ci_lower", "ci_upper"]], rtol=1e-9)


def test_the_measures_agree_and_a_species_never_measured_or_counted_has_them_all(survey):
    tows, totals = survey
    uncounted = totals["species"] == "ghost eel"
    totals = totals.assign(new=totals["new"].mask(uncounted), old=totals["old"].mask(uncounted))
    with quiet():
        study = pooled(tows.query("species != 'ghost eel'"), "new | old", totals=totals, by="species")
    rho = study.table["rho"].unstack()
    np.testing.assert_allclose(rho["number"], rho["total_number"], rtol=0.06)
    assert study.table.loc["ghost eel", "pairs"].tolist()[:2] == [0, 0]
    assert rho.loc["ghost eel", "number"] == pytest.approx(rho.loc["ghost eel", "biomass"], rel=0.3)


def test_the_other_order_gives_the_inverse_and_other_units_the_same(survey, study):
    tows, totals = survey
    other = pooled(tows.assign(length=tows["length"] * 10), "old | new", totals=totals, by="species").table
    np.testing.assert_allclose(other["rho"], 1 / study.table["rho"], rtol=1e-6)
    np.testing.assert_allclose(other["ci_upper"], 1 / study.table["ci_lower"], rtol=1e-6)


@pytest.mark.parametrize("multiple", [100, 1e-4])
def test_gears_that_differ_a_hundredfold_get_the_same_factors_times_that(survey, study, multiple):
    tows, totals = (table.assign(distance_new=table["distance_new"] / multiple) for table in survey)
    other = pooled(tows, "new | old", totals=totals, by="species")
    se = np.log(study.table["ci_upper"] / study.table["rho"]) / 1.96
    assert (np.abs(np.log(other.table["rho"] / study.table["rho"] / multiple)) < se).all()
    rows = {"species": ["moon cod"] * 2, "length": [35, 80]}
    expected = study.get_prediction(rows).predicted * multiple
    np.testing.assert_allclose(other.calibration().factor(rows)["rho"], expected, rtol=0.1)


def test_workers_a_shuffle_and_a_file_change_nothing(survey, study):
    tows, totals = (table.sample(frac=1, random_state=0) for table in survey)
    again = pooled(tows, "new | old", totals=totals, by="species", against="depth", n_jobs=2)
    again.save(file := io.BytesIO())
    loaded = cm.load(io.BytesIO(file.getvalue()))
    pd.testing.assert_frame_equal(pd.DataFrame(loaded.table), pd.DataFrame(study.table), rtol=1e-7)
    assert loaded.calibration() == again.calibration()
    assert loaded["moon cod"].plot().axes[0].get_legend().get_texts()[-1].get_text() == "all species"


def test_a_well_sampled_curve_is_found_in_one_species_alone(survey):
    assert pooled(survey[0].query("species == 'moon cod'"), "new | old").verdict == "by length"


def test_the_public_capped_fit_is_close_to_a_well_sampled_species_factor(study):
    fits = study["moon cod"].fits
    assert fits["capped ratio of totals"].predict().iloc[0] == pytest.approx(
        study.table.loc[("moon cod", "number"), "rho"], rel=0.05
    )
    assert fits["capped ratio"].cap_weights.min() < 1


def by_day_and_night(seed=0):
    """At night the first vessel does twice as well, and a doubling of depth takes off 13%."""
    tows = simulated_trial([1.5] * 12, [80] * 11 + [4], seed, noise=0.4)
    tows["night"] = np.where(tows["station"] % 2, "night", "day")
    tows["depth"] = np.random.default_rng(seed).uniform(30, 400, 81)[tows["station"]]
    effect = np.where(tows["night"] == "night", 2, 1) * (tows["depth"] / 100) ** -0.2
    return tows.assign(effort_a=1 / effect)


def test_terms_come_back_are_pooled_and_reach_the_calibration():
    study = pooled(by_day_and_night(), "a | b ~ night + np.log(depth)", by="species")
    rows = pd.MultiIndex.from_product([[0, 11], [100, 400], ["day", "night"]], names=["species", "depth", "night"])
    rows = rows.to_frame(index=False).assign(length=35)
    truth = 1.5 * np.where(rows["night"] == "night", 2, 1) * (rows["depth"] / 100) ** -0.2
    predicted = study.get_prediction(rows).summary_frame()
    np.testing.assert_allclose(predicted["predicted"], truth, rtol=0.25)  # species 11 has only four pairs

    shallow = rows["depth"] == 100
    applied = study.calibration(at={"depth": 100}).factor(rows[shallow])
    np.testing.assert_allclose(applied[["rho", "se"]], predicted[shallow][["predicted", "se"]], rtol=1e-9)
    with pytest.raises(cm.InputError, match=r"at=\{'depth'"):
        study.calibration()


def test_a_column_that_was_left_out_is_found_by_its_check():
    tows = by_day_and_night().assign(coin=lambda rows: rows["station"] % 4 < 2)
    checks = pooled(tows, by="species", against=["night", "coin"])[0].checks
    assert checks["ok"][["night", "coin"]].tolist() == [False, True]


def test_species_borrow_within_their_group_and_have_names():
    tows = simulated_trial([4] * 10 + [0.5] * 10, ([40] * 9 + [1]) * 2)
    groups = pd.Series(["fish"] * 10 + ["crab"] * 10, [f"{code:03}" for code in range(20)])
    table = pooled(tows, by="species", pool_by=groups, names={9: "Rare fish"}).table.xs("number", level="measure")
    np.testing.assert_allclose(table["rho"][[9, 19]], [4, 0.5], rtol=0.3)
    assert table["name"][[8, 9]].tolist() == ["", "Rare fish"]
    with pytest.warns(cm.DataWarning, match="no group for 19"):
        pooled(tows, by="species", pool_by=groups[:19])


@pytest.mark.parametrize("design", ["weights", "blocks", "unpaired"])
def test_other_designs_cover_a_known_factor(design):
    estimates = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        fish = pd.DataFrame({"station": np.repeat(range(30), 3), "vessel": [*"abb"] * 30, "haul": range(90)})
        place = fish["haul"] if design == "unpaired" else fish["station"]
        mean = rng.lognormal(3, 0.8, 90)[place] * rng.lognormal(0, 0.4, 90) * np.where(fish["vessel"] == "a", 3, 1)
        fish = fish.assign(count=rng.poisson(mean))
        if design == "weights":
            rows = fish.drop_duplicates(["station", "vessel"]).eval("kg = count * 0.37")[["station", "vessel", "kg"]]
            study = pooled(cm.pair_catches(rows, length=None, weight="kg"), "kg_a | kg_b")
        else:
            pair = "station" if design == "blocks" else None
            study = pooled(cm.pair_catches(fish, pair=pair, haul="haul", length=None))
        estimates.append(study.table[["rho", "ci_lower", "ci_upper"]].iloc[0])
    rho, lower, upper = np.log(np.array(estimates).T / 3)
    assert abs(rho.mean()) < 0.1
    assert ((lower < 0) & (upper > 0)).mean() >= 0.875
    assert (upper - lower).mean() < 1.5 * 3.92 * rho.std()


@pytest.mark.parametrize(
    "change",
    [
        lambda tows: tows[tows["length"] == 35],
        lambda tows: tows[tows["station"] == 1],
        lambda tows: tows.iloc[:1],
        lambda tows: tows.assign(b=0),
        lambda tows: tows.assign(a=tows["b"], sampled_a=tows["sampled_b"]),
        lambda tows: tows.assign(length=tows["length"] - 10),
        lambda tows: tows.assign(length=(tows["length"] - 35) / 1000),
        lambda tows: tows.assign(a=tows["a"] * (tows["length"] < 35), b=tows["b"] * (tows["length"] > 35)),
    ],
)
def test_awkward_data_still_give_a_finite_factor_and_a_report(change, tmp_path):
    study = pooled(change(simulated_trial([2], [30])))
    assert np.isfinite(np.log(study.calibration().to_frame()[["rho", "se"]])).all(axis=None)
    study.report(tmp_path / "report.html")


def test_one_species_bad_rows_fail_alone():
    tows = simulated_trial([2] * 3, [20] * 3)
    tows.loc[0, "a"] = -1
    with pytest.warns(cm.FitWarning, match="1 species failed: 0"):
        assert pooled(tows, by="species").table["rho"].notna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("a | b", {"target": "pair"}, "method='separate'"),
        ("a | b ~ length", {}, "Leave 'length' out"),
        ("a | b ~ s(depth)", {}, "linear terms"),
        ("a | b ~ nigth", {}, "Did you mean 'night'"),
        ("a | b ~ sampled_a", {}, "whole pair"),
        ("a | b ~ night", {"method": "separate"}, "need method='pooled'"),
        ("a | b", {"method": "separate", "pool_by": {0: "x"}}, "needs method='pooled'"),
        ("a | b", {"pool_by": {"cod": "x"}}, "none of the study's species"),
        ("a | b", {"method": "pool"}, "not known"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_remedy(formula, options, message):
    with pytest.raises(cm.InputError, match=message):
        cm.calibrate(formula, by_day_and_night(), **{"method": "pooled", "by": "species"} | options)


def test_silver_hake_has_a_narrow_interval_and_the_separate_method_points_here():
    lengths, hauls = (pd.read_csv(shared(f"data/maritimes_2022_{name}.csv")) for name in ("lengths", "hauls"))
    trawls = {"cabot": "new", "cartier": "new", "teleost": "old"}
    with quiet():
        tows = cm.pair_catches(lengths, hauls, by="species", raising="raising", effort="distance", vessels=trawls)
        table = pooled(tows, "new | old", by="species").table
        separate = cm.calibrate("new | old", tows.query("species == 14"))
    assert 1.8 < table.loc[(14, "number"), "ci_lower"] < table.loc[(14, "number"), "ci_upper"] < 4
    assert table["rho"].notna().all()
    assert "method='pooled'" in separate.table["reasons"].item()
