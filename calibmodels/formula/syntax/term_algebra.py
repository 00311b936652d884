"""Wilkinson's operators on sets of terms, with a note for whatever they would otherwise drop unseen."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

from calibmodels.common import limits
from calibmodels.common.errors import InputError, listing
from calibmodels.formula.syntax.expressions import Expression, Product, as_call, parse_expression
from calibmodels.formula.syntax.special_terms import SPECIAL, special_of


@dataclass(frozen=True)
class Bar:
    """``(effects | groups)``. Nesting, ``g/h``, gives two groupings."""

    effects: tuple[Product, ...]
    groupings: tuple[Product, ...]
    correlated: bool

    def __str__(self) -> str:
        effects, groups = (
            " + ".join(":".join(map(_name, product)) or "1" for product in side)
            for side in (self.effects, self.groupings)
        )
        return f"({'' if () in self.effects else '0 + '}{effects} {'|' if self.correlated else '||'} {groups})"


@dataclass(frozen=True)
class Terms:
    """The right side of a formula, and warnings about how it was read."""

    products: tuple[Product, ...]
    bars: tuple[Bar, ...] = ()
    notes: tuple[str, ...] = ()


Atom = Expression | Bar | str  # the text is a literal, which cannot end up in a term


@dataclass(frozen=True)
class Term:
    """A product of atoms, in any order. It is ``written`` unless ``*``, ``/`` or ``**`` implied it."""

    atoms: frozenset[Atom]
    order: tuple[Atom, ...] = field(compare=False)
    written: bool = field(default=True, compare=False)
    negative: bool = field(default=False, compare=False)  # only an offset can be

    @property
    def kinds(self) -> set[str]:
        """The special functions among its atoms, and ``|`` for a random term."""
        calls = [as_call(atom) for atom in self.order if isinstance(atom, Expression)]
        kinds = {call.function for call in calls if call and call.function in SPECIAL}
        return kinds | {"|" for atom in self.order if isinstance(atom, Bar)}

    def __str__(self) -> str:
        return ":".join(map(_name, self.order)) or "1"


Sum = dict[Term, Term]  # an ordered set, from which the member itself can be had
INTERCEPT = Term(frozenset(), ())


def _name(atom: Atom) -> str:
    return atom.label if isinstance(atom, Expression) else str(atom)


def single(*atoms: Atom) -> Sum:
    """The set of one term."""
    term = Term(frozenset(atoms), atoms)
    return {term: term}


def _check_count(count: int) -> None:
    remedy = "Each needs a column. Cross fewer terms with * and **."
    limits.check_limit(count, limits.DESIGN_COLUMNS, "The formula expands to {} terms or more", remedy)


def _crossed(left: Iterable[Term], right: Sum, written: bool = False) -> Iterator[Term]:
    """Each distinct product of two terms. It stops at the limit, however many there would be."""
    seen = set()
    for first in left:
        for second in right:
            if (atoms := first.atoms | second.atoms) not in seen:
                seen.add(atoms)
                _check_count(len(seen))
                yield Term(atoms, tuple(dict.fromkeys(first.order + second.order)), written)


def _implied(terms: Iterable[Term]) -> Sum:
    distinct = {term: term for term in dict.fromkeys(Term(term.atoms, term.order, False) for term in terms)}
    _check_count(len(distinct))
    return distinct


def _refuse_crossed_offset(terms: Iterable[Term]) -> None:
    for term in terms:
        if term.negative:
            raise InputError(f"{term} cannot be in an interaction. Join it to the rest with + or -.")


class Algebra:
    """The operators for one formula. They may change the sets that they are given.

    Attributes
    ----------
    subtracted : the offsets that were given a coefficient of -1 on the way.
    first_rules : whether a 1 stays an expression until the end, so that ``1:x`` is not the term ``x``.
    """

    def __init__(self, first_rules: bool = False) -> None:
        self.first_rules = first_rules
        self.subtracted: dict[Term, None] = {}
        self._notes: list[str] = []
        self._kept_intercept = False

    def add(self, left: Sum, right: Sum) -> Sum:
        """``+``. An ordinary term counts once, as in ``a * b + a * c``."""
        for term in right.values():
            if (known := left.get(term)) is None:
                left[term] = term
            elif known.negative != term.negative:
                del left[term]
            elif term.written and not known.written:
                left[term] = Term(term.atoms, known.order)
            elif term.written and term.kinds:
                remedy = "To count it twice, write offset(2 * ...)." if "offset" in term.kinds else "Remove one."
                self._notes.append(f"{term} is written more than once, and counts once. {remedy}")
        _check_count(len(left))
        return left

    def subtract(self, left: Sum, right: Sum) -> Sum:
        """``-``. It removes terms, but subtracts an offset."""
        absent = []
        for term in right.values():
            if len(term.order) == 1 and term.kinds == {"offset"}:
                if term not in left and not term.negative:
                    self.subtracted[term] = None
                self.add(left, {term: Term(term.atoms, term.order, negative=not term.negative)})
            elif term in left:
                del left[term]
            elif term.atoms:
                absent.append(str(term))
            else:
                self._kept_intercept = True
        if absent:
            self._notes.append(
                f"The formula subtracts {listing(absent)}, which is not among the terms before the minus, so nothing "
                "was removed. Spell a term as it was added; for arithmetic write I(x - z)."
            )
        return left

    def cross(self, symbol: str, left: Sum, right: Sum) -> Sum:
        """``:``, ``*`` and ``/``."""
        _refuse_crossed_offset(chain(left.values(), right.values()))
        first, second = (dict.fromkeys(atom for term in side for atom in term.order) for side in (left, right))
        for name in (_name(atom) for atom in first if atom in second):
            self._notes.append(f"{name} crossed with itself is just {name}. For a square, write I({name} ** 2).")
        if not (first and second):
            self._notes.append(
                f"In a formula {symbol} crosses terms, and here one side has none. Put arithmetic inside I(...), as "
                "in I(1 / x)."
            )
        if symbol == ":":
            return {term: term for term in _crossed(left, right, written=True)}
        if symbol == "*":
            return _implied(chain(left, right, _crossed(left, right)))
        return _implied(chain(left, _crossed(single(*first), right)))

    def power(self, base: Sum, exponent: Sum) -> Sum:
        """``**``: the interactions of up to so many terms."""
        _refuse_crossed_offset(base.values())
        text = " + ".join(map(str, exponent))
        if not text.isdecimal() or not int(text):
            raise InputError(f"After ** comes a positive whole number, not {text or 0}. For a power, use I(x ** p).")
        if len(terms := [term for term in base if term.atoms]) == 1:
            self._notes.append(f"In a formula ** crosses terms, so {terms[0]} is not raised. Use I(...) for a power.")
        crossed = list(base)
        for _ in range(int(text) - 1):
            before = crossed
            crossed = list(_crossed(crossed, base))
            if [term.order for term in crossed] == [term.order for term in before]:
                break
        return _implied(crossed)

    def bar(self, effects: Sum, groups: Sum, correlated: bool) -> Sum:
        """``|`` and ``||``."""
        left = self.finish(effects)
        right = self.finish(groups)
        if left.bars or right.bars or not left.products or not right.products or () in right.products:
            raise InputError("A random term is written (1 | g), (1 + x | g), (1 + x || g) or (1 | g/h).")
        return single(Bar(left.products, right.products, correlated))

    def finish(self, terms: Sum) -> Terms:
        """A whole side of ``~`` or of a bar."""
        if self.first_rules:  # of terms that differ only by a 1, the first stands
            bare = (
                replace(t, atoms=t.atoms - {"1"}, order=tuple(a for a in t.order if a != "1")) for t in terms.values()
            )
            terms = {term: term for term in dict.fromkeys(bare)}
        if self._kept_intercept and INTERCEPT in terms:
            self._notes.append(
                "A 0 or - 1 within brackets does not remove the intercept outside them. Move it out, or for "
                "arithmetic write I(x - 1)."
            )
        self._kept_intercept = False
        self._note_unsplit([term for term in terms.values() if term.kinds - {"|", "offset", "ar1"}])
        products = []
        bars = []
        for term in terms.values():
            if "|" in term.kinds and len(term.order) > 1:
                raise InputError("A random term cannot be in an interaction. Add it with +, as in x + (1 | g).")
            if isinstance(first := next(iter(term.order), None), Bar):
                bars.append(first)
            else:
                expressions = tuple(map(as_expression, term.order))
                products.append((_negated(expressions[0]),) if term.negative else expressions)
        return Terms(tuple(products), tuple(bars), tuple(self._notes))

    def _note_unsplit(self, shapes: list[Term]) -> None:
        for term in shapes:
            if term.written and (finer := next((other for other in shapes if term.atoms < other.atoms), None)):
                self._notes.append(
                    f"{term} was left out, since {finer} gives each level its own. Remove it; to have both, write "
                    "the split one with by=."
                )


def as_expression(atom: Atom) -> Expression:
    """An atom that must be something to evaluate."""
    if not isinstance(atom, Expression):
        raise InputError(
            f"{atom} cannot be a term. Put arithmetic inside I(...), and write a column with an "
            'unusual name as Q("a b").'
        )
    return atom


def _negated(offset: Expression) -> Expression:
    special = special_of(offset)
    assert special is not None
    if special.by:  # which is refused later
        return offset
    return parse_expression(f"offset(-1 * ({special.covariate.label}))")
