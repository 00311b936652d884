"""Reading a table as people save it: bytes to a grid of cells, then the header, then ``cells`` for the types."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Collection
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import limits
from calibmodels.common.errors import InputError, check_whole, listing, plural, suggest, warn
from calibmodels.common.files import FilePath
from calibmodels.data.cells import is_number, tidy, typed

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_CODE_PAGES = [f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950)]
_FOOTER = re.compile(r"(grand )?(totals?|sum|totalt|summe|mean|average):?", re.IGNORECASE)


def _decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if not (encoding or marked) and content[:400].count(0) > len(content[:400]) / 8:
        marked = "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
    if not (encoding or marked) and (at := content.rstrip(b"\0").find(0)) >= 0:
        line = content.count(b"\n", 0, at) + 1
        raise InputError(f"Line {line} has a NUL byte, so this is not a text file or it is damaged. Export it again.")
    try:
        return content.decode(encoding or marked or "utf-8").removeprefix("\ufeff")
    except (UnicodeError, LookupError) as error:
        if encoding or marked:
            raise InputError(f"The file is not valid {encoding or marked} ({error}). Name its encoding=.") from None
    from charset_normalizer import from_bytes

    unusual = b"\n".join(
        islice(dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", content[: 2**21])), 500)
    )
    if re.search(rb"[\xc2\xc3][\x80-\xbf]", unusual) and b"\xc3" in unusual:
        raise InputError("The file mixes UTF-8 with another encoding. Save it again as UTF-8, or name its encoding=.")
    # Western text has its accents among plain letters; the detector cannot tell that from so few words.
    match = from_bytes(unusual, cp_isolation=_CODE_PAGES).best() if re.search(rb"[\x80-\xff]{3}", unusual) else None
    guess = match.encoding if match else "cp1252"
    try:
        text = content.decode(guess)
    except UnicodeError:
        raise InputError(
            "The file is not UTF-8, and its code page is unclear. Name it, as encoding='cp1250'."
        ) from None
    words = unusual.decode(guess, "replace").splitlines()
    warn(
        f"The file is not UTF-8, and was read as {guess}, giving {listing(words, 3)}. If that is wrong, pass encoding=."
    )
    return text


def _separator(text: str) -> str:
    """The separator that splits the most lines into the same number of fields, the first of them a header."""
    scores = {}
    for sep in "\t;|,":
        rows = [row for row in islice(csv.reader(io.StringIO(text[: 2**16]), delimiter=sep), 200) if any(row)]
        width, count = (
            Counter(len(row) for row in rows if len(row) > 1).most_common(1)[0]
            if any(len(row) > 1 for row in rows)
            else (0, 0)
        )
        first = next((row for row in rows if len(row) == width), [])
        if count and not (sep == "," and rows[0] is not first and all(map(is_number, first))):
            scores[sep] = count
    return max(scores, key=scores.__getitem__, default="\t")


def _delimited(content: bytes, encoding: str | None, sep: str | None) -> tuple[pd.DataFrame, pd.Series, str]:
    """The cells by line number, the number of fields on each line, and the separator."""
    text = re.sub("\r+\n?", "\n", _decode(content, encoding)).rstrip("\x1a\0")
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's
        sep, text = sep or hint[1], text[hint.end() - 1 :]
    try:
        sep = sep or _separator(text)
        reader = csv.reader(
            io.StringIO(text), delimiter=sep, skipinitialspace=sep != " ", strict=text.count('"') % 2 == 1
        )
        lines, widths = np.array([(reader.line_num, len(row)) for row in reader], int).reshape(-1, 2).T
        limits.check_limit(
            len(lines) * int(widths.max(initial=0)), limits.TABLE_CELLS, "The table has {} cells", "Split the file."
        )
        if not widths.any():
            raise InputError("The file is empty.")
        options = {"header": None, "dtype": object, "na_filter": False, "skip_blank_lines": False, "index_col": False}
        grid = pd.read_csv(
            io.StringIO(text), sep=sep, names=range(widths.max()), skipinitialspace=sep != " ", **options
        )
        return grid.set_axis(lines), pd.Series(widths, lines), sep
    except InputError:
        raise
    except (csv.Error, TypeError, ValueError) as error:
        raise InputError(
            f"The file cannot be split into fields ({error}). "
            "Look for an unclosed quote, or give one character as sep=."
        ) from None


def _excel_value(cell: Any) -> Any:
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):  # shown as 01190
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else str(cell.value) if isinstance(cell.value, bool) else cell.value


def _workbook(content: bytes, sheet: str | int | None) -> pd.DataFrame:
    import openpyxl

    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.check_limit(unpacked, limits.FILE_BYTES, "The workbook unpacks to {} bytes", "Save the sheet as CSV.")
        book, formulas = (openpyxl.load_workbook(io.BytesIO(content), True, data_only=flag) for flag in (True, False))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The file is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from None
    names = [page.title for page in book.worksheets]
    for page in (*book.worksheets, *formulas.worksheets):
        page.reset_dimensions()  # some programs write a wrong size, which would cut the table short
    if sheet is None:
        filled = [name for name in names if any(len(set(row) - {None}) > 1 for row in book[name].values)]
        filled = filled or [name for name in names if any(set(row) - {None} for row in book[name].values)]
        if len(filled) > 1:
            raise InputError(f"The workbook has several sheets: {listing(filled, 12)}. Choose one with sheet=.")
        sheet = (filled or names)[0]
    name = names[sheet] if isinstance(sheet, int) and -len(names) <= sheet < len(names) else sheet
    if name not in names:
        raise InputError(f"The workbook has no sheet {sheet!r}. {suggest(sheet, names)}")
    rows = []
    for cells, written in zip(book[name].rows, formulas[name].rows, strict=True):
        for cell, source in zip(cells, written, strict=True):
            if cell.value is None and source.data_type == "f" and cell.data_type == "n":
                raise InputError(
                    f"Cell {source.coordinate} is a formula with no saved value. Open and save the workbook."
                )
        rows.append([_excel_value(cell) for cell in cells])
    width = max(map(len, rows), default=0)
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], range(1, len(rows) + 1), dtype=object)


def _header_line(grid: pd.DataFrame, filled: pd.DataFrame) -> int:
    """The first line that is as full as the rows below it."""
    counts = filled.iloc[:200].sum(axis=1)
    usual = max(counts.quantile(0.6, "higher"), min(counts.max(), 2))
    unlabelled_rows = (counts == usual - 1) & (counts > 1) & ~filled.iloc[:200, 0]  # as R and pandas write them
    line = counts.index[(counts >= usual) | unlabelled_rows][0]
    cells = [cell for cell in grid.loc[line] if cell != ""]
    numbers = pd.to_numeric(pd.Series([cell for cell in cells if is_number(cell)], dtype=object), errors="coerce")
    above = counts[counts.index < line].tail(1)
    if len(numbers) and len(above) and above.item() > usual / 2 and not any(map(is_number, grid.loc[above.index[0]])):
        return int(above.index[0])  # a header that leaves a column without a name
    classes = 2 < len(numbers) < len(cells) and numbers.diff().iloc[1:].gt(0).all()  # a column per length or year
    if len(numbers) and not classes:
        raise InputError(
            f"Line {line} should be the header, but holds numbers: {listing(cells)}. If the column names are on "
            "some line, give its number as header=; otherwise add them."
        )
    return int(line)


def _body(rows: pd.DataFrame, filled: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """The rows without repeated headers, units, comments, and totals or notes at the foot."""
    first, alone = rows.iloc[:, 0], filled.iloc[:, 0] & (filled.sum(axis=1) == 1) & (rows.shape[1] > 1)
    extra = first.eq(names.iloc[0])
    extra.loc[extra] = (rows[extra] == names).all(axis=1).to_numpy(bool)
    extra.loc[alone] = first[alone].astype(str).str.startswith("#").to_numpy(bool)
    for line in rows.index[::-1][:20]:
        label = str(next(cell for cell in rows.loc[line] if cell != ""))
        if not (_FOOTER.fullmatch(label) and first.eq(label).sum() <= 1) and not (
            alone[line] and (label.count(" ") > 2 or line - 1 not in rows.index)
        ):
            break
        extra[line] = True
    if len(rows) > 2 and not any(map(is_number, rows.iloc[0])):
        # A line of units has no label, and words where the next lines have numbers.
        numeric = rows.iloc[1:3].map(is_number).all()
        unlabelled = numeric.iloc[0] or not filled.iloc[0, 0] or str(first.iloc[0])[0] in "-(["
        extra.iloc[0] |= bool(unlabelled and numeric.any() and filled.iloc[0][numeric].all())
    if extra.any():
        line = extra.idxmax()
        shown = listing([cell for cell in rows.loc[line] if cell != ""], 3)
        warn(
            f"Left out {plural(int(extra.sum()), 'line')} of headers, units, notes or totals "
            f"(first: line {line}, {shown})."
        )
    return rows[~extra]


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
    """Read a CSV, TSV or xlsx file as a typed data frame.

    The encoding, separator, decimal mark and header line are detected. Titles above the header, blank rows
    and stray spaces go. Codes with leading zeros, and dates in text files, stay text. Where the file is
    ambiguous, the error names the keyword that settles it.

    Parameters
    ----------
    path : path
    sheet : str or int, optional
        A sheet's name, or its position from 0. It is needed if several hold a table.
    encoding, sep : str, optional
    decimal : {".", ","}, optional
        The other one is then a thousands separator.
    header : int, optional
        The line that has the column names, counting from 1.
    text : list of str
        Columns to keep as text.
    missing : list, optional
        The spellings of a missing value, in place of the usual ones. An empty cell is always missing.

    Examples
    --------
    >>> with open("hauls.csv", "w") as file:
    ...     print("Spring survey", "stratum;area", "01190;1.234,5", "01200;n/a", sep="\\n", file=file)
    >>> cm.read_table("hauls.csv").to_dict("list")
    {'stratum': ['01190', '01200'], 'area': [1234.5, nan]}
    """
    file = Path(path).expanduser()
    limits.check_limit(
        file.stat().st_size, limits.FILE_BYTES, f"{file.name} has {{}} bytes", "Split it, or use pandas."
    )
    content, widths, given = file.read_bytes(), None, sep
    try:
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("This is an old .xls or a password-protected workbook. Save it as xlsx or CSV.")
        if content.startswith(b"PK\x03\x04"):
            grid = _workbook(content, sheet)
        elif sheet is not None:
            raise InputError("This is a text file, which has no sheets. Leave sheet= out.")
        else:
            grid, widths, sep = _delimited(content, encoding, sep)
        if widths is not None and widths.max() == 1 and not given and re.search(r"[,;]|\S \S", str(grid.iloc[0, 0])):
            raise InputError("No separator splits the header and the rows alike. Name it, as sep=',' or sep=' '.")
        return typed(
            _labelled(tidy(grid), widths, header), sep, decimal, [text] if isinstance(text, str) else text, missing
        )
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None


def _labelled(grid: pd.DataFrame, widths: pd.Series | None, header: int | None) -> pd.DataFrame:
    filled = grid != ""
    if not filled.any(axis=None):
        raise InputError("The table is empty.")
    used = filled.any(axis=1), filled.any(axis=0)
    grid, filled = grid.loc[used], filled.loc[used]
    line = _header_line(grid, filled) if header is None else check_whole("header", header)
    if line not in grid.index:
        raise InputError(f"header={header} is a blank line, or past the end. Lines count from 1.")
    below = grid.index > line
    rows, names = _body(grid[below], filled[below], grid.loc[line]), grid.loc[line]
    if widths is not None:
        surplus = rows.loc[:, rows.columns >= widths[line]].ne("").any(axis=1)
        if surplus.any():
            raise InputError(
                f"Line {surplus.idxmax()} has {widths[surplus.idxmax()]} fields, and the header on line {line} has "
                f"{widths[line]}. Quote values that contain the separator, or give sep= or header=."
            )
        if (short := widths[rows.index] <= names.index[names != ""].max()).any():
            warn(
                f"{plural(int(short.sum()), 'line')} had fewer fields than the header (first: line {short.idxmax()}). "
                "The last columns were taken as missing there; check that nothing is shifted or cut off."
            )
    keep = [j for j in grid.columns if names[j] != "" or rows[j].ne("").any()]
    labels = [" ".join(str(names[j]).split()) or f"column {j + 1}" for j in keep]
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"The header on line {line} repeats {listing(repeated)}. Rename one, or give header=.")
    return rows[keep].set_axis(labels, axis=1)
