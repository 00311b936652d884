"""``study.pairs``, on simulated trials with and without a bad tow."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from many_species import simulated_trial
from support import ROOT, quiet


@pytest.fixture(scope="module")
def tables():
    return simulated_trial(np.random.default_rng(1), pairs=40, species=16, shared_sd=0.1)


def calibrated(tows, totals, method="pooled", **options):
    return cm.calibrate("a | b", tows, totals=totals, by="species", method=method, progress=False, **options)


def richest(tables):
    return tables[1].query("a > 2 and b > 2")["station"].mode()[0]


def with_catch_times(tables, station, vessel, times):
    """The tables with one vessel's catch at one station multiplied, in whole fish."""
    changed = []
    for table in tables:
        multiplier = np.where(table["station"] == station, times, 1)
        table = table.assign(**{vessel: (table[vessel] * multiplier).round()})
        if f"kg_{vessel}" in table:
            table[f"kg_{vessel}"] *= multiplier * (table[vessel] > 0)
        changed.append(table.query("a + b > 0"))
    return changed


@pytest.mark.parametrize(("method", "has_totals"), [("pooled", True), ("pooled", False), ("separate", False)])
def test_a_catch_ten_times_too_large_comes_first_with_about_that_ratio(tables, method, has_totals):
    station = richest(tables)
    tows, totals = with_catch_times(tables, station, "b", 10)
    pairs = calibrated(tows, totals if has_totals else None, method).pairs
    assert list(pairs) == ["species", "ratio", "z", "pvalue", "flagged", "moves"]
    assert list(pairs.index[pairs["flagged"]]) == [station] == [pairs.index[0]]
    assert 0.05 < pairs["ratio"].iloc[0] < 0.2
    assert pairs["species"].to_dict() == tows.groupby("station")["species"].nunique().to_dict()


def test_a_tow_that_caught_nothing_comes_first(tables):
    station = richest(tables)
    assert calibrated(*with_catch_times(tables, station, "a", 0)).pairs.index[0] == station


def test_luck_that_every_tow_has_is_not_flagged():
    flagged = [
        calibrated(simulated_trial(np.random.default_rng(seed), 40, 12, shared_sd=0.6)[0], None).pairs["flagged"].any()
        for seed in range(8)
    ]
    assert sum(flagged) <= 1


def test_the_same_catches_in_a_second_measure_are_not_counted_twice(tables):
    totals = tables[1].drop(columns=["kg_a", "kg_b"])
    once = calibrated(totals, None).pairs
    twice = calibrated(totals, totals).pairs.loc[once.index]
    assert twice["species"].equals(once["species"])
    np.testing.assert_allclose(twice["z"], once["z"], atol=0.15)


def test_swapping_the_vessels_turns_every_ratio_round(tables):
    forwards = calibrated(*tables).pairs
    backwards = cm.calibrate("b | a", tables[0], totals=tables[1], by="species", method="pooled").pairs
    np.testing.assert_allclose(backwards.loc[forwards.index, "z"], -forwards["z"], atol=1e-3)


def test_moves_names_the_species_that_changes_most_when_the_pair_is_left_out(tables):
    station, names = richest(tables), {code: f"fish {code}" for code in range(16)}
    study = calibrated(*with_catch_times(tables, station, "b", 10), names=names)
    before, after = (one.table.xs("number", level="measure") for one in (study, study.without(station, reason="Bad.")))
    moved = np.log(after["rho"] / before["rho"]).abs() / np.log(before["ci_upper"] / before["ci_lower"])
    assert names[moved.idxmax()] in study.pairs.loc[station, "moves"].split(" | ")


def test_one_species_is_ranked_with_a_warning_and_unpaired_hauls_are_refused():
    with pytest.warns(cm.DataWarning, match="more than one species"):
        pairs = cm.calibrate("a | b", cm.simulate.hauls(30, rng=1), method="pooled").pairs
    assert (pairs["species"] == 1).all() and pairs["z"].notna().all()
    hauls = pd.DataFrame({"a": [*range(1, 13), *[np.nan] * 12], "b": [*[np.nan] * 12, *range(1, 13)]})
    with pytest.raises(cm.InputError, match="no pairs to compare"):
        cm.calibrate("a | b", hauls.assign(haul=range(24))).pairs  # noqa: B018


def test_too_few_pairs_have_no_p_value(tables):
    pairs = calibrated(*(table.query("station < 4") for table in tables)).pairs
    assert pairs["pvalue"].isna().all() and pairs["ratio"].notna().all() and not pairs["flagged"].any()


def test_a_study_of_the_second_release_has_its_pairs():
    with quiet():
        pairs = cm.load(ROOT / "tests" / "fixtures" / "state_v2_study.pickle").pairs
    assert pairs["z"].notna().all() and pairs["z"].abs().is_monotonic_decreasing
