"""The review panel's whole protocol, for 22 simulated species.

The catches are simulated from the parameters in Table 2 of Miller et al. (2010). That table has no
site-specific stations and no weights, so those are made up here: the site-specific stations take the mean
of the two seasons' parameters, and the new vessel's fish are 10% lighter. The last table has the shape of
the paper's Tables 53 to 58, but none of its numbers is the paper's.
"""

import numpy as np
import pandas as pd

import calibmodels as cm

VESSELS = ("bigelow", "albatross")
STATIONS = {"spring": 190, "fall": 251, "site-specific": 195}
COUNTS, WEIGHTS = "bigelow | albatross", "bigelow_kg | albatross_kg"


def simulated_species(parameters, rng):
    by_season = parameters.set_index("season")[["mean_albatross", "rho", "r", "phi"]]
    by_season.loc["site-specific"] = by_season.mean()
    settings = by_season.rename(columns={"mean_albatross": "mean"}).to_dict("index")
    tows = pd.concat(
        cm.simulate.beta_negative_multinomial(count, **settings[season], vessels=VESSELS, rng=rng).assign(season=season)
        for season, count in STATIONS.items()
    )
    for vessel, mean_kg in zip(VESSELS, (0.45, 0.5), strict=True):
        tows[f"{vessel}_kg"] = rng.gamma(1.5 * tows[vessel], mean_kg / 1.5)
    return tows.assign(station=np.arange(len(tows)), species=parameters["species"].iloc[0])


def recommended_factors(tows):
    number = cm.recommend(COUNTS, tows, season="season")
    weight = cm.recommend(WEIGHTS, tows, season="season", counts=VESSELS)
    biomass = cm.biomass_factor(number, weight)
    return number[["pairs", "reliability", "estimator", "rho", "se"]].assign(
        mean_weight=weight["rho"],
        mean_weight_se=weight["se"],
        biomass=biomass["predicted"].to_numpy(),
        biomass_se=biomass["se"].to_numpy(),
    )


if __name__ == "__main__":
    rng = np.random.default_rng(2010)
    catches = pd.concat(
        simulated_species(rows, rng) for _, rows in cm.datasets.miller2010_parameters().groupby("species")
    )

    print("Simulated pairs by species")
    print(cm.describe_pairs(COUNTS, catches, by="species").round(3).to_string(), end="\n\n")

    fits = cm.fit_by(catches, "species", lambda tows: cm.suites.stations(COUNTS, tows))
    print("The best of the nine models, by AICc")
    print(fits.aictab().groupby("species").head(1)[["k", "aicc", "weight"]].round(2).to_string(), end="\n\n")
    print("Likelihood-ratio tests for the simulated cod")
    print(fits["Atlantic Cod"].lr_tests().query("adjacent").iloc[:, :5].round(3).to_string(index=False), end="\n\n")

    print("Recommended factors, bigelow relative to albatross (simulated data)")
    table = pd.concat({species: recommended_factors(tows) for species, tows in catches.groupby("species")})
    print(table.round(3).to_string(na_rep="-"))
