"""Copies of models and results, which keep their class and need no saved format."""

from copy import deepcopy
from typing import Any, Self

from calibmodels.fitting.problem import Problem
from calibmodels.formula.design import Design
from calibmodels.inference.fit import Fit


class Copied:
    """Copies attribute by attribute, where Python would go through ``__reduce__`` and the saved state."""

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        for name, value in vars(self).items():
            never_changes = isinstance(value, Design | Problem | Fit)
            vars(twin)[name] = value if never_changes else deepcopy(value, memo)
        return twin
