"""Many species in one calibration or index, and many vessels in one series."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.data import bundled

from support import ROOT

HAULS = pd.DataFrame(
    {"station": range(12), "year": np.repeat([1, 2, 3], 4), "stratum": [1, 1, 2, 2] * 3, "vessel": "new"}
)
AREAS = {1: 1.0, 2: 3.0}


@pytest.fixture
def two():
    return cm.Calibration.load(ROOT / "tests" / "fixtures" / "calibration_v2.json")


def test_a_version_2_file_always_loads(two, tmp_path):
    found = two.factor({"code": [10, 10, 11], "length": [30, 90, np.nan]})
    np.testing.assert_allclose(found, [[3, np.hypot(0.2 + 0.06, 0.08)], [2, 0.2], [0.5, 0.1]])
    np.testing.assert_allclose(two.cov(), [[0.16, 0.048, 0], [0.048, 0.04, 0], [0, 0, 0.01]])
    assert (two.measure, two.factor({"code": [11]})["rho"].item()) == ("biomass", 0.5)
    two.save(tmp_path / "again.json")
    assert cm.Calibration.load(tmp_path / "again.json") == two == pickle.loads(pickle.dumps(two))
    with pytest.raises(cm.InputError, match="no column 'length'"):
        two.factor({"code": [10]})


def test_a_species_without_a_factor_is_refused_or_kept_and_listed(two):
    rows = {"code": [11, 12, 13], "kg": 6.0}
    with pytest.raises(cm.InputError, match=r"2 species in 'code': 12, 13\. The study had too few pairs of 12\."):
        two.convert(rows, "kg", to="old")
    with pytest.warns(cm.DataWarning, match="kept as they are"):
        found = two.convert(rows, "kg", to="old", without_factor="keep")
    np.testing.assert_allclose(found[["kg_old", "kg_old_se"]], [[12, 2.4], [6, np.nan], [6, np.nan]])
    with pytest.warns(cm.DataWarning, match="kept as they are") as caught:
        options = {"by": "code", "count": "kg", "without_factor": "keep"}
        index = cm.survey_index(rows | {"station": 0}, HAULS, AREAS, calibration=two, to="old", **options)
    assert found.attrs["without_factor"] == index.without_factor == [12, 13]
    assert (len(caught), index.numbers["estimate"].xs(1, level="year").tolist()) == (1, [1.5, 0.75, 0.75])


def test_every_species_of_miller_is_in_one_calibration():
    table, everyone = bundled.table("miller2010_factors"), cm.published.miller2010(measure="biomass")
    rows = {"SVSPP": table["svspp"].map("{:03}".format), "season": table["season"].replace("all", "winter")}
    np.testing.assert_allclose(everyone.factor(rows), table[["rho_biomass", "rho_biomass_se"]])
    assert cm.published.miller2010(season="spring").factor({"svspp": [73, 74]})["rho"].tolist() == [1.987, 0.972]
    with pytest.raises(cm.InputError, match="'season' has 1 unknown level"):
        everyone.factor({"svspp": [73, 74], "season": "winter"})


def test_a_chain_tabulates_constants_among_curves(two):
    table = {"code": [10, 11, 11], "length": [np.nan, 5, 9], "rho": [10.0, 2, 4]}
    chain = two * cm.Calibration.from_frame(table, ("old", "older"), species="code")
    assert chain.to_frame().iloc[:, :3].to_numpy().tolist() == [[10, 20, 40], [10, 40, 20], [11, 5, 1], [11, 9, 2]]


def test_a_file_grows_only_with_its_factors(tmp_path):
    table = {"species": np.repeat(range(400), 60), "length": np.tile(range(60), 400), "rho": 2.0, "se": 0.2}
    cm.Calibration.from_frame(table, ("a", "b")).save(tmp_path / "all.json")
    assert (tmp_path / "all.json").stat().st_size < 40 * 400 * 60


def test_each_species_index_is_the_one_it_has_alone(monkeypatch):
    monkeypatch.setattr("calibmodels.calibration.survey.estimating._CLASSES_AT_ONCE", 4)
    rng = np.random.default_rng(1)
    fish = pd.MultiIndex.from_product([range(12), ["y", "x"], [20, 30, 40]], names=["station", "species", "length"])
    fish = fish.to_frame(index=False).assign(count=rng.poisson(4, len(fish))).sample(frac=0.8, random_state=1)
    table = pd.DataFrame(
        {"species": [*"xxyy"], "length": [20, 40] * 2, "rho": [4, 2, 1, 3], "se": [0.4, 0.1, 0.2, 0.3]}
    )
    weights = {"x": cm.length_weight(a=1e-5, b=3), "y": cm.length_weight(a=1e-4, b=2.5)}

    def index(rows, factors, **options):
        factor = cm.Calibration.from_frame(factors, ("new", "old"))
        return cm.survey_index(rows, HAULS, AREAS, calibration=factor, to="old", **options)

    together = pickle.loads(pickle.dumps(index(fish, table, by="species", weight=weights)))
    assert list(together) == ["x", "y"]
    for name in together:
        alone = index(
            *(own[own["species"] == name].drop(columns="species") for own in (fish, table)), weight=weights[name]
        )
        for part in ("numbers", "biomass", "at_length"):
            pd.testing.assert_frame_equal(getattr(together[name], part), getattr(alone, part))
        pd.testing.assert_frame_equal(together[name].cov("biomass"), alone.cov("biomass"))
    with pytest.raises(cm.InputError, match="Choose one"):
        together.cov()
    with pytest.warns(cm.DataWarning, match="same factor"):
        index(fish, {"rho": [2.0], "se": 0.1}, by="species")


@pytest.mark.parametrize(
    ("to", "means", "loadings"),
    [
        ("c", [2, 4, 12], [[-0.1, -0.2], [0, -0.2], [0, 0]]),
        ("b", [6, 12, 36], [[-0.1, 0], [0, 0], [0, 0.2]]),
        ("a", [12, 24, 72], [[0, 0], [0.1, 0], [0.1, 0.2]]),
    ],
)
def test_each_vessel_of_a_chain_goes_by_its_own_links(to, means, loadings):
    a_b = cm.Calibration.from_frame({"rho": [2.0], "se": 0.2}, ("a", "b"))
    c_b = cm.Calibration.from_frame({"rho": [1 / 3], "se": 0.2 / 3}, ("c", "b"))
    hauls, catches = HAULS.assign(vessel=np.repeat([*"abc"], 4)), {"station": range(12), "count": 12}
    index = cm.survey_index(catches, hauls, AREAS, calibration=a_b * c_b.inverse(), to=to)
    moves = np.array(means)[:, None] * loadings
    np.testing.assert_allclose(index.numbers["estimate"], means)
    np.testing.assert_allclose(index.cov(), moves @ moves.T, atol=1e-12)


def test_tows_are_standardized_in_a_longer_list_of_strata():
    catches, strata = {"station": [0, 2], "count": [6, 8]}, {"stratum": ["1", "2", "5Z1"], "area": [1, 3, np.nan]}
    hauls = HAULS[:4].assign(distance=[2, 1, 0.5, 1])
    with pytest.warns(cm.DataWarning, match="Of the 3 strata, 1 had no tow"):
        index = cm.survey_index(catches, hauls, strata, effort="distance")
    assert index.numbers["estimate"].item() == pytest.approx(1.5 / 4 + 8 * 3 / 4)
    with pytest.raises(cm.InputError, match="'distance' has 1 missing"):
        cm.survey_index(catches, hauls.assign(distance=[2, np.nan, 1, 1]), AREAS, effort="distance")
    with pytest.raises(cm.InputError, match="has no area"):
        cm.survey_index(catches, hauls, {1: 1, 2: np.nan})


def test_a_study_gives_one_calibration_of_all_its_species():
    each = {"curve": (60, lambda length: np.exp((length - 30) / 10)), "flat": (60, 3), "rare": (2, 1)}
    tows = {name: cm.simulate.hauls(pairs, rho=rho, rng=1) for name, (pairs, rho) in each.items()}
    stacked = pd.concat([own.assign(kind=name) for name, own in tows.items()], ignore_index=True)
    stacked.attrs = tows["flat"].attrs
    study = cm.calibrate("a | b", stacked, by="kind", progress=False)
    assert study.table["verdict"].tolist() == ["by length", "constant", "too few pairs"]
    everyone, rows = study.calibration(), pd.DataFrame({"kind": ["curve", "flat"], "length": [30, np.nan]})
    expected = [study.get_prediction(rows[:1]).predicted[0], study.table.loc[("flat", "number"), "rho"]]
    assert (everyone.measure, everyone.factor(rows)["rho"].tolist()) == ("number", pytest.approx(expected))
    for own in (rows[:1], rows[["length"]][:1]):
        np.testing.assert_allclose(study["curve"].calibration().factor(own), everyone.factor(rows[:1]))
    with pytest.raises(cm.InputError, match="too few pairs of 'rare'"):
        everyone.factor({"kind": ["rare"]})
    with pytest.raises(cm.InputError, match="no factor for 1 species in 'kind': 'flat'"):
        study["curve"].calibration().factor(rows)
