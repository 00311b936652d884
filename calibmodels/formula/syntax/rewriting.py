"""Terms back to text, and the formula that ``~ . - season`` makes of an earlier one."""

import re
from collections.abc import Sequence
from contextlib import suppress

from calibmodels.common.errors import InputError
from calibmodels.formula.syntax.expressions import Expression, Product
from calibmodels.formula.syntax.parser import parse_right
from calibmodels.formula.syntax.special_terms import special_of
from calibmodels.formula.syntax.term_algebra import Bar, Terms

# Quoted text, which is passed over, or else a dot that is no part of a number or a name.
_QUOTED_OR_DOT = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)|(?<![\w.)\]])\.(?![\w.])""")


def _expression_text(expression: Expression) -> str:
    """The label, in backticks or braces if a formula would otherwise read it as something else."""
    for text in (expression.label, f"`{expression.label}`"):
        with suppress(InputError):
            if parse_right("~" + text).products == ((), (expression,)):
                return text
    return f"{{{expression.label}}}"


def _product_text(product: Sequence[Expression]) -> str:
    return ":".join(map(_expression_text, product))


def _product_texts(products: Sequence[Product]) -> list[str]:
    """Each term but the intercept. A curve that another term splits is written with it, as in ``s(x) * f``."""
    texts: dict[frozenset[Expression], str] = {}
    implied = set()
    present = set(map(frozenset, products))
    for product in filter(None, products):
        finer = next((other for other in reversed(products) if set(product) < set(other)), None)
        if finer is None or not any(map(special_of, product)):
            texts[frozenset(product)] = _product_text(product)
            continue
        by = [expression for expression in finer if expression not in product]
        operator = "*" if frozenset(by) in present else "/"
        texts[frozenset(product)] = f"{_product_text(product)} {operator} {_product_text(by)}"
        implied |= {frozenset(finer), frozenset(by)}
    return [text for term, text in texts.items() if term not in implied]


def _bar_text(bar: Bar) -> str:
    effects = ["1" if () in bar.effects else "0", *_product_texts(bar.effects)]
    groupings = map(_product_text, bar.groupings)
    return f"({' + '.join(effects)} {'|' if bar.correlated else '||'} {' + '.join(groupings)})"


def _term_texts(terms: Terms) -> list[str]:
    return [*_product_texts(terms.products), *map(_bar_text, terms.bars)]


def right_side(terms: Terms) -> str:
    """Text that is read as these terms."""
    intercept = [] if () in terms.products else ["0"]
    return " + ".join(intercept + _term_texts(terms)) or "1"


def rewritten(old: str, old_terms: Terms, new: object) -> tuple[str, tuple[str, ...]]:
    """The formula ``new`` with the old terms in place of its dot, and warnings about how it was read."""
    if not isinstance(new, str):
        raise InputError(f"A formula is text, such as '~ . - season'; got {new!r}.")
    old_left = old.partition("~")[0].strip() if "~" in old else ""
    left, _, right = new.partition("~") if "~" in new else ("", "~", new)
    if "".join(left.split()) not in ("", ".", "".join(old_left.split())):
        raise InputError(
            f"update keeps the rows and the catches, so it cannot put {left.strip()!r} before the ~. Start the "
            "formula with ~, as in '~ . - season', or build a new model."
        )

    bracketed = f"({' + '.join(_term_texts(old_terms)) or '1'})"
    filled = _QUOTED_OR_DOT.sub(lambda match: match[1] or bracketed, right)
    if filled == right and right.strip().startswith(("+", "-")):
        raise InputError(f"{new!r} has no dot to stand for the present terms. Write '~ . {right.strip()}'.")
    if filled != right and () not in old_terms.products:
        filled = "0 + " + filled
    terms = parse_right("~" + filled)
    return f"{old_left} ~ {right_side(terms)}".strip(), terms.notes
