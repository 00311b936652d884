"""Resampling where its plain form misleads."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import simulated_tows


def patchy(rng, effort, rho=1):
    mean = rng.gamma(2, 15, 150)
    a, b = (rng.poisson(mean * rng.gamma(1.5, 1 / 1.5, 150) * own) for own in (rho * effort, 1))
    return cm.betabinomial("a | b ~ 1", pd.DataFrame({"a": a, "b": b}), effort=(effort, 1)).fit()


def test_the_permutation_test_keeps_its_size_and_some_power_with_unequal_effort():
    rng = np.random.default_rng(0)
    pvalues = [cm.permutation_test(patchy(rng, 0.2), 9, rng=rng, progress=False).pvalue for _ in range(80)]
    assert np.mean(pvalues) == pytest.approx(0.55, abs=0.1)  # three standard errors, for a uniform on 0.1, ..., 1
    assert cm.permutation_test(patchy(rng, 0.2, rho=2), 19, rng=rng, progress=False).pvalue == 0.05


def test_the_double_bootstrap_holds_the_estimates_of_rho_and_phi():
    tows = simulated_tows(stations=100, log_rho=lambda length: np.log(4) + 0 * length, phi=10)
    fit = cm.betabinomial("a | b ~ 1", tows, groups="station").fit()
    double, cluster = (fit.bootstrap(100, kind=kind, rng=1, progress=False) for kind in ("double", "cluster"))
    assert (abs(double.params.median() - fit.params) < fit.bse / 2).all()
    assert double.bse.iloc[0] > cluster.bse.iloc[0]


def test_the_double_bootstrap_does_not_inflate_a_variance():
    fit = cm.binomial("a | b ~ length + (1 | station)", simulated_tows(phi=None, sd=0.2)).fit()
    lower, upper = fit.bootstrap(40, kind="double", rng=1, progress=False).conf_int(0.5).iloc[-1]
    assert lower < fit.params.iloc[-1] < upper
