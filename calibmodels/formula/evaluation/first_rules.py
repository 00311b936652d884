"""Formulas of results that were saved under the first rules, read as they were fitted so that their estimates hold.

Those rules ignored a subtracted offset, reshaped any contrast to fit, took ``exp10(x)`` for ``x ** 10``, let
a NumPy function take a spare argument as its output, and did not remove ``1:x`` by ``- x`` (see ``Algebra``).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy

from calibmodels.common.plain import decode, encode
from calibmodels.formula.evaluation.transforms import Categorical, categorical
from calibmodels.formula.syntax.expressions import CONTRASTS
from calibmodels.formula.syntax.parser import subtracted_offsets

RULES = 2  # saved with each model; a state without it has the first rules
FIRST_RULES = "(first rules)"  # a variable that marks such a model, and stays with it if it is saved again


@dataclass(frozen=True)
class _Reshaped:
    values: Any

    def code_with_intercept(self, levels: list[Any]) -> patsy.ContrastMatrix:
        matrix = np.asarray(self.values, float).reshape(len(levels), -1)
        return patsy.ContrastMatrix(matrix, [f"[custom{i}]" for i in range(matrix.shape[1])])

    code_without_intercept = code_with_intercept


def _categorical(data: Any, contrast: Any = None, levels: Any = None, *, contrasts: Any = None) -> Categorical:
    coded = categorical(data, contrasts if contrast is None else contrast, levels)
    return replace(coded, contrast=_Reshaped(coded.contrast)) if np.ndim(coded.contrast) else coded


FIRST_FUNCTIONS = {"C": _categorical, "exp10": lambda x: np.power(x, 10)}


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """A saved state that gives the same model under today's rules."""
    if "rules" in state:
        return state
    formulas = dict(state["formulas"])
    notes = list(state["warnings"])
    for name, formula in state["formulas"].items():
        if not isinstance(formula, str):  # a model from arrays
            continue
        for offset in subtracted_offsets(formula):
            formulas[name] += f" + {offset}"
            notes.append(f"This was fitted by a version that ignored the subtracted {offset}. Refit it.")
    variables = state["variables"] | {FIRST_RULES: True}
    for name in set(CONTRASTS) & set(state["columns"]):  # such a column was taken for the contrast
        variables[name] = encode(np.asarray(decode(state["columns"][name])))
    return state | {"formulas": formulas, "warnings": notes, "variables": variables}
