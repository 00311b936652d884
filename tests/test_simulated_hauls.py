import numpy as np
import pandas as pd
import pytest

import calibmodels as cm


def raised(tows):
    return tows.assign(**{v: tows.eval(f"{v} / sampled_{v} / effort_{v}") for v in "ab"})


@pytest.mark.parametrize(
    "options", [{}, {"noise": (0.2, 0.8)}, {"density_effect": 0.4}, {"effort": (0.5, 2), "most_measured": 20}]
)
def test_the_ratio_of_mean_catches_is_the_index_factor(options):
    tows = cm.simulate.hauls(40_000, rho=[3, 2, 1], lengths=[20, 30, 40], station_sd=0.7, rng=1, **options)
    totals = raised(tows).groupby("length")[["a", "b"]].sum()
    np.testing.assert_allclose(totals["a"] / totals["b"], [3, 2, 1], rtol=0.05)
    assert totals["b"].sum() / 40_000 == pytest.approx(100, rel=0.03)
    assert tows.groupby("length")["rho_index"].first().tolist() == [3, 2, 1]


def test_the_median_pair_has_the_pair_factor():
    options = {"noise": (0.3, 1.0), "density_effect": 0.3, "mean": 1e7, "most_measured": np.float64(1e12)}
    tows = cm.simulate.hauls(10_000, rho=2, lengths=[20, 30, 40], rng=1, **options)
    assert (tows["a"] / tows["b"]).median() == pytest.approx(tows["rho_pair"].iloc[0], rel=0.04)


def test_a_seed_repeats_the_hauls_which_are_labelled_as_simulated():
    one, other = (cm.simulate.hauls(10, rng=3) for _ in range(2))
    pd.testing.assert_frame_equal(one, other)
    assert one.attrs["simulated"]


@pytest.mark.parametrize("options", [{"rho": -1}, {"rho": [1, 2]}, {"noise": -1}, {"effort": (1, 0)}, {"lengths": []}])
def test_impossible_settings_are_refused_by_name(options):
    with pytest.raises(cm.InputError, match=next(iter(options))):
        cm.simulate.hauls(10, **options)
