"""Ordinary terms. formulaic builds the matrix; the order and the names are patsy's."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy
from formulaic import FactorValues, ModelSpec, SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing
from calibmodels.formula.parser import Product
from calibmodels.formula.table import Table
from calibmodels.formula.transforms import coding
from calibmodels.formula.variables import Variable

_NAMING: dict[str, Any] = {"format": "{name}{field}", "format_reduced": "{name}{field}"}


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
        if not factors:
            self.fitted = np.ones((len(table), len(products)))
            self.names = self.terms = ["Intercept"] * len(products)
            return
        terms = [
            Term([Factor(f.label, eval_method="lookup") for f in product] or [Factor("1", eval_method="literal")])
            for product in self._products
        ]
        self._spec = ModelSpec(SimpleFormula(terms, _ordering="none"), output="numpy", na_action="ignore")
        built = self._build(table)
        self._spec, self.fitted = built.model_spec, np.asarray(built)
        self.names = list(self._spec.column_names)
        widths = [len(structure.columns) for structure in self._spec.structure or ()]
        self.terms = [term_name(p) for p, width in zip(self._products, widths, strict=True) for _ in range(width)]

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

    def _build(self, table: Table) -> Any:
        context = {}
        for factor, variable in self.variables.items():
            kind = "numerical" if variable.levels is None else "categorical"
            context[factor.label] = FactorValues(
                variable.on(table), kind=kind, spans_intercept=kind == "categorical", encoder=partial(_encode, variable)
            )
        rows = pd.DataFrame(index=pd.RangeIndex(len(table)))
        return PandasMaterializer(rows, context=context).get_model_matrix(self._spec)

    def on(self, table: Table) -> Array:
        """The matrix on any rows."""
        if table is self._table:
            return self.fitted
        return np.asarray(self._build(table)) if self.variables else np.ones((len(table), len(self.names)))


def _encode(variable: Variable, values: Any, reduced_rank: bool, **_: Any) -> Any:
    values = np.asarray(values)
    if variable.levels is None:
        return FactorValues(dict(zip(variable.suffixes, values.T, strict=True)), **_NAMING)
    try:
        matrix, suffixes = coding(variable.contrast, variable.levels, reduced_rank)
    except (patsy.PatsyError, ValueError) as error:
        raise InputError(
            f"Cannot code {variable.factor.label!r}: {error}. Its levels in the fitted rows are "
            f"{listing(variable.levels)}."
        ) from error
    return FactorValues({suffix: matrix[:, j].take(values) for j, suffix in enumerate(suffixes)}, **_NAMING)
