"""The beta-binomial and Tweedie mixed models against GPBoost (pip install gpboost), in processor time."""

import time

import gpboost
import numpy as np
import peers
from tweedie import weights

import calibmodels as cm

from support import HAKE, HAKE_OPTIONS, hake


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


def main(r=None):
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
