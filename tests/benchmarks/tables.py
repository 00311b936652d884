"""Reading, pairing and converting a million simulated rows, beside the nearest plain pandas operation."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import peers

import calibmodels as cm


def main():
    rng, rows = np.random.default_rng(0), 1_000_000
    fish = pd.DataFrame(
        {
            name: rng.integers(low, high, rows)
            for name, low, high in (("station", 0, 5000), ("length", 5, 100), ("count", 1, 30))
        }
    )
    fish["vessel"], fish["species"] = rng.choice(["bigelow", "albatross"], rows), rng.choice(list("abcde"), rows)
    fish["raising"] = rng.choice([1, 2.5, 4], rows)
    cod = cm.betabinomial("bigelow | albatross ~ s(length)", cm.datasets.simulated_cod()).fit().calibration()
    survey = fish[["count"]].assign(length=fish["length"].clip(14, 80))

    def race(name, ours, peer, theirs):
        peers.race(f"{name} a million rows", lambda: peers.seconds(ours), lambda: peers.seconds(theirs), peer, None)

    peers.heading()
    with tempfile.TemporaryDirectory() as folder:
        fish.to_csv(path := Path(folder) / "fish.csv", index=False)
        race("Reading", lambda: cm.read_table(path), "`read_csv`", lambda: pd.read_csv(path))
    keys = ["species", "station", "length"]
    race(
        "Pairing",
        lambda: cm.pair_catches(fish, by="species", raising="raising"),
        "`pivot_table`",
        lambda: fish.pivot_table("count", keys, "vessel", "sum", fill_value=0),
    )
    race(
        "Converting",
        lambda: cod.convert(survey, "count", to="albatross"),
        "`merge`",
        lambda: survey.merge(cod.to_frame()),
    )
