"""The station, not the tow, is a survey's sampling unit."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import quiet, shared

DOUBLE = cm.Calibration.from_frame({"rho": [2.0], "se": [0.2]}, ("new", "old"))
TOWS = pd.DataFrame(
    {"year": 1, "stratum": "A", "station": [1, 1, 2, 3], "vessel": ["new", "old", "new", "old"], "count": [8, 6, 4, 11]}
)
BY_STATION, BY_TOW = [5, 2, 11], [4, 6, 2, 11]


def index(tows, **options):
    return cm.survey_index(tows, tows, dict.fromkeys(tows["stratum"], 1), calibration=DOUBLE, to="old", **options)


def assert_mean_of(found, units):
    expected = [np.mean(units), np.var(units, ddof=1) / len(units)]
    assert found[["estimate", "sampling_variance"]].iloc[0].tolist() == pytest.approx(expected)


def test_a_pair_is_averaged_after_conversion():
    found = index(TOWS.assign(length=10), weight=lambda length: length / 10)
    for table in (found.numbers, found.biomass, found.at_length):
        assert_mean_of(table, BY_STATION)
    assert found.numbers["calibration_variance"].item() == pytest.approx((0.1 * (4 / 2 + 2) / 3) ** 2)
    assert found.numbers[["tows", "stations"]].values.tolist() == [[4, 3]]
    assert "station=['vessel', 'station']" in found.notes[0]


def test_the_station_is_found_however_tows_are_named():
    assert_mean_of(index(TOWS.assign(tow=range(4)), haul="tow").numbers, BY_STATION)
    assert_mean_of(index(TOWS.assign(tow=range(4), station=[1, 1, None, None]), haul="tow").numbers, BY_STATION)
    assert_mean_of(index(TOWS.rename(columns={"station": "set"}), haul=["vessel", "set"]).numbers, BY_STATION)
    assert_mean_of(index(TOWS.assign(station=range(4), site=[*"aabc"]), station="site").numbers, BY_STATION)


def test_vessels_can_number_their_own_stations():
    assert_mean_of(index(TOWS, station=["vessel", "station"]).numbers, BY_TOW)
    elsewhere = TOWS.assign(stratum="B", station=[3, 2, 7, 8])
    with pytest.warns(cm.DataWarning, match="recur between vessels in different strata"):
        index(pd.concat([TOWS, elsewhere]))


@pytest.mark.parametrize("column", ["year", "stratum"])
def test_a_number_that_recurs_in_another_year_or_stratum_is_another_station(column):
    found = index(TOWS.assign(station=[1, 2, 1, 2], vessel=["new", "new", "old", "old"], **{column: [1, 1, 2, 2]}))
    assert (found.numbers["stations"].sum(), found.notes) == (4, [])


def test_repeat_tows_are_averaged_with_a_warning_until_that_is_confirmed():
    tows, haul = TOWS.assign(vessel="old", count=BY_TOW, tow=[1, 2, 1, 1]), ["station", "tow"]
    with pytest.warns(cm.DataWarning, match=r"by one vessel. Pass station=\['station'\]"):
        assert_mean_of(index(tows, haul=haul).numbers, BY_STATION)
    assert_mean_of(index(tows, haul=haul, station="station").numbers, BY_STATION)
    assert_mean_of(index(tows, haul=haul, station=haul).numbers, BY_TOW)
    with pytest.warns(cm.DataWarning, match="Each combination of 'site', 'tow'"):
        assert_mean_of(index(tows.rename(columns={"station": "site"}), haul=["site", "tow"]).numbers, BY_TOW)


def test_one_pair_gives_a_stratum_no_variance():
    with pytest.raises(cm.InputError, match="had one station"):
        index(TOWS[:2], single_tow="raise")


@pytest.mark.parametrize("paired", [1, 0.3])
def test_the_error_and_coverage_hold_with_all_or_some_stations_paired(paired):
    rng, means = np.random.default_rng(0), np.array([20, 10])
    stations = pd.MultiIndex.from_product([range(4000), [0, 1], range(30)], names=["year", "stratum", "station"])
    old = stations.to_frame(index=False).assign(vessel="old")
    old["density"] = rng.gamma(2, means[old["stratum"]] / 2)
    tows = pd.concat([old, old[rng.random(len(old)) < paired].assign(vessel="new", density=lambda t: 2 * t["density"])])
    tows["count"] = rng.poisson(tows["density"])
    exact = cm.Calibration.from_frame({"rho": [2.0], "se": [0.0]}, ("new", "old"))
    found = cm.survey_index(tows, tows, {0: 1, 1: 1}, calibration=exact, to="old").numbers
    # A station's variance is the gamma's plus the Poisson's, of which a pair has (1 + 1/2) / 4.
    variance = (means**2 / 2 + means * (1 - paired + paired * 3 / 8)).sum() / 30 / 4
    assert (found["se"] ** 2).mean() == pytest.approx(variance, rel=0.02)
    assert found["estimate"].var() == pytest.approx(variance, rel=0.07)
    assert 0.935 < ((found["ci_lower"] < 15) & (found["ci_upper"] > 15)).mean() < 0.965


def test_towing_each_maritimes_station_twice_adds_no_information():
    hauls, fish, strata = (
        pd.read_csv(shared(f"data/maritimes_{name}.csv"), dtype={"stratum": str})
        for name in ("survey_hauls", "survey_lengths", "strata")
    )
    strata = strata[strata["stratum"].isin(hauls["stratum"])]
    tables = fish.query("species == 10").merge(hauls[["station", "vessel"]]), hauls
    with quiet():
        once = cm.survey_index(*tables, strata, count="caught").numbers
        twice = cm.survey_index(*(pd.concat([t, t.assign(vessel="twin")]) for t in tables), strata, count="caught")
    pd.testing.assert_frame_equal(twice.numbers, once.assign(tows=2 * once["tows"]))
