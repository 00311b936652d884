import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import calibmodels as cm
from calibmodels.calibration.recreational.priority import METRICS
from calibmodels.data import bundled

VARIANCES = ("mrip_variance", "mrfss_variance")


def flounder(**options):
    return cm.hindcast("mrip | mrfss", *cm.datasets.summer_flounder(), variance=VARIANCES, **options)


def test_the_reports_table_5_is_reproduced_to_the_rounding_of_its_inputs():
    found, printed = flounder(covariance="mrip2012"), bundled.table("mrip2012_hindcast")
    assert found["ratio_variance"].iloc[0] == pytest.approx(0.004964, abs=2e-6)
    # The landings are printed to the nearest thousand fish, of 1,484 thousand or more.
    np.testing.assert_allclose(found["estimate"], printed["adjusted"], atol=1, rtol=2e-5)
    np.testing.assert_allclose(found["calibrated_variance"], printed["adjusted_variance"], rtol=1e-4)
    np.testing.assert_allclose(found["variance"], printed["total_variance"], rtol=1 / 1484)
    np.testing.assert_allclose(found["pse"], printed["total_pse"], atol=0.051)


def test_the_default_variance_uses_one_divisor():
    expected = cm.ratio("mrip | mrfss ~ 1", cm.datasets.summer_flounder()[0]).fit().get_prediction().se[0] ** 2
    assert flounder()["ratio_variance"].iloc[0] == pytest.approx(expected)
    assert round(expected, 6) == 0.000161


def test_trimming_drops_the_highest_and_lowest_ratio():
    kept = cm.datasets.summer_flounder()[0].query("year not in (2007, 2011)")
    assert flounder(trim=1)["ratio"].iloc[0] == pytest.approx(kept["mrip"].sum() / kept["mrfss"].sum())
    with pytest.raises(cm.InputError, match="trim less"):
        flounder(trim=4)


def test_a_trend_is_recovered_and_doubted_on_few_years():
    years = pd.DataFrame({"year": range(2000, 2020), "old": np.linspace(900, 300, 20)})
    years["new"] = years["old"] * np.exp(0.02 * (years["year"] - 2000) + 0.001 * np.cos(years["year"] * 2))
    found = cm.hindcast("new | old", years, {"year": [1990, 2010], "old": 100}, trend="year")
    np.testing.assert_allclose(found["estimate"], 100 * np.exp([-0.2, 0.2]), rtol=2e-3)
    assert found["pse"][0] > 2 * found["pse"][1]
    with pytest.warns(cm.DataWarning, match="8 overlapping years"):
        flounder(trend="year")


def test_length_frequencies_take_one_ratio_or_one_per_class():
    overlap = pd.DataFrame(
        {"year": [1, 1, 2, 2, 3, 3], "length": [30, 40] * 3, "new": [4, 9, 6, 8, 5, 13], "old": [2, 9, 3, 9, 5, 12]}
    )
    history = {"length": [40, 30], "old": [10, 10]}
    one = cm.hindcast("new | old", overlap, history)
    assert (
        one["ratio_variance"][0]
        == cm.hindcast("new | old", overlap.groupby("year").sum(), history)["ratio_variance"][0]
    )
    assert one["estimate"].tolist() == pytest.approx([11.25, 11.25])
    assert cm.hindcast("new | old", overlap, history, by="length")["estimate"].tolist() == pytest.approx([10, 15])


def test_the_sensitivity_series():
    found = flounder(sensitivity=True)
    np.testing.assert_allclose(
        found.filter(like="estimate_").iloc[0] / found["estimate"][0], [0.8, 0.9, 0.95, 1.05, 1.1, 1.2]
    )


def test_the_reports_ranks_are_reproduced_up_to_rounding_ties():
    printed = bundled.table("mrip2012_priority")
    found = cm.prioritize(printed[["region", "species", *METRICS]], by="region").loc[printed.index]
    step, slack = 10 / printed.groupby("region")["species"].transform("size"), 0
    for metric in METRICS:
        ties = printed.groupby(["region", printed[metric].abs()])["species"].transform("size") - 1
        assert ((printed[f"{metric}_rank"] - found[f"{metric}_rank"]).between(-0.051, ties * step + 0.051)).all()
        slack += ties * step / 6
    assert ((printed["priority"] - found["priority"]).abs() <= slack + 0.051).all()


def test_the_six_criteria_from_yearly_catches():
    yearly = pd.DataFrame(
        {"species": ["scup"] * 3 + ["spot"] * 3, "new": [9, 24, 27, 5, 6, 7], "old": [10, 20, 30, 5, 6, 7]}
        | {
            "new_b2": [5, 10, 15, 1, 1, 1],
            "old_b2": [10, 20, 30, 1, 1, 1],
            "percent_recreational": [30, 32, 34, 9, 9, 9],
        }
    )
    found = cm.prioritize(yearly, landings=("new", "old"), discards=("new_b2", "old_b2")).set_index("species")
    r2 = np.corrcoef([9, 24, 27], [10, 20, 30])[0, 1] ** 2
    assert found.loc["scup", METRICS].tolist() == pytest.approx([60, 0, 0.5, 0.5, r2, 32], abs=1e-12)
    assert list(found.index) == ["scup", "spot"]


BIG = pd.DataFrame({"year": range(2004, 2009), "size": "big", "new": [20, 90, 100, 110, 180], "old": 100})
PAST = {"year": [2006], "size": "big", "old": [1000]}


@pytest.mark.parametrize("size", ["small", "big"])
def test_a_year_without_the_class_is_no_ratio(size):
    overlap = pd.concat([BIG, pd.DataFrame({"year": range(2009, 2030), "size": size, "new": 0, "old": 0})])
    for trim in (0, 1):
        error = 1 / stats.ttest_ind(BIG["new"] / 100, [0] * 5, equal_var=False, trim=trim / 5).statistic  # Yuen's
        found = cm.hindcast("new | old", overlap, PAST, by="size", trim=trim)
        assert [found["ratio"][0], found["ratio_variance"][0]] == pytest.approx([1, error**2])
    with pytest.warns(cm.DataWarning, match="5 overlapping years"):
        found = cm.hindcast("new | old", overlap, PAST, by="size", trend="year")
    glm = sm.GLM(BIG["new"], sm.add_constant(BIG["year"] - 2006), sm.families.Poisson(), exposure=BIG["old"].to_numpy())
    fit = glm.fit(cov_type="HC0", tol=1e-13)
    assert found["ratio"][0] == pytest.approx(np.exp(fit.params["const"]))
    assert found["ratio_variance"][0] == pytest.approx((found["ratio"][0] * fit.bse["const"]) ** 2 * 5 / 3)


def test_a_class_caught_in_one_year_has_no_variance():
    with pytest.raises(cm.InputError, match=r"size='big'.*1 had a catch"):
        cm.hindcast("new | old", BIG.assign(size=["big"] + ["small"] * 4), PAST, by="size")


def test_a_year_when_one_method_caught_the_class_is_data():
    overlap = BIG.assign(new=[0, 90, 100, 110, 180], old=[100, 100, 100, 100, 0])
    assert cm.hindcast("new | old", overlap, PAST)["ratio"][0] == pytest.approx(480 / 400)
    assert cm.hindcast("new | old", overlap, PAST, trim=1)["ratio"][0] == pytest.approx(1)
    with pytest.warns(cm.DataWarning, match="5 overlapping years"):
        left = overlap["new"] - cm.hindcast("new | old", overlap, overlap, trend="year")["estimate"]
    assert [left.sum(), left @ np.arange(5)] == pytest.approx([0, 0], abs=1e-8)
    with pytest.raises(cm.InputError, match="trend is infinite"):
        cm.hindcast("new | old", overlap.assign(old=[9, 9, 0, 0, 0]), PAST, trend="year")


def at_length(rng, years=15):
    """Three classes whose yearly errors are correlated, with true ratios 0.8, 1 and 1.5."""
    old = rng.gamma(20, 5, (years, 3))
    new = old * [0.8, 1, 1.5] * (1 + 0.15 * rng.normal(size=(years, 1)) + 0.05 * rng.normal(size=(years, 3)))
    table = {"year": np.repeat(range(years), 3), "length": [30, 40, 50] * years, "new": new.ravel(), "old": old.ravel()}
    return pd.DataFrame(table).assign(new_var=1.0, old_var=1.0)


HISTORY = pd.DataFrame({"year": [-1] * 3 + [-2] * 3, "length": [30, 40, 50] * 2, "old": [90, 200, 60, 300, 50, 120.0]})


def test_years_that_share_one_ratio_have_its_variance_in_common():
    printed, cov = bundled.table("mrip2012_hindcast"), flounder(covariance="mrip2012", output="cov")
    np.testing.assert_allclose(np.diag(cov), printed["total_variance"], rtol=1 / 1484)
    assert cov.loc[1983, 2003] == pytest.approx(20996 * 4559 * 0.004964, rel=5e-4)


def test_one_ratio_gives_classes_the_variance_of_their_sum_hindcast_whole():
    overlap, history = at_length(np.random.default_rng(0)), HISTORY.assign(old_var=[9, 30, 5, 70, 8, 20])
    options = {"variance": ("new_var", "old_var"), "sensitivity": True}
    found = cm.hindcast("new | old", overlap, history, output="totals", **options)
    whole = cm.hindcast("new | old", overlap, history.groupby("year", as_index=False).sum(), **options)
    pd.testing.assert_frame_equal(found, whole[found.columns])


@pytest.mark.parametrize("trend", [None, "year"])
def test_the_covariance_of_summed_classes_is_a_glms_clustered_by_year(trend):
    overlap = at_length(np.random.default_rng(1)).sample(frac=1, random_state=0)

    def matrix(rows):
        classes = pd.get_dummies(rows["length"]).to_numpy(float)
        return np.hstack([classes, classes * rows[["year"]].to_numpy()]) if trend else classes

    glm = sm.GLM(overlap["new"], matrix(overlap), sm.families.Poisson(), exposure=overlap["old"].to_numpy())
    fit = glm.fit(cov_type="cluster", cov_kwds={"groups": overlap["year"], "use_correction": False}, tol=1e-13)
    estimates = HISTORY["old"].to_numpy() * np.exp(matrix(HISTORY) @ fit.params.to_numpy())
    slopes = pd.DataFrame(estimates[:, None] * matrix(HISTORY)).groupby(HISTORY["year"]).sum().to_numpy()
    expected = slopes @ fit.cov_params().to_numpy() @ slopes.T * 15 / (13 if trend else 14)
    found = cm.hindcast("new | old", overlap, HISTORY, by="length", trend=trend, output="cov")
    np.testing.assert_allclose(found.loc[[-2, -1], [-2, -1]], expected, rtol=1e-6)


def test_the_covariance_of_the_totals_is_that_of_repeated_surveys():
    rng, totals, covs = np.random.default_rng(2), [], []
    options = {"by": "length", "variance": ("new_var", "old_var")}
    for _ in range(300):
        tables = at_length(rng), HISTORY.assign(old=rng.normal(HISTORY["old"], 5), old_var=25)
        totals.append(cm.hindcast("new | old", *tables, output="totals", **options)["estimate"])
        covs.append(cm.hindcast("new | old", *tables, output="cov", **options))
    # Three Monte Carlo errors. Taking the classes' ratios as independent would halve the covariance.
    np.testing.assert_allclose(np.mean(covs, axis=0), np.cov(np.transpose(totals)), rtol=0.28)


def test_classes_are_summed_only_where_their_covariance_is_known():
    overlap = at_length(np.random.default_rng(0))
    with pytest.raises(cm.InputError, match=r"'year'.*overlap"):
        cm.hindcast("new | old", overlap.drop(columns="year"), HISTORY, by="length", output="totals")
    with pytest.raises(cm.InputError, match=r"'year'.*history"):
        cm.hindcast("new | old", overlap, HISTORY.drop(columns="year"), output="totals")
    with pytest.raises(cm.InputError, match="no covariance between classes"):
        cm.hindcast("new | old", overlap, HISTORY, by="length", covariance="mrip2012", output="cov")


def test_a_missing_class_leaves_its_year_without_a_total():
    history = HISTORY.assign(old=HISTORY["old"].mask(HISTORY.index == 0))
    found = cm.hindcast("new | old", at_length(np.random.default_rng(0)), history, by="length", output="totals")
    assert found.set_index("year").isna().sum(axis=1).to_dict() == {-2: 0, -1: 3}
