"""An exchange file as a table of text for each kind of record. Each kind stands under its own header line."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from calibmodels.common import columns, limits
from calibmodels.common.errors import InputError
from calibmodels.data.reading.datras import fields
from calibmodels.data.reading.decoding import decode
from calibmodels.data.reading.grid import tidy

Header = tuple[str, ...]

_RECORD_TYPE = "|".join(fields.RECORD_TYPE)
_HEADER_LINE = re.compile(rf'^(?:[^\n]*[,;\t| ])?"?(?:{_RECORD_TYPE})\b[^\n]*', re.IGNORECASE | re.MULTILINE)
_SEPARATORS = ",;\t|"
_BLANK = re.compile(r"|NA|NaN|n/a|#N/A|NULL|<NA>", re.IGNORECASE)
_MINUS_NINE = re.compile(r"-9([.,]0*)?")
_DECIMAL_COMMA, _DECIMAL_POINT = re.compile(r"-?\d+,\d+"), re.compile(r"-?\d+\.\d+")


def _texts(file: Path) -> list[str]:
    """The file's text, or that of each file in an archive."""
    remedy = "Download fewer years at a time."
    limits.check_limit(file.stat().st_size, limits.FILE_BYTES, "It has {} bytes", remedy)
    content = file.read_bytes()
    if not content.startswith(b"PK"):
        return [decode(content, None)]
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [
                member
                for member in archive.infolist()
                if member.filename.lower().endswith((".csv", ".txt")) and not member.filename.startswith("__MACOSX")
            ]
            unpacked = sum(member.file_size for member in members)
            limits.check_limit(unpacked, limits.FILE_BYTES, "It holds {} bytes", remedy)
            contents = [archive.read(member) for member in members]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"The archive cannot be opened ({error}). Download it again.") from None
    header = re.compile(_RECORD_TYPE.encode(), re.IGNORECASE)
    return [decode(content, None) for content in contents if header.search(content.replace(b"\0", b""))]  # UTF-16


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that is not empty. The first header line shows the separator."""
    text = io.StringIO(text, newline=None).read()
    header = _HEADER_LINE.search(text)
    if header is None:
        return
    separator = max(_SEPARATORS, key=header.group().count)
    if separator not in header.group():
        separator = " "  # as R's write.table has it
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells):
                yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} cannot be read ({error}). Download the file again.") from None


def _records(text: str) -> Iterator[tuple[str, Header, int, list[str]]]:
    """The kind, header, line number and cells of each record."""
    header: Header = ()
    position = 0  # of the record's type, which row names may precede
    for line, cells in _rows(text):
        if position >= len(cells) or cells[position] not in fields.KINDS:
            names = [tidy(cell).lower() for cell in cells]
            if marks := [name for name in names if name in fields.RECORD_TYPE]:
                header, position = tuple(map(tidy, cells)), names.index(marks[0])
                continue
            if header and len(cells) == len(header) + 1 and cells[position + 1] in fields.KINDS:
                cells = cells[1:]  # R's write.table gives row names no heading
        if not header:
            continue
        kind = cells[position].upper() if position < len(cells) else ""
        if kind in fields.KINDS:
            yield kind, header, line, cells
        elif any(cells[1:]):
            raise InputError(f"Line {line} is of the record type {kind!r}, not HH, HL or CA. Correct it.")


def _cleaned(table: pd.DataFrame) -> pd.DataFrame:
    """The cells with NaN for blanks and for -9, and with decimal points. A longitude keeps its -9, which is a place."""
    spellings = {name: pd.factorize(values) for name, values in table.items()}
    has_points = any(_DECIMAL_POINT.fullmatch(cell) for _, cells in spellings.values() for cell in cells)

    def clean(cell: str, field: str) -> str | float:
        cell = tidy(cell)
        if _BLANK.fullmatch(cell) or (_MINUS_NINE.fullmatch(cell) and field not in fields.LATITUDE_OF):
            return np.nan
        return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) and not has_points else cell

    cleaned = {}
    for name, (positions, cells) in spellings.items():
        cleaned[name] = np.array([clean(cell, name) for cell in cells], object)[positions]
    return pd.DataFrame(cleaned, table.index, dtype=object)


def _table(kind: str, header: Header, rows: list[tuple[int, list[str]]]) -> pd.DataFrame:
    """The records under one header, without their type and any row names."""
    width = len(header)
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"Line {line} has {len(cells)} fields, and its header {width}. Download the file again.")
    lines = pd.Index([line for line, _ in rows], name="line")
    table = pd.DataFrame([cells[:width] for _, cells in rows], lines, fields.standard_names(header, kind), object)
    table = table.loc[:, ~table.columns.duplicated() & ~table.columns.isin(["", "RecordType"])]
    for name in fields.REQUIRED[kind]:
        columns.column(table, name, f"the {kind} records")
    return _cleaned(table)


def read_records(file: Path, kinds: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The records of these kinds as text, labelled by their lines, with NaN where a value is missing."""
    blocks: dict[str, dict[Header, list[tuple[int, list[str]]]]] = {kind: {} for kind in kinds}
    for text in _texts(file):
        for kind, header, line, cells in _records(text):
            if kind in blocks:
                blocks[kind].setdefault(header, []).append((line, cells))
    tables = {}
    for kind in kinds:
        if not blocks[kind]:
            raise InputError(
                f"There are no {kind} records under a header line with RecordType or RecordHeader. Download the "
                f"exchange data with {', '.join(kinds[:-1])} and {kinds[-1]}. If they are in separate files, zip "
                "those together."
            )
        tables[kind] = pd.concat([_table(kind, header, rows) for header, rows in blocks[kind].items()])
    return tables


def amounts(values: pd.Series) -> pd.Series:
    """A field that must hold numbers, none of them negative."""
    numbers = pd.to_numeric(values, errors="coerce")
    impossible = values.notna() & (~np.isfinite(numbers) | (numbers < 0))
    columns.refuse(values, impossible.to_numpy(), "impossible value", "Rows are lines. Correct it, or put -9.")
    return numbers


def typed(values: pd.Series) -> pd.Series:
    """A field as numbers if it holds nothing else, and otherwise as text."""
    numbers = pd.to_numeric(values, errors="coerce")
    has_text = (values.notna() & ~np.isfinite(numbers)).any()
    return values.infer_objects() if has_text else numbers
