"""A model's predictors on new rows, with their gradients."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice, plural, suggest, warn
from calibmodels.common.keys import as_list
from calibmodels.fitting.assembly import predictor
from calibmodels.fitting.problem import Evaluated, Predictor, Problem
from calibmodels.fitting.random_effects.variance import Autoregressive
from calibmodels.formula.design import Design
from calibmodels.formula.effects import Effect
from calibmodels.formula.evaluation.model_frame import Table
from calibmodels.formula.evaluation.variables import Covariate, Variable
from calibmodels.formula.from_arrays import as_columns, labelled_rows

OF_RHO = ("rho", "log_rho", "proportion")


@dataclass(frozen=True)
class NewRows:
    """The predictors that a quantity needs, on the usable ``rows`` of ``index``.

    ``latent`` has, for each predictor with random terms, the matrix that multiplies the effects.
    """

    problem: Problem
    target: str
    predictors: dict[int, Predictor]
    rows: Array
    index: pd.Index
    latent: dict[int, sparse.csr_array] = field(default_factory=dict)

    def _predictors(self, theta: Array, effects: Array | None) -> tuple[Array, dict[int, Evaluated]]:
        eta = np.zeros((len(self.problem.predictors), len(self.rows)))
        parts = {k: predictor.evaluate(theta[self.problem.spans[k]]) for k, predictor in self.predictors.items()}
        for k, part in parts.items():
            eta[k] = part.eta + (self.latent[k] @ effects if k in self.latent else 0)
        return eta, parts

    def link(self, theta: Array, effects: Array | None) -> Array:
        """The quantity's log."""
        return self.problem.family.predicted(self.target, self._predictors(theta, effects)[0])[0]

    def evaluate(self, theta: Array, effects: Array | None) -> tuple[Array, Array, sparse.csr_array | None]:
        """The quantity's log, and its gradients in ``theta`` and in the effects."""
        eta, parts = self._predictors(theta, effects)
        value, weights = self.problem.family.predicted(self.target, eta)
        gradient = np.zeros((len(self.rows), len(theta)))
        for k, part in parts.items():
            gradient[:, self.problem.spans[k]] = (part.jacobian * weights[k]).T
        by_predictor = [sparse.csr_array(matrix.multiply(weights[k][:, None])) for k, matrix in self.latent.items()]
        by_effects = sum(by_predictor[1:], by_predictor[0]) if by_predictor else None
        return value, gradient, by_effects

    def spread(self, values: Array) -> Array:
        """Values of the usable rows on every row, with NaN in the rest."""
        on_every_row = np.full(len(self.index), np.nan)
        on_every_row[self.rows] = values
        return on_every_row


def effects_of(design: Design) -> list[Effect]:
    """A design's random terms, in the order of its problem's."""
    return [effect for side in design.sides.values() for effect in side.effects]


def _columns_of(design: Design, variables: list[Variable]) -> list[str]:
    used = (name for variable in variables for name in variable.expression.variables)
    return [name for name in dict.fromkeys(used) if name in design.table.columns]


def needed_columns(design: Design, names: list[str]) -> list[str]:
    """The columns that a prediction from these predictors reads. The offset of ρ is never among them."""
    sides = [design.sides[name] for name in names]
    variables = [variable for side in sides for variable in side.variables]
    variables += [offset for name, side in zip(names, sides, strict=True) if name != "rho" for offset in side.offsets]
    return _columns_of(design, variables)


def covariates(design: Design, names: list[str]) -> tuple[list[str], list[str]]:
    """Of the columns that a prediction reads, the continuous ones (a curve's first) and the categoricals."""
    variables = [variable for name in names for variable in design.sides[name].variables]
    variables.sort(key=lambda variable: not isinstance(variable, Covariate))
    needed = needed_columns(design, names)
    numeric = [name for v in variables if v.levels is None for name in v.expression.variables if name in needed]
    numeric = [name for name in dict.fromkeys(numeric) if design.table.columns[name].dtype.kind in "iuf"]
    return numeric, [name for name in needed if name not in numeric]


def _read(design: Design, names: list[str], exog: Any, needed: list[str]) -> tuple[Table, Array, pd.Index]:
    if exog is None:
        return design.table, np.arange(len(design.table)), design.table.index
    if design.recipe.catches:
        matrices = [formula for name in names if isinstance(formula := design.recipe.formulas[name], dict)]
        keys = {key: label for matrix in matrices for key, label in matrix.items()}
        exog = as_columns(exog, keys) if keys else pd.DataFrame(labelled_rows(exog, design.sides["rho"].names))
    elif isinstance(exog, pd.Series):
        is_column = exog.name in needed and (len(needed) == 1 or not exog.index.isin(needed).any())
        exog = exog.to_frame() if is_column else exog.to_frame().T.infer_objects()
    elif isinstance(exog, list | np.ndarray) and not getattr(getattr(exog, "dtype", None), "names", None):
        raise InputError(
            f"Predict from a data frame or a dict with the columns {needed}; for a ready design matrix, "
            "pass transform=False."
        )
    return design.new_table(exog, needed)


def _chosen(design: Design, problem: Problem, needs: tuple[int, ...], group_effects: Any) -> dict[int, Effect]:
    """The random terms that a prediction includes, by number: the smooths, and the groupings asked for."""
    known = list(dict.fromkeys(term.grouping for term in problem.random if term.grouping))
    wanted = known if group_effects is True else as_list(group_effects or None)
    if group_effects and not known:
        raise InputError("group_effects= needs a model with random effects, such as (1 | station).")
    for name in wanted:
        if name not in known:
            raise InputError(f"The model has no grouping {name!r}. {suggest(name, known)}")
    return {
        i: effect
        for i, (effect, term) in enumerate(zip(effects_of(design), problem.random, strict=True))
        if term.predictor in needs and (term.grouping is None or term.grouping in wanted)
    }


def grouping_columns(design: Design, problem: Problem, group_effects: Any) -> list[str]:
    """The columns that name the groups whose effects are asked for."""
    effects = _chosen(design, problem, (0,), group_effects).values()
    return _columns_of(design, [variable for e in effects if e.groups for variable in e.groups.variables])


def _latent(problem: Problem, i: int, effect: Effect, table: Table) -> sparse.csr_array:
    """The matrix that turns all the effects into what random term ``i`` adds to each row."""
    values = effect.columns(table)
    structure = problem.random[i].structure
    levels = np.zeros(len(table), int) if effect.groups is None else effect.groups.on(table)
    positions = problem.layout.places[i][levels]
    if isinstance(structure, Autoregressive):
        matches = structure.positions[levels] == values
        remedy = f"{effect.term} predicts for a group only at the values that it was fitted on."
        columns.refuse(
            pd.Series(values[:, 0], table.index, name=effect.labels[0]), ~matches.any(axis=1), "new value", remedy
        )
        values = np.ones_like(values)
        positions = positions[matches][:, None]
    starts = np.arange(len(table) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), positions.ravel(), starts), (len(table), problem.layout.size))


def _from_matrix(design: Design, problem: Problem, exog: Any, target: str, k: int) -> NewRows:
    """New rows that are given as predictor ``k``'s design matrix."""
    side = design.sides[target]
    frame = as_columns(exog, {name: name for name in side.names})
    matrix = np.column_stack([columns.numbers(frame[name]) for name in side.names])
    linear = predictor(target, side, design.table, matrix, np.zeros(len(frame)))
    return NewRows(problem, target, {k: linear}, np.arange(len(frame)), frame.index)


def new_rows(
    design: Design, problem: Problem, exog: Any, which: str, transform: bool = True, group_effects: Any = False
) -> NewRows:
    """Prepare to predict a quantity at equal effort and full sampling."""
    family = problem.family
    check_choice("which", which, (*OF_RHO, *family.predictors[1:]))
    target = "rho" if which in OF_RHO else which
    needs = family.needs(target)
    names = [family.predictors[k] for k in needs]
    chosen = _chosen(design, problem, needs, group_effects)
    if exog is not None and not transform and not design.recipe.catches:
        if len(needs) > 1 or not design.sides[target].is_linear or chosen:
            raise InputError("transform=False needs a model with linear terms only. Pass a data frame instead.")
        return _from_matrix(design, problem, exog, target, needs[0])

    group_variables: list[Variable] = []
    for effect in chosen.values():
        if effect.groups:
            group_variables += [*effect.variables, *effect.groups.variables]
    needed = list(dict.fromkeys(needed_columns(design, names) + _columns_of(design, group_variables)))
    table, rows, index = _read(design, names, exog, needed)
    matrices = [design.sides[name].on(table) for name in names]
    lacking = np.logical_or.reduce([rows_lacking for _, rows_lacking in matrices])
    if lacking.any():
        warn(
            f"{plural(int(lacking.sum()), 'row')} cannot be predicted and will be NaN (first: row "
            f"{table.index[lacking][0]}): the fitted data have no such combination of the terms."
        )
        table = table.take(np.flatnonzero(~lacking))
        rows = rows[~lacking]
    predictors = {}
    for k, name, (matrix, _) in zip(needs, names, matrices, strict=True):
        side = design.sides[name]
        offset = np.zeros(len(table)) if name == "rho" else side.offset(table)
        predictors[k] = predictor(name, side, table, matrix[~lacking], offset)
    latent: dict[int, sparse.csr_array] = {}
    for i, effect in chosen.items():
        k = problem.random[i].predictor
        matrix = _latent(problem, i, effect, table)
        latent[k] = latent[k] + matrix if k in latent else matrix
    return NewRows(problem, target, predictors, rows, index, latent)
