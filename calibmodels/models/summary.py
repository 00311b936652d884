"""The summary table, as text, HTML and LaTeX. Names from the data stay text in each."""

import html
import textwrap
from itertools import zip_longest
from typing import Any

import numpy as np
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from calibmodels.common.errors import InputError

_WIDTH = 78
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
)


class _Table(SimpleTable):
    """Rows of text under optional headers; ``aligns`` has an l or an r for each column."""

    def __init__(self, rows: list[list[str]], aligns: str, headers: list[str] | None = None, title: str = "") -> None:
        super().__init__(rows, headers=headers, title=title)
        self._rows, self._aligns, self._headers = rows, aligns, headers
        self._all = [headers, *rows] if headers else rows
        self.widths = [max(map(len, column)) for column in zip(*self._all, strict=True)]

    def lines(self, width: int) -> list[str]:
        """The rows, spread to a width."""
        spare, stretch = width - sum(self.widths) - 2 * (len(self.widths) - 1), self._aligns.count("r")
        widths = [
            w + (spare // stretch if align == "r" else 0) for w, align in zip(self.widths, self._aligns, strict=True)
        ]
        widths[0] += spare % stretch
        lines = [
            "  ".join(
                cell.ljust(w) if a == "l" else cell.rjust(w)
                for cell, w, a in zip(row, widths, self._aligns, strict=True)
            )
            for row in self._all
        ]
        return [lines[0], "-" * width, *lines[1:]] if self._headers else lines

    def as_html(self, **_: Any) -> str:
        def row(cells: list[str], header: bool) -> str:
            tags = [("th" if header or a == "l" else "td", "left" if a == "l" else "right") for a in self._aligns]
            inner = (
                f'<{t} style="text-align: {a}">{html.escape(c)}</{t}>' for c, (t, a) in zip(cells, tags, strict=True)
            )
            return f"<tr>{''.join(inner)}</tr>"

        caption = [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        rows = [row(cells, cells is self._headers) for cells in self._all]
        return "\n".join(['<table class="simpletable">', *caption, *rows, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        rows = [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in self._all]
        if self._headers:
            rows.insert(1, r"\hline")
        lines = [rf"\begin{{tabular}}{{{self._aligns}}}", r"\hline", *rows, r"\hline", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


class Summary(summary.Summary):
    """A title, the formulas, two tables and notes."""

    def __init__(self, title: str, heading: list[str], tables: list[_Table], notes: list[str]) -> None:
        super().__init__()
        self._title, self._heading, self._notes = title, heading, notes
        self.tables, self.extra_txt = tables, "\n".join(notes) or None

    def as_text(self) -> str:
        """Plain text."""
        width = max(_WIDTH, *(sum(table.widths) + 2 * (len(table.widths) - 1) for table in self.tables))

        def wrapped(text: str, first: str) -> list[str]:
            return textwrap.wrap(
                text,
                width,
                initial_indent=first,
                subsequent_indent="  ",
                break_long_words=False,
                break_on_hyphens=False,
            )

        lines = [
            self._title.center(width),
            "=" * width,
            *(line for text in self._heading for line in wrapped(text, "")),
        ]
        for table, rule in zip(self.tables, "-=", strict=True):
            lines += [rule * width, *table.lines(width)]
        lines += ["=" * width, *(line for note in self._notes for line in wrapped(note, "* "))]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """HTML."""
        heading = "<br>".join(map(html.escape, self._heading))
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._notes)
        tables = [table.as_html() for table in self.tables]
        return "\n".join([f"<p><b>{html.escape(self._title)}</b><br>{heading}</p>", *tables, f"<ul>{notes}</ul>"])

    def as_latex(self) -> str:
        """LaTeX that needs no package."""
        heading = [rf"\textbf{{{self._title.translate(_LATEX)}}}", *(text.translate(_LATEX) for text in self._heading)]
        top = "\\begin{center}\n" + " \\\\\n".join(heading) + "\n\\end{center}"
        notes = [r"\noindent " + note.translate(_LATEX) for note in self._notes]
        return "\n\n".join([top, *(table.as_latex_tabular() for table in self.tables), *notes])

    def __repr__(self) -> str:
        return self.as_text()


def number(value: float, digits: int = 4) -> str:
    """Fixed decimals where they show enough, otherwise significant digits; a dash for no value."""
    if np.isnan(value):
        return "-"
    return f"{value:.{digits}f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.2e}"


def summarize(result: Any, yname: str | None, xname: Any, title: str | None, alpha: float) -> Summary:
    """The summary of a result."""
    first, second = result.vessels
    names = list(result.params.index if xname is None else xname)
    if len(names) != len(result.params):
        raise InputError(f"xname needs {len(result.params)} names, one for each parameter.")
    formulas = dict(result._formulas)
    heading = [f"{yname or result.model.endog_names} ~ {formulas.pop('rho')}"]
    heading += [f"log {name} ~ {rhs}" for name, rhs in formulas.items()]
    meaning = "mean fish weight" if "counts" in result._design.recipe.roles else "efficiency"
    heading.append(f"rho is the {meaning} of {first} relative to {second}; terms add on log rho.")
    roles = result._design.recipe.roles
    if given := [f"{role} ({', '.join(roles[role])})" for role in ("effort", "sampled", "offset") if role in roles]:
        heading.append(f"Allowing for {', '.join(given)}.")
    measures = [("Converged", str(result.converged)), *result._measures()]
    top = [
        [f"{a}:" if a else "", b, f"{c}:" if c else "", d]
        for (a, b), (c, d) in zip_longest(result._facts(), measures, fillvalue=("", ""))
    ]
    letter = "t" if result.use_t else "z"
    headers = ["", "coef", "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    # A test against 0 means nothing for a breakpoint, a slope or a standard deviation.
    tested = [
        block.kind == "linear" or (block.kind == "curve" and j == 0)
        for block in result._problem.blocks
        for j in range(len(block.names))
    ]
    columns = zip(
        names,
        result.params,
        result.bse,
        result.tvalues,
        result.pvalues,
        result.conf_int(alpha).to_numpy(),
        tested,
        strict=True,
    )
    rows = [
        [str(name), number(estimate), number(se)]
        + ([f"{z:.3f}", f"{p:.3f}"] if test and not np.isnan(z) else ["-", "-"])
        + [number(limit, 3) for limit in limits]
        for name, estimate, se, z, p, limits, test in columns
    ]
    tables = [_Table(top, "lrlr"), _Table(rows, "lrrrrrr", headers)]
    return Summary(title or f"{type(result.model).__name__} Results", heading, tables, result.notes)
