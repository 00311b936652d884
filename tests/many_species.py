"""Simulated trials of many species whose tows share their luck."""

import numpy as np
import pandas as pd


def simulated_trial(rng, pairs=60, species=25, shared_sd=0.25):
    """The catches at length and the totals of the vessels a and b. No pair is bad.

    Species differ in abundance, patchiness and factor, which for half of them falls with length. Each haul has a luck
    of its own with the standard deviation ``shared_sd``, and a gamma noise for each species.
    """
    lengths = np.arange(10, 50, 5)
    luck = rng.lognormal(0, shared_sd, (2, pairs, 1))
    frames = []
    for code in range(species):
        density = rng.lognormal(rng.normal(0, 1.5), 1.3, (pairs, 1)) * (rng.random((pairs, 1)) < rng.uniform(0.1, 1))
        rho = np.exp(rng.normal(0.4, 0.5) - code % 2 * 0.02 * (lengths - 30))
        shape = rng.uniform(1.5, 8)
        a, b = rng.poisson(density * luck * rng.gamma(shape, 1 / shape, (2, pairs, 1)) * [[rho], [rho**0]])
        station, length = np.meshgrid(np.arange(pairs) + 1, lengths, indexing="ij")
        columns = {"station": station, "length": length, "a": a, "b": b}
        frames.append(pd.DataFrame({"species": code} | {name: values.ravel() for name, values in columns.items()}))
    tows = pd.concat(frames).query("a + b > 0").reset_index(drop=True)
    tows.attrs["simulated"] = True
    each = 1e-5 * tows["length"] ** 3
    weighed = tows.assign(kg_a=tows["a"] * each, kg_b=tows["b"] * each).drop(columns="length")
    return tows, weighed.groupby(["species", "station"], as_index=False).sum()
