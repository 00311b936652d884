"""Where the table lies in a grid: its header, its end, and the lines within it that are not data."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural, warn
from calibmodels.data.reading.cells import Missing, could_be_header, is_number
from calibmodels.data.reading.grid import Grid

_FOOTER = re.compile(r"(grand )?(totals?|sum|totalt|summe|mean|average):?", re.IGNORECASE)
_HEAD_ROWS = 200  # how far from the top a header is looked for
_FOOT_ROWS = 20  # how far from the foot notes are looked for
_FULL_ROW = 0.6  # the quantile of filled cells that marks a row of the table: titles are fewer, and emptier
_NUMBER_STARTS = frozenset("0123456789+-−.,０１２３４５６７８９－＋")


def _has_number(grid: Grid, row: int) -> bool:
    return any(map(is_number, grid.cells(row)))


def _header_row(grid: Grid) -> int:
    """The first row that is as full as the rows below it."""
    filled = grid.codes[:_HEAD_ROWS] > 0
    counts = filled.sum(axis=1)
    usual = max(np.quantile(counts, _FULL_ROW, method="higher"), min(counts.max(), 2))
    # R and pandas give no name to the column of row labels.
    unlabelled_rows = (counts == usual - 1) & (counts > 1) & ~filled[:, grid.codes.any(axis=0).argmax()]
    row = int(np.argmax((counts >= usual) | unlabelled_rows))
    tiered = row and any(merge.top == grid.lines[row - 1] and merge.right > merge.left for merge in grid.merges)
    if tiered and could_be_header(grid.cells(row)):
        return row
    if row and _has_number(grid, row) and counts[row - 1] > usual / 2 and not _has_number(grid, row - 1):
        return row - 1  # a header that leaves a column without a name
    if not could_be_header(grid.cells(row)):
        raise InputError(
            f"Line {grid.lines[row]} should be the header, but holds numbers: {listing(grid.cells(row))}. If the "
            "column names are on some line, give its number as header=; otherwise add them."
        )
    return row


def _first_header(grid: Grid, header: int) -> int:
    """The header of a narrower table above this one, if there is one, and not just titles or "Year:, 2008"."""
    for row in range(header - 1):
        names, below = grid.cells(row), grid.cells(row + 1)
        if len(names) == len(below) > 1 and not _has_number(grid, row) and _has_number(grid, row + 1):
            keyed = names[0] == grid.cells(header)[0] and row + 2 < header
            if not str(names[0]).endswith(":") and (len(names) > 2 or is_number(below[0]) or keyed):
                return row
    return header


def _lowest_tier(grid: Grid, row: int) -> int:
    """The last row of a header whose cells are merged down."""
    bottom = min((m.bottom for m in grid.merges if m.top == grid.lines[row] and m.bottom > m.top), default=0)
    last = int(np.searchsorted(grid.lines, bottom, "right")) - 1
    return last if last > row and could_be_header(grid.cells(last)) else row


def _later_headers(grid: Grid, text: Collection[str], missing: Missing) -> dict[int, bool]:
    """The rows that start other tables below the header in row 0, and whether each surely does.

    Such a row has distinct words and no numbers. The signs that it is not data are words next to numbers, a name
    from the first header, a blank line above it, and another width.
    """
    codes = grid.codes
    names = [str(name).casefold() for name in grid.cells(0)]

    # The candidates are all words, or start as the header does. A repeat of the header, or the row under one, is none.
    is_word = np.array([isinstance(cell, str) and cell[:1] not in _NUMBER_STARTS for cell in grid.spellings])
    starts_as_header = (codes[:, 0] == codes[0, 0]) & (codes[0, 0] > 0)
    rows = np.flatnonzero(is_word[codes].all(axis=1) | starts_as_header)
    rows = rows[(codes[rows] != codes[0]).any(axis=1) & (codes[rows - 1] != codes[0]).any(axis=1) & (rows > 1)]
    if not len(rows):
        return {}
    above = rows - 1
    below = np.minimum(rows + 1, len(codes) - 1)
    is_last = rows == len(codes) - 1

    # Sign 1: words next to numbers
    is_word &= np.array([not missing.spelt(cell, among_numbers=True) for cell in grid.spellings])
    is_numeric = np.array([is_number(cell) for cell in grid.spellings])
    may_hold_numbers = np.array([name not in text for name in grid.spellings[codes[0]]])
    next_to_number = is_numeric[codes[above]] | is_numeric[codes[below]]
    words_among_numbers = (is_word[codes[rows]] & may_hold_numbers & next_to_number).sum(axis=1)

    # Sign 2: a name from the first header
    distinct_names = set(names)
    is_name = np.array([str(cell).casefold() in distinct_names for cell in grid.spellings])
    repeats_name = is_name[codes[rows]].any(axis=1)

    # Sign 3: set apart by a blank line, above it or above its title, or by another width
    gaps = np.diff(grid.lines, prepend=0)
    follows_blank = gaps > gaps[2:].min()
    has_title = np.count_nonzero(codes[above], axis=1) == 1
    width = codes.shape[1] - (codes[:, ::-1] > 0).argmax(axis=1)
    changes_width = (width[rows] != width[0]) & (width[below] == width[rows])
    set_apart = (follows_blank[rows] | (has_title & follows_blank[above]) | changes_width) & ~is_last

    sure = np.count_nonzero([words_among_numbers > 0, repeats_name, set_apart], axis=0) >= 2
    likely = (sure | ((words_among_numbers > 1) & ~is_last)) & (width[below] <= width[rows])

    headers: dict[int, bool] = {}
    for row, surely, has_name in zip(rows[likely].tolist(), sure[likely], repeats_name[likely], strict=True):
        cells = grid.cells(row)
        spelt = [str(cell).casefold() for cell in cells]
        all_distinct = len(set(spelt)) == len(cells) > 1
        # Unless it repeats a name, a header has only words that its columns do not hold as data.
        worded = is_word[codes[row]]
        fresh = has_name or (worded.sum() == len(cells) and not (codes[row] == codes[1:row])[:, worded].any())
        if all_distinct and fresh and spelt != names and could_be_header(cells) and row - 1 not in headers:
            headers[row] = bool(surely)
    return headers


def _not_data(grid: Grid, followed: bool, missing: Missing) -> Array:
    """Below the header in row 0: repeated headers, units, comments, and totals or notes at the foot."""
    codes = grid.codes[1:]
    lines = grid.lines[1:]
    spellings = grid.spellings
    used = np.flatnonzero(grid.codes.any(axis=0))
    first = codes[:, used[0]]
    extra = np.zeros(len(codes), bool)

    # Repeated headers, and comments
    alone = (first > 0) & (np.count_nonzero(codes, axis=1) == 1) & (len(used) > 1)
    repeats = np.flatnonzero(first == grid.codes[0, used[0]])
    extra[repeats] = (codes[repeats] == grid.codes[0]).all(axis=1)
    extra[alone] = [str(cell).startswith("#") for cell in spellings[first[alone]]]

    # Totals and notes, from the foot up to the last row of data
    for row in range(len(codes))[::-1][:_FOOT_ROWS]:
        label = grid.cells(row + 1)[0]
        total = _FOOTER.fullmatch(str(label)) and (spellings[first] == label).sum() <= 1
        detached = not row or lines[row - 1] != lines[row] - 1
        title = followed and not is_number(label)
        if not total and not (alone[row] and (str(label).count(" ") > 2 or detached or title)):
            break
        extra[row] = True

    if len(codes) > 2 and not _has_number(grid, 1):
        # A line of units has no label, and words where the next lines have numbers.
        numeric = np.array([all(map(is_number, cells)) for cells in spellings[codes[1:3]].T])
        unlabelled = numeric[used[0]] or not first[0] or str(spellings[first[0]])[0] in "-(["
        wordless = np.array([all(cell == "" or is_number(cell) for cell in cells) for cells in spellings[codes[1:3]].T])
        units = [cell for cell in spellings[codes[0, wordless]] if not missing.spelt(cell, among_numbers=False)]
        only_units = not first[0] and len(units) == len(grid.cells(1))  # some columns may have none
        extra[0] |= bool(unlabelled and numeric.any() and (codes[0, numeric].all() or only_units))
    if extra.any():
        row = int(extra.argmax())
        warn(
            f"Left out {plural(int(extra.sum()), 'line')} of headers, units, notes or totals "
            f"(first: line {lines[row]}, {listing(grid.cells(row + 1), 3)})."
        )
    return extra


def _check_widths(head: Grid, body: Grid) -> None:
    if head.widths is None or body.widths is None:
        return
    short = body.widths <= np.flatnonzero(head.codes[0]).max()
    if (wrong := body.codes[:, head.widths[0] :].any(axis=1) | (short & body.aligned)).any():
        remedy = "Write NA in blank cells, and quote text" if body.aligned else "Quote values"
        raise InputError(
            f"Line {body.lines[wrong][0]} has {plural(body.widths[wrong][0], 'field')}, and the header on line "
            f"{head.lines[0]} has {head.widths[0]}. {remedy} that could be split, or give sep= or header=."
        )
    if short.any():
        warn(
            f"{plural(int(short.sum()), 'line')} had fewer fields than the header (first: line {body.lines[short][0]})"
            ". The last columns were taken as missing there; check that nothing is shifted or cut off."
        )


def _labels(grid: Grid, row: int, kept: Array) -> list[str]:
    """The columns' names. If they repeat, the merged headings over them tell them apart."""
    names = [str(name) for name in grid.spellings[grid.codes[row]]]
    for above in range(row)[::-1]:
        if len({names[j] or j for j in kept}) == len(kept):
            break
        for top, bottom, left, right in grid.merges:
            if top == grid.lines[above] and bottom < grid.lines[row] and right > left:
                heading = grid.spellings[grid.codes[above, left]]
                names[left : right + 1] = [f"{heading} {name}" for name in names[left : right + 1]]
    labels = [" ".join(names[j].split()) or f"column {j + 1}" for j in kept]
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(
            f"The header on line {grid.lines[row]} repeats {listing(repeated)}. Rename one, or give header=."
        )
    return labels


def _doubt_merged_across(body: Grid, kept: Array) -> None:
    for top, _, left, right in body.merges:
        if right > left and top in body.lines and ((kept >= left) & (kept <= right)).sum() > 1:
            warn(
                f"Line {top} has a cell that is merged across columns {left + 1} to {right + 1}. Its value went to "
                "the first, and the others are missing. If it holds for each, unmerge it and fill them in."
            )
            return


def _several_tables(lines: list[Any], sure: bool) -> InputError:
    return InputError(
        f"A second table starts on line {lines[1]}. Choose a table by the line of its header: "
        + ", ".join(f"header={line}" for line in lines[:12])
        + ("." if sure else ". If that line is data, list its words in missing=, or their columns in text=.")
    )


def find_table(grid: Grid, header: int | None, text: Collection[str], missing: Missing) -> tuple[list[str], Grid]:
    """The names of the columns, and their rows."""
    filled = np.asarray(grid.codes.any(axis=1))
    if not filled.any():
        raise InputError("The table is empty.")
    if header is not None:
        record = int(np.searchsorted(grid.lines, header, "right")) - 1  # a quoted name can span lines
        if not filled[record] or header > grid.lines[-1]:
            raise InputError(f"header={header} is a blank line, or past the end. Lines count from 1.")
    grid = grid if filled.all() else grid.take(filled)
    top_tier = _header_row(grid) if header is None else int(filled[:record].sum())
    row = _lowest_tier(grid, top_tier)
    table = grid.take(slice(row, None))
    later = _later_headers(table, text, missing)
    if header is None:
        starts = sorted({_first_header(grid, row), row, *(row + i for i in later)})
        if len(starts) > 1:
            raise _several_tables(grid.lines[starts].tolist(), sure=starts[0] < row or later[min(later)])
    if later:
        end = min(later)
        if not later[end]:
            warn(
                f"The table was read as far as line {table.lines[end]}, which looks like another header. If it is "
                "data, list its words in missing=, or their columns in text=."
            )
        titled = len(table.cells(end - 1)) == 1 and table.lines[end - 2] < table.lines[end - 1] - 1
        table = table.take(slice(end - 1 if titled else end))
    body = table.take(slice(1, None))
    extra = _not_data(table, bool(later), missing)
    body = body.take(~extra) if extra.any() else body
    _check_widths(table, body)
    kept = np.flatnonzero(table.codes[0] | body.codes.any(axis=0))
    _doubt_merged_across(body, kept)
    return _labels(grid, row, kept), replace(body, codes=body.codes[:, kept])
