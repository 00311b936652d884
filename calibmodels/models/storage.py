"""Models and results as versioned plain state.

A saved result is a pickle of one call, ``calibmodels._restore(state)``, where ``state`` holds only
built-in values. No internal class is named in it. Loading rebuilds the model from its formulas and its
fitted rows, and takes the estimates as stored, in the reported parameters. ``docs/saving.md`` lists the
fields. To change them, raise ``VERSION`` and convert older states at the top of ``restore``.
"""

import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from calibmodels.common.arrays import Array
from calibmodels.common.atomic import FilePath, write_atomically
from calibmodels.common.errors import InputError
from calibmodels.common.plain import decode, encode, encode_column
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.solution import Finding, Solution
from calibmodels.formula.design import Design, Recipe
from calibmodels.formula.evaluation.first_rules import RULES, upgraded
from calibmodels.inference.standard_errors import Errors
from calibmodels.models.base import PairedModel
from calibmodels.models.betabinomial import BetaBinomial, Binomial
from calibmodels.models.gamma_weight import GammaWeight
from calibmodels.models.negbinomial import NegativeBinomial, NegativeMultinomial, Poisson
from calibmodels.models.quasibinomial import QuasiBinomial
from calibmodels.models.ratio import Ratio
from calibmodels.results.bootstrap import Bootstrap
from calibmodels.results.paired import PairedResults

VERSION = 1
_KINDS = (Binomial, QuasiBinomial, BetaBinomial, Poisson, NegativeBinomial, NegativeMultinomial, GammaWeight, Ratio)
MODELS: dict[str, type[PairedModel]] = {kind.__name__: kind for kind in _KINDS}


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


def model_state(model: PairedModel) -> dict[str, Any]:
    """Everything needed to build the model again."""
    design = model._design
    try:
        index = encode(design.table.index)
        stored = {name: encode_column(values) for name, values in design.table.columns.items()}
    except TypeError as error:
        raise InputError(f"Cannot save: the data's index or a column holds a {error}. Convert it to text.") from None
    state = {
        "format": "calibmodels",
        "version": VERSION,
        "model": next(kind.__name__ for kind in type(model).__mro__ if kind in MODELS.values()),
        "settings": dict(model._settings),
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
    how = getattr(model, "_integration", Integration())
    return state if how == Integration() else state | {"likelihood": [how.name, how.n_quad and int(how.n_quad)]}


def result_state(result: PairedResults) -> dict[str, Any]:
    """The model's state, and the estimates in its reported parameters."""
    solution, errors = result._solution, result._errors
    fit = {
        "names": list(result.params.index),
        "params": result.params.tolist(),
        "cov": result._cov.tolist(),
        "flat": (result._jacobian @ solution.flat).T.tolist(),
        "pinned": solution.pinned.tolist(),
        "llf": float(solution.value),
        "findings": [[finding.kind, finding.message] for finding in solution.findings],
        "effects_by_row": None if solution.added is None else solution.added.tolist(),
        "iterations": solution.iterations,
        "integration": result._integration.name,
        "n_quad": getattr(result._objective, "points", None) if result._integration.name == "quadrature" else None,
        "cov_type": errors.cov_type,
        "use_t": result.use_t,
        "clusters": None if errors.clusters is None else errors.clusters.tolist(),
        "scale": errors.scale,
        "scale_method": errors.scale_method,
    }
    return model_state(result.model) | {"fit": fit}


def bootstrap_state(bootstrap: Bootstrap) -> dict[str, Any]:
    """The result's state, and each replicate's parameters and the values of its smooths at a few rows."""
    rows, columns = _smooth_probe(bootstrap._result._problem)
    replicates = {
        "kind": bootstrap.kind,
        "numbers": bootstrap.params.index.tolist(),
        "params": bootstrap.params.to_numpy().tolist(),
        "smooth_rows": rows,
        "smooth_values": (bootstrap._smooths @ columns.T).tolist(),
        "failures": [list(item) for item in bootstrap.failures.items()],
    }
    return result_state(bootstrap._result) | {"bootstrap": replicates}


def _smooth_probe(problem: Problem, rows: list[list[int]] | None = None) -> tuple[list[list[int]], Array]:
    """Rows that fix each smooth, and its columns there. Values outlast a change of basis; coefficients do not."""
    smooths = [term.values for term in problem.random if term.grouping is None]
    if rows is None:
        rows = [linalg.qr(values.T, mode="r", pivoting=True)[1][: values.shape[1]].tolist() for values in smooths]
    blocks = [values[own] for values, own in zip(smooths, rows, strict=True)]
    return rows, linalg.block_diag(*blocks) if blocks else np.zeros((0, 0))


def _restore_bootstrap(result: PairedResults, stored: dict[str, Any]) -> Bootstrap:
    problem, params = result._problem, np.array(stored["params"], float)
    smooths = (
        np.array(stored["smooth_values"], float) @ np.linalg.pinv(_smooth_probe(problem, stored["smooth_rows"])[1]).T
    )
    outcomes = np.column_stack([[problem.from_params(row) for row in params], smooths])
    bootstrap = Bootstrap(
        result, stored["kind"], dict(zip(stored["numbers"], outcomes, strict=True)), dict(stored["failures"])
    )
    bootstrap.params.iloc[:] = params
    return bootstrap


def reduce(state: dict[str, Any]) -> tuple[Any, ...]:
    """What ``__reduce__`` returns."""
    return restore, (state,)


def restore(state: dict[str, Any]) -> Any:
    """A model or result from its state."""
    if state["version"] > VERSION:
        raise InputError(
            f"This was saved in format {state['version']} by a newer calibmodels; this one reads up to format "
            f"{VERSION}. Upgrade calibmodels."
        )
    state = upgraded(state)
    kind = MODELS[state["model"]]
    frame = pd.DataFrame({name: decode(values) for name, values in state["columns"].items()}, decode(state["index"]))
    frame.attrs["simulated"] = state["simulated"]
    variables = {name: decode(value) for name, value in state["variables"].items()}
    design = Design(Recipe(state["formulas"], state["roles"], state["catches"]), frame, variables, **kind._reading)
    design.dropped, design.notes = dict(state["dropped"]), list(state["warnings"])
    model = kind.__new__(kind)
    model._adopt(design, dict(state["settings"]))
    if "fit" not in state:
        return model._integrating(Integration(*state["likelihood"])) if "likelihood" in state else model  # type: ignore[attr-defined]
    result = _restore_fit(model, state["fit"])
    return _restore_bootstrap(result, state["bootstrap"]) if "bootstrap" in state else result


# Saved files call this function by a name that stays put wherever the code moves.
restore.__module__, restore.__name__, restore.__qualname__ = "calibmodels", "_restore", "_restore"


def _restore_fit(model: Any, fit: dict[str, Any]) -> PairedResults:
    if fit["names"] != model._problem.names:
        raise InputError("The saved estimates do not match their formula, so the file is damaged. Refit the model.")
    params = np.array(fit["params"], float)
    size = len(params)
    theta, cov = model._problem.from_params(params), np.array(fit["cov"], float).reshape(size, size)
    inverse = model._problem.inverse_jacobian(theta)
    flat = np.linalg.qr(inverse @ np.array(fit["flat"], float).reshape(len(fit["flat"]), size).T)[0]
    findings = tuple(Finding(*finding) for finding in fit["findings"])
    added = None if fit["effects_by_row"] is None else np.array(fit["effects_by_row"])
    pinned = np.array(fit["pinned"], bool)
    solution = Solution(theta, fit["llf"], inverse @ cov @ inverse.T, flat, pinned, findings, fit["iterations"], added)
    clusters = None if fit["clusters"] is None else np.array(fit["clusters"])
    errors = Errors(fit["cov_type"], fit["use_t"], clusters, fit["scale"], fit["scale_method"])
    result = model._result(solution, errors, Integration(fit["integration"], fit["n_quad"]))
    result.params, result._cov = pd.Series(params, result._labels), cov  # as stored, to the last bit
    return result


def save(result: PairedResults, target: FilePath | Any) -> None:
    """Write to a path, atomically, or to an open binary file."""
    content = pickle.dumps(result, protocol=4)
    if hasattr(target, "write"):
        target.write(content)
    else:
        write_atomically(target, content)


def load(source: FilePath | Any) -> Any:
    """Read a result that was saved with ``result.save`` or ``pickle``.

    A formula is Python code, and so is a pickle: open only files that you trust.

    Parameters
    ----------
    source : path or binary file

    Examples
    --------
    >>> fit = cm.binomial("bigelow | albatross ~ length", cm.datasets.simulated_cod()).fit()
    >>> fit.save("cod.pickle")
    >>> cm.load("cod.pickle").params.equals(fit.params)
    True
    """
    content = source.read() if hasattr(source, "read") else Path(source).expanduser().read_bytes()
    try:
        found = pickle.loads(content)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source} is not a saved result, or is damaged ({type(error).__name__}). Restore it from a copy, or "
            "refit. A calibration's JSON file opens with cm.Calibration.load."
        ) from error
    if not isinstance(found, PairedResults | Bootstrap):
        raise InputError(f"{source} holds a {type(found).__name__}, not a calibmodels result.")
    return found
