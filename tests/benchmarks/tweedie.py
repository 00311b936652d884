"""The Tweedie model of ten species' weights in the Maritimes trial of 2022, against glmmTMB."""

import tempfile
import time
from pathlib import Path

import pandas as pd
import peers

import calibmodels as cm

from support import SHARED

MODEL = "glmmTMB(kg ~ new + offset(log(distance)) + (1 | station), hauls[hauls$species == {}, ], family = tweedie)"


def weights():
    """Every haul's weight of ten species: every fourth of the forty that were caught most often."""
    catches, hauls = (pd.read_csv(SHARED / f"data/maritimes_2022_{name}.csv") for name in ("catches", "hauls"))
    chosen = catches.loc[catches["kg"] > 0, "species"].value_counts().sort_index().nlargest(40).index[::4]
    totals = catches.groupby(["station", "vessel", "species"], as_index=False)["kg"].sum()
    rows = hauls.merge(pd.DataFrame({"species": chosen}), "cross").merge(totals, "left").fillna({"kg": 0})
    return rows.assign(new=(rows["vessel"] != "teleost") * 1)


def main(r):
    hauls = weights()
    with tempfile.TemporaryDirectory() as folder:
        hauls.to_csv(path := Path(folder) / "hauls.csv", index=False)
        r(f'hauls <- read.csv("{path.as_posix()}"); 0')
    pairs = hauls.pivot(index=["species", "station"], columns="new", values=["kg", "distance"])
    pairs.columns = [f"{name}_{'new' if new else 'old'}" for name, new in pairs.columns]
    species, ours, theirs = dict(list(pairs.groupby("species"))), {}, {}

    def in_python():
        start = time.process_time()
        for code, rows in species.items():
            ours[code] = cm.tweedie("kg_new | kg_old ~ 1", rows, effort=("distance_new", "distance_old")).fit().llf
        return time.process_time() - start

    def in_r():
        start = r("sum(proc.time()[1:2])")
        theirs.update({code: r(f"as.numeric(logLik({MODEL.format(code)}))") for code in species})
        return r("sum(proc.time()[1:2])") - start

    print(f"| Tweedie, ten species, with compiling | {in_python():.3g} s | | | |")
    peers.race("Tweedie, ten species, processor time", in_python, in_r, "glmmTMB", 10)
    gap = max(abs(ours[code] - theirs[code]) for code in species)
    print(f"| Their log-likelihoods | within {gap:.1g} | | | 0.001, {'met' if gap < 1e-3 else 'MISSED'} |")
