"""An unknown catch is not a zero: its haul is left out for that species and measure alone."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import quiet

HAULS = pd.DataFrame({"year": 2020, "station": range(6), "stratum": [*"AAABBB"]})
AREAS = {"A": 3, "B": 1}
COD = pd.DataFrame({"station": range(6), "species": "cod", "count": [10.0, 20, 60, 4, 8, 12]})
HAKE = COD.assign(species="hake", count=[1.0, 2, 3, 4, 5, 6])


def index_of(cod, **options):
    return cm.survey_index(pd.concat([cod, HAKE]), HAULS, AREAS, by="species", **options)


def blank(table, column, stations, value=np.nan):
    return table.assign(**{column: table[column].mask(table["station"].isin(stations), value)})


def test_a_blank_count_leaves_out_that_haul_for_that_species():
    with pytest.warns(cm.DataWarning, match=r"unknown in 1 catch of species 'cod' \(first: year=2020, station=2\)"):
        numbers = index_of(blank(COD, "count", [2])).numbers
    assert numbers["estimate"].tolist() == pytest.approx([0.75 * 15 + 0.25 * 8, 0.75 * 2 + 0.25 * 5])
    assert numbers["sampling_variance"].iloc[0] == pytest.approx(0.75**2 * 50 / 2 + 0.25**2 * 16 / 3)
    assert numbers["tows"].tolist() == [5, 6]


def test_a_stratum_or_a_year_with_no_known_catch_stops_no_other_species():
    with pytest.warns(cm.DataWarning, match="then had no haul of species 'cod'"):
        numbers = index_of(blank(COD, "count", [3, 4, 5])).numbers
    np.testing.assert_allclose(numbers[["estimate", "coverage"]], [[30, 0.75], [2.75, 1]])
    for only_noted in (blank(COD, "count", range(6)), blank(COD[:1], "count", [0])):
        with pytest.warns(cm.DataWarning, match="no known catch of species 'cod'"):
            np.testing.assert_allclose(index_of(only_noted).numbers["estimate"], [np.nan, 2.75])
    with pytest.warns(cm.DataWarning, match="variance is NaN"):
        numbers = index_of(blank(COD, "count", [4, 5]), single_tow="raise").numbers
    assert numbers["se"].isna().tolist() == [True, False]


@pytest.mark.parametrize("seed", range(5))
def test_each_index_is_that_of_the_survey_without_its_unknown_hauls(seed):
    rng = np.random.default_rng(seed)
    hauls = pd.MultiIndex.from_product([[1, 2], range(12), ["new", "old"]], names=["year", "station", "vessel"])
    hauls = (
        hauls.to_frame(index=False)
        .assign(stratum=lambda table: table["station"] % 4)
        .sample(frac=0.7, random_state=seed)
    )
    keys = ["year", "station", "vessel"]
    fish = hauls[keys].merge(pd.DataFrame({"species": [*"xxyyzz"], "length": [20, 40] * 3}), "cross")
    fish["count"] = np.where(rng.random(len(fish)) < 0.1, np.nan, 1 + rng.poisson(9, len(fish)))
    factor = cm.Calibration.from_frame({"length": [20, 40], "rho": [3, 2], "se": [0.5, 0.1]}, ("new", "old"))
    options = {"calibration": factor, "to": "old", "weight": cm.length_weight(a=1e-5, b=3)}
    areas = {0: 1, 1: 2, 2: 5, 3: 3}
    with quiet():
        together = cm.survey_index(fish, hauls, areas, by="species", **options)
        for species, rows in fish.groupby("species"):
            known = rows[rows["count"].notna().groupby([rows[key] for key in keys]).transform("all")]
            alone = cm.survey_index(known, hauls.merge(known[keys].drop_duplicates()), areas, **options)
            for table in ("numbers", "biomass", "at_length"):
                pd.testing.assert_frame_equal(getattr(together[species], table), getattr(alone, table))
            pd.testing.assert_frame_equal(together[species].cov(), alone.cov())


def test_the_true_mean_comes_back_when_catches_go_uncounted_at_random():
    rng = np.random.default_rng(0)
    hauls = pd.DataFrame({"year": np.repeat(range(400), 60), "station": np.tile(range(60), 400)})
    hauls["stratum"] = np.where(hauls["station"] < 30, "A", "B")
    counts = rng.poisson(np.where(hauls["stratum"] == "A", 20, 4) * rng.gamma(2, 1 / 2, len(hauls)))
    catches = hauls.assign(count=np.where(rng.random(len(hauls)) < 0.3, np.nan, counts))
    with pytest.warns(cm.DataWarning, match="unknown"):
        numbers = cm.survey_index(catches, hauls, AREAS).numbers
    assert numbers["estimate"].mean() == pytest.approx(16, rel=0.02)
    assert numbers["se"].mean() == pytest.approx(numbers["estimate"].std(), rel=0.1)
    assert 0.92 <= numbers.eval("ci_lower < 16 < ci_upper").mean() <= 0.98


WEIGHED = COD.assign(total_kg=COD["count"] * 0.51)


@pytest.mark.parametrize("weight", ["total_kg", None])
def test_a_count_of_zero_beside_a_weight_was_not_counted(weight):
    with pytest.warns(cm.DataWarning) as caught:
        index = cm.survey_index(blank(WEIGHED, "count", [2], 0), HAULS, AREAS, weight=weight)
    assert "number is unknown in 1 catch" in str(caught[-1].message)
    assert index.numbers["estimate"].item() == pytest.approx(13.25)
    if weight:
        assert index.biomass["estimate"].item() == pytest.approx(0.51 * 24.5)


@pytest.mark.parametrize("unweighed", [0, np.nan])
@pytest.mark.parametrize("weight", ["total_kg", "mean_kg"])
def test_a_catch_that_was_not_weighed_is_still_counted(weight, unweighed):
    catches = blank(WEIGHED.assign(mean_kg=[0.51, 0.5, 0.4, 0.5, 0.5, 0.5]), weight, [2], unweighed)
    with pytest.warns(cm.DataWarning, match="weight is unknown in 1 catch"):
        index = cm.survey_index(catches, HAULS, AREAS, weight=weight)
    assert index.numbers["estimate"].item() == pytest.approx(24.5)
    expected = 0.51 * 13.25 if weight == "total_kg" else 0.75 * 15.1 / 2 + 0.25 * 4
    assert index.biomass["estimate"].item() == pytest.approx(expected)


def test_a_weight_that_was_rounded_to_zero_is_known():
    catches = COD.assign(count=[100, 200, 600, 1, 80, 120], total_kg=[1, 2, 6, 0, 0.8, 1.2])
    biomass = cm.survey_index(catches, HAULS, AREAS, weight="total_kg").biomass
    assert biomass["estimate"].item() == pytest.approx(0.75 * 3 + 0.25 * 2 / 3)


def test_true_zeros_stay_zeros():
    empty = blank(COD, "count", [2], 0)
    joined = HAULS[["station"]].merge(COD.drop(index=2), "left")
    at_length = empty.assign(length=range(30, 36), kg=np.arange(30, 36) / 100)
    calls = [
        (joined, {}),
        (joined, {"by": "species"}),
        (empty.assign(kg=0.5), {"weight": "kg"}),
        (at_length, {"weight": "kg"}),
    ]
    for catches, options in calls:
        assert cm.survey_index(catches, HAULS, AREAS, **options).numbers["estimate"].item() == pytest.approx(9.5)


def test_fish_without_a_length_stop_no_other_species():
    table = {"species": ["cod", "cod", "hake"], "length": [20, 40, np.nan], "rho": [3, 1, 1], "se": 0.1}
    options = {"calibration": cm.Calibration.from_frame(table, ("new", "old")), "to": "old", "vessel": None}
    with pytest.warns(cm.DataWarning) as caught:
        numbers = index_of(blank(COD.assign(length=30), "length", [2]), **options).numbers
    assert "taken as unknown" in str(caught[0].message)
    assert numbers["estimate"].tolist() == pytest.approx([13.25 / 2, 2.75])


@pytest.mark.parametrize("column", ["station", "species", "raising"])
def test_no_error_advises_dropping_a_catch(column):
    with pytest.raises(cm.InputError, match="missing value") as error:
        cm.survey_index(blank(COD.assign(raising=1), column, [2]), HAULS, AREAS, by="species", raising="raising")
    assert "drop" not in str(error.value)


@pytest.mark.parametrize(("column", "verb"), [("count", "counted"), ("total_kg", "weighed")])
def test_convert_keeps_an_unknown_catch_unknown(column, verb):
    factor = cm.Calibration.from_frame({"rho": [2.0], "se": 0.1}, ("new", "old"))
    expected = blank(WEIGHED, column, [2])[column] / 2
    np.testing.assert_allclose(factor.convert(blank(WEIGHED, column, [2]), column, to="old")[f"{column}_old"], expected)
    with pytest.warns(cm.DataWarning, match=f"taken as not {verb}"):
        converted = factor.convert(blank(WEIGHED, column, [2], 0), column, to="old")
    np.testing.assert_allclose(converted[f"{column}_old"], expected)
    empty = blank(blank(WEIGHED, "count", [2], 0), "total_kg", [2], 0)
    assert factor.convert(empty, column, to="old")[f"{column}_old"][2] == 0
