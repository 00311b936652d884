"""Cells to typed columns. Each distinct spelling is examined once, however many rows have it."""

import datetime
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import InputError, check_choice, plural, warn

_MISSING = {"na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n", "#div/0!", "#value!", "#ref!", "#num!"}
# These could be real labels, so they count as missing only among numbers.
_MISSING_NUMBER = {".", "..", "-", "--", "---", "–", "—", "?", "none", "nil", "missing", "unknown", "nd", "n.d.", "n/d"}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    plain = rf"(\d+(\{decimal}\d*)?|\{decimal}\d+)([eE][+-]?\d+)?"
    return re.compile(rf"[+\-−]?({plain}|[1-9]\d{{0,2}}([\{thousands} '’]\d{{3}})+(\{decimal}\d+)?)", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CODE = re.compile(r"0\d+|\d{16,}|\d\d[A-M]\d")  # a leading zero, too long for a float, or an ICES rectangle (37E5)


def is_number(cell: Any) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell.strip()) for pattern in _NUMBER.values())
    return isinstance(cell, int | float)


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = re.sub("[\u200b\ufeff]", "", re.sub("[\xa0\u2009\u202f]", " ", unicodedata.normalize("NFC", cell)))
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's way to keep zeros


def tidy(grid: pd.DataFrame) -> pd.DataFrame:
    """The cells without stray spaces; an absent one is empty."""
    found = {}
    for name, cells in grid.items():
        codes, distinct = pd.factorize(cells.to_numpy())
        found[name] = np.array([*map(_tidy, distinct), ""], object)[codes]
    return pd.DataFrame(found, grid.index, dtype=object)


@dataclass
class _Column:
    name: str
    cells: pd.Series
    codes: Any
    distinct: list[Any]  # None where missing
    marks: frozenset[str] = frozenset()  # the decimal marks under which it is all numbers

    def line(self, value: Any) -> str:
        return f"line {self.cells.index[np.argmax(self.codes == self.distinct.index(value))]}, {value!r}"


def _examine(name: str, cells: pd.Series, as_text: bool, missing: Collection[Any] | None) -> _Column:
    codes, distinct = pd.factorize(cells.to_numpy())
    spellings = {"", *(_MISSING if missing is None else (str(value).lower() for value in missing))}
    values = [None if str(value).lower() in spellings else value for value in distinct]
    column = _Column(name, cells, codes, values)
    blanks = _MISSING_NUMBER if missing is None else ()
    words = [value for value in values if isinstance(value, str) and value.lower() not in blanks]
    if (
        "NA" in distinct.tolist()[:1000]
        and missing is None
        and words
        and all(re.fullmatch("[A-Z]{2}", w) for w in words)
    ):
        raise InputError(
            f"{name!r} holds two-letter codes, and 'NA' could be one or mean missing. Pass missing=[] to keep it, "
            "or missing=['NA']."
        )
    dated = any(isinstance(value, datetime.date | datetime.time | datetime.timedelta) for value in values)
    if as_text or dated or any(map(_CODE.fullmatch, words)):
        return column
    column.marks = frozenset(mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, words)))
    if column.marks:
        column.distinct = [None if isinstance(value, str) and value.lower() in blanks else value for value in values]
    return column


def _agreed_mark(found: list[_Column], sep: str | None) -> str | None:
    """The decimal mark for columns such as 1.234 or 1,234, from the rest of the file."""
    evidence = {mark for column in found if len(column.marks) == 1 for mark in column.marks}
    if evidence == {","}:
        return ","
    for column in found:
        words = [value for value in column.distinct if isinstance(value, str)] if len(column.marks) == 2 else []
        unclear = [word for word in words if "." in word or "," in word]
        if evidence == {"."} and not (sep == ";" and any("," in word for word in unclear)):
            continue  # with semicolons, a comma is a decimal too often for another column to overrule it
        # In a comma-separated file a point is a decimal, and so is a comma only if every value has one.
        if unclear and not (sep == "," and not evidence and ("." in unclear[0] or len(unclear) < len(words))):
            raise InputError(
                f"In {column.name!r} ({column.line(unclear[0])}) the mark could be a decimal or a thousands "
                "separator. Pass decimal='.' or decimal=','."
            )
    return "."


def _numbers(column: _Column, mark: str) -> Any:
    table = str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(" '’" + ".,".replace(mark, "")))
    spelt = [value.translate(table) if isinstance(value, str) else value for value in column.distinct]
    values = np.array([np.nan if value is None else float(value) for value in spelt])
    whole = all(isinstance(value, int) or str(value).lstrip("+-").isdigit() for value in spelt)
    return (values.astype(np.int64) if whole and (np.abs(values) < 2**53).all() else values)[column.codes]


def _other(column: _Column, as_text: bool) -> Any:
    present = [value for value in column.distinct if value is not None]
    if not as_text and all(isinstance(value, datetime.datetime) for value in present):
        return pd.to_datetime(column.distinct).take(column.codes)
    if not as_text and {str(value).lower() for value in present} <= {"true", "false"}:
        flags = pd.array([None if value is None else str(value).lower() == "true" for value in column.distinct])
        return (flags if None in column.distinct else flags.to_numpy(bool)).take(column.codes)
    if not as_text and not any(_CODE.fullmatch(str(value)) for value in present):
        odd = np.array([value is not None and not is_number(value) for value in column.distinct])
        count = int(odd[column.codes].sum())
        if not count:
            raise InputError(f"{column.name!r} mixes decimal points and commas. Correct it, or list it in text=.")
        if count <= max(1, 0.2 * len(column.codes)) and odd.sum() < len(present):
            warn(
                f"{column.name!r} is mostly numbers but was kept as text, because of {plural(count, 'cell')} (first: "
                f"{column.line(column.distinct[int(np.argmax(odd))])}). If that means missing, list it in missing=."
            )
    return pd.Series([None if value is None else str(value) for value in column.distinct]).array.take(column.codes)


def typed(
    rows: pd.DataFrame, sep: str | None, decimal: str | None, text: Collection[str], missing: Collection[Any] | None
) -> pd.DataFrame:
    """Numbers, booleans, dates and text, from tidy cells indexed by line number."""
    check_choice("decimal", decimal, (None, ".", ","))
    for name in text:
        columns.column(rows, name, "the file")
    missing = [missing] if isinstance(missing, str | int | float) else missing
    found = [_examine(name, cells, name in text, missing) for name, cells in rows.items()]
    mark = decimal or _agreed_mark(found, sep)
    table = {}
    for column in found:
        if column.marks and decimal and decimal not in column.marks:
            word = next(w for w in column.distinct if isinstance(w, str) and not _NUMBER[decimal].fullmatch(w))
            raise InputError(f"{column.name!r} ({column.line(word)}) is not a number with decimal={decimal!r}.")
        if column.marks:
            table[column.name] = _numbers(column, mark if mark in column.marks else next(iter(column.marks)))
        else:
            table[column.name] = _other(column, column.name in text)
    return pd.DataFrame(table)
