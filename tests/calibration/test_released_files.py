"""What release a20a0f5 saved opens whole. ``calibration_v2_figures.json`` holds the numbers that it gave."""

import json

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
FIGURES = json.loads((FIXTURES / "calibration_v2_figures.json").read_text(encoding="utf-8"))


@pytest.fixture(params=["json", "pickle"])
def released(request):
    load = cm.Calibration.load if request.param == "json" else cm.load
    return lambda name: load(FIXTURES / f"calibration_v2_{name}.{request.param}")


def assert_same_table(table, stored):
    stored = pd.DataFrame(
        {name: [np.nan if cell is None else cell for cell in cells] for name, cells in stored.items()}
    )
    pd.testing.assert_frame_equal(table, stored, check_dtype=False, rtol=1e-12)


@pytest.mark.parametrize("name", FIGURES["calibrations"])
def test_a_released_calibration_has_its_factors_and_covariance(released, name):
    calibration, stored = released(name), FIGURES["calibrations"][name]
    assert list(calibration.vessels) == stored["vessels"]
    assert (calibration.measure, calibration.source) == (stored["measure"], stored["source"])
    assert calibration.effort == "unknown"
    assert_same_table(calibration.to_frame(), stored["table"])
    np.testing.assert_allclose(calibration.cov(), stored["cov"], rtol=1e-12)


def test_a_released_chain_knows_its_inner_vessel_and_its_studies(released):
    rows = {"ship": ["new", "older"], "length": 40, "season": "fall", "n": 10}
    assert released("chain").convert(rows, "n", to="old", vessel="ship")["n_old"].tolist() == pytest.approx([5, 8])
    with pytest.warns(cm.DataWarning, match="ends where it starts"):
        there_and_back = released("origin") * released("chain").inverse()
    assert there_and_back.to_frame()["se"].max() == 0


def test_a_released_factor_knows_its_season(released):
    with pytest.warns(cm.DataWarning, match="for season 'fall'"):
        released("scope").convert({"season": ["spring"], "kg": 1.5}, "kg", to="albatross")


def test_a_released_index_has_its_tables_and_covariance():
    index, stored = cm.load(FIXTURES / "index_v2_species.pickle"), FIGURES["index"]
    for name in ("numbers", "biomass", "at_length"):
        assert_same_table(getattr(index, name).reset_index(), stored[name])
    for name in ("vessel", "notes", "by", "effort", "without_factor"):
        assert getattr(index, name) == stored[name]
    for measure, cov in stored["cod_cov"].items():
        np.testing.assert_allclose(index["cod"].cov(measure), cov, rtol=1e-12)
