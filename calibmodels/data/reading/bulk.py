"""A long, regular text file at the speed of pandas' parser.

The usual reader looks at both ends of the file, and pandas parses the columns that hold plain numbers there.
The table must be the one that the usual reader gives, so anything irregular sends the whole file back to it.
"""

import io
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, muted
from calibmodels.data.reading.cells import Missing, decimal_marks, is_number, typed
from calibmodels.data.reading.extent import find_table
from calibmodels.data.reading.grid import Grid, tidy
from calibmodels.data.reading.splitting import split

_END_LINES = 1000  # at each end: more than are searched for a separator, a header or notes
_CODES_FROM = 1e15  # a number of 16 digits is a code
_PARSER = {"header": None, "skiprows": 1, "keep_default_na": False, "skipinitialspace": True, "low_memory": False}
# Before 3.1 pandas' default could be wrong in the last digit; since then the option is deprecated.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def _field_ends(raw: Array, sep: str, quoted: bool, shape: tuple[int, int]) -> Array | None:
    """Where each field ends, if every line has one for each column."""
    breaks = (raw == ord(sep)) | (raw == ord("\n"))
    if quoted:
        breaks &= ~np.logical_xor.accumulate(raw == ord('"'))
    ends = np.flatnonzero(breaks)
    if len(ends) != shape[0] * shape[1] or (raw[ends[shape[1] - 1 :: shape[1]]] != ord("\n")).any():
        return None
    return ends.reshape(shape)


def _are_amounts(values: pd.Series, raw: Array, starts: Array) -> bool:
    """Whether pandas found numbers, and took no code (012, 37E5) or infinity for one."""
    if values.dtype.kind not in "if" or max(values.max(), -float(values.min())) >= _CODES_FROM:
        return False
    first = raw[starts]
    second = raw[starts[first == ord("0")] + 1]
    padded = (first <= ord('"')) & values.notna().to_numpy()
    exponent = values.dtype.kind == "f" and (raw.take(starts + 2, mode="clip") == ord("E"))[values >= 10].any()
    return not (padded.any() or exponent or ((second >= ord("0")) & (second <= ord("9"))).any())


def _is_label(cell: str) -> bool:
    """Whether a cell keeps pandas from converting a column's categories, as it would 01 or true."""
    return bool(re.search(r"[^\W\d]", cell)) and not re.fullmatch(r"(?i)[-+\d.,e]+|true|false|[-+]?(nan|inf.*)", cell)


def _as_grid(frame: pd.DataFrame, lines: Array) -> Grid:
    spellings = [""]
    codes = np.zeros(frame.shape, np.int32, order="F")
    for j, (_, cells) in enumerate(frame.items()):
        if cells.dtype == "category":
            column_codes, distinct = cells.cat.codes, cells.cat.categories
        else:
            column_codes, distinct = cells.factorize()
        codes[:, j] = np.asarray(column_codes, np.int32) + len(spellings)
        spellings.extend(map(tidy, distinct.tolist()))
    return Grid(codes, np.array(spellings, object), lines)


def read_regular(
    content: str, sep: str | None, decimal: str | None, text: Collection[str], missing: Missing
) -> pd.DataFrame | None:
    """The table whose header is on line 1 and which has a row on every other line, or None."""
    data = content.encode(errors="surrogatepass")
    data = data.replace(b"\r\n", b"\n") if b"\r" in data else data
    if data[-2:].count(b"\n") != 1 or not data.endswith(b"\n"):
        data = data.rstrip(b"\n") + b"\n"
    raw = np.frombuffer(data, np.uint8)
    breaks = np.flatnonzero(raw == ord("\n"))
    if len(breaks) <= 2 * _END_LINES or any(byte in data for byte in (b"\r", b"\0", b"\x1a")):
        return None

    # 1. The usual reader finds the separator and the header from both ends of the file.
    try:
        with muted():
            grid, sep = split((data[: breaks[_END_LINES]] + data[breaks[-_END_LINES - 1] :]).decode(), sep, None)
            names, ends_only = find_table(grid, None, text, missing)
    except (InputError, UnicodeError):
        return None
    whole = ends_only.codes.shape == (2 * _END_LINES, grid.codes.shape[1]) and set(text) <= set(names)
    if not whole or sep not in ",;|\t" or len(breaks) * len(names) > limits.TABLE_CELLS:
        return None

    # 2. The columns that hold plain numbers at both ends must agree on a decimal mark.
    absent = [word for word in ("", "NA", "NaN", "nan", "NULL", "N/A") if missing.spelt(word, among_numbers=False)]
    seen = [set(grid.spellings[np.unique(cells)]) - set(absent) for cells in ends_only.codes.T]
    marks = {j: decimal_marks(seen[j]) for j, name in enumerate(names) if seen[j] and name not in text}
    marks = {j: column_marks for j, column_marks in marks.items() if column_marks}
    possible = set(decimal or ("." if sep == "," else ".,")).intersection(*marks.values())
    if not possible or (len(possible) > 1 and (b"." in data or b"," in data)) or not marks:
        return None
    if (ends := _field_ends(raw, sep, b'"' in data, (len(breaks), len(names)))) is None:
        return None

    # 3. pandas parses those columns, and its numbers are checked against the bytes.
    mark = max(possible)
    others = [j for j in range(len(names)) if j not in marks]
    dtype = {j: "category" if any(map(_is_label, seen[j])) else object for j in others}
    options = {"sep": sep, "decimal": mark, "dtype": dtype, "na_values": dict.fromkeys(marks, absent)}
    try:
        frame = pd.read_csv(io.BytesIO(data), **options, **_PARSER, **_EXACT)
    except ValueError:
        return None
    if frame.shape != (len(breaks) - 1, len(names)):
        return None
    if not all(_are_amounts(frame[j], raw, (ends[1:, j - 1] if j else breaks[:-1]) + 1) for j in marks):
        return None
    # A line with a number is no header or note, and a number in another column could dispute the decimal mark.
    rest = _as_grid(frame[others], np.arange(len(frame)) + 2)
    numbered = np.any([frame[j].notna() for j in marks if not is_number(names[j])], axis=0).all()
    if not numbered or any(re.search("[.,．，]", cell) and is_number(cell) for cell in rest.spellings):
        return None

    # 4. The usual reader types the other columns.
    labels = [names[j] for j in others]
    table = dict(typed(labels, rest, sep, decimal, text, missing).items())
    for j in marks:
        table[names[j]] = frame[j].mask(np.isin(frame[j], missing.numbers[mark])) if missing.numbers[mark] else frame[j]
    return pd.DataFrame({name: table[name] for name in names}, copy=False)
