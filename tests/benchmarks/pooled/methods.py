"""The methods that are compared: `cm.calibrate`'s two, and the sketch that the pooled method has to beat."""

import runpy
from functools import cache

import needs
import numpy as np
from scipy import stats

import calibmodels as cm

from .trials import per_mile

Z = stats.norm.ppf(0.975)


@cache
def _sketch_fit():
    return runpy.run_path(str(needs.shared_file("reference/pooled_sketch.py")))["fit"]


def sketch_at(catches, at):
    """The sketch's log ρ and its limits at each species and length of `at`. A species that it has not seen has none."""
    curves = _sketch_fit()(catches)
    log_rho, se = np.full((2, len(at)), np.nan)
    for species, rows in at.groupby("species").indices.items():
        if species in curves:
            log_rho[rows], se[rows] = curves[species].at(at["length"].to_numpy()[rows])
    return log_rho, log_rho - Z * se, log_rho + Z * se


def calibrate(method, table, catches="new | old", **options):
    """A study of every species of a table. A species that fails stops the benchmark, so that none goes unscored."""
    study = cm.calibrate(catches, table, by="species", method=method, n_jobs=1, progress=False, **options)
    failed = study.table.query("verdict == 'failed'")
    if len(failed):
        raise RuntimeError(f"method={method!r} failed:\n{failed['reasons']}")
    return study


def applied_factors(study, at, measure=None):
    """The factor that converts each row of `at`. It is 1 for a species that has none: its catches are left alone."""
    calibration = study.calibration(measure)
    has_factor = at["species"].isin(calibration.to_frame()["species"]).to_numpy()
    rho = np.ones(len(at))
    rho[has_factor] = calibration.factor(at[has_factor])["rho"]
    return rho


def factors_at_length(method, tows, at):
    """A method's factor from some tows, for each species and length of `at`, or 1 where it has none."""
    if method == "sketch":
        log_rho, _, _ = sketch_at(per_mile(tows), at)
        return np.exp(np.nan_to_num(log_rho))
    if method == "separate":  # it takes each species by itself, so the others need not be fitted
        tows = tows[tows["species"].isin(at["species"])]
    return applied_factors(calibrate(method, tows), at)
