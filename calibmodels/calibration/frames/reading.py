"""The steps of ``Calibration.from_frame``.

The *settings* are what a complete frame says in its columns, or what ``to_frame`` left in the ``attrs`` of a short one.
They are empty for any other frame. An argument overrules them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration import json_format
from calibmodels.calibration.chain import Vessels, named, two_vessels
from calibmodels.calibration.frames import complete
from calibmodels.calibration.frames.correlations import Correlations
from calibmodels.calibration.frames.writing import grid_of
from calibmodels.calibration.product import product_at, variances
from calibmodels.calibration.spelling import spelling_in
from calibmodels.calibration.table import ROUNDING, FactorTable, Parts, square_root
from calibmodels.checks.vocabulary import is_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, warn
from calibmodels.common.keys import as_list, number_rows

Settings = Mapping[str, Any]
_TYPED_DIGITS = 8  # nobody types or prints a standard error with more significant digits


@dataclass(frozen=True)
class Roles:
    """The frame's columns, as it spells them. The ``levels`` are matched exactly, and include any ``species``."""

    rho: str
    se: str | None
    length: str | None
    levels: list[str]
    species: str | None


def read_vessels(settings: Settings, vessels: Any, rho: str) -> Vessels:
    """The direction of the factors in the column ``rho``."""
    recorded = two_vessels(settings["vessels"]) if settings.get("vessels") else ()
    if vessels is None:
        vessels = recorded
    else:
        vessels = two_vessels(vessels)
        if vessels[::-1] == recorded and rho == "rho":
            raise InputError(f"This frame is of {' to '.join(recorded)}. To turn it round, use inverse().")

    remedy = "Name the direction with vessels=(a, b), where the factor is a's catch over b's."
    if not vessels:
        raise InputError(
            f"{remedy} If the frame came from to_frame(), a file or a merge has lost that, along with all else that "
            "is not in its columns. Give measure=, effort=, length=, by=, open_ended= and cov= again, or keep the "
            "calibration whole with to_frame(complete=True), or with save() and Calibration.load()."
        )
    if vessels[0] == vessels[-1]:
        raise InputError(remedy)
    return vessels


def _if_there(frame: pd.DataFrame, name: str) -> str | None:
    spelling = spelling_in(frame, name)
    return spelling if spelling in frame.columns else None


def _default_levels(others: pd.DataFrame, settings: Settings) -> list[str]:
    """Of the columns without another role, those that are not numeric, and one that holds several species' codes."""
    if "by" in settings:
        levels = list(settings["by"])
    else:
        levels = [name for name, values in others.items() if columns.plain(values).dtype.kind not in "iuf"]
    if any(is_named("species", name) for name in levels):
        return levels
    species_codes = [name for name, values in others.items() if is_named("species", name) and values.nunique() > 1]
    return levels + species_codes[:1]


def read_roles(
    frame: pd.DataFrame, settings: Settings, rho: str, se: str | None, length: str | None, by: Any, species: str | None
) -> Roles:
    """Each column's role: as it was given, or as the settings have it, or by default."""
    rho = spelling_in(frame, rho)
    se = spelling_in(frame, se) if se else _if_there(frame, "se")
    if not length:
        length = settings["length"] if "length" in settings else _if_there(frame, "length")
    length = spelling_in(frame, length)

    if by is None:
        others = frame.drop(columns=[rho, se, length, *settings.get("not_keys", ())], errors="ignore")
        by = _default_levels(others, settings)
    levels = [spelling_in(frame, name) for name in as_list(by)]
    if species is None and spelling_in(frame, settings.get("species")) in levels:
        species = settings.get("species")
    species = spelling_in(frame, species)
    return Roles(rho, se, length, list(dict.fromkeys(levels + as_list(species))), species)


def _loadings_of_cov(cov: Any, rho: Array) -> Array:
    """By the delta method, Cov(log ρ_j, log ρ_k) = Cov(ρ_j, ρ_k) / (ρ_j ρ_k)."""
    size = len(rho)
    if np.shape(cov) != (size, size) or not np.isfinite(np.asarray(cov, float)).all():
        raise InputError(f"cov must be a {size} by {size} matrix of numbers, in the rows' order.")
    return square_root(np.asarray(cov, float) / np.outer(rho, rho))


def _loadings_of_se(frame: pd.DataFrame, roles: Roles, rho: Array) -> Array:
    """One column, se / ρ, so that the errors within a block are perfectly correlated."""
    se = columns.amounts(columns.complete(frame[roles.se], "Give every factor an error, or none."))
    if (se > rho).mean() > 0.5:
        warn(
            f"Most of {roles.se!r} are larger than {roles.rho!r}. Check that the factors and their errors are not "
            "swapped."
        )
    return (se / rho)[:, None]


def _keys(frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    names = roles.levels + as_list(roles.length)
    return pd.DataFrame({name: columns.column(frame, name).array for name in names}, frame.index)


def _correlations_in_attrs(keys: pd.DataFrame, levels: Array, settings: Settings) -> Correlations | None:
    """Those of the tables that a short frame was written from, provided that it has only rows of theirs."""
    if "tables" not in settings:
        return None
    parts = json_format.loads(settings["tables"], "The frame's attrs").parts
    grid = grid_of(parts)
    if set(keys.columns) != set(grid.columns):
        return None
    if len(keys.astype(object).merge(grid.astype(object))) != len(keys):
        return None
    _, loadings, _ = product_at(parts, keys)
    return Correlations.of(loadings, levels)


def _warn_if_computed(frame: pd.DataFrame, roles: Roles, levels: Array) -> None:
    """Warn of curves that are as ``to_frame`` writes them, with errors to full precision, but have no settings."""
    if (roles.rho, roles.se) != ("rho", "se") or len(np.unique(levels)) == len(frame):
        return
    se = columns.numbers(frame["se"])
    as_typed = [float(f"{value:.{_TYPED_DIGITS}g}") for value in se]
    if not np.allclose(se, as_typed, rtol=1e-13, atol=0, equal_nan=True):
        warn(
            "The frame has the factors' errors but not their correlations, so those of one curve are taken as "
            "perfectly correlated. If it came from to_frame(), use to_frame(complete=True), or pass cov= as well. "
            "To accept this, pass se='se'."
        )


def read_correlations(frame: pd.DataFrame, roles: Roles, settings: Settings, se_was_named: bool) -> Correlations | None:
    """The errors' correlations, from the columns or the settings. If they were lost, a warning says so."""
    keys = _keys(frame, roles)
    levels, _ = number_rows(keys, roles.levels)
    if complete.is_complete(frame):
        return complete.read_correlations(frame, levels)
    if not settings and not se_was_named:
        _warn_if_computed(frame, roles, levels)
    if not settings.get("correlated"):
        return None
    correlations = _correlations_in_attrs(keys, levels, settings) if roles.se == "se" else None
    if correlations is None:
        warn("The frame has the factors' errors but not their correlations. To keep those, pass cov= as well.")
    return correlations


def is_open_ended(frame: pd.DataFrame, roles: Roles, settings: Settings) -> bool:
    """Whether the frame says that its first and last lengths mean "and below" and "and above"."""
    if not complete.is_complete(frame):
        return bool(settings.get("open_ended", False))
    levels, _ = number_rows(_keys(frame, roles), roles.levels)
    return complete.is_open_ended(frame, levels, roles.length)


def read_table(
    frame: pd.DataFrame, roles: Roles, cov: Any, correlations: Correlations | None, open_ended: bool, source: str
) -> FactorTable:
    """The frame's factors, with the errors of ``cov``, or else of its column of standard errors."""
    keys = _keys(frame, roles)
    rho = columns.numbers(columns.column(frame, roles.rho))
    columns.refuse(frame[roles.rho], ~(rho > 0), "impossible factor", "A factor is a positive ratio, not its log.")

    loadings = None
    blocks = None
    if cov is not None:
        loadings = _loadings_of_cov(cov, rho)
    elif roles.se and columns.column(frame, roles.se).notna().any():
        loadings = _loadings_of_se(frame, roles, rho)
        blocks, _ = number_rows(keys, roles.levels)  # each level is independent of the others
        if correlations is not None:
            loadings, blocks = correlations.scaled_to(loadings[:, 0]), correlations.groups
    elif correlations is not None:
        raise InputError("The table has the errors' correlations but not their sizes. Keep its column 'se' too.")
    return FactorTable.checked(
        keys, roles.length, rho, loadings, open_ended, source, blocks=blocks, species=roles.species
    )


def warn_of_lost_keys(frame: pd.DataFrame, roles: Roles) -> None:
    """Warn if a frame is laid out as ``to_frame`` does it, keys and then ``rho`` and ``se``, but a key went unused.

    Without the settings, a numeric key such as a year looks like any other column of numbers.
    """
    names = list(frame.columns)
    position = names.index(roles.rho)
    if names[position : position + 2] != ["rho", "se"]:
        return
    unused = [name for name in names[:position] if name not in (*roles.levels, roles.length)]
    unused = [name for name in unused if name not in ("", "Unnamed: 0")]  # the row numbers of a CSV file
    if unused:
        warn(
            f"The factors were taken not to depend on {listing(unused)}. If they do, say so in by= or length=. If they "
            f"do not, pass by={roles.levels!r}."
        )


def _tabulates(table: FactorTable, parts: Parts) -> bool:
    """Whether a table holds the very factors and errors of this product."""
    try:
        rho, loadings, _ = product_at(parts, table.keys)
    except (InputError, KeyError):  # it has other levels or columns
        return False
    relative_se = np.sqrt(variances(loadings))
    return np.allclose([rho, relative_se], [table.rho, table.relative_se], rtol=ROUNDING, atol=0, equal_nan=True)


def with_settings(table: FactorTable, vessels: Vessels, settings: Settings) -> FactorTable:
    """The table with what it holds for, and with the chain that it came from unless the frame has been edited."""
    table = replace(table, holds_for=tuple(settings.get("holds_for", {}).items()))
    if not settings.get("origin"):
        return table
    origin = json_format.loads(settings["origin"], "The frame's attrs")
    links = named(origin.vessels, origin.parts)
    if origin.vessels == vessels and _tabulates(table, links):
        return replace(table, origin=links)
    return table
