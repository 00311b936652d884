"""The file and line that a row came from, for messages.

``read_table`` leaves a mark in its frame's ``attrs``, which pandas hands on to columns and selections. An index
label proves nothing, since rows get renumbered. So a line is given only if it is also, of all the file's lines,
the one most like the row.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array

_KEY = "file"


@dataclass(frozen=True, eq=False)
class _Origin:
    table: pd.DataFrame  # as it was read
    lines: Array
    given: pd.DataFrame | None = None  # as it was passed to the call under way


class _Mark(str):
    """The file's name. It is saved as plain text, and the origin is shared between copies."""

    origin: _Origin

    def __deepcopy__(self, memo: Any) -> "_Mark":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def __eq__(self, other: object) -> bool:  # so that pandas drops the mark when it joins two files of one name
        return str(self) == other and (not isinstance(other, _Mark) or other.origin.table is self.origin.table)

    __hash__ = str.__hash__


def _marked(frame: pd.DataFrame, name: str, origin: _Origin) -> pd.DataFrame:
    frame.attrs[_KEY] = mark = _Mark(name)
    mark.origin = origin
    return frame


def record(table: pd.DataFrame, name: str, lines: Array) -> pd.DataFrame:
    """Mark a new table as read from these lines of a file."""
    return _marked(table, name, _Origin(table.copy(), lines))


def received(frame: pd.DataFrame) -> pd.DataFrame:
    """The user's frame, or a view of it whose columns can each be traced by the whole row."""
    if not isinstance(mark := frame.attrs.get(_KEY), _Mark):
        return frame
    given = frame.copy(deep=False)
    given.attrs = {}
    return _marked(frame.copy(deep=False), mark, replace(mark.origin, given=given))


def inherit(values: pd.Series, parent: pd.Series) -> pd.Series:
    """Pass the mark on to a new column that has ``parent``'s row labels."""
    if _KEY in parent.attrs:
        values.attrs[_KEY] = parent.attrs[_KEY]
    return values


def _same(ours: pd.Series, theirs: pd.Series) -> Array:
    """Equality by position, whatever the types; missing equals missing."""
    left, right = (np.where(side.isna(), None, side.to_numpy(object)) for side in (ours, theirs))
    return np.asarray(left == right)


def _shared(ours: pd.DataFrame, theirs: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    once = [set(frame.columns.drop_duplicates(keep=False)) for frame in (ours, theirs)]
    return [name for name in table.columns if name in once[0] and name in once[1]]


def line(values: pd.Series | pd.DataFrame, position: int) -> str:
    """`` at line 16 of hauls.csv`` for a row; nothing unless that is sure."""
    if not isinstance(mark := values.attrs.get(_KEY), _Mark):
        return ""
    rows = pd.DataFrame(values)
    table = mark.origin.table
    given = rows if mark.origin.given is None else mark.origin.given
    if rows.index.dtype.kind not in "iu" or not given.index.is_unique or rows.index[position] not in table.index:
        return ""
    label = rows.index[position]
    at = given.index.get_indexer(rows.index)
    names = _shared(given, table, table)
    shown = _shared(rows, given, table)
    try:
        if not names or (at < 0).any() or not all(_same(rows[name], given[name].take(at)).all() for name in shown):
            return ""
        matches = {name: _same(table[name], given[name].take([at[position]])) for name in names}
        likeness = sum(matches.values(), np.zeros(len(table), int))
        sure = (likeness >= max(likeness[label], 1)).sum() == 1 and likeness[label] > 0
        # Lines can be identical, and then only a table that is still as it was read tells them apart.
        sure = sure or (given.index.equals(table.index) and all(_same(given[n], table[n]).all() for n in names))
    except (TypeError, ValueError):  # a column now holds arrays or the like
        return ""
    sure = sure and all(matches[name][label] for name in shown)
    return f" at line {mark.origin.lines[label]} of {mark}" if sure else ""
