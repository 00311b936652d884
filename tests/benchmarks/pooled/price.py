"""The price of the cap: coverage if a real trial is the whole truth, its largest catches included.

The stations are resampled, and each species' true factor is its ratio of total numbers in the trial itself.
"""

from functools import partial

import numpy as np
import pandas as pd
import targets

from .comparing import replicates_run
from .methods import calibrate
from .trials import YEARS, pairs_by_species, per_mile, totals_of

REPLICATES = {"pooled": 10, "separate": 3}
FEWEST_PAIRS = 20
LARGEST_SHARES = {"under 15%": (0, 0.15), "15 to 30%": (0.15, 0.3), "over 30%": (0.3, 1), "any": (0, 1)}


def true_factors(totals):
    """For the common species, the ratio of totals and the share of the catch that is in the `largest` pair."""
    catches = per_mile(totals)
    sums = catches.groupby("species")[["A", "B"]].sum()
    largest = (catches["A"] + catches["B"]).groupby(catches["species"]).max()
    species = pd.DataFrame({"truth": sums["A"] / sums["B"], "largest": largest / sums.sum(axis=1)})
    caught_by_both = (sums > 0).all(axis=1)
    return species[caught_by_both & (pairs_by_species(catches) >= FEWEST_PAIRS)]


def resampled(totals, rng):
    """As many stations, drawn with replacement and numbered anew."""
    stations = np.unique(totals["station"])
    drawn = pd.DataFrame({"drawn": rng.choice(stations, len(stations)), "station": range(len(stations))})
    return totals.rename(columns={"station": "drawn"}).merge(drawn, on="drawn").drop(columns="drawn")


def replicate(method, year, rng):
    totals = totals_of(year)
    species = true_factors(totals)
    study = calibrate(method, resampled(totals[totals["species"].isin(species.index)], rng))
    rows = species.join(study.table.xs("number", level="measure")[["ci_lower", "ci_upper"]])
    covered = rows["truth"].between(rows["ci_lower"], rows["ci_upper"])
    width = np.log(rows["ci_upper"] / rows["ci_lower"])
    return species.assign(year=year, covered=covered, width=width).reset_index()


def collect(method, run):
    count = REPLICATES[method]
    return pd.concat(run.repeat(f"resampled {year}", count, partial(replicate, method, year)) for year in YEARS)


def report(scores):
    print(f"\nThe price of the cap, which has no target. Resamples: {replicates_run(scores)}.")
    targets.heading("Largest pair's share", "Count", "Pooled: coverage", "Width", "Separate: coverage", "Width")
    for name, (low, high) in LARGEST_SHARES.items():
        group = scores[scores["largest"].between(low, high, inclusive="right")]
        cells = []
        for method in REPLICATES:
            rows = group[group["method"] == method]
            cells += [targets.percent(rows.groupby("replicate")["covered"].mean()), f"{rows['width'].median():.2f}"]
        targets.row(name, len(group[["year", "species"]].drop_duplicates()), *cells)
