"""Each lesson runs with its solutions, draws, and quotes what it prints; a student's notebook gives nothing away."""

import ast
import json
import re
import runpy
import shutil

import pytest
from matplotlib import pyplot

from support import ROOT

course = runpy.run_path(str(ROOT / "docs" / "_ext" / "course.py"))
FOLDER = ROOT / "docs" / "course"
PAGES = sorted(set(FOLDER.glob("*.md")) - {FOLDER / "index.md"})
LESSONS = [page for page in PAGES if page.name.startswith("lesson")]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def notebook(page, solved):
    return [
        (cell["cell_type"], cell["source"]) for cell in json.loads(course["notebook"](page, solved=solved))["cells"]
    ]


def run(code, namespace):
    """As a kernel would: the value of a last expression is shown, unless a semicolon follows it."""
    tree = ast.parse(code)
    shown = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) and not code.endswith(";") else None
    exec(compile(tree, "cell", "exec"), namespace)
    if shown and (value := eval(compile(ast.Expression(shown.value), "cell", "eval"), namespace)) is not None:
        print(value.to_string() if hasattr(value, "to_string") else value)


def unsupported(prose, printed):
    """The decimals and percentages of the prose, outside mathematics and code, to which nothing printed rounds."""
    known = [abs(float(number)) for number in re.findall(r"\d+\.?\d*(?:e[-+]\d+)?", printed)]
    plain = re.sub(r"\$\$.*?\$\$|\$.*?\$|`.*?`|\b9?5%", "", prose, flags=re.DOTALL)  # 5% and 95% are nominal levels
    missing = []
    for quoted in re.findall(r"\d+\.\d+%?|\d+%", plain):
        digits = quoted.rstrip("%")
        half = 0.5001 * 10.0 ** -len(digits.partition(".")[2])
        scales = (1, 100) if quoted.endswith("%") else (1,)
        if not any(abs(scale * number - float(digits)) <= half for number in known for scale in scales):
            missing.append(quoted)
    return missing


def test_a_misquoted_number_is_noticed():
    assert unsupported("It is 1.52 or 1.6, in 41% or 45%, and $2.5$.", "1.5171 0.412") == ["1.6", "45%"]


@each_page
def test_a_page_runs_with_its_solutions_draws_and_quotes_its_own_output(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, prose, drawn, own = {"__name__": "__main__"}, "", 0, course["cells"](page)
    for kind, text in notebook(page, solved=True):
        if kind == "code":
            run(text, namespace)
            drawn += len(pyplot.get_fignums()) * ((kind, text) in own)
            pyplot.close("all")
        elif not text.startswith(("## Reading", "## Marking")):
            prose += text + "\n"
    assert drawn
    assert unsupported(prose, capsys.readouterr().out) == []


@each_page
def test_a_students_notebook_has_an_empty_cell_for_each_exercise_and_no_solution(page):
    student, solutions = notebook(page, solved=False), course["solutions_of"](page)
    exercises = [i for i, (_, text) in enumerate(student) if text.startswith("### Exercise")]
    assert len(exercises) >= 3
    assert [student[i + 1] for i in exercises] == [("code", "")] * len(exercises)
    given, solved = ("\n".join(text for _, text in cells) for cells in (student, notebook(page, solved=True)))
    for _, text in course["cells"](solutions)[1:]:
        if answer := re.sub(r"\A## Exercise \d+", "", text).strip():
            assert answer in solved
            assert answer not in given
    assert re.findall(r"```\{|\{\w+\}`|\.md[)#]|file_format", solved) == []


def test_an_exercise_without_a_solution_is_refused(tmp_path):
    page = shutil.copytree(FOLDER, tmp_path / "course") / LESSONS[0].name
    page.write_text(page.read_text(encoding="utf-8") + "\n### Exercise 9\n\nWhy?\n", encoding="utf-8")
    with pytest.raises(ValueError, match="has exercises"):
        notebook(page, solved=False)


def test_the_eight_lessons_have_goals_exercises_and_reading_and_are_in_the_index():
    assert len(LESSONS) == 8
    index = (FOLDER / "index.md").read_text(encoding="utf-8")
    for page in LESSONS:
        assert {"Goals", "Exercises", "Reading"} <= set(re.findall(r"^## (.+)", page.read_text("utf-8"), re.MULTILINE))
        assert f"\n{page.stem}\n" in index
