"""Giving a fit other errors, with no refitting."""

from dataclasses import replace

import numpy as np

from calibmodels.common.errors import FitWarning, warn
from calibmodels.families.ratio import RatioFamily
from calibmodels.inference.by_pair.covariance import Robust
from calibmodels.inference.fit import Fit, Reused
from calibmodels.inference.standard_errors import BY_PAIR, Errors


def with_errors(fit: Fit, errors: Errors) -> Fit:
    """The fit with robust errors. Unless the user chose them, the model's stand in for what rests on one pair."""
    clusters = np.arange(len(fit.pairs)) if errors.clusters is None else errors.clusters
    same_pairs = np.array_equal(clusters, fit.pairs)
    influence = fit.influence if same_pairs else fit.influence_of(clusters)
    robust = Robust.of(influence, errors.cov_type, errors.fallback_scale)
    return replace(
        fit,
        solution=robust.solution(fit.solution, fallback=not errors.chosen),
        errors=errors,
        stored=None,
        model_cov=fit.bread,
        reused=Reused(fit.objective, fit.point, influence),
    )


def choose_errors(fit: Fit, cov_type: str | None) -> Fit:
    """The fit with the errors that a factor is applied with: by pair, unless the user chose others."""
    current = fit.errors
    left_to_us = cov_type is None and not current.chosen
    if left_to_us and current.cov_type == "nonrobust" and fit.rows_repeat:
        if fit.affordable:
            return with_errors(fit, replace(current, cov_type="jackknife", use_t=True, clusters=fit.pairs))
        warn(
            "These are the model's own errors, which may be too small. Errors by pair are slow for a model with so "
            "many random effects that span several pairs. Choose with cov_type='jackknife' or 'nonrobust'.",
            FitWarning,
        )
    if cov_type in (None, current.cov_type):
        return fit
    if cov_type in BY_PAIR and current.cov_type in BY_PAIR:  # keep the clusters that the fit was given
        return with_errors(fit, replace(current, cov_type=cov_type, use_t=cov_type == "jackknife"))

    errors = Errors.read(fit.design, cov_type, None, None)
    errors = replace(errors, scale=current.scale, scale_method=current.scale_method, smoothing=current.smoothing)
    if cov_type != "nonrobust":
        return with_errors(fit, errors)
    if isinstance(fit.problem.family, RatioFamily):
        fit.problem.family.require_distribution()
    solution = replace(fit.solution, cov=fit.bread * errors.scale)
    return replace(fit, solution=solution, errors=errors, stored=None, reused=None)
