"""A model's predictors on new rows, with their gradients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice, plural, warn
from calibmodels.fitting.problem import Problem
from calibmodels.formula.design import Design
from calibmodels.formula.matrices import as_columns
from calibmodels.formula.table import Table
from calibmodels.formula.variables import Covariate
from calibmodels.models.assembly import predictor

OF_RHO = ("rho", "log_rho", "proportion")


@dataclass(frozen=True)
class Linearized:
    """The log of a quantity on the usable ``rows`` of ``index``, and its gradient in ``theta`` (rows, p)."""

    value: Array
    gradient: Array
    rows: Array
    index: pd.Index

    def spread(self, values: Array) -> Array:
        """Values of the usable rows on every row, with NaN in the rest."""
        found = np.full(len(self.index), np.nan)
        found[self.rows] = values
        return found


def needed_columns(design: Design, names: list[str]) -> list[str]:
    """The columns that a prediction from these predictors reads. The offset of ρ is never among them."""
    sides = [design.sides[name] for name in names]
    variables = [variable for side in sides for variable in side.variables]
    variables += [offset for name, side in zip(names, sides, strict=True) if name != "rho" for offset in side.offsets]
    used = (name for variable in variables for name in variable.factor.variables)
    return [name for name in dict.fromkeys(used) if name in design.table.columns]


def covariates(design: Design, names: list[str]) -> tuple[list[str], list[str]]:
    """Of the columns that a prediction reads, the continuous ones (a curve's first) and the factors."""
    variables = [variable for name in names for variable in design.sides[name].variables]
    variables.sort(key=lambda variable: not isinstance(variable, Covariate))
    needed = needed_columns(design, names)
    numeric = [name for v in variables if v.levels is None for name in v.factor.variables if name in needed]
    numeric = [name for name in dict.fromkeys(numeric) if design.table.columns[name].dtype.kind in "iuf"]
    return numeric, [name for name in needed if name not in numeric]


def _new_rows(design: Design, names: list[str], exog: Any) -> tuple[Table, Array, pd.Index]:
    if exog is None:
        return design.table, np.arange(len(design.table)), design.table.index
    needed = needed_columns(design, names)
    matrices = [formula for name in names if isinstance(formula := design.recipe.formulas[name], dict)]
    if design.recipe.catches:
        keys = {key: label for matrix in matrices for key, label in matrix.items()}
        exog = (
            as_columns(exog, keys)
            if keys
            else pd.DataFrame(index=getattr(exog, "index", None) if hasattr(exog, "loc") else range(len(exog)))
        )
    elif isinstance(exog, pd.Series):
        exog = exog.to_frame() if exog.name in needed else exog.to_frame().T.infer_objects()
    elif isinstance(exog, list | np.ndarray) and not getattr(getattr(exog, "dtype", None), "names", None):
        raise InputError(
            f"Predict from a data frame or a dict with the columns {needed}; for a ready design matrix, "
            "pass transform=False."
        )
    return design.new_table(exog, needed)


def linearize(
    design: Design, problem: Problem, theta: Array, exog: Any, which: str, transform: bool = True
) -> Linearized:
    """The log (for a proportion, the logit) of a quantity, at equal effort and full sampling."""
    family = problem.family
    check_choice("which", which, (*OF_RHO, *family.predictors[1:]))
    target = "rho" if which in OF_RHO else which
    needs = family.needs(target)
    if exog is not None and not transform and not design.recipe.catches:
        return _from_matrix(design, problem, theta, exog, needs)
    table, rows, index = _new_rows(design, [family.predictors[k] for k in needs], exog)
    eta, jacobians = np.zeros((len(family.predictors), len(table))), {}
    inestimable = np.zeros(len(table), bool)
    for k in needs:
        name = family.predictors[k]
        side = design.sides[name]
        matrix, lacking = side.on(table)
        offset = np.zeros(len(table)) if name == "rho" else side.offset(table)
        part = predictor(name, side, table, matrix, offset).evaluate(theta[problem.spans[k]])
        eta[k], jacobians[k] = part.eta, part.jacobian
        inestimable |= lacking
    value, weights = family.predicted(target, eta)
    gradient = np.zeros((len(table), len(theta)))
    for k, jacobian in jacobians.items():
        gradient[:, problem.spans[k]] = (jacobian * weights[k]).T
    if inestimable.any():
        warn(
            f"{plural(int(inestimable.sum()), 'row')} cannot be predicted and will be NaN (first: row "
            f"{table.index[inestimable][0]}): the fitted data have no such combination of the terms."
        )
    return Linearized(value[~inestimable], gradient[~inestimable], rows[~inestimable], index)


def _from_matrix(design: Design, problem: Problem, theta: Array, exog: Any, needs: tuple[int, ...]) -> Linearized:
    own, side = problem.predictors[needs[-1]], design.sides[problem.family.predictors[needs[-1]]]
    if len(needs) > 1 or not side.is_linear:
        raise InputError("transform=False needs a model with linear terms only. Pass a data frame instead.")
    frame = as_columns(exog, {name: name for name in side.names})
    gradient = np.zeros((len(frame), len(theta)))
    matrix = np.column_stack([columns.numbers(frame[name]) for name in side.names])
    gradient[:, problem.spans[needs[0]]] = matrix @ own.whitening.inverse
    return Linearized(gradient @ theta, gradient, np.arange(len(frame)), frame.index)
