"""The terms on the right of ``calibrate``'s formula: properties of a pair, which add to log ρ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural
from calibmodels.common.keys import number_rows
from calibmodels.formula.design import Design, Recipe
from calibmodels.formula.side import expressions_of
from calibmodels.formula.syntax.parser import parse_right
from calibmodels.inference.new_rows import covariates
from calibmodels.workflows.calibrating.catches import Catches

_CATCHES = ["<a>", "<b>"]  # a design needs two catches, though only its columns are wanted here


def split_formula(formula: Any) -> tuple[str, str | None]:
    """``"a | b ~ terms"`` as its left side and its terms, which are None if there are none."""
    if not isinstance(formula, str):
        raise InputError(f"Give the two catches as text, as in 'a | b'. Got a {type(formula).__name__}.")
    left, _, right = formula.partition("~")
    return left.strip(), None if right.strip() in ("", "1") else right.strip()


def columns_of_terms(terms: str, frame: pd.DataFrame, vessels: Sequence[str], length: str | None) -> list[str]:
    """The columns that some terms read. One may be in the table once for each vessel."""
    names = []
    for expression in expressions_of(parse_right(terms)):
        known = [name for name in expression.variables if name in frame or f"{name}_{vessels[0]}" in frame]
        for name in [] if known else expression.variables[-1:]:
            columns.column(frame, name)
        names += known
    if length in names:
        raise InputError(f"Leave {length!r} out of the formula: every species gets a curve by length without asking.")
    return list(dict.fromkeys(names))


@dataclass(frozen=True, eq=False)
class PairTerms:
    """The terms as text, and the values of their columns in each pair.

    Their columns are centred on the average pair. One that is not 0 or 1 is divided by twice its standard deviation,
    so that an effect of the same size is as surprising in either kind.
    """

    formula: str
    pairs: pd.DataFrame

    @classmethod
    def of(cls, formula: str, names: Sequence[str], everyone: Sequence[Catches]) -> "PairTerms":
        """From every species' rows, which must agree on each pair's values."""
        if any(catches.strata is not None for catches in everyone):
            raise InputError("Terms need paired hauls. For unpaired ones, use by= to compare within each level.")
        labels = [catches.frame[catches.pair].astype(object).rename("<pair>") for catches in everyone]
        rows = pd.concat([catches.frame[list(names)] for catches in everyone], ignore_index=True)
        rows = rows.assign(**{"<pair>": pd.concat(labels, ignore_index=True)}).drop_duplicates()
        divided = rows["<pair>"][rows["<pair>"].duplicated()].unique()
        if len(divided):
            raise InputError(
                f"The terms must describe a whole pair, but {listing(names)} has several values in "
                f"{plural(len(divided), 'pair')} (first: {listing(divided[:1])}). For something that divides a "
                "pair's catch, such as sex, use by=."
            )
        terms = cls(formula, rows[list(names)].reset_index(drop=True))
        terms.check()
        return terms

    @cached_property
    def _design(self) -> Design:
        frame = self.pairs.assign(**dict.fromkeys(_CATCHES, 1))
        return Design(Recipe({"rho": "`{}` | `{}` ~ {}".format(*_CATCHES, self.formula)}), frame, {})

    def check(self) -> None:
        """Refuse terms that are not plain columns of a linear model."""
        side = self._design.sides["rho"]
        if side.curves or side.effects or side.offsets or side.versus or side.names[:1] != ["Intercept"]:
            raise InputError(
                f"calibrate takes linear terms with an intercept, such as 'daynight + np.log(depth)', but not "
                f"{self.formula!r}. For a smooth or a random effect, fit a model such as cm.ratio."
            )
        if len(side.names) == 1:
            raise InputError(
                f"{self.formula!r} is the same in every pair, so it has no effect to estimate. Leave it out."
            )

    @property
    def names(self) -> list[str]:
        """The names of the effects."""
        return self._design.sides["rho"].names[1:]

    @property
    def notes(self) -> list[str]:
        """Warnings' texts about the terms."""
        return self._design.notes

    @cached_property
    def divisors(self) -> Array:
        """What each column is divided by."""
        fitted = self._design.sides["rho"].matrix[:, 1:]
        is_indicator = np.isin(fitted, (0, 1)).all(axis=0)
        return np.where(is_indicator, 1, 2 * fitted.std(axis=0))

    def matrix(self, frame: pd.DataFrame) -> Array:
        """The columns on any rows, with NaN where a value is missing."""
        side = self._design.sides["rho"]
        table, complete, _ = self._design.new_table(frame, list(self.pairs.columns))
        matrix = np.full((len(frame), len(self.names)), np.nan)
        values, undetermined = side.on(table)
        values = np.where(undetermined[:, None], np.nan, values)
        matrix[complete] = (values[:, 1:] - side.matrix[:, 1:].mean(axis=0)) / self.divisors
        return matrix

    def cases(self, at: Mapping[str, Any]) -> pd.DataFrame:
        """Every combination of the terms' levels that was fished, with the columns in ``at`` held at those values."""
        for name in at:
            columns.column(self.pairs, name, "the study's terms")
        numeric, _ = covariates(self._design, ["rho"])
        continuous = [name for name in numeric if name not in at and self.pairs[name].nunique() > 2]
        if continuous:
            example = {continuous[0]: float(f"{self.pairs[continuous[0]].median():.3g}")}
            raise InputError(
                f"The factor depends on {listing(continuous)}, and a calibration can match levels but not a second "
                f"continuous column. Choose a value, as in at={example!r}; or cut it into bands with pd.cut before "
                "calibrating. get_prediction takes any value."
            )
        cases = self.pairs.assign(**at)
        return cases.take(number_rows(cases, list(cases))[1]).reset_index(drop=True)
