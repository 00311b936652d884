"""Columns that the tables of one call may each spell in their own letter case."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import InputError, listing


def spelling_in(frame: pd.DataFrame, name: Any) -> Any:
    """``columns.spelt``, but several candidates are an error: an optional column must not pass for absent."""
    spelling = columns.spelt(frame, name)
    if isinstance(spelling, str) and spelling not in frame.columns:
        candidates = [column for column in frame.columns if str(column).casefold() == spelling.casefold()]
        if candidates:
            raise InputError(f"The column {name!r} could be any of {listing(candidates)}. Rename or drop all but one.")
    return spelling


def respelt(frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """The frame with these columns spelt as in ``names``, so that it can be matched to another table."""
    names = list(names)
    changes = {}
    for name in names:
        spelling = spelling_in(frame, name)
        if spelling not in names:
            changes[spelling] = name
    return frame.rename(columns=changes) if changes else frame


def loosely(level: Any) -> Any:
    """A level without its spelling: ``" 073"`` is 73, and ``"AUTUMN"`` is ``"fall"``."""
    key = columns.as_key(level)
    return key.casefold().replace("autumn", "fall") if isinstance(key, str) else key
