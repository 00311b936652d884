"""One sheet of an xlsx workbook as a grid."""

import io
import posixpath
import re
import zipfile
from typing import Any
from xml.etree import ElementTree

import numpy as np

from calibmodels.common import limits
from calibmodels.common.errors import InputError, listing, suggest
from calibmodels.data.reading.grid import Grid, Merge, padded, tidy


def _unescaped(text: str) -> str:
    """Text without the escapes of control characters, such as _x000D_ for a carriage return (ECMA-376, ST_Xstring).

    Other characters need no escape, and openpyxl has already dropped the one that protects a typed ``_x0041_``.
    """
    text = re.sub("_x(00[01][0-9A-Fa-f])_", lambda escape: chr(int(escape[1], 16)), text)
    return text.replace("\r\n", "\n")


def _value(cell: Any, written: Any) -> Any:
    if cell.value is None and written.data_type == "f" and cell.data_type == "n":
        raise InputError(f"Cell {written.coordinate} is a formula with no saved value. Open and save the workbook.")
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):  # shown as 01190
        return str(cell.value).zfill(len(cell.number_format))
    if isinstance(cell.value, str):
        return tidy(_unescaped(cell.value))
    if isinstance(cell.value, bool):
        return str(cell.value)
    return "" if cell.value is None else cell.value


def _links(archive: zipfile.ZipFile, part: str) -> list[tuple[str, str, str]]:
    """The id, type and path of each part that this one refers to."""
    folder, name = posixpath.split(part)
    links = [link.attrib for link in ElementTree.fromstring(archive.read(posixpath.join(folder, f"_rels/{name}.rels")))]
    return [(a["Id"], a["Type"], posixpath.normpath(posixpath.join(folder, a["Target"])).lstrip("/")) for a in links]


def _merged_ranges(archive: zipfile.ZipFile, name: str) -> list[str]:
    """Ranges such as A2:A4, which openpyxl gives only if it holds every sheet in memory."""
    book = next(path for _, kind, path in _links(archive, "") if kind.endswith("/officeDocument"))
    sheets = ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    page = archive.read(next(path for link_id, _, path in _links(archive, book) if link_id == link))
    ranges = re.findall(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""", page)
    return [cells.decode() for cells in ranges]


def _chosen(book: Any, sheet: str | int | None) -> str:
    names = [page.title for page in book.worksheets]
    if sheet is None:
        filled = [name for name in names if any(len(set(row) - {None}) > 1 for row in book[name].values)]
        filled = filled or [name for name in names if any(set(row) - {None} for row in book[name].values)]
        if len(filled) > 1:
            raise InputError(f"The workbook has several sheets: {listing(filled, 12)}. Choose one with sheet=.")
        sheet = (filled or names)[0]
    name = names[sheet] if isinstance(sheet, int) and -len(names) <= sheet < len(names) else sheet
    if name not in names:
        raise InputError(f"The workbook has no sheet {sheet!r}. {suggest(sheet, names)}")
    return str(name)


def read_sheet(content: bytes, sheet: str | int | None) -> tuple[Grid, str]:
    """The cells, and the sheet's name. A cell that is merged down gives its value to each of its rows."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_limit(unpacked, limits.FILE_BYTES, "The workbook unpacks to {} bytes", "Save the sheet as CSV.")
        book, formulas = (openpyxl.load_workbook(io.BytesIO(content), True, data_only=flag) for flag in (True, False))
        for page in (*book.worksheets, *formulas.worksheets):
            page.reset_dimensions()  # some programs write a wrong size, which would cut the table short
        name = _chosen(book, sheet)
        bounds = map(openpyxl.utils.range_boundaries, _merged_ranges(archive, name))
        merges = tuple(Merge(top, bottom, left - 1, right - 1) for left, top, right, bottom in bounds)
        rows = [list(map(_value, *pair)) for pair in zip(book[name].rows, formulas[name].rows, strict=True)]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The file is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from None
    known: dict[tuple[type, Any], int] = {(str, ""): 0}  # by type, since 1 equals 1.0
    flat = [known.setdefault((type(cell), cell), len(known)) for row in rows for cell in row]
    codes = padded(np.array(flat, int), np.array([len(row) for row in rows], int))
    merges = tuple(merge for merge in merges if merge.top <= len(codes) and merge.left < codes.shape[1])
    ranges = [codes[top - 1 : bottom, left : right + 1] for top, bottom, left, right in merges]
    for cells in ranges:
        cells.flat[1:] = 0  # what a merge hides
    is_record = codes.any(axis=1)  # a row that is only the lower half of the one above is no second record
    for cells in ranges:
        cells[:, 0] = cells[0, 0]
    codes[~is_record] = 0
    return Grid(codes, np.array([cell for _, cell in known], object), np.arange(len(rows)) + 1, merges=merges), name
