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
        (1, "new", 19, 6, 4.0),
        (1, "new", 20, 2, 4.0),
        (1, "new", 24, 1, 2.0),
        (1, "old", 22, 3, 1.0),
        (2, "old", 30, 5, 3.0),
    ],
    columns=["station", "vessel", "length", "count", "raising"],
)
MEASURED = FISH.drop(columns="raising")


def test_the_raw_hake_files_give_the_paired_counts_and_every_raised_total():
    lengths, hauls, expected = (
        cm.read_table(shared(f"data/hake_{name}.csv")) for name in ("lengths", "hauls", "paired")
    )
    found = cm.pair_catches(lengths, hauls, by="species", raising="raising", effort="area")
    same = [name for name in expected if not name.startswith("sampled")]
    pd.testing.assert_frame_equal(found[same], expected[same], atol=1e-6, rtol=0)
    caught = lengths.eval("count * raising").groupby([lengths[key] for key in ("vessel", "species", "station")]).sum()
    for vessel in ("africana", "nansen"):
        raised = found.eval(f"{vessel} / sampled_{vessel}").groupby([found["species"], found["station"]]).sum()
        np.testing.assert_allclose(raised[caught[vessel].index], caught[vessel], rtol=1e-6)
    options = {"effort": ("area_africana", "area_nansen"), "sampled": ("sampled_africana", "sampled_nansen")}
    fit = cm.betabinomial("africana | nansen ~ s(length)", found.query("species == 'capensis'"), **options).fit()
    assert "Converged: True" in " ".join(str(fit.summary()).split())


def test_the_maritimes_files_go_to_a_fit_without_the_catches_whose_factor_is_unknown():
    lengths = cm.read_table(shared("data/maritimes_2022_lengths.csv"))
    hauls = cm.read_table(shared("data/maritimes_2022_hauls.csv"), text="stratum")
    lengths, hauls = (table.replace({"vessel": {"cabot": "new", "cartier": "new"}}) for table in (lengths, hauls))
    with pytest.warns(cm.DataWarning) as seen:
        tows = cm.pair_catches(lengths, hauls, by="species", raising="raising", effort="distance")
    assert "numbers measured at length are not known" in " ".join(str(one.message) for one in seen)
    unknown = set(lengths.loc[lengths["count"].isna(), ["species", "station"]].itertuples(False, None))
    assert set(tows.attrs["unmeasured"]) == unknown
    kept = lengths[~pd.MultiIndex.from_frame(lengths[["species", "station"]]).isin(unknown)]
    assert tows.eval("new / sampled_new + teleost / sampled_teleost").sum() == pytest.approx(kept["caught"].sum(), 1e-4)
    options = {"effort": ("distance_new", "distance_teleost"), "sampled": ("sampled_new", "sampled_teleost")}
    assert cm.betabinomial("new | teleost ~ s(length)", tows.query("species == 10"), **options).fit().converged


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
        "station": [1, 1, 1, 1, 2],
        "length": [19, 20, 22, 24, 30],
        "new": [6, 2, 0, 1, 0],
        "old": [0, 0, 3, 0, 5],
        "sampled_new": [0.25, 0.25, 0.25, 0.5, 1],
        "sampled_old": [1, 1, 1, 1, 1 / 3],
        "minutes_new": [20.0] * 5,
        "minutes_old": [30, 30, 30, 30, np.nan],
        "pair_is_station": np.int8(1),
        "effort_is_minutes": np.int8(1),
    }
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected))
    pd.testing.assert_frame_equal(FISH, before)
    one_per_fish = FISH.loc[FISH.index.repeat(FISH["count"])].eval("fraction = 1 / raising").drop(columns="count")
    pd.testing.assert_frame_equal(
        cm.pair_catches(one_per_fish[::-1], HAULS, sampled="fraction", effort="minutes"), found
    )


def test_totals_and_full_grids_include_the_empty_pairs():
    assert cm.pair_catches(MEASURED, HAULS, length=None)[["new", "old"]].values.tolist() == [[9, 3], [0, 5], [0, 0]]
    assert len(cm.pair_catches(MEASURED, HAULS, fill="all")) == 3 * 5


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
        (FISH.assign(raising=[4, None, 2, 1, 3]), HAULS, r"'raising' has 1 missing value \(first: row 1"),
        (FISH.assign(count=FISH["count"] * 1.5), HAULS, "non-integer.*cm.ratio takes them"),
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


def test_default_columns_are_found_in_any_letter_case():
    expected = cm.pair_catches(FISH, HAULS, raising="raising")
    found = cm.pair_catches(FISH.rename(columns=str.upper), HAULS.rename(columns=str.title), raising="RAISING")
    pd.testing.assert_frame_equal(found.rename(columns=str.lower), expected)
    assert list(found)[:2] == ["STATION", "LENGTH"]
    assert cm.bin_lengths({"Length": [18, 20, 21], "COUNT": [1, 2, 4]}, 3).values.tolist() == [[19, 3], [22, 4]]
    with pytest.raises(cm.InputError, match="no column 'length'"):
        cm.pair_catches(MEASURED.rename(columns={"length": "Length"}).assign(LENGTH=1), HAULS)


def test_raised_counts_are_paired_as_weights_for_the_ratio():
    raised = MEASURED.assign(count=FISH["count"] * 1.5)
    tows = cm.pair_catches(raised, HAULS, weight="count", length=None)
    assert tows[["count_new", "count_old"]].values.tolist() == [[13.5, 4.5], [0, 7.5], [0, 0]]
    assert cm.ratio("count_new | count_old ~ 1", tows).fit().predict().iloc[0] == pytest.approx(13.5 / 12)
    assert cm.bin_lengths(cm.pair_catches(raised, HAULS, weight="count"), 50)["count_new"].tolist() == [13.5, 0]


def test_models_take_raising_factors_as_the_inverse_of_fractions(tows):
    tows = tows.assign(up=1 + tows["station"] % 4, down=1 / (1 + tows["station"] % 4))
    raised, sampled = (
        cm.binomial("a | b ~ length", tows.drop(columns=other), **{option: (name, 1)}).fit()
        for option, name, other in (("raising", "up", "down"), ("sampled", "down", "up"))
    )
    np.testing.assert_allclose(raised.params, sampled.params, rtol=1e-10)
    means = cm.describe_pairs("a | b", tows.drop(columns="down"), groups="station", raising=("up", 1))
    assert means["mean_a"].item() == pytest.approx(tows.eval("a * up").sum() / 40)
    with pytest.raises(cm.InputError, match="For fractions use sampled="):
        cm.binomial("a | b ~ 1", tows, raising=("down", 1))
    with pytest.raises(cm.InputError, match="not both"):
        cm.binomial("a | b ~ 1", tows, raising=("up", 1), sampled=("down", 1))


ONE_HAUL = pd.DataFrame({"station": 1, "length": [30, 31, 32], "new": [4, 1, 6], "old": [3, 3, 3], "sampled_new": 0.2})


def test_the_vessel_that_did_not_subsample_keeps_its_fish():
    for merged in (cm.bin_lengths(ONE_HAUL, 3), cm.pool_lengths(ONE_HAUL, below=40)):
        assert merged[["new", "old", "sampled_new"]].values.tolist() == [[11, 9, pytest.approx(0.2)]]
    with pytest.raises(cm.InputError, match="so might 'old', 'depth'"):
        cm.bin_lengths(ONE_HAUL.assign(depth=80), 3)
    paired = cm.pair_catches(MEASURED, HAULS)
    assert cm.bin_lengths(paired, 50, counts="new")["old"].sum() == 8


@pytest.mark.parametrize("extra", ["a + b", "a / (a + b)", "length ** 3 * 1e-5", "b"])
def test_a_column_that_changes_with_length_is_named_and_no_fish_is_lost(tows, extra):
    tows = tows.assign(extra=tows.eval(extra))
    with pytest.warns(cm.DataWarning, match="'extra' kept them apart"):
        binned = cm.bin_lengths(tows, 12, counts=["a", "b"])
    pd.testing.assert_series_equal(binned[["a", "b", "extra"]].sum(), tows[["a", "b", "extra"]].sum())


def test_rows_are_merged_within_hauls_of_any_name_and_order(tows):
    shuffled = tows.rename(columns={"station": "Day"}).sample(frac=1, random_state=0)
    assert len(cm.bin_lengths(shuffled, 100, counts=["a", "b"])) == 40
    unmeasured = cm.bin_lengths({"length": [18, None, 20], "count": [1, 7, 2]}, [0, 30])
    np.testing.assert_equal(unmeasured.values, [[14.5, 3], [np.nan, 7]])
