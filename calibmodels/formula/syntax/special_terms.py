"""Sorting a formula's terms into ordinary ones and those that formulaic does not build."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from calibmodels.common.errors import InputError
from calibmodels.formula.curves import CURVES
from calibmodels.formula.smooths import Smooth
from calibmodels.formula.syntax.expressions import (
    Expression,
    Product,
    as_call,
    expressions_in,
    parse_expression,
    split_bar,
)


def _one_argument(x: Any) -> None:
    """The signature of ``offset(...)`` and ``ar1(...)``."""


# Each takes the covariate first; `by=` is handled here.
SPECIAL: dict[str, Callable[..., Any]] = {**CURVES, "s": Smooth, "ar1": _one_argument, "offset": _one_argument}


@dataclass(frozen=True)
class Special:
    """A curve, smooth or offset: its covariate, its constant options and the categoricals that split it."""

    kind: str
    label: str
    covariate: Expression
    options: tuple[tuple[str, Expression], ...]
    by: tuple[Expression, ...]

    @property
    def expressions(self) -> list[Expression]:
        """Everything in it that is evaluated."""
        return [self.covariate, *(value for _, value in self.options), *self.by]

    def splits(self, other: "Special") -> bool:
        """Whether this is ``other`` split further. ``term * f`` expands to both, and means only this one."""
        return self.label == other.label and set(self.by) > set(other.by)


@lru_cache(maxsize=1024)
def special_of(expression: Expression) -> Special | None:
    """The expression taken apart, if it is a curve, smooth or offset."""
    call = as_call(expression)
    if call is None or call.function not in SPECIAL:
        return None
    keywords = dict(call.keywords)
    by = expressions_in(keywords.pop("by")) if "by" in keywords else ()
    signature = inspect.signature(SPECIAL[call.function])
    try:
        covariate, *options = signature.bind(*call.arguments, **keywords).arguments.items()
    except TypeError as error:
        usage = ", ".join(p.name if p.default is p.empty else f"{p.name}=" for p in signature.parameters.values())
        raise InputError(f"In {expression.label}: {error}. Write {call.function}({usage}).") from None
    if call.function == "ar1":
        sides = split_bar(covariate[1])
        if sides is None or by:
            raise InputError(
                f"Write {expression.label} as ar1(x | g): effects along x that are correlated within each g."
            )
        return Special("ar1", expression.label, sides[0], (), sides[1:])
    # As a call, an option may be any constant; a bare name would have to be a column.
    constants = tuple((name, parse_expression(f"[{source}][0]")) for name, source in options)
    return Special(call.function, expression.label, parse_expression(covariate[1]), constants, by)


def separate(products: Iterable[Product]) -> tuple[list[Product], list[Special]]:
    """Ordinary terms and special ones. ``term:f`` becomes ``by=f``."""
    ordinary = []
    specials = []
    for product in products:
        in_product = [special for special in map(special_of, product) if special is not None]
        if not in_product:
            ordinary.append(product)
            continue
        special = in_product[0]
        others = tuple(expression for expression in product if expression.label != special.label)
        crossed = special.kind in ("offset", "ar1") and others
        if len(in_product) > 1 or crossed or (special.kind == "offset" and special.by):
            raise InputError(f"{':'.join(f.label for f in product)} cannot be an interaction. Join them with +.")
        specials.append(replace(special, by=special.by + others))
    return ordinary, [special for special in specials if not any(other.splits(special) for other in specials)]
