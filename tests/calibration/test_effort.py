"""A factor knows what it is per unit of."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm


def factor(effort, vessels=("new", "old"), rho=1.0):
    return cm.Calibration.from_frame({"rho": [rho], "se": 0.1}, vessels, effort=effort)


@pytest.mark.parametrize(
    ("effort", "printed"), [("distance", "per unit of 'distance'"), (None, "per tow"), ("unknown", "effort is unknown")]
)
def test_the_effort_is_printed_saved_and_kept(effort, printed, tmp_path):
    original = factor(effort)
    original.save(tmp_path / "factor.json")
    copies = [
        cm.Calibration.load(tmp_path / "factor.json"),
        pickle.loads(pickle.dumps(original)),
        cm.Calibration.from_frame(original.to_frame()),
        original.inverse(),
        original.rename(vessels=("x", "y")),
        original * factor(effort, ("old", "older")),
        factor("unknown", ("newer", "new")) * original,
    ]
    assert [copy.effort for copy in copies] == [effort] * len(copies)
    assert printed in repr(original)


@pytest.mark.parametrize("other", [None, "minutes"])
def test_a_chain_of_two_bases_is_on_neither(other):
    with pytest.warns(cm.DataWarning, match="on neither basis"):
        assert (factor("distance") * factor(other, ("old", "older"))).effort == "unknown"
    assert factor("distance") != factor(other)


def test_the_effort_can_be_renamed_and_must_be_a_name():
    assert factor("distance").rename(columns={"distance": "nm"}).effort == "nm"
    with pytest.raises(cm.InputError, match="effort=True"):
        factor(True)


def test_published_factors_are_per_tow():
    assert cm.published.miller2010("cod").effort is cm.published.brooks2010("cod").effort is None


def test_convert_warns_of_a_column_on_another_basis():
    rows = pd.DataFrame({"n": [10, 7], "distance": [1.5, 2.0]})
    rates = rows.assign(x=rows["n"] / rows["distance"], n_per_km=[4, 6])
    with pytest.warns(cm.DataWarning, match="'n' seems to be per tow"):
        factor("distance").convert(rows, "n", to="old")
    with pytest.warns(cm.DataWarning, match="'n_per_km' is per unit of effort"):
        factor(None).convert(rates, "n_per_km", to="old")
    assert factor("distance", rho=2.0).convert(rates, ["x", "n_per_km"], to="old")["n_per_km_old"].tolist() == [2, 3]
    assert factor(None, rho=2.0).convert(rows, "n", to="old")["n_old"].tolist() == [5, 3.5]


# The stock is unchanged and the gears are equal, but the old vessel tows twice as far.
HAULS = pd.DataFrame({"year": [2008, 2008, 2009, 2009], "station": [1, 2, 1, 2], "stratum": "A"})
HAULS = HAULS.assign(vessel=["old", "old", "new", "new"], distance=[2.0, 2.0, 1.0, 1.0])
CATCHES = HAULS[["year", "station"]].assign(count=[38, 42, 19, 21])


def means(calibration, catches=CATCHES, hauls=HAULS, **options):
    index = cm.survey_index(catches, hauls, {"A": 1}, calibration=calibration, to="old", **options)
    return index.numbers["estimate"].tolist()


def test_an_index_on_the_factors_own_basis_is_quiet():
    assert means(factor("Distance"), effort="distance") == [20, 20]
    assert means(factor(None, rho=0.5)) == means(factor("unknown", rho=0.5)) == [40, 40]
    assert means(factor("distance"), CATCHES.rename(columns={"count": "cpue"}), count="cpue") == [40, 20]


def test_an_index_per_tow_is_in_the_usual_tows_of_its_vessel():
    with pytest.warns(cm.DataWarning, match="scaled to the mean 'distance' of the tows of old, 2"):
        assert means(factor("distance")) == [40, 40]


def test_catches_that_may_have_been_divided_already_are_not_scaled():
    with pytest.warns(cm.DataWarning, match="Unless they were divided"):
        assert means(factor("distance"), CATCHES.assign(count=[19.5, 20.5, 19, 21])) == [20, 20]


@pytest.mark.parametrize(
    ("effort", "options", "message"),
    [
        ("minutes", {}, "Pass effort='minutes', a column of hauls"),
        ("minutes", {"effort": "distance"}, "two names for one effort"),
        (None, {"effort": "distance"}, "allowed for twice"),
    ],
)
def test_an_index_on_another_basis_is_reported(effort, options, message):
    with pytest.warns(cm.DataWarning, match=message):
        means(factor(effort), **options)


def test_a_fitted_factor_gives_a_level_index_on_either_basis():
    old = np.arange(10, 40) * 2
    trial = pd.DataFrame({"station": np.tile(range(30), 2), "vessel": np.repeat(["new", "old"], 30)})
    trial = trial.assign(count=np.r_[old // 2, old], distance=np.repeat([1.0, 2.0], 30))
    pairs = cm.pair_catches(trial, length=None, effort="distance")
    per_distance = cm.ratio("new | old ~ 1", pairs, effort=("distance_new", "distance_old")).fit().calibration()
    per_tow = cm.ratio("new | old ~ 1", pairs[["new", "old"]]).fit().calibration()
    assert (per_distance.effort, per_tow.effort) == ("distance", None)
    assert means(per_distance, effort="distance") == pytest.approx([20, 20])
    assert means(per_tow) == pytest.approx([40, 40])
    with pytest.warns(cm.DataWarning, match="scaled to the mean"):
        assert means(per_distance) == pytest.approx([40, 40])
