"""One small case of each way in which a fit can go wrong on the stress benchmark's simulated studies."""

import numpy as np
import pytest

import calibmodels as cm

from support import STRESS_OPTIONS, quiet, stress_study

GRID = [0.3, 0.7]


def hierarchical(tows, name):
    return cm.suites.hierarchical("a | b", tows, **STRESS_OPTIONS)[name]


def test_huge_effects_are_warned_about_and_still_predict():
    tows = stress_study(19)
    with pytest.warns(cm.FitWarning, match="nearly every fish"):
        fit = hierarchical(tows, "BI4").fit()
    band = fit.get_prediction({"length": tows["length"].quantile(GRID)}, which="log_rho").summary_frame()
    assert np.isfinite(band.to_numpy()).all()


def test_a_long_way_to_the_nested_models_maximum_is_followed_to_its_end():
    with quiet():
        small, large = (hierarchical(stress_study(19), name).fit() for name in ("BI4", "BB6"))
    assert large.llf > small.llf - 0.01


def test_two_large_logistic_ratios_that_offset_each_other_are_found():
    tows = stress_study(56)
    model = cm.suites.curves("a | b", tows, **STRESS_OPTIONS)["dlogistic"]
    centre, unit = np.unique(tows["length"]).mean(), np.unique(tows["length"]).std()
    dip = [-8, 8, 7 / unit, centre - 0.7 * unit, 8, 8 / unit, centre + 0.4 * unit, 1.3]
    with quiet():
        assert model.fit().llf > model.fit(dip).llf - 0.01


def test_a_curved_ridge_is_left_for_the_boundary_at_its_end():
    fit = hierarchical(stress_study(102), "BI4").fit()
    assert fit.converged
    assert abs(fit.params["cor_station[Intercept,length]"]) == 1


def test_a_second_maximum_at_a_larger_variance_is_found():
    with quiet():
        fit = hierarchical(stress_study(0), "BB1").fit()
    assert fit.llf == pytest.approx(-15.2405, abs=1e-3)  # glmmTMB 1.1.5
