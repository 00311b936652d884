"""Offer each page of the course as a student's notebook, and as a notebook with the solutions.

A page ``course/<name>.md`` has its solutions in ``course/solutions/<name>.md``, under the same "Exercise N" headings.
The solutions are no part of the site's pages. Only the standard library is used, so the tests need no Sphinx.
"""

import json
import os
import re
from pathlib import Path
from typing import Any

Cell = tuple[str, str]  # "markdown" or "code", and the text

FRONT_MATTER = re.compile(r"\A---\n.*?^---\n", re.DOTALL | re.MULTILINE)
CODE_CELL = re.compile(r"^```\{code-cell\} python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
BEFORE_HEADING = re.compile(r"^(?=##+ )", re.MULTILINE)
EXERCISE = re.compile(r"#+ Exercise (\d+).*")
LINK_TO_A_PAGE = re.compile(r"\[([^\]]+)\]\([\w./-]+\.md(?:#[\w-]+)?\)")
TITLE = re.compile(r"^# .*\n", re.MULTILINE)


def cells(page: Path) -> list[Cell]:
    """A page's cells. Each heading starts one, and links to the site's other pages become their text."""
    found = []
    for position, part in enumerate(CODE_CELL.split(FRONT_MATTER.sub("", page.read_text(encoding="utf-8")))):
        if position % 2:
            found.append(("code", part))
        else:
            found += [("markdown", text) for text in BEFORE_HEADING.split(LINK_TO_A_PAGE.sub(r"\1", part))]
    return [(kind, text.strip()) for kind, text in found if text.strip()]


def solutions_of(page: Path) -> Path:
    return page.parent / "solutions" / page.name


def _answers(page: Path) -> dict[str, list[Cell]]:
    """The cells that answer each exercise, by its number."""
    found: dict[str, list[Cell]] = {}
    answer: list[Cell] = []  # the file's title belongs to no exercise
    for kind, text in cells(solutions_of(page)):
        if kind == "markdown" and (heading := EXERCISE.match(text)):
            answer, text = found.setdefault(heading[1], []), "**Solution.** " + text[heading.end() :].strip()
        answer.append((kind, text))
    return found


def worksheet(page: Path, *, solved: bool) -> list[Cell]:
    """The page's cells, with each exercise followed by its solution or by an empty cell."""
    found, answers, asked = [], _answers(page), []
    for kind, text in cells(page):
        found.append((kind, text))
        if kind == "markdown" and (heading := EXERCISE.match(text)):
            asked.append(heading[1])
            found += answers.get(heading[1], []) if solved else [("code", "")]
    if asked != list(answers):
        raise ValueError(f"{page} has exercises {asked}, but {solutions_of(page)} answers {list(answers)}.")
    return found


def notebook(page: Path, *, solved: bool) -> str:
    """The text of an .ipynb file, without output."""
    unrun = {"markdown": {}, "code": {"execution_count": None, "outputs": []}}
    content = [
        {"cell_type": kind, "id": f"cell-{number}", "metadata": {}, "source": text, **unrun[kind]}
        for number, (kind, text) in enumerate(worksheet(page, solved=solved))
    ]
    metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    return json.dumps({"cells": content, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}, indent=1)


def _offer_notebooks(app: Any, docname: str, source: list[str]) -> None:
    """Write a page's two notebooks among the build's files, and link to them under its title."""
    page = Path(app.env.doc2path(docname))
    if not solutions_of(page).exists():
        return
    app.env.note_dependency(solutions_of(page))
    folder, links = Path(app.doctreedir, "course"), []
    folder.mkdir(parents=True, exist_ok=True)
    for label, ending, solved in ("the student's notebook", "", False), ("the solutions", "-solutions", True):
        path = folder / f"{page.stem}{ending}.ipynb"
        path.write_text(notebook(page, solved=solved), encoding="utf-8")
        links.append(f"{{download}}`{label} <{Path(os.path.relpath(path, page.parent)).as_posix()}>`")
    source[0] = TITLE.sub(lambda title: f"{title[0]}\nDownload {' or '.join(links)}.\n", source[0], count=1)


def _configure(app: Any, config: Any) -> None:
    config.exclude_patterns = [*config.exclude_patterns, "course/solutions"]
    config.myst_enable_extensions = {*config.myst_enable_extensions, "dollarmath"}


def setup(app: Any) -> dict[str, bool]:
    app.connect("config-inited", _configure)
    app.connect("source-read", _offer_notebooks)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
