"""Coverage of single figures: a constant ρ, and a converted survey index."""

from functools import partial

import numpy as np
import pandas as pd
import targets

import calibmodels as cm

from .settings import LENGTHS, SHAPES
from support import simulated_tows

RHO = 1.5


def station_totals(pairs, rng):
    """The beta-binomial is the true model here, and its ρ is also the ratio of the mean catches."""
    return cm.simulate.beta_negative_multinomial(pairs, mean=20, rho=RHO, r=1, phi=5, rng=rng)


def holds_truth(limits):
    """Whether the first row of `conf_int`, which is the intercept's, holds log ρ."""
    lower, upper = limits.iloc[0]
    return lower < np.log(RHO) < upper


def formula_intervals(pairs, rng):
    tows = station_totals(pairs, rng)
    fit = cm.betabinomial("a | b ~ 1", tows).fit()
    ratio = cm.ratio("a | b ~ 1", tows)
    intervals = {
        "Wald": fit.conf_int(),
        "profile": fit.conf_int(cols=[0], method="profile"),
        "ratio, delta method": ratio.fit().conf_int(),
        "ratio, jackknife": ratio.fit(cov_type="jackknife").conf_int(),
    }
    return [{name: holds_truth(limits) for name, limits in intervals.items()}]


def bootstrap_intervals(pairs, rng):
    fit = cm.betabinomial("a | b ~ 1", station_totals(pairs, rng)).fit()
    covered = {}
    for kind in ("cluster", "double", "parametric"):
        covered[f"{kind} bootstrap"] = holds_truth(fit.bootstrap(199, kind, rng=rng, progress=False).conf_int())
    return [covered]


def survey_covers(calibration, lengths, rho, rng):
    """A survey of 90 tows in three strata by the first vessel, converted to the second's units."""
    hauls = pd.DataFrame({"station": range(90), "year": 2010, "stratum": np.arange(90) % 3, "vessel": "a"})
    areas = {0: 500, 1: 200, 2: 300}
    density = np.array([1.0, 3.0, 0.5])  # by stratum, at each length
    true_index = len(lengths) * density @ [0.5, 0.2, 0.3]

    tow_density = density[hauls["stratum"]] * rng.gamma(1.5, 1 / 1.5, 90)
    counts = rng.poisson(tow_density[:, None] * rho)
    rows = hauls[["station"]].merge(pd.DataFrame({"length": lengths}), "cross")
    catches = rows.assign(count=counts.ravel()).query("count > 0")
    index = cm.survey_index(catches, hauls, areas, calibration=calibration, to="b").numbers.iloc[0]
    return index["ci_lower"] < true_index < index["ci_upper"]


def survey_intervals(pairs, rng, **options):
    binomial_tows = simulated_tows(rng, pairs, phi=None, step=16)
    fit = cm.binomial("a | b ~ length", binomial_tows).fit()
    noisy_tows = cm.simulate.hauls(pairs, rho=SHAPES["domed"], noise=(0.3, 1.0), rng=rng)
    study = cm.calibrate("a | b", noisy_tows, **options)

    lengths = np.array([10, 26, 42, 58])
    by_true_model = survey_covers(fit.calibration(lengths), lengths, np.exp(0.9 - 0.02 * lengths), rng)
    middle = slice(4, -4)
    by_calibrate = survey_covers(study.calibration(), LENGTHS[middle], SHAPES["domed"][middle], rng)
    return [{"survey_index, the true model": by_true_model, "survey_index, calibrate": by_calibrate}]


def main(run, **options):
    targets.heading("Interval", "30 pairs", "Target", "100 pairs", "Target")
    for case, count, replicate in [
        ("formula_intervals", 300, formula_intervals),
        ("bootstrap_intervals", 60, bootstrap_intervals),
        ("survey_intervals", 100, partial(survey_intervals, **options)),
    ]:
        small = run.repeat(f"{case} 30", count, partial(replicate, 30))
        large = run.repeat(f"{case} 100", count, partial(replicate, 100))
        for interval in small.columns.drop(["case", "replicate"]):
            cells = []
            for covered in (small[interval], large[interval]):
                cells += [targets.percent(covered), targets.coverage(covered)]
            targets.row(interval, *cells)
