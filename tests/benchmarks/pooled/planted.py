"""Coverage of a truth that is planted in the real noise of a trial.

Swapping the vessels at each station by the toss of a coin makes ρ 1. Each species is then given a level through its
effort, and half of them a falling curve by thinning the new vessel's counts.
"""

from functools import partial

import numpy as np
import pandas as pd
import targets
from scipy.special import expit
from validity.catches import length_quantiles
from validity.scoring import band

from .comparing import relative, replicates_run
from .methods import calibrate, sketch_at
from .trials import YEARS, pairs_by_species, per_mile, tows_of

#: The plantings in each trial. The sketch has no verdicts, so it has nothing to say where nothing is planted.
REPLICATES = {
    "pooled": {"normal": 15, "two clusters": 8, "one far": 6, "nothing": 5},
    "sketch": {"normal": 15, "two clusters": 8, "one far": 6},
    "separate": {"normal": 2, "two clusters": 2, "nothing": 2},
}
MEAN, SD = 0.4, 0.6  # of log ρ among species
CLUSTERS, CLUSTER_SD = [-0.3, 1.1], 0.15
FAR = 3.0  # how far from the mean the odd species' log ρ is, on either side
FEWEST_KEPT = 0.3  # the share of the largest fish that thinning leaves
MISS_PENALTY = 40  # 2 / α, in the interval score of a 95% interval


def swapped(tows, rng):
    """The tows, with the two vessels exchanged at each station by the toss of a coin."""
    stations = np.unique(tows["station"])
    swap = tows["station"].isin(stations[rng.random(len(stations)) < 0.5])
    columns = {}
    for prefix in ("", "sampled_", "distance_"):
        new, old = tows[f"{prefix}new"], tows[f"{prefix}old"]
        columns[f"{prefix}new"] = new.mask(swap, old)
        columns[f"{prefix}old"] = old.mask(swap, new)
    return tows.assign(**columns)


def describe_species(tows):
    """By species, its pairs and the lengths below which 10, 50 and 90% of its measured fish lie."""
    catches = per_mile(tows)
    lengths = {}
    for code, rows in catches.groupby("species"):
        lengths[code] = length_quantiles(rows["length"], rows["new"] + rows["old"], [0.1, 0.5, 0.9])
    species = pd.DataFrame.from_dict(lengths, "index", columns=["small", "middle", "large"])
    return species.assign(pairs=pairs_by_species(catches)).rename_axis("species")


def draw_truth(species, planting, rng):
    """Add each species' `level` of log ρ, whether its curve `falls`, and whether it is the `far` one."""
    count = len(species)
    if planting == "nothing":
        return species.assign(level=0.0, falls=False, far=False)
    if planting == "two clusters":
        level = rng.normal(rng.choice(CLUSTERS, count), CLUSTER_SD)
    else:
        level = rng.normal(MEAN, SD, count)
    far = np.zeros(count, bool)
    if planting == "one far":
        far[rng.choice(np.flatnonzero(species["pairs"] >= 50))] = True
        level[far] = MEAN + rng.choice([-FAR, FAR])
    return species.assign(level=level, falls=rng.random(count) < 0.5, far=far)


def share_kept(rows):
    """What thinning leaves at each row's length. It is logistic, and falls mostly between `small` and `large`."""
    spread = (rows["large"] - rows["small"]).clip(lower=1) / 4
    falling = FEWEST_KEPT + (1 - FEWEST_KEPT) * expit((rows["middle"] - rows["length"]) / spread)
    return falling.where(rows["falls"], 1.0)


def plant(tows, truth, rng):
    """Tows whose ρ was 1, changed so that it is exp(level) × the share kept."""
    rows = tows[["species", "length"]].join(truth, on="species")
    counted = tows["new"] > 0
    thinned = tows["new"].copy()
    thinned[counted] = rng.binomial(tows["new"][counted].astype(int), share_kept(rows[counted]))
    return tows.assign(new=thinned, distance_new=tows["distance_new"] / np.exp(rows["level"]))


def replicate(method, year, planting, rng):
    """One planting: a row for each species at each of its three lengths."""
    truth = draw_truth(describe_species(tows_of(year)), planting, rng)
    tows = tows_of(year)[tows_of(year)["species"].isin(truth.index)]
    tows = plant(swapped(tows, rng), truth, rng)

    pairs = pairs_by_species(per_mile(tows))  # thinning can leave a species fewer pairs, or none
    at = truth.loc[pairs.index, ["small", "middle", "large"]].stack().rename("length").reset_index()
    at = at[["species", "length"]]
    rows = at.join(truth, on="species")
    scores = at.assign(year=year, planting=planting, pairs=at["species"].map(pairs), far=rows["far"])
    scores = scores.assign(level=rows["level"], truth=rows["level"] + np.log(share_kept(rows)))

    if method == "sketch":
        estimate, lower, upper = sketch_at(per_mile(tows), at)
    else:
        study = calibrate(method, tows)
        estimate, lower, upper = band(study, at)
        scores = scores.join(study.table.xs("number", level="measure").filter(["verdict", "unusual"]), on="species")
    return scores.assign(estimate=estimate, lower=lower, upper=upper)


def collect(method, run):
    scores = []
    for planting, count in REPLICATES[method].items():
        for year in YEARS:
            scores.append(run.repeat(f"planted {planting} {year}", count, partial(replicate, method, year, planting)))
    return pd.concat(scores)


def with_interval_scores(scores):
    """Add `covered`, `width` and the interval `score`. An interval that is not a number has missed."""
    lower, upper, truth = scores["lower"], scores["upper"], scores["truth"]
    miss = (lower - truth).clip(lower=0) + (truth - upper).clip(lower=0)
    width = upper - lower
    return scores.assign(covered=(lower <= truth) & (truth <= upper), width=width, score=width + MISS_PENALTY * miss)


def by_planting(scores, column):
    """A column's mean in each replicate, in which the trials count equally."""
    by_trial = scores[column].astype(float).groupby([scores["replicate"], scores["year"]]).mean()
    return by_trial.groupby("replicate").mean()


def groups_of_species(scores):
    for planting in ("normal", "two clusters"):
        planted = scores[scores["planting"] == planting]
        yield planting, "10 or more", planted.query("pairs >= 10")
        yield planting, "under 10", planted.query("pairs < 10")


def report_coverage(scores):
    targets.heading("Truth", "Pairs", "Method", "Coverage", "Target", *YEARS, "Median width", "Score", "No interval")
    for planting, pairs, group in groups_of_species(scores):
        for method, rows in group.groupby("method", sort=False):
            covered = by_planting(rows, "covered")
            target = ""
            if method == "pooled" and pairs == "10 or more":
                target = targets.between(100 * covered.mean(), 93, 97, "%")
            elif method == "pooled":
                target = targets.at_least(100 * covered.mean(), 90, "%")
            by_year = [targets.percent(by_planting(rows[rows["year"] == year], "covered")) for year in YEARS]
            score = by_planting(rows, "score")
            targets.row(
                *(planting, pairs, method, targets.percent(covered), target, *by_year),
                *(f"{rows['width'].median():.2f}", f"{score.mean():.2f} ± {score.sem():.2f}"),
                f"{rows['width'].isna().mean():.1%}",
            )


def report_interval_score(scores):
    targets.heading("Truth", "Pairs", "Score ÷ separate's", "Target", "Score ÷ sketch's", "Target")
    for planting, pairs, rows in groups_of_species(scores):
        over_separate = relative(rows, "score", "pooled", "separate", ["year"])
        over_sketch = relative(rows, "score", "pooled", "sketch", ["year"])
        targets.row(
            *(planting, pairs, over_separate, targets.at_most(over_separate.value, 0.5)),
            *(over_sketch, targets.at_most(over_sketch.value, 1)),
        )


def report_far_species(scores):
    """It keeps its own factor if its interval covers, and its estimate moves little of the way to the others."""
    planted = scores.query("planting == 'one far'")
    far = planted.query("far")
    far = far.assign(moved=(far["estimate"] - far["truth"]) / (MEAN - far["level"]))
    pooled, sketch = far.query("method == 'pooled'"), far.query("method == 'sketch'")
    others = planted.query("method == 'pooled' and not far")

    targets.heading("One species far from the rest, %", "Pooled", "Target", "Sketch")
    covered, moved, flagged = (by_planting(pooled, column) for column in ("covered", "moved", "unusual"))
    sketch_covered, sketch_moved = (targets.percent(by_planting(sketch, column)) for column in ("covered", "moved"))
    targets.row("Coverage", targets.percent(covered), targets.at_least(100 * covered.mean(), 90, "%"), sketch_covered)
    targets.row("Moved to the rest", targets.percent(moved), targets.at_most(100 * moved.mean(), 5, "%"), sketch_moved)
    targets.row("Flagged unusual", targets.percent(flagged), targets.at_least(100 * flagged.mean(), 90, "%"), "")
    targets.row("Other species flagged", targets.percent(by_planting(others, "unusual")), "", "")


def report_identical_vessels(scores):
    nothing = scores.query("planting == 'nothing'")
    nothing = nothing.assign(uncorrected=nothing["verdict"] == "no correction")
    targets.heading("Nothing planted: pairs", "No correction, %", "Target", "Separate")
    for pairs, rows in [("10 or more", nothing.query("pairs >= 10")), ("under 10", nothing.query("pairs < 10"))]:
        pooled = by_planting(rows.query("method == 'pooled'"), "uncorrected")
        separate = by_planting(rows.query("method == 'separate'"), "uncorrected")
        target = targets.at_least(100 * pooled.mean(), 50, "%")
        targets.row(pairs, targets.percent(pooled), target, targets.percent(separate))


def report(scores):
    print("\nPlanted truths.")
    for planting, rows in scores.groupby("planting", sort=False):
        print(f"Plantings of {planting!r} in each trial: {replicates_run(rows)}.")
    scores = with_interval_scores(scores)
    report_coverage(scores)
    report_interval_score(scores)
    report_far_species(scores)
    report_identical_vessels(scores)
