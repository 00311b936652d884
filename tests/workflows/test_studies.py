import numpy as np
import pytest
from scipy import special, stats
from statsmodels.stats.power import TTestPower

import calibmodels as cm

from support import simulated_tows

N = 200_000


def test_millers_generators_have_the_moments_of_his_appendices():
    settings = {"mean": 4, "rho": 1.5, "r": 0.8, "rng": 0}
    shared = cm.simulate.negative_multinomial(N, **settings)[["a", "b"]]
    apart = cm.simulate.negative_binomial(N, **settings)[["a", "b"]]
    np.testing.assert_allclose([shared.mean(), apart.mean()], [[6, 4]] * 2, rtol=0.01)
    np.testing.assert_allclose(shared.cov(), [[51, 30], [30, 24]], rtol=0.03)
    np.testing.assert_allclose(apart.cov(), [[51, 0], [0, 24]], rtol=0.03, atol=0.3)
    for phi2, tows in (
        (np.inf, cm.simulate.beta_negative_multinomial(N, phi=3, **settings)),
        (4, cm.simulate.overdispersed_beta_negative_multinomial(N, phi=3, phi2=4, **settings)),
    ):
        total, correlation = tows["a"] + tows["b"], 1 - (1 - 1 / 4) * (1 - 1 / (phi2 + 1))
        assert total.var() == pytest.approx(10 + 100 / 0.8, rel=0.03)
        assert ((tows["a"] - 0.6 * total) ** 2).mean() == pytest.approx(
            (0.24 * total * (1 + (total - 1) * correlation)).mean(), rel=0.03
        )
        assert tows.attrs["simulated"]


@pytest.mark.parametrize(
    ("effects", "kurtosis"), [("normal", 0), ("log_gamma_ratio", 2 * special.polygamma(3, 2.69) / 0.81)]
)
def test_pair_effects_have_their_variance_and_shape(effects, kurtosis):
    tows = cm.simulate.conditional(np.full(N, 10**6), rho=2, sigma2=0.9, effects=effects, rng=0)
    logit = np.log(tows["a"] / tows["b"])
    assert (logit.mean(), logit.var(), logit.kurt()) == pytest.approx((np.log(2), 0.9, kurtosis), abs=0.04)


def test_random_slopes_are_recovered():
    station, x = np.repeat(np.arange(400), 5), np.tile(np.linspace(-1, 1, 5), 400)
    tows = cm.simulate.conditional(
        np.full(2000, 60), sigma2=0.25, station=station, length=x, slope=1, slope_sigma2=0.49, rng=0
    )
    fit = cm.binomial("a | b ~ length + (1 + length || station)", tows).fit()
    assert (np.abs(fit.params - [0, 1, 0.5, 0.7]) < 3 * fit.bse).all()


def test_a_study_of_a_known_estimator_reports_the_known_answers():
    def halved(values):
        if values[0] > 1.2816:
            raise cm.InputError("an outlier")
        return values[1:].mean() + 0.1, 0.25

    table = cm.simulation_study(
        lambda n, variance, rng: rng.normal(size=n + 1),
        {"n": 4, "variance": [1, 2]},
        {"mine": halved},
        4000,
        truth=0,
        rng=0,
    )
    expected = {"success": 0.9, "mean_bias": 0.1, "median_bias": 0.1, "variance": 0.25, "variance_bias": -0.75}
    expected |= {"truth_below": stats.norm.sf(0.49, 0.1, 0.5), "truth_above": stats.norm.cdf(-0.49, 0.1, 0.5)}
    for name, value in expected.items():
        assert (abs(table[name] - value) < 3.5 * table[f"{name}_mcse"]).all()
    errors = table.iloc[0][["mean_bias_mcse", "median_bias_mcse", "variance_mcse", "variance_bias_mcse"]]
    np.testing.assert_allclose(errors.astype(float), np.array([0.5, 0.627, 0.354, 0.354]) / 60, rtol=0.25)
    assert table[["variance_setting", "failure"]].values.tolist() == [[1, "an outlier"], [2, "an outlier"]]


def test_with_large_catches_power_is_that_of_a_t_test():
    options = {"pilot": [10**6] * 12, "sigma2": 0.25, "method": "normal"}
    exact = TTestPower()
    assert cm.power(rho=1.4, **options)["power"] == pytest.approx(exact.power(np.log(1.4) / 0.5, 12, 0.05), abs=1e-4)
    assert np.log(cm.power(power=0.8, **options)["rho"]) == pytest.approx(
        0.5 * exact.solve_power(None, 12, 0.05, 0.8), rel=1e-3
    )
    assert cm.power(rho=1.2, power=0.9, **options)["pairs"] == np.ceil(
        exact.solve_power(np.log(1.2) / 0.5, None, 0.05, 0.9)
    )
    simulated = cm.power(**options | {"method": "simulation"}, rho=1.4, pairs=20, nrep=200, rng=0)
    # Maximum likelihood divides the variance by n, not n - 1, so its t is a little larger.
    expected = stats.nct.sf(stats.t.isf(0.025, 19) * np.sqrt(19 / 20), 19, np.log(1.4) / 0.5 * np.sqrt(20))
    assert simulated["power"] == pytest.approx(expected, abs=3 * simulated["power_mcse"])


def test_the_solutions_from_a_fit_have_the_power_asked_for():
    fit = cm.binomial("a | b ~ length", simulated_tows(0, 30, phi=None, step=16), groups="station").fit()
    change = cm.power(fit, power=0.8, nrep=400, rng=0)["rho"]
    pairs = int(cm.power(fit, rho=1.1, power=0.8, nrep=400, rng=0)["pairs"])
    assert cm.power(fit, rho=change, nrep=600, rng=1)["power"] == pytest.approx(0.8, abs=0.06)
    assert cm.power(fit, rho=1.1, pairs=pairs, nrep=600, rng=1)["power"] == pytest.approx(0.8, abs=0.06)
    with pytest.raises(cm.InputError, match="sigma2="):
        cm.power([5, 9, 30], rho=1.2)
