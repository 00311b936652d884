"""Running a jitted row likelihood on any number of rows with one compilation.

A kernel maps a block of rows to the log-likelihood of each and its derivatives in the row's linear
predictors. It always sees a full chunk of rows, so neither a new formula nor a new row count compiles again.
The chain rule from predictors to parameters is left to BLAS, in ``calibmodels.fitting``.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.forks import check_not_forked
from calibmodels.families.deferred import Traced, jax, jnp

ORDER = 3  # of the highest derivatives: Laplace's approximation needs no more
CHUNK = 1024  # rows per call: enough to repay the call, and little padding for a small study

# (predictors, observations, order) -> the value and derivatives, in the order of `partials`.
Kernel = Callable[[Sequence[Traced], Sequence[Traced], int], Sequence[Traced]]
# The same with a first argument `xp`, which is `numpy` or `jax.numpy`.
ArrayKernel = Callable[[Any, Any, Any, int], Any]


@cache
def partials(size: int, order: int) -> dict[tuple[int, ...], int]:
    """Position of each distinct partial derivative: (), (0,), (1,), (0, 0), (0, 1), ..."""
    keys = (key for k in range(order + 1) for key in combinations_with_replacement(range(size), k))
    return {key: position for position, key in enumerate(keys)}


@cache
def _positions(size: int, order: int) -> Array:
    keys = product(range(size), repeat=order)
    return np.reshape([partials(size, order)[tuple(sorted(key))] for key in keys], (size,) * order)


class RowDerivatives:
    """Row log-likelihoods without their constants. ``rows[0, 1]`` is ∂²/∂η₀∂η₁ for each row."""

    def __init__(self, table: Array, size: int, order: int) -> None:
        self.table = table
        self._position = partials(size, order)
        self.value = table[0]
        self.score = table[1 : 1 + size]

    def __getitem__(self, key: tuple[int, ...]) -> Array:
        return self.table[self._position[tuple(sorted(key))]]

    def slopes_of(self, key: tuple[int, ...]) -> Array:
        """The derivative of ``self[key]`` in each predictor."""
        size = len(self.score)
        return self.table.take(_positions(size, len(key) + 1)[key], axis=0)

    def of_order(self, order: int) -> Array:
        """All the derivatives of one order, with an axis for each differentiation and the rows last."""
        return self.table.take(_positions(len(self.score), order), axis=0)


@cache
def in_jax(kernel: ArrayKernel) -> Kernel:
    """A kernel with ``jax.numpy`` for its ``xp``. It is always the same object, so it is compiled once."""
    return partial(kernel, jnp)


@contextmanager
def numpy_rules() -> Iterator[None]:
    """Trace with NumPy's broadcasting and mixing of types, and full products, whatever the user has set."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
    ):
        yield


@contextmanager
def kernel_settings() -> Iterator[None]:
    """Run JAX as a fit needs it, whatever the user has set. Other threads keep their settings."""
    check_not_forked()
    with (
        numpy_rules(),
        jax.enable_x64(True),
        jax.disable_jit(False),
        jax.no_tracing(False),
        jax.transfer_guard("allow"),  # rows come from NumPy, and go back to it
        jax.debug_nans(False),  # a trial step may overflow, and is then rejected
        jax.debug_infs(False),
    ):
        yield


@cache
def _jitted(kernel: Kernel, size: int, order: int) -> Callable[[Array], Traced]:
    return jax.jit(lambda block: jnp.stack(kernel(list(block[:size]), list(block[size:]), order)))


def run(kernel: Kernel, predictors: Array, observations: Array, order: int, chunk: int = CHUNK) -> RowDerivatives:
    """Evaluate a kernel in float64. Both arrays have one column per data row.

    A kernel that costs less than the call does better with a larger ``chunk``.
    """
    size, n = predictors.shape
    blocks = np.zeros((-(-n // chunk), size + len(observations), chunk))
    pending = []
    with kernel_settings():
        compiled = _jitted(kernel, size, order)
        for block, start in zip(blocks, range(0, n, chunk), strict=True):
            block[:size, : n - start] = predictors[:, start : start + chunk]
            block[size:, : n - start] = observations[:, start : start + chunk]
            pending.append(compiled(block))
        table = np.concatenate([np.asarray(block) for block in pending], axis=1)
    return RowDerivatives(table[:, :n], size, order)


def differentiable(kernel: Kernel, observations: Traced) -> Callable[[Traced], Traced]:
    """The kernel's values as a function of the predictors, whose first three derivatives in JAX are the kernel's own.

    Autodiff would go wrong where the kernel's formula changes branch, as at η = 0, and lose digits near a limit.
    """

    def up_to(order: int) -> Callable[[Traced], Traced]:
        def table(eta: Traced) -> Traced:
            size = len(eta)
            with numpy_rules():
                lines = kernel(list(eta), list(observations), max(order, 2))  # no kernel stops below the second order
            return jnp.stack(lines[: len(partials(size, order))])

        def table_and_change(primals: tuple[Traced], tangents: tuple[Traced]) -> tuple[Traced, Traced]:
            # The change in each line is Σₖ (its derivative in ηₖ) dηₖ, and those derivatives are in the next table.
            (eta,), (change,) = primals, tangents
            size = len(eta)
            keys = partials(size, order)
            position = partials(size, order + 1)
            slopes = np.array([[position[tuple(sorted((*key, k)))] for k in range(size)] for key in keys])
            higher = up_to(order + 1)(eta)
            return higher[: len(keys)], (higher[slopes] * change[None]).sum(axis=1)

        if order == ORDER:
            return table
        with_rule = jax.custom_jvp(table)
        with_rule.defjvp(table_and_change)
        return with_rule

    return lambda eta: up_to(0)(eta)[0]


def in_float64(function: Callable[[Traced], Traced]) -> Callable[[Traced], Traced]:
    """For a user whose JAX is in float32: a function of a vector, and its derivatives, computed in float64 and rounded.

    A log-likelihood is a sum of large terms that nearly cancel, so float32 throughout would lose most of its digits.
    """

    def value(x: Traced) -> Traced:
        with jax.enable_x64(True), numpy_rules():
            return function(x.astype(np.float64)).astype(x.dtype)

    def with_tangent(primals: tuple[Traced], tangents: tuple[Traced]) -> tuple[Traced, Traced]:
        jacobian = in_float64(jax.jacfwd(function))(primals[0])
        return rounded(primals[0]), jacobian @ tangents[0]

    rounded = jax.custom_jvp(value)
    rounded.defjvp(with_tangent)
    return rounded
