"""The Python expressions inside a formula: their labels, the names they use and their arguments."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache

from calibmodels.common.errors import InputError

CONTRASTS = ("Treatment", "Sum", "Helmert", "Poly", "Diff")
_STRING_OR_BACKTICKS = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")


@dataclass(frozen=True)
class Expression:
    """One component of a term.

    ``label`` is spaced as patsy spaces it. ``code`` is what is evaluated: in it each variable is
    ``_v0``, ``_v1``, ..., so that a column may have any name, that of a function included.
    """

    label: str
    code: str
    variables: tuple[str, ...]
    functions: tuple[str, ...] = ()

    @property
    def is_lookup(self) -> bool:
        """Whether it is just one variable."""
        return self.code == "_v0"

    @property
    def name(self) -> str:
        """The variable's own name where there is just that, otherwise the label."""
        return self.variables[0] if self.is_lookup else self.label


Product = tuple[Expression, ...]  # a term's expressions; the intercept has none


@dataclass(frozen=True)
class Call:
    """A call taken apart into the source of each argument."""

    function: str
    arguments: tuple[str, ...]
    keywords: tuple[tuple[str, str], ...]


def lookup(name: str, label: str | None = None) -> Expression:
    """The expression for a column."""
    return Expression(name if label is None else label, "_v0", (name,))


class _Renamer(ast.NodeTransformer):
    def __init__(self, tree: ast.AST) -> None:
        self.variables: list[str] = []
        self.functions: list[str] = []
        nodes = list(ast.walk(tree))
        self.bound = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        self.bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
        self.contrasts: list[ast.expr] = []

    def _variable(self, name: str) -> ast.Name:
        if name not in self.variables:
            self.variables.append(name)
        return ast.Name(f"_v{self.variables.index(name)}")

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in CONTRASTS and node in self.contrasts:  # even if a column has that name
            self.functions.append(node.id)
            return node
        return node if node.id in self.bound else self._variable(node.id)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            raise InputError(f"In {ast.unparse(node)!r}, ^ is Python's exclusive or. Write ** for a power.")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if not isinstance(function, ast.Name):
            return self.generic_visit(node)
        if function.id == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._variable(str(node.args[0].value))
        self.functions.append(function.id)
        if function.id == "C":
            self.contrasts += [*node.args[1:2], *(word.value for word in node.keywords if word.arg != "data")]
        return ast.Call(function, list(map(self.visit, node.args)), list(map(self.visit, node.keywords)))


class _AsTyped(ast.NodeTransformer):
    """Keeps the user's spelling of literals, which are part of patsy's column names."""

    def __init__(self, source: str) -> None:
        self.source = source

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Name(ast.get_source_segment(self.source, node) or repr(node.value))


def _tree(source: str) -> ast.expr:
    try:
        return ast.parse(source, mode="eval").body
    except SyntaxError as error:
        hint = "To split by two columns write by=[a, b]. " if "by" in source and ":" in source else ""
        hint += "Write Boundary.knots as boundary_knots=[a, b]. " if "Boundary.knots" in source else ""
        raise InputError(
            f"{source!r} in the formula is not valid Python ({error.msg}). "
            f'{hint}Write a column with spaces or dots in its name as Q("a b").'
        ) from None


@lru_cache(maxsize=1024)
def parse_expression(source: str) -> Expression:
    """Read Python source."""
    source = _STRING_OR_BACKTICKS.sub(lambda match: match[1] or f"Q({match[2]!r})", " ".join(source.splitlines()))
    source = source.strip()
    label = ast.unparse(_AsTyped(source).visit(_tree(source)))
    tree = _tree(source)
    renamer = _Renamer(tree)
    code = ast.unparse(renamer.visit(tree))
    return Expression(label, code, tuple(renamer.variables), tuple(dict.fromkeys(renamer.functions)))


@lru_cache(maxsize=1024)
def as_call(expression: Expression) -> Call | None:
    """The expression as a call of a plain name, if it is one."""
    if not expression.functions:
        return None
    tree = _tree(expression.label)
    if not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)):
        return None
    arguments = tuple(ast.unparse(argument) for argument in tree.args)
    return Call(tree.func.id, arguments, tuple((str(word.arg), ast.unparse(word.value)) for word in tree.keywords))


def expressions_in(source: str) -> tuple[Expression, ...]:
    """The expressions of a ``by=`` argument: one or a list, each Python code or a quoted column name."""
    tree = _tree(source)
    items = tree.elts if isinstance(tree, ast.List | ast.Tuple) else [tree]
    given = (item for item in items if not (isinstance(item, ast.Constant) and item.value is None))
    return tuple(
        lookup(str(i.value)) if isinstance(i, ast.Constant) else parse_expression(ast.unparse(i)) for i in given
    )


def split_bar(source: str) -> tuple[Expression, Expression] | None:
    """The two sides of ``x | g``, if that is its form."""
    tree = _tree(source)
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr):
        return parse_expression(ast.unparse(tree.left)), parse_expression(ast.unparse(tree.right))
    return None
