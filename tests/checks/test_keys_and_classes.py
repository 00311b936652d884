"""Keys match however they are stored, and unlike length classes and efforts left out are noticed."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

HAULS = pd.DataFrame({"station": [15, 15, 16, 16], "vessel": [71, 72] * 2, "area": [1.0, 2, 3, 4]})
FISH = HAULS[["station", "vessel"]].assign(length=30, count=[1, 2, 3, 4])


@pytest.mark.parametrize("stored", [lambda own: own.map("{:03}".format), lambda own: own.astype(float).astype(str)])
@pytest.mark.parametrize("key", ["station", "vessel"])
def test_text_finds_the_same_number_in_the_other_table(key, stored):
    tows = cm.pair_catches(FISH.assign(**{key: stored(FISH[key])}), HAULS, effort="area", vessels={"71": "a", 72: "b"})
    assert tows[["a", "b", "area_a", "area_b"]].to_numpy().tolist() == [[1, 2, 1, 2], [3, 4, 3, 4]]


def test_each_vessel_may_store_its_stations_in_its_own_way():
    tows = cm.pair_catches(FISH.assign(station=["015", 15, "016", 16]))
    assert tows[["71", "72"]].to_numpy().tolist() == [[1, 2], [3, 4]]


def test_two_spellings_on_one_vessel_stay_two_stations():
    assert len(cm.pair_catches(FISH.assign(station=["015", "015", "15", "15"]))) == 2


def test_stations_numbered_afresh_each_year_are_not_added_up():
    hauls = [(y, s, v) for y in (2021, 2022) for s in range(20) for v in ("new", "old") if v == "new" or y + s > 2025]
    fish = pd.DataFrame(hauls * 3, columns=["year", "station", "vessel"]).assign(length=20)
    with pytest.warns(cm.DataWarning) as seen:
        tows = cm.pair_catches(fish)
    assert "pair=['year', 'station']" in str(seen[0].message)
    assert tows[["new", "old"]].eq(3).all(axis=None)


def simulated_lengths(new, old, seed=0):
    rng = np.random.default_rng(seed)
    fish = pd.DataFrame({"station": np.arange(1200) // 60, "vessel": rng.choice(["new", "old"], 1200)})
    sizes = rng.normal(25, 4, 1200)
    return fish.assign(length=np.where(fish["vessel"] == "new", new(sizes), old(sizes)))


@pytest.mark.parametrize(
    ("new", "sign"),
    [
        (lambda x: x.round(1), "'old' has lengths in steps of 1"),
        (lambda x: 2 * (x / 2).round(), "'new' has lengths in steps of 2"),
        (lambda x: np.floor(x) + 0.5, "steps of 1"),
        (lambda x: (10 * x).round(), "units differed"),
    ],
)
def test_unlike_length_classes_are_noticed_on_every_way_in(new, sign):
    with pytest.warns(cm.DataWarning, match=sign):
        tows = cm.pair_catches(simulated_lengths(new, np.round))
    with pytest.warns(cm.DataWarning, match=sign):
        cm.binomial("new | old ~ length", tows)
    with pytest.warns(cm.DataWarning, match=sign):
        cm.calibrate("new | old", tows.rename(columns={"length": "size"}), length="size")


@pytest.mark.parametrize("seed", range(20))
def test_like_classes_and_a_few_mistyped_lengths_pass(seed):
    fish = simulated_lengths(np.round, np.round, seed).sample(10 + 59 * seed, random_state=seed).assign(station=1)
    fish.iloc[:2, 2] += 0.3
    assert cm.pair_catches(fish)[["new", "old"]].sum(axis=None) == len(fish)


@pytest.mark.parametrize(
    ("catches", "efforts"),
    [
        (("CATCH_10", "CATCH_20"), ("EFFORT_10", "EFFORT_20")),
        (("new", "old"), ("HaulDur_new", "HaulDur_old")),
        (("n1", "n2"), ("dist1", "dist2")),
        (("new_count", "old_count"), ("new_swept_area", "old_swept_area")),
    ],
)
def test_columns_plainly_of_effort_are_not_passed_over(catches, efforts):
    tows = pd.DataFrame(dict(zip([*efforts[::-1], *catches], [[4.8, 5], [2.4, 2.5], [3, 4], [6, 8]], strict=True)))
    with pytest.warns(cm.DataWarning) as seen:
        cm.binomial("{} | {} ~ 1".format(*catches), tows)
    assert f"Pass effort={efforts!r}" in str(seen[0].message)


def test_effort_that_is_blank_just_where_a_vessel_caught_none_is_noticed():
    tows = pd.DataFrame({"a": [3, 2, 4, 1], "b": [1, 0, 0, 2], "area_a": 1.0, "area_b": [1, np.nan, np.nan, 1]})
    with pytest.warns(cm.DataWarning, match="'area_b' has 2 missing values, all where that vessel caught none"):
        cm.ratio("a | b ~ 1", tows, effort=("area_a", "area_b"))
