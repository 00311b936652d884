"""Tweedie weights: a Poisson number of gamma amounts, so that a catch of exactly 0 has a probability.

The predictors are log ρ plus its offset, the log of the second vessel's mean, log φ and t = logit(p - 1). A mean μ has
variance φμ^p. The number has mean μ^(2-p) / (φ(2 - p)), and each amount has shape α = (2 - p)/(p - 1) = e^-t.

The density of y > 0 is that at μ = y, times exp(-deviance / 2φ). Only the first is a series, and it does not depend on
the mean, so the search for the random effects sums it once. J is the mean number at μ = y.

References
----------
Dunn and Smyth (2005), Statistics and Computing 15, for summing around the largest term.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import special, stats

from calibmodels.common.arrays import Array
from calibmodels.families.base import Family, Limits
from calibmodels.families.chain_rule import Jet, add, along, compose, listed, summed
from calibmodels.families.deferred import Traced, jax, jnp
from calibmodels.families.kernel import ORDER, RowDerivatives, partials, run
from calibmodels.families.special_functions import gamma_normalizer, logistic_parts

_FURTHEST = 25.0  # a logit beyond which p is 1 or 2 to ten digits
_LOG_NUMBERS = (-600, 60)  # of log J: within the range of ``gamma_normalizer`` at any p
# The terms form a bell of width √(J/(1 + α)). Every h-th of them, times h, gives their sum to 1e-11 if a width holds
# 1.8 strides; 64 terms then reach as far into the tails.
_TERMS, _STRIDES = 64, 1.8
_TAIL_TERMS, _TAIL_WIDTHS = 512, 10  # a distribution function has Poisson tails, and an edge as sharp as the bell
_SPIKY = -6.0  # a logit below which the density is a row of spikes, which rounded weights can all sit on
_NO_MAXIMUM = (
    "The fit did not converge: p runs to 1, where the likelihood has no maximum if the weights are few, or are "
    "small multiples of the scale's last digit. Use cm.ratio for these weights."
)
_SERIES_CHUNK, _CHUNK = 64, 320  # a row is costly, and a study has one for each pair


def _log_number(log_y: Traced, log_phi: Traced, t: Traced) -> tuple[Jet, Jet]:
    """The jets of log J and of 2 - p, in (log φ, t)."""
    low, high, softplus = logistic_parts(t)
    bend = low * high
    power = along(1, [high, -bend, bend * (low - high), bend * (6 * bend - 1)])
    rest = {(0,): -1, **along(1, [softplus - log_phi, low, bend, bend * (high - low)])}
    return add({key: value * log_y for key, value in power.items()}, rest), power


def series(predictors: Sequence[Traced], observations: Sequence[Traced], order: int) -> list[Traced]:
    """log(y × the density at μ = y), in (log φ, t).

    With g(x) = x log x - x - log Γ(x), the log of term j is g(j) - log j + g(jα) - (1 + α)(j log(j/J) + J - j).
    """
    (log_phi, t), (log_y,) = predictors, observations
    log_number = _log_number(log_y, log_phi, t)[0]
    number = jnp.exp(jnp.clip(log_number[()], *_LOG_NUMBERS))  # J
    shape = jnp.exp(-t)  # α

    # The terms j that are summed: evenly spaced around J, and none below 1.
    width = jnp.sqrt(number / (1 + shape))
    stride = jnp.floor(width / _STRIDES).clip(min=1)
    centre = jnp.round(number).clip(min=1)
    steps = jnp.arange(_TERMS)[:, None] * stride - jnp.minimum(_TERMS // 2 * stride, centre - 1)
    j = centre + steps
    gap = centre - number + steps  # j - J
    misfit = j * jnp.log1p(gap / number) - gap
    # With a loop here, and products for the sums, XLA keeps each result and does not compute it again for every use.
    of_number, of_amount = zip(*jax.lax.map(gamma_normalizer, jnp.stack([j, j * shape])), strict=True)
    # Derivatives in (log J, t). A wide bell is an integral, whose nodes may move with J; that avoids cancellation.
    wide = stride > 2
    misfits = [misfit, *(jnp.where(wide, misfit, fixed) for fixed in (-gap, number, number))]
    terms = {}
    for key in partials(2, ORDER):
        by_number = key.count(0)
        by_t = key.count(1)
        gammas = (of_amount[len(key)] + (0 if by_t else of_number[by_number])) * (wide if by_number else 1)
        terms[key] = (-1) ** by_t * (gammas - (shape + (by_t == 0)) * misfits[by_number])

    # log Σ exp, with the largest term taken out: the jets of exp, of the sum, and of log at 1.
    logs = terms[()] - jnp.log(j)
    top = logs.max(axis=0)
    shares = jnp.exp(logs - top)
    totals = {key: jnp.ones(_TERMS) @ value for key, value in compose(along(0, [shares] * 4), terms).items()}
    sums = {key: value / totals[()] for key, value in totals.items()}
    log_sum = compose(along(0, [top + jnp.log(totals[()] * stride), 1, -1, 2]), sums)
    return listed(compose(log_sum, log_number, summed(1)), 2, order)


def _haul(log_mean: Traced, log_phi: Traced, t: Traced, y: Traced) -> Jet:
    """Minus the deviance over 2φ, in (log φ, t, log μ).

    With d = log(μ/y) it is -J(e^((2-p)d) - 1) - Jα(e^((1-p)d) - 1). For y = 0 it is -Je^((2-p)d), at y = 1.
    """
    log_y = jnp.log(jnp.where(y > 0, y, 1))
    log_number, power = _log_number(log_y, log_phi, t)
    d = log_mean - log_y
    exponent = {key: value * d for key, value in power.items()}
    exponent |= {(*key, 2): value for key, value in power.items() if len(key) < ORDER}

    def term(log_size: Jet, x: Jet, present: Traced | bool) -> Jet:
        size = jnp.exp(log_size[()])
        whole = jnp.where(present, -jnp.exp(log_size[()] + x[()]), 0)
        less_one = jnp.where(y > 0, -size * jnp.expm1(x[()]), whole)
        return compose({key: whole if 1 in key else less_one for key in partials(2, ORDER)}, log_size, x)

    amounts = term(add(log_number, {(): -t, (1,): -1}), add(exponent, {(): -d, (2,): -1}), y > 0)
    return add(term(log_number, exponent, True), amounts)


def deviances(predictors: Sequence[Traced], observations: Sequence[Traced], order: int) -> list[Traced]:
    """The part of both hauls' log-densities that depends on their means."""
    eta, log_mu, log_phi, t = predictors
    hauls = jnp.stack([eta + log_mu, log_mu]), jnp.stack(observations)
    both = jax.lax.map(lambda haul: _haul(haul[0], log_phi, t, haul[1]), hauls)  # a loop is compiled once
    first, second = ({key: value[i] for key, value in both.items()} for i in range(2))
    total = add(compose(first, summed(2), summed(3), summed(0, 1)), compose(second, summed(2), summed(3), summed(1)))
    return listed(total, 4, order)


@lru_cache(maxsize=2)  # quadrature alternates between the modes and the nodes
def _summed_series(packed: bytes) -> Array:
    """``series`` over both hauls, from lines of log φ, t and the two weights."""
    lines = np.frombuffer(packed).reshape(4, -1)
    hauls, rows = np.nonzero(lines[2:])
    by_haul = np.zeros((2, lines.shape[1], len(partials(2, ORDER))))
    if len(rows):
        by_haul[hauls, rows] = run(
            series, lines[:2, rows], np.log([lines[2 + hauls, rows]]), ORDER, _SERIES_CHUNK
        ).table.T
    return by_haul.sum(axis=0).T


_OF_SERIES = [partials(4, ORDER)[tuple(k + 2 for k in key)] for key in partials(2, ORDER)]


class TweedieFamily(Family):
    """Two independent weights, with means μe^η and μ."""

    predictors = ("rho", "density", "phi", "p")
    describes = "both weights"
    takes_random_effects = weighed = True
    means = 2
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {"p": (1, 2)}
    limits: ClassVar[Limits] = {
        "density": ("the density is 0 where nothing was caught", None),
        "p": ("p is 1: the weights are multiples of one amount", "p is 2: the weights are gamma, with no zeros"),
    }

    def derivatives(self, eta: Array, observed: Array, order: int = 2) -> RowDerivatives:
        eta = np.concatenate([eta[:3], eta[3:].clip(-_FURTHEST, _FURTHEST)])
        rows = run(deviances, eta, observed, ORDER, _CHUNK)
        rows.table[_OF_SERIES] += _summed_series(np.concatenate([eta[2:], observed], dtype=float).tobytes())
        return rows

    def jax_derivatives(self, eta: Sequence[Traced], observed: Sequence[Traced], order: int) -> Sequence[Traced]:
        t = jnp.clip(eta[3], -_FURTHEST, _FURTHEST)
        lines = deviances([*eta[:3], t], observed, ORDER)
        for weight in observed:
            caught = weight > 0
            of_haul = series([eta[2], t], [jnp.log(jnp.where(caught, weight, 1))], ORDER)
            for position, line in zip(_OF_SERIES, of_haul, strict=True):
                lines[position] += jnp.where(caught, line, 0)
        return lines[: len(partials(4, order))]

    def constant(self, observed: Array) -> Array:
        return -np.log(np.where(observed > 0, observed, 1)).sum(0)

    def exposure(self, predictor: str, log_exposure: Array) -> Array | float:
        return log_exposure[1] if predictor == "density" else 0.0

    def exchanged(self, offsets: Array) -> Array:
        return np.array([-offsets[0], offsets[0] + offsets[1], *offsets[2:]])

    def start(self, observed: Array, offsets: Array) -> list[float]:
        # At p = 1.5, with the φ that gives about as many zeros. Nothing depends on the unit of weight.
        totals = observed.sum(1) + (observed.mean() or 1)
        a, b = np.log(totals / np.exp([offsets[0] + offsets[1], offsets[1]]).sum(1))
        number = -np.log(((observed == 0).sum() + 0.5) / (observed.size + 1))
        return [a - b, b, np.log(2 * np.sqrt(totals.sum() / observed.size) / number) - offsets[2].mean(), 0.0]

    def runaway(self, eta: Array) -> str | None:
        return _NO_MAXIMUM if eta[3].max() < _SPIKY else None

    def predicted(self, which: str, eta: Array) -> tuple[Array, Array]:
        value, weights = super().predicted(which, eta)
        if which != "p":
            return value, weights
        low = special.expit(value)
        return np.log1p(low), weights * low * (1 - low) / (1 + low)

    def _parts(self, eta: Array) -> tuple[Array, Array, Array]:
        """Both hauls' means and mean numbers, and the amounts' shape."""
        log_means = np.array([eta[0] + eta[1], eta[1]])
        t = eta[3].clip(-_FURTHEST, _FURTHEST)
        numbers = np.exp(special.expit(-t) * log_means - eta[2]) / special.expit(-t)
        return np.exp(log_means), numbers.clip(min=1e-300), np.exp(-t)

    def _moments(self, eta: Array) -> tuple[Array, Array]:
        means, numbers, shape = self._parts(eta)
        return means, means**2 * (1 + 1 / shape) / numbers

    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array]:
        means, variances = self._moments(eta)
        return means[0], variances[0]

    def pearson(self, eta: Array, observed: Array) -> Array:
        means, variances = self._moments(eta)
        return ((observed - means) ** 2 / variances.clip(min=1e-300)).ravel()

    def tails(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        (mean, _), (number, _), shape = self._parts(eta)
        ratio = observed[0] / mean.clip(min=1e-300)
        zero = np.exp(-number)
        centre = np.round(number * ratio ** (shape / (1 + shape)))
        x = ratio * number * shape
        reach = _TAIL_WIDTHS * np.ceil(np.sqrt(centre) + 2)
        stride = np.ceil(2 * reach / _TAIL_TERMS)
        # The terms around J add up to the nearer tail.
        upper = (ratio > 1) | (number < 1)
        nearer_tail = np.zeros(len(x))
        for step in range(int((2 * reach / stride).max()) + 1):
            j = np.maximum(centre - reach, 1) + step * stride
            share = np.where(upper, special.gammaincc(j * shape, x), special.gammainc(j * shape, x))
            nearer_tail += stride * stats.poisson.pmf(j, number) * share
        below, above = np.where(
            upper, [1 - nearer_tail, nearer_tail], [zero + nearer_tail, 1 - zero - nearer_tail]
        ).clip(0, 1)
        caught = observed[0] > 0
        return np.where(caught, below, 0), np.where(caught, 0, zero), np.where(caught, above, -np.expm1(-number))

    def draw(self, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
        means, numbers, shape = self._parts(eta)
        return rng.gamma(rng.poisson(numbers) * shape, means / numbers / shape)
