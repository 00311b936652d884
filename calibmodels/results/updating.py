"""Refitting a result with other terms, on the same rows and with the same options."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from calibmodels.common.errors import InputError, suggest, warn
from calibmodels.formula.design import caller_namespace
from calibmodels.formula.syntax.rewriting import rewritten
from calibmodels.inference.fit import Fit
from calibmodels.inference.standard_errors import BY_PAIR
from calibmodels.results.wald import WaldResults

_PREDICTORS = {"dispersion": ("phi", "r"), "density": ("density",)}  # those that a model's keyword may describe


def update(result: WaldResults, formula: Any, formulas: Mapping[str, Any], options: Mapping[str, Any]) -> Any:
    """The new result. ``options`` may hold ``dispersion`` and ``density`` beside those of ``fit``."""
    fit = result.record
    terms = fit.design.terms("update")
    changes = {"rho": formula} | dict(formulas)
    for keyword in options.keys() & _PREDICTORS.keys():
        name = next((name for name in _PREDICTORS[keyword] if name in terms), None)
        if name is None:
            raise InputError(f"{fit.model} has no formula for a {keyword}. Leave {keyword}= out.")
        changes[name] = options[keyword]

    new_formulas = {}
    for name, change in changes.items():
        if name not in terms:
            raise InputError(f"{fit.model} has no formula for {name!r}. {suggest(name, terms)}")
        new_formulas[name], notes = rewritten(str(fit.design.recipe.formulas[name]), terms[name], change)
        for note in notes:
            warn(note)
    model = result.model.with_formulas(new_formulas, caller_namespace(None))

    kept = _fit_options(fit, result.use_t)
    given = {name: value for name, value in options.items() if name not in _PREDICTORS}
    if "integration" in given or not model.problem.random:
        kept = _without(kept, "integration", "n_quad")
    if "cov_type" in given:
        kept = _without(kept, "use_t") if given["cov_type"] in BY_PAIR else _without(kept, "use_t", "cov_kwds")
    if model.has_fit_steps:
        return model.fit(**kept | given)

    # A subclass's own fit may set some options itself, and not take them. So it is given only those that it lacks.
    refitted = model.fit(**given)
    applied = _fit_options(refitted.record, refitted.use_t)
    lacking = {name: value for name, value in _without(kept, *given).items() if not _same(value, applied.get(name))}
    return model.fit(**lacking | given) if lacking else refitted


def _fit_options(fit: Fit, use_t: bool) -> dict[str, Any]:
    """The keywords of ``fit`` that give a fit these errors and this integration, apart from the defaults."""
    errors, integration = fit.errors, fit.integration
    options: dict[str, Any] = {}
    if errors.chosen and errors.cov_type != "delta method":
        options["cov_type"] = errors.cov_type
        if errors.cov_type in BY_PAIR:
            options["cov_kwds"] = {"groups": errors.clusters}
    if use_t != (errors.cov_type == "jackknife"):
        options["use_t"] = use_t
    if errors.scale_method not in (None, "pearson"):
        options["scale"] = errors.scale if errors.scale_method == "given" else errors.scale_method
    if integration.name != "laplace":
        options |= {"integration": integration.name, "n_quad": integration.n_quad}
    if integration.reml:
        options["reml"] = True
    if integration.backend != "auto":
        options["backend"] = integration.backend
    return options


def _without(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in names}


def _same(one: Any, other: Any) -> bool:
    """Whether two values of an option are equal. That of ``cov_kwds`` holds an array."""
    if isinstance(one, dict) and isinstance(other, dict):
        return np.array_equal(one["groups"], other["groups"])
    return bool(one == other)
