"""A design and a fit as plain state. Loading rebuilds the first from its rows, and takes the second as stored."""

from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.errors import InputError
from calibmodels.common.plain import decode, encode, encode_column
from calibmodels.common.saving import State
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.solution import Finding, Solution
from calibmodels.formula.design import Design, Recipe
from calibmodels.formula.evaluation.first_rules import RULES, upgraded
from calibmodels.inference.fit import Fit
from calibmodels.inference.standard_errors import Errors

_PROBE_ROWS = 50


def _outside(name: str, value: Any) -> Any:
    try:
        return encode(value)
    except TypeError:
        remedy = (
            "a function that cannot be imported by name. Move it to a module"
            if callable(value)
            else f"a {type(value).__name__}, which is not a plain value. Use numbers, text, lists or arrays"
        )
        raise InputError(
            f"Cannot save: the formula uses {name!r}, {remedy}, or compute the term as a column of the data."
        ) from None


def design_state(design: Design) -> State:
    """The formulas, and the rows and columns that they use."""
    columns = design.given_columns()
    try:
        index = encode(design.table.index)
        stored = {name: encode_column(column) for name, column in columns.items()}
    except TypeError as error:
        raise InputError(f"Cannot save: the data's index or a column holds a {error}. Convert it to text.") from None
    return {
        "formulas": design.recipe.formulas,
        "rules": RULES,
        "roles": design.recipe.roles,
        "catches": design.recipe.catches,
        "variables": {name: _outside(name, value) for name, value in design.table.outside.items()},
        "index": index,
        "columns": stored,
        "dropped": design.dropped,
        "warnings": design.notes,
        "simulated": design.simulated,
    }


def restored_design(state: State, **reading: Any) -> Design:
    """The inverse of ``design_state``."""
    state = upgraded(state)
    frame = pd.DataFrame({name: decode(values) for name, values in state["columns"].items()}, decode(state["index"]))
    frame.attrs["simulated"] = state["simulated"]
    variables = {name: decode(value) for name, value in state["variables"].items()}
    design = Design(Recipe(state["formulas"], state["roles"], state["catches"]), frame, variables, **reading)
    design.dropped = dict(state["dropped"])
    design.notes = list(state["warnings"])
    design.loaded = True
    return design


def probe(fit: Fit) -> list[list[float]]:
    """The fixed part of each predictor, at rows that are spread evenly through the data."""
    rows = np.linspace(0, len(fit.design.table) - 1, min(len(fit.design.table), _PROBE_ROWS)).astype(int)
    with np.errstate(all="ignore"):
        return [part.eta[rows].tolist() for part in fit.problem.evaluate(fit.solution.theta)]


def fit_state(fit: Fit, use_t: bool) -> State:
    """The estimates, in the reported parameters."""
    solution, errors = fit.solution, fit.errors
    return {
        "names": list(fit.problem.names),
        "params": fit.params.tolist(),
        "cov": fit.cov.tolist(),
        "flat": (fit.jacobian @ solution.flat).T.tolist(),
        "pinned": solution.pinned.tolist(),
        "llf": float(solution.value),
        "probe": probe(fit),
        "findings": [[finding.kind, finding.message] for finding in solution.findings],
        "effects_by_row": None if solution.added is None else solution.added.tolist(),
        "iterations": solution.iterations,
        "integration": fit.integration.name,
        "n_quad": getattr(fit.objective, "points", None),
        "cov_type": errors.cov_type,
        "use_t": use_t,
        "clusters": None if errors.clusters is None else errors.clusters.tolist(),
        "scale": errors.scale,
        "scale_method": errors.scale_method,
        "chosen": errors.chosen,
        "smoothing": errors.smoothing,
        "reml": fit.integration.reml,
        "backend": fit.integration.backend,
        "model_cov": None if fit.model_cov is None else (fit.jacobian @ fit.model_cov @ fit.jacobian.T).tolist(),
    }


def restored_fit(model: str, design: Design, problem: Problem, fit: State) -> Fit:
    """The inverse of ``fit_state``."""
    if fit["names"] != problem.names:
        raise InputError("The saved estimates do not match their formula, so the file is damaged. Refit the model.")
    params = np.array(fit["params"], float)
    size = len(params)
    theta = problem.from_params(params)
    cov = np.array(fit["cov"], float).reshape(size, size)
    inverse = problem.inverse_jacobian(theta)
    flat = np.linalg.qr(inverse @ np.array(fit["flat"], float).reshape(len(fit["flat"]), size).T)[0]
    findings = tuple(Finding(*finding) for finding in fit["findings"])
    added = None if fit["effects_by_row"] is None else np.array(fit["effects_by_row"])
    pinned = np.array(fit["pinned"], bool)
    solution = Solution(theta, fit["llf"], inverse @ cov @ inverse.T, flat, pinned, findings, fit["iterations"], added)
    clusters = None if fit["clusters"] is None else np.array(fit["clusters"])
    fit = {"chosen": True, "smoothing": False, "reml": False, "model_cov": None} | fit  # format 1 lacks these
    options = [fit[name] for name in ("scale", "scale_method", "chosen", "smoothing")]
    errors = Errors(fit["cov_type"], fit["use_t"], clusters, *options)
    how = Integration(
        fit["integration"], fit["n_quad"], fit["reml"], fit.get("backend", "auto")
    )  # earlier files have none
    model_cov = None if fit["model_cov"] is None else inverse @ np.reshape(fit["model_cov"], cov.shape) @ inverse.T
    return Fit(model, design, how.on_backend(problem), solution, errors, how, (params, cov), model_cov)
