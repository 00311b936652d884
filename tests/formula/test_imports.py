import ast
from graphlib import TopologicalSorter

from support import ROOT


def test_the_formula_modules_import_in_no_circle_even_within_functions():
    graph = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): {
            node.module for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        }
        for path in (ROOT / "calibmodels" / "formula").rglob("*.py")
    }
    order = list(TopologicalSorter(graph).static_order())  # raises on a circle
    assert order.index("calibmodels.formula.syntax.special_terms") < order.index(
        "calibmodels.formula.evaluation.model_frame"
    )
