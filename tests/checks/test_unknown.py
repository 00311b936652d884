"""A catch that was not counted or not weighed is left out for that species and measure, and is never a zero."""

import io

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import quiet


def simulated_catches(seed=0):
    """Equal vessels, and two species that weigh 0.45 kg each."""
    rng = np.random.default_rng(seed)
    keys = [range(40), ["new", "old"], ["cod", "hake"]]
    catches = pd.MultiIndex.from_product(keys, names=["station", "vessel", "species"]).to_frame(index=False)
    catches["count"] = rng.poisson(rng.lognormal(4, 0.3, 40).repeat(4)).astype(float)
    return catches.assign(kg=0.45 * catches["count"])


def half_of_old_cod(catches):
    return catches.eval("vessel == 'old' and species == 'cod' and station % 2 == 0")


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize(("column", "measure"), [("kg", "biomass"), ("count", "total_number")])
def test_only_that_species_and_measure_lose_the_pair(column, measure, blank):
    catches = simulated_catches()
    catches.loc[half_of_old_cod(catches), column] = blank
    with pytest.warns(cm.DataWarning, match="20 of the catches were (weighed|counted) but not"):
        totals = cm.pair_catches(catches, by="species", length=None, count="count", weight="kg")
    with pytest.warns(cm.DataWarning, match="Left out: 20 pairs"):
        table = cm.calibrate("new | old", totals, totals=totals, by="species").table.drop("number", level="measure")
    assert table["pairs"].to_dict() == dict.fromkeys(table.index, 40) | {("cod", measure): 20}
    assert table["rho"].to_numpy() == pytest.approx(1, abs=0.08)


def test_totals_made_by_hand_are_read_alike():
    catches = simulated_catches().query("species == 'cod'")
    catches.loc[half_of_old_cod(catches), "kg"] = 0
    wide = catches.pivot(index="station", columns="vessel", values=["count", "kg"])
    wide = wide.set_axis(["new", "old", "kg_new", "kg_old"], axis=1).reset_index()
    with pytest.warns(cm.DataWarning, match="Left out: 20 pairs"):
        row = cm.calibrate("new | old", wide, totals=wide).table.loc["biomass"]
    assert (row["pairs"], row["rho"]) == (20, pytest.approx(1, abs=0.08))


def test_small_fish_on_a_coarse_scale_truly_weigh_nothing():
    catches = simulated_catches()
    catches["count"] //= 10
    catches["kg"] = (catches["count"] * 0.1).round()
    assert catches.eval("kg == 0 and count > 0").sum() > 20
    totals = cm.pair_catches(catches, by="species", length=None, count="count", weight="kg")
    assert not totals.isna().any(axis=None)


@pytest.mark.parametrize("length", [30, np.nan])
def test_a_blank_count_is_unknown_before_and_after_a_file(length):
    fish = simulated_catches().drop(columns="kg").assign(length=30.0)
    fish.loc[half_of_old_cod(fish), ["count", "length"]] = np.nan, length
    with pytest.warns(cm.DataWarning, match="Left out 20 pairs") as seen:
        tows = cm.pair_catches(fish, by="species")
    assert "Write 0" not in str(seen[0].message)
    for table in (tows, pd.read_csv(io.StringIO(tows.to_csv(index=False)))):
        tallies = cm.describe_pairs("new | old", table, by="species", groups=True)
        assert tallies[["pairs", "(0,0)"]].to_numpy().tolist() == [[20, 0], [40, 0]]
        with pytest.warns(cm.DataWarning, match="'cod'. Left out: 20 pairs"):
            cm.calibrate("new | old", table, by="species")
        assert list(cm.calibrate("new | old", table.query("species == 'hake'"), by="species")) == ["hake"]


def test_a_join_of_hauls_and_fish_marks_empty_hauls():
    hauls = pd.DataFrame({"station": [1, 1, 2, 2], "vessel": ["new", "old"] * 2})
    fish = hauls[:3].assign(species="cod", length=30, count=[4, 5, 6])
    tows = cm.pair_catches(hauls.merge(fish, "left"), by="species")
    assert tows[["new", "old"]].to_numpy().tolist() == [[4, 5], [6, 0]]


def test_an_unpaired_haul_that_was_not_counted_is_no_empty_haul():
    hauls = simulated_catches().query("species == 'cod'").assign(haul=range(80))
    hauls.loc[lost := half_of_old_cod(hauls), "count"] = 0
    with quiet():
        table = cm.pair_catches(
            hauls.drop(columns="station"), pair=None, haul="haul", length=None, count="count", weight="kg"
        )
    means = hauls[~lost].groupby("vessel")["count"].mean()
    assert cm.ratio("new | old ~ 1", table).fit().predict().iloc[0] == pytest.approx(means["new"] / means["old"])
