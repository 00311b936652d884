"""Mixed models of the hake data, against glmmTMB, glmm and GPBoost. Each peer is a part of its own."""

import time
import warnings

import needs
import numpy as np
import peers
import targets

import calibmodels as cm

from support import HAKE, HAKE_OPTIONS

SLOPES = "x + gear + (1 + x | station)"


def binomial_slopes(tows):
    return cm.binomial(HAKE + SLOPES, tows, **HAKE_OPTIONS).fit()


def betabinomial_slopes(tows):
    return cm.betabinomial(HAKE + SLOPES, tows, dispersion="~ x", **HAKE_OPTIONS).fit()


def offset(tows):
    return np.log(tows.eval("area_africana * sampled_africana / (area_nansen * sampled_nansen)"))


def against_glmmtmb():
    tows = needs.hake()
    r = peers.r_with_hake()
    peers.heading()
    peers.race(
        "Binomial, correlated slopes",
        lambda: peers.seconds(lambda: binomial_slopes(tows), 9),
        lambda: r.seconds(f'tmb("{SLOPES}", binomial)'),
        "glmmTMB",
        target=10,
    )
    peers.race(
        "Beta-binomial, correlated slopes",
        lambda: peers.seconds(lambda: betabinomial_slopes(tows), 5),
        lambda: r.seconds(f'tmb("{SLOPES}", disp = ~x)'),
        "glmmTMB",
        target=25,
    )


def against_glmm():
    glmm = needs.python_package("glmm")
    tows = needs.hake()
    log_exposure = offset(tows)

    def in_glmm():
        with warnings.catch_warnings(action="ignore"):
            return glmm.fit(tows, "cbind(africana, nansen) ~ " + SLOPES, "binomial", offset=log_exposure)

    peers.heading()
    gap = abs(binomial_slopes(tows).llf - in_glmm().loglik)
    targets.row("The log-likelihoods differ by", f"{gap:.1g}", "", "", targets.at_most(gap, 0.01))
    peers.race(
        "Binomial, correlated slopes",
        lambda: peers.seconds(lambda: binomial_slopes(tows), 9, time.process_time),
        lambda: peers.seconds(in_glmm, 9, time.process_time),
        "glmm",
        target=1.2,
        rounds=7,
    )


def against_gpboost():
    needs.python_package("gpboost")
    tows = needs.hake().query("africana + nansen > 0")
    total = tows["africana"] + tows["nansen"]
    share = tows["africana"] / total
    trials = total.to_numpy(float)
    covariates = [tows["x"], tows["gear"] == tows["gear"].iloc[0]]
    log_exposure = offset(tows)
    peers.race_gpboost(
        "Beta-binomial, station intercepts",
        lambda: [cm.betabinomial(HAKE + "x + gear + (1 | station)", tows, **HAKE_OPTIONS).fit().llf],
        lambda: [peers.in_gpboost("beta_binomial", tows, share, covariates, log_exposure, trials)],
    )
