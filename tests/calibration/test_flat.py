"""A factor that is the same at every length needs no length."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import quiet

LOADINGS = np.array([[0.1, 0.2], [0.1, 0.0], [0.1, -0.05]])
MEAN_SE = 2 * np.hypot(0.1, 0.05)  # ρ times the norm of the mean loadings


def flat(**keys):
    table = {"length": [10, 20, 40], "rho": 2.0} | keys
    return cm.Calibration.from_frame(table, ("new", "old"), cov=4 * LOADINGS @ LOADINGS.T)


@pytest.fixture
def mixed():
    table = {
        "species": [*"aabbc"],
        "length": [10, 20, 10, 20, np.nan],
        "rho": [2, 2, 2, 4, 5],
        "se": [0.2, 0.6, 1, 1, 1],
    }
    return cm.Calibration.from_frame(table, ("new", "old"))


@pytest.mark.parametrize("keys", [{}, {"species": "cod"}, {"season": "fall"}])
def test_without_a_length_the_error_is_that_of_the_mean_loadings(keys):
    rows = {"count": [6, 6]} | keys
    np.testing.assert_allclose(flat(**keys).factor(rows), [[2, MEAN_SE]] * 2)
    np.testing.assert_allclose(flat(**keys).factor(rows | {"length": [None, 20]}), [[2, MEAN_SE], [2, 0.2]])
    converted = flat(**keys).convert(rows, "count", to="old")
    np.testing.assert_allclose(converted[["count_old", "count_old_se"]], [[3, 3 * MEAN_SE / 2]] * 2)


def test_a_curve_beside_a_flat_species_still_needs_its_length(mixed):
    factors = mixed.factor({"species": [*"abc"], "length": np.nan})
    np.testing.assert_allclose(factors["rho"], [2, np.nan, 5])
    np.testing.assert_allclose(factors["se"], [0.4, np.nan, 1])
    assert mixed.factor({"species": [*"ac"]})["rho"].tolist() == [2, 5]
    with pytest.raises(cm.InputError, match="no column 'length'"):
        mixed.factor({"species": [*"ab"]})


def test_one_length_is_flat_only_if_it_stands_for_all_lengths():
    point = {"length": [30], "rho": [2.0], "se": [0.2]}
    rows = {"length": [np.nan]}
    assert cm.Calibration.from_frame(point, ("a", "b")).factor(rows)["rho"].isna().all()
    np.testing.assert_allclose(cm.Calibration.from_frame(point, ("a", "b"), open_ended=True).factor(rows), [[2, 0.2]])


def test_a_flat_link_of_a_chain_needs_no_length():
    chain = flat() * cm.Calibration.from_frame({"rho": [3.0], "se": [0.3]}, ("old", "older"))
    np.testing.assert_allclose(chain.factor({"count": [1]}), [[6, 6 * np.hypot(MEAN_SE / 2, 0.1)]])


def test_an_index_converts_unmeasured_fish_and_haul_totals():
    hauls = pd.DataFrame({"station": [1, 2], "year": 2020, "stratum": "A", "vessel": "new"})
    totals = pd.DataFrame({"station": [1, 2], "count": [4, 12]})
    options = {"calibration": flat(), "to": "old"}

    numbers = cm.survey_index(totals, hauls, {"A": 1}, **options).numbers.iloc[0]
    assert (numbers["estimate"], numbers["calibration_variance"]) == pytest.approx((4, (4 * MEAN_SE / 2) ** 2))

    with quiet():
        numbers = cm.survey_index(totals.assign(length=[10, np.nan]), hauls, {"A": 1}, **options).numbers.iloc[0]
    loadings = 1 * LOADINGS[0] + 3 * LOADINGS.mean(axis=0)
    assert (numbers["estimate"], numbers["calibration_variance"]) == pytest.approx((4, loadings @ loadings))
