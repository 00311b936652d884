"""Array types and small numerical helpers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None


def complex_step(function: Callable[[Array], Array], x: Array) -> Array:
    """Derivatives of an analytic function, exact to rounding; the last axis runs over ``x``."""
    tiny = 1e-100
    return np.stack([function(x + 1j * tiny * unit).imag / tiny for unit in np.eye(len(x))], axis=-1)


def row_dot(left: Array, right: Array) -> Array:
    """Inner products along the last axis."""
    return np.einsum("...j,...j->...", left, right)


def sum_by(codes: Array, values: Array) -> Array:
    """Sum the rows of a matrix by integer code."""
    size = int(codes.max()) + 1
    return np.array([np.bincount(codes, column, size) for column in values.T]).reshape(values.shape[1], size).T


def goodman_variance(a: Any, variance_a: Any, b: Any, variance_b: Any) -> Any:
    """Goodman's unbiased estimate of the variance of a product of independent estimates."""
    return a**2 * variance_b + b**2 * variance_a - variance_a * variance_b
