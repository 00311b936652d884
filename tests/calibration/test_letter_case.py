"""Column names are found in any letter case, and outputs keep the user's."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.calibration.recreational.priority import METRICS

HAULS = pd.DataFrame({"year": [1, 1, 2, 2], "station": [1, 2] * 2, "stratum": "A", "vessel": [*"bbaa"]})
FISH = HAULS.assign(length=[20, 40, 20, 40], count=[1, 3, 8, 12])
TABLE = pd.DataFrame({"length": [20, 40], "rho": [4.0, 2.0], "se": [0.4, 0.2]})


def upper(frame):
    return pd.DataFrame(frame).rename(columns=str.upper)


def test_each_table_of_a_survey_has_its_own_spelling():
    options = {"calibration": cm.Calibration.from_frame(TABLE, ("a", "b")), "to": "b"}
    found = cm.survey_index(upper(FISH), HAULS.rename(columns=str.title), {"STRATUM": ["A"], "Area": [1]}, **options)
    assert found.numbers["estimate"].tolist() == [2, 4]
    assert found.at_length.index.names == ["Year", "LENGTH"]
    found = cm.survey_index(FISH.rename(columns={"length": "cm"}), HAULS, {"A": 1}, length="cm", **options)
    assert found.numbers["estimate"].tolist() == [2, 4]


def test_two_spellings_of_an_optional_column_are_refused():
    with pytest.raises(cm.InputError, match="any of 'SE', 'Se'"):
        cm.Calibration.from_frame(upper(TABLE).assign(Se=1), ("a", "b"))


def test_calibrations_match_and_chain_across_spellings():
    one, two = cm.Calibration.from_frame(upper(TABLE), ("a", "b")), cm.Calibration.from_frame(TABLE, ("b", "c"))
    found = one.convert({"Length": [30], "n": [6]}, "n", to="b")
    assert found.iloc[0].to_dict() == pytest.approx({"Length": 30, "n": 6, "n_b": 2, "n_b_se": 0.2})
    assert (one * two).factor({"Length": [30]})["rho"].item() == 9
    assert (one * two).to_frame().drop(columns="se").to_dict("list") == {"LENGTH": [20, 40], "rho": [16, 4]}


def test_hindcast_sums_the_rows_of_a_year_however_it_is_spelt():
    overlap = {"YEAR": [1, 1, 2, 2], "Size": "big", "new": [1, 3, 5, 3], "old": [2, 0, 1, 3]}
    found = cm.hindcast("new | old", overlap, {"SIZE": ["big"], "old": [10]}, by="size")
    assert found[["SIZE", "ratio", "ratio_variance"]].values.tolist() == [["big", 2, 0]]


def test_length_weight_and_prioritize_take_capitals():
    assert cm.length_weight({"Length": [1, 2, 3], "WEIGHT": np.array([1, 2, 3]) ** 3}).b == pytest.approx(3)
    found = cm.prioritize(upper({"species": ["scup", "spot"]} | dict.fromkeys(METRICS, (0.1, 0.2))))
    assert found[["SPECIES", "priority"]].values.tolist() == [["spot", 10], ["scup", 5]]


@pytest.mark.parametrize("lengths", [[20, 40, None, 40], [20, 40, -9, 40], [*"SLSL"]])
def test_lengths_that_were_not_asked_for_do_not_stop_the_totals(lengths):
    with pytest.warns(cm.DataWarning, match="no usable 'LENGTH'"):
        found = cm.survey_index(upper(FISH.assign(length=lengths)), HAULS.drop(columns="vessel"), {"A": 1})
    assert (found.numbers["estimate"].tolist(), found.at_length) == ([2, 10], None)
