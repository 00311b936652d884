"""Files in saved state version 2 open whole.

Release a20a0f5 wrote the fixtures, from simulated data. ``state_v2_figures.json`` holds what ``figures`` gave for
each object in that release, before it was saved.
"""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import ROOT, quiet

FIXTURES = ROOT / "tests" / "fixtures"
AT = pd.DataFrame({"length": [20, 40], "season": "fall", "date": pd.date_range("2020-01-10", periods=2, unit="ns")})
LIKELIHOODS = ["plain", "smooth", "curve", "mixed", "quadrature", "reml", "tweedie", "negbinomial"]
LIKELIHOODS += ["dates", "dates_in_nanoseconds"]
OTHER_RESULTS = ["pql", "quasi", "ratio", "ratio_smooth", "unpaired"]
PREDICTIONS = ["prediction", "bootstrap_prediction", "recommended"]
OTHERS = ["model", "bootstrap", "calibration", "fits", "index", "length_weight", "lr_test", "simulated_test"]
STUDIES = ["study", "study_of_one"]


def result_figures(result):
    return {
        "params": result.params,
        "bse": result.bse,
        "summary": result.summary2().tables[1],
        "fitted": result.fittedvalues.iloc[::7],
        "prediction": result.get_prediction(AT).summary_frame(),
    }


def study_figures(study):
    table = study.table
    values = {name: table[name] for name in ("pairs", "verdict", "model", "rho", "ci_lower", "ci_upper", "reasons")}
    for measure in table.index.unique("measure"):
        values[f"factors of {measure}"] = study.calibration(measure).to_frame()[["rho", "se"]]
    for species in study:
        for name, fit in study[species].fits.items():
            values[f"{species}, {name}"] = fit.params
        if study[species].verdict != "too few pairs":
            values[f"{species}, checks"] = study[species].checks["value"]
    return values


def index_figures(index):
    columns = ["estimate", "sampling_variance", "calibration_variance", "ci_lower", "ci_upper", "uncalibrated"]
    values = {name: getattr(index, name)[columns] for name in ("numbers", "biomass")}
    values["at_length"] = index.at_length[columns].iloc[::9]
    return values | {f"covariance of {species}": index[species].cov() for species in index}


def figures(name, saved):
    """What a user would read from a saved object, by name."""
    if name in LIKELIHOODS:
        return result_figures(saved) | {"llf": saved.llf}
    if name in OTHER_RESULTS:
        return result_figures(saved)
    if name in PREDICTIONS:
        return {"frame": saved.summary_frame()}
    if name in STUDIES:
        return study_figures(saved)
    readers = {
        "model": lambda: {"loglike": saved.loglike([0.5, -0.01, 1.5])},
        "bootstrap": lambda: {"params": saved.params, "prediction": saved.get_prediction(AT).summary_frame()},
        "calibration": lambda: {"factors": saved.to_frame()[["rho", "se"]]},
        "fits": lambda: {"aic": saved.aictab()["aic"]},
        "index": lambda: index_figures(saved),
        "length_weight": lambda: {"weights": saved([15, 35])},
        "lr_test": lambda: {"test": tuple(saved)},
        "simulated_test": lambda: {"test": tuple(saved), "null": saved.null},
    }
    return readers[name]()


@pytest.mark.parametrize("name", LIKELIHOODS + OTHER_RESULTS + PREDICTIONS + OTHERS + STUDIES)
def test_a_file_of_version_2_opens_with_its_figures_and_can_be_saved_again(name):
    expected = json.loads((FIXTURES / "state_v2_figures.json").read_text())[name]
    opened = pickle.loads((FIXTURES / f"state_v2_{name}.pickle").read_bytes())
    for saved in (opened, pickle.loads(pickle.dumps(opened))):
        with quiet():
            actual = figures(name, saved)
        assert set(actual) == set(expected)
        for figure, values in expected.items():
            if isinstance(values[0], str):
                assert list(actual[figure]) == values, figure
            else:
                np.testing.assert_allclose(np.ravel(actual[figure]), values, rtol=1e-6, atol=1e-9, err_msg=figure)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_of_version_2_still_reports(name, tmp_path):
    study = cm.load(FIXTURES / f"state_v2_{name}.pickle")
    study.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<svg" in page
    for verdict in study.table["verdict"]:
        assert verdict in page.lower()
