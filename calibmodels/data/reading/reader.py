"""Reading a table as people save it.

``decoding`` and ``splitting``, or ``workbook``, make a ``grid`` of cells. ``extent`` finds the table in it, and
``cells`` gives each column its type. ``bulk`` is a short cut for long, regular files.
"""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import limits, sources
from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import InputError, check_choice, check_whole, warn
from calibmodels.data.reading.bulk import read_regular
from calibmodels.data.reading.cells import Missing, typed
from calibmodels.data.reading.decoding import decode
from calibmodels.data.reading.extent import find_table
from calibmodels.data.reading.splitting import split
from calibmodels.data.reading.workbook import read_sheet


def read_table(
    path: FilePath,
    sheet: str | int | None = None,
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    text: Collection[str] = (),
    missing: Collection[Any] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, space-aligned or xlsx file as a typed data frame.

    The encoding, separator, decimal mark and header line are detected. Titles above the header, blank rows
    and stray spaces go. Codes with leading zeros, and dates in text files, stay text. Where the file is
    ambiguous, the error names the keyword that settles it. Later errors about a row give its line.

    Parameters
    ----------
    path : path
    sheet : str or int, optional
        A sheet's name, or its position from 0. It is needed if several hold a table.
    encoding : str, optional
    sep : str, optional
        One character. ``" "`` also reads columns that are aligned by spaces.
    decimal : {".", ","}, optional
        The other one is then a thousands separator.
    header : int, optional
        The line that has the column names, counting from 1. Of several tables, it chooses one.
    text : list of str
        Columns to keep as text.
    missing : list, optional
        The spellings of a missing value, in place of the usual ones. An empty cell is always missing.
        Numbers are compared as numbers, so -9 matches -9.00.

    Examples
    --------
    >>> with open("hauls.csv", "w") as file:
    ...     print("Spring survey", "stratum;area", "01190;1.234,5", "01200;n/a", sep="\\n", file=file)
    >>> cm.read_table("hauls.csv").to_dict("list")
    {'stratum': ['01190', '01200'], 'area': [1234.5, nan]}
    """
    file = Path(path).expanduser()
    size = file.stat().st_size
    limits.check_limit(size, limits.FILE_BYTES, f"{file.name} has {{}} bytes", "Split it, or use pandas.")
    content = file.read_bytes()
    name = file.name
    text = [text] if isinstance(text, str) else list(text)
    absent = Missing(missing)
    try:
        check_choice("decimal", decimal, (None, ".", ","))
        header = None if header is None else check_whole("header", header)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("This is an old .xls or a password-protected workbook. Save it as xlsx or CSV.")
        if content.startswith(b"PK\x03\x04"):
            grid, title = read_sheet(content, sheet)
            name = name if sheet is None else f"{name} (sheet {title!r})"
        elif sheet is not None:
            raise InputError("This is a text file, which has no sheets. Leave sheet= out.")
        else:
            decoded = decode(content, encoding)
            if header in (None, 1) and (table := read_regular(decoded, sep, decimal, text, absent)) is not None:
                return sources.record(table, name, np.arange(len(table)) + 2)
            grid, sep = split(decoded, sep, header)
        names, body = find_table(grid, header, text, absent)
        if not len(body.lines):
            warn(f"{name} has only a header, and no rows of data. Check that the export is complete.")
        return sources.record(typed(names, body, sep, decimal, text, absent), name, body.lines)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
