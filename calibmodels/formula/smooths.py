"""Penalized regression splines, written as random effects.

A spline's basis is made to sum to zero over the fitted rows, by an orthonormal null basis of that
constraint. The constrained penalty is then diagonalized. Its null space, a straight line, is a fixed
effect; the other directions are scaled so that their coefficients are independent with one variance.

References
----------
Wood (2017), Generalized Additive Models, 2nd edition, sections 5.3.1, 5.5.1 and 5.8.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import interpolate, linalg

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice, check_whole
from calibmodels.formula.curves.base import spread

Basis = Callable[[Array], Array]
_RANK, _LEAST_RANK = 10, 3  # the default, as in mgcv; a line and one bend
_THIN_PLATE_KNOTS = 600  # with more distinct values, an even selection gives the same leading eigenvectors


def _cubic(distinct: Array, weights: Array, k: int) -> tuple[Basis, Array]:
    """The natural cubic spline whose coefficients are its values at the knots, and its penalty ∫f''²."""
    knots = np.quantile(distinct, np.linspace(0, 1, k))
    spline = interpolate.CubicSpline(knots, np.eye(k), bc_type="natural")
    bend = spline(knots, 2)
    width = np.diff(knots)[:, None]
    left, right = bend[:-1], bend[1:]  # f'' is straight between knots
    penalty = (left.T @ (width * (2 * left + right)) + right.T @ (width * (left + 2 * right))) / 6

    def basis(x: Array) -> Array:
        inside = x.clip(knots[0], knots[-1])
        return spline(inside) + (x - inside)[:, None] * spline(inside, 1)

    return basis, penalty


def _thin_plate(distinct: Array, weights: Array, k: int) -> tuple[Basis, Array]:
    """The best rank-k approximation to the thin-plate spline with a knot at every value, and its penalty."""
    knots = spread(distinct, _THIN_PLATE_KNOTS)
    values, vectors = np.linalg.eigh(np.abs(knots[:, None] - knots) ** 3 / 12)
    leading = np.argsort(-np.abs(values))[:k]
    values = values[leading]
    vectors = vectors[:, leading]
    free = np.linalg.qr(vectors.T @ np.vander(knots, 2, increasing=True), mode="complete")[0][:, 2:]
    coefficients = vectors @ free

    def unscaled(x: Array) -> Array:
        blocks = np.array_split(x, 1 + len(x) // 10_000)
        radial = np.concatenate([np.abs(block[:, None] - knots) ** 3 / 12 @ coefficients for block in blocks])
        return np.column_stack([radial, np.ones(len(x)), x])

    size = np.sqrt(weights @ unscaled(distinct) ** 2)
    penalty = linalg.block_diag((free.T * values) @ free, np.zeros((2, 2))) / np.outer(size, size)
    return lambda x: unscaled(x) / size, penalty


@lru_cache(maxsize=8)
def _penalized(values: bytes, counts: bytes, k: int, bs: str) -> tuple[Basis, Array]:
    """A basis, and the combinations of it whose penalty is I. A suite's models ask for the same one many times."""
    distinct = np.frombuffer(values)
    weights = np.frombuffer(counts, int)
    weights = weights / weights.sum()
    basis, penalty = (_cubic if bs == "cr" else _thin_plate)(distinct, weights, k)
    columns = basis(distinct)
    centred = linalg.null_space((weights @ columns)[None])
    stiffness, vectors = np.linalg.eigh(centred.T @ penalty @ centred)
    # The first eigenvector is the line. Clipping matters only where knots almost coincide.
    coefficients = centred @ vectors[:, 1:] / np.sqrt(stiffness[1:].clip(min=1e-15 * stiffness[-1]))
    return basis, coefficients / np.sqrt(weights @ ((columns @ coefficients) ** 2).sum(axis=1))


def penalized_size(k: int = _RANK, **_: Any) -> int:
    """The number of penalized columns of a smooth with these options."""
    limits.check_limit(
        check_whole("k", k, _LEAST_RANK), limits.SPLINE_RANK, "k is {}", "Ten to twenty is usually ample."
    )
    return k - 2


class Smooth:
    """``s(x, k=10, bs="tp")``. It does not depend on the units of ``x``.

    Both parts have a mean square of 1 over the fitted rows, so that the smooth's standard deviation is
    the typical size of its departure from a line. Its ``rank`` is k, unless that is ``reduced`` to
    the number of distinct values.
    """

    def __init__(self, x: Array, k: int = _RANK, bs: str = "tp") -> None:
        check_choice("bs", bs, ("tp", "cr"))
        penalized_size(k)
        distinct, counts = np.unique(x, return_counts=True)
        if len(distinct) < _LEAST_RANK:
            raise InputError(
                f"a smooth needs {_LEAST_RANK} distinct values, and the covariate has {len(distinct)}. "
                "Use it as a linear term, or as categorical with C()."
            )
        self.reduced = len(distinct) < k
        self.rank = min(k, len(distinct))
        self._centre = x.mean()
        self._unit = x.std()
        self._basis, self._coefficients = _penalized(self.line(distinct).tobytes(), counts.tobytes(), self.rank, bs)

    def line(self, x: Array) -> Array:
        """The unpenalized column: the covariate, standardized."""
        return (x - self._centre) / self._unit

    def wiggles(self, x: Array) -> Array:
        """The rank - 2 penalized columns."""
        distinct, codes = np.unique(x, return_inverse=True)
        return (self._basis(self.line(distinct)) @ self._coefficients).take(codes, axis=0)
