"""Convergence over simulated studies that are hard on purpose: the curves suite and the thirteen models on each.

STRESS_STUDIES sets how many (200), STRESS_SEED the first one's seed (0), and STRESS_JOBS the processes (2).
"""

import os
import tempfile
import time
from collections import Counter
from pathlib import Path

import joblib
import numpy as np

import calibmodels as cm

from support import STRESS_OPTIONS, nested_shortfalls, quiet, stress_study

NESTED_CURVES = [
    ("constant", "seg fixed"),
    ("seg fixed", "seg estimated"),
    ("constant", "logistic"),
    ("logistic", "dlogistic"),
]
IN_GLMMTMB = {"BI0": ("1", "binomial"), "BI1": ("(1 | station)", "binomial")}
IN_GLMMTMB |= {"BB0": ("1", "betabinomial"), "BB1": ("(1 | station)", "betabinomial")}


def elsewhere(fit, rng):
    """Starting values that owe nothing to the fit."""
    problem = fit.model.problem
    theta = problem.start() + rng.normal(size=len(fit.params)) * 0.7
    for block in problem.of_kind("curve"):
        shapes = block.coordinates.shapes()
        theta[block.at][1:] = shapes[rng.integers(len(shapes))]
    return problem.to_params(theta)


def examine(seed):
    """What went wrong in one study, as (kind, seed, model, detail), with each llf and the slowest fit's time."""
    tows, rng, faults, fits, slowest = stress_study(seed), np.random.default_rng(seed), [], {}, 0
    with quiet():
        k = min(10, tows.loc[tows["a"] + tows["b"] > 0, "length"].nunique())
        models = cm.suites.curves("a | b", tows, **STRESS_OPTIONS) | cm.suites.hierarchical(
            "a | b", tows, k=k, **STRESS_OPTIONS
        )
        restarted = rng.choice(list(models), 6, replace=False)
        for name, model in models.items():
            try:
                start = time.perf_counter()
                fit = fits[name] = model.fit()
                slowest = max(slowest, time.perf_counter() - start)
                band = fit.get_prediction({"length": tows["length"].quantile([0.3, 0.7])}).summary_frame()
                again = model.fit(elsewhere(fit, rng)) if fit.converged and name in restarted else fit
            except Exception as error:
                faults.append(("exception", seed, name, repr(error)))
                continue
            numbers = np.concatenate([fit.params, fit.bse, [fit.llf], band.to_numpy().ravel()])
            if not np.isfinite(numbers).all() and not fit.record.solution.findings:
                faults.append(("silent NaN", seed, name, ""))
            if not fit.converged:
                faults.append(
                    ("not converged" if name[0] == "B" else "curve reported", seed, name, fit.record.solution.failure)
                )
            if again.llf > fit.llf + 0.01:
                faults.append(("restart is better", seed, name, again.llf - fit.llf))
    if len(fits) == len(models):
        gaps = nested_shortfalls(fits) | {
            (small, large): fits[small].llf - fits[large].llf for small, large in NESTED_CURVES
        }
        faults += [("below a nested model", seed, pair, gap) for pair, gap in gaps.items() if gap > 0.01]
    return faults, {name: fit.llf for name, fit in fits.items()}, slowest


def against_glmmtmb(r, seed, llfs):
    with tempfile.TemporaryDirectory() as folder:
        stress_study(seed).query("a + b > 0").to_csv(path := (Path(folder) / "tows.csv").as_posix())
        r(f'd <- transform(read.csv("{path}"), africana = a, nansen = b, z = log(sampled_a / sampled_b)); 0')
    for name, (terms, family) in IN_GLMMTMB.items():
        # Only fits that glmmTMB itself accepts, and whose phi is small enough for its log-gammas to keep their digits.
        theirs = r(
            f'm <- try(suppressMessages(tmb("{terms}", {family}, data = d)), silent = TRUE); '
            'if (inherits(m, "try-error") || is.na(logLik(m)) || sigma(m) > 1e8) "failed" else as.numeric(logLik(m))'
        )
        yield name, theirs if theirs == "failed" else theirs - llfs[name]


def main(r):
    studies = int(os.environ.get("STRESS_STUDIES", 200))
    first = int(os.environ.get("STRESS_SEED", 0))
    found = joblib.Parallel(int(os.environ.get("STRESS_JOBS", 2)))(
        joblib.delayed(examine)(first + i) for i in range(studies)
    )
    faults = [fault for own, _, _ in found for fault in own]
    gaps = [(first + i, *one) for i in range(0, studies, 8) for one in against_glmmtmb(r, first + i, found[i][1])]
    faults += [("below glmmTMB", seed, name, gap) for seed, name, gap in gaps if gap != "failed" and gap > 0.01]
    counts, unanswered = Counter(fault[0] for fault in faults), sum(gap == "failed" for *_, gap in gaps)
    rows = {
        "Exceptions": (counts["exception"], f"{18 * studies:,} fits", 0),
        "NaN without a message": (counts["silent NaN"], f"{18 * studies:,} fits", 0),
        "Hierarchical fits not converged": (counts["not converged"], f"{13 * studies:,}", int(0.005 * 13 * studies)),
        "Below a nested model by 0.01": (counts["below a nested model"], f"{studies} studies' pairs", 0),
        "Improved by a restart by 0.01": (counts["restart is better"], f"up to {6 * studies:,} restarts", 0),
        "Below glmmTMB by 0.01": (
            counts["below glmmTMB"],
            f"{len(gaps) - unanswered} (glmmTMB failed {unanswered} more)",
            0,
        ),
    }
    for name, (count, among, most) in rows.items():
        print(f"| {name} | {count} of {among} | | | at most {most}, {'met' if count <= most else 'MISSED'} |")
    print(f"| Curves reported as not converged | {counts['curve reported']} of {5 * studies:,} | | | |")
    print(f"| Slowest fit | {max(slowest for *_, slowest in found):.3g} s | | | |")
    for fault in faults:
        if fault[0] != "curve reported":
            print(*fault)
