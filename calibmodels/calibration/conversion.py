"""What each row of catches is multiplied by, to be in another vessel's units."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration.chain import Vessels, paths
from calibmodels.calibration.misfits import lengths_in_other_units, outside_scope, refuse_unknown_levels
from calibmodels.calibration.spelling import loosely, own_name
from calibmodels.calibration.table import FactorTable, Parts
from calibmodels.checks.vocabulary import is_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural, suggest
from calibmodels.common.keys import number_rows


@dataclass(frozen=True)
class Route:
    """Each row's ``vessel``, as a place in ``names``, and by vessel the power of each table that leads to ``to``."""

    to: str
    names: list[str]
    vessel: Array
    powers: Array
    wanted: Array  # the rows that are not in those units yet


@dataclass(frozen=True)
class Conversion:
    """What some rows are multiplied by. Each row has a ``cell``; the other arrays are by cell.

    The multiplier is NaN where a key is missing. ``loadings`` are those of its log, with a NaN where the errors are
    unknown. ``kept`` marks the cells of the species ``without_factor``, and ``notes`` are warnings yet to be given.
    """

    cell: Array
    multiplier: Array
    loadings: sparse.csr_array
    kept: Array
    without_factor: list[Any] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def variances(loadings: sparse.csr_array) -> Array:
    """The diagonal of L L'."""
    return np.asarray((loadings**2).sum(axis=1), float).ravel()


def key_columns(parts: Parts) -> list[str]:
    """The columns that the factor depends on."""
    return list(dict.fromkeys(name for table, _ in parts for name in table.keys.columns if name not in table.scope))


def columns_read(parts: Parts) -> list[str]:
    """Those, and the columns that are checked if the data have them."""
    return list(dict.fromkeys([*key_columns(parts), *(name for table, _ in parts for name in table.scope)]))


def product_at(parts: Parts, rows: pd.DataFrame, powers: Array | None = None) -> tuple[Array, sparse.csr_array, Array]:
    """ρ and the loadings of its log for complete rows, and which are beyond some table's lengths.

    ``powers`` is (rows, tables), in place of the parts' own.
    """
    if powers is None:
        powers = np.tile([power for _, power in parts], (len(rows), 1))
    rho, loadings, beyond = np.ones(len(rows)), [], np.zeros(len(rows), bool)
    for (table, _), power in zip(parts, powers.T, strict=True):
        if len(used := np.flatnonzero(power)):
            own, errors, outside = table.at(rows.take(used))
            rho[used] *= own ** power[used]
            beyond[used] |= outside
            spread = sparse.csr_array((power[used], (used, np.arange(len(used)))), (len(rows), len(used)))
            loadings.append(spread @ errors)
    return rho, sparse.hstack(loadings or [sparse.csr_array((len(rows), 1))], "csr"), beyond


def route(vessels: Vessels, parts: Parts, frame: pd.DataFrame, vessel: str | None, to: str) -> Route:
    """The way from each row's vessel to ``to``. Without a column ``vessel``, all are of the chain's other end."""
    known = paths(vessels, parts)
    position = columns.find_levels([to], list(known))[0]
    if position < 0:
        raise InputError(f"to={to!r} is not one of this calibration's vessels. {suggest(to, known)}")
    to = list(known)[position]
    if vessel is not None:
        values, names = columns.required(frame, own_name(frame, vessel)), list(known)
        try:
            codes = columns.match_levels(values, names, "the calibration")
        except InputError as error:
            raise InputError(
                f"{error} Give the calibration the data's names with rename(vessels=), or pass vessel=None if every "
                f"row is to be converted to {to}."
            ) from None
        return Route(to, names, codes, known[to] - np.array(list(known.values())), codes != names.index(to))
    if to not in vessels:
        raise InputError(f"{to!r} is in the middle of the chain, so name the column of each row's vessel in vessel=.")
    for name in (name for name in frame.columns if is_named("vessel", name)):
        there = {loosely(value) for value in columns.factorize(frame[name])[1].tolist()}
        if loosely(to) in there:
            raise InputError(
                f"Some rows have {name!r} equal to {to!r}, so they are in its units already. Pass vessel={name!r} "
                "to convert only the others."
            )
        if inner := [own for own in known if own not in vessels and loosely(own) in there]:
            raise InputError(f"Some rows are of {inner[0]!r}, in the middle of the chain. Pass vessel={name!r}.")
    return whole_route(vessels, parts, len(frame), to)


def whole_route(vessels: Vessels, parts: Parts, rows: int, to: str) -> Route:
    """The way from one end of the chain to the other, for every row."""
    other, sign = (vessels[1], 1) if to == vessels[0] else (vessels[0], -1)
    powers = sign * np.array([[power for _, power in parts]])
    return Route(to, [other], np.zeros(rows, int), powers, np.ones(rows, bool))


def _lacking(table: FactorTable, species: list[Any]) -> str:
    """A sentence on the species that a table has no factor for."""
    few = [own for own in species if own in table.left_out]
    why = f" The study had too few pairs of {listing(few)}." if few else ""
    return f"The calibration has no factor for {len(species):,} species in {table.species!r}: {listing(species)}.{why}"


def conversion(parts: Parts, frame: pd.DataFrame, way: Route, matters: Array, keep: bool = False) -> Conversion:
    """The multipliers that take rows along their route. Only rows that matter warn.

    With ``keep``, a species that lacks a factor anywhere on its way is multiplied by 1.
    """
    found = {name: own for name in columns_read(parts) if (own := own_name(frame, name)) in frame.columns}
    keys = pd.DataFrame({name: columns.column(frame, own).array for name, own in found.items()}, frame.index)
    codes, first = number_rows(keys.assign(**{"<vessel>": np.where(way.wanted, way.vessel, -1)}), [*keys, "<vessel>"])
    cells, powers = keys.take(first), way.powers[way.vessel[first]] * way.wanted[first, None]
    counted, notes = np.bincount(codes, matters, len(first)), []
    absent: list[Any] = []
    kept, incomplete = np.zeros((2, len(first)), bool)
    for (table, _), used in zip(parts, powers.T != 0, strict=True):
        rows = table.columns_in(cells)
        notes += outside_scope(table, cells, counted * used)
        if (unknown := used & table.lacks(rows)).any():
            species = rows[table.species][unknown].drop_duplicates().tolist()
            if not keep:
                raise InputError(
                    f"{_lacking(table, species)} Leave out every row of such an unknown level, match the names with "
                    "rename(levels=), or pass without_factor='keep' to keep those catches as they are."
                )
            kept, absent = kept | unknown, absent + species
            notes.append(f"{_lacking(table, species)} Their catches were kept as they are: see 'without_factor'.")
        blank = table.missing_keys(rows) & (used & ~unknown)[:, None]
        for name in rows.columns[blank.any(axis=0)].difference(list(found)):
            columns.column(frame, name, "the data, and the factor depends on it (see rename(columns=))")
        incomplete |= blank.any(axis=1)
    powers = powers * ~(kept | incomplete)[:, None]
    for (table, _), used in zip(parts, powers.T != 0, strict=True):
        if used.any():
            rows = table.columns_in(keys[used[codes]])
            refuse_unknown_levels(table, rows)
            notes += lengths_in_other_units(table, rows)
    rho, loadings, beyond = product_at(parts, cells, powers)
    if outside := int(counted[beyond].sum()):
        lengths = listing(dict.fromkeys(table.length for table, _ in parts if table.length))
        notes.append(f"{plural(outside, 'row')} had {lengths} beyond the calibration's range. The end factor was used.")
    loadings = sparse.hstack([loadings, sparse.csr_array(np.where(kept, np.nan, 0)[:, None])], "csr")
    rho[incomplete & ~kept] = np.nan
    return Conversion(codes, rho, loadings, kept, list(dict.fromkeys(absent)), list(dict.fromkeys(notes)))


def fingerprint(values: Array) -> int:
    """What a converted column is known by, whatever it is renamed to."""
    return zlib.crc32(np.ascontiguousarray(values, float).tobytes())


def converted_before(frame: pd.DataFrame, name: Any, values: Array, names: list[str], vessel: Array) -> list[str]:
    """A warning's text if ``convert`` made this column, and rows are now taken for another vessel's than it gave."""
    for made, (units, mark) in frame.attrs.get("converted", {}).items():
        if (name == made or mark == fingerprint(values)) and any(names[own] != units for own in pd.unique(vessel)):
            return [
                f"{name!r} has been converted already, to the units of {units}, and is now taken for another vessel's "
                "catch, so it is converted twice. Start from the catches as they were caught."
            ]
    return []
