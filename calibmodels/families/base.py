"""What a family is: the distribution of one row of catches, given that row's linear predictors.

Predictor 0 is always log ρ plus the offset. Arrays have one column per data row: ``eta`` has a line per
predictor, and ``observed`` starts with the two vessels' catches.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.common.errors import UnavailableError
from calibmodels.families.deferred import Traced, jnp
from calibmodels.families.kernel import CHUNK, ArrayKernel, RowDerivatives, differentiable, in_jax, partials, run

Limits = Mapping[str, tuple[str | None, str | None]]
LOG_TINY, LOG_HUGE = -100, 45.0  # a log dispersion's range: within ``log_rising``'s, and at its limit to rounding


class Family(ABC):
    """A row likelihood with its starting values, moments and random draws."""

    predictors: ClassVar[tuple[str, ...]] = ("rho",)
    #: Log-likelihoods compare only between families that describe the same thing.
    describes: ClassVar[str] = "the split of each total"
    #: What it means when a predictor runs to -∞ and to +∞, where that is a legitimate fit.
    limits: ClassVar[Limits] = {}
    takes_random_effects: ClassVar[bool] = False
    #: How many of the predictors, from the first, are logs of means or of their ratio. Group effects add on those.
    means: ClassVar[int] = 1
    #: The predictors that are the logit of one parameter within a range. That parameter is what is reported.
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    #: The catches are weights, so there are no fish to thin or resample.
    weighed: ClassVar[bool] = False
    #: Each row's log-likelihood is concave in its predictors.
    concave: ClassVar[bool] = False
    #: It is quadratic in them, so Newton's step is exact however long it is.
    quadratic: ClassVar[bool] = False
    #: "jax" always runs the jitted kernel, and "auto" leaves small problems to NumPy.
    backend = "auto"

    @abstractmethod
    def derivatives(self, eta: Array, observed: Array, order: int = 2) -> RowDerivatives:
        """Row log-likelihoods, less ``constant``, and their derivatives up to ``order``."""

    @abstractmethod
    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array]:
        """Mean and variance of the first vessel's catch."""

    @abstractmethod
    def tails(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        """The probabilities that the first vessel's catch is below, at and above what was observed."""

    @abstractmethod
    def draw(self, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
        """New observations from the model."""

    def laplace_derivatives(self, eta: Array, observed: Array, random: Sequence[int]) -> RowDerivatives:
        """Derivatives to the third order, of which only those twice in the ``random`` predictors need be right."""
        return self.derivatives(eta, observed, 3)

    def with_backend(self, backend: str) -> Self:
        """A copy that runs on another backend."""
        other = copy(self)
        other.backend = backend
        return other

    def runs_in(self, observed: Array) -> str:
        """What computes the derivatives of these rows: "numpy" or "jax"."""
        return "jax"

    def jax_derivatives(self, eta: Sequence[Traced], observed: Sequence[Traced], order: int) -> Sequence[Traced]:
        """``derivatives`` as a kernel, which JAX can trace."""
        raise UnavailableError(f"{type(self).__name__} has no jax_derivatives method, so JAX cannot trace it.")

    def jax_loglike(self, eta: Traced, observed: Array) -> Traced:
        """Each row's whole log-likelihood, as a pure function of ``eta`` for ``jax.jit``, ``grad`` and ``vmap``.

        ``observed`` is a NumPy array, which is not traced. The kernels are written for float64.
        """
        self.require_distribution()
        eta = jnp.asarray(eta, float)
        values = differentiable(self.jax_derivatives, jnp.asarray(observed, eta.dtype))(eta)
        return values + jnp.asarray(self.constant(observed), eta.dtype)

    def require_distribution(self) -> None:  # noqa: B027
        """Refuse if there is none to draw from."""

    def observe(self, catches: Array, log_exposure: Array, offset: Array) -> Array:
        """The observations that the other methods take."""
        return catches

    def exposure(self, predictor: str, log_exposure: Array) -> Array | float:
        """What effort and sampling add to a predictor other than log ρ."""
        return 0.0

    def exchanged(self, offsets: Array) -> Array:
        """The predictors' offsets once the two vessels have changed places."""
        return np.concatenate([-offsets[:1], offsets[1:]])

    def link(self, which: str) -> str:
        """The scale on which the terms of a predicted quantity add: "log", "logit" or "identity"."""
        return "log"

    def expected_share(self, eta: Array, observed: Array) -> Array:
        """The first vessel's expected share of each row."""
        return special.expit(eta[0])

    def pearson(self, eta: Array, observed: Array) -> Array:
        """The terms of Pearson's statistic: one for each degree of freedom before fitting."""
        mean, variance = self.moments(eta, observed)
        return (observed[0] - mean) ** 2 / np.maximum(variance, 1e-300)

    def constant(self, observed: Array) -> Array:
        """The part of each row's log-likelihood that has no parameter in it."""
        a, b = observed
        return special.gammaln(a + b + 1) - special.gammaln(a + 1) - special.gammaln(b + 1)

    def start(self, observed: Array, offsets: Array) -> list[float]:
        """A constant starting value for each predictor, less its offset."""
        a, b = observed[:2]
        weight = 1 / np.sqrt(1 + a + b)  # keeps a few large hauls from deciding
        return [float(np.log((weight @ a + 0.5) / (weight @ b + 0.5)) - offsets[0].mean())]

    def informs(self, predictor: int, observed: Array) -> Array:
        """The rows whose likelihood depends on a predictor."""
        return np.ones(observed.shape[1], bool)

    def runaway(self, eta: Array) -> str | None:
        """Why a climb that got here cannot end, if the likelihood has no maximum this way."""
        return None

    def contains(self, other: "Family") -> bool:
        """Whether ``other`` is this family, or a limit of it."""
        return type(other) is type(self)

    def predicted(self, which: str, eta: Array) -> tuple[Array, Array]:
        """The log of a predicted quantity, and its derivative in each predictor."""
        k = self.predictors.index(which)
        weights = np.zeros_like(eta)
        weights[k] = 1
        return eta[k], weights

    def needs(self, which: str) -> tuple[int, ...]:
        """The predictors that a predicted quantity depends on."""
        return (self.predictors.index(which),)


class KernelFamily(Family):
    """A family whose one kernel serves NumPy and JAX alike."""

    #: A static method. Its lines are those of ``partials``, to at least the order that is asked for.
    kernel: ArrayKernel
    #: Up to this many rows, NumPy loses less time to the jitted kernel than compiling would take.
    few_rows: ClassVar[int] = 1000
    chunk: ClassVar[int] = CHUNK

    def is_small(self, observed: Array) -> bool:
        """Whether the "auto" backend leaves these rows to NumPy."""
        return bool(observed.shape[1] <= self.few_rows)

    def kernel_observations(self, xp: Any, observed: Any) -> Any:
        """The lines that the kernel takes after the predictors."""
        return observed

    def runs_in(self, observed: Array) -> str:
        return "numpy" if self.backend == "auto" and self.is_small(observed) else "jax"

    def derivatives(self, eta: Array, observed: Array, order: int = 2) -> RowDerivatives:
        kernel = self.kernel
        observations = self.kernel_observations(np, observed)
        if self.runs_in(observed) == "jax":
            return run(in_jax(kernel), eta, observations, order, self.chunk)
        with np.errstate(all="ignore"):  # as in JAX, an overflow shows in the result alone
            return RowDerivatives(np.asarray(kernel(np, eta, observations, order)), len(eta), order)

    def jax_derivatives(self, eta: Sequence[Traced], observed: Sequence[Traced], order: int) -> Sequence[Traced]:
        lines = self.kernel(jnp, eta, self.kernel_observations(jnp, jnp.stack(observed)), order)
        return list(lines[: len(partials(len(eta), order))])


def discrete_tails(distribution: Any, count: Array) -> tuple[Array, Array, Array]:
    """``Family.tails`` from a SciPy distribution."""
    return distribution.cdf(count - 1), distribution.pmf(count), distribution.sf(count)
