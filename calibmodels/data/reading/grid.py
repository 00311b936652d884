"""A file's cells, before anything is known of headers or types. Each distinct spelling is held once."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calibmodels.common import limits
from calibmodels.common.arrays import Array

Block = tuple[Sequence[str], Any, Any]  # some records' fields end to end, the number in each, and their lines


class Merge(NamedTuple):
    """A range of merged cells: lines from 1 and columns from 0, both ends included."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Grid:
    """Rows of cells.

    Attributes
    ----------
    codes : (rows, columns) positions in ``spellings``; 0 is the empty cell.
    lines : the line on which each row starts.
    widths : the number of fields in each row of a text file.
    aligned : whether padding separates the fields, so that a blank cell leaves no trace.
    """

    codes: Array
    spellings: Array
    lines: Array
    widths: Array | None = None
    aligned: bool = False
    merges: tuple[Merge, ...] = ()

    def take(self, rows: Any) -> "Grid":
        """Some rows, by a mask or a slice."""
        widths = None if self.widths is None else self.widths[rows]
        return replace(self, codes=self.codes[rows], lines=self.lines[rows], widths=widths)

    def cells(self, row: int) -> list[Any]:
        """The filled cells of a row."""
        return self.spellings[self.codes[row][self.codes[row] > 0]].tolist()


def tidy(cell: Any) -> Any:
    """A cell without stray spaces."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = re.sub("[\u200b\ufeff]", "", re.sub("[\xa0\u2009\u202f]", " ", unicodedata.normalize("NFC", cell)))
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's way to keep zeros


def padded(codes: Array, widths: Array) -> Array:
    """Rows that lie end to end, as a matrix."""
    width = int(widths.max(initial=0))
    limits.check_limit(len(widths) * width, limits.TABLE_CELLS, "The table has {} cells", "Split the file.")
    matrix = np.zeros((len(widths), max(width, 1)), np.int32)
    matrix[np.arange(matrix.shape[1]) < widths[:, None]] = codes
    return matrix


def from_blocks(blocks: Iterable[Block]) -> Grid:
    """The grid of a text file. It comes in blocks, so that its fields are never all in memory as strings."""
    none = np.zeros(0, np.int32)
    spellings = [""]
    parts = [(none, none, none)]
    for fields, widths, lines in blocks:
        codes, distinct = pd.factorize(np.fromiter(fields, object, len(fields)))
        parts.append(((codes + len(spellings)).astype(np.int32), widths, lines))
        spellings.extend(map(tidy, distinct) if re.search("[^!-<>-~]", "".join(distinct)) else distinct)
    codes, widths, lines = map(np.concatenate, zip(*parts, strict=True))
    recoded, distinct = pd.factorize(np.array(spellings, object))
    return Grid(padded(recoded.astype(np.int32)[codes], widths), distinct, lines, widths)
