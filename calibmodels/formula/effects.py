"""Random terms: ``(1 + x | g)``, ``(s(x) | g)``, ``ar1(x | g)``, and the penalized part of a smooth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing
from calibmodels.formula.evaluation.model_frame import Table
from calibmodels.formula.evaluation.variables import Cells, Covariate, Variable
from calibmodels.formula.linear import LinearTerms
from calibmodels.formula.smooths import Smooth, penalized_size
from calibmodels.formula.syntax.expressions import Product
from calibmodels.formula.syntax.special_terms import Special, separate
from calibmodels.formula.syntax.term_algebra import Bar

_MANY_LEVELS = 50  # a grouping with more, most of them fractions seen once, is a covariate in the wrong place
_UNCORRELATED = 5  # times as many effects are allowed without correlations, whose number grows as the square
_COLLINEAR = 1e-9  # a column is redundant when less than this share of it is new


@dataclass(frozen=True)
class Effect:
    """Gaussian coefficients with one covariance structure, repeated for each level of ``groups``.

    Attributes
    ----------
    structure : "unstructured", "shared" (independent, with one variance) or "ar1".
    names : its parameters: standard deviations, then correlations.
    labels : one for each standard deviation.
    columns : the columns that the coefficients multiply, on any rows. For "ar1", the covariate.
    groups : None for a smooth.
    """

    term: str
    structure: str
    names: tuple[str, ...]
    labels: tuple[str, ...]
    columns: Callable[[Table], Array]
    variables: tuple[Variable, ...]
    groups: Cells | None = None


def make_smooth(
    special: Special,
    covariate: Covariate,
    table: Table,
    notes: list[str],
    check_size: Callable[[int], None] | None = None,
) -> Smooth:
    """The basis of an ``s(...)`` term. ``check_size`` is first given its number of penalized columns."""
    try:
        settings = table.settings(special)
        if check_size:
            check_size(penalized_size(**settings))
        smooth = Smooth(covariate.values(table), **settings)
    except InputError as error:
        raise InputError(f"In {special.label}: {error}") from None
    if smooth.reduced:
        notes.append(
            f"{covariate.expression.label!r} has only {smooth.rank} distinct values in the fitted rows, so its smooth "
            f"has that rank. Give k={smooth.rank} to say so."
        )
    return smooth


def _grouping(expressions: Product, table: Table, term: str) -> Cells:
    groups = Cells(expressions, table, any_type=True)
    if len(groups.levels) < 2:
        raise InputError(
            f"In {term}, {groups.name!r} has one level in the fitted rows, and a variance between groups needs "
            "several. Drop the term, or group by the column that names the pair."
        )
    for expression, variable in zip(expressions, groups.variables, strict=True):
        levels = variable.levels or []
        if len(levels) > max(_MANY_LEVELS, len(table) / 2) and any(isinstance(v, float) and v % 1 for v in levels):
            raise InputError(
                f"In {term}, {expression.label!r} looks continuous: it has {len(levels):,} values such as "
                f"{listing(levels[:2])}. A grouping goes after the bar and a covariate before it: (1 + x | g). "
                "If these are labels, store them as text."
            )
    return groups


def _part(columns: Callable[[Table], Array], chosen: list[int], table: Table) -> Array:
    return columns(table)[:, chosen]


def _wiggles(smooth: Smooth, covariate: Covariate, table: Table) -> Array:
    return smooth.wiggles(covariate.values(table))


def bar_effects(bar: Bar, table: Table, notes: list[str]) -> list[Effect]:
    """The effects of one bracket. Any warnings are added to ``notes``."""
    ordinary, specials = separate(bar.effects)
    for special in specials:
        if special.kind != "s" or special.by:
            raise InputError(f"{special.label} cannot be a random term. Before a bar use linear terms or a plain s(x).")
    terms = {expressions: str(replace(bar, groupings=(expressions,))) for expressions in bar.groupings}
    linear = LinearTerms(ordinary, table, partial(_check_width, terms[bar.groupings[0]], bar.correlated))
    covariates = [Covariate(special.covariate, table, special.label) for special in specials]
    smooths = [(make_smooth(s, x, table, notes), x) for s, x in zip(specials, covariates, strict=True)]
    labels = [*linear.names, *(x.expression.label for x in covariates)]
    variables = (*linear.variables.values(), *covariates)

    def columns(rows: Table) -> Array:
        return np.column_stack([linear.on(rows), *(smooth.line(x.values(rows)) for smooth, x in smooths)])

    effects = []
    for expressions, term in terms.items():
        _check_columns(columns(table), linear, labels, term, bar.correlated)
        groups = _grouping(expressions, table, term)
        for chosen in [list(range(len(labels)))] if bar.correlated else [[j] for j in range(len(labels))]:
            chosen_labels = tuple(labels[j] for j in chosen)
            names = [f"sd_{groups.name}[{label}]" for label in chosen_labels]
            names += [f"cor_{groups.name}[{first},{second}]" for first, second in combinations(chosen_labels, 2)]
            part = partial(_part, columns, chosen)
            effects.append(Effect(term, "unstructured", tuple(names), chosen_labels, part, variables, groups))
        for smooth, x in smooths:
            label = f"s({x.expression.label})"
            name = f"sd_{groups.name}[{label}]"
            effects.append(Effect(term, "shared", (name,), (label,), partial(_wiggles, smooth, x), (x,), groups))
    return effects


def _check_width(term: str, correlated: bool, width: int) -> None:
    limit = limits.CORRELATED_EFFECTS * (1 if correlated else _UNCORRELATED)
    remedy = "For an effect of each level of a categorical column f within g, write (1 | g/f)."
    limits.check_limit(width, limit, f"{term} has at least {{}} effects per group", remedy)


def _check_columns(matrix: Array, linear: LinearTerms, labels: list[str], term: str, correlated: bool) -> None:
    _check_width(term, correlated, len(labels))
    size = np.linalg.norm(matrix, axis=0)
    new = np.zeros(len(labels))
    new[: len(matrix)] = np.abs(np.diag(np.linalg.qr(matrix, mode="r")))
    if (redundant := new <= _COLLINEAR * size).any():
        j = int(np.argmax(redundant))
        spare = j < len(linear.names) and "Intercept" in labels and linear.ends_a_basis(j)
        remedy = "The basis holds an intercept, so start the bracket with 0 +" if spare else "Remove it"
        raise InputError(f"In {term}, {labels[j]!r} is collinear with the rest. {remedy}.")


def ar1_effect(special: Special, table: Table) -> Effect:
    """The effect of ``ar1(x | g)``."""
    covariate = Covariate(special.covariate, table, special.label)
    groups = _grouping(special.by, table, special.label)
    label = f"ar1({covariate.expression.label})"
    names = (f"sd_{groups.name}[{label}]", f"cor_{groups.name}[{label}]")
    return Effect(special.label, "ar1", names, (label,), covariate.on, (covariate,), groups)
