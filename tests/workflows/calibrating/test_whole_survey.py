"""Many species in one call, on the simulated survey, whose true factors are known."""

import joblib
import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

SOME = ["blue sole", "ghost eel", "moon cod", "rock gurnard"]


@pytest.fixture(scope="module")
def tables():
    found = cm.datasets.simulated_survey()
    return found | {name: found[name][found[name]["species"].isin(SOME)] for name in ("lengths", "catches", "survey")}


def paired(lengths, catches, hauls):
    options = {"by": "species", "effort": "distance"}
    totals = cm.pair_catches(catches, hauls, length=None, count="number", weight="kg", **options)
    return {"data": cm.pair_catches(lengths, hauls, raising="raising", **options), "totals": totals, "by": "species"}


@pytest.fixture(scope="module")
def study(tables):
    return cm.calibrate("new | old", against="depth", **paired(tables["lengths"], tables["catches"], tables["hauls"]))


def test_every_species_has_a_row_for_each_measure_and_its_true_factor(study):
    assert list(study.table.index) == [(name, own) for name in SOME for own in ("number", "total_number", "biomass")]
    for name, truth in {"blue sole": 2.5, "ghost eel": 2.0, "rock gurnard": 1.0}.items():
        assert study.table.loc[name].eval(f"ci_lower < {truth} < ci_upper").all()
    assert [study[name].verdict for name in SOME] == ["constant", "constant", "by length", "no correction"]
    assert study["moon cod"].checks.loc["depth", "ok"]


def test_the_index_is_level_across_the_change_of_trawl(study, tables):
    options = {"to": "old", "raising": "raising", "effort": "distance", "calibration": study.calibration()}
    sole = tables["survey"].query("species == 'blue sole'")
    index = cm.survey_index(sole, tables["survey_hauls"], tables["strata"], **options).numbers
    assert index.loc[2022:, "uncalibrated"].mean() > 2 * 60
    assert index.loc[2022:, "estimate"].mean() == pytest.approx(60, rel=0.25)  # the simulated mean catch


def test_a_saved_study_has_the_same_table_and_calibrations(study, tmp_path):
    study.save(tmp_path / "study")
    loaded = cm.load(tmp_path / "study")
    pd.testing.assert_frame_equal(pd.DataFrame(loaded.table), pd.DataFrame(study.table), check_exact=True)
    assert all(loaded.calibration(measure) == study.calibration(measure) for measure in ("number", "biomass"))
    assert loaded["moon cod"].fits["ratio"].params.equals(study["moon cod"].fits["ratio"].params)


@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_workers_give_the_same_table(study, tables, backend):
    distributed = pytest.importorskip("distributed")
    given = paired(tables["lengths"], tables["catches"], tables["hauls"])
    client = distributed.Client(n_workers=2, processes=False, dashboard_address="127.0.0.1:0")
    with client, joblib.parallel_config(backend):
        found = cm.calibrate("new | old", against="depth", n_jobs=2, **given)
    pd.testing.assert_frame_equal(pd.DataFrame(found.table), pd.DataFrame(study.table), rtol=1e-8)


def test_a_species_never_measured_or_never_counted_falls_back_and_says_so(tables):
    catches = tables["catches"].assign(number=lambda rows: rows["number"] * (rows["species"] != "ghost eel"))
    catches.loc[catches.index[catches["species"] == "moon cod"][0], "number"] = 0
    lengths = tables["lengths"].query("species == 'rock gurnard'")
    with pytest.warns(cm.DataWarning, match="weighed but not counted"):
        given = paired(lengths, catches, tables["hauls"])
    with pytest.warns(cm.DataWarning, match="1 species") as caught:
        table = cm.calibrate("new | old", **given).table
    assert len(caught) == 1
    assert table.loc[("blue sole", "number"), "rho"] == table.loc[("blue sole", "total_number"), "rho"]
    assert "None were measured" in table.loc[("blue sole", "number"), "reasons"]
    assert "Left out: 1 pair" in table.loc[("moon cod", "total_number"), "reasons"]
    assert table.loc["ghost eel", "verdict"].tolist() == ["too few pairs", "too few pairs", "constant"]


def test_one_species_bad_rows_stop_nothing(tables):
    tows = paired(tables["lengths"], tables["catches"], tables["hauls"])["data"].query("species != 'moon cod'").copy()
    tows.loc[tows.index[tows["species"] == "ghost eel"][0], "new"] = -1
    with pytest.warns(cm.FitWarning, match="1 species failed: 'ghost eel'.*negative"):
        table = cm.calibrate("new | old", tows, by="species").table
    assert np.isfinite(table["rho"]).tolist() == [True, False, True]
