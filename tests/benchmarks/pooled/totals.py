"""How well factors of biomass and total numbers from half of a trial's stations convert the other half."""

from functools import partial

import pandas as pd
import targets

from .comparing import relative, replicates_run
from .held_out import classes_of_species, log_errors, species_count
from .methods import applied_factors, calibrate
from .trials import FEWEST_PAIRS, YEARS, pairs_by_species, per_mile, random_half, totals_of, tows_of

REPLICATES = {"pooled": 2, "separate": 2}  # splits; the sketch has only numbers at length
CATCHES = {"total_number": "new | old", "biomass": "kg_new | kg_old"}


def factors_by_measure(method, tows, totals, tests):
    """For each measure, the factor for each row of its table in `tests`."""
    if method == "pooled":
        study = calibrate(method, tows, totals=totals)
        return {measure: applied_factors(study, test[["species"]], measure) for measure, test in tests.items()}

    # The separate method takes each species and measure by itself, so only those that are judged need be fitted.
    factors = {}
    for measure, test in tests.items():
        study = calibrate(method, totals[totals["species"].isin(test["species"])], CATCHES[measure])
        factors[measure] = applied_factors(study, test[["species"]])
    return factors


def split_errors(method, year, rng):
    """One split, both ways: the mean error of each species and measure."""
    tows, totals = tows_of(year), totals_of(year)
    judged = {}
    for measure in CATCHES:
        catches = per_mile(totals, measure)
        pairs = catches["species"].map(pairs_by_species(catches))
        judged[measure] = catches.assign(pairs=pairs).query(f"pairs >= {FEWEST_PAIRS}")
    half = random_half(year, rng)

    errors = []
    for trained_on_half in (True, False):
        train = [table[table["station"].isin(half) == trained_on_half] for table in (tows, totals)]
        tests = {measure: rows[rows["station"].isin(half) != trained_on_half] for measure, rows in judged.items()}
        for measure, rho in factors_by_measure(method, *train, tests).items():
            test = tests[measure]
            by_species = log_errors(test.assign(converted=test["A"] / rho), ["species"])
            pairs = by_species["species"].map(test.groupby("species")["pairs"].first())
            errors.append(by_species.assign(of=measure, pairs=pairs))
    return pd.concat(errors).groupby(["species", "of", "pairs"], as_index=False)["error"].mean().assign(year=year)


def collect(method, run):
    count = REPLICATES[method]
    return pd.concat(run.repeat(f"halves {year}", count, partial(split_errors, method, year)) for year in YEARS)


def report(errors):
    print(f"\nHeld-out error of whole catches. Splits: {replicates_run(errors)}.")
    targets.heading("Measure", "Species", "Pairs", "Count", "Pooled ÷ separate", "Target")
    for measure, of_measure in errors.groupby("of"):
        for name, pairs, rows in classes_of_species(of_measure):
            ratio = relative(rows, "error", "pooled", "separate", ["year"])
            targets.row(measure, name, pairs, species_count(rows), ratio, targets.below(ratio.value, 1))
