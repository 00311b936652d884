"""Giving a calibration the names that a user's table has."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from calibmodels.calibration.chain import Vessels, links, vessel_name
from calibmodels.calibration.table import FactorTable, Parts
from calibmodels.common import columns
from calibmodels.common.errors import InputError, listing, suggest
from calibmodels.common.meaning import UNKNOWN_EFFORT

Changes = Mapping[Any, Any]  # from an old name to its new one


def _checked(option: str, given: Any, names: Iterable[Any], *, may_hold_others: bool = False) -> Changes:
    """The changes that an option asks for, if they are of these ``names`` and leave them all distinct."""
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{option}= takes a mapping from the calibration's names to yours.")
    given = dict(given.items())
    names = list(dict.fromkeys(names))

    changes = {}
    for position, (old, new) in zip(columns.find_levels(list(given), names), given.items(), strict=True):
        as_stored = names[position] if position >= 0 else old  # "073" finds 73
        changes[as_stored] = new

    unknown = [name for name in changes if name not in names]
    none_is_known = len(unknown) == len(changes)
    if unknown and (none_is_known or not may_hold_others):
        hint = suggest(unknown[0], names) if names else "It has none."
        raise InputError(f"{listing(unknown[:1])} is not among the calibration's {option}. {hint}")
    if option == "vessels":
        changes = {old: vessel_name(new) for old, new in changes.items()}
    if option == "columns" and not all(isinstance(name, str) for name in changes.values()):
        raise InputError(f"Each new name in {option}= must be one piece of text.")

    new_names = pd.Series([changes.get(name, name) for name in names], dtype=object)
    repeated = new_names[new_names.duplicated()]
    if len(repeated):
        raise InputError(f"Two of the {option} would both be {listing(repeated[:1])}. Keep them apart.")
    return changes


def _vessel_changes(given: Any, ends: Vessels, tables: list[FactorTable]) -> Changes:
    """From a mapping, or from two names for the chain's ends."""
    if given is None:
        return {}
    if isinstance(given, tuple | list) and len(given) == 2:
        given = dict(zip(ends, given, strict=True))
    vessels = list(ends)
    for table in tables:
        vessels += table.vessels or ()
    return _checked("vessels", given, vessels)


def _column_changes(given: Any, effort: str | None, tables: list[FactorTable]) -> Changes:
    """Of the tables' columns, and of the effort."""
    if given is None:
        return {}
    names = [name for table in tables for name in (*table.keys, *table.scope)]
    if effort not in (None, UNKNOWN_EFFORT):
        names.append(effort)
    return _checked("columns", given, names)


def _levels_by_column(tables: list[FactorTable]) -> dict[str, list[Any]]:
    """Every level that the tables name."""
    levels: dict[str, list[Any]] = {}
    for table in tables:
        of_table = {name: [level] for name, level in table.holds_for}
        for name in table.level_columns:
            of_table[name] = table.keys[name].dropna().unique().tolist()
        if table.species:
            of_table[table.species] += table.left_out
        for name, values in of_table.items():
            levels.setdefault(name, []).extend(values)
    return levels


def _level_changes(given: Any, column_changes: Changes, tables: list[FactorTable]) -> dict[str, Changes]:
    """By each column's old name. ``given`` is one mapping for all the columns, or one for each."""
    if given is None:
        return {}
    levels = _levels_by_column(tables)
    by_column = isinstance(given, Mapping) and all(isinstance(entry, Mapping | pd.Series) for entry in given.values())
    if not by_column:
        all_levels = [level for of_column in levels.values() for level in of_column]
        return dict.fromkeys(levels, _checked("levels", given, all_levels, may_hold_others=True))

    # A column may be called by its old name or by its new one.
    old_name = {name: name for name in levels}
    old_name |= {new: old for old, new in column_changes.items() if old in levels}
    _checked("columns", {name: name for name in given}, old_name)
    changes = {}
    for name, of_column in given.items():
        column = old_name[name]
        changes[column] = _checked("levels", of_column, levels[column], may_hold_others=True)
    return changes


def _renamed_parts(parts: Parts, vessels: Changes, names: Changes, levels: Mapping[str, Changes]) -> Parts:
    """The tables with these changes to their vessels, their columns' names and their levels."""

    def new_name(column: Any) -> Any:
        return names.get(column, column)

    def new_level(column: Any, level: Any) -> Any:
        return levels.get(column, {}).get(level, level)

    new_parts = []
    for table, power in parts:
        keys = {}
        for column, values in table.keys.items():
            keys[new_name(column)] = [new_level(column, level) for level in values]
        new_table = replace(
            table,
            keys=pd.DataFrame(keys, table.keys.index),
            length=new_name(table.length),
            species=new_name(table.species),
            vessels=_renamed_ends(table.vessels, vessels) if table.vessels else None,
            origin=_renamed_parts(table.origin, vessels, names, levels),
            holds_for=tuple((new_name(column), new_level(column, level)) for column, level in table.holds_for),
            left_out=tuple(new_level(table.species, species) for species in table.left_out),
        )
        new_parts.append((new_table.in_order(), power))
    return tuple(new_parts)


def _renamed_ends(ends: Vessels, changes: Changes) -> Vessels:
    first, second = ends
    return changes.get(first, first), changes.get(second, second)


def renamed(
    ends: Vessels, parts: Parts, effort: str | None, vessels: Any, names: Any, levels: Any
) -> tuple[Vessels, Parts, str | None]:
    """The vessels, the parts and the effort after ``Calibration.rename``."""
    tables = [table for table, _ in (*parts, *links(parts))]
    vessel_changes = _vessel_changes(vessels, ends, tables)
    column_changes = _column_changes(names, effort, tables)
    level_changes = _level_changes(levels, column_changes, tables)

    new_parts = _renamed_parts(parts, vessel_changes, column_changes, level_changes)
    return _renamed_ends(ends, vessel_changes), new_parts, column_changes.get(effort, effort)
