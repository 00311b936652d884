"""Text that stays text in a spreadsheet.

A spreadsheet evaluates a cell that starts with =, +, - or @, also after a tab or a return (OWASP, "CSV Injection").
In a CSV file an apostrophe in front makes it text. A workbook's cells have types, so there it needs none.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.errors import InputError

_SHEET_ROWS = 1_048_576  # the most that Excel and LibreOffice open
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # XML cannot hold these

# Apostrophes that the text starts with already get one more, so that ``unescape`` can tell them from its own.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r\n])")
# A negative number, or the lone dash that stands for no value
_HARMLESS = re.compile(r"-(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|inf)?")


def _needs_escape(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _HARMLESS.fullmatch(text)


def escape(cell: Any) -> Any:
    """The cell, with an apostrophe before text that a spreadsheet would evaluate. Numbers are left as they are."""
    return f"'{cell}" if isinstance(cell, str) and _needs_escape(cell) else cell


def unescape(cell: Any) -> Any:
    """The inverse of ``escape``."""
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _needs_escape(cell[1:]) else cell


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as comma-separated values, with every cell escaped and no line break after the last row."""
    lines = []
    for row in rows:
        line = io.StringIO()
        # The writer quotes the characters of its own line ending, so this one keeps both kinds inside their cell.
        csv.writer(line, lineterminator="\r\n").writerow(map(escape, row))
        lines.append(line.getvalue().removesuffix("\r\n"))
    return "\n".join(lines)


def _plain_cell(value: Any) -> Any:
    """A number, a truth value or text, and None for a blank."""
    if pd.isna(value) or value == "":
        return None
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, Real) else str(value)


def _rows(table: pd.DataFrame) -> Iterator[list[Any]]:
    """The header, and then each row."""
    yield [str(name) for name in table.columns]
    for row in table.to_numpy(object):
        yield [_plain_cell(value) for value in row]


def csv_file(table: pd.DataFrame) -> bytes:
    """A table in UTF-8. Beyond ASCII it starts with a byte order mark, without which Excel garbles accents."""
    text = csv_text(_rows(table)) + "\n"
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def xlsx_file(title: str, table: pd.DataFrame, notes: Sequence[str]) -> bytes:
    """A workbook with a table, and a sheet of notes. The notes take one column, so ``read_table`` passes over them."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment
    from openpyxl.utils import get_column_letter

    if len(table) >= _SHEET_ROWS:
        raise InputError(f"The table has {len(table):,} rows, which is more than a sheet holds. Write it as CSV.")
    book = Workbook(write_only=True)
    table_sheet = book.create_sheet(title)
    notes_sheet = book.create_sheet("notes")

    def text_cell(sheet: Any, text: str) -> Any:
        cell = WriteOnlyCell(sheet, _CONTROL.sub(lambda match: f"_x{ord(match[0]):04X}_", text))
        cell.data_type = "s"  # openpyxl takes =1+1 for a formula, and #N/A for an error
        if not text[0].isalpha():
            cell.quotePrefix = True  # it stays text when somebody edits the cell
        return cell

    table_sheet.freeze_panes = "A2"
    for position, name in enumerate(table.columns):
        longest = max([len(str(name)), *(len(value) for value in table[name].unique() if isinstance(value, str))])
        table_sheet.column_dimensions[get_column_letter(position + 1)].width = min(max(longest + 2, 10), 100)
    for row in _rows(table):
        table_sheet.append([text_cell(table_sheet, value) if isinstance(value, str) else value for value in row])

    notes_sheet.column_dimensions["A"].width = 120
    for note in notes:
        cell = text_cell(notes_sheet, note)
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        notes_sheet.append([cell])

    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
