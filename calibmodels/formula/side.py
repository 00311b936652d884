"""One right side of a formula, built on the fitted rows and ready for new ones."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from scipy import linalg

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing
from calibmodels.formula.curves import CURVES, Curve
from calibmodels.formula.effects import Effect, ar1_effect, bar_effects, make_smooth
from calibmodels.formula.evaluation.model_frame import Table
from calibmodels.formula.evaluation.variables import Cells, Covariate, Variable
from calibmodels.formula.linear import LinearTerms
from calibmodels.formula.syntax.expressions import Expression
from calibmodels.formula.syntax.special_terms import Special, separate
from calibmodels.formula.syntax.term_algebra import Terms

_COLLINEAR = 1e-11  # a column is redundant when less than this share of it is new
_ALIASED = 1e-8  # a column with a smaller share in a redundant one is rounding, and is not named
_ESTIMABLE = 1e-6  # a new row may depart by this share from a relation among the fitted columns
_SATURATED = 6  # categoricals; their interactions double with each


def expressions_of(terms: Terms) -> Iterator[Expression]:
    """Everything that building these terms will evaluate."""
    ordinary, specials = separate(terms.products)
    yield from (expression for product in ordinary for expression in product)
    yield from (expression for special in specials for expression in special.expressions)
    for bar in terms.bars:
        yield from expressions_of(Terms(bar.effects))
        yield from (expression for product in bar.groupings for expression in product)


def saturated(terms: Terms) -> Terms:
    """The terms with every interaction of their variables."""
    expressions = list(dict.fromkeys(expression for product in separate(terms.products)[0] for expression in product))
    limits.check_limit(
        len(expressions), _SATURATED, "The formula crosses {} categorical columns", "Combine some into one column."
    )
    every = [product for size in range(len(expressions) + 1) for product in combinations(expressions, size)]
    if () not in terms.products:
        every = [tuple(expressions)] if expressions else []
    others = [product for product in terms.products if not set(product) <= set(expressions)]
    return Terms((*every, *others), terms.bars, terms.notes)


@dataclass(frozen=True)
class CurvePiece:
    """A curve, or one piece of it, within one level of its ``by=`` categoricals."""

    curve: Curve
    term: str
    names: tuple[str, ...]
    covariate: Covariate
    cells: Cells
    cell: int

    def locate(self, table: Table) -> tuple[Array, Array]:
        """The distinct covariate values, and each row's position among them: -1 in other levels."""
        inside = self.cells.on(table) == self.cell
        codes = np.full(len(table), -1)
        distinct, codes[inside] = np.unique(self.covariate.values(table)[inside], return_inverse=True)
        return distinct, codes


class Side:
    """The terms of one linear predictor.

    Attributes
    ----------
    matrix : the linear columns, of full rank, with their ``names`` and ``terms``.
    root : upper triangular, with ``root.T @ root = matrix.T @ matrix / n``.
    effects : the smooths' penalized parts, then the group effects.
    variables : those that a prediction for the population needs.
    notes : warnings about terms and columns that were left out or reduced.
    """

    def __init__(self, terms: Terms, table: Table) -> None:
        ordinary, specials = separate(terms.products)
        if any(s.kind == "selection" and table.settings(s).get("split") is not None for s in specials):
            ordinary = [product for product in ordinary if product]  # the fixed split is the intercept
        self._linear = LinearTerms(ordinary, table)
        self.variables: list[Variable] = list(self._linear.variables.values())
        self.offsets = [Covariate(s.covariate, table, s.label) for s in specials if s.kind == "offset"]
        self.curves: list[CurvePiece] = []
        seen: Counter[str] = Counter()
        for special in specials:
            if special.kind in CURVES:
                seen[special.kind] += 1
                number = seen[special.kind]
                prefix = special.kind if number == 1 else f"{special.kind}{number}"  # seg, seg2, ...
                self._add_curve(special, prefix, table)
        self.notes = list(terms.notes)
        self._wiggles = 0  # the smooths' penalized columns
        self.effects: list[Effect] = []
        self._lines: list[Callable[[Table], Array]] = []  # the smooths' unpenalized columns
        names = list(self._linear.names)
        labels = list(self._linear.terms)
        for special in specials:
            if special.kind == "s":
                added = self._add_smooth(special, table)
                names += added
                labels += [special.label] * len(added)
        self.effects += [effect for bar in terms.bars for effect in bar_effects(bar, table, self.notes)]
        self.effects += [ar1_effect(special, table) for special in specials if special.kind == "ar1"]
        self._drop_redundant(self._columns(table), names, labels)

    @property
    def is_linear(self) -> bool:
        """Whether the linear columns are all there is."""
        return not (self.curves or self._lines)

    @property
    def all_categorical(self) -> bool:
        """Whether it has categoricals alone."""
        return not self.effects and all(variable.levels is not None for variable in self.variables)

    @property
    def versus(self) -> tuple[str, ...]:
        """The two columns that name the vessels of each row, if a ``versus`` term compares several."""
        return next((v.expression.variables[:2] for v in self.variables if v.compares), ())

    def _split(self, special: Special, table: Table) -> tuple[Covariate, Cells]:
        covariate = Covariate(special.covariate, table, special.label)
        cells = Cells(special.by, table)
        what = f"{special.label} is split by {cells.name!r} into {{}} levels"
        remedy = "Use a coarser categorical column, or a curve per group: (s(x) | g)."
        limits.check_limit(len(cells.levels), limits.BY_LEVELS, what, remedy)
        self.variables += [covariate, *cells.variables]
        return covariate, cells

    def _add_curve(self, special: Special, prefix: str, table: Table) -> None:
        covariate, cells = self._split(special, table)
        settings = table.settings(special)
        for cell in range(len(cells.levels)):
            tag = cells.tag(cell)
            try:
                pieces = CURVES[special.kind](covariate.values(table)[cells.codes == cell], **settings)
            except InputError as error:
                raise InputError(f"In {special.label}{tag}: {error}") from None
            for curve in pieces:
                names = tuple(f"{prefix}_{label}{tag}" for label in curve.labels)
                self.curves.append(CurvePiece(curve, special.label + tag, names, covariate, cells, cell))

    def _add_smooth(self, special: Special, table: Table) -> list[str]:
        """Add a smooth for each level of its categoricals, all on one basis. Returns the names of their lines."""
        covariate, cells = self._split(special, table)

        def count(size: int) -> None:
            self._wiggles += len(cells.levels) * size
            remedy = "Use a smaller k, or split by a coarser categorical column."
            limits.check_limit(self._wiggles, limits.CROSSED_EFFECTS, "the smooths have {} effects", remedy)
            limits.check_limit(self._wiggles * len(table), limits.CROSSED_CELLS, "the smooths have {} cells", remedy)

        smooth = make_smooth(special, covariate, table, self.notes, count)
        label = f"s({covariate.expression.label})"

        def within(cell: int, columns: Callable[[Array], Array], rows: Table) -> Array:
            return (columns(covariate.values(rows)).T * (cells.on(rows) == cell)).T

        for cell in range(len(cells.levels)):
            tag = cells.tag(cell)
            wiggles = partial(within, cell, smooth.wiggles)
            self._lines.append(partial(within, cell, smooth.line))
            self.effects.append(Effect(special.label, "shared", (f"sd_{label}{tag}",), (label + tag,), wiggles, ()))
        return [f"{label}_linear{cells.tag(cell)}" for cell in range(len(cells.levels))]

    def _columns(self, table: Table) -> Array:
        matrix = self._linear.on(table)
        return np.column_stack([matrix, *(line(table) for line in self._lines)]) if self._lines else matrix

    def _drop_redundant(self, matrix: Array, names: list[str], terms: list[str]) -> None:
        """Keep each column that is not a combination of earlier ones."""
        n, width = matrix.shape
        if width > 1:  # LAPACK's recursive QR is three times as quick as NumPy's on a tall matrix
            full = np.triu(linalg.lapack.dgeqrt(min(n, width, 32), matrix)[0][:width]) / np.sqrt(n)
        else:
            full = np.sqrt(matrix.T @ matrix / n)
        self._size = np.linalg.norm(full, axis=0)
        # In X = QR, the diagonal of R is the length of what each column adds to the earlier ones.
        kept = list(range(width))
        root = full
        while True:
            new = np.zeros(len(kept))
            new[: len(root)] = np.abs(np.diag(root))
            redundant = np.flatnonzero(new <= _COLLINEAR * self._size[kept])
            if not len(redundant):
                break
            del kept[redundant[0]]
            root = np.linalg.qr(full[:, kept], mode="r")
        self._kept = kept
        self._dropped = [j for j in range(width) if j not in kept]
        self.matrix = matrix[:, kept] if self._dropped else matrix
        self.root = root
        self.names = [names[j] for j in kept]
        self.terms = [terms[j] for j in kept]
        if not self._dropped:
            return

        # Write each dropped column in terms of the kept ones, to name its sources and to check new rows.
        size = self._size[kept, None]
        self._aliases = linalg.lstsq(full[:, kept] / size.T, full[:, self._dropped])[0] / size if kept else full[:0]
        for j, weights in zip(self._dropped, self._aliases.T, strict=True):
            if j >= len(self._linear.names):
                continue  # a smooth's line that another term already supplies: the model is the same
            used = [i for i, w in zip(kept, weights, strict=True) if abs(w) * self._size[i] > _ALIASED * self._size[j]]
            if any(terms[i] != terms[j] for i in used) and self._linear.ends_a_basis(j):
                continue  # as a categorical loses a level beside an intercept
            sources = [names[i] for i in used]
            reason = f"is collinear with {listing(sources)}" if sources else "is 0 in every fitted row"
            self.notes.append(
                f"Column {names[j]!r} of term {terms[j]!r} {reason}, so it was left out. "
                "Remove the term, or merge the levels that have no data."
            )

    def on(self, table: Table) -> tuple[Array, Array]:
        """The linear columns on any rows, and which of those rows need a column that was left out."""
        matrix = self._columns(table)
        if not self._dropped:
            return matrix, np.zeros(len(table), bool)
        kept = matrix[:, self._kept]
        dropped = matrix[:, self._dropped]
        scale = np.abs(kept) @ np.abs(self._aliases) + self._size[self._dropped]
        return kept, (np.abs(dropped - kept @ self._aliases) > _ESTIMABLE * scale).any(axis=1)

    def offset(self, table: Table) -> Array:
        """The sum of the ``offset(...)`` terms."""
        return sum((offset.values(table) for offset in self.offsets), np.zeros(len(table)))
