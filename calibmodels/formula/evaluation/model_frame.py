"""The columns and outside values that a model's formulas use, and the evaluation of expressions on them.

Columns are looked up and converted here, as they enter a ``Table``, so the code after it meets only plain types.
"""

import builtins
import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, suggest
from calibmodels.common.sources import inherit
from calibmodels.formula.evaluation.first_rules import FIRST_FUNCTIONS, FIRST_RULES
from calibmodels.formula.evaluation.transform_state import State, run
from calibmodels.formula.evaluation.transforms import FUNCTIONS
from calibmodels.formula.syntax.expressions import CONTRASTS, Expression
from calibmodels.formula.syntax.special_terms import SPECIAL, Special

_ABSENT = object()


@dataclass(frozen=True)
class Table:
    """Equally long columns, with the variables and functions that were taken from the caller."""

    index: pd.Index
    columns: dict[str, pd.Series]
    outside: dict[str, Any]

    @classmethod
    def of(cls, index: pd.Index, given: Mapping[str, pd.Series], outside: dict[str, Any]) -> "Table":
        """A table of the user's columns. One whose type depends on the rows is converted by ``take``."""
        return cls(index, {name: v if _undecided(v) else columns.plain(v) for name, v in given.items()}, outside)

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Array) -> "Table":
        """A copy of some rows, by position."""
        index = self.index.take(rows)
        taken = {}
        for name, column in self.columns.items():
            values = inherit(pd.Series(column.array.take(rows), index, column.dtype, name, copy=False), column)
            taken[name] = columns.plain(values) if _undecided(column) else values
        return Table(index, taken, self.outside)

    def missing(self, names: Iterable[str]) -> dict[str, Array]:
        """The missing rows of each column that has any."""
        is_missing = {name: np.asarray(pd.isna(self.columns[name].array)) for name in names}
        return {name: rows for name, rows in is_missing.items() if rows.any()}

    def evaluate(self, expression: Expression, state: State | None = None) -> Any:
        """An expression's value. Stateful transforms fill ``state`` the first time and use it after that."""
        if expression.is_lookup and expression.variables[0] in self.columns:
            return self.columns[expression.variables[0]]
        names = {name: self._outside(name) for name in expression.functions}
        for i, name in enumerate(expression.variables):
            names[f"_v{i}"] = self.columns[name] if name in self.columns else self._outside(name)
        try:
            with np.errstate(all="ignore"):  # what is not finite is reported afterwards, by row
                return run(
                    expression.code, names, {} if state is None else state, strict=FIRST_RULES not in self.outside
                )
        except InputError as error:
            raise InputError(f"In {expression.label}: {error}") from None
        except Exception as error:
            for name in expression.variables:
                if isinstance(error, TypeError) and name in self.columns:
                    columns.numbers(self.columns[name])  # numbers stored as text are the usual cause
            raise InputError(f"Cannot evaluate {expression.label!r}: {type(error).__name__}: {error}") from error

    def settings(self, special: Special) -> dict[str, Any]:
        """The values of a curve's or smooth's options."""
        return {name: self.evaluate(value) for name, value in special.options}

    def series(self, expression: Expression, value: Any) -> pd.Series:
        """An evaluated expression as one column."""
        if np.ndim(value) != 1 or len(value) != len(self):
            raise InputError(
                f"{expression.label!r} must give one value for each of the {len(self):,} rows in use, but has "
                f"shape {np.shape(value)}. Make it a column of the data."
            )
        if expression.is_lookup and isinstance(value, pd.Series):
            return value
        values = value.array if isinstance(value, pd.Series | pd.Categorical) and hasattr(value, "array") else value
        values = values if isinstance(values, pd.api.extensions.ExtensionArray) else np.asarray(values)
        return columns.plain(pd.Series(values, self.index, name=expression.name))

    def _outside(self, name: str) -> Any:
        if name in self.outside:
            return self.outside[name]
        return FIRST_FUNCTIONS[name] if FIRST_RULES in self.outside and name in FIRST_FUNCTIONS else _provided(name)


def _undecided(values: pd.Series) -> bool:
    """Whether leaving out rows can change a column's plain type, as it does for whole numbers with gaps."""
    kind = values.dtype.kind
    return kind in "OU" or (kind in "iub" and not isinstance(values.dtype, np.dtype) and values.hasnans)


def _provided(name: str) -> Any:
    return FUNCTIONS.get(name, getattr(builtins, name, _ABSENT))


def aligned(value: Any, frame: pd.DataFrame, name: str) -> pd.Series:
    """A vector given beside the data, as one of its columns. A Series is matched by its index."""
    if isinstance(value, pd.Series) and not value.index.equals(frame.index):
        if not (value.index.is_unique and frame.index.isin(value.index).all()):
            raise InputError(
                f"The index of {name} does not match the data's. Make it a column of the data, or pass "
                ".to_numpy() to match rows by position."
            )
        value = value.reindex(frame.index)
    if np.ndim(value) != 1 or len(value) != len(frame):
        raise InputError(
            f"{name} has shape {np.shape(value)}, but the data have {len(frame):,} rows. "
            "Pass a column's name, or one value per row."
        )
    values = value.array if isinstance(value, pd.Series) else value
    values = values if isinstance(values, pd.api.extensions.ExtensionArray | list) else np.asarray(values)
    return pd.Series(values, frame.index, name=name)


def gather(frame: pd.DataFrame, expressions: Iterable[Expression], caller: Mapping[str, Any]) -> Table:
    """Find each name of the expressions: in the data, then with the caller, then among the built-in functions."""
    used: dict[str, pd.Series] = {}
    outside: dict[str, Any] = {FIRST_RULES: True} if caller.get(FIRST_RULES) else {}
    for expression in expressions:
        for name in expression.functions:
            value = _from_caller(caller, name)
            contrast = name in CONTRASTS and f"{name}(" not in expression.code and _is_contrast(value)
            if callable(value) or contrast:
                outside[name] = value
            elif _provided(name) is _ABSENT:
                misplaced = f"{name}() must be a term of its own, not part of an expression."
                hint = misplaced if name in SPECIAL else suggest(name, [*SPECIAL, *FUNCTIONS])
                raise InputError(f"{expression.label!r} calls {name!r}, which is not defined. {hint}")
        for name in expression.variables:
            if name in frame.columns:
                used[name] = columns.column(frame, name)
                continue
            value = _from_caller(caller, name)
            vector = isinstance(value, np.ndarray | pd.Series | pd.Categorical) and value.ndim == 1
            if (vector or (expression.is_lookup and isinstance(value, list))) and len(value) == len(frame):
                used[name] = aligned(value, frame, name)
            elif expression.is_lookup or (value is _ABSENT and _provided(name) is _ABSENT):
                columns.column(frame, name)  # raises, with the nearest column
            elif value is not _ABSENT:
                outside[name] = copy.copy(value) if isinstance(value, list | dict | np.ndarray) else value
    return Table.of(frame.index, used, outside)


def _is_contrast(value: Any) -> bool:
    return value is not _ABSENT and not (np.isscalar(value) or isinstance(value, pd.Series))


def _from_caller(caller: Mapping[str, Any], name: str) -> Any:
    value = caller.get(name, _ABSENT)
    # `from patsy import bs` must not replace the version that keeps its state here.
    library = str(getattr(value, "__module__", "")).startswith(("patsy", "formulaic"))
    return _ABSENT if name in FUNCTIONS and name in TRANSFORMS and (library or value is TRANSFORMS[name]) else value
