"""The index refuses what pairing refuses, and matches keys however they are stored."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

HAULS = pd.DataFrame({"year": np.repeat([2023, 2025], 4), "station": [1, 2, 3, 4] * 2, "stratum": [15, 15, 16, 16] * 2})
CATCHES = HAULS[["year", "station"]].assign(count=[9, 11, 19, 21] * 2)
AREAS = {15: 300, 16: 100}
REDRAWN = pd.DataFrame({"year": [2023, 2023, 2025, 2025], "stratum": [15, 16] * 2, "area": [300, 100, 100, 300]})


def means(catches=CATCHES, hauls=HAULS, strata=AREAS, **options):
    return cm.survey_index(catches, hauls, strata, **options).numbers["estimate"].tolist()


def padded(table, column, rows=slice(None)):
    values = table[column].astype(object)
    values.iloc[rows] = values.iloc[rows].map("{:05}".format)
    return table.assign(**{column: values})


def test_strata_may_have_an_area_for_each_year():
    series = REDRAWN.set_index(["year", "stratum"])["area"]
    for strata in (REDRAWN, REDRAWN[::-1].rename(columns=str.upper), padded(REDRAWN, "year"), series, series.to_dict()):
        numbers = cm.survey_index(CATCHES, HAULS, strata).numbers
        assert numbers[["estimate", "coverage"]].to_numpy().tolist() == [[12.5, 1], [17.5, 1]]
    assert means(strata=REDRAWN[:2].assign(year=1970)) == [12.5, 12.5]
    with pytest.raises(cm.InputError, match="once for each year"):
        means(strata=REDRAWN.drop(columns="year"))
    with pytest.raises(cm.InputError, match="year=2025, stratum=16"):
        means(strata=REDRAWN[:3])


def test_coverage_is_of_that_years_strata():
    strata = pd.concat([REDRAWN, pd.DataFrame({"year": [2025], "stratum": 17, "area": 100})])
    with pytest.warns(cm.DataWarning, match=r"no tow in 2025\."):
        assert cm.survey_index(CATCHES, HAULS, strata).numbers["coverage"].tolist() == [1, 0.8]


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 2)])
@pytest.mark.parametrize("column", ["year", "station", "stratum"])
def test_text_matches_the_same_number(column, rows):
    assert means(hauls=padded(HAULS, column, rows)) == [12.5, 12.5]
    assert means(padded(CATCHES.merge(HAULS), column, rows)) == [12.5, 12.5]


def test_a_species_is_one_however_its_code_is_stored():
    catches = padded(CATCHES.assign(species=73, length=10), "species", slice(4))
    factor = cm.Calibration.from_frame({"species": ["073", "074"], "rho": [2.0, 3.0], "se": 0}, ("a", "b"))
    options = {"by": "species", "weight": {73: cm.length_weight(a=1, b=1)}, "vessel": None}
    index = cm.survey_index(catches, HAULS, AREAS, calibration=factor, to="b", **options)
    assert index[73].biomass["estimate"].tolist() == [62.5, 62.5]


@pytest.mark.parametrize("to", [72, "72", "072", 72.0])
def test_vessels_may_be_numbers(to):
    trial = pd.DataFrame({"station": [1, 1, 2, 2, 3, 3], "vessel": [71, 72] * 3, "count": [21, 10, 39, 20, 60, 30]})
    fitted = cm.ratio("`71` | `72` ~ 1", cm.pair_catches(trial, length=None)).fit().calibration()
    typed = cm.Calibration.from_frame({"rho": [2.0], "se": 0.1}, (71, 72))
    renamed = typed.rename(vessels={71: "a", 72: "b"}).rename(vessels=(71, 72))
    hauls = HAULS.assign(vessel=np.repeat([71, 72], 4))
    for factor in (fitted, typed, renamed):
        assert means(hauls=hauls, calibration=factor, to=to) == pytest.approx([6.25, 12.5])
    assert typed.convert(hauls.assign(n=8), "n", to=to, vessel="vessel").iloc[[0, 4], -2].tolist() == [4, 8]
    with pytest.raises(cm.InputError, match="in its units already"):
        typed.convert(hauls.assign(n=8), "n", to=to)


@pytest.mark.parametrize("factor", [0.25, 0])
def test_a_raising_factor_below_one_is_refused(factor):
    for catches, hauls in ((CATCHES.assign(f=factor), HAULS), (CATCHES, HAULS.assign(f=factor))):
        with pytest.raises(cm.InputError, match=r"impossible raising factor.*1 / fraction"):
            means(catches, hauls, raising="f")
    assert means(CATCHES.assign(count=0, f=factor), raising="f") == [0, 0]


def test_counts_that_are_raised_twice_are_noticed():
    with pytest.warns(cm.DataWarning, match="raised twice"):
        means(CATCHES.assign(count=CATCHES["count"] * 2.37, f=2.37), raising="f")


def test_rows_pasted_twice_are_refused():
    at_length = HAULS[["year", "station"]].merge(pd.DataFrame({"length": [20, 21, 22], "count": [1, 5, 4]}), "cross")
    two_species = pd.concat([at_length.assign(species=1), at_length.assign(species=2)])
    copies = [
        (pd.concat([at_length, at_length[:3]]), {}),
        (pd.concat([at_length, padded(at_length[:3], "station")]), {}),
        (pd.concat([CATCHES, CATCHES[4:]]), {}),
        (pd.concat([two_species, at_length.assign(species=2)]), {"by": "species"}),
    ]
    for catches, options in copies:
        with pytest.raises(cm.InputError, match="appears more than once"):
            means(catches, **options)
    with pytest.raises(cm.InputError, match="in hauls more than once"):
        means(hauls=pd.concat([HAULS, padded(HAULS[:1], "station")]))
    assert means(pd.concat([at_length, at_length]).assign(count=1)) == [6, 6]  # a row for each fish


def test_a_column_of_total_weights_is_not_multiplied_by_the_count():
    def biomass(name, values, **options):
        catches = CATCHES.assign(f=2, **{name: values})
        return (
            cm.survey_index(catches if options else catches.drop(columns="f"), HAULS, AREAS, weight=name, **options)
            .biomass["estimate"]
            .tolist()
        )

    totals = CATCHES["count"] / 2
    assert biomass("total_catch_kg", totals) == biomass("kg", 0.5) == [6.25, 6.25]
    with pytest.warns(cm.DataWarning, match="grows with the count"):
        assert biomass("kg", totals) == [6.25, 6.25]
    with pytest.warns(cm.DataWarning, match="does not grow"):
        assert biomass("total_weight", 0.5) == [6.25, 6.25]
    with pytest.raises(cm.InputError, match="subsampled total"):
        biomass("total_catch_kg", totals, raising="f")


def test_a_few_weights_that_may_be_totals_are_doubted():
    catches = {"station": [1, 2, 3, 4], "count": [20, 40, 60, 80], "kg": [12, 16, 37, 38]}
    with pytest.warns(cm.DataWarning, match="seems to grow with the count"):
        means(catches, HAULS[:4], weight="kg")


def test_a_hauls_weight_on_each_of_its_length_rows_is_refused():
    rows = CATCHES.assign(kg=CATCHES["count"] * 1.5).merge(pd.DataFrame({"length": [20, 21, 22]}), "cross")
    with pytest.raises(cm.InputError, match="repeated on each of its rows"):
        means(rows, weight="kg")
    index = cm.survey_index(rows.assign(mean_kg=5 - rows["station"]), HAULS, AREAS, weight="mean_kg")
    assert index.biomass["estimate"].iloc[0] == 3 * (0.75 * (36 + 33) / 2 + 0.25 * (38 + 21) / 2)


def test_vessels_that_measured_in_other_classes_are_noticed():
    hauls = HAULS.assign(vessel=np.repeat(["old", "new"], 4))
    rows = CATCHES.merge(pd.DataFrame({"length": range(20, 60)}), "cross")
    options = {"calibration": cm.Calibration.from_frame({"rho": [2.0], "se": 0.1}, ("new", "old")), "to": "old"}
    assert means(rows, hauls, **options) == [500, 250]
    with pytest.warns(cm.DataWarning, match="different length classes.*'old'.*steps of 3"):
        means(rows.query("year == 2025 or length % 3 == 0"), hauls, **options)
