"""Does the new vessel's gear performance change the factor? The tests of Table 39 in Miller et al. (2010).

Everything here is simulated. The catches come from the parameters in the paper's Table 2, and the gear's
measurements are made up. Only the yellowtail flounder's factor depends on the gear, through the net's opening.
The table has the shape of the paper's, but none of its numbers.
"""

import numpy as np
import pandas as pd

import calibmodels as cm

STATIONS = 636
SPECIES = ("Atlantic Cod", "Red Hake", "Summer Flounder", "Yellowtail Flounder")
GEAR = {  # mean and standard deviation; the distance is in nautical miles, the others in metres
    "tow_distance": (1.0, 0.04),
    "net_opening": (3.7, 0.4),
    "door_spread": (33.0, 3.0),
    "wing_spread": (12.7, 0.9),
}
OPENING_EFFECT = {"Yellowtail Flounder": -0.8}  # on log rho, per metre


def simulated_species(species, gear, rng):
    table = cm.datasets.miller2010_parameters().set_index(["species", "season"])
    mean, rho, r, phi = table.loc[(species, "fall"), ["mean_albatross", "rho", "r", "phi"]]
    rho *= np.exp(OPENING_EFFECT.get(species, 0) * (gear["net_opening"].to_numpy() - GEAR["net_opening"][0]))
    tows = cm.simulate.beta_negative_multinomial(
        STATIONS, mean=mean, rho=rho, r=r, phi=phi, vessels=("bigelow", "albatross"), rng=rng
    )
    return tows.assign(**gear)


def gear_tests(tows):
    fit = cm.betabinomial("bigelow | albatross ~ " + " + ".join(GEAR), tows).fit()
    table = {"coefficient": fit.params, "std. error": fit.bse, "z": fit.tvalues, "p": fit.pvalues}
    return pd.DataFrame(table).loc[list(GEAR)].T


if __name__ == "__main__":
    rng = np.random.default_rng(39)
    gear = pd.DataFrame({name: rng.normal(mean, sd, STATIONS) for name, (mean, sd) in GEAR.items()})
    tests = pd.concat({species: gear_tests(simulated_species(species, gear, rng)) for species in SPECIES})
    print("Gear covariates of log rho, bigelow relative to albatross (simulated data)")
    print(tests.round(4).to_string(), end="\n\n")

    pvalues = tests.xs("p", level=1).to_numpy()
    print(f"{(pvalues < 0.05).sum()} of {pvalues.size} tests have p < 0.05, and one effect is real.")
    print(f"With no effects at all, {0.05 * pvalues.size:.1f} would be expected.")
