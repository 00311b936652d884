"""Ordinary terms. formulaic decides which columns there are; their order and the names are patsy's."""

import itertools
import math
from collections.abc import Sequence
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
from calibmodels.formula.expressions import Expression
from calibmodels.formula.parser import Product
from calibmodels.formula.table import Table
from calibmodels.formula.transforms import coding
from calibmodels.formula.variables import Variable

Part = list[tuple[Expression, bool]]


def term_name(product: Product) -> str:
    """A term's name as statsmodels shows it."""
    return ":".join(factor.label for factor in product) or "Intercept"


class LinearTerms:
    """The design matrix of some terms: ``fitted``, with a name and a term for each column."""

    def __init__(self, products: Sequence[Product], table: Table) -> None:
        self._table = table
        factors = dict.fromkeys(factor for product in products for factor in product)
        self.variables = {factor: Variable(factor, table) for factor in factors}
        self._products = self._ordered(products)
        self._check_size(len(table))
        self._parts = [
            (term_name(product), [(self.variables[factor], reduced) for factor, reduced in part])
            for product, parts in zip(self._products, _parts(tuple(self._products), self._categorical()), strict=True)
            for part in parts
        ]
        self.fitted, self.names, self.terms = self._build(table)

    def _categorical(self) -> frozenset[Expression]:
        return frozenset(factor for factor, variable in self.variables.items() if variable.levels is not None)

    def _ordered(self, products: Sequence[Product]) -> list[Product]:
        """Terms that share their numeric factors go together, purely categorical ones first."""
        buckets: dict[frozenset[Any], list[Product]] = {frozenset(): []}
        for product in products:
            numeric = frozenset(factor for factor in product if self.variables[factor].levels is None)
            buckets.setdefault(numeric, []).append(product)
        return [product for bucket in buckets.values() for product in sorted(bucket, key=len)]

    def _check_size(self, rows: int) -> None:
        widths = {
            term_name(product): math.prod(len(self.variables[f].levels or self.variables[f].suffixes) for f in product)
            for product in self._products
        }
        remedy = (
            f"The widest term is {max(widths, key=widths.__getitem__, default='')!r}. If a continuous column is "
            "being used as a factor, make it numeric; for a factor with many levels, use a random effect."
        )
        total = sum(widths.values())
        limits.check_limit(total, limits.DESIGN_COLUMNS, "The formula needs about {} columns", remedy)
        limits.check_limit(total * rows, limits.MATRIX_CELLS, "The design matrix would have {} cells", remedy)

    def _build(self, table: Table) -> tuple[Array, list[str], list[str]]:
        values = {variable: variable.on(table) for variable in self.variables.values()}
        coded = {
            use: _encode(*use, values[use[0]]) for use in dict.fromkeys(use for _, part in self._parts for use in part)
        }
        # As in patsy, the first factor's columns change fastest.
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

    def on(self, table: Table) -> Array:
        """The matrix on any rows."""
        return self.fitted if table is self._table else self._build(table)[0]


@lru_cache(maxsize=256)
def _parts(products: tuple[Product, ...], categorical: frozenset[Expression]) -> list[list[Part]]:
    """For each term, the products that span what earlier terms do not, and whether each factor there loses a level.

    That depends on the formula alone, so formulaic works it out once, on a row of placeholders.
    """
    factors = {factor.label: factor for product in products for factor in product}
    if not categorical:
        return [[[(factor, False) for factor in product]] for product in products]
    row = pd.DataFrame(
        {label: pd.Categorical([0], [0, 1]) if f in categorical else [0.0] for label, f in factors.items()}
    )
    terms = [
        Term([Factor(f.label, eval_method="lookup") for f in product] or [Factor("1", eval_method="literal")])
        for product in products
    ]
    spec = ModelSpec(SimpleFormula(terms, _ordering="none"), output="numpy").get_model_matrix(row).model_spec
    return [
        [[(factors[use.factor.expr], use.reduced) for use in part.factors] for part in term.scoped_terms]
        for term in spec.structure
    ]


def _encode(variable: Variable, reduced: bool, values: Array) -> list[tuple[str, Array]]:
    """One factor's columns, with their names."""
    label = variable.factor.label
    if variable.levels is None:
        return [(label + suffix, column) for suffix, column in zip(variable.suffixes, values.T, strict=True)]
    try:
        matrix, suffixes = coding(variable.contrast, variable.levels, reduced)
    except (patsy.PatsyError, ValueError) as error:
        raise InputError(
            f"Cannot code {label!r}: {error}. Its levels in the fitted rows are {listing(variable.levels)}."
        ) from error
    return [(label + suffix, matrix[:, j].take(values)) for j, suffix in enumerate(suffixes)]
