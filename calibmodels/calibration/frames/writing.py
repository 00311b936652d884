"""A calibration as a data frame: the rows at which it is tabulated, and what goes in ``attrs``."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration import chain, json_format
from calibmodels.calibration.frames.complete import Layout, write_complete
from calibmodels.calibration.frames.correlations import follow_from_se
from calibmodels.calibration.json_format import Content
from calibmodels.calibration.product import columns_read, product_at, variances
from calibmodels.calibration.spelling import respelt, spelling_in
from calibmodels.calibration.table import FactorTable, Parts
from calibmodels.common.errors import InputError
from calibmodels.common.keys import number_rows


def _join(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """The combinations of rows that agree in the columns they share. A blank agrees with anything."""
    shared = [name for name in left.columns if name in right.columns]
    with_blanks = [name for name in shared if left[name].hasnans or right[name].hasnans]
    without_blanks = [name for name in shared if name not in with_blanks]
    if without_blanks:
        joined = left.merge(right, "inner", on=without_blanks, suffixes=("", "<right>"))
    else:
        joined = left.merge(right, "cross", suffixes=("", "<right>"))

    for name in with_blanks:
        of_left = joined[name]
        of_right = joined.pop(f"{name}<right>")
        agree = of_left.isna() | of_right.isna() | (of_left == of_right)
        filled = of_left.where(of_left.notna(), of_right)
        joined = joined.assign(**{name: filled})[agree]
    return joined


def _distinct_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Each row once, in sorted order."""
    _, first_rows = number_rows(frame, list(frame))
    return frame.take(first_rows)


def _spelt_alike(parts: Parts) -> list[FactorTable]:
    """The tables, with each column in the letter case of the first table that reads it."""
    spellings: dict[str, str] = {}
    for name in columns_read(parts):
        spellings.setdefault(str(name).casefold(), name)
    tables = []
    for table, _ in parts:
        keys = respelt(table.keys, spellings.values())
        tables.append(replace(table, keys=keys, length=spelling_in(keys, table.length)))
    return tables


def grid_of(parts: Parts) -> pd.DataFrame:
    """Every combination of levels that all the tables have, at the lengths of any."""
    if len(parts) == 1:
        only_table, _ = parts[0]
        return only_table.keys
    tables = _spelt_alike(parts)

    levels, *other_levels = (_distinct_rows(table.keys[table.level_columns]) for table in tables)
    for of_table in other_levels:
        levels = _join(levels, of_table)

    # Tables that interpolate on the same column pool their lengths.
    lengths_by_column: dict[str, list[pd.DataFrame]] = {}
    for table in tables:
        if table.length and table.length not in levels.columns:
            lengths_by_column.setdefault(table.length, []).append(_join(levels, table.keys))
    grid = levels
    for lengths in lengths_by_column.values():
        grid = _join(grid, pd.concat(lengths))

    # One table's constant gives a blank length, where another table may have lengths.
    for table, _ in parts:
        rows = table.columns_in(grid)
        left_blank = table.tabulated_by(rows) & rows.isna().to_numpy(bool)
        grid = grid[~left_blank.any(axis=1)]
    return _distinct_rows(grid).reset_index(drop=True)


def layout_of(parts: Parts, rows: pd.DataFrame) -> Layout:
    """The roles of the keys in some rows at which the parts are tabulated."""
    tables = [table for table, _ in parts]
    by_length = [table for table in tables if table.length]
    by_species = [table for table in tables if table.species]
    length = spelling_in(rows, by_length[0].length) if by_length else None
    return Layout(
        levels=[name for name in rows.columns if name != length],
        length=length,
        species=spelling_in(rows, by_species[0].species) if by_species else None,
        scope={name: level for table in tables for name, level in table.holds_for},
        open_ended=all(table.open_ended for table in by_length),
    )


def _settings(calibration: Content, grid: pd.DataFrame, loadings: sparse.csr_array) -> dict[str, Any]:
    """What ``from_frame`` needs besides the columns."""
    layout = layout_of(calibration.parts, grid)
    levels, _ = number_rows(grid, layout.levels)
    settings = {
        "vessels": calibration.vessels,
        "length": layout.length,
        "by": layout.levels,
        "open_ended": layout.open_ended,
        "source": chain.sources(calibration.parts),
        "measure": calibration.measure,
        "effort": calibration.effort,
        "species": layout.species,
        "holds_for": layout.scope,
        "correlated": len(grid) > 1 and not follow_from_se(loadings, levels),
    }

    # Tables go as text, because pandas copies attrs at every step and writes them to Parquet.
    links = chain.links(calibration.parts)
    is_one_trial = [power for _, power in links] == [1]
    with suppress(InputError):  # levels that JSON cannot hold
        if not is_one_trial:
            settings["origin"] = json_format.dumps(Content(calibration.vessels, links))
        if settings["correlated"]:
            settings["tables"] = json_format.dumps(calibration)
    return settings


def write_frame(calibration: Content, *, with_settings: bool = True) -> pd.DataFrame:
    """The keys, and then ``rho`` and ``se``."""
    grid = grid_of(calibration.parts)
    rho, loadings, _ = product_at(calibration.parts, grid)
    se = rho * np.sqrt(variances(loadings))  # se(ρ) = ρ se(log ρ)
    frame = grid.assign(rho=rho, se=se)
    if with_settings:
        frame.attrs["calibration"] = _settings(calibration, grid, loadings)
    return frame


def complete_frame(calibration: Content, rows: pd.DataFrame | None = None, length: str | None = None) -> pd.DataFrame:
    """A complete frame at some rows of keys, by default its own. They may have a ``length`` that it does not need."""
    if rows is None:
        rows = grid_of(calibration.parts)
    layout = layout_of(calibration.parts, rows)
    if length:
        layout = replace(layout, levels=[name for name in layout.levels if name != length], length=length)
    return write_complete(calibration, rows, layout, chain.sources(calibration.parts))
