"""Data frames whose notes are printed in full."""

import textwrap
from typing import Any

import pandas as pd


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
        if (name := next((name for name in ("note", "reason", "reasons", "message") if name in table), None)) is None:
            return table, []
        notes = [note for note in dict.fromkeys(table[name]) if note]
        table[name] = [f"[{notes.index(note) + 1}]" if note else "" for note in table[name]]
        return table if notes else table.drop(columns=name), [f"[{i}] {note}" for i, note in enumerate(notes, 1)]

    def __repr__(self) -> str:
        if len(self) > 60:
            return _one_header(repr(pd.DataFrame(self)), self)
        table, notes = self._figures_and_notes()
        formatters = {
            "pvalue": "{:.3g}".format,
            "pvalue_by_pair": "{:.3g}".format,
            "df": "{:.0f}".format,
            "k": "{:.0f}".format,
        }
        text = _one_header(table.to_string(na_rep="-", float_format="{:.3f}".format, formatters=formatters), table)
        return "\n".join([text, *(textwrap.fill(note, 100, subsequent_indent="    ") for note in notes)])

    def _repr_html_(self) -> str:
        return str(self.to_html(na_rep="-", max_rows=60))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame, (pd.DataFrame(self),)
