"""Running an expression's code, with a state for each call of a transform that keeps one."""

import ast
from collections import Counter
from functools import lru_cache, partial
from types import CodeType
from typing import Any

import numpy as np

from calibmodels.common.errors import InputError, plural

State = dict[tuple[str, int], dict[str, Any]]  # by a call's code, and how often that call was made before


def is_stateful(function: Any) -> bool:
    """Whether it was made by formulaic's ``stateful_transform``."""
    return bool(getattr(function, "__is_stateful_transform__", False))


class _Binder(ast.NodeTransformer):
    """Turns ``f(x)`` into ``_bind(f, "f(x)")(x)``."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        code = ast.Constant(ast.unparse(node))
        self.generic_visit(node)
        node.func = ast.Call(ast.Name("_bind", ast.Load()), [node.func, code], [])
        return node


@lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    return compile(ast.fix_missing_locations(_Binder().visit(ast.parse(code, mode="eval"))), "<formula>", "eval")


def _inputs_only(function: np.ufunc, *arguments: Any, **options: Any) -> Any:
    """NumPy takes a spare argument, as in ``np.minimum(x, y, z)``, for the place to write its result."""
    if len(arguments) > function.nin:
        raise InputError(
            f"{function.__name__}() takes {plural(function.nin, 'argument')}. Nest calls to combine more; "
            "for a logarithm to another base, use log10() or log2()."
        )
    return function(*arguments, **options)


def run(code: str, names: dict[str, Any], state: State, *, strict: bool) -> Any:
    """The value of some code. Stateful transforms fill ``state`` the first time and use it after that.

    ``strict`` refuses a spare argument to a NumPy function.
    """
    made: Counter[str] = Counter()

    def bind(function: Any, call: str) -> Any:
        if strict and isinstance(function, np.ufunc):
            return partial(_inputs_only, function)
        if not is_stateful(function):
            return function
        made[call] += 1
        return partial(function, _state=state.setdefault((call, made[call]), {}), _context=names)

    return eval(_compiled(code), names | {"_bind": bind})
