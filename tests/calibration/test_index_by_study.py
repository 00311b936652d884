"""``survey_index(calibration=study)``: at length where there are lengths, and by totals where there are none."""

import pickle

import aged_survey
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import calibmodels as cm

from support import quiet

CUBE = cm.length_weight(a=1e-5, b=3)
HAULS = pd.DataFrame({"year": np.repeat([1, 2, 3, 4], 2), "station": range(8), "stratum": "A"})
HAULS["vessel"] = np.where(HAULS["year"] == 1, "old", "new")
# The second year is all measured, the third all unmeasured, and the fourth has a haul of each kind.
CATCHES = pd.DataFrame(
    {
        "station": [0, 1, 2, 3, 4, 5, 6, 7],
        "length": [30, np.nan, 30, 30, np.nan, np.nan, 30, np.nan],
        "count": [4, 6, 10, 20, 12, 18, 10, 30],
        "kg": [np.nan, 2, np.nan, np.nan, 3, 5, np.nan, 9],
    }
)


@pytest.fixture(scope="module")
def trial():
    return aged_survey.trial(np.random.default_rng(0))


@pytest.fixture(scope="module")
def study(trial):
    with quiet():
        return cm.calibrate("new | old", trial[0], totals=trial[1], groups="station", method="pooled")


def factor(study, measure):
    """ρ at 30 cm, and the standard error of its log."""
    rho, se = study.calibration(measure).factor({"length": [30]}).iloc[0]
    return rho, se / rho


def index_of(study, catches=CATCHES, **options):
    with quiet():
        return cm.survey_index(catches, HAULS, {"A": 1}, calibration=study, to="old", **options)


def test_each_haul_takes_its_own_factor_and_their_errors_add_as_one(study):
    index = index_of(study, weight=CUBE, unmeasured_weight="kg")
    at_length, length_se = factor(study, "number")
    measured = np.array([0, 15, 0, 5]) / at_length
    for table, measure, each, unmeasured, of_old in [
        ("numbers", "total_number", 1, [0, 0, 15, 15], 5),
        ("biomass", "biomass", 0.27, [0, 0, 4, 4.5], (4 * 0.27 + 2) / 2),
    ]:
        total, total_se = factor(study, measure)
        by_total = np.array(unmeasured) / total
        estimates = getattr(index, table)
        assert_allclose(estimates["estimate"], each * measured + by_total + [of_old, 0, 0, 0])
        errors = each * measured * length_se + by_total * total_se
        assert_allclose(index.cov(table), np.outer(errors, errors) + np.diag(estimates["sampling_variance"]))


def test_the_index_says_how_much_went_each_way_and_what_conversion_did(study):
    index = pickle.loads(pickle.dumps(index_of(study)))
    table = index.conversion()
    assert_allclose(table[["unconverted", "at_length", "as_total"]], [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0.25, 0.75]])
    rho, se = factor(study, "total_number")
    assert_allclose(table.loc[3, ["ratio", "ci_lower", "ci_upper"]], np.exp([0, -1.959964 * se, 1.959964 * se]) / rho)
    assert_allclose(table.loc[1, ["ratio", "ci_lower", "ci_upper"]], 1)


def test_with_lengths_throughout_a_study_is_its_factor_at_length(study):
    catches, hauls, ages = aged_survey.survey(np.random.default_rng(1), tows=12)
    with quiet():
        ours, theirs = (
            cm.survey_index(catches, hauls, aged_survey.AREAS, calibration=one, to="old", weight=CUBE, ages=ages)
            for one in (study, study.calibration("number"))
        )
    for name in ("numbers", "biomass", "at_length", "at_age"):
        pd.testing.assert_frame_equal(getattr(ours, name), getattr(theirs, name))


def test_without_lengths_a_study_is_its_factors_for_totals(study):
    catches = CATCHES.dropna(subset="kg").drop(columns="length").rename(columns={"kg": "total_kg"})
    ours = index_of(study, catches, weight="total_kg")
    theirs = index_of([study.calibration("total_number"), study.calibration("biomass")], catches, weight="total_kg")
    pd.testing.assert_frame_equal(ours.numbers, theirs.numbers)
    pd.testing.assert_frame_equal(ours.biomass, theirs.biomass)


def test_a_hauls_one_mean_weight_goes_by_the_factor_of_biomass(study):
    catches = {"station": [2, 2], "length": [15, 70], "count": [30, 2], "mean_weight": 0.25}
    index = index_of(study, catches, weight="mean_weight")
    assert index.biomass["estimate"][2] == pytest.approx(4 / factor(study, "biomass")[0])
    assert index.conversion("numbers")["at_length"][2] == index.conversion("biomass")["as_total"][2] == 1


def test_a_study_without_totals_cannot_convert_an_unmeasured_haul(trial):
    with quiet():
        study = cm.calibrate("new | old", trial[0], groups="station", method="pooled")
    with pytest.raises(cm.InputError, match=r"3 rows of catches cannot be converted.*totals="):
        index_of(study)


def test_each_species_has_its_own_factors_whatever_its_column_is_called(trial):
    other = aged_survey.trial(np.random.default_rng(5), pairs=30)
    tows, totals = (
        pd.concat([a.assign(species="a"), b.assign(species="b")]) for a, b in zip(trial, other, strict=True)
    )
    with quiet():
        study = cm.calibrate("new | old", tows, totals=totals, groups="station", by="species", method="pooled")
    catches = pd.concat([CATCHES.assign(code=name) for name in "abc"])
    with pytest.raises(cm.InputError, match="no factor for 1 species"):
        index_of(study, catches, by="code")
    index = index_of(study, catches, by="code", without_factor="keep")
    for name in "ab":
        alone = index_of(study[name])
        pd.testing.assert_frame_equal(index[name].cov(), alone.cov())
        pd.testing.assert_frame_equal(index[name].conversion(), alone.conversion())
    assert index.without_factor == ["c"]
    assert (index["c"].conversion()["unconverted"] == 1).all()


def test_an_overruled_factor_changes_only_the_years_that_use_it(study):
    with quiet():
        overruled = study.with_factor(None, 2.0, reason="The panel's.", measure="total_number")
    numbers = index_of(overruled).numbers
    assert numbers["estimate"][3] == pytest.approx(15 / 2)
    pd.testing.assert_series_equal(numbers.loc[2], index_of(study).numbers.loc[2])


def test_totals_that_repeat_the_lengths_are_noticed(study):
    measured = pd.DataFrame({"station": range(4), "length": 30, "count": [5, 8, 9, 3]})
    both = pd.concat([measured, measured.drop(columns="length")])
    assert any("counted twice" in note for note in index_of(study, both).notes)
    with pytest.raises(cm.InputError, match="may be the whole catch's"):
        index_of(study, both.assign(kg=2.0), weight=CUBE, unmeasured_weight="kg")
