"""Array types and small numerical helpers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None


def complex_step(function: Callable[[Array], Array], x: Array) -> Array:
    """Derivatives of an analytic function, exact to rounding; the last axis runs over ``x``."""
    tiny = 1e-100
    return np.stack([function(x + 1j * tiny * unit).imag / tiny for unit in np.eye(len(x))], axis=-1)


def row_dot(left: Array, right: Array) -> Array:
    """Inner products along the last axis."""
    return np.einsum("...j,...j->...", left, right)


def positive_definite(matrix: Array) -> bool:
    """Whether a symmetric matrix has a Cholesky root."""
    return not matrix.size or lapack.dpotrf(matrix)[1] == 0


def divided(numerator: Array, denominator: Array) -> Array:
    """The quotient, and 0 where there is nothing to divide by."""
    quotient = np.zeros(np.broadcast_shapes(numerator.shape, denominator.shape))
    return np.divide(numerator, denominator, out=quotient, where=denominator > 0)


def sum_by(codes: Array, values: Array) -> Array:
    """Sum the rows of a matrix by integer code."""
    size = int(codes.max()) + 1
    return np.array([np.bincount(codes, column, size) for column in values.T]).reshape(values.shape[1], size).T


def runs(sizes: Array) -> tuple[Array, Array]:
    """For runs of these sizes laid end to end, each element's run and its place within that run."""
    owner = np.arange(len(sizes)).repeat(sizes)
    return owner, np.arange(len(owner)) - (np.add.accumulate(sizes) - sizes).take(owner)


def weighted_quantiles(values: Array, weights: Array, shares: Array | float) -> Any:
    """The least value at or below which each share of the weight lies."""
    order = np.argsort(values)
    passed = np.cumsum(weights[order])
    return values[order[np.searchsorted(passed, shares * passed[-1])]]


def goodman_variance(a: Any, variance_a: Any, b: Any, variance_b: Any) -> Any:
    """Goodman's unbiased estimate of the variance of a product of independent estimates."""
    return a**2 * variance_b + b**2 * variance_a - variance_a * variance_b


def common_step(values: Array) -> float:
    """The largest number of which all the values are whole multiples, to six decimals; 0 if there are none."""
    millionths = np.rint(np.abs(values) * 1e6).astype(np.int64)
    return float(np.gcd.reduce(millionths, initial=0)) / 1e6
