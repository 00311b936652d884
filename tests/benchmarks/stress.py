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
import peers
import targets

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


def seeds():
    first = int(os.environ.get("STRESS_SEED", 0))
    return range(first, first + int(os.environ.get("STRESS_STUDIES", 200)))


def thirteen_models(tows):
    knots = min(10, tows.loc[tows["a"] + tows["b"] > 0, "length"].nunique())
    return cm.suites.hierarchical("a | b", tows, k=knots, **STRESS_OPTIONS)


def examine(seed):
    """What went wrong in one study, as (kind, seed, model, detail), and the slowest fit's time."""
    tows = stress_study(seed)
    rng = np.random.default_rng(seed)
    faults = []
    fits = {}
    slowest = 0
    with quiet():
        models = cm.suites.curves("a | b", tows, **STRESS_OPTIONS) | thirteen_models(tows)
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
    return faults, slowest


def main():
    studies = len(seeds())
    workers = joblib.Parallel(int(os.environ.get("STRESS_JOBS", 2)))
    examined = workers(joblib.delayed(examine)(seed) for seed in seeds())
    faults = [fault for study_faults, _ in examined for fault in study_faults]
    counts = Counter(fault[0] for fault in faults)

    targets.heading("Outcome", "Count", "Target")
    for name, kind, among, most in [
        ("Exceptions", "exception", f"{18 * studies:,} fits", 0),
        ("NaN without a message", "silent NaN", f"{18 * studies:,} fits", 0),
        ("Hierarchical fits not converged", "not converged", f"{13 * studies:,}", int(0.005 * 13 * studies)),
        ("Below a nested model by 0.01", "below a nested model", f"{studies} studies' pairs", 0),
        ("Improved by a restart by 0.01", "restart is better", f"up to {6 * studies:,} restarts", 0),
    ]:
        targets.row(name, f"{counts[kind]} of {among}", targets.at_most(counts[kind], most))
    targets.row("Curves reported as not converged", f"{counts['curve reported']} of {5 * studies:,}", "")
    targets.row("Slowest fit", f"{max(slowest for _, slowest in examined):.3g} s", "")
    for fault in faults:
        if fault[0] != "curve reported":
            print(*fault)


def glmmtmb_leads(r, seed):
    """By model, glmmTMB's log-likelihood less ours; None where glmmTMB failed."""
    tows = stress_study(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = (Path(folder) / "tows.csv").as_posix()
        tows.query("a + b > 0").to_csv(path)
        r(f'd <- transform(read.csv("{path}"), africana = a, nansen = b, z = log(sampled_a / sampled_b)); 0')
    with quiet():
        models = thirteen_models(tows)
        ours = {name: models[name].fit().llf for name in IN_GLMMTMB}
    leads = {}
    for name, (terms, family) in IN_GLMMTMB.items():
        # Only fits that glmmTMB itself accepts, and whose phi is small enough for its log-gammas to keep their digits.
        theirs = r(
            f'm <- try(suppressMessages(tmb("{terms}", {family}, data = d)), silent = TRUE); '
            'if (inherits(m, "try-error") || is.na(logLik(m)) || sigma(m) > 1e8) "failed" else as.numeric(logLik(m))'
        )
        leads[name] = None if theirs == "failed" else theirs - ours[name]
    return leads


def against_glmmtmb():
    """Four models on every eighth study."""
    r = peers.R("glmmTMB")
    r(peers.FIT_IN_R + "0")
    leads = {(seed, name): lead for seed in seeds()[::8] for name, lead in glmmtmb_leads(r, seed).items()}
    answered = {case: lead for case, lead in leads.items() if lead is not None}
    behind = {case: lead for case, lead in answered.items() if lead > 0.01}

    count = f"{len(behind)} of {len(answered)} (glmmTMB failed {len(leads) - len(answered)} more)"
    targets.heading("Outcome", "Count", "Target")
    targets.row("Below glmmTMB by 0.01", count, targets.at_most(len(behind), 0))
    for (seed, name), lead in behind.items():
        print("below glmmTMB", seed, name, lead)
