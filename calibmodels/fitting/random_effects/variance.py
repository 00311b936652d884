"""Covariance structures of random effects.

Effects are b = Λu with u standard normal. Each structure gives the root Λ of one level from its part
of ``theta``. Scales may take either sign, so a variance of 0 is an ordinary stationary point that
Newton's method reaches, instead of the end of a logarithm's range. ``cholesky`` and ``to_params`` accept
complex input, which gives their derivatives.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from calibmodels.common.arrays import Array, complex_step
from calibmodels.common.errors import InputError

_SATURATED = 16  # a little beyond this γ rounds to 1, and the root loses its derivative
_ROUNDING = 1e-14  # of a correlation, or of an eigenvalue of their matrix


class Structure(ABC):
    """The covariance of ``size`` effects per level, with ``count`` parameters of which ``sds`` come first."""

    size: int
    count: int
    sds: int = 1
    #: The precision of u: 0 makes the coefficients fixed effects that are integrated over, as in REML.
    precision: float = 1.0

    @abstractmethod
    def cholesky(self, theta: Array) -> Array:
        """Λ, as (1, size, size), or one per level."""

    @abstractmethod
    def to_params(self, theta: Array) -> Array:
        """Standard deviations, then correlations."""

    @abstractmethod
    def from_params(self, params: Array) -> Array:
        """The inverse of ``to_params``."""

    @abstractmethod
    def start(self) -> Array:
        """A starting ``theta``."""

    @cached_property
    def _linear_derivatives(self) -> Array:
        return complex_step(self.cholesky, np.zeros(self.count))

    def derivatives(self, theta: Array) -> Array:
        """dΛ/dθ, with the parameters on the last axis."""
        return self._linear_derivatives

    @property
    def scales(self) -> list[list[int]]:
        """The coordinates of each column of Λ, diagonal first: where they are 0 the covariance loses a rank."""
        return [[0]]

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The range of each reported parameter."""
        return [(0.0, np.inf)] * self.sds + [(-1.0, 1.0)] * (self.count - self.sds)

    def of_levels(self, levels: Array) -> "Structure":
        """The structure for a selection of the levels."""
        return self

    def _check(self, params: Array) -> None:
        low, high = np.array(self.bounds).T
        if ((params < low) | (params > high)).any():
            raise InputError("A standard deviation cannot be negative, nor a correlation outside its range.")


def _absolute(value: Array) -> Array:
    """|value|, in a form that keeps a complex step's derivative."""
    return value * np.where(value.real < 0, -1, 1)


class Shared(Structure):
    """Independent effects with one standard deviation: the penalized part of a smooth."""

    count = 1

    def __init__(self, size: int) -> None:
        self.size = size

    def cholesky(self, theta: Array) -> Array:
        return theta[0] * np.eye(self.size)[None]

    def to_params(self, theta: Array) -> Array:
        return _absolute(theta)

    def from_params(self, params: Array) -> Array:
        self._check(params)
        return params

    def start(self) -> Array:
        return np.array([0.5])


class Improper(Shared):
    """Coefficients with a flat prior and no parameter."""

    count = 0
    sds = 0
    precision = 0.0

    def cholesky(self, theta: Array) -> Array:
        return np.eye(self.size)[None]

    def derivatives(self, theta: Array) -> Array:
        return np.zeros((1, self.size, self.size, 0))

    def start(self) -> Array:
        return np.zeros(0)

    @property
    def scales(self) -> list[list[int]]:
        return []


def _triangular_root(root: Array) -> Array:
    """A lower triangle L with LL' = root·root'. It is Cholesky's but for signs, and by QR it survives a lost rank."""
    return np.transpose(np.linalg.qr(root.T, mode="r"))


class Unstructured(Structure):
    """Any covariance. ``theta`` is its Cholesky root L for the whitened columns, whatever their units.

    For n rows of columns X, the whitening is the upper triangle R with R'R = X'X / n, and Λ = R⁻¹L.
    """

    def __init__(self, columns: Array) -> None:
        self.size = self.sds = columns.shape[1]
        self._lower = np.tril_indices(self.size)
        self.count = len(self._lower[0])
        upper = np.linalg.qr(columns, mode="r") / np.sqrt(len(columns))
        self._whiten = upper * np.sign(np.diag(upper))[:, None]
        self._unwhiten = np.linalg.inv(self._whiten)

    def _triangle(self, theta: Array) -> Array:
        """L."""
        lower = np.zeros((self.size, self.size), theta.dtype)
        lower[self._lower] = theta
        return lower

    def cholesky(self, theta: Array) -> Array:
        return (self._unwhiten @ self._triangle(theta))[None]

    def to_params(self, theta: Array) -> Array:
        root = self.cholesky(theta)[0]
        covariance = root @ root.T
        sds = np.sqrt(np.diag(covariance))

        # rᵢⱼ = Σᵢⱼ / (σᵢσⱼ), or 0 where either σ is 0.
        first, second = np.triu_indices(self.size, 1)
        is_defined = (sds[first].real > 0) & (sds[second].real > 0)
        sd_products = np.where(is_defined, sds[first] * sds[second], 1)
        correlations = np.where(is_defined, covariance[first, second] / sd_products, 0)
        is_perfect = np.abs(correlations.real) > 1 - _ROUNDING
        correlations = np.where(is_perfect, np.sign(correlations.real), correlations)
        return np.concatenate([sds, correlations])

    def from_params(self, params: Array) -> Array:
        self._check(params)
        sds = params[: self.size]
        correlation = np.eye(self.size)
        first, second = np.triu_indices(self.size, 1)
        correlation[first, second] = correlation[second, first] = params[self.size :]

        # With the correlations as V E V', a root of the covariance is diag(σ) V √E.
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        if eigenvalues[0] < -1e-9:
            raise InputError("These correlations do not form a correlation matrix.")
        eigenvalues = np.where(eigenvalues > _ROUNDING, eigenvalues, 0)
        root = sds[:, None] * eigenvectors * np.sqrt(eigenvalues)

        lower = _triangular_root(self._whiten @ root)
        column_signs = np.where(np.diag(lower) < 0, -1, 1)
        return (lower * column_signs)[self._lower]

    def flattened(self, theta: Array) -> Array:
        """The nearest covariance of lower rank. Zeroing the last column is far from it if an earlier pivot is tiny."""
        axes, singular_values, _ = np.linalg.svd(self._triangle(theta))
        without_shortest_axis = (axes * singular_values)[:, :-1]
        lower = np.zeros((self.size, self.size))
        lower[:, :-1] = _triangular_root(without_shortest_axis)
        return lower[self._lower]

    def start(self) -> Array:
        return np.diag([1.0] + [0.7] * (self.size - 1))[self._lower]

    @property
    def scales(self) -> list[list[int]]:
        return [np.flatnonzero(self._lower[1] == j).tolist() for j in range(self.size)]


class Autoregressive(Structure):
    """Correlation γ^|x - x'| between the effects at ``positions`` (levels, size), which increase along a row.

    γ may be negative only where that has a meaning: when the positions are whole steps of 1.
    """

    count = 2

    def __init__(self, positions: Array, step: float, signed: bool) -> None:
        self.positions = positions
        self._step = step
        self._signed = signed
        self.size = positions.shape[1]
        # Lags are in steps. Few are distinct, so each power of γ is taken once and looked up by its code.
        distances = positions[:, :, None] - positions[:, None, :]
        lags = distances.clip(min=0) / step
        decimals = 0 if signed else 10
        self._lags, codes = np.unique(lags.round(decimals), return_inverse=True)
        self._codes = codes.reshape(lags.shape)

    def _per_step(self, theta: Array) -> Array:
        """The correlation one step apart: tanh θ₁ if it may be negative, and otherwise (1 + tanh θ₁) / 2."""
        bounded = theta[1]
        if not abs(bounded.real) < _SATURATED:
            bounded = _SATURATED * np.sign(bounded.real)
        if self._signed:
            return np.tanh(bounded)
        return 1 / (1 + np.exp(-2 * bounded))

    def cholesky(self, theta: Array) -> Array:
        """Λᵢⱼ = σ rᵢⱼ sⱼ for i ≥ j. The innovation's s is 1 for the first effect, and then √(1 - r²) of neighbours."""
        gamma = self._per_step(theta)
        powers = _absolute(gamma) ** self._lags
        if gamma.real < 0:
            powers = powers * np.where(self._lags % 2, -1, 1)
        correlation = np.tril(powers[self._codes])
        of_neighbours = np.diagonal(correlation, offset=-1, axis1=1, axis2=2)
        innovation_sds = np.ones(self.positions.shape, correlation.dtype)
        innovation_sds[:, 1:] = np.sqrt(1 - of_neighbours**2)
        return theta[0] * correlation * innovation_sds[:, None, :]

    def derivatives(self, theta: Array) -> Array:
        return complex_step(self.cholesky, theta)

    def to_params(self, theta: Array) -> Array:
        per_step = self._per_step(theta)
        per_unit = per_step if self._signed else per_step ** (1 / self._step)
        return np.array([_absolute(theta[0]), per_unit])

    def from_params(self, params: Array) -> Array:
        self._check(params)
        sd, per_unit = params
        tanh = per_unit if self._signed else 2 * per_unit**self._step - 1
        tanh = np.clip(tanh, -1 + 1e-15, 1 - 1e-15)
        return np.array([sd, np.arctanh(tanh)])

    def start(self) -> Array:
        return np.array([1.0, 1.0])

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(0.0, np.inf), (-1.0 if self._signed else 0.0, 1.0)]

    def of_levels(self, levels: Array) -> "Autoregressive":
        return Autoregressive(self.positions[levels], self._step, self._signed)
