"""What the fitter needs to know about a curve."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import UnavailableError


class Curve(ABC):
    """One nonlinear addition to log ρ, a function of a covariate ``x``.

    It is fitted in coordinates ``theta`` that do not depend on the units of ``x``. The first is always
    its strength, such as a log ratio d, at which 0 means no curve at all; the rest are its shape.
    """

    #: Parameter names, without the term's prefix.
    labels: tuple[str, ...]
    #: Values of ``theta[1]`` where the likelihood has a kink, if it is a breakpoint.
    kinks: Array | None = None
    #: Whether the first reported parameter is that ratio, which a Wald test against 0 suits.
    tested = True

    @abstractmethod
    def evaluate(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        """Value (n), gradient (p, n) and Hessian (p, p, n) in ``theta``.

        It also takes ``theta`` as (p, m, 1), and then gives (m, n) in place of (n).
        """

    @abstractmethod
    def shapes(self) -> Array:
        """Candidates for ``theta[1:]``, one per row, with neighbours next to each other."""

    @abstractmethod
    def to_params(self, theta: Array) -> Array:
        """The reported parameters. It must accept complex input, which gives its derivatives."""

    @abstractmethod
    def from_params(self, params: Array) -> Array:
        """The inverse of ``to_params``."""

    def from_reported(self, xp: Any, params: Any, x: Array) -> Any:
        """The value from the reported parameters, as a pure function. ``xp`` is ``jax.numpy`` or NumPy."""
        raise UnavailableError(f"{type(self).__name__} has no from_reported method, so JAX cannot trace it.")

    def allows(self, params: Any) -> Any:
        """Whether ``from_params`` would take these parameters, which JAX may be tracing."""
        return True

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The range of each reported parameter."""
        return [(-np.inf, np.inf)] * len(self.labels)

    def extremes(self, theta: Array) -> list[tuple[str, int, float]]:
        """Limiting forms that the data should rule out: a description, and the coordinate and shift to reach it."""
        return []

    def contains(self, other: "Curve") -> bool:
        """Whether this curve can take every form that ``other`` can."""
        return type(other) is type(self)

    def offsetting(self, previous: Array, theta: Array) -> Array:
        """Starting values, one per row, for the piece before and for this one, changed so that the two cancel."""
        return np.column_stack([previous, theta])

    def reordered(self, previous: Array, theta: Array) -> Array | None:
        """The coordinates of the piece before and of this one, swapped, if they are out of order; else None."""
        return None


def spread(values: Array, most: int) -> Array:
    """At most ``most`` of some sorted values, evenly spread and with both ends."""
    count = min(most, len(values))
    positions = np.linspace(0, len(values) - 1, count).round().astype(int)
    return values[np.unique(positions)]
