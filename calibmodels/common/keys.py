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


def locate(rows: pd.DataFrame, table: pd.DataFrame, keys: Sequence[Any], name: str, where: str) -> Array:
    """The position in ``table``, whose keys are distinct, of each of ``rows``. A row with none is an error."""
    ours, theirs = np.zeros(len(rows), np.int64), np.zeros(len(table), np.int64)
    for key in keys:
        (codes, levels), (own, values) = columns.factorize(table[key]), columns.factorize(rows[key])
        own = np.append(pd.Index(levels.tolist()).get_indexer(pd.Index(values.tolist())), -1)[own]
        theirs, combinations = pd.factorize(theirs * len(levels) + codes)
        ours = pd.Index(combinations).get_indexer(np.where((ours < 0) | (own < 0), -2, ours * len(levels) + own))
    if (ours < 0).any():
        raise InputError(
            f"{plural(int((ours < 0).sum()), 'row')} of {name} cannot be found in {where} (first: "
            f"{show_row(rows, keys, ours < 0)}). Add them, or check that both spell and store these alike."
        )
    position = np.zeros(len(table), int)
    position[theirs] = np.arange(len(table))
    return position[ours]
