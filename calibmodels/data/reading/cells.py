"""Cells to typed columns. Each distinct spelling is examined once, however many rows have it."""

import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, plural, warn
from calibmodels.data.reading.grid import Grid

_MISSING = {"na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n", "#div/0!", "#value!", "#ref!", "#num!"}
# These could be real labels, so they count as missing only among numbers.
_MISSING_NUMBER = {".", "..", "-", "--", "---", "–", "—", "?", "none", "nil", "missing", "unknown", "nd", "n.d.", "n/d"}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    plain = rf"(\d+(\{decimal}\d*)?|\{decimal}\d+)([eE][+-]?\d+)?"
    return re.compile(rf"[+\-−]?({plain}|[1-9]\d{{0,2}}([\{thousands} '’]\d{{3}})+(\{decimal}\d+)?)", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CODE = re.compile(r"0\d+|\d{16,}|\d\d[A-M]\d")  # a leading zero, too long for a float, or an ICES rectangle (37E5)
_INFINITE = {sign + word: float(f"{sign}inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，＋－ｅＥ", "0123456789.,+-eE")
_TO_PYTHON = {m: str.maketrans({m: ".", "−": "-"} | dict.fromkeys(" '’" + other)) for m, other in (".,", ",.")}
_STRAY_WORDS = 0.2  # a column of numbers with a larger share of words is taken for labels
_TIMES = (datetime.date, datetime.time, datetime.timedelta)


def _narrow(cell: Any) -> Any:
    """A number in full-width digits, in ordinary ones; any other cell as it is."""
    if isinstance(cell, str) and not cell.isascii():
        narrow = cell.translate(_FULL_WIDTH)
        return narrow if any(pattern.fullmatch(narrow) for pattern in _NUMBER.values()) else cell
    return cell


def _readings(cell: Any) -> dict[str, float]:
    """A cell's value under each decimal mark that makes it a number."""
    if not isinstance(cell, str):
        return dict.fromkeys(".,", float(cell)) if isinstance(cell, int | float) else {}
    cell = _narrow(cell.strip())
    return {mark: float(cell.translate(_TO_PYTHON[mark])) for mark in ".," if _NUMBER[mark].fullmatch(cell)}


def is_number(cell: Any) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return bool(_readings(cell))


def could_be_header(cells: list[Any]) -> bool:
    """Whether a row has no numbers, or a label and then a column for each length or year."""
    numbers = [readings.get(".", np.nan) for readings in map(_readings, cells) if readings]
    return not numbers or (2 < len(numbers) < len(cells) and all(a < b for a, b in pairwise(numbers)))


class Missing:
    """What marks a missing value: the usual spellings, or the user's codes."""

    def __init__(self, codes: Any) -> None:
        if codes is not None:
            codes = [codes] if np.isscalar(codes) else list(codes)
        self.usual = codes is None
        self.always = {"", *(_MISSING if codes is None else (str(code).lower() for code in codes))}
        self.among_numbers = _MISSING_NUMBER if codes is None else set()
        # A number is spelt with a point whatever the file's mark; text may be spelt as in the file.
        self.numbers: dict[str, list[Any]] = {".": [], ",": []}
        for code in filter(_is_amount, codes or ()):
            readings = _readings(code if isinstance(code, str) else float(code))
            any_reading = next(iter(readings.values()), None)
            for mark, numbers in self.numbers.items():
                numbers.append(readings.get(mark, any_reading))

    def spelt(self, cell: Any, among_numbers: bool) -> bool:
        """Whether a cell is one of the spellings."""
        word = str(cell).lower()
        return word in self.always or (among_numbers and word in self.among_numbers)

    def equals(self, cell: Any) -> bool:
        """Whether a cell equals a numeric code under every decimal mark that makes it a number."""
        readings = {} if _CODE.fullmatch(str(cell)) else _readings(cell)
        return bool(readings) and all(value in self.numbers[mark] for mark, value in readings.items())


def _is_amount(code: Any) -> bool:
    return is_number(str(code)) and not (isinstance(code, str) and _CODE.fullmatch(code))


@dataclass(frozen=True)
class _Column:
    name: str
    lines: Array
    codes: Array
    distinct: list[Any]  # None where missing
    marks: frozenset[str] = frozenset()  # the decimal marks under which it is all numbers

    def line(self, value: Any) -> str:
        return f"line {self.lines[np.argmax(self.codes == self.distinct.index(value))]}, {value!r}"


def decimal_marks(words: Collection[str]) -> frozenset[str]:
    """The decimal marks under which the words are all numbers, and none is a code."""
    if any(map(_CODE.fullmatch, words)):
        return frozenset()
    return frozenset(mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, words)))


def _refuse_ambiguous_na(name: str, cells: list[Any], words: list[str]) -> None:
    """Among two-letter codes, such as those of countries, 'NA' may be a code."""
    if words and "NA" in cells[:1000] and all(re.fullmatch("[A-Z]{2}", word) for word in words):
        raise InputError(
            f"{name!r} holds two-letter codes, and 'NA' could be one or mean missing. Pass missing=[] to "
            "keep it, or missing=['NA']."
        )


def _could_be_numbers(values: list[Any], words: list[str], finite_words: list[str]) -> bool:
    """False for a column with dates or times, and for one of nothing but words such as 'Inf', which are labels."""
    kinds = set(map(type, values))
    if any(issubclass(kind, _TIMES) for kind in kinds):
        return False
    only_infinite_words = bool(words) and not finite_words
    return not only_infinite_words or any(issubclass(kind, int | float) for kind in kinds)


def _among_numbers(value: Any, missing: Missing) -> Any:
    """A cell in a column of numbers, where a word such as '-' is missing and one such as 'Inf' is a number."""
    if missing.spelt(value, among_numbers=True):
        return None
    return _INFINITE.get(str(value).lower(), value)


def _examine(column: _Column, as_text: bool, decimal: str | None, missing: Missing) -> _Column:
    """The column with None for its missing values, and with the decimal marks under which it is all numbers."""
    # 1. Blank the spellings that mean missing in any column.
    cells = column.distinct if as_text else list(map(_narrow, column.distinct))
    values = [None if str(cell).lower() in missing.always else cell for cell in cells]
    words = [value for value in values if isinstance(value, str) and value.lower() not in missing.among_numbers]
    if missing.usual:
        _refuse_ambiguous_na(column.name, cells, words)

    # 2. See whether the other words are all numbers.
    finite_words = [word for word in words if word.lower() not in _INFINITE]
    could_be_numbers = not as_text and _could_be_numbers(values, words, finite_words)
    marks = decimal_marks(finite_words) if could_be_numbers else frozenset()

    # 3. Numbers are matched to the user's numeric codes once they are read. But a code may be what keeps them from
    # being read, so blank the codes of a column that failed, and look again.
    distinct = values
    allowed_marks = set(decimal or ".,")
    if missing.numbers["."] and not marks & allowed_marks:
        distinct = [None if missing.equals(value) else value for value in values]
        if could_be_numbers:
            marks = decimal_marks([word for word in finite_words if not missing.equals(word)])

    # 4. Among numbers, read the words that were set aside.
    n_present = len(values) - values.count(None)
    if marks and len(finite_words) < n_present:
        distinct = [_among_numbers(value, missing) for value in distinct]
    return replace(column, distinct=distinct, marks=marks)


def _agreed_mark(examined: list[_Column], sep: str | None) -> str | None:
    """The decimal mark for columns such as 1.234 or 1,234, from the rest of the file."""
    evidence = {mark for column in examined if len(column.marks) == 1 for mark in column.marks}
    if evidence == {","}:
        return ","
    for column in examined:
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


def _numbers(column: _Column, mark: str, missing: Missing) -> Array:
    spelt = ["nan" if value is None else str(value) for value in column.distinct]
    if mark == ",":  # a workbook's own numbers have a point
        pairs = zip(column.distinct, spelt, strict=True)
        spelt = [value.translate(_TO_PYTHON[mark]) if isinstance(value, str) else word for value, word in pairs]
    elif spelt:
        spelt = "\n".join(spelt).translate(_TO_PYTHON[mark]).split("\n")
    values = np.array(list(map(float, spelt)))
    whole = all(word.lstrip("+-").isdigit() for word in spelt) and np.abs(values).max(initial=0) < 2**53
    if missing.numbers[mark] and (coded := np.isin(values, missing.numbers[mark])).any():
        values[coded] = np.nan
        whole = False
    if not whole and (infinite := np.isinf(values)).any():
        warn(
            f"{column.name!r} has {plural(int(infinite[column.codes].sum()), 'infinite value')} (first: "
            f"{column.line(column.distinct[int(infinite.argmax())])}). If that means missing, list it in missing=."
        )
    return (values.astype(np.int64) if whole else values)[column.codes]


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
        if count <= max(1, _STRAY_WORDS * len(column.codes)) and odd.sum() < len(present):
            warn(
                f"{column.name!r} is mostly numbers but was kept as text, because of {plural(count, 'cell')} (first: "
                f"{column.line(column.distinct[int(np.argmax(odd))])}). If that means missing, list it in missing=."
            )
    words = [np.nan if value is None else str(value) for value in column.distinct]
    return pd.Series(words, dtype=None if present else object).array.take(column.codes)


def typed(
    names: list[str], body: Grid, sep: str | None, decimal: str | None, text: Collection[str], missing: Missing
) -> pd.DataFrame:
    """Numbers, booleans, dates and text, from the rows of a table."""
    for name in set(text) - set(names):
        columns.column(pd.DataFrame(columns=names), name, "the file")
    examined = []
    for name, cells in zip(names, body.codes.T, strict=True):
        codes, distinct = pd.factorize(cells)
        column = _Column(name, body.lines, codes, body.spellings[distinct].tolist())
        examined.append(_examine(column, name in text, decimal, missing))
    mark = decimal or _agreed_mark(examined, sep)
    table = {}
    for column in examined:
        if column.marks and decimal and decimal not in column.marks:
            word = next(w for w in column.distinct if isinstance(w, str) and not _NUMBER[decimal].fullmatch(w))
            raise InputError(f"{column.name!r} ({column.line(word)}) is not a number with decimal={decimal!r}.")
        if column.marks:
            table[column.name] = _numbers(column, mark if mark in column.marks else next(iter(column.marks)), missing)
        else:
            table[column.name] = _other(column, column.name in text)
    return pd.DataFrame(table)
