"""The curves against the papers' own formulas and table."""

import numpy as np
import pytest
from scipy.special import expit

import calibmodels as cm
from calibmodels.data import bundled

from support import simulated_tows

BROOKS = {"cod": (20, 53.377), "haddock": (18, 50.052), "yellowtail": (20, 28.0)}
LENGTHS = {"length": np.linspace(5, 70, 40)}


@pytest.mark.parametrize("species", BROOKS)
def test_seg_reproduces_table_4_from_its_plateaus_and_breakpoints(tows, species):
    table, (x1, x2) = bundled.table("brooks2010_factors"), BROOKS[species]
    small, large = table[species].iloc[[0, -1]]
    model = cm.binomial(f"a | b ~ seg(length, {x1})", tows)
    np.testing.assert_allclose(
        model.predict([np.log(large), np.log(small / large), x2], table), table[species], atol=1e-4
    )


@pytest.mark.parametrize("species", BROOKS)
def test_seg_recovers_table_4_from_a_large_sample(species):
    table, (x1, x2) = bundled.table("brooks2010_factors"), BROOKS[species]
    tows = simulated_tows(1, 200, lambda x: np.log(np.interp(x, table["length"], table[species])), 60, 300, step=1)
    fit = cm.betabinomial(f"a | b ~ seg(length, {x1})", tows).fit()
    assert fit.params["seg_x2"] == pytest.approx(x2, abs=0.6)
    np.testing.assert_allclose(fit.predict(table), table[species], rtol=0.03)


@pytest.mark.parametrize("b1", [-0.3, 0.2])
def test_logistic_equals_the_papers_formula(tows, b1):
    gamma, alpha, b0 = 0.3, 1.1, -35 * b1
    paper = np.exp(gamma) + np.exp(alpha) * expit(b0 + b1 * LENGTHS["length"])
    high = np.logaddexp(gamma, alpha)
    start, end = (gamma, high) if b1 > 0 else (high, gamma)
    found = cm.binomial("a | b ~ logistic(length)", tows).predict([start, end - start, abs(b1), -b0 / b1], LENGTHS)
    np.testing.assert_allclose(found, paper)


def test_dlogistic_equals_the_skate_reports_formula(tows):
    alpha, g1, g2, b0, b1, b2, b3, x = 0.8, -1.2, -0.5, -6.0, -1.1, -9.0, -1.7, LENGTHS["length"]
    paper = (
        np.exp(alpha)
        * (np.exp(g1) + (1 - np.exp(g1)) / (1 + np.exp(-(b0 + np.exp(b1) * x))))
        * (np.exp(g2) + (1 - np.exp(g2)) / (1 + np.exp(b2 + np.exp(b3) * x)))
    )
    params = [alpha, g1, np.exp(b1), -b0 / np.exp(b1), g2, np.exp(b3), -b2 / np.exp(b3)]
    np.testing.assert_allclose(cm.binomial("a | b ~ dlogistic(length)", tows).predict(params, LENGTHS), paper)


@pytest.mark.parametrize("seed", range(3))
def test_dlogistic_is_recovered_with_its_midpoints_in_order(seed):
    def dome(x):
        return 0.7 + np.log(1 - 0.8 * expit(-0.5 * (x - 20))) + np.log(1 - 0.6 * expit(0.4 * (x - 45)))

    fit = cm.binomial("a | b ~ dlogistic(length)", simulated_tows(seed, 20, dome, None, 200, step=2)).fit()
    truth = [0.7, np.log(0.2), 0.5, 20, np.log(0.4), 0.4, 45]
    assert (np.abs(fit.params - truth) < 4 * fit.bse).all()


@pytest.mark.parametrize("curve", ["seg(length, 15", "seg(length, 15, 40", "logistic(length"])
def test_a_curve_by_factor_equals_separate_fits(curve):
    tows = simulated_tows(3, 30, lambda x: np.log(1 + 3 * expit((32 - x) / 4)), None, 60)
    apart = [cm.binomial(f"a | b ~ {curve})", rows).fit() for _, rows in tows.groupby("season")]
    for terms in (f"{curve}, by=season) + season", f"{curve}):season + season", f"{curve}) * season"):
        fit = cm.binomial("a | b ~ " + terms, tows).fit()
        assert fit.llf == pytest.approx(sum(part.llf for part in apart), abs=1e-6)
        name = apart[1].params.index[-1]
        assert fit.params[f"{name}[spring]"] == pytest.approx(apart[1].params[name], abs=1e-4)


@pytest.mark.parametrize("curve", ["seg(length, 20)", "logistic(length)", "dlogistic(length)"])
@pytest.mark.parametrize("seed", range(3))
def test_a_curve_fitted_to_level_data_is_not_a_clean_fit(curve, seed):
    with pytest.warns(cm.FitWarning, match=curve.split("(")[0]):
        fit = cm.betabinomial(f"a | b ~ {curve}", simulated_tows(seed, log_rho=lambda x: 0.4 + 0 * x)).fit()
    assert "identify" in " ".join(fit.notes)


@pytest.mark.parametrize("seed", range(4))
def test_a_logistic_that_is_a_step_is_reported(seed):
    with pytest.warns(cm.FitWarning, match=r"do not identify logistic\(length\).*step"):
        cm.binomial("a | b ~ logistic(length)", simulated_tows(seed, 40, lambda x: 1.5 * (x > 32), None)).fit()


@pytest.mark.parametrize("seed", range(4))
def test_a_logistic_whose_plateau_is_outside_the_data_is_reported(seed):
    with pytest.warns(cm.FitWarning, match="logistic"):
        cm.binomial("a | b ~ logistic(length)", simulated_tows(seed, 40, lambda x: 0.03 * x - 1, None, 30)).fit()
