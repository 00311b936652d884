import json

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.data import bundled

from support import ROOT, mixed_tows, quiet

SURVEY = pd.DataFrame(
    {"length": [40, 11.5, 25, 58], "season": ["fall", "spring", "fall", "summer"], "n": [10, 0, 7, 3]}, [7, 7, 2, 1]
)


@pytest.fixture
def seasonal(tows):
    return cm.betabinomial("a | b ~ length + season", tows).fit().calibration()


def test_a_hundred_bigelow_cod_convert_and_come_back():
    cod = cm.published.brooks2010("cod")
    there = cod.convert({"length": [20, 5, 90, 20.5], "n": 100}, "n", to="albatross")
    assert there["n_albatross"].tolist() == pytest.approx(
        100 / np.array([5.723743, 5.723743, 1.601603, 5.661993]), rel=1e-14
    )
    assert there["n_albatross_se"].isna().all()
    for calibration in (cod, cod.inverse()):
        assert calibration.convert(there, "n_albatross", to="bigelow")["n_albatross_bigelow"].tolist() == pytest.approx(
            [100] * 4
        )


@pytest.mark.parametrize(
    "fitted",
    [
        lambda tows: cm.betabinomial("a | b ~ seg(length, 13.5, 41.5) + season", tows).fit(),
        lambda tows: cm.binomial("a | b ~ s(length) * season + (1 | station)", tows).fit(cov_type="jackknife"),
        lambda tows: cm.quasibinomial("a | b ~ 1", tows).fit(),
        lambda tows: cm.ratio("a | b ~ season", tows, groups="station").fit(),
    ],
)
def test_conversion_uses_the_fits_own_factors_and_errors(tows, fitted):
    fit, before = fitted(tows), SURVEY.copy()
    found, expected = fit.calibration().convert(SURVEY, "n", to="b"), fit.get_prediction(SURVEY)
    pd.testing.assert_frame_equal(found[list(SURVEY)], before)
    pd.testing.assert_frame_equal(SURVEY, before)
    np.testing.assert_allclose(found["n_b"], SURVEY["n"] / expected.predicted, rtol=1e-9)
    np.testing.assert_allclose(found["n_b_se"], SURVEY["n"] * expected.se / expected.predicted**2, rtol=1e-7)


def test_the_joint_covariance_is_the_fits(tows):
    fit = cm.binomial("a | b ~ length", tows).fit()
    design = np.array([[1, 20], [1, 50]]) * fit.predict({"length": [20, 50]}).to_numpy()[:, None]
    np.testing.assert_allclose(fit.calibration([20, 50]).cov(), design @ fit.cov_params().to_numpy() @ design.T)


def test_beyond_each_seasons_own_lengths_the_end_value_is_held(tows):
    fit = cm.binomial("a | b ~ length + season", tows.query("season != 'fall' or length <= 30")).fit()
    rows = {"length": [45, 45, 99, 5], "season": ["fall", "spring", "spring", "fall"], "n": 1}
    with pytest.warns(cm.DataWarning, match="3 rows had 'length' beyond"):
        found = fit.calibration().convert(rows, "n", to="a")
    np.testing.assert_allclose(found["n_a"], fit.predict(rows | {"length": [30, 45, 58, 10]}))
    with pytest.warns(cm.DataWarning, match="extrapolate"):
        fit.calibration(grid=[20, 45])


def test_group_effects_give_a_factor_for_each_level():
    fit = cm.binomial("a | b ~ (1 | region/station)", mixed_tows()).fit()
    expected = fit.get_prediction({"region": range(1, 9)}, group_effects="region").summary_frame()
    np.testing.assert_allclose(fit.calibration(group_effects="region").to_frame()[["rho", "se"]], expected.iloc[:, :2])


def test_a_factor_that_is_not_determined_cannot_be_applied(tows):
    with quiet():
        fit = cm.binomial("a | b ~ season", tows.assign(b=tows["b"] * (tows["season"] != "summer"))).fit()
    with pytest.warns(cm.FitWarning, match="season='summer'"), pytest.raises(cm.InputError, match="unknown level"):
        fit.calibration().convert(SURVEY, "n", to="b")


@pytest.mark.parametrize(
    ("data", "column", "to", "message"),
    [
        (SURVEY.assign(season="Fall"), "n", "b", r"4 unknown levels \(first: row 7, 'Fall'\).*mean 'fall'"),
        (SURVEY, "n", "c", "not one of this calibration's vessels"),
        (SURVEY.drop(columns="length"), "n", "b", "no column 'length'"),
        (SURVEY.assign(n_b=1), "n", "b", "already have 'n_b'"),
        (SURVEY.assign(n_b=1), "n_b", "b", "in the units of b already"),
        (SURVEY.assign(Vessel=[*"AABB"]), "n", "b", "Pass vessel='Vessel'"),
    ],
)
def test_the_usual_mistakes_are_refused(seasonal, data, column, to, message):
    with pytest.raises(cm.InputError, match=message):
        seasonal.convert(data, column, to=to)


def test_only_the_other_vessels_rows_change_and_gaps_are_said(seasonal):
    found = seasonal.convert(SURVEY.assign(ship=[*"abba"]), "n", to="b", vessel="ship")
    assert found[["n_b", "n_b_se"]].iloc[2].tolist() == [7, 0]
    with pytest.warns(cm.DataWarning, match="1 row had a catch but no"):
        assert seasonal.convert(SURVEY.assign(length=[None, None, 20, 20]), "n", to="b")["n_b"].isna().sum() == 1


def test_calibrations_chain(seasonal):
    onward = cm.Calibration.from_frame({"length": [10, 60], "rho": [3.0, 1.0], "se": [0.3, 0.2]}, ("b", "c"))
    chain, one, two = (calibration.factor(SURVEY) for calibration in (seasonal * onward, seasonal, onward))
    assert (seasonal * onward).vessels == ("a", "c")
    np.testing.assert_allclose(chain["rho"], one["rho"] * two["rho"])
    np.testing.assert_allclose(
        (chain["se"] / chain["rho"]) ** 2, (one["se"] / one["rho"]) ** 2 + (two["se"] / two["rho"]) ** 2
    )
    assert len((seasonal * onward).to_frame()) == 3 * 50
    np.testing.assert_allclose((seasonal * onward * onward.inverse()).factor(SURVEY), one)  # one error cancels itself
    with pytest.raises(cm.InputError, match="inverse"):
        onward * seasonal


def test_a_frame_carries_a_calibration_there_and_back(seasonal):
    again = cm.Calibration.from_frame(seasonal.to_frame(), cov=seasonal.cov())
    np.testing.assert_allclose(again.cov(), seasonal.cov(), atol=1e-14)
    np.testing.assert_allclose(cm.Calibration.from_frame(seasonal.to_frame()).cov(), seasonal.cov(), atol=1e-14)
    with pytest.raises(cm.InputError, match="inverse"):
        cm.Calibration.from_frame(seasonal.to_frame(), ("b", "a"))
    with pytest.raises(cm.InputError, match="vessels="):
        cm.Calibration.from_frame({"rho": [2.0]})
    with pytest.raises(cm.InputError, match="more than one factor"):
        cm.Calibration.from_frame({"year": [1, 2], "rho": [2.0, 3.0]}, ("a", "b"))
    with pytest.warns(cm.DataWarning, match="swapped"):
        cm.Calibration.from_frame({"rho": [0.194], "se": [1.987]}, ("a", "b"))


def test_json_round_trips_exactly(seasonal, tmp_path):
    chain = seasonal * cm.Calibration.from_frame({"rho": [1 / 3]}, ("c", "b")).inverse()
    for calibration in (seasonal, chain, cm.published.brooks2010("haddock")):
        calibration.save(tmp_path / "factors.json")
        loaded = cm.Calibration.load(tmp_path / "factors.json")
        assert loaded == calibration != seasonal.inverse()
        pd.testing.assert_frame_equal(loaded.factor(SURVEY), calibration.factor(SURVEY), check_exact=True)


def test_a_failed_save_leaves_the_old_file(seasonal, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    (tmp_path / "factors.json").write_text("earlier")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        seasonal.save(tmp_path / "factors.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_version_1_file_always_loads():
    calibration = cm.Calibration.load(ROOT / "tests" / "fixtures" / "calibration_v1.json")
    found = calibration.convert({"season": ["fall", "spring"], "length": [30, 20], "n": 12}, "n", to="old")
    assert calibration.vessels == ("new", "old")
    assert found["n_old"].tolist() == pytest.approx([12 / (3 / 2), 12 / (5 / 2)])
    assert found["n_old_se"].tolist() == pytest.approx([8 * np.hypot(0.1, 0.05), 4.8 * np.hypot(0.2, 0.05)])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:90], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"rho"', '"row"'), "lacks 'rho'"),
        (lambda text: text.replace("4.0", "-4.0"), "positive"),
        (lambda text: text.replace("4.0, ", ""), "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"version": 4}), "version 4.*Upgrade"),
    ],
)
def test_a_damaged_or_newer_file_is_explained(tmp_path, damage, message):
    (tmp_path / "bad.json").write_text(damage((ROOT / "tests" / "fixtures" / "calibration_v1.json").read_text()))
    with pytest.raises(cm.InputError, match=message):
        cm.Calibration.load(tmp_path / "bad.json")


def test_every_published_row_is_returned_as_printed():
    for row in bundled.table("miller2010_factors").itertuples():
        for key, measure, column in (
            (row.species.upper(), "number", 5),
            (row.svspp, "mean_weight", 7),
            (row.species, "biomass", 9),
        ):
            found = cm.published.miller2010(key, row.season, measure=measure).factor({"any": [0]})
            assert found.iloc[0].tolist() == pytest.approx(row[column : column + 2], rel=1e-14)


def test_published_species_and_seasons_are_checked():
    assert cm.published.miller2010("cod", season="fall").to_frame().values.tolist() == [[1.987, 0.194]]
    assert cm.published.brooks2010(105) == cm.published.brooks2010("Yellowtail")
    assert cm.published.miller2010("haddock", ["spring", "fall"]).columns == ["season"]
    for species, message in (
        ("haddock", "Give season="),
        ("skate", "could be 'Barndoor Skate'"),
        ("hadock", "mean 'Haddock'"),
    ):
        with pytest.raises(cm.InputError, match=message):
            cm.published.miller2010(species)
    with pytest.raises(cm.InputError, match="use miller2010"):
        cm.published.brooks2010("scup")


def test_millimetres_in_a_published_table_are_doubted():
    with pytest.warns(cm.DataWarning, match="Check its units"):
        cm.published.brooks2010("cod").convert({"length": [200, 450], "n": 1}, "n", to="albatross")


def test_a_grid_interpolates_on_the_covariate_that_varies(tows):
    fit = cm.binomial("a | b ~ depth + length", tows).fit()
    calibration = fit.calibration({"length": range(10, 59), "depth": 90})
    assert calibration.columns == ["length"]
    assert "at depth = 90" in calibration.source
