"""Columns that the tables of one call may each spell in their own letter case."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import InputError, listing


def own_name(frame: pd.DataFrame, name: Any) -> Any:
    """``columns.spelt``, but several candidates are an error: an optional column must not pass for absent."""
    found = columns.spelt(frame, name)
    if isinstance(found, str) and found not in frame.columns:
        candidates = [own for own in frame.columns if str(own).casefold() == found.casefold()]
        if candidates:
            raise InputError(f"The column {name!r} could be any of {listing(candidates)}. Rename or drop all but one.")
    return found


def respelt(frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """The frame with these columns spelt as in ``names``, so that it can be matched to another table."""
    names = list(names)
    changes = {own: name for name in names if (own := own_name(frame, name)) not in names}
    return frame.rename(columns=changes) if changes else frame


def loosely(level: Any) -> Any:
    """A level without its spelling: ``" 073"`` is 73, and ``"AUTUMN"`` is ``"fall"``."""
    key = columns.as_key(level)
    return key.casefold().replace("autumn", "fall") if isinstance(key, str) else key
