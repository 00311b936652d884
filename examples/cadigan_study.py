"""The simulation studies of Cadigan and Dowden (2010): overdispersion, marginal likelihood, PQL and power.

Their tow totals are not published, so these are made to match the summaries in their Table 2, and the lengths
are made up. Quick by default. --nrep sets the replicates, and --full runs the paper's grids with its 2,000.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import optimize

import calibmodels as cm

PUBLISHED = cm.datasets.cadigan2010_summaries().set_index("species")


def totals_like(species):
    """Totals whose quantiles pass through the published quartiles, with a tail that fits the mean and CV."""
    row = PUBLISHED.loc[species]
    share = (np.arange(row["pairs"]) + 0.5) / row["pairs"]

    def totals(tail):
        logs = np.log([1, row["q25"], row["median"], row["q75"]])
        return np.exp(np.interp(share, [0, 0.25, 0.5, 0.75, 0.9, 1], [*logs, *(logs[-1] + np.cumsum(tail))]))

    def misfit(tail):
        found = totals(tail)
        return [3 * (found.mean() / row["mean"] - 1), 100 * found.std(ddof=1) / found.mean() / row["cv"] - 1]

    return totals(optimize.least_squares(misfit, [0.5, 0.5], bounds=(0, 8)).x).round().astype(int)


TOTALS = {species: totals_like(species) for species in PUBLISHED.index}


def pooled(species, beta, sigma2, effects, rng):
    return cm.simulate.conditional(TOTALS[species], rho=np.exp(beta), sigma2=sigma2, effects=effects, rng=rng)


def by_length(species, beta, slope, sigma2, rng):
    station = np.repeat(np.arange(len(TOTALS[species])), TOTALS[species])
    lengths = np.random.default_rng(0).normal(40, 12, len(station)).round()  # the same in every replicate
    rows = pd.DataFrame({"station": station, "length": lengths}).value_counts().reset_index()
    effects = {"sigma2": sigma2, "slope": slope, "slope_sigma2": sigma2}
    x = cm.standardize_lengths(rows)
    return cm.simulate.conditional(
        rows["count"], rho=np.exp(beta), station=rows["station"], length=x, **effects, rng=rng
    )


def overdispersed(tows):
    fit = cm.quasibinomial("a | b ~ 1", tows).fit(scale="deviance")
    return fit.params.iloc[0], fit.bse.iloc[0], *fit.conf_int(method="profile").iloc[0]


def mixed(terms, **options):
    return lambda tows: cm.binomial("a | b ~ " + terms, tows).fit(use_t=True, **options)


MARGINAL, PSEUDO = {"integration": "quadrature", "n_quad": 7}, {"integration": "pql"}
POOLED = {"VO": overdispersed, "VM": mixed("(1 | station)", **MARGINAL), "VP": mixed("(1 | station)", **PSEUDO)}
BY_LENGTH = {
    "VLMi": mixed("length + (1 | station)", **MARGINAL),
    "VLMis": mixed("length + (1 + length || station)", **MARGINAL),
}
MEASURES = ["estimator", "success", "median_bias", "coverage", "coverage_mcse", "truth_below", "truth_above"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--nrep", type=int)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    run = {"nrep": options.nrep or (2000 if options.full else 10), "rng": 2010, "n_jobs": options.jobs}

    first = {"species": "thorny skate", "beta": [0, 2], "sigma2": [0, 0.1, 0.9], "effects": "normal"}
    second = {"species": "Atlantic cod", "beta": 0, "slope": 1, "sigma2": 0.5}
    if options.full:
        whole = {"species": list(TOTALS), "beta": list(np.arange(9) / 4), "sigma2": [0, 0.1, 0.5, 0.9]}
        first, second = whole | {"effects": ["normal", "log_gamma_ratio"]}, whole | {"slope": [0, 0.5, 1]}
        BY_LENGTH |= {"VLPi": mixed("length + (1 | station)", **PSEUDO)}
        BY_LENGTH |= {"VLPis": mixed("length + (1 + length || station)", **PSEUDO)}

    table = cm.simulation_study(pooled, first, POOLED, which="log_rho", **run)
    print(f"Simulated totals, {run['nrep']} replicates\n{table[[*first, *MEASURES]].round(3).to_string(index=False)}")

    at = np.array([0, 0.5, 1])
    run |= {"truth": lambda setting: setting["beta"] + setting["slope"] * at, "exog": {"length": at}}
    table = cm.simulation_study(by_length, second, BY_LENGTH, which="log_rho", **run)
    print(f"\nSimulated catches at length\n{table[[*second, 'length', *MEASURES]].round(3).to_string(index=False)}")

    method = "simulation" if options.full else "normal"
    print(f"\nThe smallest detectable change in percent, by {method} (published in brackets)")
    planning = {"method": method, "nrep": run["nrep"], "rng": 2010, "n_jobs": options.jobs}
    changes = {
        (power, sigma2): {
            species: f"{cm.power(totals, power=power / 100, sigma2=sigma2, **planning)['change']:.0f} "
            f"({PUBLISHED.loc[species, f'pct_power{power}_var{sigma2}']})"
            for species, totals in TOTALS.items()
        }
        for power in (80, 95)
        for sigma2 in (0, 0.1, 0.5, 0.9)
    }
    print(pd.DataFrame(changes).rename_axis(columns=["power", "sigma2"]).to_string())
