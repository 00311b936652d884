"""Giving a fit other errors, with no refitting."""

from dataclasses import replace

import numpy as np

from calibmodels.common.errors import FitWarning, warn
from calibmodels.families.ratio import RatioFamily
from calibmodels.inference.by_pair.covariance import Robust
from calibmodels.inference.by_pair.influence import Influence
from calibmodels.inference.fit import Fit
from calibmodels.inference.standard_errors import BY_PAIR, Errors


def with_errors(fit: Fit, errors: Errors) -> Fit:
    """The fit with robust errors. Unless they were ``chosen``, the model's stand in where they are blind."""
    units = np.arange(len(fit.pairs)) if errors.clusters is None else errors.clusters
    influence = fit.influence if np.array_equal(units, fit.pairs) else Influence(fit.point, fit.bread, units)
    robust = Robust.of(influence, errors.cov_type, errors.scale * (not errors.chosen))
    solution = robust.solution(fit.solution, not errors.chosen)
    found = replace(fit, solution=solution, errors=errors, stored=None, model_cov=fit.bread)
    vars(found).update(objective=fit.objective, point=fit.point)  # these are costly, and unchanged
    if np.array_equal(units, found.pairs):
        vars(found).update(influence=influence)
    return found


def choose_errors(fit: Fit, cov_type: str | None) -> Fit:
    """The fit with the errors that a factor is applied with: by pair, unless the user chose others."""
    own = fit.errors
    if cov_type is None and not own.chosen and own.cov_type == "nonrobust" and fit.rows_repeat:
        if fit.affordable:
            return with_errors(fit, replace(own, cov_type="jackknife", use_t=True, clusters=fit.pairs))
        message = "These are the model's own errors, since those by pair are slow with so many shared effects."
        warn(f"{message} Choose with cov_type='jackknife' or 'nonrobust'.", FitWarning)
    if cov_type in (None, own.cov_type):
        return fit
    if cov_type in BY_PAIR and own.cov_type in BY_PAIR:
        return with_errors(fit, replace(own, cov_type=cov_type, use_t=cov_type == "jackknife"))
    errors = Errors.read(fit.design, cov_type, None, None)
    errors = replace(errors, scale=own.scale, scale_method=own.scale_method, smoothing=own.smoothing)
    if cov_type != "nonrobust":
        return with_errors(fit, errors)
    if isinstance(fit.problem.family, RatioFamily):
        fit.problem.family.require_distribution()
    return replace(fit, solution=replace(fit.solution, cov=fit.bread * errors.scale), errors=errors, stored=None)
