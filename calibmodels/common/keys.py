"""Matching and numbering rows by several columns, with no loop over rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns, sources
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural


def as_list(names: Any) -> list[Any]:
    """One column's name, several, or None, as a list."""
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def number_rows(frame: pd.DataFrame, keys: Sequence[Any]) -> tuple[Array, Array]:
    """Number the distinct combinations of the keys in sorted order; also give the first row of each."""
    codes = np.zeros(len(frame), np.int64)
    for name in keys:
        own, levels = columns.factorize(frame[name], sort=True)
        codes = pd.factorize(codes * (len(levels) + 1) + own + 1, sort=True)[0]
    first = np.zeros(codes.max(initial=-1) + 1, int)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return codes, first


def show_row(frame: pd.DataFrame, keys: Sequence[Any], chosen: Array) -> str:
    """The keys of the first chosen row, and its line in a file, for a message."""
    first = int(np.argmax(chosen))
    return ", ".join(f"{name}={listing([frame[name].iloc[first]])}" for name in keys) + sources.line(frame, first)


def find_rows(rows: pd.DataFrame, table: pd.DataFrame, keys: Sequence[Any]) -> Array:
    """The position in ``table``, whose keys are distinct, of each of ``rows``; -1 for a row that is not there.

    Keys match however they are stored, so ``"015"`` finds 15.
    """
    # The combinations of the keys so far are numbered alike in both tables, one key at a time.
    of_rows = np.zeros(len(rows), np.int64)
    of_table = np.zeros(len(table), np.int64)
    for key in keys:
        table_codes, levels = columns.factorize(table[key])
        row_codes, row_levels = columns.factorize(rows[key])
        row_codes = np.append(columns.find_levels(row_levels.tolist(), levels.tolist()), -1)[row_codes]
        absent = (of_rows < 0) | (row_codes < 0)
        of_table, combinations = pd.factorize(of_table * len(levels) + table_codes)
        of_rows = pd.Index(combinations).get_indexer(np.where(absent, -2, of_rows * len(levels) + row_codes))
    position = np.full(len(table) + 1, -1)
    position[of_table] = np.arange(len(table))
    return position[of_rows]


def locate(rows: pd.DataFrame, table: pd.DataFrame, keys: Sequence[Any], name: str, where: str) -> Array:
    """As ``find_rows``, but a row that is not in the table is an error. The last two arguments name the tables."""
    position = find_rows(rows, table, keys)
    absent = position < 0
    if absent.any():
        raise InputError(
            f"{plural(int(absent.sum()), 'row')} of {name} cannot be found in {where} (first: "
            f"{show_row(rows, keys, absent)}). Add them, or check that both spell these alike."
        )
    return position
