"""How well factors at length from half of a trial's stations convert the other half."""

from functools import partial

import numpy as np
import pandas as pd
import targets
from validity.catches import length_quantiles

from .comparing import relative, replicates_run
from .methods import factors_at_length
from .trials import (
    CLASSES,
    FEWEST_PAIRS,
    YEARS,
    class_of,
    is_set_aside,
    pairs_by_species,
    per_mile,
    random_half,
    tows_of,
)

REPLICATES = {"pooled": 12, "sketch": 12, "separate": 5}  # splits


def with_length_groups(catches):
    """Add each row's `third` of its species' fish by length, and its `end`: -1 or 1 in the outer 5%, or else 0."""
    labelled = []
    for _, rows in catches.groupby("species"):
        lengths = rows["length"].to_numpy()
        low, *thirds, high = length_quantiles(lengths, rows["A"] + rows["B"], [0.05, 1 / 3, 2 / 3, 0.95])
        end = np.select([lengths <= low, lengths >= high], [-1, 1], 0)
        labelled.append(rows.assign(third=np.searchsorted(thirds, lengths), end=end))
    return pd.concat(labelled)


def log_errors(rows, groups):
    """|log(converted ÷ caught)| for each group of rows. One in which either vessel caught nothing has no error."""
    sums = rows.groupby(groups)[["converted", "B"]].sum().query("converted > 0 and B > 0")
    return np.log(sums["converted"] / sums["B"]).abs().rename("error").reset_index()[["species", "error"]]


def four_errors(test):
    """Each species' errors in the total, the thirds by length, the biomass (as length cubed) and the two ends."""
    weight = test["length"].astype(float) ** 3
    weighed = test.assign(converted=test["converted"] * weight, B=test["B"] * weight)
    return [
        log_errors(test, ["species"]).assign(of="total"),
        log_errors(test, ["species", "third"]).assign(of="thirds"),
        log_errors(weighed, ["species"]).assign(of="biomass"),
        log_errors(test.query("end != 0"), ["species", "end"]).assign(of="ends"),
    ]


def split_errors(method, year, rng):
    """One split, both ways: the mean error of each species and kind."""
    tows = tows_of(year)
    catches = per_mile(tows)
    pairs = pairs_by_species(catches)
    judged = with_length_groups(catches[catches["species"].map(pairs) >= FEWEST_PAIRS])
    half = random_half(year, rng)

    errors = []
    for trained_on_half in (True, False):
        train = tows[tows["station"].isin(half) == trained_on_half]
        test = judged[judged["station"].isin(half) != trained_on_half]
        rho = factors_at_length(method, train, test[["species", "length"]])
        errors += four_errors(test.assign(converted=test["A"] / rho))
    means = pd.concat(errors).groupby(["species", "of"], as_index=False)["error"].mean()
    return means.assign(year=year, pairs=means["species"].map(pairs))


def collect(method, run):
    count = REPLICATES[method]
    return pd.concat(run.repeat(f"halves {year}", count, partial(split_errors, method, year)) for year in YEARS)


def classes_of_species(errors):
    """The errors in each class: first of all species, and then of those that were set aside."""
    set_aside = errors[errors["species"].map(is_set_aside)]
    for name, chosen in [("all", errors), ("set aside", set_aside)]:
        for pairs in CLASSES:
            yield name, pairs, chosen[class_of(chosen["pairs"]) == pairs]


def species_count(errors):
    """A species counts once in each trial."""
    return len(errors[["year", "species"]].drop_duplicates())


def report(errors):
    print(f"\nHeld-out error at length. Splits: {replicates_run(errors)}.")
    targets.heading(
        *("Species", "Pairs", "Count", "Pooled ÷ separate", "Target", "Sketch ÷ separate"),
        *("Pooled ÷ sketch", "Target", "Aim"),
    )
    for name, pairs, rows in classes_of_species(errors):
        over_separate = relative(rows, "error", "pooled", "separate", ["year", "of"])
        over_sketch = relative(rows, "error", "pooled", "sketch", ["year", "of"])
        targets.row(
            *(name, pairs, species_count(rows), over_separate, targets.below(over_separate.value, 1)),
            relative(rows, "error", "sketch", "separate", ["year", "of"]),
            *(over_sketch, targets.at_most(over_sketch.value, 1), targets.at_most(over_sketch.value, 0.97)),
        )

    targets.heading("Trial", "Pairs", "Count", "Pooled ÷ separate", "Sketch ÷ separate", "Pooled ÷ sketch")
    for year in YEARS:
        for pairs in CLASSES:
            rows = errors[(errors["year"] == year) & (class_of(errors["pairs"]) == pairs)]
            comparisons = [("pooled", "separate"), ("sketch", "separate"), ("pooled", "sketch")]
            ratios = [relative(rows, "error", method, rival, ["of"]) for method, rival in comparisons]
            targets.row(year, pairs, species_count(rows), *ratios)
