import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import quiet

AT = {"length": np.array([22, 35, 48])}


def falling(length):
    return np.exp(1.5 - length / 25)


def calibrate(tows, catches="a | b", **options):
    return cm.calibrate(catches, tows, progress=False, **options)


@pytest.fixture(scope="module")
def hauls():
    return cm.simulate.hauls(80, rho=falling, noise=0.4, effort=(0.5, 1), rng=1)


@pytest.fixture(scope="module")
def study(hauls):
    return calibrate(hauls)


@pytest.mark.parametrize("target", ["index", "pair"])
def test_a_falling_factor_is_found_by_length(hauls, target):
    study = calibrate(hauls, target=target)
    assert study.verdict == "by length"
    found = study.get_prediction(AT).summary_frame(0.01)
    np.testing.assert_allclose(found["predicted"], falling(AT["length"]), rtol=0.2)
    assert (found["ci_lower"] < falling(AT["length"])).all()
    assert (found["ci_upper"] > falling(AT["length"])).all()


def test_the_targets_differ_where_one_vessel_is_noisier():
    tows = cm.simulate.hauls(600, rho=2, noise=(0.2, 1.0), station_sd=0.3, lengths=range(20, 50, 6), rng=1)
    for target in ("index", "pair"):
        row, truth = calibrate(tows, target=target).table.iloc[0], tows[f"rho_{target}"].iloc[0]
        assert row["rho"] == pytest.approx(truth, rel=0.15)  # the two are 1.6 times apart


def test_identical_vessels_mostly_get_no_correction_and_a_factor_of_one():
    studies = [calibrate(cm.simulate.hauls(40, rng=seed)) for seed in range(20)]
    left = [study for study in studies if study.verdict == "no correction"]
    assert len(left) >= 13  # 16 are expected
    assert left[0].calibration().to_frame()["rho"].tolist() == [1]


def test_the_calibration_is_the_estimate_held_level_beyond_the_well_sampled_lengths(study):
    calibration = study.calibration()
    table = calibration.to_frame()
    np.testing.assert_allclose(table["rho"], study.get_prediction(table).predicted, rtol=1e-6)
    assert calibration.factor({"length": [10, 11]})["rho"].nunique() == 1


def test_a_calibrations_error_allows_for_the_bias_of_a_steady_factor():
    covered = []
    for seed in range(30):
        tows = cm.simulate.hauls(100, rho=2, noise=(1.0, 0.3), station_sd=0.5, lengths=[30], rng=seed)
        factor = calibrate(tows).calibration().to_frame().iloc[0]
        covered.append(abs(np.log(factor["rho"] / 2)) < 1.96 * factor["se"] / factor["rho"])
    assert sum(covered) >= 26


def test_the_other_order_gives_the_inverse(hauls, study):
    other = calibrate(hauls, "b | a").get_prediction(AT)
    np.testing.assert_allclose(other.predicted, 1 / study.get_prediction(AT).predicted, rtol=1e-4)
    np.testing.assert_allclose(other.conf_int(), 1 / study.get_prediction(AT).conf_int()[:, ::-1], rtol=1e-4)


def test_named_columns_and_shuffled_rows_give_the_same_study_and_the_frame_is_unchanged(hauls, study):
    names = {"station": "tow no", "length": "size cm", "sampled_a": "p", "sampled_b": "q"}
    tows = pd.DataFrame(hauls.rename(columns=names).sample(frac=1, random_state=1).to_dict("list"))
    before = tows.copy()
    other = calibrate(tows, length="size cm", groups="tow no", sampled=("p", "q"), effort=("effort_a", "effort_b"))
    found = other.get_prediction({"size cm": AT["length"]}).summary_frame()
    pd.testing.assert_frame_equal(found, study.get_prediction(AT).summary_frame(), rtol=1e-4)
    pd.testing.assert_frame_equal(tows, before)
    assert tows.attrs == {}


@pytest.mark.parametrize(("target", "unit"), [("index", 1), ("index", 0.137), ("pair", 1)])
def test_numbers_or_weights_without_lengths_give_a_constant(target, unit):
    totals = cm.simulate.hauls(100, rho=3, noise=0.4, lengths=[30], most_measured=1e9, rng=1)[["station", "a", "b"]]
    study = calibrate(totals.assign(a=totals["a"] * unit, b=totals["b"] * unit), target=target)
    assert study.verdict == "constant"
    assert study.calibration().to_frame()["rho"].item() == pytest.approx(3, rel=0.15)
    assert study.get_prediction().predicted == pytest.approx(study.table["rho"].item())


@pytest.mark.parametrize("target", ["index", "pair"])
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda tows: tows[tows["station"] == 1], "Only 1 pair"),
        (lambda tows: tows[tows["station"] <= 6], "Only 6 pairs"),
        (lambda tows: tows.assign(b=0), "b had a catch in 0 pairs"),
        (lambda tows: tows.assign(a=tows["a"] * (tows["station"] == 2)), "a had a catch in 1 pair"),
    ],
)
def test_data_that_give_no_factor_say_why(hauls, change, reason, target):
    with quiet():
        study = calibrate(change(hauls), target=target)
    assert study.verdict == "too few pairs"
    with pytest.raises(cm.InputError, match=reason):
        study.calibration()


@pytest.mark.parametrize("target", ["index", "pair"])
@pytest.mark.parametrize(
    "change",
    [
        lambda tows: tows[tows["length"] == 34],
        lambda tows: tows[tows["length"].isin([30, 40])],
        lambda tows: tows.assign(a=tows["a"] * (tows["length"] < 35), b=tows["b"] * (tows["length"] > 35)),
        lambda tows: tows.assign(a=tows["a"] * (tows["station"] % 2), b=tows["b"] * (1 - tows["station"] % 2)),
    ],
)
def test_awkward_data_still_give_a_finite_factor(hauls, change, target):
    with quiet():
        study = calibrate(change(hauls[hauls["station"] <= 30]), target=target)
    assert np.isfinite(np.log(study.calibration().to_frame()["rho"])).all()
    tows = change(hauls[hauls["station"] <= 30])
    ratio_of_totals = tows.eval("a / sampled_a / effort_a").sum() / tows.eval("b / sampled_b / effort_b").sum()
    row = study.table.iloc[0]
    assert 0 < row["ci_lower"] < row["ci_upper"] < np.inf
    assert target == "pair" or row["ci_lower"] < ratio_of_totals < row["ci_upper"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda tows: tows, {"target": "marginal"}, "target"),
        (lambda tows: tows, {"length": "size"}, "size"),
        (lambda tows: tows, {"against": "depth"}, "depth"),
        (lambda tows: tows, {"catches": "a | c"}, "'c'"),
        (lambda tows: tows.assign(a=-tows["a"]), {}, "negative"),
        (lambda tows: tows.drop(columns="station"), {}, "groups="),
    ],
)
def test_bad_input_is_refused_with_its_cause(hauls, change, options, message):
    with pytest.raises(cm.InputError, match=message):
        calibrate(change(hauls), **options)


def test_a_saved_study_opens_with_its_figures_and_fits(study, tmp_path):
    study.save(tmp_path / "study.pickle")
    loaded = cm.load(tmp_path / "study.pickle")
    for table in (
        lambda own: own.table,
        lambda own: own.checks,
        lambda own: own.get_prediction().summary_frame(),
        lambda own: own.calibration().to_frame(),
        lambda own: own.fits["ratio"].get_prediction(AT).summary_frame(),
    ):
        pd.testing.assert_frame_equal(table(loaded), table(study))
    assert "by length" in loaded.plot().axes[0].get_legend().get_texts()[0].get_text()


def test_weights_have_no_pair_factor_and_the_reason_gives_the_remedy(hauls):
    with pytest.warns(cm.FitWarning, match="failed"):
        study = calibrate(hauls.eval("a = a / 7"), target="pair")
    with pytest.raises(cm.InputError, match=r"needs counts.*target='index'"):
        study.calibration()


def test_totals_that_one_vessel_often_has_alone_give_a_pair_factor():
    totals = cm.simulate.conditional(np.full(200, 60), rho=2, sigma2=100, rng=1)
    row = calibrate(totals, target="pair").table.iloc[0]
    assert row["ci_lower"] < 2 < row["ci_upper"]
