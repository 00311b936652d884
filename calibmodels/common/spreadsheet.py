"""Text that stays text in a spreadsheet.

A spreadsheet evaluates a cell that starts with =, +, - or @, also after a tab or a return (OWASP, "CSV Injection").
An apostrophe in front makes it text.
"""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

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
