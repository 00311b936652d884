"""Matching and numbering rows by several columns, with no loop over rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns, sources
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural


def as_list(names: Any) -> list[Any]:
    """One column's name, several, or None, as a list."""
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(names)


def number_rows(frame: pd.DataFrame, keys: Sequence[Any]) -> tuple[Array, Array]:
    """Number the distinct combinations of the keys in sorted order; also give the first row of each."""
    codes = np.zeros(len(frame), np.int64)
    for name in keys:
        key_codes, levels = columns.factorize(frame[name], sort=True)
        codes = pd.factorize(codes * (len(levels) + 1) + key_codes + 1, sort=True)[0]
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


def spelt_as(rows: pd.DataFrame, table: pd.DataFrame, keys: Sequence[Any]) -> pd.DataFrame:
    """The rows with their keys stored as the table stores them, so that 15 becomes ``"015"``."""
    for key in dict.fromkeys(keys):
        if key not in rows.columns or key not in table.columns or rows[key].ndim > 1 or table[key].ndim > 1:
            continue
        codes, ours = columns.factorize(rows[key])
        theirs = columns.factorize(table[key])[1].tolist()
        positions = columns.find_levels(ours.tolist(), theirs)
        respelt = [level if at < 0 else theirs[at] for level, at in zip(ours.tolist(), positions, strict=True)]
        if respelt != ours.tolist():
            rows = rows.assign(**{key: pd.Series(respelt).array.take(codes, allow_fill=True)})
    return rows


def one_spelling(frame: pd.DataFrame, keys: Sequence[Any], vessel: Any) -> pd.DataFrame:
    """The frame with one spelling of each key, where one vessel's file had ``"015"`` and the other's 15.

    Two spellings that one vessel uses may be meant to differ, and are left as they are.
    """
    for key in dict.fromkeys(keys):
        if key not in frame.columns or vessel not in frame.columns or frame[key].ndim > 1:
            continue
        if frame[key].dtype.kind in "iufbM":
            continue
        codes, levels = columns.factorize(frame[key])
        same_key, distinct = pd.factorize(pd.Series([columns.as_key(level) for level in levels], dtype=object))
        if len(distinct) == len(levels):
            continue
        uses = pd.DataFrame({"level": codes, "vessel": columns.factorize(frame[vessel])[0]})[codes >= 0]
        uses = uses.drop_duplicates().assign(key=lambda uses, same_key=same_key: same_key[uses["level"]])
        if uses.duplicated(["key", "vessel"]).any():
            continue
        first_spelling = np.unique(same_key, return_index=True)[1]
        respelt = pd.Series(levels.take(first_spelling[same_key]).tolist())
        frame = frame.assign(**{key: respelt.array.take(codes, allow_fill=True)})
    return frame


def values_by_code(mapping: Any, codes: Sequence[Any], option: str, what: str) -> dict[Any, Any]:
    """The values that a mapping or a Series has for some codes, however either stores them. Blanks are left out."""
    if not isinstance(mapping, Mapping | pd.Series):
        raise InputError(
            f"{option} must map codes to {what}, but is a {type(mapping).__name__}. Give a dict, or a Series such as "
            f"table.set_index('species')[{what.removesuffix('s')!r}]."
        )
    given = [(code, value) for code, value in mapping.items() if pd.notna(value) and str(value)]
    positions = columns.find_levels(list(codes), [code for code, _ in given])
    return {code: given[position][1] for code, position in zip(codes, positions, strict=True) if position >= 0}
