"""Faà di Bruno's formula, for kernels with too many third derivatives to write out.

A *jet* is a function's value and partial derivatives, under the keys of ``kernel.partials``. A missing key is 0.
Unlike nested autodiff it forms each distinct derivative once, and none that is 0, so it compiles quickly.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from typing import Any

from calibmodels.families.kernel import ORDER, partials

Key = tuple[int, ...]
Jet = dict[Key, Any]
Term = tuple[Key, Key, tuple[tuple[int, Key], ...]]  # the derivative that it adds to, f's, and the arguments'
_ONE = 1  # a derivative that is not worth multiplying by


def _partitions(key: Key) -> Iterator[list[Key]]:
    if not key:
        yield []
        return
    for rest in _partitions(key[1:]):
        yield [key[:1], *rest]
        yield from ([*rest[:i], key[:1] + rest[i], *rest[i + 1 :]] for i in range(len(rest)))


@cache
def _terms(order: int, outer: tuple[Key, ...], *inner: tuple[Key, ...]) -> list[tuple[Term, int]]:
    """The terms of ``compose`` that are not 0, and how often each occurs, given the keys of its jets."""
    n_variables = 1 + max(max(key, default=0) for keys in inner for key in keys)
    occurrences: Counter[Term] = Counter()
    for key in partials(n_variables, order):
        for blocks in _partitions(key):
            for arguments in product(range(len(inner)), repeat=len(blocks)):
                of_outer = tuple(sorted(arguments))
                of_inner = tuple(sorted(zip(arguments, blocks, strict=True)))
                if of_outer in outer and all(block in inner[i] for i, block in of_inner):
                    occurrences[key, of_outer, of_inner] += 1
    return list(occurrences.items())


def compose(outer: Jet, *inner: Jet, order: int = ORDER) -> Jet:
    """The jet of f(g₀, g₁, ...), from that of f in its arguments and those of the arguments.

    A derivative is a sum over the partitions of its variables into blocks, and over the argument g that each block
    differentiates. Each term is the product of those derivatives of the g, times f's derivative in the same g.
    """
    composed: Jet = {}
    for (key, of_outer, of_inner), count in _terms(order, tuple(outer), *map(tuple, inner)):
        term = outer[of_outer] if count == 1 else count * outer[of_outer]
        for i, block in of_inner:
            factor = inner[i][block]
            if factor is not _ONE:
                term = term * factor
        _accumulate(composed, key, term)
    return composed


def _accumulate(jet: Jet, key: Key, term: Any) -> None:
    jet[key] = jet[key] + term if key in jet else term


def in_order(size: int, derivatives: Sequence[Any], order: int = ORDER) -> Jet:
    """A jet from the value and all the derivatives, in the order of ``partials``."""
    return dict(zip(partials(size, order), derivatives, strict=True))


def along(variable: int, derivatives: Sequence[Any]) -> Jet:
    """The jet of a function of one variable, from its value and derivatives."""
    return {(variable,) * order: derivative for order, derivative in enumerate(derivatives)}


def summed(*variables: int) -> Jet:
    """The derivatives of a sum of variables, as an argument of ``compose``."""
    return {(variable,): _ONE for variable in variables}


def logarithm(value: Any, relative: Jet, order: int = ORDER) -> Jet:
    """The jet of log g, from its value and from g's derivatives over g."""
    return compose(along(0, [value, 1, -1, 2]), relative, order=order)


def exponential(log: Sequence[Any]) -> list[Any]:
    """The first three derivatives of g over g, from those of log g, in one variable: Bell's polynomials."""
    first, second, third = log
    square = first * first
    return [first, second + square, third + first * (3 * second + square)]


def add(*jets: Jet) -> Jet:
    """The jet of a sum."""
    total: Jet = {}
    for jet in jets:
        for key, value in jet.items():
            _accumulate(total, key, value)
    return total


def listed(jet: Jet, size: int, order: int) -> list[Any]:
    """A jet as a kernel returns it."""
    return [jet[key] if key in jet else 0 * jet[()] for key in partials(size, order)]
