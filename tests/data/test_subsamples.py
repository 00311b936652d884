"""Sampled fractions. The simulated vessels are identical, so ρ is 1 at every length."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import shared, subsampled_fish

SAMPLED = ("sampled_a", "sampled_b")
HAULS = pd.DataFrame({"station": [1, 1, 2, 2], "vessel": ["a", "b"] * 2})


def fish(*rows, columns=("station", "vessel", "length", "count", "raising")):
    return pd.DataFrame(rows, columns=list(columns))


@pytest.mark.parametrize(
    ("scheme", "stations", "mean"),
    [
        ("sex", 100, 400),
        ("sex", 2000, 8),
        ("unrecorded sex", 100, 400),
        ("overlapping sizes", 100, 400),
        ("separate sizes", 100, 400),
        ("haul table", 4000, 3),
    ],
)
def test_rho_is_unbiased_at_every_length_and_raised_totals_are_kept(scheme, stations, mean):
    lengths, hauls = subsampled_fish(scheme, 1, stations, mean)
    tows = cm.pair_catches(lengths, hauls, raising="raising")
    tows["size"] = np.digitize(tows["length"], [31, 37, 43, 50])
    fit = cm.binomial("a | b ~ 0 + C(size)", tows, sampled=SAMPLED).fit()
    assert (fit.bse < 0.07).all()
    assert (fit.params.abs() < 3 * fit.bse).all()
    caught = lengths.merge(hauls).query("vessel == 'a'").eval("caught = count * raising").groupby("station")["caught"]
    raised = tows.eval("a / sampled_a").groupby(tows["station"]).sum()
    np.testing.assert_allclose(raised[caught.sum().index], caught.sum(), rtol=1e-4)


def test_sexes_are_kept_apart_but_size_categories_are_not():
    assert "sex" in cm.pair_catches(*subsampled_fish("sex", 0, 10), raising="raising")
    tows = cm.pair_catches(*subsampled_fish("overlapping sizes", 0, 10), raising="raising")
    assert not tows.duplicated(["station", "length"]).any()


def test_blends_of_few_fish_are_warned_about():
    with pytest.warns(cm.DataWarning, match="few fish to blend them by"):
        cm.pair_catches(*subsampled_fish("unrecorded sex", 0, 200, 40), raising="raising")


def test_an_empty_subsample_keeps_the_fraction_that_was_recorded_for_it():
    other = [(1, "b", 20, 3, 1), (1, "b", 50, 1, 1), (2, "b", 20, 2, 1)]
    listed = fish((1, "a", 20, 0, 5), (1, "a", 50, 4, 1), (2, "a", None, 0, 4), *other)
    assert cm.pair_catches(listed, raising="raising")["sampled_a"].tolist() == [0.2, 1, 0.25]
    filler = fish((1, "a", 10, 0, 1), (1, "a", 20, 6, 5), (1, "a", 50, 0, 1), (2, "a", 20, 1, 1), *other)
    assert cm.pair_catches(filler, raising="raising")["sampled_a"].tolist() == [0.2, 0.2, 0.2, 1]
    by_species = HAULS.merge(pd.DataFrame({"species": ["cod", "dab"]}), "cross").assign(f=[0.5, 0.1, 1, 1] * 2)
    rows = fish(*other).drop(columns="raising").assign(species=["cod", "cod", "dab"])
    assert cm.pair_catches(rows, by_species, by="species", sampled="f")["sampled_a"].tolist() == [0.5, 0.5, 0.1]


@pytest.mark.parametrize(("factors", "expected"), [((4, 4), 0.25), ((4, 1), 1)])
def test_a_share_of_the_whole_catch_applies_to_the_species_that_it_missed(factors, expected):
    rows = fish((1, "a", 20, 30, factors[0]), (1, "a", 30, 9, factors[1]), (1, "b", 25, 2, 1))
    tows = cm.pair_catches(rows.assign(species=["cod", "dab", "ling"]), by="species", raising="raising")
    assert tows.query("species == 'ling'")["sampled_a"].item() == expected


def test_a_fraction_that_has_to_be_guessed_is_warned_about():
    with pytest.warns(cm.DataWarning, match="put 'raising' in hauls"):
        tows = cm.pair_catches(*subsampled_fish("whole catch", 0, 200, 3), raising="raising")
    assert tows["sampled_a"].max() <= 0.5


def test_animals_counted_but_not_measured_raise_those_measured():
    rows = fish((1, "a", 20, 6, 2), (1, "a", 22, 4, 2), (1, "a", None, 30, 1), (1, "b", 24, 5, 1))
    lost = fish((2, "a", None, 9, 1), (2, "b", 20, 5, 1))
    with pytest.warns(cm.DataWarning, match=r"Left out 1 pair of catches .*\(2,\)"):
        tows = cm.pair_catches(pd.concat([rows, lost]), raising="raising")
    assert tows[["a", "sampled_a"]].values.tolist() == [[6, 0.2], [4, 0.2], [0, 0.2]]
    totals = cm.pair_catches(pd.concat([rows, lost]), raising="raising", length=None)
    assert totals.eval("a / sampled_a").tolist() == pytest.approx([50, 9])


def test_the_unmeasured_animals_of_a_real_trial_are_all_accounted_for():
    rows = cm.read_table(shared("data/excluder_blocks.csv")).query("species == 'market squid'")
    first = rows.groupby(["block", "gear"])["haul"].transform("min")
    rows = rows[(rows["haul"] == first) & rows["gear"].isin(["std", "up"])]
    with pytest.warns(cm.DataWarning, match="Left out"):
        tows = cm.pair_catches(rows, pair="block", vessel="gear", count="number")
    kept = rows[rows["block"].isin(tows["block"])]
    assert kept["length"].hasnans
    assert tows.eval("std / sampled_std + up / sampled_up").sum() == pytest.approx(kept["number"].sum())
