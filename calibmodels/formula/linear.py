"""Ordinary terms. formulaic decides which columns there are; their order and the names are patsy's."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing
from calibmodels.formula.evaluation.bases import WIDTHS
from calibmodels.formula.evaluation.model_frame import Table
from calibmodels.formula.evaluation.transforms import coding
from calibmodels.formula.evaluation.variables import Variable
from calibmodels.formula.syntax.expressions import Expression, Product, as_call

Part = list[tuple[Expression, bool]]


def term_name(product: Product) -> str:
    """A term's name as statsmodels shows it."""
    return ":".join(expression.label for expression in product) or "Intercept"


def _declared_width(expression: Expression, table: Table) -> int | None:
    """About how many columns a basis such as ``bs(x, df=5)`` will have, without building it."""
    call = as_call(expression)
    if call is None or call.function not in WIDTHS or call.function in table.outside:
        return None
    code = "_width" + expression.code.removeprefix(call.function)
    measuring = replace(expression, code=code, functions=(*expression.functions, "_width"))
    return replace(table, outside=table.outside | {"_width": WIDTHS[call.function]}).evaluate(measuring)


def _width(variable: Variable) -> int:
    return len(variable.levels or variable.suffixes)


class LinearTerms:
    """The design matrix of some terms: ``fitted``, with a name and a term for each column.

    Before anything large is built, ``check_width`` is given a number of columns that the matrix has at least.
    """

    def __init__(
        self, products: Sequence[Product], table: Table, check_width: Callable[[int], None] | None = None
    ) -> None:
        self._table = table
        declared = {
            expression: _declared_width(expression, table) for expression in dict.fromkeys(itertools.chain(*products))
        }
        narrow = {expression: Variable(expression, table) for expression, width in declared.items() if width is None}
        widths = {
            expression: _width(narrow[expression]) if width is None else width for expression, width in declared.items()
        }
        _check_size(products, widths, len(table))
        if check_width:  # a categorical may lose a level
            least = {f: width - (f in narrow and narrow[f].levels is not None) for f, width in widths.items()}
            check_width(sum(math.prod(least[expression] for expression in product) for product in products))
        self.variables = {expression: narrow.get(expression) or Variable(expression, table) for expression in declared}
        if len(narrow) < len(declared):
            _check_size(products, {expression: _width(v) for expression, v in self.variables.items()}, len(table))
        ordered = tuple(self._ordered(products))
        categorical = frozenset(
            expression for expression, variable in self.variables.items() if variable.levels is not None
        )
        self._parts = [
            (term_name(product), [(self.variables[expression], reduced) for expression, reduced in part])
            for product, parts in zip(ordered, _parts(ordered, categorical), strict=True)
            for part in parts
        ]
        self.fitted, self.names, self.terms = self._build(table)

    def _ordered(self, products: Sequence[Product]) -> list[Product]:
        """Terms that share their numeric variables go together, purely categorical ones first."""
        buckets: dict[frozenset[Any], list[Product]] = {frozenset(): []}
        for product in products:
            numeric = frozenset(expression for expression in product if self.variables[expression].levels is None)
            buckets.setdefault(numeric, []).append(product)
        return [product for bucket in buckets.values() for product in sorted(bucket, key=len)]

    def _build(self, table: Table) -> tuple[Array, list[str], list[str]]:
        values = {variable: variable.on(table) for variable in self.variables.values()}
        uses = dict.fromkeys(use for _, part in self._parts for use in part)
        coded = {use: _encode(*use, values[use[0]]) for use in uses}
        # As in patsy, the first variable's columns change fastest.
        chosen = [
            (term, columns[::-1])
            for term, part in self._parts
            for columns in itertools.product(*(coded[use] for use in reversed(part)))
        ]
        matrix = np.ones((len(table), len(chosen)), order="F")
        for target, (_, columns) in zip(matrix.T, chosen, strict=True):
            for _, column in columns:
                target *= column
        names = [":".join(name for name, _ in columns) or "Intercept" for _, columns in chosen]
        return matrix, names, [term for term, _ in chosen]

    def ends_a_basis(self, column: int) -> bool:
        """Whether a column is the last of a basis that spans a constant, and so spare beside an intercept."""
        name = f":{self.names[column]}:"
        bases = [variable for variable in self.variables.values() if variable.suffixes]
        return any(f":{v.expression.label}{v.suffixes[-1]}:" in name and v.spans_constant for v in bases)

    def on(self, table: Table) -> Array:
        """The matrix on any rows."""
        return self.fitted if table is self._table else self._build(table)[0]


def _check_size(products: Sequence[Product], width_of: Mapping[Expression, int], rows: int) -> None:
    widths = {term_name(product): math.prod(width_of[expression] for expression in product) for product in products}
    remedy = (
        f"The widest term is {max(widths, key=widths.__getitem__, default='')!r}. If a continuous column is "
        "treated as categorical, make it numeric; for a column with many levels, use a random effect; give a "
        "spline a smaller df or fewer knots."
    )
    total = sum(widths.values())
    limits.check_limit(total, limits.DESIGN_COLUMNS, "The formula needs about {} columns", remedy)
    limits.check_limit(total * rows, limits.MATRIX_CELLS, "The design matrix would have {} cells", remedy)


@lru_cache(maxsize=256)
def _parts(products: tuple[Product, ...], categorical: frozenset[Expression]) -> list[list[Part]]:
    """For each term, the products that span what earlier terms do not, and whether each variable there loses a level.

    That depends on the formula alone, so formulaic works it out once, on a row of placeholders.
    """
    expressions = {expression.label: expression for product in products for expression in product}
    if not categorical:
        return [[[(expression, False) for expression in product]] for product in products]
    for product in products:  # formulaic lists every subset of a term's expressions, even of those with one level
        subsets = 2 ** len(categorical.intersection(product))
        limits.check_limit(subsets, limits.DESIGN_COLUMNS, "A term implies {} others", "Cross fewer columns.")
    # Let formulaic decide, on one made-up row in which each categorical has two levels.
    row = pd.DataFrame(
        {key: pd.Categorical([0], [0, 1]) if f in categorical else [0.0] for key, f in expressions.items()}
    )
    terms = [
        Term([Factor(f.label, eval_method="lookup") for f in product] or [Factor("1", eval_method="literal")])
        for product in products
    ]
    spec = ModelSpec(SimpleFormula(terms, _ordering="none"), output="numpy").get_model_matrix(row).model_spec
    return [
        [[(expressions[use.factor.expr], use.reduced) for use in part.factors] for part in term.scoped_terms]
        for term in spec.structure
    ]


def _encode(variable: Variable, reduced: bool, values: Array) -> list[tuple[str, Array]]:
    """One variable's columns, with their names."""
    label = variable.expression.label
    if variable.levels is None:
        return [(label + suffix, column) for suffix, column in zip(variable.suffixes, values.T, strict=True)]
    try:
        matrix, suffixes = coding(variable.contrast, variable.levels, reduced)
    except (patsy.PatsyError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot code {label!r}: {error}. Its levels in the fitted rows are {listing(variable.levels)}."
        ) from error
    return [(label + suffix, matrix[:, j].take(values)) for j, suffix in enumerate(suffixes)]
