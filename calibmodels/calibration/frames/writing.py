"""A calibration as a data frame: the rows at which it is tabulated, and what goes in ``attrs``."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration import chain, json_format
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


def _settings(calibration: Content, grid: pd.DataFrame, loadings: sparse.csr_array) -> dict[str, Any]:
    """What ``from_frame`` needs besides the columns."""
    tables = [table for table, _ in calibration.parts]
    by_length = [table for table in tables if table.length]
    by_species = [table for table in tables if table.species]
    length = spelling_in(grid, by_length[0].length) if by_length else None
    errors_of_row = (abs(loadings) > 0).sum(axis=1)  # how many independent errors each factor has
    settings = {
        "vessels": calibration.vessels,
        "length": length,
        "by": [name for name in grid.columns if name != length],
        "open_ended": all(table.open_ended for table in by_length),
        "source": chain.sources(calibration.parts),
        "measure": calibration.measure,
        "effort": calibration.effort,
        "species": by_species[0].species if by_species else None,
        "holds_for": {name: level for table in tables for name, level in table.holds_for},
        "correlated": bool(len(grid) > 1 and errors_of_row.max() > 1),
    }

    links = chain.links(calibration.parts)
    is_one_trial = [power for _, power in links] == [1]
    if not is_one_trial:
        # As text, because pandas copies attrs at every step and writes them to Parquet.
        with suppress(InputError):  # levels that JSON cannot hold
            settings["origin"] = json_format.dumps(Content(calibration.vessels, links))
    return settings


def write_frame(calibration: Content) -> pd.DataFrame:
    """The keys, and then ``rho`` and ``se``."""
    grid = grid_of(calibration.parts)
    rho, loadings, _ = product_at(calibration.parts, grid)
    se = rho * np.sqrt(variances(loadings))  # se(ρ) = ρ se(log ρ)
    frame = grid.assign(rho=rho, se=se)
    frame.attrs["calibration"] = _settings(calibration, grid, loadings)
    return frame
