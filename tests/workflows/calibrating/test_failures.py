"""A failure is called a failure, and a doubt about the data names its true cause."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.workflows.calibrating.separate import candidates

from support import quiet


def simulated_totals(pairs=40, seed=1):
    rng = np.random.default_rng(seed)
    density = rng.lognormal(3, 0.7, pairs)
    new, old = (rng.poisson(rho * density * rng.lognormal(0, 0.5, pairs)) for rho in (3, 1))
    return pd.DataFrame({"station": range(1, pairs + 1), "new": new, "old": old})


def test_an_unexpected_error_is_raised_for_one_species_and_is_a_verdict_among_many(monkeypatch):
    def broken(*_, **__):
        raise NameError("a slip")

    monkeypatch.setattr(candidates, "ratio", broken)
    with pytest.raises(NameError, match="a slip"):
        cm.calibrate("new | old", simulated_totals())
    with pytest.warns(cm.FitWarning, match="1 species failed: 'cod'.*NameError: a slip"):
        study = cm.calibrate("new | old", simulated_totals().assign(species="cod"), by="species")
    assert study.verdict == "failed"
    with pytest.raises(cm.InputError, match="no factor to apply"):
        study.calibration()


def test_the_totals_do_not_hide_a_failure_at_length():
    totals = pd.concat([simulated_totals().assign(species=name) for name in ("cod", "eel")], ignore_index=True)
    tows = totals.assign(length=30)
    tows.loc[79, "new"] = -1
    with pytest.warns(cm.FitWarning, match="1 species failed: 'eel'"):
        study = cm.calibrate("new | old", tows, totals=totals, by="species")
    assert study.table.loc["eel", "verdict"].tolist() == ["failed", "constant"]


def test_the_pair_that_decides_the_interval_is_named():
    tows = simulated_totals(80)
    tows.loc[0, ["new", "old"]] = 10000, 7000
    check = cm.calibrate("new | old", tows).checks.loc["influence"]
    assert not check["ok"]
    assert "station 1 " in check["message"]


def test_pairs_numbered_afresh_on_each_cruise_are_kept_apart():
    tows = simulated_totals(24).assign(cruise=np.repeat([1, 2, 3], 8), station=np.tile(range(8), 3))
    told = cm.calibrate("new | old", tows, groups=["cruise", "station"]).table
    with pytest.warns(cm.DataWarning, match=r"groups=\['cruise', 'station'\]"):
        untold = cm.calibrate("new | old", tows).table
    assert told["pairs"].item() == 24
    assert untold["rho"].item() == told["rho"].item()
    with pytest.warns(cm.DataWarning, match="numbered afresh"):
        cm.ratio("new | old ~ 1", tows, groups="station")


def test_merged_species_codes_are_called_repeated_pairs():
    keys = [range(30), ["new", "old"], [203, 204]]
    fish = pd.MultiIndex.from_product(keys, names=["station", "vessel", "species"]).to_frame(index=False)
    fish["count"] = np.random.default_rng(1).poisson(8, len(fish))
    totals = cm.pair_catches(fish.eval("kg = count / 2"), by="species", length=None, count="count", weight="kg")
    totals = totals.assign(species=203)
    with quiet():
        reasons = cm.calibrate("new | old", totals, totals=totals, by="species").table["reasons"]
    assert "30 rows that repeat a pair" in reasons[203, "biomass"]
    assert not reasons.str.contains("several species").any()


def test_the_report_calls_levels_by_their_column_and_takes_an_empty_haul(tmp_path):
    tows = simulated_totals().assign(period=["day", "night"] * 20)
    cm.calibrate("new | old", tows, by="period").report(tmp_path / "periods.html")
    assert "for 2 levels of period" in (tmp_path / "periods.html").read_text(encoding="utf-8")
    hauls = pd.DataFrame({"haul": range(30), "vessel": ["new", "old"] * 15, "count": [0, *tows["new"][:29]]})
    study = cm.calibrate("new | old", cm.pair_catches(hauls, pair=None, haul="haul", length=None))
    study.report(tmp_path / "hauls.html")
    assert "Residuals by catch" in (tmp_path / "hauls.html").read_text(encoding="utf-8")


def test_rows_without_a_pair_are_never_matched_between_species():
    totals = pd.concat([simulated_totals(12).assign(species=name) for name in ("cod", "eel")]).drop(columns="station")
    study = cm.calibrate("new | old", totals, by="species", method="pooled")
    assert study.without([3], reason="A test.").table["pairs"].tolist() == [11, 12]
