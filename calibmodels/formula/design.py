"""From formulas, options and a data frame to everything that a model is fitted on."""

import inspect
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.records import raising_factors
from calibmodels.checks.vocabulary import is_named
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, UnavailableError, check_choice, listing
from calibmodels.common.keys import number_rows
from calibmodels.common.meaning import UNKNOWN_EFFORT, read_meaning
from calibmodels.formula import forgotten
from calibmodels.formula.catch_columns import CatchColumns
from calibmodels.formula.evaluation.first_rules import FIRST_RULES
from calibmodels.formula.evaluation.model_frame import Table, aligned, gather
from calibmodels.formula.roles import PER_VESSEL, ROW_NUMBERS, Roles, effort_name, joined_labels, names_columns
from calibmodels.formula.rows import Sieve, subset_mask
from calibmodels.formula.side import Side, expressions_of, saturated
from calibmodels.formula.syntax.expressions import Expression, lookup
from calibmodels.formula.syntax.parser import Terms, parse_pair, parse_right
from calibmodels.formula.unpaired import REFUSAL, gaps_filled, is_unpaired, strata


@dataclass(frozen=True)
class Recipe:
    """How a design is made from a frame, in plain values that can be saved.

    Attributes
    ----------
    formulas : the formula of each predictor; that of ``"rho"`` has the left side. A model made from
        arrays has ``{column: parameter name}`` in place of each formula, and ``catches``.
    roles : the columns given as ``groups``, ``offset``, ``effort``, ``sampled``, ``raising`` and ``counts``,
        and any that are ``REQUIRED`` or hold ``ROW_NUMBERS``.
    """

    formulas: dict[str, str | dict[str, str]]
    roles: Roles = field(default_factory=dict)
    catches: list[str] | None = None

    def parse(self, first_rules: bool = False) -> tuple[tuple[Expression, ...], dict[str, Terms]]:
        """The left side, and the terms of each predictor."""
        left, sides = tuple(map(lookup, self.catches or ())), {}
        for name, formula in self.formulas.items():
            if self.catches and isinstance(formula, dict):
                sides[name] = Terms(tuple((lookup(key, label),) for key, label in formula.items()))
            elif not isinstance(formula, str):
                raise InputError(f"A formula is text, such as 'a | b ~ length' or '~ season'; got {formula!r}.")
            elif name == "rho" and not self.catches:
                left, sides[name] = parse_pair(formula, first_rules)
            else:
                sides[name] = parse_right(formula, first_rules)
        return left, sides


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """The variables that a formula sees: the first frame outside this package, or as ``eval_env`` says."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):  # patsy's EvalEnvironment
        return eval_env.namespace
    if eval_env == -1:
        return {}
    if not isinstance(eval_env, int | None):
        raise InputError("eval_env= takes a dict of variables, or the number of calls to look up from yours.")
    frame = inspect.currentframe()
    assert frame is not None
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("calibmodels."):
        frame = frame.f_back
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return ChainMap(frame.f_locals, frame.f_globals)


def catch_names(formula: Any) -> list[str]:
    """The names of the two catches on a formula's left side."""
    return [catch.name for catch in parse_pair(formula)[0]]


def _without_lost_pairs(frame: pd.DataFrame) -> pd.DataFrame:
    """A shallow copy without the lists of lost pairs, which are long, and which pandas copies with each column."""
    frame = frame.copy(deep=False)
    frame.attrs = {key: value for key, value in frame.attrs.items() if key not in ("unpaired", "unmeasured")}
    return frame


class Design:
    """The checked rows of a model, with each predictor's terms built on them.

    Attributes
    ----------
    observed : (2, n) catches; for haul weights, (4, n) with the counts after them.
    log_exposure : (2, n), log(effort × sampled) of each vessel.
    offset : the whole offset of log ρ.
    pairs : each row's group as a code, or None without ``groups``.
    strata, second : for unpaired hauls, each row's stratum and whether it is the second vessel's; otherwise None.
    dropped : the number of rows left out, by reason.
    notes : warnings about the data.
    species : the unused column, if any, that seems to tell several species apart.
    loaded : whether it was read from a file, and so has only the columns that it uses.

    ``keep_empty`` keeps the rows where neither vessel caught anything, ``whole`` requires the catches to be
    counts, and ``saturate`` gives log ρ a parameter for every cell, if it has only categoricals. ``unpaired`` accepts
    hauls that were not paired.
    """

    def __init__(
        self,
        recipe: Recipe,
        frame: pd.DataFrame,
        caller: Mapping[str, Any],
        *,
        subset: Any = None,
        missing: str = "drop",
        keep_empty: bool = False,
        whole: bool = True,
        saturate: bool = False,
        unpaired: bool = False,
    ) -> None:
        check_choice("missing", missing, ("drop", "raise", "none"))
        frame = _without_lost_pairs(frame)
        self.recipe = recipe
        self.meaning = read_meaning(frame)
        self.weight = self.meaning.weight
        self.simulated = bool(frame.attrs.get("simulated"))

        left, terms = recipe.parse(bool(caller.get(FIRST_RULES)))
        self.catches = (left[0].name, left[1].name)
        self.vessels = self._vessel_names()

        of_second_vessel = None
        if is_unpaired(frame, self.catches, self.meaning):
            if not unpaired:
                raise InputError(REFUSAL.format("This model"))
            of_second_vessel = frame[self.catches[0]].isna().to_numpy()
            frame = gaps_filled(frame, self.catches, recipe.roles)
        self._frame = frame

        # Choose the rows.
        self._catch_columns = CatchColumns(left, recipe.roles, whole)
        needed = [*self._catch_columns.expressions]
        needed += [lookup(name) for names in recipe.roles.values() for name in names]
        needed += [expression for side in terms.values() for expression in expressions_of(side)]
        sieve = Sieve(gather(frame, needed, caller), missing)
        sieve.keep(subset_mask(frame, subset), "outside subset")
        offered = sieve.table
        self.observed, self.notes = self._catch_columns.sift(sieve, keep_empty, self.meaning)
        self.table = sieve.table if sieve.dropped else sieve.table.take(np.arange(len(frame)))
        self.dropped = sieve.dropped
        self._positions = sieve.positions
        self.loaded = False

        # Build the terms and the offset on them.
        self.sides = {name: Side(side, self.table) for name, side in terms.items()}
        if saturate and not recipe.catches and self.sides["rho"].all_categorical:
            self.sides["rho"] = Side(saturated(terms["rho"]), self.table)
        self.notes += self._doubts_of_terms(offered)
        formula_offset = self.sides["rho"].offset(self.table)
        self._read_roles(formula_offset)
        self.strata: Array | None = None
        self.second = None if of_second_vessel is None else of_second_vessel[self._positions]
        if self.second is not None:
            self._stratify(self.second)

        self.species: Any = None
        self.notes += forgotten.reversed_columns(recipe.roles, self.vessels)
        if not recipe.catches:
            self._look_for_slips()
        self.notes = list(dict.fromkeys(self.notes))

    def _vessel_names(self) -> tuple[str, str]:
        """Those of the catches; for haul weights, those of the columns of counts."""
        counts = self.recipe.roles.get("counts")
        if counts and not counts[0].startswith("counts="):
            return counts[0], counts[1]
        return self.catches

    def _doubts_of_terms(self, offered: Table) -> list[str]:
        """Warnings' texts about the formulas' variables. ``offered`` has the rows before any were found incomplete."""
        notes = []
        for side in self.sides.values():
            for variable in side.variables:
                notes += variable.doubts(offered)
            notes += side.notes
            groupings = [variable for effect in side.effects if effect.groups for variable in effect.groups.variables]
            for variable in groupings:
                notes += columns.lookalikes(variable.expression.name, variable.levels or [])
        return notes

    def _unused(self) -> forgotten.Unused:
        used = self.table.columns.keys()
        return forgotten.Unused(self._frame, self.meaning, used, self._positions, self.catches, self.pairs)

    def _look_for_slips(self) -> None:
        """Note wild covariates, unlike length classes, effort or fractions left out, and a second species."""
        roles, used, unused = self.recipe.roles, self.table.columns, self._unused()
        numeric = [variable for side in self.sides.values() for variable in side.variables if variable.levels is None]
        for name in dict.fromkeys(name for variable in numeric for name in variable.expression.variables):
            if name in used and used[name].dtype.kind in "iuf":
                self.notes += wild_values(used[name])

        # An offset may stand for anything, and a mean weight depends on neither effort nor subsampling.
        may_lack_offset = "offset" not in roles and "counts" not in roles and not self._has_formula_offset
        if may_lack_offset and "effort" not in roles:
            self.notes += unused.effort()
        # Catches that need not be whole may have been raised already, unless the table gives their fractions.
        as_measured = self._catch_columns.whole or all(f"sampled_{name}" in unused.names for name in self.catches)
        if may_lack_offset and as_measured and "sampled" not in roles and "raising" not in roles:
            self.notes += unused.fractions(self.observed[:2])

        of_catches = {*self._catch_columns.variables}
        of_catches.update(name for role in (*PER_VESSEL, ROW_NUMBERS) for name in roles.get(role, ()))
        self.species = unused.species([values for name, values in used.items() if name not in of_catches])
        if self.species is not None:
            self.notes.append(unused.species_note(self.species, roles.get("groups", ())))
        elif self.length_column in used and not self.sides["rho"].versus:
            self.notes += forgotten.length_classes(used[self.length_column], self.observed[:2], self.vessels)

    def effort_slips(self) -> list[str]:
        """Warnings' texts about effort, for a model of weights that are not yet per unit of it."""
        roles = self.recipe.roles
        notes = forgotten.reversed_columns(roles, self.vessels)
        if "effort" in roles or "offset" in roles or self.sides["rho"].offsets:
            return notes
        return notes + self._unused().effort()

    @property
    def effort(self) -> str | None:
        """What ρ is per unit of: the effort's name, None for a tow, or ``"unknown"``."""
        if self._has_formula_offset:
            return UNKNOWN_EFFORT
        vessels = [self.meaning.vessel_of(name) for name in self.vessels]
        return effort_name(self.recipe.roles, self.table.columns, vessels)

    def _read_roles(self, formula_offset: Array) -> None:
        """Set ``log_exposure``, ``offset`` and ``pairs``."""
        given = {role: [self.table.columns[name] for name in names] for role, names in self.recipe.roles.items()}

        # exposure = effort × fraction measured
        self.log_exposure = np.zeros((2, len(self.table)))
        if "effort" in given:
            self.log_exposure += np.log([columns.efforts(values) for values in given["effort"]])
        if "sampled" in given:
            self.log_exposure += np.log([columns.fractions(values) for values in given["sampled"]])
        if "raising" in given:
            self.log_exposure -= np.log([raising_factors(values) for values in given["raising"]])

        self._has_formula_offset = bool(formula_offset.any())
        self.offset = self.log_exposure[0] - self.log_exposure[1] + formula_offset
        for values in given.get("offset", ()):
            self.offset += columns.numbers(values)

        self.pairs: Array | None = None
        for values in given.get("groups", ()):
            self.pairs, levels = columns.encode(values)
            self.notes += columns.lookalikes(values.name, levels)

    def _stratify(self, second: Array) -> None:
        if self.pairs is None:
            raise InputError("Unpaired hauls need groups=, the column that names each haul.")
        self.pairs, self.strata, sizes = strata(second, self.pairs, self.sides["rho"].variables)
        # Dividing each catch by its vessel's number of hauls turns a ratio of totals into one of means.
        log_hauls = np.log(sizes) * np.array([~second, second])
        self.log_exposure = self.log_exposure + log_hauls
        self.offset = self.offset + log_hauls[0] - log_hauls[1]

    def terms(self, caller: str) -> dict[str, Terms]:
        """Each formula's terms. A model from arrays has none, and ``caller`` is named in the refusal."""
        if self.recipe.catches:
            raise UnavailableError(
                f"{caller} works on the terms of a formula, and this model was made from arrays. Build it from a "
                "formula; or test its columns with t_test or wald_test, and compare two fits with cm.anova."
            )
        return self.recipe.parse(FIRST_RULES in self.table.outside)[1]

    def with_formulas(self, formulas: Mapping[str, str], caller: Mapping[str, Any], **reading: Any) -> "Design":
        """The design of other formulas on the same rows. Each name that is in use keeps its values."""
        recipe = replace(self.recipe, formulas={**self.recipe.formulas, **formulas})
        frame, is_fitted = self._frame_as_fitted()
        variables = ChainMap(self.table.outside, dict(caller))
        needed = [expression for side in recipe.parse()[1].values() for expression in expressions_of(side)]
        try:
            offered = gather(frame, needed, variables)
        except InputError as error:
            if not self.loaded:
                raise
            raise InputError(
                f"{error} A loaded result has only the columns that its model used: {listing(self._frame, 12)}. "
                "To add another, build the model again from the data."
            ) from None
        remedy = (
            "The model was fitted to those rows, and update keeps them so that the fits compare. Fill them in; or fit "
            "the larger model first, and drop the term from that."
        )
        for values in offered.take(self._positions).columns.values():
            columns.complete(values, remedy)

        design = Design(recipe, frame, variables, subset=is_fitted, **reading)
        design.dropped = dict(self.dropped)
        design.loaded = self.loaded
        return design

    def _frame_as_fitted(self) -> tuple[pd.DataFrame, Array]:
        """The data with the table's own values in the columns that are in use, and which rows were fitted."""
        is_fitted = np.zeros(len(self._frame), bool)
        is_fitted[self._positions] = True
        table_row = np.zeros(len(self._frame), int)  # a row that was not fitted repeats the first, and is never read
        table_row[self._positions] = np.arange(len(self.table))
        used = {name: values.array.take(table_row) for name, values in self.given_columns().items()}
        return self._frame.assign(**used), is_fitted

    def given_columns(self) -> dict[str, pd.Series]:
        """The table's columns as a user gives them, so that an unpaired haul has no catch for the other vessel."""
        given = dict(self.table.columns)
        if self.second is not None:
            first, second = self.catches
            given[first] = given[first].mask(self.second)
            given[second] = given[second].mask(~self.second)
        return given

    def has_column(self, name: Any) -> bool:
        """Whether the data have a column."""
        return name in self._frame.columns

    def column(self, name: str) -> pd.Series:
        """Any column of the data, on the fitted rows. A loaded result has only those that it uses."""
        if name in self.table.columns:
            return self.table.columns[name]
        return columns.plain(columns.column(self._frame, name).take(self._positions))

    @property
    def length_column(self) -> str | None:
        """The column called ``length`` in any letter case, if there is one."""
        return name if (name := columns.spelt(self._frame, "length")) in self._frame.columns else None

    def ungrouped(self, within: Sequence[str] = ()) -> list[str]:
        """A warning's text if there is no ``groups=``, yet a column named like a pair repeats ``within`` cells."""
        if self.pairs is not None:
            return []
        for name in self._frame.columns:
            if is_named("pair", name) and name not in within:
                keys = pd.DataFrame({key: self.column(key).array for key in (name, *within)})
                if len(number_rows(keys, list(keys))[1]) < len(keys):
                    return [
                        f"There is no groups=, so each row is taken as a pair, but {name!r} repeats. "
                        f"Pass groups={name!r}, or a column that tells the pairs apart."
                    ]
        return []

    def beside(self, values: Any, name: str) -> pd.Series:
        """On the fitted rows: a column or several by name, or values for all the data's rows or the fitted ones."""
        if isinstance(values, str):
            return self.column(values)
        if names_columns(values, self._frame) and all(map(self.has_column, values)):
            return pd.Series(joined_labels(self._frame, values), self._frame.index, name=name).take(self._positions)
        if np.ndim(values) == 1 and len(values) == len(self.table) < len(self._frame):
            return aligned(values, pd.DataFrame(index=self.table.index), name)
        return aligned(values, self._frame, name).take(self._positions)

    def new_table(self, data: Any, names: list[str]) -> tuple[Table, Array, pd.Index]:
        """The complete rows of new data in the named columns, their positions, and the data's index."""
        frame = columns.as_frame(data, "exog")
        absent = [name for name in names if name not in frame.columns]
        if len(absent) > 1:
            raise InputError(f"The new data lack the columns {listing(absent)}, which the formula uses. Add them.")
        if absent and set(frame.columns) <= set(names):  # so it is not a misspelling
            raise InputError(f"There is no column {absent[0]!r} in the new data, and the formula uses it. Add it.")
        wanted = {name: columns.column(frame, name, "the new data") for name in names}
        table = Table.of(frame.index, wanted, self.table.outside)
        incomplete = np.logical_or.reduce([np.zeros(len(frame), bool), *table.missing(names).values()])
        rows = np.flatnonzero(~incomplete)
        return table.take(rows), rows, frame.index
