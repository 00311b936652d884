import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibmodels as cm

COD = "bigelow | albatross"


def pairs(both, seed=0, season="fall"):
    """So many (+,+) pairs, and some others that must not count."""
    a, b = 1 + np.random.default_rng(seed).negative_binomial(2, [[0.2], [0.3]], (2, both))
    return pd.DataFrame({"a": [*a, 3, 0, 0, 2], "b": [*b, 0, 2, 0, 0], "season": season})


@pytest.mark.parametrize(("both", "reliability"), [(29, "none"), (30, "caution"), (50, "caution"), (51, "reliable")])
def test_the_rules_sample_sizes(both, reliability):
    tows = pairs(both)
    advice = cm.recommend("a | b", tows).loc["all"]
    assert (advice["pairs"], advice["reliability"]) == (both, reliability)
    assert f"{both} (+,+) pairs" in advice["reason"]
    weights = tows.assign(x=tows["a"] * np.linspace(1, 2, both + 4), y=tows["b"] * np.linspace(2, 1, both + 4))
    assert cm.recommend("x | y", weights, counts=("a", "b"))["reliability"].item() == reliability
    if reliability == "none":
        assert np.isnan(advice["rho"])
    else:
        expected = cm.betabinomial("a | b ~ 1", tows).fit().get_prediction(tows[:1])
        assert (advice["rho"], advice["se"]) == pytest.approx((expected.predicted[0], expected.se[0]))


def test_the_ratio_is_chosen_only_above_its_upper_limit():
    seen = set()
    for large in range(0, 24, 2):  # the more large, even hauls there are, the further they pull the ratio down
        tows = pd.concat([pairs(60), pd.DataFrame({"a": [200] * large, "b": [205] * large})], ignore_index=True)
        ratio, beta = (model("a | b ~ 1", tows).fit().get_prediction(tows[:1]) for model in (cm.ratio, cm.betabinomial))
        above = beta.predicted[0] > ratio.conf_int()[0, 1]
        advice = cm.recommend("a | b", tows).loc["all"]
        assert advice["estimator"] == ("ratio" if above else "beta-binomial")
        assert advice["rho"] == pytest.approx((ratio if above else beta).predicted[0])
        assert cm.recommend("b | a", tows)["estimator"].item() == "beta-binomial"  # below the lower limit
        seen.add(above)
    assert seen == {False, True}


@pytest.mark.parametrize(("spring", "rows"), [(29, ["all"]), (30, ["fall", "spring"])])
def test_seasons_are_split_only_if_each_has_enough(spring, rows):
    tows = pd.concat([pairs(60), pairs(spring, 1, "spring"), pairs(5, 2, "site-specific")])
    advice = cm.recommend("a | b", tows, season="season")
    assert list(advice.index) == rows
    assert advice["pairs"].tolist() == ([94] if spring == 29 else [60, 30])
    assert ("spring has 29" in advice["reason"].iloc[0]) == (spring == 29)


def test_describe_pairs_tallies_station_totals(cod):
    found = cm.describe_pairs(COD, cod, groups="station", by="season", sampled=(0.5, 1)).loc["fall"]
    a, b = cod.query("season == 'fall'").groupby("station")[["bigelow", "albatross"]].sum().to_numpy().T
    tallies = [((a > 0) == x) & ((b > 0) == y) for x in (True, False) for y in (True, False)]
    assert found.tolist() == pytest.approx(
        [251, *np.sum(tallies, axis=1), 2 * a.mean(), b.mean(), *stats.kendalltau(a, b)]
    )


def test_factors_at_length_gives_both_checks_and_flags_thin_classes(cod):
    table = cm.factors_at_length(COD, cod, season="season").set_index(["season", "length"])
    rows = cod.query("length == 35")
    beta = {name: cm.betabinomial(COD + " ~ 1", part).fit().predict().iloc[0] for name, part in rows.groupby("season")}
    fall, sums = table.loc["fall", 35], rows.query("season == 'fall'").sum(numeric_only=True)
    assert fall["ratio_over_betabinomial"] == pytest.approx(sums["bigelow"] / sums["albatross"] / beta["fall"])
    assert fall["over_spring"] == pytest.approx(beta["fall"] / beta["spring"])
    assert len(table) == 4 * cod["length"].nunique()
    assert (table.loc[table["betabinomial"].isna() | table["ratio"].isna() | (table["pairs"] < 5), "flag"] != "").all()


@pytest.mark.parametrize("count_rows", [cm.recommend, cm.describe_pairs, cm.ratio])
def test_length_rows_are_not_counted_as_pairs_in_silence(tows, count_rows):
    with pytest.warns(cm.DataWarning, match="groups='station'"):
        count_rows("a | b ~ 1", tows)


def test_mean_fish_weights_are_those_of_table_40():
    # Made-up hauls with the totals of species 9 and 12. A mean of the hauls' own means would differ.
    hauls = pd.DataFrame(0.0, pd.MultiIndex.from_product([[9, 12], range(636)]), ["a_kg", "b_kg", "a", "b"])
    hauls.loc[[(9, 0), (9, 1), (12, 5)]] = [[100, 4.02, 3, 2], [18.3, 50, 1, 6], [137.54, 0, 3, 0]]
    hauls = hauls.reset_index(names=["species", "station"])
    printed = [[0.1860, 0.0849, 29.5750, 6.7525], [0.2163, 0, 45.8467, np.nan]]
    for counts in (("a", "b"), (hauls["a"], hauls["b"])):
        found = cm.describe_pairs("a_kg | b_kg", hauls, by="species", counts=counts, groups="station")
        np.testing.assert_allclose(found.filter(regex="^(mean|fish_weight)_"), printed, atol=5e-5)


def test_mean_fish_weight_is_raised_row_by_row(tows):
    tows = tows.eval("x = a * length ** 3").eval("y = b * length ** 3").eval("fraction = length / 60")
    options = {"counts": ("a", "b"), "groups": "station", "sampled": ("fraction", 1), "subset": "depth > 50"}
    found = cm.describe_pairs("x | y", tows, by="season", **options)["fish_weight_a"]
    for season, rows in tows.query("depth > 50").groupby("season"):
        assert found[season] == pytest.approx(np.average(rows["length"] ** 3, weights=rows["a"] / rows["fraction"]))


def test_fish_that_were_not_weighed_do_not_lower_the_mean_weight():
    hauls = {"x": [4, np.nan, 8], "y": [1, 2, 3], "a": [2, 50, 2], "b": [1, 1, 1]}
    with pytest.warns(cm.DataWarning) as seen:
        found = cm.describe_pairs("x | y", hauls, counts=("a", "b"))
    assert "'a' has 1 row with fish but no weight" in str(seen[-1].message)
    assert found.loc["all", ["pairs", "(0,+)", "mean_a"]].tolist() == [2, 0, 6]
    assert found.loc["all", ["fish_weight_a", "fish_weight_b"]].tolist() == [3, 2]
