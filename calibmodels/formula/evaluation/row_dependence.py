"""Whether an expression's value in a row depends on the other rows, so that new rows cannot have it as fitted.

Arithmetic, NumPy's ufuncs and the built-in transforms are known not to. Anything else is put to three tests:

1. Fitted rows keep their values when taken alone, and when shuffled. That finds ranks, lags and running sums.
2. With the new rows put after the fitted ones, both keep the values that they have apart.
3. No summary within the expression moves when the new rows join. That finds ``x.clip(upper=x.max())``.
"""

import ast
from collections.abc import Callable, Iterator, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.formula.evaluation.first_rules import FIRST_FUNCTIONS
from calibmodels.formula.evaluation.model_frame import Table
from calibmodels.formula.evaluation.transform_state import State, is_stateful
from calibmodels.formula.evaluation.transforms import FUNCTIONS
from calibmodels.formula.syntax.expressions import Expression

_ROUNDING = 1e-10  # of a column's largest value: sums over other numbers of rows round differently
_BUILT_IN = (*FUNCTIONS.values(), *FIRST_FUNCTIONS.values())
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def _same(evaluated: Array, expected: Array) -> bool:
    if evaluated.dtype.kind == "i":  # level codes
        return np.array_equal(evaluated, expected)
    return bool((np.abs(evaluated - expected) <= _ROUNDING * np.abs(expected).max(axis=0, initial=0)).all())


class RowGuard:
    """Evaluates one expression on new rows as it was fitted, or refuses to.

    ``values_on`` evaluates it, with its ``state``, on any table; on ``table`` that gave ``fitted``.
    """

    def __init__(
        self, expression: Expression, table: Table, state: State, fitted: Array, values_on: Callable[[Table], Array]
    ) -> None:
        self._expression = expression
        self._state = state
        self._fitted = fitted
        self._values_on = values_on
        used = {name: table.columns[name] for name in expression.variables if name in table.columns}
        self._table = replace(table, columns=used)
        self._tree = ast.parse(expression.code, mode="eval").body
        self._trusted = self._is_row_by_row(self._tree)
        self._probed = False

    def values(self, new: Table) -> Array:
        """The expression on new rows."""
        new = replace(
            new, columns={name: _typed(new.columns[name], fitted) for name, fitted in self._table.columns.items()}
        )
        if self._trusted:
            return self._values_on(new)
        if self._are_the_fitted_rows(new):
            return self._fitted
        if not self._probed:
            for rows in self._probes():
                self._check_values(self._table.take(rows), self._fitted[rows])
            self._probed = True
        evaluated = self._values_on(new)
        together = self._joined(new)
        self._check_values(together, self._fitted, evaluated)
        for part in self._inner_calls(self._tree):
            if _moved(self._value(part, self._table), self._value(part, together)):
                raise self._refusal()
        return evaluated

    def _refusal(self) -> InputError:
        return InputError(
            f"{self._expression.label!r} depends on which other rows are present, so it cannot be evaluated "
            "on new data. Use center(), standardize() or fixed numbers, or make it a column."
        )

    def _check_values(self, table: Table, *expected: Array) -> None:
        """Refuse unless the table's rows give these blocks of values."""
        try:
            evaluated = np.split(self._values_on(table), np.cumsum([len(block) for block in expected[:-1]], dtype=int))
        except InputError:
            raise self._refusal() from None
        if not all(a.shape == b.shape and _same(a, b) for a, b in zip(evaluated, expected, strict=True)):
            raise self._refusal()

    def _are_the_fitted_rows(self, new: Table) -> bool:
        rows = len(self._table)
        fitted_columns = self._table.columns
        outside = [self._table.outside.get(name) for name in self._expression.variables if name not in fitted_columns]
        vectors = (value for value in outside if isinstance(value, Sized) and getattr(value, "ndim", 1) != 0)
        if not fitted_columns or any(len(value) == rows for value in vectors):
            return False  # some of what it reads is not in the new rows
        return all(values.array.equals(new.columns[name].array) for name, values in fitted_columns.items())

    def _probes(self) -> Iterator[Array]:
        """The rows where the expression or a column of it is extreme, each alone; then all the rows, shuffled."""
        numeric = [values.to_numpy() for values in self._table.columns.values() if values.dtype.kind in "iuf"]
        numeric.append(self._fitted.reshape(len(self._fitted), -1)[:, 0])
        for row in {row for values in numeric for row in (values.argmin(), values.argmax())}:
            yield np.array([row, row])  # twice, for functions that squeeze one row to a number
        yield np.random.default_rng(0).permutation(len(self._table))

    def _joined(self, new: Table) -> Table:
        index = self._table.index.append(new.index)
        joined = {
            name: columns.plain(pd.concat([values, new.columns[name]], ignore_index=True).set_axis(index))
            for name, values in self._table.columns.items()
        }
        return Table(index, joined, self._table.outside)

    def _value(self, node: ast.AST, table: Table) -> Any:
        try:
            return table.evaluate(replace(self._expression, code=f"({ast.unparse(node)})"), self._state)
        except InputError:  # a branch that the whole expression does not take
            return None

    def _reads_columns(self, node: ast.AST) -> bool:
        names = {f"_v{i}" for i, name in enumerate(self._expression.variables) if name in self._table.columns}
        return any(isinstance(part, ast.Name) and part.id in names for part in ast.walk(node))

    def _function(self, call: ast.Call) -> Any:
        return None if self._reads_columns(call.func) else self._value(call.func, self._table)

    def _is_row_by_row(self, node: ast.AST) -> bool:
        """Whether that is plain from the code."""
        if isinstance(node, ast.Name | ast.Constant):
            return self._reads_columns(node) or np.isscalar(self._value(node, self._table))
        if isinstance(node, ast.Call):
            function = self._function(node)
            options = [*node.args[1:], *node.keywords]
            if isinstance(function, np.ufunc):
                return not (function.signature or node.keywords) and all(map(self._is_row_by_row, node.args))
            built_in = any(function is built_in for built_in in _BUILT_IN) and bool(node.args)
            return built_in and self._is_row_by_row(node.args[0]) and not any(map(self._reads_columns, options))
        if isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare):
            return all(map(self._is_row_by_row, ast.iter_child_nodes(node)))
        operator = isinstance(node, ast.operator | ast.unaryop | ast.cmpop)
        return operator and not isinstance(node, ast.MatMult | ast.In | ast.NotIn)

    def _inner_calls(self, node: ast.AST) -> Iterator[ast.Call]:
        """The calls that may summarize columns, but for those whose value is kept from the fit."""
        parts = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call):
            function = self._function(node)
            if is_stateful(function) or function is FUNCTIONS["C"] or function is FIRST_FUNCTIONS["C"]:
                parts = list(node.args[:1])
            elif node is not self._tree and function not in (len, np.size) and self._reads_columns(node):
                yield node
        for part in () if isinstance(node, _SCOPES) else parts:
            yield from self._inner_calls(part)


def _typed(new: pd.Series, fitted: pd.Series) -> pd.Series:
    """New values with the fitted column's categories, whose order and codes an expression may use."""
    if isinstance(fitted.dtype, pd.CategoricalDtype) and new.isin(fitted.cat.categories).all():
        return new.astype(object).astype(fitted.dtype)
    return new


def _moved(before: Any, after: Any) -> bool:
    """Whether two values are one summary, of a size that does not grow with the rows, and differ."""
    if not all(isinstance(value, int | float | np.number | np.ndarray | pd.Series) for value in (before, after)):
        return False
    if np.shape(before) != np.shape(after):
        return False
    return not pd.Series(np.ravel(before), dtype=object).equals(pd.Series(np.ravel(after), dtype=object))
