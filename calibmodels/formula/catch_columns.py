"""A model's catches: reading them, and leaving out the rows that are incomplete or empty."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import plural
from calibmodels.common.meaning import Meaning
from calibmodels.formula.evaluation.model_frame import Table
from calibmodels.formula.roles import Roles
from calibmodels.formula.rows import EMPTY, Sieve
from calibmodels.formula.syntax.expressions import Expression, lookup


def _lost_zeros(name: str, rows: Array, sign: str, remedy: str) -> str:
    return (
        f"{name!r} has {plural(int(rows.sum()), 'missing value')}, {sign}. Those rows are left out, and "
        f"leaving out one vessel's zeros biases ρ. {remedy}"
    )


class CatchColumns:
    """The two catches of a formula's left side and, for haul weights, the two counts after them.

    ``whole`` requires the catches to be counts.
    """

    def __init__(self, left: Sequence[Expression], roles: Roles, whole: bool) -> None:
        self.expressions = [*left, *map(lookup, roles.get("counts", ()))]
        self.variables = [name for catch in self.expressions for name in catch.variables]
        self.whole = whole
        self._roles = roles

    def read(self, table: Table) -> Array:
        """Their checked values, with a line for each."""
        observed = []
        for position, catch in enumerate(self.expressions):
            values = table.series(catch, table.evaluate(catch))
            is_count = self.whole or position >= 2
            checked = columns.counts(values) if is_count else columns.amounts(values)
            columns.refuse(values, np.isnan(checked), "undefined value", "Correct the expression or those rows.")
            observed.append(checked)
        return np.array(observed)

    def sift(self, sieve: Sieve, keep_empty: bool, meaning: Meaning) -> tuple[Array, list[str]]:
        """Leave out the incomplete and the empty rows. Gives the catches of the rest, and warnings' texts."""
        if "counts" in self._roles:
            sieve.table = self._with_empty_hauls_weighed(sieve.table)
        names = [name for name in self.variables if name in sieve.table.columns]
        notes = [] if meaning.design else self._blank_catches(sieve.table, names)  # pair_catches fills in true zeros
        sieve.keep_complete(names)

        observed, positions = self.read(sieve.table), sieve.positions
        caught = (observed.sum(axis=0) > 0) | keep_empty
        notes += self._blank_only_at_zeros(sieve.table, observed, caught)
        sieve.keep(caught, EMPTY)
        sieve.keep_complete(list(sieve.table.columns))

        if not all(catch.is_lookup for catch in self.expressions):  # an expression may depend on which rows are left
            return self.read(sieve.table), notes
        kept = np.zeros(positions[-1] + 1, bool)
        kept[sieve.positions] = True
        return observed.compress(kept[positions], axis=1), notes

    def _with_empty_hauls_weighed(self, table: Table) -> Table:
        """The table with 0 for the blank weight of a haul without fish. With fish, a blank weight is unknown."""
        filled = {}
        for weight, count in zip(self.expressions[:2], self.expressions[2:], strict=True):
            if weight.is_lookup:
                weights = columns.numbers(table.columns[weight.name])
                no_fish = columns.numbers(table.columns[count.name]) == 0
                weights = np.where(np.isnan(weights) & no_fish, 0, weights)
                filled[weight.name] = pd.Series(weights, table.index, name=weight.name)
        return replace(table, columns=table.columns | filled)

    def _blank_catches(self, table: Table, names: list[str]) -> list[str]:
        """A column of catches with blanks and no zeros, as a pivot leaves it."""
        if "counts" in self._roles:
            names = [name for name in names if name in self._roles["counts"]]
        notes = []
        for name, rows in table.missing(names).items():
            if not (table.columns[name] == 0).any() and not rows.all():
                remedy = "Where the vessel fished and caught none, fill in 0. Leave blank a catch that was not counted."
                notes.append(_lost_zeros(name, rows, "and no zeros", remedy))
        return notes

    def _blank_only_at_zeros(self, table: Table, observed: Array, caught: Array) -> list[str]:
        """A vessel's effort or fraction that is blank only where it caught nothing, as a pivot leaves it."""
        notes = []
        for role, what in (("effort", "efforts"), ("sampled", "fractions"), ("raising", "fractions")):
            for name, catch in zip(self._roles.get(role, ()), observed, strict=False):
                blank = table.missing([name]).get(name, np.zeros(len(table), bool)) & caught
                if not blank.any() or catch[blank].any():
                    continue
                # A haul whose effort was lost may well lack a rare species. A pivot leaves every zero blank.
                if role == "effort" and not blank[caught & (catch == 0)].all():
                    continue
                notes.append(_lost_zeros(name, blank, "all where that vessel caught none", f"Fill in the {what}."))
        return notes
