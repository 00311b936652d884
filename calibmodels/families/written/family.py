"""A user's distribution of the first vessel's catch a, given the row's total n.

Its moments, tails and draws come from the probabilities of the outcomes a = 0, ..., n.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from calibmodels.common.arrays import Array, runs
from calibmodels.common.errors import InputError
from calibmodels.families.base import Family
from calibmodels.families.deferred import Traced
from calibmodels.families.kernel import RowDerivatives, partials, run
from calibmodels.families.written.autodiff import AutodiffKernel

_BATCH = 2**18  # outcomes summed at once, to bound the memory
_HUGE = 15.0  # the log of a parameter whose log-gammas are about to lose their digits
_LEVEL = 1e-7  # the rounding of a derivative there
_ENDS = {"log": ("0", "infinite"), "logit": ("0", "1")}


class Outcomes(NamedTuple):
    """Every outcome of some ``rows``. ``owner`` is the outcome's place among those, and ``first`` is its a."""

    rows: Array
    owner: Array
    first: Array
    probability: Array

    def expected(self, values: Array | float) -> Array:
        """Σ probability × value, for each row."""
        return np.bincount(self.owner, self.probability * values, len(self.rows))


class WrittenFamily(Family):
    """``starts`` are on the scale of the links. ``order`` is the highest derivative that the model will need."""

    takes_random_effects = True

    def __init__(self, name: str, kernel: AutodiffKernel, starts: Mapping[str, float], order: int) -> None:
        self.name = name
        self.kernel = kernel
        self.starts = starts
        self.order = order
        self.predictors = ("rho", *kernel.links)  # type: ignore[misc]
        self.limits = {  # type: ignore[misc]
            parameter: (f"{parameter} is {_ENDS[link][0]}", f"{parameter} is {_ENDS[link][1]}")
            for parameter, link in kernel.links.items()
            if link in _ENDS
        }

    def link(self, which: str) -> str:
        return self.kernel.links.get(which, "log")

    def derivatives(self, eta: Array, observed: Array, order: int = 2) -> RowDerivatives:
        rows = self._whole(eta, observed, max(order, self.order))  # one order, so that it compiles once
        rows.table[0] -= self.constant(observed)
        return rows

    def _whole(self, eta: Array, observed: Array, order: int) -> RowDerivatives:
        """The log-likelihood with its constant, extrapolated where a huge parameter has all but reached its limit.

        A beta-binomial written with log-gammas is mostly rounding at φ = 1e12. But where ℓ'' = -ℓ' in η = log φ, the
        likelihood is linear in 1/φ, so that ℓ(η + t) = ℓ(η) + ℓ'(η)(1 - e⁻ᵗ).
        """
        excess = np.zeros_like(eta)
        for k, name in enumerate(self.predictors[1:], 1):
            if self.link(name) == "log" and self.starts[name] < _HUGE:
                excess[k] = np.maximum(eta[k] - _HUGE, 0)
        if not excess.any():
            return run(self.kernel, eta, observed, order)

        order = max(order, self.order)
        rows = run(self.kernel, eta - excess, observed, order)
        positions = partials(len(eta), order)
        not_level = np.zeros(eta.shape[1], bool)
        for k in np.flatnonzero(excess.any(axis=1)).tolist():
            slope = rows.score[k]
            not_level |= (excess[k] > 0) & ~(np.abs(slope + rows[k, k]) < 0.01 * np.abs(slope) + _LEVEL)
            decay = np.exp(-excess[k])
            for key, position in positions.items():  # from the lowest order, since each line uses a higher one
                if k in key:
                    rows.table[position] *= decay
                elif len(key) < order:
                    rows.table[position] += rows[(*key, k)] * (1 - decay)
        if not_level.any():
            rows.table[:, not_level] = run(self.kernel, eta[:, not_level], observed[:, not_level], order).table
        return rows

    def jax_derivatives(self, eta: Sequence[Traced], observed: Sequence[Traced], order: int) -> Sequence[Traced]:
        return self.kernel(eta, observed, order)

    def jax_loglike(self, eta: Traced, observed: Array) -> Traced:
        return self.kernel(list(eta), list(np.asarray(observed, float)), 0)[0]

    def start(self, observed: Array, offsets: Array) -> list[float]:
        return [*super().start(observed, offsets), *(self.starts[name] for name in self.predictors[1:])]

    def contains(self, other: Family) -> bool:
        return isinstance(other, WrittenFamily) and other.kernel == self.kernel

    def outcomes(self, eta: Array, totals: Array, order: int = 0) -> Iterator[Outcomes]:
        """The outcomes of every row, in batches, by the kernel of this ``order``."""
        totals = totals.astype(int)
        batches = (np.cumsum(totals + 1) - 1) // _BATCH
        for rows in np.split(np.arange(len(totals)), np.flatnonzero(np.diff(batches)) + 1):
            owner, first = runs(totals[rows] + 1)
            catches = np.array([first, totals[rows][owner] - first], float)
            log_probability = self._whole(eta[:, rows[owner]], catches, order).value
            with np.errstate(over="ignore"):
                yield Outcomes(rows, owner, first, np.exp(log_probability))

    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array]:
        mean, variance = np.zeros((2, observed.shape[1]))
        for batch in self.outcomes(eta, observed.sum(0)):
            mean[batch.rows] = batch.expected(batch.first)
            variance[batch.rows] = batch.expected((batch.first - mean[batch.rows[batch.owner]]) ** 2)
        return mean, variance

    def expected_share(self, eta: Array, observed: Array) -> Array:
        return self.moments(eta, observed)[0] / observed.sum(0)

    def tails(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        below, at, above = np.zeros((3, observed.shape[1]))
        for batch in self.outcomes(eta, observed.sum(0)):
            caught = observed[0, batch.rows[batch.owner]]
            below[batch.rows] = batch.expected(batch.first < caught)
            at[batch.rows] = batch.expected(batch.first == caught)
            above[batch.rows] = batch.expected(batch.first > caught)
        return below, at, above

    def draw(self, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
        # Gumbel's trick: the outcome with the largest log probability plus Gumbel noise has that distribution.
        totals = observed.sum(0)
        first = np.zeros(len(totals))
        for batch in self.outcomes(eta, totals):
            with np.errstate(divide="ignore"):
                keys = np.log(batch.probability) + rng.gumbel(size=len(batch.owner))
            largest = np.maximum.reduceat(keys, np.flatnonzero(batch.first == 0))
            if not np.isfinite(largest).all():
                raise InputError(
                    f"{self.name}.logpmf gives NaN for some outcomes, so catches cannot be drawn from it. "
                    "Make it hold for every a from 0 to a + b, and for any log_rho."
                )
            drawn = keys == largest[batch.owner]
            first[batch.rows[batch.owner[drawn]]] = batch.first[drawn]
        return np.array([first, totals - first])
