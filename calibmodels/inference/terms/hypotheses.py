"""The two models that test each term of a formula.

The tests are of type II (Fox and Weisberg's ``car::Anova``). A term is tested beside all others, except those that
contain it: ``season`` is tested without ``length:season``, in both models.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from calibmodels.formula.linear import term_name
from calibmodels.formula.syntax.expressions import Expression, Product, as_call, parse_expression
from calibmodels.formula.syntax.special_terms import Special, special_of
from calibmodels.formula.syntax.term_algebra import Bar, Terms

_SPLIT_SMOOTH = (
    "one smooth for all levels is no special case of a smooth for each, so this tests each level's smooth as an "
    "addition to a common one"
)


@dataclass(frozen=True)
class Hypothesis:
    """That the term ``name``, which ``larger`` has and ``smaller`` lacks, is not needed."""

    name: str
    larger: Terms
    smaller: Terms
    remark: str = ""


def hypotheses(terms: Terms) -> Iterator[Hypothesis]:
    """One for each term but the intercept and offsets: first the fixed terms, and then the random ones."""
    for product in terms.products:
        is_offset = any(special.kind == "offset" for special in filter(None, map(special_of, product)))
        if product and not is_offset:
            yield _of_fixed_term(terms, product)
    yield from _of_random_terms(terms)


def _shape(product: Product) -> tuple[Expression, Special] | None:
    """The curve or smooth in a term, if it has one."""
    for expression in product:
        special = special_of(expression)
        if special is not None and special.kind not in ("offset", "ar1"):
            return expression, special
    return None


def _parts(product: Product) -> frozenset[Hashable]:
    """What a term is made of. One term contains another if it has all of its parts, and more."""
    if (shape := _shape(product)) is None:
        return frozenset(product)
    expression, special = shape
    parts: set[Hashable] = {(special.kind, special.covariate, special.options), *special.by, *product} - {expression}
    if special.kind == "s":  # a smooth includes its straight line
        parts.add(special.covariate)
    return frozenset(parts)


def _without_by(expression: Expression) -> Expression:
    """``s(x, k=5)`` of ``s(x, k=5, by=f)``."""
    call = as_call(expression)
    assert call is not None
    keywords = [f"{name}={value}" for name, value in call.keywords if name != "by"]
    if len(keywords) == len(call.keywords):
        return expression
    return parse_expression(f"{call.function}({', '.join([*call.arguments, *keywords])})")


def _without_containing(products: Sequence[Product], tested: Product) -> tuple[Product, ...]:
    """The terms that do not contain ``tested``. A curve that it splits stays, as one curve for all its levels."""
    tested_parts = _parts(tested)
    kept = [product for product in products if not tested_parts < _parts(product)]
    for product in products:
        if tested_parts < _parts(product) and (shape := _shape(product)):
            expression, special = shape
            by = [other for other in (*special.by, *product) if other != expression and other not in tested_parts]
            joined = (_without_by(expression), *by)
            if not tested_parts <= _parts(joined) and _parts(joined) not in map(_parts, kept):
                kept.append(joined)
    return tuple(kept)


def _of_fixed_term(terms: Terms, tested: Product) -> Hypothesis:
    larger = _without_containing(terms.products, tested)
    smaller = tuple(product for product in larger if product != tested)
    remark = ""
    shape = _shape(tested)
    if shape and shape[1].kind == "s" and any(shape[0] in product for product in smaller):
        # s(x):f takes the place of s(x), whereas s(x, by=f) is added to it.
        expression, special = shape
        call = as_call(_without_by(expression))
        assert call is not None
        by = ", ".join(other.label for other in (*special.by, *tested) if other != expression)
        arguments = [*call.arguments, *(f"{name}={value}" for name, value in call.keywords), f"by=[{by}]"]
        larger = (*smaller, (parse_expression(f"s({', '.join(arguments)})"),))
        remark = _SPLIT_SMOOTH
    return Hypothesis(term_name(tested), Terms(larger, terms.bars), Terms(smaller, terms.bars), remark)


def _of_random_terms(terms: Terms) -> Iterator[Hypothesis]:
    """One for each effect of each grouping. A random slope contains its intercept."""
    bars = [replace(bar, groupings=(grouping,)) for bar in terms.bars for grouping in bar.groupings]

    def with_effects(changed: Bar, effects: tuple[Product, ...]) -> Terms:
        new_bars = [replace(bar, effects=effects) if bar is changed else bar for bar in bars]
        return Terms(terms.products, tuple(bar for bar in new_bars if bar.effects))

    for bar in bars:
        for tested in bar.effects:
            larger = _without_containing(bar.effects, tested) if tested else ((),)
            smaller = tuple(effect for effect in larger if effect != tested)
            name = f"{term_name(tested)} in {bar}" if smaller else str(replace(bar, effects=larger))
            yield Hypothesis(name, with_effects(bar, larger), with_effects(bar, smaller))
