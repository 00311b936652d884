"""The package's shape: imports run one way, nothing private is borrowed, and every public name is explained."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import calibmodels as cm

from support import ROOT

ROWS = [
    {"common"},
    {"formula", "families", "data"},
    {"fitting"},
    {"inference", "calibration", "plotting"},
    {"models"},
    {"workflows"},
]
ROW_OF = {package: row for row, packages in enumerate(ROWS) for package in packages}
SOURCE = Path(cm.__file__).parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("package", sorted(path.parent.name for path in SOURCE.glob("*/__init__.py")))
def test_a_package_imports_only_from_the_rows_below_it(package):
    found = [name for path in (SOURCE / package).rglob("*.py") for name in imports(path)]
    used = {name[1] for name in found if name[0] == "calibmodels"} - {package}
    assert {other for other in used if ROW_OF[other] >= ROW_OF[package]} == set()
    assert [name for name in found if name[0] != "calibmodels" and any(part.startswith("_") for part in name)] == []
    assert package != "fitting" or "pandas" not in {name[0] for name in found}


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
import sys, jax, numpy as np, calibmodels as cm
before = np.geterr()
fit = cm.betabinomial("a | b ~ 1", {"a": [12, 3, 20, 5], "b": [1, 9, 4, 5]}).fit()
str(fit.summary())
assert jax.numpy.ones(1).dtype == "float32" and np.geterr() == before
assert abs(fit.model.score(fit.params)).max() < 1e-10
print([name for name in ("matplotlib", "joblib", "dask", "tqdm", "openpyxl") if name in sys.modules])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
