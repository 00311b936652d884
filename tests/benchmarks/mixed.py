"""Mixed models of the hake data and of weights, against glmmTMB, glmm and GPBoost (pip install glmm gpboost)."""

import time
import warnings

import glmm
import gpboost
import numpy as np
import peers
from tweedie import weights

import calibmodels as cm

from support import HAKE, HAKE_OPTIONS, hake

SLOPES = "x + gear + (1 + x | station)"


def in_gpboost(likelihood, rows, y, columns, offset, trials=None):
    """The log-likelihood with an intercept for each station."""
    model = gpboost.GPModel(likelihood, group_data=rows["station"].to_numpy(), weights=trials, num_parallel_threads=1)
    model.fit(y.to_numpy(), np.column_stack([np.ones(len(rows)), *columns]), offset=offset.to_numpy())
    return -model.get_current_neg_log_likelihood()


def compare(name, ours, theirs):
    gap = np.subtract(theirs(), ours())  # this also compiles
    timers = (lambda work=work: peers.seconds(work, clock=time.process_time) for work in (ours, theirs))
    peers.race(name, *timers, "GPBoost", 1)
    print(f"| GPBoost's log-likelihood less ours | {gap.min():.2g} to {gap.max():.2g} | | | |")


def against_gpboost():
    """In processor time."""
    tows = hake().query("africana + nansen > 0")
    total, gear = tows["africana"] + tows["nansen"], tows["gear"] == tows["gear"].iloc[0]
    offset = np.log(tows.eval("area_africana * sampled_africana / (area_nansen * sampled_nansen)"))
    share, trials = tows["africana"] / total, total.to_numpy(float)
    compare(
        "Beta-binomial, station intercepts",
        lambda: [cm.betabinomial(HAKE + "x + gear + (1 | station)", tows, **HAKE_OPTIONS).fit().llf],
        lambda: [in_gpboost("beta_binomial", tows, share, [tows["x"], gear], offset, trials)],
    )
    hauls = weights()
    pairs = hauls.pivot(index=["species", "station"], columns="new", values=["kg", "distance"])
    pairs.columns = [f"{name}_{'new' if new else 'old'}" for name, new in pairs.columns]
    effort = "distance_new", "distance_old"
    compare(
        "Tweedie, ten species",
        lambda: [cm.tweedie("kg_new | kg_old ~ 1", d, effort=effort).fit().llf for _, d in pairs.groupby("species")],
        lambda: [in_gpboost("tweedie", d, d.kg, [d.new], np.log(d.distance)) for _, d in hauls.groupby("species")],
    )


def main(r):
    against_gpboost()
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
    peers.race(name, ours, lambda: peers.seconds(rust, 9), "glmm", 1.5, rounds=7)
    theirs = lambda: r.seconds(f'tmb("{SLOPES}", disp = ~x)')  # noqa: E731
    peers.race("Beta-binomial, correlated slopes", lambda: peers.seconds(beta, 5), theirs, "glmmTMB", 25)

    def curves(rows):
        smooth = "s(length, bs='cr')"
        return cm.betabinomial(HAKE + f"{smooth} + ({smooth} | station)", rows, dispersion=smooth, **HAKE_OPTIONS).fit()

    large = peers.copies(tows, 10)
    for name, fit in (("Beta-binomial, correlated slopes", beta), ("BB7", curves)):
        peers.growth(f"{name}, 10 times the pairs", lambda fit=fit: fit(tows), lambda fit=fit: fit(large), 12)
