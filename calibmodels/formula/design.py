"""From formulas, options and a data frame to everything that a model is fitted on."""

import inspect
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.records import raising_factors
from calibmodels.checks.species import mixed_species, species_note
from calibmodels.checks.vocabulary import is_named
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice, listing, plural
from calibmodels.common.keys import number_rows
from calibmodels.formula.evaluation.first_rules import FIRST_RULES
from calibmodels.formula.evaluation.model_frame import Table, aligned, gather
from calibmodels.formula.forgotten import forgotten_effort, forgotten_fractions, reversed_columns
from calibmodels.formula.rows import EMPTY, Sieve, subset_mask
from calibmodels.formula.side import Side, factors_of, saturated
from calibmodels.formula.syntax.expressions import Expression, lookup
from calibmodels.formula.syntax.parser import Terms, parse_pair, parse_right
from calibmodels.formula.unpaired import REFUSAL, gaps_filled, implied, is_unpaired, strata

PER_VESSEL = ("effort", "sampled", "raising", "counts")


@dataclass(frozen=True)
class Recipe:
    """How a design is made from a frame, in plain values that can be saved.

    Attributes
    ----------
    formulas : the formula of each predictor; that of ``"rho"`` has the left side. A model made from
        arrays has ``{column: parameter name}`` in place of each formula, and ``catches``.
    roles : the columns given as ``groups``, ``offset``, ``effort``, ``sampled``, ``raising`` and ``counts``,
        and as ``_row`` any that only numbers the rows.
    """

    formulas: dict[str, str | dict[str, str]]
    roles: dict[str, list[str]] = field(default_factory=dict)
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


def assign_roles(frame: pd.DataFrame, options: Mapping[str, Any]) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Name a column for each option. Values given directly are added to a shallow copy of the frame."""
    roles: dict[str, list[str]] = {}
    added = {}
    if options.get("sampled") is not None and options.get("raising") is not None:
        raise InputError("Give raising= or sampled=, not both: one is the inverse of the other.")
    for role, option in options.items():
        if option is None:
            continue
        if role == "_require":  # columns that must have values, so that a suite's models share their rows
            roles["require"] = list(option)
            continue
        values = columns.two(role, option) if role in PER_VESSEL else (option,)
        roles[role] = []
        for i, value in enumerate(values):
            name = value if isinstance(value, str) else f"{role}={f'[{i}]' * (len(values) > 1)}"
            if isinstance(value, str):
                columns.column(frame, value)
            else:
                added[name] = aligned(np.full(len(frame), value) if np.isscalar(value) else value, frame, name).array
            roles[role].append(name)
    return (frame.assign(**added) if added else frame), roles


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

    ``keep_empty`` keeps the rows where neither vessel caught anything, ``whole`` requires the catches to be
    counts, and ``saturate`` gives log ρ a parameter for every cell, if it has only factors. ``unpaired`` accepts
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
        frame = frame.copy(deep=False)  # pandas copies attrs with each column, and the lists of lost pairs are long
        frame.attrs = {key: value for key, value in frame.attrs.items() if key not in ("unpaired", "unmeasured")}
        self.weight: str | None = frame.attrs.get("weight")  # what pair_catches was given as weights
        self.effort: str | None = "unknown"
        self.simulated = bool(frame.attrs.get("simulated"))
        self.notes: list[str] = []
        left, terms = recipe.parse(bool(caller.get(FIRST_RULES)))
        names = [catch.name for catch in left]
        self.recipe = recipe = replace(recipe, roles=implied(frame, names, recipe.roles))
        second = frame[names[0]].isna().to_numpy() if is_unpaired(frame, names) else None
        if second is not None and not unpaired:
            raise InputError(REFUSAL.format("This model"))
        frame = frame if second is None else gaps_filled(frame, names, recipe.roles)
        self._catches = [*left, *map(lookup, recipe.roles.get("counts", ()))]
        self._checks = [columns.counts if whole else columns.amounts] * 2 + [columns.counts] * 2
        factors = [*self._catches, *(lookup(name) for names in recipe.roles.values() for name in names)]
        factors += [factor for side in terms.values() for factor in factors_of(side)]
        sieve = Sieve(gather(frame, factors, caller), missing)
        sieve.keep(subset_mask(frame, subset), "outside subset")
        offered = sieve.table
        self.observed = self._sift(sieve, keep_empty)
        self.table = sieve.table if sieve.dropped else sieve.table.take(np.arange(len(frame)))
        self.dropped, self._positions, self._frame = sieve.dropped, sieve.positions, frame
        self.catches = self.vessels = (left[0].name, left[1].name)
        if "counts" in recipe.roles and not recipe.roles["counts"][0].startswith("counts="):
            self.vessels = (recipe.roles["counts"][0], recipe.roles["counts"][1])
        if not all(catch.is_lookup for catch in self._catches):  # an expression may depend on which rows are left
            self.observed = self._observe(self.table)
        self.sides = {name: Side(side, self.table) for name, side in terms.items()}
        if saturate and not recipe.catches and self.sides["rho"].of_factors:
            self.sides["rho"] = Side(saturated(terms["rho"]), self.table)
        for side in self.sides.values():
            self.notes += [note for variable in side.variables for note in variable.doubts(offered)] + side.notes
            groupings = [variable for effect in side.effects if effect.groups for variable in effect.groups.variables]
            self.notes += [note for v in groupings for note in columns.lookalikes(v.factor.name, v.levels or [])]
        formula_offset = self.sides["rho"].offset(self.table)
        self._read_roles(formula_offset)
        self.strata: Array | None = None
        self.second = None if second is None else second[self._positions]
        if self.second is not None:
            self._stratify(self.second)
        self.notes += reversed_columns(recipe.roles, self.vessels)
        self.species: Any = None
        if not recipe.catches:
            self._look_for_slips(counted=not (recipe.roles.keys() & {"offset", "counts"} or formula_offset.any()))
        self.notes = list(dict.fromkeys(self.notes))

    def _look_for_slips(self, counted: bool) -> None:
        """Wild covariates, a second species and, if these are plain counts, effort or fractions left out."""
        frame, roles, used = self._frame, self.recipe.roles, self.table.columns
        unused = [name for name in frame.columns.drop_duplicates(keep=False) if name not in used]
        variables = [v for side in self.sides.values() for v in side.variables if v.levels is None]
        for name in dict.fromkeys(name for variable in variables for name in variable.factor.variables):
            if name in used and used[name].dtype.kind in "iuf":
                self.notes += wild_values(used[name])
        pairs, named = self.pairs, [name for name in frame.columns if is_named("pair", name)]
        amounts = unused
        if pairs is None and named and columns.is_flat(labels := frame[named[0]]):
            pairs = pd.factorize(labels.array.take(self._positions), use_na_sentinel=False)[0]
            amounts = [name for name in unused if name != named[0]]
        if counted and "effort" not in roles:
            self.notes += forgotten_effort(frame, unused, self.vessels)
        if counted and not roles.keys() & {"sampled", "raising"} and self._as_measured(unused):
            units = np.arange(len(self.table)) if pairs is None else pairs
            self.notes += forgotten_fractions(frame, amounts, self.vessels, self._positions, self.observed[:2], units)
        catches = {name for catch in self._catches for name in catch.variables}
        own = catches | {name for role in (*PER_VESSEL, "_row") for name in roles.get(role, ())}
        keys = [values for name, values in used.items() if name not in own]
        self.species = mixed_species(frame, unused, pairs, keys, self._positions)
        if self.species is not None:
            rows = frame[[self.species]].take(self._positions)
            self.notes.append(species_note(rows, self.species, "Select one, or use cm.fit_by"))

    def effort_slips(self) -> list[str]:
        """Warnings' texts about effort, for a model of weights that are not yet per unit of it."""
        roles, unused = self.recipe.roles, [name for name in self._frame.columns if name not in self.table.columns]
        allowed_for = roles.keys() & {"effort", "offset"} or self.sides["rho"].offsets
        forgotten = [] if allowed_for else forgotten_effort(self._frame, unused, self.vessels)
        return reversed_columns(roles, self.vessels) + forgotten

    def _as_measured(self, unused: list[Any]) -> bool:
        """Whether the catches are known to be counts that nobody has raised."""
        return self._checks[0] is columns.counts or all(f"sampled_{name}" in unused for name in self.catches)

    def _observe(self, table: Table) -> Array:
        series = [table.series(catch, table.evaluate(catch)) for catch in self._catches]
        observed = np.array([check(values) for check, values in zip(self._checks, series, strict=False)])
        for values, found in zip(series, observed, strict=True):
            columns.refuse(values, np.isnan(found), "undefined value", "Correct the expression or those rows.")
        return observed

    def _sift(self, sieve: Sieve, keep_empty: bool) -> Array:
        """Leave out the incomplete and the empty rows, and give the catches of the rest."""
        if "counts" in self.recipe.roles:  # a haul without fish often has no weight recorded
            weights = [sieve.table.columns[c.name] for c in self._catches[:2] if c.is_lookup]
            filled = {v.name: pd.Series(np.nan_to_num(columns.numbers(v)), v.index, name=v.name) for v in weights}
            sieve.table = replace(sieve.table, columns=sieve.table.columns | filled)
        names = [name for catch in self._catches for name in catch.variables if name in sieve.table.columns]
        for name, rows in sieve.table.missing(names).items():
            if not (sieve.table.columns[name] == 0).any() and not rows.all():
                self._doubt_missing(name, rows, "and no zeros", "If the vessel fished and caught none, fill in 0.")
        sieve.keep_complete(names)
        observed, before, positions = self._observe(sieve.table), sieve.table, sieve.positions
        caught = (observed.sum(axis=0) > 0) | keep_empty
        subsampling = self.recipe.roles.get("sampled", self.recipe.roles.get("raising", ()))
        for name, catch in zip(subsampling, observed, strict=False):
            rows = before.missing([name]).get(name, np.zeros(len(before), bool)) & caught
            if rows.any() and not catch[rows].any():
                self._doubt_missing(name, rows, "all where that vessel caught none", "Fill in the fractions.")
        sieve.keep(caught, EMPTY)
        sieve.keep_complete(list(sieve.table.columns))
        kept = np.zeros(positions[-1] + 1, bool)
        kept[sieve.positions] = True
        return observed.compress(kept[positions], axis=1)

    def _doubt_missing(self, name: str, rows: Array, sign: str, remedy: str) -> None:
        self.notes.append(
            f"{name!r} has {plural(int(rows.sum()), 'missing value')}, {sign}. Those rows are left out, and "
            f"leaving out one vessel's zeros biases ρ. {remedy}"
        )

    def _read_roles(self, formula_offset: Array) -> None:
        given = {role: [self.table.columns[name] for name in names] for role, names in self.recipe.roles.items()}
        self.log_exposure = np.zeros((2, len(self.table)))
        for role, check in (("effort", columns.efforts), ("sampled", columns.fractions)):
            if role in given:
                self.log_exposure += np.log([check(values) for values in given[role]])
        if "raising" in given:
            self.log_exposure -= np.log([raising_factors(values) for values in given["raising"]])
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
        added = np.log(sizes) * np.array([~second, second])
        self.log_exposure, self.offset = self.log_exposure + added, self.offset + added[0] - added[1]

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
        """A column's name, or values for all the data's rows or for the fitted ones, on the fitted rows."""
        if isinstance(values, str):
            return self.column(values)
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
        found = {name: columns.column(frame, name, "the new data") for name in names}
        table = Table.of(frame.index, found, self.table.outside)
        incomplete = np.logical_or.reduce([np.zeros(len(frame), bool), *table.missing(names).values()])
        rows = np.flatnonzero(~incomplete)
        return table.take(rows), rows, frame.index
