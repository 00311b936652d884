"""The simulation studies of Miller et al. (2010): which estimator suits which kind of data.

Quick by default. --nrep sets the replicates, and --full runs the paper's grids with its 1,000.
"""

import argparse

import pandas as pd

import calibmodels as cm

PARAMETERS = cm.datasets.miller2010_parameters().set_index(["species", "season"])
ESTIMATORS = {
    "ratio": lambda tows: cm.ratio("a | b ~ 1", tows),
    "binomial": lambda tows: cm.binomial("a | b ~ 1", tows),
    "quasi-binomial": lambda tows: cm.quasibinomial("a | b ~ 1", tows),
    "beta-binomial": lambda tows: cm.betabinomial("a | b ~ 1", tows),
    "negative binomial": lambda tows: cm.negbinomial("a | b ~ 1", tows),
}
MEASURES = ["estimator", "success", "mean_bias", "mean_bias_mcse", "variance_bias", "coverage", "coverage_mcse"]


def species(name, season, rng, phi2=float("inf")):
    row = PARAMETERS.loc[name, season]
    stations = {"spring": 190, "fall": 251}[season]
    settings = {"mean": row["mean_albatross"], "rho": row["rho"], "r": row["r"], "phi": row["phi"], "phi2": phi2}
    return cm.simulate.overdispersed_beta_negative_multinomial(stations, **settings, rng=rng)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--nrep", type=int)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    run = {"nrep": options.nrep or (1000 if options.full else 20), "rng": 2010, "n_jobs": options.jobs}

    grid = {"r": [0.1, 10], "stations": 200, "mean": 5, "rho": 1.5}
    stocks = {"name": ["Atlantic Cod", "Silver Hake"], "season": "fall"}
    redfish = {"name": "Acadian Redfish", "season": "fall", "phi2": [10]}
    if options.full:
        grid |= {"r": [0.1, 0.5, 1, 5, 10, 100], "stations": [50, 75, 100, 150, 200, 250]}
        grid |= {"mean": [0.005, 0.05, 0.25, 0.5, 2.5, 5]}
        stocks = {"name": list(PARAMETERS.index.levels[0]), "season": ["spring", "fall"]}
        redfish |= {"season": ["spring", "fall"], "phi2": [10, 100, 1000, 10_000, 100_000]}

    studies = {
        "negative multinomial": (cm.simulate.negative_multinomial, grid),
        "independent negative binomial": (cm.simulate.negative_binomial, grid),
        "beta-negative multinomial": (species, stocks),
        "overdispersed beta-negative multinomial": (species, redfish),
    }
    for title, (generator, settings) in studies.items():
        table = cm.simulation_study(generator, settings, ESTIMATORS, **run)
        print(f"\nSimulated {title} data, {run['nrep']} replicates")
        with pd.option_context("display.precision", 3):
            print(table[[*settings, "truth", *MEASURES]].to_string(index=False))
