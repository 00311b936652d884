"""Variables: expressions that have learnt their levels and transform state from the fitted rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing
from calibmodels.formula.evaluation.model_frame import Table
from calibmodels.formula.evaluation.row_dependence import RowGuard
from calibmodels.formula.evaluation.transform_state import State
from calibmodels.formula.evaluation.transforms import Categorical
from calibmodels.formula.evaluation.versus import Comparisons
from calibmodels.formula.syntax.expressions import Expression

_CONSTANT = 1e-7  # a basis makes up a constant to within this, allowing for the rounding of least squares
_MOSTLY_NUMBERS = 0.8  # of a text column's levels; the rest may be notes such as 'n/a'
_UNDEFINED = "The expression is undefined there: correct those rows, or leave them out with subset=."


class Variable:
    """One expression, numeric or categorical.

    ``fitted`` holds its values on the fitted rows: level codes if ``levels`` is set, otherwise a matrix
    with one column for each of ``suffixes``.
    """

    def __init__(self, expression: Expression, table: Table, *, as_categorical: bool = False) -> None:
        self.expression, self._table = expression, table
        self._state: State = {}
        self.levels: list[Any] | None = None
        self.contrast: Any = None
        self.suffixes: list[str] = []
        self._notes: list[str] = []
        value = table.evaluate(expression, self._state)
        explicit = isinstance(value, Categorical)
        self.compares = isinstance(value, Comparisons)
        if not explicit and not isinstance(value, dict | Comparisons) and np.ndim(value) < 2:
            value = table.series(expression, value)
            if value.dtype.kind in "mM" and not as_categorical:
                raise InputError(f"{expression.label!r} holds dates or times. Convert it to a number, or use C(...).")
            if as_categorical or value.dtype.kind not in "iuf":
                value = Categorical(value)
        if isinstance(value, Categorical):
            self.fitted = self._learn_levels(value)
            if not (explicit or as_categorical):
                self._doubt_text(value.values)
        else:
            self.fitted, self.suffixes = self._numeric(value, table)

    def _learn_levels(self, value: Categorical) -> Array:
        values = columns.complete(self._table.series(self.expression, value.values), _UNDEFINED)
        codes, levels = columns.encode(values)
        declared = values.cat.categories.tolist() if isinstance(values.dtype, pd.CategoricalDtype) else levels
        if value.levels is not None:
            declared = list(value.levels)
            occurring = set(levels)
            columns.match_levels(values, declared, "levels=")
            levels = [level for level in declared if level in occurring]
            codes = columns.match_levels(values, levels, "levels=")
        self.levels = levels
        self.contrast = value.contrast
        self._declared = declared
        self._source = value.values
        self._notes += columns.lookalikes(self.expression.name, levels)
        return codes

    def doubts(self, offered: Table) -> list[str]:
        """Warnings about it. ``offered`` has the rows from before the empty and incomplete ones were left out."""
        if self.levels is None:
            return []
        label = self.expression.label
        declared = self._declared
        names = self.expression.variables
        if len(offered) > len(self._table) and self._source is self._table.columns.get(names[0] if names else ""):
            declared = [*declared, *offered.columns[names[0]].dropna().unique().tolist()]
        occurring = set(self.levels)
        if unused := [level for level in dict.fromkeys(declared) if level not in occurring]:
            return [
                *self._notes,
                f"{label!r} has no usable rows at level {listing(unused)}, so that level was left out and cannot be "
                "predicted. If that is expected, drop its rows or use .cat.remove_unused_categories().",
            ]
        if len(self.levels) == 1:
            return [f"{label!r} is {listing(self.levels)} in every fitted row, so it has no effect to estimate."]
        return self._notes

    def _doubt_text(self, values: pd.Series) -> None:
        assert self.levels is not None
        if isinstance(values.dtype, pd.CategoricalDtype) or not any(isinstance(v, str) for v in self.levels):
            return
        numeric = sum(str(v).strip().lstrip("-").replace(",", "").replace(".", "").isdigit() for v in self.levels)
        if numeric > max(2, _MOSTLY_NUMBERS * len(self.levels)):
            self._notes.append(
                f"{self.expression.label!r} holds numbers stored as text ({listing(self.levels, 3)}), so it is treated "
                f"as categorical. Convert it with pd.to_numeric, or write C({self.expression.label}) if that is meant."
            )

    def _numeric(self, value: Any, table: Table) -> tuple[Array, list[str]]:
        if isinstance(value, Comparisons):
            return value.matrix, [f"[{vessel}]" for vessel in value.vessels]
        if isinstance(value, dict):
            value = np.column_stack([v for key, v in value.items() if not str(key).startswith("__")])
        if np.ndim(value) < 2:
            parts = [value]
            suffixes = [""]
        else:
            parts = list(np.asarray(value).T)
            from_r = ("poly(",) if "ns" in table.outside else ("poly(", "ns(")
            first = int(self.expression.code.startswith(from_r))  # R numbers from 1, patsy from 0
            suffixes = [f"[{i + first}]" for i in range(len(parts))] if len(parts) > 1 or first else [""]
        matrix = np.empty((len(table), len(parts)), order="F")
        for j, part in enumerate(parts):
            values = table.series(self.expression, part)
            matrix[:, j] = columns.numbers(values)
            columns.refuse(values, np.isnan(matrix[:, j]), "undefined value", _UNDEFINED)
        return matrix, suffixes

    def _on(self, table: Table) -> Array:
        value = table.evaluate(self.expression, self._state)
        if self.levels is None:
            return self._numeric(value, table)[0]
        values = table.series(self.expression, value.values if isinstance(value, Categorical) else value)
        return columns.match_levels(columns.complete(values, _UNDEFINED), self.levels, "fitting")

    def on(self, table: Table) -> Array:
        """Its values on other rows."""
        if table is self._table:
            return self.fitted
        return self._on(table) if self.expression.is_lookup else self._guard.values(table)

    @cached_property
    def _guard(self) -> RowGuard:
        return RowGuard(self.expression, self._table, self._state, self.fitted, self._on)

    @cached_property
    def spans_constant(self) -> bool:
        """Whether it is a basis, such as that of ``cr``, whose columns can make up an intercept."""
        if self.levels is not None or self.compares or len(self.suffixes) < 2:
            return False
        ones = np.ones(len(self.fitted))
        return np.allclose(self.fitted @ np.linalg.lstsq(self.fitted, ones)[0], ones, rtol=_CONSTANT)


class Covariate(Variable):
    """An expression that must be one column of numbers."""

    def __init__(self, expression: Expression, table: Table, term: str) -> None:
        super().__init__(expression, table)
        if self.levels is not None and expression.is_lookup:
            self.fitted = self._numeric(table.evaluate(expression), table)[0]
            self.levels = None
        if self.levels is not None or self.fitted.shape[1] != 1:
            raise InputError(f"In {term}, {expression.label!r} must be one column of numbers.")

    def values(self, table: Table) -> Array:
        """The column, on any rows."""
        return self.on(table)[:, 0]


class Cells:
    """The combinations of some categoricals that occur in the fitted rows. With none there is one."""

    def __init__(self, expressions: Sequence[Expression], table: Table, *, any_type: bool = False) -> None:
        self.variables = [Variable(expression, table, as_categorical=any_type) for expression in expressions]
        self.name = ":".join(expression.name for expression in expressions)
        for variable in self.variables:
            if variable.levels is None:
                label = variable.expression.label
                raise InputError(f"{label!r} holds numbers, but a categorical column is needed here. Write C({label}).")
        self._shape = tuple(len(variable.levels or ()) for variable in self.variables)
        self.codes, self._occurring = pd.factorize(self._combined(table), sort=True)
        positions = np.unravel_index(self._occurring, self._shape) if expressions else ()
        by_variable = [[(v.levels or [])[i] for i in p] for v, p in zip(self.variables, positions, strict=True)]
        self.levels: list[tuple[Any, ...]] = list(zip(*by_variable, strict=True)) or [()]
        self._table = table

    def _combined(self, table: Table) -> Array:
        if not self.variables:
            return np.zeros(len(table), int)
        return np.asarray(np.ravel_multi_index([variable.on(table) for variable in self.variables], self._shape))

    def tag(self, cell: int) -> str:
        """``[spring]``, or nothing where there are no categoricals."""
        return f"[{':'.join(map(str, self.levels[cell]))}]" if self.variables else ""

    def on(self, table: Table) -> Array:
        """The cell of each row."""
        if table is self._table:
            return self.codes
        combined = self._combined(table)
        codes = np.searchsorted(self._occurring, combined).clip(max=len(self._occurring) - 1)
        unseen = self._occurring[codes] != combined
        if unseen.any():
            levels = [np.array(v.levels, object)[v.on(table)] for v in self.variables]
            values = pd.Series(list(zip(*levels, strict=True)), table.index, name=self.name)
            columns.refuse(values, unseen, "unknown combination", "It was not seen in fitting; leave it out.")
        return codes
