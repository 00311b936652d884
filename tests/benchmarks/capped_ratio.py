"""Coverage and width of the 95% interval of a constant ratio, capped and plain, on simulated heavy-tailed stations."""

import numpy as np
import pandas as pd
import targets

import calibmodels as cm

from support import quiet

RHO = 2


def totals(stations, rng):
    tows = cm.simulate.hauls(stations, rho=RHO, station_sd=1.8, lengths=[20, 30, 40], rng=rng)
    raised = pd.DataFrame({vessel: tows[vessel] / tows[f"sampled_{vessel}"] for vessel in "ab"})
    return raised.groupby(tows["station"]).sum().reindex(range(1, stations + 1), fill_value=0).reset_index()


def paired(stations, rng):
    return totals(stations, rng), RHO


def unpaired(stations, rng):
    first, second = totals(stations, rng), totals(stations, rng)
    return pd.concat([first.drop(columns="b"), second.drop(columns="a")], ignore_index=True), RHO


def one_huge_catch(stations, rng):
    """Draws from a population of stations, in one of which a single haul makes a third of its vessel's catch."""
    population = totals(stations, rng)
    population.loc[0, "a"] = population["a"][1:].sum() / 2
    sample = population.sample(stations, replace=True, random_state=rng).assign(station=range(stations))
    return sample, population["a"].sum() / population["b"].sum()


CASES = [(design, stations) for design in (paired, unpaired) for stations in (20, 100, 300)] + [(one_huge_catch, 100)]


def main(studies=400):
    targets.heading("Design", "Stations", "Errors", "Capped: coverage", "Width", "Plain: coverage", "Width")
    for design, stations in CASES:
        samples = [design(stations, np.random.default_rng(1000 + seed)) for seed in range(studies)]
        for cov_type in (None, "jackknife") if design is paired else ("jackknife",):
            cells = []
            for cap in (True, False):
                covered, widths = [], []
                for sample, truth in samples:
                    with quiet():
                        fit = cm.ratio("a | b ~ 1", sample, groups="station", cap=cap).fit(cov_type=cov_type)
                    lower, upper = fit.get_prediction(sample[:1], which="log_rho").conf_int()[0]
                    covered.append(lower < np.log(truth) < upper)
                    widths.append(upper - lower)
                cells += [targets.percent(covered), f"{np.median(widths):.2f}"]
            targets.row(design.__name__, stations, cov_type or "delta method", *cells)
