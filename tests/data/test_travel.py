"""The same rows give the same answer, whatever has been done to the table that holds them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import calibmodels as cm

from support import quiet


def simulated_fish(seed):
    """Equal vessels, but the old one tows twice as long. Station numbers start afresh each day."""
    rng = np.random.default_rng(seed)
    keys = [pd.to_datetime(["2020-05-01", "2020-05-02"]), range(9), ["new", "old", "third"], [1, 2]]
    hauls = pd.MultiIndex.from_product(keys, names=["day", "stn", "vessel", "repeat"]).to_frame(index=False)
    hauls["towed"] = np.where(hauls["vessel"] == "old", 2, 1) * rng.uniform(25, 35, len(hauls))
    hauls["id"] = [f"{number:03}" for number in range(len(hauls))]
    fish = hauls.merge(pd.DataFrame({"length": [20, 24, 28, 32]}), "cross")
    fish["raised_by"] = rng.choice([1, 2, 4], len(hauls)).repeat(4)
    fish["count"] = rng.poisson(fish["towed"] / fish["raised_by"] * rng.lognormal(0, 0.2, len(hauls)).repeat(4))
    return fish.assign(catch=fish["count"] * fish["raised_by"] * 0.31)


def paired(design, seed):
    """A table, and its two catches."""
    fish, two = simulated_fish(seed), {"vessels": ("new", "old")}
    once, pair = fish.query("repeat == 1").drop(columns=["repeat", "id"]), {"pair": ["day", "stn"]}
    options = {"effort": "towed", "raising": "raised_by", "count": "count"}
    designs = {
        "pairs": (once, pair | two),
        "totals": (once, pair | two | {"length": None}),
        "weights": (once, pair | two | {"length": None, "weight": "catch"}),
        "blocks": (fish, pair | two | {"haul": "id"}),
        "network": (once, pair | {"vessels": "all"}),
        "unpaired": (fish, two | {"pair": None, "haul": "id"}),
    }
    rows, own = designs[design]
    catches = {"weights": "catch_new | catch_old", "network": "a | b"}.get(design, "new | old")
    return cm.pair_catches(rows, **options, **own), catches


def through_parquet(table):
    table.to_parquet(file := io.BytesIO())
    return pl.read_parquet(io.BytesIO(file.getvalue())).to_pandas()


STEPS = {
    "merge": lambda table: table.merge(pd.DataFrame({"zone": ["north"]}), "cross"),
    "filter": lambda table: pd.concat([table, table.assign(spare=1)], ignore_index=True).query("spare != 1"),
    "shuffle": lambda table: table.sample(frac=1, random_state=0),
    "csv": lambda table: pd.read_csv(io.StringIO(table.to_csv(index=False))),
    "parquet": through_parquet,
    "polars": pl.from_pandas,
}


def answers(table, catches):
    study = cm.calibrate(catches, table)
    fit = cm.ratio(f"{catches} ~ 1", table, groups=True, effort=True, sampled=True).fit(cov_type="jackknife")
    factor = study.calibration()
    survey = pd.DataFrame({"length": [22, 30], "amount": [10.5, 20.5]})
    converted = factor.convert(survey, "amount", to=factor.vessels[1]).select_dtypes(float).to_numpy().ravel()
    row = study.table.iloc[0]
    labels = [row["pairs"], row["verdict"], factor.measure, factor.effort, fit.calibration().effort, study.vessels]
    return labels, [*row[["rho", "ci_lower", "ci_upper"]], *fit.params, *fit.bse, *converted]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("design", ["pairs", "totals", "weights", "blocks", "network", "unpaired"])
def test_every_design_gives_the_same_numbers_after_every_step(design, seed):
    table, catches = paired(design, seed)
    labels, numbers = answers(table, catches)
    assert labels[3:5] == ["towed", "towed"]
    assert numbers[0] == pytest.approx(1, abs=0.2)  # it would be 0.5 without the effort
    for name, step in STEPS.items():
        labels_after, numbers_after = answers(step(table), catches)
        assert labels_after == labels, name
        assert numbers_after == pytest.approx(numbers, rel=1e-6, abs=1e-9), name


@pytest.mark.parametrize("step", STEPS)
def test_a_model_told_true_is_the_model_told_the_names(step):
    table, _ = paired("pairs", 2)
    named = {"effort": ("towed_new", "towed_old"), "sampled": ("sampled_new", "sampled_old")}
    pairs = table.groupby(["day", "stn"]).ngroup()
    expected = cm.betabinomial("new | old ~ length", table, groups=pairs, **named).fit(cov_type="cluster")
    for groups in (True, ["day", "stn"]):
        model = cm.betabinomial("new | old ~ length", STEPS[step](table), groups=groups, effort=True, sampled=True)
        np.testing.assert_allclose(model.fit(cov_type="cluster").bse, expected.bse, rtol=1e-6)
    by_keyword = model.fit(cov_type="cluster", cov_kwds={"groups": ["day", "stn"]})
    np.testing.assert_allclose(by_keyword.bse, expected.bse, rtol=1e-6)


def test_length_classes_are_merged_alike_after_a_file():
    table, _ = paired("pairs", 3)
    expected = cm.bin_lengths(table, 8).drop(columns="day")
    pd.testing.assert_frame_equal(
        cm.bin_lengths(STEPS["csv"](table), 8).drop(columns="day"), expected, check_dtype=False
    )
    assert len(expected) == 18 * 3


def test_a_merge_with_another_paired_table_keeps_the_meaning():
    (table, _), (totals, _) = paired("pairs", 4), paired("totals", 4)
    more = totals[["day", "stn", "pair_is_day", "pair_is_stn", "effort_is_towed"]]
    merged = table.merge(more, on=["day", "stn"])
    assert answers(merged, "new | old")[1] == pytest.approx(answers(table, "new | old")[1])


def test_a_selection_of_columns_keeps_its_numbers_and_is_told_what_it_rests_on():
    table, _ = paired("totals", 5)
    selected = table.loc[:, ~table.columns.str.contains("_is_")]
    with pytest.warns(cm.DataWarning, match="Keep the column 'effort_is_towed'"):
        rho = cm.calibrate("new | old", selected).table["rho"].item()
    assert rho == cm.calibrate("new | old", table).table["rho"].item()


def test_effort_can_be_declined_but_not_lost():
    table, _ = paired("totals", 6)
    per_tow = cm.calibrate("new | old", table, effort=False)
    assert per_tow.table["rho"].item() == pytest.approx(0.5, abs=0.1)
    assert per_tow.calibration().effort is None
    with pytest.warns(cm.DataWarning, match="lacks 'towed_new', 'towed_old'. Effort was taken as equal"):
        cm.calibrate("new | old", table.drop(columns=["towed_new", "towed_old"]))
    with pytest.raises(cm.InputError, match="lacks 'towed_old'"):
        cm.calibrate("new | old", table.drop(columns="towed_old"))
    with pytest.raises(cm.InputError, match="lacks 'day'"):
        cm.calibrate("new | old", table.drop(columns="day"))
    with pytest.raises(cm.InputError, match="different efforts"):
        cm.calibrate("new | old", pd.concat([table, table.rename(columns=lambda name: name.replace("towed", "km"))]))


@pytest.mark.parametrize("option", ["groups", "effort", "sampled"])
def test_true_is_refused_for_a_table_that_does_not_say(option):
    with pytest.raises(cm.InputError, match=f"{option}=True takes"):
        cm.binomial("a | b ~ 1", {"a": [1, 2], "b": [3, 4]}, **{option: True})


def test_dates_in_the_lists_of_lost_pairs_do_not_stop_parquet():
    fish = simulated_fish(7).query("repeat == 1 and vessel != 'third'").iloc[4:]
    with quiet():
        table = cm.pair_catches(fish, pair=["day", "stn"])
    assert table.attrs["unpaired"] == [("2020-05-01 00:00:00", 0, "old")]
    assert len(through_parquet(table)) == len(table)


def test_a_column_named_as_weights_gives_a_factor_of_biomass():
    old = np.random.default_rng(0).lognormal(2, 0.5, 30)
    tows = pd.DataFrame({"kg_new": 2 * old * np.random.default_rng(1).lognormal(0, 0.2, 30), "kg_old": old})
    assert cm.calibrate("kg_new | kg_old", tows).calibration().measure == "biomass"
