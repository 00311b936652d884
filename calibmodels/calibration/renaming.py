"""Giving a calibration the names that a user's table has."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from calibmodels.calibration.chain import Vessels, studies, vessel_name
from calibmodels.calibration.effort import UNKNOWN
from calibmodels.calibration.table import FactorTable, Parts
from calibmodels.common import columns
from calibmodels.common.errors import InputError, listing, suggest

Names = Mapping[Any, Any]


def _checked(option: str, changes: Any, known: Iterable[Any], strict: bool = True) -> Names:
    """A mapping of known names that leaves them all distinct. Unless ``strict``, it may hold others too."""
    if not isinstance(changes, Mapping | pd.Series):
        raise InputError(f"{option}= takes a mapping from the calibration's names to yours.")
    changes, known = dict(changes.items()), list(dict.fromkeys(known))
    positions = columns.find_levels(list(changes), known)
    changes = {known[at] if at >= 0 else old: new for at, (old, new) in zip(positions, changes.items(), strict=True)}
    unknown = [name for name in changes if name not in known]
    if unknown and (strict or len(unknown) == len(changes)):
        hint = suggest(unknown[0], known) if known else "It has none."
        raise InputError(f"{listing(unknown[:1])} is not among the calibration's {option}. {hint}")
    if option == "vessels":
        changes = {old: vessel_name(new) for old, new in changes.items()}
    if option == "columns" and not all(isinstance(name, str) for name in changes.values()):
        raise InputError(f"Each new name in {option}= must be one piece of text.")
    after = pd.Series([changes.get(name, name) for name in known], dtype=object)
    if after.duplicated().any():
        raise InputError(
            f"Two of the {option} would both be {listing(after[after.duplicated()][:1])}. Keep them apart."
        )
    return changes


def _levels(table: FactorTable) -> dict[str, list[Any]]:
    found = {name: [level] for name, level in table.scope.items()}
    found |= {name: table.keys[name].dropna().unique().tolist() for name in table.level_columns}
    return found | ({table.species: [*found[table.species], *table.left_out]} if table.species else {})


def _renamed(table: FactorTable, vessels: Names, names: Names, levels: Mapping[str, Names]) -> FactorTable:
    def level(name: Any, value: Any) -> Any:
        return levels.get(name, {}).get(value, value)

    cells = {names.get(name, name): [level(name, value) for value in own] for name, own in table.keys.items()}
    return replace(
        table,
        keys=pd.DataFrame(cells, table.keys.index),
        length=names.get(table.length, table.length),
        species=names.get(table.species, table.species),
        vessels=table.vessels and tuple(vessels.get(own, own) for own in table.vessels),  # type: ignore[arg-type]
        origin=tuple((_renamed(own, vessels, names, levels), power) for own, power in table.origin),
        holds_for=tuple((names.get(name, name), level(name, value)) for name, value in table.holds_for),
        left_out=tuple(level(table.species, own) for own in table.left_out),
    ).in_order()


def renamed(
    ends: Vessels, parts: Parts, effort: str | None, vessels: Any, names: Any, levels: Any
) -> tuple[list[str], Parts, str | None]:
    """The vessels, the parts and the effort after ``Calibration.rename``."""
    tables = [table for table, _ in (*parts, *studies(parts))]
    if isinstance(vessels, tuple | list) and len(vessels) == 2:
        vessels = dict(zip(ends, vessels, strict=True))
    fleet = [*ends, *(own for table in tables for own in table.vessels or ())]
    vessels = _checked("vessels", {} if vessels is None else vessels, fleet)
    read = [name for table in tables for name in (*table.keys, *table.scope)]
    if effort not in (None, UNKNOWN):
        read.append(effort)
    names = _checked("columns", {} if names is None else names, read)
    known: dict[str, list[Any]] = {}
    for table in tables:
        for name, own in _levels(table).items():
            known.setdefault(name, []).extend(own)
    if isinstance(levels, Mapping) and all(isinstance(own, Mapping | pd.Series) for own in levels.values()):
        before = {name: name for name in known} | {new: old for old, new in names.items() if old in known}
        _checked("columns", {name: name for name in levels}, before)
        levels = {before[name]: _checked("levels", own, known[before[name]], False) for name, own in levels.items()}
    elif levels is not None:
        flat = _checked("levels", levels, [level for own in known.values() for level in own], False)
        levels = dict.fromkeys(known, flat)
    parts = [(_renamed(table, vessels, names, levels or {}), power) for table, power in parts]
    return [vessels.get(own, own) for own in ends], parts, names.get(effort, effort)
