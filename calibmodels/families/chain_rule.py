"""Faà di Bruno's formula, for kernels with too many third derivatives to write out.

A *jet* is a function's value and partial derivatives, under the keys of ``kernel.partials``. A missing key is 0.
Unlike nested autodiff it forms each distinct derivative once, and none that is 0, so it compiles quickly.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product
from operator import mul
from typing import Any

from calibmodels.families.kernel import ORDER, partials

Key = tuple[int, ...]
Jet = dict[Key, Any]


def _partitions(key: Key) -> Iterator[list[Key]]:
    if not key:
        yield []
        return
    for rest in _partitions(key[1:]):
        yield [key[:1], *rest]
        yield from ([*rest[:i], key[:1] + rest[i], *rest[i + 1 :]] for i in range(len(rest)))


def compose(outer: Jet, *inner: Jet) -> Jet:
    """The jet of f(g₀, g₁, ...), from that of f in its arguments and those of the arguments.

    A derivative is a sum over the partitions of its variables into blocks, and over the argument g that each block
    differentiates. Each term is the product of those derivatives of the g, times f's derivative in the same g.
    """
    n_variables = 1 + max(max(key, default=0) for jet in inner for key in jet)
    composed: Jet = {}
    for key in partials(n_variables, ORDER):
        for blocks in _partitions(key):
            for arguments in product(range(len(inner)), repeat=len(blocks)):
                derivatives = [inner[i].get(block) for i, block in zip(arguments, blocks, strict=True)]
                derivatives.append(outer.get(tuple(sorted(arguments))))
                if all(derivative is not None for derivative in derivatives):
                    _accumulate(composed, key, reduce(mul, derivatives))
    return composed


def _accumulate(jet: Jet, key: Key, term: Any) -> None:
    jet[key] = jet[key] + term if key in jet else term


def in_order(size: int, derivatives: Sequence[Any]) -> Jet:
    """A jet from the value and all the derivatives, in the order of ``partials``."""
    return dict(zip(partials(size, ORDER), derivatives, strict=True))


def along(variable: int, derivatives: Sequence[Any]) -> Jet:
    """The jet of a function of one variable, from its value and derivatives."""
    return {(variable,) * order: derivative for order, derivative in enumerate(derivatives)}


def summed(*variables: int) -> Jet:
    """The derivatives of a sum of variables, as an argument of ``compose``."""
    return {(variable,): 1 for variable in variables}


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
