"""The survey index at age: its bias and coverage for a simulated stock, and its time and memory on a long series."""

import multiprocessing
import resource
import time

import aged_survey
import numpy as np
import pandas as pd
import targets

import calibmodels as cm

from support import quiet

SETTINGS = {
    "5 aged at each length": {},
    "2 aged at each length": {"per_length": 2},
    "4 aged at half the lengths": {"per_length": 0.5},
    "Ages school apart": {"schooling": 0.7},
    "A study, 30% of hauls unmeasured": {"unmeasured": 0.3},
}


def replicate(rng, **setting):
    """One trial and one survey: by age, each estimate over its truth, its error likewise, and whether it is covered."""
    tows, totals = aged_survey.trial(rng)
    if "unmeasured" in setting:
        factor = cm.calibrate("new | old", tows, totals=totals, groups="station", method="pooled", progress=False)
    else:
        factor = cm.binomial("new | old ~ length", tows).fit().calibration()
    catches, hauls, ages = aged_survey.survey(rng, **setting)
    options = {"calibration": factor, "to": "old", "ages": ages, "plus_group": aged_survey.PLUS_GROUP}
    table = cm.survey_index(catches, hauls, aged_survey.AREAS, **options).at_age.droplevel(0)
    truth = aged_survey.truth()
    table = table.reindex(truth.index)
    return pd.DataFrame(
        {
            "numbers": table["estimate"] / truth["estimate"],
            "numbers_se": table["se"] / truth["estimate"],
            "numbers_covered": truth["estimate"].between(table["ci_lower"], table["ci_upper"]),
            "weight": table["mean_weight"] / truth["mean_weight"],
            "weight_se": table["mean_weight_se"] / truth["mean_weight"],
            "weight_covered": (table["mean_weight"] - truth["mean_weight"]).abs() <= 1.96 * table["mean_weight_se"],
        }
    )


def coverage(replicates=250):
    targets.heading("Setting", "Estimate", "Largest bias, %", "se ÷ sd", "Coverage", "By age", "Target")
    for name, setting in SETTINGS.items():
        with quiet():
            studies = [replicate(np.random.default_rng(seed), **setting) for seed in range(replicates)]
        results = pd.concat(studies, keys=range(replicates), names=["study", "age"])
        by_age = results.groupby("age")
        for estimate in ("numbers", "weight"):
            bias = 100 * (by_age[estimate].mean() - 1)
            worst = bias.abs().idxmax()
            width = (results[f"{estimate}_se"] ** 2).groupby("age").mean() / by_age[estimate].var()
            covered = results[f"{estimate}_covered"].groupby("study").mean()
            of_ages = 100 * by_age[f"{estimate}_covered"].mean()
            targets.row(
                *(name, estimate, f"{bias[worst]:+.1f} ± {100 * by_age[estimate].sem()[worst]:.1f}"),
                *(f"{np.sqrt(width).mean():.2f}", targets.percent(covered)),
                *(f"{of_ages.min():.0f} to {of_ages.max():.0f}", targets.between(100 * covered.mean(), 92, 98)),
            )


def long_series(tows, years=50, species=40):
    """Each species is in three tows of ten, at about 8 lengths, and has 300 fish aged a year."""
    rng = np.random.default_rng(0)
    year = np.arange(years).repeat(tows)
    hauls = pd.DataFrame({"year": 1975 + year, "station": np.tile(np.arange(tows), years)})
    hauls = hauls.assign(stratum=hauls["station"] % 30, vessel=np.where(year < 35, "old", "new"))
    shares = aged_survey.STOCK / aged_survey.STOCK.sum()
    catches, ages = [], []
    for code in range(species):
        present = np.flatnonzero(rng.random(len(hauls)) < 0.3)
        counts = rng.multinomial(rng.geometric(0.1, len(present)), shares.sum(axis=1))
        tow, length = counts.nonzero()
        fish = {"species": code, "length": aged_survey.LENGTHS[length], "count": counts[tow, length]}
        catches.append(hauls[["year", "station"]].take(present[tow]).assign(**fish))
        length, age = np.divmod(rng.choice(shares.size, 300 * years, p=shares.ravel()), shares.shape[1])
        fish = {"length": aged_survey.LENGTHS[length], "age": aged_survey.AGES[age]}
        ages.append(pd.DataFrame({"species": code, "year": 1975 + np.arange(years).repeat(300)} | fish))
    factors = pd.MultiIndex.from_product([range(species), aged_survey.LENGTHS], names=["species", "length"]).to_frame()
    factors = factors.assign(rho=np.tile(aged_survey.RHO, species), se=0.1).reset_index(drop=True)
    calibration = cm.Calibration.from_frame(factors, ("new", "old"), by="species", effort=None)
    return pd.concat(catches, ignore_index=True), hauls, pd.concat(ages, ignore_index=True), calibration


def measured(tows):
    """The rows of catches, the processor seconds of their index, and the process's peak gigabytes."""
    catches, hauls, ages, calibration = long_series(tows)
    weight = dict.fromkeys(range(40), cm.length_weight(a=1e-5, b=3))
    options = {"calibration": calibration, "to": "old", "by": "species", "weight": weight, "swept_area": 0.04}
    start = time.process_time()
    with quiet():
        index = cm.survey_index(catches, hauls, dict.fromkeys(range(30), 500), ages=ages, **options).totals
    seconds = time.process_time() - start
    assert index.at_age["estimate"].notna().sum() == 50 * 40 * 10
    return len(catches), seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def speed():
    with multiprocessing.get_context("spawn").Pool(1) as pool:  # a new process, whose peak memory is its own
        rows, seconds, memory = pool.apply(measured, [300])
        targets.heading("What", "Measured", "Target")
        targets.row(f"Processor time, {rows:,} rows", f"{seconds:.1f} s", targets.below(seconds, 10, " s"))
        targets.row("Peak memory, with the data", f"{memory:.2f} GB", targets.below(memory, 1, " GB"))
        _, longer, memory = pool.apply(measured, [3000])
    targets.row(
        "Ten times the tows", f"× {longer / seconds:.1f}, {memory:.1f} GB", targets.at_most(longer / seconds, 12)
    )
