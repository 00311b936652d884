"""The summary table, as text, CSV, HTML and LaTeX. Names from the data stay text in each."""

import copy
import html
import re
import textwrap
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from calibmodels.common.errors import InputError, muted
from calibmodels.common.inherited import refuse_keywords
from calibmodels.common.spreadsheet import csv_text
from calibmodels.results.wald import WaldResults

_WIDTH = 78
_ALLOWANCES = ("effort", "sampled", "raising", "offset")
_CELL = "padding: 0.15em 0.6em; text-align: "  # without a notebook's style sheet, the columns would touch
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
)
_MINUS = re.compile(r"^-(?=[\d.]+(e[+-]\d+)?$)")  # a number's sign, which LaTeX would set as a hyphen


def _table_csv(table: SimpleTable) -> str:
    """Any table as CSV. statsmodels' own ``as_csv`` neither quotes nor escapes."""
    if isinstance(table, _Table):
        return table.as_csv()
    title = [[table.title]] if table.title else []
    return csv_text(title + [[str(cell.data).strip() for cell in row] for row in table])


class _Table(SimpleTable):
    """Rows of text under optional headers; ``aligns`` has an l or an r for each column."""

    def __init__(self, rows: list[list[str]], aligns: str, headers: list[str] | None = None, title: str = "") -> None:
        super().__init__(rows, headers=headers, title=title)
        self._aligns, self._headers = aligns, bool(headers)

    @property
    def _all(self) -> list[list[str]]:
        """The cells as they are now, since statsmodels' methods can add to them."""
        size = max(map(len, self))
        return [[str(cell.data) for cell in row] + [""] * (size - len(row)) for row in self]

    @property
    def _sides(self) -> str:
        return self._aligns.ljust(max(map(len, self)), "r")

    @property
    def widths(self) -> list[int]:
        """The characters that each column needs."""
        return [max(map(len, column)) for column in zip(*self._all, strict=True)]

    def lines(self, width: int) -> list[str]:
        """The rows, spread to a width."""
        needed = self.widths
        spare = width - sum(needed) - 2 * (len(needed) - 1)
        extra, left_over = divmod(spare, self._sides.count("r"))  # the right-aligned columns share it
        widths = [w + extra if side == "r" else w for w, side in zip(needed, self._sides, strict=True)]
        widths[0] += left_over
        formats = [f"{'<' if side == 'l' else '>'}{w}" for w, side in zip(widths, self._sides, strict=True)]
        lines = ["  ".join(map(format, row, formats)) for row in self._all]
        return [lines[0], "-" * width, *lines[1:]] if self._headers else lines

    def as_csv(self, **formats: Any) -> str:
        refuse_keywords("as_csv", formats)
        return csv_text(self._all)

    def as_html(self, **formats: Any) -> str:
        refuse_keywords("as_html", formats)

        def row(cells: list[str], header: bool) -> str:
            elements = []
            for cell, side in zip(cells, self._sides, strict=True):
                tag = "th" if header or side == "l" else "td"
                align = "left" if side == "l" else "right"
                elements.append(f'<{tag} style="{_CELL}{align}">{html.escape(cell)}</{tag}>')
            return f"<tr>{''.join(elements)}</tr>"

        caption = [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        rows = [row(cells, self._headers and i == 0) for i, cells in enumerate(self._all)]
        return "\n".join(['<table class="simpletable" style="margin-bottom: 1em">', *caption, *rows, "</table>"])

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        refuse_keywords("as_latex_tabular", formats)
        rows = [" & ".join(_MINUS.sub("$-$", cell.translate(_LATEX)) for cell in row) + r" \\" for row in self._all]
        if self._headers:
            rows.insert(1, r"\hline")
        lines = [rf"\begin{{tabular}}{{{self._sides}}}", r"\hline", *rows, r"\hline", r"\end{tabular}"]
        # In a box of no width, a table that is wider than the text spreads into both margins, not off the page.
        return "\n".join([r"\begin{center}\makebox[0pt]{%", *lines, r"}\end{center}"] if center else lines)


class Summary(summary.Summary):
    """A title, the formulas, tables and notes."""

    def __init__(self, title: str, heading: list[str], tables: list[_Table], notes: list[str]) -> None:
        super().__init__()
        self._title, self._heading, self._notes = title, heading, notes
        self.tables = tables
        self.add_extra_txt([])

    @property
    def _remarks(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def add_extra_txt(self, etext: Any) -> None:
        """Set the lines that follow the fit's own notes."""
        self.extra_txt = "\n".join([*self._notes, *([etext] if isinstance(etext, str) else etext)]) or None

    def add_table_params(
        self, res: Any, yname: str | None = None, xname: Any = None, alpha: float = 0.05, use_t: bool | None = None
    ) -> None:
        """Add a table of a result's estimates. It is headed t or z by the result's own tests, unless ``use_t`` says."""
        if isinstance(res, WaldResults):
            self.tables.append(_estimates_table(_estimates(res, xname, alpha, use_t)))
            res.pvalues  # noqa: B018  (it warns of p-values by pair, since that result's notes are not shown)
        else:
            super().add_table_params(res, yname, xname, alpha, res.use_t if use_t is None else use_t)

    def as_text(self) -> str:
        """Plain text."""
        column_widths = [table.widths for table in self.tables if isinstance(table, _Table)]
        width = max([_WIDTH, *(sum(widths) + 2 * (len(widths) - 1) for widths in column_widths)])
        wrapped = partial(textwrap.wrap, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        lines = [self._title.center(width), "=" * width]
        lines += [line for text in self._heading for line in wrapped(text, width)]
        for i, table in enumerate(self.tables):
            body = table.lines(width) if isinstance(table, _Table) else table.as_text().splitlines()
            lines += [("=" if i else "-") * width, *body]
        lines += ["=" * width, *(line for note in self._remarks for line in wrapped(note, width, initial_indent="* "))]
        return "\n".join(line.rstrip() for line in lines)

    def as_csv(self) -> str:
        """The tables and notes as comma-separated values."""
        notes = ["", csv_text([[note] for note in self._remarks])] if self._remarks else []
        return "\n".join([*map(_table_csv, self.tables), *notes])

    def as_html(self) -> str:
        """HTML."""
        heading = "<br>".join(map(html.escape, self._heading))
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._remarks)
        tables = [table.as_html() for table in self.tables]
        return "\n".join([f"<p><b>{html.escape(self._title)}</b><br>{heading}</p>", *tables, f"<ul>{notes}</ul>"])

    def as_latex(self) -> str:
        """LaTeX that needs no package."""
        heading = [rf"\textbf{{{self._title.translate(_LATEX)}}}", *(text.translate(_LATEX) for text in self._heading)]
        top = "\\begin{center}\n" + " \\\\\n".join(heading) + "\n\\end{center}"
        notes = [r"\noindent " + note.translate(_LATEX) for note in self._remarks]
        return "\n\n".join([top, *(table.as_latex_tabular() for table in self.tables), *notes])

    def __repr__(self) -> str:
        return self.as_text()


class Summary2(summary2.Summary):
    """statsmodels' summary of data frames, with names from the data kept as text."""

    def as_html(self) -> str:
        """HTML."""

        def escaped(value: Any) -> Any:
            return html.escape(value) if isinstance(value, str) else value

        safe = copy.copy(self)
        safe.tables = [table.map(escaped).rename(index=escaped, columns=escaped) for table in self.tables]
        safe.extra_txt = list(map(escaped, self.extra_txt))
        return summary2.Summary.as_html(safe)

    def as_latex(self, label: str = "") -> str:
        """LaTeX."""
        safe = copy.copy(self)
        safe.title = self.title and self.title.translate(_LATEX)
        safe.extra_txt = [text.translate(_LATEX) for text in self.extra_txt]
        return summary2.Summary.as_latex(safe, label)


def number(value: float, digits: int = 4) -> str:
    """Fixed decimals where they show enough, otherwise significant digits; a dash for no value."""
    if np.isnan(value):
        return "-"
    return f"{value:.{digits}f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.2e}"


def _heading(result: WaldResults, yname: str | None) -> list[str]:
    first, second = result.record.design.vessels
    formulas = dict(result.record.formulas)
    heading = [f"{yname or result.model.endog_names} ~ {formulas.pop('rho')}"]
    family = result.record.problem.family
    for name, rhs in formulas.items():
        if name not in family.ranges:
            heading.append(f"{family.link(name)} {name} ~ {rhs}".removeprefix("identity "))
    roles = result.record.design.recipe.roles
    meaning = "mean fish weight" if "counts" in roles else "efficiency"
    heading.append(f"rho is the {meaning} of {first} relative to {second}; terms add on log rho.")
    if given := [f"{role} ({', '.join(roles[role])})" for role in _ALLOWANCES if role in roles]:
        heading.append(f"Allowing for {', '.join(given)}.")
    return heading


def _estimates(result: WaldResults, xname: Any, alpha: float, use_t: bool | None = None) -> pd.DataFrame:
    """A row for each parameter, under the headers of statsmodels' ``summary2``."""
    names = list(result.params.index if xname is None else xname)
    if len(names) != len(result.params):
        raise InputError(f"xname needs {len(result.params)} names, one for each parameter.")
    letter = "t" if (result.use_t if use_t is None else use_t) else "z"
    headers = ["Coef.", "Std.Err.", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    with muted():  # the summary's notes give any p-value by pair
        pvalues = result.pvalues
    tests = [result.tvalues.where(pvalues.notna()), pvalues]
    return pd.DataFrame(np.column_stack([result.params, result.bse, *tests, result.conf_int(alpha)]), names, headers)


def _estimates_table(estimates: pd.DataFrame) -> _Table:
    rows = []
    for name, (estimate, se, z, pvalue, lower, upper) in zip(estimates.index, estimates.to_numpy(), strict=True):
        test = ["-", "-"] if np.isnan(z) else [f"{z:.3f}", f"{pvalue:.3f}"]
        rows.append([str(name), number(estimate), number(se), *test, number(lower, 3), number(upper, 3)])
    return _Table(rows, "lrrrrrr", ["", "coef", "std err", *estimates.columns[2:]])


def summarize(
    result: WaldResults, overview: list[list[str]], yname: str | None, xname: Any, title: str | None, alpha: float
) -> Summary:
    """The summary of a result."""
    tables = [_Table(overview, "lrlr"), _estimates_table(_estimates(result, xname, alpha))]
    return Summary(title or f"{type(result.model).__name__} Results", _heading(result, yname), tables, result.notes)


def summarize2(
    result: WaldResults,
    overview: list[list[str]],
    yname: str | None,
    xname: Any,
    title: str | None,
    alpha: float,
    float_format: str,
) -> Summary2:
    """The same content as data frames."""
    report = Summary2()
    report.add_title(title, result)
    report.add_array(overview, align="l")
    report.add_df(_estimates(result, xname, alpha), float_format=float_format)
    for text in _heading(result, yname) + result.notes:
        report.add_text(text)
    return report
