"""Formula text to terms: formulaic's parser gives the tree, with ``|`` and ``||`` added, and ``Algebra`` expands it."""

import re
from collections.abc import Iterable, MutableMapping
from functools import lru_cache
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Operator, Token

from calibmodels.common.errors import InputError
from calibmodels.formula.syntax.expressions import Expression, lookup, parse_expression
from calibmodels.formula.syntax.term_algebra import Algebra, Atom, Sum, Terms, as_expression, single

_SYMBOLS = re.compile(r"\|\||[|~]|[^|~]+")


class _Resolver(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        bars = [Operator(symbol, arity=2, precedence=-50, associativity="left") for symbol in ("|", "||")]
        return [operator for operator in super().operators if operator.symbol not in ("|", ".")] + bars


def _operator(symbol: str) -> Token:
    return Token(symbol, kind=Token.Kind.OPERATOR)


def _tokens(formula: str) -> Iterable[Token]:
    for token in tokenize(formula):
        if token.kind is Token.Kind.OPERATOR:  # the tokenizer joins neighbours, as in "~-"
            for symbol in _SYMBOLS.findall(token.token):
                yield token.copy_with_attrs(token=symbol)
        elif token.kind is Token.Kind.PYTHON:
            yield token.copy_with_attrs(token=parse_expression(token.token).label)
        elif token.kind is Token.Kind.VALUE and token.token == "0":
            yield from (_operator("-"), Token("1", kind=Token.Kind.VALUE))
        else:
            yield token


class _Parser(DefaultFormulaParser):
    def get_tokens_from_formula(self, formula: str, *, context: MutableMapping[str, Any]) -> Iterable[Token]:
        """Tokens, with the implied intercept written after ``~`` and at the start of each bar's bracket."""
        tokens = list(_tokens(formula))
        opened: list[int] = []
        starts = set()
        on_right = False
        for position, token in enumerate(tokens):
            if token.kind is Token.Kind.CONTEXT:
                opened = [*opened, position] if token.token in "([" else opened[:-1]
            elif token.kind is Token.Kind.OPERATOR and token.token == "~":
                starts.add(position)
                on_right = True
            elif token.token in ("^", "**") and position and tokens[position - 1].kind is not Token.Kind.CONTEXT:
                base = tokens[position - 1].token
                raise InputError(
                    f"In a formula {token.token} crosses terms, so {base}{token.token}2 would be just {base}. "
                    f"For a power, write I({base} ** 2)."
                )
            elif token.kind is Token.Kind.OPERATOR and token.token in ("|", "||") and on_right:
                if not opened:
                    raise InputError(f"In {formula!r}, put each random term in brackets: ... + (1 | g).")
                starts.add(opened[-1])
        written: list[Token] = []
        for position, token in enumerate(tokens):
            if written and all(t.kind is Token.Kind.OPERATOR and t.token in "+-" for t in (written[-1], token)):
                token = _operator("+" if written.pop().token == token.token else "-")
            written.append(token)
            if position in starts:
                written += [Token("1", kind=Token.Kind.VALUE), _operator("+")]
        return written


_PARSER = _Parser(operator_resolver=_Resolver())


def _atom(token: Token) -> Atom:
    if token.kind is Token.Kind.VALUE:
        return token.token
    return lookup(token.token) if token.kind is Token.Kind.NAME else parse_expression(token.token)


def _apply(algebra: Algebra, symbol: str, left: Sum, right: Sum) -> Sum:
    if symbol in ("+", "-"):
        return algebra.add(left, right) if symbol == "+" else algebra.subtract(left, right)
    if symbol in ("**", "^"):
        return algebra.power(left, right)
    if symbol in ("|", "||"):
        return algebra.bar(left, right, correlated=symbol == "|")
    if symbol == "~":
        raise InputError("A formula has one ~. Write 'a | b ~ terms'.")
    return algebra.cross("/", right, left) if symbol == "in" else algebra.cross(symbol, left, right)


def _expand(tree: Any, algebra: Algebra) -> Terms:
    """Work out a tree from its leaves. A sum is as deep as it is long, so this does not recurse."""
    nodes = []
    waiting = [tree]
    while waiting:
        nodes.append(waiting.pop())
        waiting += nodes[-1].args if isinstance(nodes[-1], ASTNode) else []
    values: list[Sum] = []
    for node in reversed(nodes):
        if isinstance(node, Token):
            values.append(single() if (atom := _atom(node)) == "1" and not algebra.first_rules else single(atom))
        else:
            right = values.pop()
            left = values.pop() if node.operator.arity == 2 else {}
            values.append(_apply(algebra, node.operator.symbol, left, right))
    return algebra.finish(values[0])


def _sides(formula: str, algebra: Algebra) -> tuple[Any, Terms]:
    try:
        tree = _PARSER.get_ast(formula)
        if not (isinstance(tree, ASTNode) and tree.operator.symbol == "~"):
            raise InputError(f"The formula {formula!r} has no ~. Write 'a | b ~ terms', or 'a | b ~ 1'.")
        *left, right = tree.args
        return (left[0] if left else None), _expand(right, algebra)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the formula {formula!r}: {reason} Write 'a | b ~ terms'.") from error


@lru_cache(maxsize=256)
def parse_pair(formula: str, first_rules: bool = False) -> tuple[tuple[Expression, Expression], Terms]:
    """The two catches and the terms of ``a | b ~ terms``."""
    left, terms = _sides(formula, Algebra(first_rules))
    catches = list(left.args) if isinstance(left, ASTNode) and left.operator.symbol == "|" else []
    if not catches or not all(isinstance(catch, Token) for catch in catches):
        raise InputError(
            f"The left side must name two catches as 'a | b', but the formula is {formula!r}. "
            "For example, 'bigelow | albatross ~ 1' estimates the efficiency of bigelow relative to albatross."
        )
    first, second = (as_expression(_atom(catch)) for catch in catches)
    if first.name == second.name:
        raise InputError(f"Both sides of | are {first.name!r}. Name one column for each vessel.")
    return (first, second), terms


@lru_cache(maxsize=256)
def parse_right(formula: str, first_rules: bool = False) -> Terms:
    """The terms of a one-sided formula; its ``~`` is optional."""
    left, terms = _sides(formula if "~" in formula else "~" + formula, Algebra(first_rules))
    if left is not None:
        raise InputError(f"{formula!r} must have nothing before ~, as in '~ season'.")
    return terms


def subtracted_offsets(formula: str) -> list[str]:
    """The offsets that a formula gives a coefficient of -1."""
    algebra = Algebra()
    _sides(formula if "~" in formula else "~" + formula, algebra)
    return list(map(str, algebra.subtracted))
