"""Model averaging, against Burnham and Anderson's formula worked from each fit's own predictions."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import correlated_tows, quiet

TERMS = ("1", "length", "length + season", "s(length)")
GRID = pd.DataFrame({"length": [-0.5, 0.5, 0.5], "season": ["fall", "fall", "spring"]})


@pytest.fixture(scope="module")
def models():
    tows = correlated_tows(sd=0.2, slope_sd=0.2)
    return {terms: cm.binomial(f"a | b ~ {terms}", tows, groups="station") for terms in TERMS}


@pytest.fixture(scope="module")
def average(models):
    return cm.fit_all(models).average()


def test_the_variance_is_the_weighted_variance_by_pair_plus_that_between_models(models, average):
    fits = [model.fit(cov_type="jackknife") for model in models.values()]
    aicc = np.array([fit.aicc for fit in fits])
    weights = np.exp((aicc.min() - aicc) / 2) / np.exp((aicc.min() - aicc) / 2).sum()
    assert np.sort(weights)[-2] > 0.1
    predictions = [fit.get_prediction(GRID, "log_rho") for fit in fits]
    mean = sum(w * p.predicted for w, p in zip(weights, predictions, strict=True))
    variance = sum(w * (p.se**2 + (p.predicted - mean) ** 2) for w, p in zip(weights, predictions, strict=True))
    np.testing.assert_allclose(average.weights[list(TERMS)], weights)
    np.testing.assert_allclose(average.predict(GRID), np.exp(mean))
    np.testing.assert_allclose(average.get_prediction(GRID, "log_rho").se ** 2, variance)


def test_the_average_of_one_model_is_that_model_with_errors_by_pair(models):
    alone = cm.fit_all({"only": models["length"]}).average()
    expected = models["length"].fit(cov_type="jackknife").get_prediction(GRID, "proportion")
    pd.testing.assert_frame_equal(alone.get_prediction(GRID, "proportion").summary_frame(), expected.summary_frame())


def test_the_calibration_has_every_models_columns_and_converts_by_the_average(average):
    converted = average.calibration().convert(GRID.assign(number=100.0), "number", to="b")
    prediction = average.get_prediction(GRID, "log_rho")
    expected = 100 * np.exp(-prediction.predicted)
    np.testing.assert_allclose(converted["number_b"], expected, rtol=1e-4)
    np.testing.assert_allclose(converted["number_b_se"], expected * prediction.se, rtol=1e-2)


def test_a_saved_average_predicts_tabulates_and_draws_the_same(average):
    loaded = pickle.loads(pickle.dumps(average))
    np.testing.assert_allclose(loaded.get_prediction(GRID).conf_int(), average.get_prediction(GRID).conf_int(), 1e-6)
    pd.testing.assert_frame_equal(loaded.calibration().to_frame(), average.calibration().to_frame())
    line = loaded.plot(points=False).axes[1].lines[0]
    np.testing.assert_allclose(line.get_ydata(), average.predict({"length": line.get_xdata(), "season": "spring"}))


def test_errors_that_ignore_correlated_rows_are_warned_of():
    model = cm.binomial("a | b ~ 1", correlated_tows(), groups="station")
    with pytest.warns(cm.FitWarning, match="correlated"):
        cm.fit_all({"only": model}).average(cov_type="nonrobust").get_prediction()


def test_too_few_pairs_for_errors_by_pair_are_warned_of():
    fits = cm.fit_all({"only": cm.binomial("a | b ~ 1", correlated_tows(stations=4), groups="station")})
    with pytest.warns(cm.FitWarning, match="more than five pairs"):
        fits.average()


def test_a_failed_fit_is_left_out_with_a_warning(tows):
    tows.loc[tows["season"] == "fall", "b"] = 0
    with quiet():
        fits = cm.fit_all({terms: cm.binomial(f"a | b ~ {terms}", tows, groups="station") for terms in ("1", "season")})
    with pytest.warns(cm.FitWarning, match="leaves out.*season"):
        assert fits.average().weights.to_dict() == {"1": 1}


@pytest.mark.parametrize(
    ("rival", "message"),
    [
        (lambda tows: cm.binomial("b | a ~ 1", tows), "vessels"),
        (lambda tows: cm.binomial("a | b ~ 1", tows, effort=(1, 2)), "different units"),
        (lambda tows: cm.binomial("a | b ~ 1", tows[1:]), "different rows"),
        (lambda tows: cm.quasibinomial("a | b ~ 1", tows), "no likelihood"),
    ],
)
def test_fits_of_different_things_are_not_averaged(tows, rival, message):
    fits = cm.fit_all({"first": cm.binomial("a | b ~ 1", tows), "rival": rival(tows)})
    with pytest.raises(cm.InputError, match=message):
        fits.average()


def test_the_fits_of_several_species_are_averaged_one_species_at_a_time(tows):
    fits = cm.fit_by(tows, "season", lambda rows: {x: cm.betabinomial(f"a | b ~ {x}", rows) for x in ("1", "length")})
    assert fits["fall"].average().weights.sum() == pytest.approx(1)
    with pytest.raises(cm.InputError, match=r"fits\[level\]"):
        fits.average()
