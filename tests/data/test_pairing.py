import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import shared

HAULS = pd.DataFrame(
    {"station": [1, 1, 2, 2, 3, 3], "vessel": ["new", "old"] * 3, "minutes": [20, 30, 20, None, 20, 30]}
)
FISH = pd.DataFrame(
    [
        (1, "new", 20, 6, 4.0),
        (1, "new", 20, 2, 1.0),
        (1, "new", 24, 1, 2.0),
        (1, "old", 22, 3, 1.0),
        (2, "old", 30, 5, 3.0),
    ],
    columns=["station", "vessel", "length", "count", "raising"],
)
MEASURED = FISH.drop(columns="raising")


def test_the_raw_hake_files_give_the_paired_one():
    lengths, hauls, expected = (
        cm.read_table(shared(f"data/hake_{name}.csv")) for name in ("lengths", "hauls", "paired")
    )
    found = cm.pair_catches(lengths, hauls, by="species", raising="raising", effort="area")
    pd.testing.assert_frame_equal(found[list(expected)], expected, atol=1e-6, rtol=0)


def test_the_prawn_workbook_goes_to_twelve_pairs_and_a_curve():
    path = shared("data/prawn_lengths.xlsx")
    prawns = pd.concat(cm.read_table(path, f"{mesh} square trawl").assign(gear=f"mesh{mesh}") for mesh in (32, 35))
    with pytest.warns(cm.DataWarning, match="Left out 24 hauls without a partner"):
        hauls = cm.pair_catches(prawns, pair="Day", vessel="gear", length="CL", count="No.school", raising="Sf.school")
    assert hauls["Day"].nunique() == 12
    assert (
        cm.betabinomial("mesh35 | mesh32 ~ s(CL, k=6)", hauls, sampled=("sampled_mesh35", "sampled_mesh32"))
        .fit()
        .converged
    )


def test_zeros_subsamples_and_fractions_are_filled_as_described():
    before = FISH.copy()
    found = cm.pair_catches(FISH, HAULS, raising="raising", effort="minutes")
    expected = {
        "station": [1, 1, 1, 2],
        "length": [20, 22, 24, 30],
        "new": [8, 0, 1, 0],
        "old": [0, 3, 0, 5],
        "sampled_new": [8 / 26, 8 / 26, 0.5, 1],
        "sampled_old": [1, 1, 1, 1 / 3],
        "minutes_new": [20.0] * 4,
        "minutes_old": [30, 30, 30, np.nan],
    }
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected))
    pd.testing.assert_frame_equal(FISH, before)
    one_per_fish = FISH.loc[FISH.index.repeat(FISH["count"])].eval("fraction = 1 / raising").drop(columns="count")
    pd.testing.assert_frame_equal(
        cm.pair_catches(one_per_fish[::-1], HAULS, sampled="fraction", effort="minutes"), found
    )


def test_totals_and_full_grids_include_the_empty_pairs():
    assert cm.pair_catches(MEASURED, HAULS, length=None)[["new", "old"]].values.tolist() == [[9, 3], [0, 5], [0, 0]]
    assert len(cm.pair_catches(MEASURED, HAULS, fill="all")) == 3 * 4


def test_a_vessel_that_did_not_fish_gets_no_zero():
    with pytest.warns(cm.DataWarning, match=r"Left out 1 haul without a partner: \(2, 'old'\)"):
        assert set(cm.pair_catches(MEASURED)["station"]) == {1}
    empty_haul = pd.DataFrame({"station": [2], "vessel": "new", "count": 0})
    assert cm.pair_catches(pd.concat([MEASURED, empty_haul]))[["new", "old"]].values.tolist()[-1] == [0, 5]


@pytest.mark.parametrize(
    ("fish", "hauls", "message"),
    [
        (
            FISH.assign(vessel=["new", "new", "third", "old", "old"]),
            None,
            r"two vessels, but has 3.*'third' \(1 haul\)",
        ),
        (FISH, pd.concat([HAULS, HAULS[2:3]]), "station=2, vessel='new' is duplicated"),
        (pd.concat([FISH, FISH[:3]]), HAULS, "station=1, vessel='new' appears more than once"),
        (FISH, HAULS[:3], r"1 row of lengths cannot be found in hauls \(first: station=2, vessel='old'\)"),
        (FISH.assign(species=[*"aabab"]), HAULS, "by='species'"),
        (FISH.assign(raising=0.5), HAULS, "For fractions use sampled="),
        (FISH.assign(length=[20, None, 24, 22, 30]), HAULS, r"'length' has 1 missing value \(first: row 1"),
        (FISH.assign(count=FISH["count"] * 1.5), HAULS, "non-integer"),
    ],
)
def test_bad_tables_are_refused_by_name(fish, hauls, message):
    with pytest.raises(cm.InputError, match=message):
        cm.pair_catches(fish, hauls, raising="raising")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "regroup",
    [
        lambda t: cm.bin_lengths(t, 7, start=2),
        lambda t: cm.bin_lengths(t, [0, 21, 22.5, 70]),
        lambda t: cm.pool_lengths(t, below=20, above=47),
    ],
)
def test_binning_and_pooling_conserve_every_fish(tows, seed, regroup):
    rng = np.random.default_rng(seed)
    tows = tows.assign(sampled_a=rng.uniform(0.1, 1, len(tows)), sampled_b=rng.uniform(0.1, 1, len(tows)))
    tows.loc[tows["station"] == seed, "depth"] = np.nan

    def totals(frame):
        return (
            frame.assign(x=frame["a"] / frame["sampled_a"], y=frame["b"] / frame["sampled_b"])
            .groupby("station")[[*"abxy"]]
            .sum()
        )

    merged = regroup(tows)
    assert len(merged) == 40 * merged["length"].nunique() < len(tows)
    pd.testing.assert_frame_equal(totals(merged), totals(tows))


def test_tails_are_pooled_at_their_mean_and_lengths_standardized_by_catch(tows):
    each = np.repeat(tows["length"], tows["a"] + tows["b"])
    assert cm.pool_lengths(tows, above=46, counts=["a", "b"])["length"].max() == pytest.approx(each[each > 46].mean())
    lower, median, upper = np.quantile(each, [0.25, 0.5, 0.75])
    np.testing.assert_allclose(
        cm.standardize_lengths(tows, counts=["a", "b"]), (tows["length"] - median) / (upper - lower)
    )
    with pytest.raises(cm.InputError, match="counts="):
        cm.standardize_lengths(tows)


def test_counts_under_another_name_are_not_ignored_in_silence():
    with pytest.warns(cm.DataWarning, match="count='Number'"):
        cm.pair_catches(FISH.rename(columns={"count": "Number"}), HAULS, raising="raising")


@pytest.fixture
def subsampled():
    fish = {"station": [1, 1, 2, 2], "vessel": ["new", "old"] * 2, "length": 20, "count": [4, 3, 5, 1]}
    return pd.DataFrame(fish | {"raising": [2, 1, 2, 1], "area": [1, 1.5, 1, 1.2]})


def test_a_forgotten_raising_column_is_warned_about(subsampled):
    with pytest.warns(cm.DataWarning, match="pass raising='raising'"):
        cm.pair_catches(subsampled)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"sampled": None}, r"Pass sampled=\('sampled_new', 'sampled_old'\)"),
        ({"effort": None}, r"Pass effort=\('area_new', 'area_old'\)"),
        ({"effort": ("area_old", "area_new")}, "looks reversed"),
    ],
)
def test_forgotten_or_reversed_effort_and_fractions_are_warned_about(subsampled, changed, message):
    paired = cm.pair_catches(subsampled, raising="raising", effort="area")
    options = {"effort": ("area_new", "area_old"), "sampled": ("sampled_new", "sampled_old")}
    assert "effort (area_new, area_old)" in str(cm.binomial("new | old ~ 1", paired, **options).fit().summary())
    with pytest.warns(cm.DataWarning, match=message):
        cm.binomial("new | old ~ 1", paired, **options | changed)


def test_an_unpaired_table_in_a_model_points_to_pairing(subsampled):
    with pytest.raises(cm.InputError, match="pair_catches"):
        cm.binomial("new | old ~ 1", subsampled)
