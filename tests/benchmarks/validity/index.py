"""Coverage and width of `calibrate`'s index factor, beside a spline through the summed catches."""

from functools import partial

import numpy as np
import pandas as pd
import targets
from scipy import interpolate, special, stats

import calibmodels as cm

from .catches import raised
from .scoring import band, by_study, least_coverage, quotient, score
from .settings import GRID, INDEX_SETTINGS, LENGTHS, ROLES, SHAPES, simulate, well_sampled

KNOTS = 5


def logistic_fits(first, second, basis):
    """The fitted logits of first ÷ (first + second) by Newton's method, for each row of (fits, lengths)."""
    total = first + second
    logit = np.zeros_like(first)
    for _ in range(100):
        p = special.expit(logit)
        information = np.einsum("il,lj,lk->ijk", total * p * (1 - p), basis, basis, optimize=True)
        gradient = (first - total * p) @ basis
        step = np.linalg.solve(information + 1e-9 * np.eye(KNOTS), gradient[..., None])[..., 0] @ basis.T
        logit += step / np.abs(step).max(axis=1, keepdims=True).clip(min=1)  # no logit moves by more than 1
        if np.abs(step).max() < 1e-7:
            break
    return logit


def summed_spline(tows):
    """log ρ and its limits from a natural spline through the summed catches, refitted without each pair in turn."""
    pair = pd.factorize(tows["station"])[0]
    pairs = pair.max() + 1
    catch = np.zeros((2, pairs + 1, len(LENGTHS)))  # the last row stays empty, and gives the fit to every pair
    catch[:, pair, np.searchsorted(LENGTHS, tows["length"])] = raised(tows, ROLES, "ab")
    first, second = catch.sum(axis=1, keepdims=True) - catch

    knots = np.linspace(tows["length"].min(), tows["length"].max(), KNOTS)
    basis = interpolate.CubicSpline(knots, np.eye(KNOTS), bc_type="natural")(LENGTHS.clip(knots[0], knots[-1]))
    fits = logistic_fits(first, second, basis)
    log_rho = fits[-1]
    without_each_pair = fits[:-1]

    # The jackknife's variance, with Satterthwaite's degrees of freedom
    squares = (without_each_pair - without_each_pair.mean(axis=0)) ** 2
    variance = squares.sum(axis=0) * (pairs - 1) / pairs
    df = squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0)
    half_width = stats.t.ppf(0.975, df) * np.sqrt(variance)
    return log_rho, log_rho - half_width, log_rho + half_width


def applied_band(study):
    """log ρ and its limits from the factor and the error that `convert` would use."""
    factor = study.calibration().factor(GRID)
    log_rho = np.log(factor["rho"])
    half_width = stats.norm.ppf(0.975) * factor["se"] / factor["rho"]
    return log_rho, log_rho - half_width, log_rho + half_width


def replicate(setting, rng, **options):
    rho = SHAPES[setting.shape]
    tows = simulate(setting, rng)
    study = cm.calibrate("a | b", tows, **ROLES, **options)
    scores = [score("calibrate", rho, *band(study)), score("spline", rho, *summed_spline(tows))]
    if study.verdict != "too few pairs":
        scores.append(score("applied", rho, *applied_band(study)))
    if setting.shape == "level":
        overall = study.table[["rho", "ci_lower", "ci_upper"]].iloc[0]
        scores.append(score("overall", rho, *np.log(overall)))
    return pd.concat(scores)


def main(run, **options):
    targets.heading(
        *("Pairs", "ρ", "Catches", "Coverage", "Target", "Least", "Spline's coverage", "Width ÷ spline's"),
        *("Applied", "Target", "Overall", "Target"),
    )
    for setting in INDEX_SETTINGS:
        pairs, shape, catches, _ = setting
        scores = run.repeat(f"index {pairs} {shape} {catches}", 120, partial(replicate, setting, **options))
        middle = well_sampled(setting)
        covered = by_study(scores, "calibrate", "covered")
        applied = by_study(scores, "applied", "covered", middle)
        overall_cells = ["", ""]
        if shape == "level":
            overall = by_study(scores, "overall", "covered")
            overall_cells = [targets.percent(overall), targets.coverage(overall)]
        targets.row(
            *(pairs, shape, catches, targets.percent(covered), targets.coverage(covered)),
            least_coverage(scores, "calibrate", middle),
            targets.percent(by_study(scores, "spline", "covered")),
            quotient(by_study(scores, "calibrate", "width", middle), by_study(scores, "spline", "width", middle)),
            *(targets.percent(applied), targets.coverage(applied), *overall_cells),
        )
