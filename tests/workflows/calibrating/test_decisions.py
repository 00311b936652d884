"""Leaving pairs out of a study and overruling its factors, on the simulated survey."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import ROOT, quiet

SOME = ["blue sole", "ghost eel", "moon cod", "rock gurnard"]
MEASURES = ["number", "total_number", "biomass"]
WHY = {"reason": "The panel said so."}
LENGTHS = {"species": "moon cod", "length": [35.0, 42.5, 60.0, 71.0]}


@pytest.fixture(scope="module")
def tables():
    """The catches at length and the totals. The eel was measured at only six stations."""
    survey = cm.datasets.simulated_survey()
    lengths, catches = (survey[name][survey[name]["species"].isin(SOME)] for name in ("lengths", "catches"))
    options = {"by": "species", "effort": "distance"}
    tows = cm.pair_catches(lengths, survey["hauls"], raising="raising", **options)
    totals = cm.pair_catches(catches, survey["hauls"], length=None, count="number", weight="kg", **options)
    is_eel = tows["species"] == "ghost eel"
    return tows[~is_eel | tows["station"].isin(tows.loc[is_eel, "station"].unique()[:6])], totals


def calibrated(tows, totals, method, formula="new | old", **options):
    return cm.calibrate(formula, tows, totals=totals, by="species", method=method, progress=False, **options)


@pytest.fixture(scope="module", params=["pooled", "separate"])
def study(request, tables):
    return calibrated(*tables, request.param, against="depth")


@pytest.fixture(scope="module")
def cod(tables):
    return tables[0].query("species == 'moon cod'")


@pytest.fixture(scope="module")
def line(cod):
    return cm.ratio("new | old ~ length", cod, groups=True, effort=True, sampled=True).fit()


def assert_same_study(first, second):
    pd.testing.assert_frame_equal(pd.DataFrame(first.table), pd.DataFrame(second.table), rtol=1e-9)
    for measure in first.table.index.unique("measure"):
        np.testing.assert_allclose(first.calibration(measure).cov(), second.calibration(measure).cov(), atol=1e-12)


def covariance_of(calibration, species):
    chosen = calibration.to_frame()["species"].isin(species).to_numpy()
    return calibration.cov().to_numpy()[np.ix_(chosen, chosen)]


def test_without_gives_the_study_of_the_data_without_those_pairs(study, tables):
    gone = [*tables[0].query("species == 'ghost eel'")["station"].unique()[:2], 27]
    before = pd.DataFrame(study.table)
    fresh = calibrated(*(table[~table["station"].isin(gone)] for table in tables), study.method, against="depth")
    assert_same_study(study.without(gone, **WHY), fresh)
    assert not fresh.table["rho"].equals(before["rho"])
    assert study.decisions.empty


def test_without_centres_the_terms_on_the_pairs_that_are_left(tables):
    whole = calibrated(*tables, "pooled", "new | old ~ depth")
    fresh = calibrated(*(table.query("station > 9") for table in tables), "pooled", "new | old ~ depth")
    rest = whole.without(range(1, 10), **WHY)
    pd.testing.assert_frame_equal(pd.DataFrame(rest.table), pd.DataFrame(fresh.table), rtol=1e-9)


def test_pairs_are_matched_however_each_table_spells_them(tables):
    tows, totals = tables
    expected = calibrated(tows.query("station != 15"), totals.query("station != 15"), "pooled")
    spelt = calibrated(tows, totals.assign(station=totals["station"].map("{:03d}".format)), "pooled")
    for label in ("015", [15.0], (15,), np.array([15, 15])):
        assert_same_study(spelt.without(label, **WHY), expected)

    by_leg = [table.assign(leg=table["station"] // 10, set=table["station"] % 10) for table in tables]
    joined = calibrated(*by_leg, "pooled", groups=["leg", "set"])
    for label in ((1, 5), [("01", 5.0)], ["1/5"]):
        assert_same_study(joined.without(label, **WHY), expected)


def test_an_unpaired_haul_can_be_left_out():
    rng = np.random.default_rng(1)
    is_first = np.arange(60) < 25
    catch = rng.poisson(np.where(is_first, 20, 10) * rng.lognormal(size=60))
    hauls = pd.DataFrame({"haul": np.arange(60) + 100, "a": np.where(is_first, catch, np.nan)})
    hauls["b"] = np.where(is_first, np.nan, catch)
    assert_same_study(
        cm.calibrate("a | b", hauls).without([103, 150], **WHY),
        cm.calibrate("a | b", hauls.query("haul not in (103, 150)")),
    )
    with pytest.raises(cm.InputError, match="renumbered"):
        cm.calibrate("a | b", hauls.assign(haul=np.r_[1:26, 1:36])).without([3], **WHY)


@pytest.mark.parametrize(
    ("pairs", "reason", "message"),
    [
        ([9999], "Torn.", "no catch in the pair 9999"),
        ([], "Torn.", "No pair"),
        ([True], "Torn.", "labels"),
        (1, " ", "why"),
    ],
)
def test_without_refuses_unknown_pairs_and_an_empty_reason(study, pairs, reason, message):
    with pytest.raises(cm.InputError, match=message):
        study.without(pairs, reason=reason)


def test_a_given_fit_is_the_factor_everywhere_and_keeps_its_covariance(study, line, tmp_path):
    changed = study.with_factor("moon cod", line, **WHY)
    expected = line.calibration().factor(LENGTHS)
    pd.testing.assert_frame_equal(changed.calibration().factor(LENGTHS), expected)
    np.testing.assert_allclose(changed.get_prediction(LENGTHS).summary_frame()[["predicted", "se"]], expected)
    np.testing.assert_allclose(covariance_of(changed.calibration(), ["moon cod"]), line.calibration().cov())

    drawn = changed["moon cod"].plot().axes[0].lines
    at_ends = line.calibration().to_frame()["rho"].iloc[[0, -1]]
    assert any(
        np.allclose(np.asarray(curve.get_ydata())[[0, -1]], at_ends) for curve in drawn if len(curve.get_ydata())
    )
    changed.report(tmp_path / "report.html")
    assert "The panel said so." in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_table_has_the_factor_that_converts_the_trials_own_catch(study, line, cod):
    table = study.with_factor("moon cod", line, **WHY).table
    caught = cod["new"] / cod["sampled_new"] / cod["distance_new"]
    assert table.loc[("moon cod", "number"), "rho"] == pytest.approx(caught.sum() / (caught / line.predict(cod)).sum())
    assert list(table.index[table["overruled"]]) == [("moon cod", "number")]


def test_every_other_factor_and_covariance_stays_exactly(study, line):
    changed, others = study.with_factor("moon cod", line, **WHY), [name for name in SOME if name != "moon cod"]
    untouched = pd.DataFrame(changed.table).query("not overruled").drop(columns="overruled")
    pd.testing.assert_frame_equal(untouched, study.table.loc[untouched.index], check_exact=True)
    np.testing.assert_array_equal(*(covariance_of(one.calibration(), others) for one in (changed, study)))
    assert changed.calibration("biomass") == study.calibration("biomass")


def test_a_number_carries_the_error_of_the_factor_it_replaces_and_the_gap(study):
    old = study.table.loc[("blue sole", "biomass")]
    old_se = np.log(old["ci_upper"] / old["ci_lower"]) / 2 / 1.959964
    changed = study.with_factor("blue sole", 2, measure="biomass", **WHY)
    rho, se = changed.calibration("biomass").factor({"species": ["blue sole"]}).iloc[0]
    assert (rho, se / rho) == pytest.approx((2, np.hypot(old_se, np.log(old["rho"] / 2))))
    assert study.with_factor("blue sole", 1, **WHY).get_prediction({"species": ["blue sole"]}).predicted == 1


def test_a_number_for_a_species_without_a_factor_is_not_taken_as_exact(tmp_path):
    study = cm.calibrate("a | b", cm.simulate.hauls(4, rng=1)).with_factor(None, 2, **WHY)
    assert study.calibration().to_frame().iloc[0].tolist() == pytest.approx([2, 2])
    study.report(tmp_path / "report.html")


def test_a_species_with_too_few_measured_takes_a_curve(study, tmp_path):
    table = cm.Calibration.from_frame({"length": [10, 90], "rho": [0.25, 1.0]}, ("old", "new")).inverse()
    changed = study.with_factor("ghost eel", table, **WHY)
    eels = {"species": "ghost eel", "length": [10, 31, 90]}
    np.testing.assert_allclose(changed.calibration().factor(eels)["rho"], table.factor(eels)["rho"])
    assert changed["ghost eel"].get_prediction().summary_frame().gt(0).all(axis=None)
    changed.report(tmp_path / "report.html")


def test_a_species_is_picked_from_a_calibration_of_many(study):
    changed = study.with_factor("moon cod", study.calibration(), **WHY)
    np.testing.assert_allclose(changed.calibration().cov(), study.calibration().cov(), atol=1e-12)
    with pytest.warns(cm.DataWarning, match="that of species 'blue sole'"):
        study.with_factor("moon cod", study["blue sole"].calibration("biomass"), measure="biomass", **WHY)


def given(vessels=("new", "old"), table=None, **options):
    return cm.Calibration.from_frame(table or {"rho": [2.0], "se": [0.1]}, vessels, **options)


@pytest.mark.parametrize(
    ("factor", "measure", "message"),
    [
        (given(("old", "new")), None, r"inverse\(\)"),
        (given(("new", "older")), None, r"rename\(vessels="),
        (given(measure="biomass"), None, "measure="),
        (given(measure="number"), "biomass", "measure="),
        (given(effort=None), None, "per tow, but the study's are per unit of 'distance'"),
        (given(table={"length": [1, 2], "rho": [1, 2]}), "biomass", "no lengths"),
        (given(table={"depth": [1, 2], "rho": [1, 2]}, length="depth"), None, "depends on 'depth'"),
        (given(table={"season": ["fall", "spring"], "rho": [1, 2]}), None, "depends on 'season'"),
        (given(table={"species": ["x", "y"], "rho": [1, 2]}), None, "none for 'moon cod'"),
        (0, None, "positive"),
        (np.nan, None, "positive"),
        ("2", None, "a fit, a Calibration or a number"),
    ],
)
def test_a_factor_of_something_else_is_refused(study, factor, measure, message):
    with pytest.raises(cm.InputError, match=message):
        study.with_factor("moon cod", factor, measure=measure, **WHY)


def test_decisions_stay_through_later_ones_and_through_saving(study, line, tmp_path):
    changed = study.with_factor("moon cod", line, reason="A line.").without("027", reason="Torn.")
    pd.testing.assert_frame_equal(changed.calibration().factor(LENGTHS), line.calibration().factor(LENGTHS))
    decisions = changed.decisions
    assert list(decisions) == ["action", "pairs", "species", "measure", "reason", "replaced", "factor"]
    assert decisions.iloc[:, :5].to_numpy().tolist() == [
        ["with_factor", [], "moon cod", "number", "A line."],
        ["without", [27], None, None, "Torn."],
    ]
    assert f"{study.table.loc[('moon cod', 'number'), 'rho']:.3g} for all sizes" in decisions.loc[0, "replaced"]
    assert list(changed["blue sole"].decisions["action"]) == ["without"]

    changed.save(tmp_path / "study")
    loaded = cm.load(tmp_path / "study")
    pd.testing.assert_frame_equal(loaded.decisions, decisions)
    assert_same_study(loaded.without(3, **WHY), changed.without(3, **WHY))


@pytest.mark.parametrize("name", ["state_v2_study", "state_v2_study_of_one"])
def test_a_study_of_the_second_release_can_be_changed(name, tmp_path):
    old = cm.load(ROOT / "tests" / "fixtures" / f"{name}.pickle")
    species, pair = next(iter(old)), old.trial.labels[0]
    with quiet():
        changed = old.without([pair], **WHY)
    lost = old.table["pairs"] - changed.table["pairs"]
    assert lost.max() == 1 and lost.min() >= 0
    changed = changed.with_factor(species, 3, **WHY)
    assert changed[species].calibration().to_frame()["rho"].item() == pytest.approx(3)
    changed.report(tmp_path / "report.html")
