"""Every code block in the README and the docs, every docstring example and every example script runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys

import pytest

import calibmodels as cm

from support import ROOT, quiet

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["calibmodels", *(module.name for module in pkgutil.walk_packages(cm.__path__, "calibmodels."))]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_code_on_a_page_runs_without_a_warning(page):
    if page.name == "README.md":  # the reader brings these two files
        tables = cm.datasets.simulated_survey()
        tables["lengths"].query("species in ['bar jack', 'ghost eel']").to_csv("lengths.csv", index=False)
        tables["hauls"].to_csv("hauls.csv", index=False)
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(blocks(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_an_example_runs_and_prints(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def test_docstring_examples_give_what_they_show():
    runner, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), set()
    for name in MODULES:
        for example in doctest.DocTestFinder().find(importlib.import_module(name), extraglobs={"cm": cm}):
            if example.docstring not in tried:
                tried.add(example.docstring)
                with quiet():
                    runner.run(example)
    assert runner.tries > 50
    assert runner.failures == 0


def test_the_readme_shows_its_real_output(capsys):
    readme = ROOT / "README.md"
    exec(blocks(readme)[0], {})
    (shown,) = re.findall(r"^```text\n\.\.\.\n(.+?)^```", readme.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    assert shown in capsys.readouterr().out
