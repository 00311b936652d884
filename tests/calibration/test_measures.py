"""What a calibration knows of itself: its measure, its names and what it holds for."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import ROOT

HAULS = {"station": [1, 2], "year": 2009, "stratum": "A", "vessel": "bigelow"}
CATCHES = {"station": [1, 2], "count": 100, "kg_each": 1.0}


def cod(*measures, catches=CATCHES, **options):
    factors = [cm.published.miller2010("cod", measure=measure) for measure in measures]
    return cm.survey_index(catches, HAULS, {"A": 1}, calibration=factors, to="albatross", **options)


def test_one_index_gives_both_official_values():
    """Miller et al. (2010), Tables 53 and 56."""
    found = cod("biomass", "number", weight="kg_each")
    assert found.numbers[["estimate", "cv"]].iloc[0].tolist() == pytest.approx([100 / 1.987, 0.194 / 1.987])
    assert found.biomass[["estimate", "cv"]].iloc[0].tolist() == pytest.approx([100 / 1.580, 0.191 / 1.580])
    assert found.biomass["se_log"].item() == pytest.approx(np.sqrt(np.log(1 + (0.191 / 1.580) ** 2)))
    product = cod("number", "mean_weight", weight="kg_each")
    assert product.numbers.equals(found.numbers)
    expected = [100 / 1.987 / 0.795, np.hypot(0.194 / 1.987, 0.059 / 0.795)]
    assert product.biomass[["estimate", "cv"]].iloc[0].tolist() == pytest.approx(expected)


def test_factors_of_weight_do_not_convert_numbers():
    with pytest.raises(cm.InputError, match="mean weight converts neither"):
        cod("mean_weight", weight="kg_each")
    with pytest.raises(cm.InputError, match="one calibration for each measure"):
        cod("number", "number")
    with pytest.raises(cm.InputError, match="seems to hold numbers"):
        cm.published.miller2010("cod", measure="mean_weight").convert(CATCHES, "count", to="albatross")
    with pytest.warns(cm.DataWarning, match="does not convert numbers"):
        found = cod("biomass", weight="kg_each")
    assert found.numbers["estimate"].isna().all()
    assert found.biomass["estimate"].item() == pytest.approx(100 / 1.58)
    with pytest.warns(cm.DataWarning, match="seems to hold numbers"):
        cod("biomass")
    assert cod("biomass", count="kg_each").numbers["estimate"].item() == pytest.approx(1 / 1.58)


def test_a_fit_knows_its_measure():
    rng = np.random.default_rng(1)
    fish = pd.DataFrame(
        {"station": np.repeat(range(20), 2), "vessel": ["a", "b"] * 20, "count": rng.integers(5, 9, 40)}
    )
    tows = cm.pair_catches(fish.assign(vekt=rng.gamma(9, 1, 40)), length=None, count="count", weight="vekt")
    fits = {
        "number": cm.ratio("a | b ~ 1", tows),
        "biomass": cm.ratio("vekt_a | vekt_b ~ 1", tows),
        "mean_weight": cm.gamma_weight("vekt_a | vekt_b ~ 1", tows, counts=("a", "b")),
        None: cm.ratio("a | b ~ 1", {"a": [1.5, 2, 4], "b": [1, 2.5, 2]}),
    }
    assert [model.fit().calibration().measure for model in fits.values()] == list(fits)


def test_the_measure_is_kept_and_chains_do_not_mix_them():
    biomass = cm.published.miller2010("cod", measure="biomass")
    unknown = cm.Calibration.load(ROOT / "tests" / "fixtures" / "calibration_v1.json")
    copies = [biomass.inverse(), pickle.loads(pickle.dumps(biomass)), cm.Calibration.from_frame(biomass.to_frame())]
    copies.append(unknown.rename(vessels={"old": "bigelow"}) * biomass)
    assert ({copy.measure for copy in copies}, unknown.measure) == ({"biomass"}, None)
    with pytest.raises(cm.InputError, match="factor of biomass with one of number"):
        biomass * cm.Calibration.from_frame({"rho": [2.0]}, ("albatross", "delaware"), measure="number")
    with pytest.raises(cm.InputError, match="measure='kg'"):
        cm.Calibration.from_frame({"rho": [2.0]}, ("a", "b"), measure="kg")


def test_renamed_vessels_chain_and_a_loop_is_reported():
    x_y, y_z = (cm.Calibration.from_frame({"rho": [rho]}, ("test", "control")) for rho in (2.0, 3.0))
    chain = x_y.rename(vessels=("x", "y")) * y_z.rename(vessels={"test": "y", "control": "z"})
    assert (chain.vessels, chain.to_frame()["rho"].item()) == (("x", "z"), 6)
    with pytest.warns(cm.DataWarning, match="ends where it starts"):
        x_y * y_z.inverse()
    for names, message in (({"x": "y"}, "both be 'y'"), ({"w": "v"}, "'w' is not among")):
        with pytest.raises(cm.InputError, match=message):
            chain.rename(vessels=names)


@pytest.mark.parametrize("levels", [{"fall": "Z", "spring": "A"}, {"CRUISE": {"fall": "Z", "spring": "A"}}])
def test_renamed_levels_keep_their_factors_and_errors(levels, tmp_path):
    haddock = cm.published.miller2010("haddock", ["spring", "fall"])
    own = haddock.rename(columns={"season": "CRUISE"}, levels=levels)
    np.testing.assert_allclose(own.factor({"CRUISE": ["Z", "A"]}), [[1.816, 0.243], [0.972, 0.252]])
    own.save(tmp_path / "own.json")
    assert cm.Calibration.load(tmp_path / "own.json") == own
    assert haddock.columns == ["season"]


def test_a_factor_on_another_season_or_species_is_reported():
    fall = cm.published.miller2010("haddock", "fall")
    quiet = fall.convert({"SEASON": ["AUTUMN"], "SVSPP": "074", "n": 1.816}, "n", to="albatross")
    assert quiet["n_albatross"].item() == pytest.approx(1)
    fall.rename(levels={"fall": 3}).convert({"season": [3], "n": 1}, "n", to="albatross")
    with pytest.warns(cm.DataWarning, match="for season 'fall', but was applied to 1 row of 'spring'"):
        fall.convert({"season": ["spring", "fall"], "n": 100}, "n", to="albatross")
    with pytest.warns(cm.DataWarning, match="for season 'fall'"):
        cm.survey_index(CATCHES, HAULS | {"season": "spring"}, {"A": 1}, calibration=fall, to="albatross")
    with pytest.warns(cm.DataWarning, match="for svspp 73"):
        cod("number", catches=CATCHES | {"SVSPP": 74})


def test_a_column_converted_twice_is_reported():
    factor = cm.published.miller2010("cod")
    once = factor.convert(CATCHES, "count", to="albatross")
    with pytest.warns(cm.DataWarning, match="converted twice"):
        factor.convert(once.assign(n=once["count_albatross"]), "n", to="albatross")
    for catches in (once, once.to_dict("list")):
        with pytest.warns(cm.DataWarning, match="converted twice"):
            cod("number", catches=catches, count="count_albatross")
    assert cod("number", catches=once).notes == []


def test_a_length_of_999_is_reported():
    catches = {"station": [1, 2] * 4, "length": [30, 31, 33, 34, 36, 40, 41, 999], "count": 1}
    with pytest.warns(cm.DataWarning, match="far from the rest"):
        cod("number", catches=catches)
    with pytest.warns(cm.DataWarning, match="far from the rest"):
        cm.published.brooks2010("cod").convert(catches, "count", to="albatross")
