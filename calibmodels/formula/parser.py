"""Formula text to terms: formulaic's parser, with ``|`` and ``||`` as operators of our own."""

import re
from collections.abc import Iterable, MutableMapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Factor, Operator, OrderedSet, Term, Token

from calibmodels.common.errors import InputError
from calibmodels.formula.expressions import Expression, expression, lookup

Product = tuple[Expression, ...]  # a term's factors; the intercept has none
_SYMBOLS = re.compile(r"\|\||[|~]|[^|~]+")


@dataclass(frozen=True)
class Bar:
    """``(effects | groups)``. Nesting, ``g/h``, gives two groupings."""

    effects: tuple[Product, ...]
    groupings: tuple[Product, ...]
    correlated: bool


@dataclass(frozen=True)
class Terms:
    """The right side of a formula."""

    products: tuple[Product, ...]
    bars: tuple[Bar, ...] = ()


def _bar(correlated: bool, effects: Iterable[Term], groups: Iterable[Term]) -> Any:
    left, right = _terms(effects), _terms(groups)
    if left.bars or right.bars or not left.products or not right.products or () in right.products:
        raise InputError("A random term is written (1 | g), (1 + x | g), (1 + x || g) or (1 | g/h).")
    bar = Bar(left.products, right.products, correlated)
    return OrderedSet([Term([Factor(repr(bar), metadata={"bar": bar})])])


class _Resolver(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        bars = [
            Operator(symbol, arity=2, precedence=-50, associativity="left", to_terms=partial(_bar, symbol == "|"))
            for symbol in ("|", "||")
        ]
        return [operator for operator in super().operators if operator.symbol not in ("|", ".")] + bars


def _operator(symbol: str) -> Token:
    return Token(symbol, kind=Token.Kind.OPERATOR)


def _tokens(formula: str) -> Iterable[Token]:
    for token in tokenize(formula):
        if token.kind is Token.Kind.OPERATOR:  # the tokenizer joins neighbours, as in "~-"
            for symbol in _SYMBOLS.findall(token.token):
                yield token.copy_with_attrs(token=symbol)
        elif token.kind is Token.Kind.PYTHON:
            yield token.copy_with_attrs(token=expression(token.token).label)
        elif token.kind is Token.Kind.VALUE and token.token == "0":
            yield from (_operator("-"), Token("1", kind=Token.Kind.VALUE))
        else:
            yield token


class _Parser(DefaultFormulaParser):
    def get_tokens_from_formula(self, formula: str, *, context: MutableMapping[str, Any]) -> Iterable[Token]:
        """Tokens, with the implied intercept written after ``~`` and at the start of each bar's bracket."""
        tokens = list(_tokens(formula))
        opened: list[int] = []
        starts, on_right = set(), False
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


def _terms(terms: Iterable[Term]) -> Terms:
    products, bars = [], []
    for term in terms:
        factors = [factor for factor in term.factors if factor.expr != "1"]
        if any("bar" in factor.metadata for factor in factors):
            if len(factors) > 1:
                raise InputError("A random term cannot be in an interaction. Add it with +, as in x + (1 | g).")
            bars.append(factors[0].metadata["bar"])
        else:
            products.append(tuple(map(_factor, factors)))
    return Terms(tuple(dict.fromkeys(products)), tuple(bars))


def _factor(factor: Factor) -> Expression:
    if factor.eval_method is Factor.EvalMethod.LITERAL:
        raise InputError(
            f"{factor.expr} cannot be a term. Put arithmetic inside I(...), and write a column with an "
            'unusual name as Q("a b").'
        )
    return lookup(factor.expr) if factor.eval_method is Factor.EvalMethod.LOOKUP else expression(factor.expr)


def _sides(formula: str) -> tuple[Any, Terms]:
    try:
        tree = _PARSER.get_ast(formula)
        if not (isinstance(tree, ASTNode) and tree.operator.symbol == "~"):
            raise InputError(f"The formula {formula!r} has no ~. Write 'a | b ~ terms', or 'a | b ~ 1'.")
        *left, right = tree.args
        return (left[0] if left else None), _terms(right.to_terms())
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the formula {formula!r}: {reason} Write 'a | b ~ terms'.") from error


@lru_cache(maxsize=256)
def parse_pair(formula: str) -> tuple[tuple[Expression, Expression], Terms]:
    """The two catches and the terms of ``a | b ~ terms``."""
    left, terms = _sides(formula)
    catches = list(left.args) if isinstance(left, ASTNode) and left.operator.symbol == "|" else []
    if not catches or not all(isinstance(catch, Token) for catch in catches):
        raise InputError(
            f"The left side must name two catches as 'a | b', but the formula is {formula!r}. "
            "For example, 'bigelow | albatross ~ 1' estimates the efficiency of bigelow relative to albatross."
        )
    first, second = (_factor(catch.to_factor()) for catch in catches)
    if first.name == second.name:
        raise InputError(f"Both sides of | are {first.name!r}. Name one column for each vessel.")
    return (first, second), terms


@lru_cache(maxsize=256)
def parse_right(formula: str) -> Terms:
    """The terms of a one-sided formula; its ``~`` is optional."""
    left, terms = _sides(formula if "~" in formula else "~" + formula)
    if left is not None:
        raise InputError(f"{formula!r} must have nothing before ~, as in '~ season'.")
    return terms
