import io
import json
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit  # noqa: F401  (a formula uses it)

import calibmodels as cm
from calibmodels.common.saving import restore

from support import ROOT, quiet, simulated_tows

FIXTURES = ROOT / "tests" / "fixtures"


def test_a_pickled_result_predicts_in_a_new_process(tows, tmp_path):
    start, knots = 15, [25, 40]  # noqa: F841
    formula = "a | b ~ seg(length, start) + C(season, Treatment('summer')) + expit(center(depth))"
    fit = cm.betabinomial(formula, tows, dispersion="~ bs(length, knots=knots)", groups="station").fit(
        cov_type="cluster"
    )
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(fit))
    script = (
        "import pickle; fit = pickle.load(open('fit.pickle', 'rb'));"
        "print(*fit.get_prediction({'length': 22, 'season': 'fall', 'depth': 80}).summary_frame().iloc[0])"
    )
    printed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    expected = fit.get_prediction({"length": 22, "season": "fall", "depth": 80}).summary_frame().iloc[0]
    np.testing.assert_allclose(np.array(printed.stdout.split(), float), expected, rtol=1e-10)


@pytest.mark.parametrize(
    "fitted",
    [
        lambda tows: cm.quasibinomial("a | b ~ length", tows, "depth > 40", offset=tows["depth"] / 99).fit(scale="dev"),
        lambda tows: cm.binomial("a | b ~ band", tows.assign(band=pd.cut(tows["depth"], 3))).fit(use_t=True),
        lambda tows: cm.binomial("a | b ~ season", tows.assign(b=tows["b"] * (tows["season"] != "fall"))).fit(),
        lambda tows: cm.binomial("a | b ~ 1", tows.set_index(["season", "length"]), groups="station").fit(
            cov_type="HC0"
        ),
        lambda tows: cm.binomial(
            "a | b ~ 1", tows.set_axis(pd.date_range("2008", periods=520, tz="Europe/Oslo"))
        ).fit(),
        lambda tows: cm.BetaBinomial(tows[["a", "b"]], tows[["length"]], dispersion_form="gamma").fit(),
    ],
)
def test_a_loaded_result_is_the_saved_one(tows, tmp_path, fitted):
    with quiet():
        fit = fitted(tows)
    fit.save(tmp_path / "fit.pickle")
    loaded = type(fit).load(tmp_path / "fit.pickle")
    assert str(loaded.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(loaded.cov_params(), fit.cov_params(), check_exact=True)
    pd.testing.assert_frame_equal(
        loaded.get_prediction().summary_frame(), fit.get_prediction().summary_frame(), check_freq=False
    )
    assert [path.name for path in tmp_path.iterdir()] == ["fit.pickle"]


def test_the_pickle_names_no_class(tows):
    content = pickle.dumps(cm.betabinomial("a | b ~ np.log(length) + season", tows).fit(), protocol=2)
    assert [arg for op, arg, _ in pickletools.genops(content) if op.name == "GLOBAL"] == ["calibmodels _restore"]


def test_a_function_that_cannot_be_imported_is_refused_by_name(tows, tmp_path):
    fit = cm.binomial("a | b ~ squash(length)", tows, eval_env={"squash": lambda x: x / 10}).fit()
    (tmp_path / "fit.pickle").write_text("earlier")
    with pytest.raises(cm.InputError, match="uses 'squash', a function that cannot be imported"):
        fit.save(tmp_path / "fit.pickle")
    assert (tmp_path / "fit.pickle").read_text() == "earlier"


def test_newer_and_damaged_files_are_explained(tows):
    fit = cm.binomial("a | b ~ 1", tows).fit()
    with pytest.raises(cm.InputError, match="Upgrade calibmodels"):
        restore(fit.__getstate__() | {"version": 99})
    with pytest.raises(cm.InputError, match="damaged"):
        cm.load(io.BytesIO(pickle.dumps(fit)[:200]))


@pytest.mark.parametrize("name", ["curve", "mixed", "quasi", "ratio", "bootstrap"])
def test_a_result_saved_in_format_1_opens_with_its_numbers(name):
    """The fixtures hold fits to simulated tows, and the table holds what they predicted when they were saved."""
    loaded = cm.load(FIXTURES / f"result_v1_{name}.pickle")
    saved = pd.read_csv(FIXTURES / "result_v1_predictions.csv", index_col="name").loc[[name]]
    found = loaded.get_prediction(saved[["length", "season"]]).summary_frame()
    np.testing.assert_allclose(found, saved[found.columns], rtol=1e-7)


def test_a_saved_false_maximum_keeps_its_numbers_but_its_profiles_warn():
    """The fixture is BB3 on simulated ``stress_study(29)``, at estimates that a barrier now excludes."""
    loaded = cm.load(FIXTURES / "result_v1_wild_phi.pickle")
    assert loaded.llf == pytest.approx(-30.004672)
    assert loaded.predict({"length": [400]}).item() == pytest.approx(0.158052, abs=1e-6)
    with pytest.warns(cm.FitWarning, match="Fit again"):
        assert loaded.record.profiles


def test_results_and_calibrations_are_not_mistaken_for_each_other(tows, tmp_path):
    fit = cm.binomial("a | b ~ 1", tows).fit()
    with pytest.raises(cm.InputError, match="calibration"):
        fit.save(tmp_path / "fit.json")
    fit.save(tmp_path / "fit")
    with pytest.raises(cm.InputError, match=r"cm\.load"):
        cm.Calibration.load(tmp_path / "fit")


AT = pd.DataFrame({"length": [20, 50], "season": "fall"}, ["small", "large"])
FIGURES = {
    "calibration": lambda found: found.factor(AT),
    "fits": lambda found: found.aictab()["aic"],
    "prediction": lambda found: found.summary_frame(),
    "bootstrap_prediction": lambda found: found.summary_frame(),
    "index": lambda found: found.cov("biomass"),
    "length_weight": lambda found: found([15, 35]),
    "lr_test": lambda found: found,
    "simulated_test": lambda found: found.null,
}


@pytest.mark.parametrize("name", FIGURES)
def test_a_plain_pickle_of_the_first_release_opens_and_is_pickled_again_as_state(name):
    """The fixtures are of simulated tows, and the JSON file holds what they gave when they were pickled."""
    old = pickle.loads((FIXTURES / f"plain_v1_{name}.pickle").read_bytes())
    content, expected = pickle.dumps(old, protocol=2), json.loads((FIXTURES / "plain_v1_figures.json").read_text())
    for found in (old, pickle.loads(content)):
        np.testing.assert_allclose(np.asarray(FIGURES[name](found), float).ravel(), expected[name], rtol=1e-9)
    assert type(pickle.loads(content)) is type(old)
    assert [arg for op, arg, _ in pickletools.genops(content) if op.name == "GLOBAL"] == ["calibmodels _restore"]


def test_state_opens_in_a_process_that_has_loaded_nothing(tmp_path):
    (tmp_path / "kept").write_bytes(pickle.dumps([cm.published.miller2010("cod"), cm.length_weight(a=1e-5, b=3)]))
    script = "import pickle; cod, weight = pickle.load(open('kept', 'rb')); print(*cod.vessels, weight.b)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == "bigelow albatross 3.0\n"


@pytest.mark.parametrize(
    ("model", "terms", "options"),
    [
        (cm.ratio, "s(length)", {}),
        (cm.ratio, "season", {"cov_type": "jackknife"}),
        (cm.quasibinomial, "length", {"cov_type": "jackknife"}),
        (cm.betabinomial, "s(length)", {}),
        (cm.betabinomial, "s(length) + (1 | station)", {"cov_type": "jackknife"}),
        (cm.binomial, "length + (1 | station)", {"cov_type": "cluster", "reml": True}),
    ],
)
def test_errors_by_pair_and_reml_survive_saving(model, terms, options):
    tows = simulated_tows(log_rho=lambda length: np.sin(length / 9), sd=0.3)
    fit = model(f"a | b ~ {terms}", tows, groups="station").fit(**options)
    loaded = pickle.loads(pickle.dumps(fit))
    assert str(loaded.summary()) == str(fit.summary())
    with quiet():
        for table in (lambda own: own.get_prediction().summary_frame(), lambda own: own.calibration().to_frame()):
            pd.testing.assert_frame_equal(table(loaded), table(fit), rtol=1e-6)
