"""The Tweedie's kernel: the log-density of both hauls' weights, and its derivatives.

With t = logit(p - 1), α = e^-t, J = y^(2-p) / (φ(2 - p)) and d = log(μ/y), a weight y > 0 has

    log(y × density) = S(J, t) - J(e^((2-p)d) - 1) - Jα(e^((1-p)d) - 1).

The last two terms are the deviance over 2φ. Only S is a series (``tweedie_series``), and it does not depend on the
mean, so in NumPy the search for the random effects sums it once. A weight of 0 has the log-probability -Je^((2-p)d),
with 1 in place of y.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.families.chain_rule import along, compose, exponential, listed, summed
from calibmodels.families.kernel import ORDER, partials
from calibmodels.families.special_functions import logistic_parts
from calibmodels.families.tweedie_series import series

FURTHEST = 25.0  # a t beyond which p is 1 or 2 to ten digits

# The kernel's line for each of the series', which are in (log φ, t).
_OF_SERIES = np.array([partials(4, ORDER)[tuple(k + 2 for k in key)] for key in partials(2, ORDER)])


@cache
def _from_deviances() -> Array:
    """The matrix that gives the kernel's lines from those of ``_deviances``.

    Predictors 0 and 1 both add to the first haul's log μ, and only 1 to the second's. The deviance is over φ, so a
    derivative in log φ only changes its sign.
    """
    matrix = np.zeros((len(partials(4, ORDER)), len(partials(2, ORDER)), 2, 2))
    for key, line in partials(4, ORDER).items():
        in_mean_and_t = (0,) * (key.count(0) + key.count(1)) + (1,) * key.count(3)
        hauls = [0] if 0 in key else [0, 1]
        matrix[line, partials(2, ORDER)[in_mean_and_t], :, hauls] = -((-1) ** key.count(2))
    return matrix.reshape(len(matrix), -1)


class _Hauls(NamedTuple):
    """All that does not depend on the means. The two terms of the deviance are each N(e^(cd) - 1)."""

    caught: Any  # y > 0, as (hauls, rows)
    log_weight: Any  # log y, or 0
    log_size: Any  # log N, as (terms, hauls, rows): log J, and log Jα
    size: Any  # N
    size_slopes: list[Any]  # N's three derivatives in t, over N
    power: Any  # c: 2 - p, and 1 - p
    power_slopes: list[Any]  # c's three derivatives in t, which both terms share
    series: Any  # S summed over the hauls, as (lines, rows)


def _without_means(xp: Any, log_phi: Any, t: Any, log_weights: Any, order: int) -> _Hauls:
    caught = log_weights > -xp.inf
    log_weight = xp.where(caught, log_weights, 0)

    excess, power, softplus = logistic_parts(xp, t)  # p - 1, 2 - p and -log(2 - p)
    spread = excess * power  # dp/dt
    power_slopes = [-spread, spread * (excess - power), spread * (6 * spread - 1)]

    # log J = (2 - p) log y - log φ - log(2 - p), and its derivatives in t.
    log_number = power * log_weight + (softplus - log_phi)
    first = power_slopes[0] * log_weight + excess
    second = power_slopes[1] * log_weight + spread
    third = power_slopes[2] * log_weight - power_slopes[1]

    log_size = xp.asarray([log_number, xp.where(caught, log_number - t, -xp.inf)])  # a 0 has no second term
    return _Hauls(
        caught=caught,
        log_weight=log_weight,
        log_size=log_size,
        size=xp.exp(log_size),
        size_slopes=exponential([xp.asarray([first, first - 1]), second, third]),
        power=xp.asarray([power, -excess]).reshape(2, 1, -1),
        power_slopes=power_slopes,
        series=_summed_series(xp, xp.asarray([log_number, first, second, third]), t, caught, order),
    )


def _summed_series(xp: Any, log_number: Any, t: Any, caught: Any, order: int) -> Any:
    """S in (log φ, t), summed over the hauls that caught something. ``log_number`` has its derivatives in t."""

    def lines(log_number: Any, t: Any) -> Any:
        by_log_phi = {(0,): -1.0}
        jet = compose(series(xp, log_number[0], t, order), along(1, log_number) | by_log_phi, summed(1), order=order)
        return xp.asarray(listed(jet, 2, order))

    if xp is not np:  # its shapes are fixed, so it cannot skip the zeros
        by_haul = lines(log_number.reshape(4, -1), xp.tile(t, 2)).reshape(-1, *caught.shape)
        return xp.where(caught, by_haul, 0).sum(axis=1)
    hauls = np.flatnonzero(caught)
    by_haul = np.zeros((len(partials(2, order)), caught.size))
    by_haul[:, hauls] = lines(log_number.reshape(4, -1).take(hauls, axis=1), np.tile(t, 2)[hauls] if np.ndim(t) else t)
    return by_haul[:, : caught.shape[1]] + by_haul[:, caught.shape[1] :]


@lru_cache(maxsize=2)  # quadrature alternates between the modes and the nodes
def _remembered(packed: bytes, order: int) -> _Hauls:
    """``_without_means`` in NumPy, from lines of log φ, t and the two log weights."""
    lines = np.frombuffer(packed).reshape(4, -1)
    t = lines[1].clip(-FURTHEST, FURTHEST)
    is_constant = len(t) > 0 and (t == t[0]).all()
    return _without_means(np, lines[0], t[0] if is_constant else t, lines[2:], order)


def _deviances(xp: Any, hauls: _Hauls, log_means: Any) -> Any:
    """The deviance over 2φ and its derivatives in (log μ, t), as (lines, terms, hauls, rows)."""
    c = hauls.power
    c1, c2, c3 = hauls.power_slopes
    n1, n2, n3 = hauls.size_slopes
    d = log_means - hauls.log_weight
    exponent = c * d
    whole = xp.exp(hauls.log_size + exponent)  # Ne^(cd)
    value = xp.where(hauls.caught, hauls.size * xp.expm1(exponent), whole)  # N(e^(cd) - 1)

    # In t, by Leibniz's rule. The e's are the derivatives of e^(cd) over itself, and the w's those of Ne^(cd) over
    # itself, less the part that comes from N alone.
    e1, e2, e3 = exponential([c1 * d, c2 * d, c3 * d])
    w2 = 2 * e1 * n1 + e2
    w3 = 3 * (n2 * e1 + n1 * e2) + e3
    by_t = [value * n1 + whole * e1, value * n2 + whole * w2, value * n3 + whole * w3]

    # Each derivative in log μ multiplies Ne^(cd) by c.
    by_mean = c * whole
    by_mean_mean = c * by_mean
    whole_by_t = whole * (n1 + e1)
    by_mean_t = c1 * whole + c * whole_by_t
    by_mean_mean_t = c1 * by_mean + c * by_mean_t
    by_mean_t_t = c2 * whole + 2 * c1 * whole_by_t + by_mean * (n2 + w2)

    first = [by_mean, by_t[0]]
    second = [by_mean_mean, by_mean_t, by_t[1]]
    third = [c * by_mean_mean, by_mean_mean_t, by_mean_t_t, by_t[2]]
    return xp.asarray([value, *first, *second, *third])


def kernel(xp: Any, predictors: Any, observations: Any, order: int) -> Any:
    """Two independent weights, with means μe^η and μ. The ``observations`` are their logs.

    Even at the second ``order`` it gives the third derivatives, but those in log φ and t alone then lack the series.
    """
    eta, log_mu, log_phi, t = predictors
    if xp is np:
        hauls = _remembered(np.concatenate([predictors[2:], observations], dtype=float).tobytes(), order)
    else:
        hauls = _without_means(xp, log_phi, xp.clip(t, -FURTHEST, FURTHEST), xp.asarray(observations), order)

    deviances = _deviances(xp, hauls, xp.asarray([eta + log_mu, log_mu]))
    lines = _from_deviances() @ deviances.reshape(-1, len(eta))
    of_series = _OF_SERIES[: len(hauls.series)]
    if xp is not np:
        return lines.at[of_series].add(hauls.series)
    lines[of_series] += hauls.series
    return lines
