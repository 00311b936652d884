"""From the user's tables to the checked rows of each species and measure."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import InputError, listing, plural
from calibmodels.formula.design import assign_roles
from calibmodels.formula.totals import quoted
from calibmodels.formula.unpaired import is_unpaired
from calibmodels.workflows.calibrating.catches import Catches, catch_names, checked, found_options
from calibmodels.workflows.calibrating.factor import TOO_FEW, Factor

FAILED = "It could not be analysed."
_HOW = {"number": "measured", "total_number": "counted", "biomass": "weighed"}
Key = tuple[Any, str]  # a species and a measure
Item = tuple[Catches | Factor, list[str]]  # its rows, or why it has none to use; and warnings about them


def without(why: str) -> Factor:
    """No factor, with the reason."""
    return Factor(0, TOO_FEW, "", [why])


def _haul_columns(frame: pd.DataFrame, names: list[str], vessels: Sequence[str]) -> pd.DataFrame:
    """The frame with a column for each name that it has once per vessel: their mean, or else the first vessel's."""
    added = {}
    for name in names:
        if name not in frame.columns and all(f"{name}_{vessel}" in frame.columns for vessel in vessels):
            both = frame[[f"{name}_{vessel}" for vessel in vessels]]
            added[name] = both.mean(axis=1) if all(own.kind in "iuf" for own in both.dtypes) else both.iloc[:, 0]
    return frame.assign(**added) if added else frame


def _by_species(
    frame: pd.DataFrame, catches: str, length: str | None, by: str | None, options: dict[str, Any], against: list[str]
) -> dict[Any, Item]:
    """Each species' rows, or why it has none to use, and warnings about them."""
    known, others = frame.attrs, [name for name in against if name in frame.columns]
    frame, roles = assign_roles(frame, found_options(frame, catches, options))
    options = {role: names[0] if role == "groups" else tuple(names) for role, names in roles.items()}
    if by is None:
        return {None: checked(frame, catches, length, options, others)}
    codes, levels = columns.encode(columns.required(frame, by))
    both = frame[[columns.column(frame, name).name for name in catch_names(catches)]]
    whole = length is None and not is_unpaired(frame, list(both))  # at length, a blank may be a forgotten zero
    unknown = both.isna().any(axis=1).to_numpy() & whole
    caught = both.ne(0).any(axis=1).to_numpy() & ~unknown
    lost = Counter(key[known["by"].index(by)] for key in known.get("unmeasured", ()) if by in known.get("by", ()))
    lost.update(levels[code] for code in codes[unknown])
    found: dict[Any, Item] = dict.fromkeys([*levels, *lost], (without("No pair had a catch in this measure."), []))
    frame, errors = frame.copy(deep=False), []
    frame.attrs = {name: known[name] for name in ("effort", "simulated") if name in known}  # pandas copies them often
    for code, rows in pd.Series(codes[caught]).groupby(codes[caught]).indices.items():
        try:
            found[levels[code]] = checked(frame.take(np.flatnonzero(caught)[rows]), catches, length, options, others)
        except InputError as error:
            errors.append(error)
            found[levels[code]] = without(f"{FAILED} {error}"), []
    if errors and not any(isinstance(own, Catches) for own, _ in found.values()):
        raise errors[0]  # then the fault is in the call, not in a species
    for species, count in lost.items():
        own, notes = found[species]
        note = f"Left out: {plural(count, 'pair')} in which a catch is not known in this measure."
        found[species] = (own, [*notes, note]) if isinstance(own, Catches) else (without(note), [])
    return found


def of_totals(totals: pd.DataFrame, vessels: Sequence[str]) -> dict[str, tuple[pd.DataFrame, str]]:
    """For each measure that a table of totals has, the table and its two catches."""
    weights = [f"{totals.attrs.get('weight') or 'kg'}_{vessel}" for vessel in vessels]
    counted, weighed = (all(name in totals.columns for name in names) for names in (vessels, weights))
    if not (counted or weighed):
        raise InputError(
            f"totals has neither the numbers {listing(vessels)} nor their weights. Make it with "
            "cm.pair_catches(..., length=None, count=, weight=)."
        )
    found = {"biomass": (totals, " | ".join(map(quoted, weights)))} if weighed else {}
    if counted and weighed:  # a weight without a number was not counted
        pairs = zip(vessels, weights, strict=True)
        totals = totals.assign(**{v: totals[v].mask((totals[v] == 0) & (totals[w] > 0)) for v, w in pairs})
    return ({"total_number": (totals, " | ".join(map(quoted, vessels)))} if counted else {}) | found


def _names_in(option: Any, frame: pd.DataFrame) -> bool:
    names = option if isinstance(option, tuple | list) else [option]
    return all(isinstance(name, str) and name in frame.columns for name in names)


def split(
    tables: dict[str, tuple[pd.DataFrame, str]],
    vessels: Sequence[str],
    length: str | None,
    by: str | None,
    options: dict[str, Any],
    against: list[str],
) -> dict[Key, Item]:
    """Every species' item in every measure. The length and the options are those of the first table."""
    found = {}
    for i, (measure, (table, catches)) in enumerate(tables.items()):
        table = _haul_columns(table, against, vessels)
        for name in () if i else against:
            columns.column(table, name)
        named = {k: v for k, v in options.items() if not i or (k in ("groups", "effort") and _names_in(v, table))}
        found[measure] = _by_species(table, catches, None if i else length, by, named, against)
    everyone = list(dict.fromkeys(species for own in found.values() for species in own))
    everyone = columns.encode(pd.Series(everyone))[1] if by else everyone
    absent: dict[str, Item] = {measure: (without(f"None were {_HOW[measure]}."), []) for measure in found}
    return {(species, own): found[own].get(species, absent[own]) for species in everyone for own in found}
