"""Mixed models of the hake data against glmmTMB and the PyPI package glmm (pip install glmm)."""

import warnings

import glmm
import numpy as np
import peers

import calibmodels as cm

from support import HAKE, HAKE_OPTIONS, hake

SLOPES = "x + gear + (1 + x | station)"


def main(r):
    tows = hake()
    exposure = tows.eval("area_africana * sampled_africana / (area_nansen * sampled_nansen)")

    def binomial():
        return cm.binomial(HAKE + SLOPES, tows, **HAKE_OPTIONS).fit()

    def rust():
        with warnings.catch_warnings(action="ignore"):
            return glmm.fit(tows, "cbind(africana, nansen) ~ " + SLOPES, "binomial", offset=np.log(exposure))

    def beta(rows=tows):
        return cm.betabinomial(HAKE + SLOPES, rows, dispersion="~ x", **HAKE_OPTIONS).fit()

    assert abs(binomial().llf - rust().loglik) < 0.01
    ours, name = lambda: peers.seconds(binomial, 9), "Binomial, correlated slopes"
    peers.race(name, ours, lambda: r.seconds(f'tmb("{SLOPES}", binomial)'), "glmmTMB", 10)
    peers.race(name, ours, lambda: peers.seconds(rust, 9), "glmm", 1, rounds=7)
    theirs = lambda: r.seconds(f'tmb("{SLOPES}", disp = ~x)')  # noqa: E731
    peers.race("Beta-binomial, correlated slopes", lambda: peers.seconds(beta, 5), theirs, "glmmTMB", 25)

    def curves(rows):
        smooth = "s(length, bs='cr')"
        return cm.betabinomial(HAKE + f"{smooth} + ({smooth} | station)", rows, dispersion=smooth, **HAKE_OPTIONS).fit()

    large = peers.copies(tows, 10)
    for name, fit in (("Beta-binomial, correlated slopes", beta), ("BB7", curves)):
        peers.growth(f"{name}, 10 times the pairs", lambda fit=fit: fit(tows), lambda fit=fit: fit(large), 12)
