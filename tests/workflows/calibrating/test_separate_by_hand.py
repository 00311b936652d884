"""The separate method, worked by hand from its formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibmodels as cm
from calibmodels.workflows.calibrating.separate.deciding import follow_large_catches, shrink
from calibmodels.workflows.calibrating.separate.estimate import Estimate

HALVES = np.array([0.5, 0.5])


def estimate(level, shape, level_se, shape_se):
    """Two lengths, at level ± shape. Eight pairs share each error equally, and the two errors are independent."""
    of_level, of_shape = np.array([[1, -1] * 4, [1, 1, -1, -1] * 2]) / np.sqrt(8)
    signs = np.array([1, -1])
    return Estimate(level + shape * signs, level_se * of_level + shape_se * np.outer(signs, of_shape))


@pytest.mark.parametrize(
    ("level", "shape", "verdict", "expected"),
    [
        # The shape's signal is 4, so 3/4 of it is kept: 0.3 ± 0.15.
        # The signal of the whole is then (0.36 + 0.09) / (0.04 + 0.0225) = 7.2.
        (0.6, 0.4, "by length", np.array([0.9, 0.3]) * (1 - 1 / 7.2)),
        # The shape's signal is 1, so it goes. The level's is 9.
        (0.6, 0.2, "constant", np.array([0.6, 0.6]) * 8 / 9),
        # The level's signal is 1.96, just short of 2.
        (0.28, 0.2, "no correction", [0, 0]),
    ],
)
def test_each_part_is_kept_as_far_as_it_exceeds_its_noise(level, shape, verdict, expected):
    decision = shrink(estimate(level, shape, 0.2, 0.2), HALVES)
    assert decision.verdict == verdict
    np.testing.assert_allclose(decision.estimate.log_rho, expected, atol=1e-12)


@pytest.mark.parametrize("bias", [0.2, 0.5])
def test_the_unbiased_estimate_is_followed_only_beyond_its_critical_value(bias):
    steady = estimate(0.6, 0, 0.2, 0)
    unbiased = steady + estimate(bias, 0, 0.1, 0)
    decision = follow_large_catches(shrink(steady, HALVES), steady, unbiased, False, HALVES, HALVES)
    followed = max(1 - stats.t.ppf(0.975, 7) ** 2 / (bias / 0.1) ** 2, 0)  # eight equal pairs have 7 degrees of freedom
    np.testing.assert_allclose(decision.estimate.log_rho, 0.6 * 8 / 9 + followed * bias)
    assert decision.follows_large_catches == (bias == 0.5)


def test_twelve_pairs_of_weights_give_the_figures_worked_by_hand():
    a = np.array([4.1, 9.3, 2.2, 14.8, 6.5, 3.9, 21.4, 7.7, 5.2, 1.6, 11.9, 8.4])
    b = np.array([3.3, 4.1, 2.9, 9.2, 6.8, 1.5, 17.3, 3.2, 6.1, 1.9, 5.4, 7.6])
    study = cm.calibrate("a | b", pd.DataFrame({"a": a, "b": b}))

    # The steady estimate is the tempered ratio of totals, and it is shrunk by its jackknife variance.
    a_tempered, b_tempered = a / np.sqrt(a + b), b / np.sqrt(a + b)
    steady = np.log(a_tempered.sum() / b_tempered.sum())
    without_each = np.log((a_tempered.sum() - a_tempered) / (b_tempered.sum() - b_tempered))
    kept = 1 - 11 * without_each.var() / steady**2

    # The interval is the jackknife's for the plain ratio of totals.
    without_each = np.log((a.sum() - a) / (b.sum() - b))
    squares = (without_each - without_each.mean()) ** 2 * 11 / 12
    df = squares.sum() ** 2 / ((squares**2).sum() - squares.sum() ** 2 / 12)
    limits = np.log(a.sum() / b.sum()) + np.array([-1, 1]) * stats.t.ppf(0.975, min(df, 11)) * np.sqrt(squares.sum())

    row = study.table.iloc[0]
    assert row["verdict"] == "constant"
    assert 0.8 < kept < 0.9  # the shrinkage is ten times the tolerance, which allows for a jackknife by one Newton step
    assert np.log(row["rho"]) == pytest.approx(kept * steady, rel=0.015)
    assert np.log([row["ci_lower"], row["ci_upper"]]) == pytest.approx(limits, abs=0.005)
