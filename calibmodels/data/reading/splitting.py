"""Text to a grid: by a separator, or by the spaces that align its columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, warn
from calibmodels.data.reading.cells import could_be_header, is_number
from calibmodels.data.reading.grid import Block, Grid, from_blocks

_SPACES = (" ", r"\s+", r"\s", " +")
_SAMPLE_CHARACTERS = 2**16
_SAMPLE_LINES = 200
# A block is small enough to stay in the processor's cache.
_BLOCK_CHARACTERS = 2**18
_BLOCK_RECORDS = 500
_QUOTED = r'"(?:\\"(?!\s|$)|""|[^"])*"'  # R writes a quote within quotes as \", and others as ""
_WORD = re.compile(rf"(?:{_QUOTED}|'[^']*')(?!\S)|(?:[^ \t\u3000\xa0]+|(?<=\d)\xa0(?=\d{{3}}\b))+")


def _sample(text: str) -> list[str]:
    """The first lines that are not blank."""
    end = text.find("\n", text.find("\n", _SAMPLE_CHARACTERS) + 1 or len(text))
    return list(islice(filter(str.strip, text[: end + 1 or None].split("\n")), _SAMPLE_LINES))


def _commonest(rows: Iterable[list[str]]) -> tuple[int, int]:
    """The commonest number of fields above one, and how many rows have it."""
    return (Counter(len(row) for row in rows if len(row) > 1).most_common(1) or [(0, 0)])[0]


def _separator(text: str) -> str:
    """The separator that splits the most lines into the same number of fields, the first of them a header."""
    scores = {}
    for sep in "\t;|,":
        reader = csv.reader(io.StringIO(text[:_SAMPLE_CHARACTERS]), delimiter=sep)
        rows = [row for row in islice(reader, _SAMPLE_LINES) if any(row)]
        width, count = _commonest(rows)
        first = next((row for row in rows if len(row) == width), [])
        if count and not (sep == "," and rows[0] is not first and all(map(is_number, first))):
            scores[sep] = count
    return max(scores, key=scores.__getitem__, default="\t")


def _words(line: str) -> list[str]:
    if line.lstrip().startswith("# "):
        return [line]
    words = _WORD.findall(line)
    return list(map(_unquoted, words)) if '"' in line or "'" in line else words


def _unquoted(word: str) -> str:
    if len(word) > 1 and word[0] == word[-1] and word[0] in "\"'":
        return word[1:-1].replace('\\"', '"').replace('""', '"')
    return word


def _titles(rows: list[list[str]]) -> int | None:
    """How many rows of words lie above the first that the next one fits under, with or without a row name."""
    for i, (names, below) in enumerate(pairwise(rows)):
        fits = len(below) == len(names) or (len(below) == len(names) + 1 and is_number(below[0]))
        if len(names) > 1 and fits and could_be_header(names):
            return i
    return None


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces alone separate a header and rows with numbers."""
    rows = list(map(_words, lines))
    if len(rows) > 1 and all(re.match(_QUOTED + r"( |$)", line) for line in lines) and len(rows[1]) == len(rows[0]) + 1:
        return True  # as R writes it
    if (start := _titles(rows)) is None:
        return False
    separated = [bool(re.search("[,;|\t]", re.sub(rf"{_QUOTED}|\d,\d|^# .*", "", line))) for line in lines[start:]]
    # Under a single word the lines may be one column of labels, such as "Haul 1".
    least = 2 if start and len(rows[0]) == 1 and not rows[0][0].lstrip().startswith("#") else 1
    numeric = [len(row) > 1 and sum(map(is_number, row[:_SAMPLE_LINES])) >= least for row in rows[start + 1 :]]
    return not separated[0] and sum(separated) <= len(separated) // 10 and 2 * sum(numeric) >= len(numeric)


def _in_blocks(records: Iterator[tuple[int, list[str]]]) -> Iterator[Block]:
    while block := list(islice(records, _BLOCK_RECORDS)):
        lines, rows = zip(*block, strict=True)
        yield list(chain.from_iterable(rows)), list(map(len, rows)), lines


def _spaced(text: str, sample: list[str], header: int | None) -> Iterator[tuple[int, list[str]]]:
    """Each line's words. A title or a note stays whole, so that it is not taken for a row."""
    rows = list(map(_words, sample))
    lines = text.split("\n")
    filled = [number for number, line in enumerate(lines, 1) if line.strip()]
    first = header or filled[_titles(rows) or 0]
    last = filled[-1]
    width = _commonest(rows)[0]
    for above, number in reversed(list(pairwise(filled[-_SAMPLE_LINES:]))):
        words = _words(lines[number - 1])
        if number <= first or len(words) == width or (number == above + 1 and any(map(is_number, words))):
            break
        last = above
    for number, line in enumerate(lines, 1):
        if line.count('"') % 2 and first <= number <= last and any(re.fullmatch('"[^"]*', w) for w in _words(line)):
            raise InputError(f"Line {number} has an unclosed quote. Close it on the same line.")
        yield number, _words(line) if first <= number <= last else [line]


def _quoted(text: str, sep: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=sep != " ", strict=text.count('"') % 2 == 1)
    line = 1
    for row in reader:
        yield line, row
        line = reader.line_num + 1


def _unquoted_blocks(text: str, sep: str) -> Iterator[Block]:
    """What ``_quoted`` gives for text without quotes and an ASCII separator, with no loop over lines."""
    start = 0
    line = 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        block = text[start:end].removesuffix("\n")
        raw = np.frombuffer(f"{block}\n".encode(), np.uint8)
        widths = np.diff(np.flatnonzero(raw[(raw == ord(sep)) | (raw == ord("\n"))] == ord("\n")), prepend=-1)
        yield block.replace("\n", sep).split(sep), widths, line + np.arange(len(widths))
        start = end
        line += len(widths)


def _table_rows(grid: Grid) -> Array:
    """The rows that are neither blank nor, in a table of three columns or more, a title of one cell."""
    fewest_cells = 2 if grid.codes.shape[1] > 2 else 1
    return np.flatnonzero(np.count_nonzero(grid.codes, axis=1) >= fewest_cells)


def _with_row_names(grid: Grid, sample: list[str], sep: str) -> Grid:
    """Move the header one column right if it is a field short because R's ``write.table`` numbered the rows."""
    rows = _table_rows(grid)
    if grid.widths is None or len(rows) < 2:
        return grid
    top, body = rows[0], rows[1:]
    header_is_one_short = (grid.widths[body] == grid.widths[top] + 1).all()
    if not header_is_one_short:
        return grid

    row_names = grid.spellings[grid.codes[body, 0]]
    if len(set(row_names)) < len(row_names):
        return grid

    # R quotes its row names, or else they are row numbers. An empty last column is only a trailing separator.
    last_is_filled = grid.codes[body, -1] != 0
    lines_open_with_quotes = all(line.startswith('"') for line in sample[-len(rows) :])
    quoted = lines_open_with_quotes and last_is_filled.any()
    could_be_numbered = sep in " \t" and grid.codes.shape[1] > 2 and last_is_filled.all()
    numbered = could_be_numbered and all(map(str.isdigit, row_names))
    if not (quoted or numbered):
        return grid
    if not quoted:
        warn(
            f"The header on line {grid.lines[top]} is one name short, so the first column was taken as row numbers. "
            "If instead a value contains the separator, quote it."
        )

    codes = grid.codes.copy()
    codes[top] = np.roll(codes[top], 1)
    widths = grid.widths.copy()
    widths[top] += 1
    return replace(grid, codes=codes, widths=widths)


def split(text: str, sep: str | None, header: int | None) -> tuple[Grid, str]:
    """The cells, and the separator."""
    given = sep
    if "\r" in text:
        text = re.sub("\r+\n?", "\n", text)
    text = text.rstrip("\x1a\0")
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's
        sep = sep or hint[1]
        text = text[hint.end() - 1 :]
    if not (sample := _sample(text)):
        raise InputError("The file is empty.")
    if sep and sep not in _SPACES and (not isinstance(sep, str) or len(sep) > 1):
        raise InputError(f"sep={sep!r} is not known. Give one character, or ' ' for columns aligned by spaces.")
    try:
        sep = sep or (" " if _is_spaced(sample) else _separator(text))
        spaced = sep in _SPACES
        if sep == " ":  # two spaces may also enclose an empty cell
            spaced = _commonest(map(_words, sample))[1] >= _commonest(csv.reader(sample, delimiter=" "))[1]
        if spaced:
            grid = from_blocks(_in_blocks(_spaced(text, sample, header)))
            grid = replace(grid, aligned=given != " " or "  " in text)
            sep = " "
        elif '"' in text or not sep.isascii():
            grid = from_blocks(_in_blocks(_quoted(text, sep)))
        else:
            grid = from_blocks(_unquoted_blocks(text, sep))
    except csv.Error as error:
        raise InputError(f"The file cannot be split into fields ({error}). Look for an unclosed quote.") from None
    if grid.codes.shape[1] == 1 and not given and re.search(r"[,;，；]|\S +\S", grid.spellings[grid.codes[0, 0]]):
        raise InputError("No separator splits the header and the rows alike. Name it, as sep=',' or sep=' '.")
    return _with_row_names(grid, sample, sep), sep
