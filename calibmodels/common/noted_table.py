"""Data frames whose notes are printed in full."""

import textwrap
from typing import Any

import pandas as pd

_ROWS = 60  # a longer table prints only its ends, as in pandas
_FORMATS = {"pvalue": "{:.3g}", "pvalue_by_pair": "{:.3g}", "df": "{:.0f}", "k": "{:.0f}"}


def _layout(table: pd.DataFrame) -> dict[str, Any]:
    """The digits and rows that are shown, as text and as HTML."""
    return {
        "na_rep": "-",
        "float_format": "{:.3f}".format,
        "formatters": {name: form.format for name, form in _FORMATS.items()},
        "max_rows": _ROWS,
        "show_dimensions": len(table) > _ROWS,
    }


def _one_header(text: str, table: pd.DataFrame) -> str:
    """A printed table with its index's names moved up, from a line of their own to that of the columns."""
    if table.empty or all(name is None for name in table.index.names) or list(table.columns.names) != [None]:
        return text
    header, names, rows = text.split("\n", 2)
    names = names.rstrip()
    return f"{names}{header[len(names) :]}\n{rows}"


class NotedTable(pd.DataFrame):
    """A data frame whose last column holds sentences. pandas would cut them short, so they print as footnotes.

    Whatever is derived from it, a pickle included, is a plain data frame.
    """

    def _figures_and_notes(self) -> tuple[pd.DataFrame, list[str]]:
        table = pd.DataFrame(self, copy=True)
        name = next((name for name in ("note", "reason", "reasons", "message") if name in table), None)
        if name is None:
            return table, []
        shown = [*table[name].iloc[: _ROWS // 2], *table[name].iloc[-_ROWS // 2 :]]
        notes = [note for note in dict.fromkeys(shown) if note]
        table[name] = [f"[{notes.index(note) + 1}]" if note in notes else "" for note in table[name]]
        if not notes:
            return table.drop(columns=name), []
        return table, [f"[{i}] {note}" for i, note in enumerate(notes, 1)]

    def __repr__(self) -> str:
        table, notes = self._figures_and_notes()
        text = _one_header(table.to_string(**_layout(table)), table)
        return "\n".join([text, *(textwrap.fill(note, 100, subsequent_indent="    ") for note in notes)])

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self)
        if table.index.nlevels == 1 and list(table.columns.names) == [None]:  # its name moves up into the one header
            table = table.rename_axis(index=None, columns=table.index.name)
        return str(table.to_html(**_layout(table)))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame, (pd.DataFrame(self),)
