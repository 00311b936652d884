"""The reference grid: the rows whose predictions a marginal mean averages (Searle, Speed and Milliken 1980).

As in R's emmeans, each categorical takes every level with equal weight, however many rows that has. A number is held at
its mean over the fitted rows, unless it has only two values, which count as levels.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns, limits
from calibmodels.common.errors import InputError, listing, suggest
from calibmodels.formula.design import Design
from calibmodels.formula.evaluation.variables import Variable
from calibmodels.inference.new_rows import covariates

_MOST_ROWS = 200_000


@dataclass(frozen=True)
class Grid:
    """Every combination of some columns' values.

    Attributes
    ----------
    frame : its rows, in the order of an array of (settings, levels, rows that are averaged).
    settings : the combinations of the values in ``at``, for the columns that have several; None if none has.
    levels : those of the term.
    along : the continuous column with several values in ``at``, if there is one.
    """

    frame: pd.DataFrame
    settings: pd.MultiIndex | None
    levels: pd.MultiIndex
    along: str | None

    @property
    def n_settings(self) -> int:
        """The number of settings, at least 1."""
        return 1 if self.settings is None else len(self.settings)


def reference_grid(design: Design, predictors: list[str], term: Any, at: Mapping[str, Any] | None) -> Grid:
    """The grid for the levels of ``term``, in the columns that these predictors read."""
    numeric, categorical = covariates(design, predictors)
    variables = [variable for name in predictors for variable in design.sides[name].variables]
    known = [*categorical, *numeric]
    term_columns = _term_columns(term, known, variables)
    fixed = _fixed_values(at, known)

    values = {name: _levels(design, name, variables) for name in categorical}
    for name in numeric:
        distinct = columns.encode(design.column(name))[1]
        if len(distinct) > 2 and name in term_columns and name not in fixed:
            raise InputError(
                f"{name!r} is continuous, so it has no levels. Name the values to compare, as in "
                f"at={{{name!r}: [{distinct[0]:g}, {distinct[-1]:g}]}}."
            )
        values[name] = distinct if len(distinct) <= 2 else [design.column(name).mean()]
    values |= fixed
    for name in design.sides["rho"].versus if "rho" in predictors else ():
        if name not in fixed:
            raise InputError(
                f"{name!r} names a vessel, and there is no mean over vessels. Give both vessels' columns in at=, or "
                "use calibration(between=...)."
            )

    varied = [name for name in fixed if len(fixed[name]) > 1 and name not in term_columns]
    order = list(dict.fromkeys([*varied, *term_columns, *known]))
    remedy = "Fix some columns at one value with at=, or give fewer values there."
    limits.check_limit(math.prod(map(len, values.values())), _MOST_ROWS, "The means need {} predictions", remedy)

    def combinations(names: list[str]) -> pd.MultiIndex:
        return pd.MultiIndex.from_product([values[name] for name in names], names=names)

    along = max((name for name in varied if name in numeric), key=lambda name: len(fixed[name]), default=None)
    frame = combinations(order).to_frame(index=False)
    return Grid(frame, combinations(varied) if varied else None, combinations(term_columns), along)


def _term_columns(term: Any, known: list[str], variables: list[Variable]) -> list[str]:
    """The columns of ``"season"``, ``"C(year)"``, ``"season:gear"`` or a list of those."""
    if not known:
        raise InputError(f"This model has no terms to compare by. Add {term!r} to its formula, or use get_prediction.")
    column_of = {name: name for name in known}
    for variable in variables:
        read = [name for name in variable.expression.variables if name in known]
        if len(read) == 1:
            column_of.setdefault(variable.expression.label, read[0])

    names = list(term) if isinstance(term, list | tuple) else [term]
    if isinstance(term, str) and term not in column_of:
        names = [part.strip() for part in term.split(":")]
    for name in names or [term]:
        if not isinstance(name, str) or name not in column_of:
            raise InputError(f"{name!r} is not a column of the model's fixed terms. {suggest(name, known)}")
    return list(dict.fromkeys(column_of[name] for name in names))


def _fixed_values(at: Any, known: list[str]) -> dict[str, list[Any]]:
    """The distinct values that ``at`` gives to each column."""
    if not isinstance(at, Mapping | None):
        raise InputError("at= takes a dict of values by column, such as at={'length': [20, 40, 60]}.")
    fixed = {}
    for name, given in (at or {}).items():
        if name not in known:
            raise InputError(f"at= has {name!r}, on which this prediction does not depend. {suggest(name, known)}")
        values = pd.Series(list(given) if np.iterable(given) and not isinstance(given, str) else [given])
        if values.empty or values.isna().any():
            raise InputError(f"at= needs one or more values of {name!r}, and none missing; got [{listing(values)}].")
        fixed[name] = values.drop_duplicates().tolist()
    return fixed


def _levels(design: Design, name: str, variables: list[Variable]) -> list[Any]:
    """A categorical column's values, in the model's order. Of those that the model takes alike, the least stands."""
    codes, distinct = columns.encode(design.column(name))
    readers = [variable for variable in variables if name in variable.expression.variables]
    read_alone = all(len(set(v.expression.variables) & set(design.table.columns)) == 1 for v in readers)
    if not (readers and read_alone and all(variable.levels is not None for variable in readers)):
        return distinct
    first_rows = np.unique(codes, return_index=True)[1]
    model_levels = np.column_stack([variable.fitted[first_rows] for variable in readers])
    return [distinct[i] for i in np.unique(model_levels, axis=0, return_index=True)[1]]
