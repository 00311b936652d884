"""The Tweedie model of ten species' weights in the Maritimes trial of 2022, against glmmTMB and GPBoost."""

import tempfile
import time
from pathlib import Path

import needs
import numpy as np
import pandas as pd
import peers
import targets

import calibmodels as cm

MODEL = "glmmTMB(kg ~ new + offset(log(distance)) + (1 | station), hauls[hauls$species == {}, ], family = tweedie)"
FIRST_FITS = """
import sys, time
sys.path.insert(0, "benchmarks")
import tweedie
species = tweedie.pairs_by_species(tweedie.weights())
start = time.process_time()
for pairs in species.values():
    tweedie.log_likelihood(pairs)
print(time.process_time() - start)
"""


def weights():
    """Every haul's weight of ten species: every fourth of the forty that were caught most often."""
    catches = pd.read_csv(needs.shared_file("data/maritimes_2022_catches.csv"))
    hauls = pd.read_csv(needs.shared_file("data/maritimes_2022_hauls.csv"))
    chosen = catches.loc[catches["kg"] > 0, "species"].value_counts().sort_index().nlargest(40).index[::4]
    totals = catches.groupby(["station", "vessel", "species"], as_index=False)["kg"].sum()
    rows = hauls.merge(pd.DataFrame({"species": chosen}), "cross").merge(totals, "left").fillna({"kg": 0})
    return rows.assign(new=(rows["vessel"] != "teleost") * 1)


def pairs_by_species(hauls):
    pairs = hauls.pivot(index=["species", "station"], columns="new", values=["kg", "distance"])
    pairs.columns = [f"{name}_{'new' if new else 'old'}" for name, new in pairs.columns]
    return dict(list(pairs.groupby("species")))


def log_likelihood(pairs):
    return cm.tweedie("kg_new | kg_old ~ 1", pairs, effort=("distance_new", "distance_old")).fit().llf


def against_gpboost():
    needs.python_package("gpboost")
    hauls = weights()
    species = pairs_by_species(hauls)

    def in_gpboost(rows):
        return peers.in_gpboost("tweedie", rows, rows["kg"], [rows["new"]], np.log(rows["distance"]))

    peers.race_gpboost(
        "Tweedie, ten species",
        lambda: [log_likelihood(pairs) for pairs in species.values()],
        lambda: [in_gpboost(rows) for _, rows in hauls.groupby("species")],
        target=1.2,
        rounds=9,
    )


def against_glmmtmb():
    hauls = weights()
    r = peers.R("glmmTMB")
    with tempfile.TemporaryDirectory() as folder:
        hauls.to_csv(path := Path(folder) / "hauls.csv", index=False)
        r(f'hauls <- read.csv("{path.as_posix()}"); 0')
    species = pairs_by_species(hauls)
    ours = {}
    theirs = {}

    def in_python():
        start = time.process_time()
        for code, rows in species.items():
            ours[code] = log_likelihood(rows)
        return time.process_time() - start

    def in_r():
        start = r("sum(proc.time()[1:2])")
        theirs.update({code: r(f"as.numeric(logLik({MODEL.format(code)}))") for code in species})
        return r("sum(proc.time()[1:2])") - start

    def in_new_python():
        return peers.in_new_process(FIRST_FITS)

    peers.heading()
    peers.race("Tweedie, ten species, as a process's first fits", in_new_python, in_r, "glmmTMB", 1)
    peers.race("Tweedie, ten species, later fits", in_python, in_r, "glmmTMB", 10)
    gap = max(abs(ours[code] - theirs[code]) for code in species)
    targets.row("The log-likelihoods differ by", f"{gap:.1g}", "", "", targets.at_most(gap, 0.001))
