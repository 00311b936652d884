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


class Unstructured(Structure):
    """Any covariance. ``theta`` is its Cholesky root for the whitened columns, whatever their units."""

    def __init__(self, columns: Array) -> None:
        self.size = self.sds = columns.shape[1]
        self._lower = np.tril_indices(self.size)
        self.count = len(self._lower[0])
        root = np.linalg.qr(columns, mode="r") / np.sqrt(len(columns))
        self._root = root * np.sign(np.diag(root))[:, None]
        self._unwhiten = np.linalg.inv(self._root)

    def cholesky(self, theta: Array) -> Array:
        lower = np.zeros((self.size, self.size), theta.dtype)
        lower[self._lower] = theta
        return (self._unwhiten @ lower)[None]

    def to_params(self, theta: Array) -> Array:
        root = self.cholesky(theta)[0]
        covariance = root @ root.T
        sds = np.sqrt(np.diag(covariance))
        first, second = np.triu_indices(self.size, 1)
        defined = (sds[first].real > 0) & (sds[second].real > 0)
        correlations = np.where(defined, covariance[first, second] / np.where(defined, sds[first] * sds[second], 1), 0)
        perfect = np.abs(correlations.real) > 1 - 1e-14
        return np.concatenate([sds, np.where(perfect, np.sign(correlations.real), correlations)])

    def from_params(self, params: Array) -> Array:
        self._check(params)
        correlation = np.eye(self.size)
        first, second = np.triu_indices(self.size, 1)
        correlation[first, second] = correlation[second, first] = params[self.size :]
        values, vectors = np.linalg.eigh(correlation)
        if values[0] < -1e-9:
            raise InputError("These correlations do not form a correlation matrix.")
        root = self._root @ (params[: self.size, None] * vectors * np.sqrt(np.where(values > 1e-14, values, 0)))
        lower = np.transpose(np.linalg.qr(root.T, mode="r"))  # Cholesky's, but it survives a lost rank
        return (lower * np.where(np.diag(lower) < 0, -1, 1))[self._lower]

    def flattened(self, theta: Array) -> Array:
        """The nearest covariance of lower rank. Zeroing the last column is far from it if an earlier pivot is tiny."""
        lower = np.zeros((self.size, self.size))
        lower[self._lower] = theta
        axes, spreads, _ = np.linalg.svd(lower)
        lower[:, :-1], lower[:, -1] = np.transpose(np.linalg.qr((axes * spreads)[:, :-1].T, mode="r")), 0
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
        lags = (positions[:, :, None] - positions[:, None, :]).clip(min=0) / step
        self._lags, codes = np.unique(lags.round(0 if signed else 10), return_inverse=True)
        self._codes = codes.reshape(lags.shape)

    def _per_step(self, theta: Array) -> Array:
        bounded = theta[1] if abs(theta[1].real) < _SATURATED else _SATURATED * np.sign(theta[1].real)
        return np.tanh(bounded) if self._signed else 1 / (1 + np.exp(-2 * bounded))

    def cholesky(self, theta: Array) -> Array:
        gamma = self._per_step(theta)
        powers = _absolute(gamma) ** self._lags * (np.where(self._lags % 2, -1, 1) if gamma.real < 0 else 1)
        correlation = np.tril(powers[self._codes])
        innovation = np.ones(self.positions.shape, correlation.dtype)
        innovation[:, 1:] = np.sqrt(1 - np.diagonal(correlation, -1, 1, 2) ** 2)
        return theta[0] * correlation * innovation[:, None, :]

    def derivatives(self, theta: Array) -> Array:
        return complex_step(self.cholesky, theta)

    def to_params(self, theta: Array) -> Array:
        gamma = self._per_step(theta)
        return np.array([_absolute(theta[0]), gamma if self._signed else gamma ** (1 / self._step)])

    def from_params(self, params: Array) -> Array:
        self._check(params)
        tanh = params[1] if self._signed else 2 * params[1] ** self._step - 1
        return np.array([params[0], np.arctanh(np.clip(tanh, -1 + 1e-15, 1 - 1e-15))])

    def start(self) -> Array:
        return np.array([1.0, 1.0])

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(0.0, np.inf), (-1.0 if self._signed else 0.0, 1.0)]

    def of_levels(self, levels: Array) -> "Autoregressive":
        return Autoregressive(self.positions[levels], self._step, self._signed)
