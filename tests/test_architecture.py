"""The package's shape: imports run one way, nothing private is borrowed, and every public name is explained."""

import ast
import inspect
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import calibmodels as cm

from support import ROOT

ROWS = [
    {"common"},
    {"checks"},
    {"formula", "families", "data"},
    {"fitting", "simulate"},
    {"inference", "calibration", "datasets"},
    {"plots", "published", "report"},
    {"results"},
    {"models"},
    {"workflows"},
    {"suites"},
]
ROW_OF = {package: row for row, packages in enumerate(ROWS) for package in packages}
SOURCE = Path(cm.__file__).parent
MODULES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}


def imports(path):
    """Every name that a file imports, inside functions too, as its parts."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("package", sorted({name.split(".")[1] for name in MODULES if "." in name}))
def test_a_package_imports_only_from_the_rows_below_it(package):
    found = [name for module, path in MODULES.items() if module.split(".")[1:2] == [package] for name in imports(path)]
    used = {name[1] for name in found if name[0] == "calibmodels"} - {package}
    assert {other for other in used if ROW_OF[other] >= ROW_OF[package]} == set()
    assert [name for name in found if any(part.startswith("_") for part in name)] == []
    assert package != "fitting" or "pandas" not in {name[0] for name in found}


def test_no_files_import_each_other_in_a_circle():
    def module_of(name):
        return next((own for own in (".".join(name), ".".join(name[:-1])) if own in MODULES), None)

    graph = {module: set(filter(None, map(module_of, imports(path)))) for module, path in MODULES.items()}
    order = list(TopologicalSorter(graph).static_order())  # raises on a circle, and names it
    assert order.index("calibmodels.inference.fit") < order.index("calibmodels.results.wald")


def test_every_folder_is_small_and_explains_itself():
    for folder in {path.parent for path in MODULES.values()}:
        assert len([path for path in folder.glob("*.py") if path.stem != "__init__"]) <= 15, folder
        assert len(ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))) > 60, folder


@pytest.mark.parametrize("name", ["datasets", "plots", "published", "simulate", "suites"])
def test_the_public_modules_are_real(name):
    assert getattr(cm, name).__name__ == f"calibmodels.{name}"


def test_files_published_factors_and_conversion_need_no_jax(tmp_path):
    (tmp_path / "survey.csv").write_text("length,number\n20,100\n")
    script = """
import sys, calibmodels as cm
assert "pandas" not in sys.modules and "betabinomial" in dir(cm)
cm.published.brooks2010("cod").convert(cm.read_table("survey.csv"), "number", to="albatross")
cm.pair_catches, cm.survey_index, cm.read_datras, cm.published.miller2010(), cm.datasets.simulated_cod()
print([name for name in ("jax", "formulaic", "matplotlib") if name in sys.modules])
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == "[]\n"


def public_objects():
    for name in cm.__all__:
        value = getattr(cm, name)
        yield from (
            ((inner, getattr(value, inner)) for inner in value.__all__) if inspect.ismodule(value) else [(name, value)]
        )


def test_every_public_name_has_an_example_and_is_in_the_reference():
    assert [name for name, value in public_objects() if "Examples\n--------\n>>>" not in inspect.getdoc(value)] == []
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8").replace("()", "")
    assert [name for name in cm.__all__ if f"calibmodels.{name}\n" not in reference] == []


def test_a_first_summary_loads_nothing_that_it_does_not_need_and_leaves_jax_in_float32():
    script = """
import sys, numpy as np, calibmodels as cm
before = np.geterr()
fit = cm.betabinomial("a | b ~ 1", {"a": [12, 3, 20, 5], "b": [1, 9, 4, 5]}).fit()
str(fit.summary())
assert "jax" not in sys.modules
large = cm.betabinomial("a | b ~ 1", {"a": [12000, 3, 20, 5], "b": [1000, 9, 4, 5]}).fit()
assert sys.modules["jax"].numpy.ones(1).dtype == "float32" and np.geterr() == before
assert max(abs(own.model.score(own.params)).max() for own in (fit, large)) < 1e-10
print([name for name in ("matplotlib", "joblib", "dask", "tqdm", "openpyxl") if name in sys.modules])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_warning_filter_set_before_the_first_fit_holds():
    script = """
import warnings, calibmodels as cm
warnings.simplefilter("error")
cm.binomial("a | b ~ 1", {"a": [3, 4], "b": [0, 0]}).fit()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode
    assert "FitWarning: Separation" in done.stderr
