"""The series in the Tweedie density: S = log(y × the density of y at μ = y).

A weight is the sum of j gamma amounts of shape α = e^-t, and j is Poisson. At μ = y its mean is J, so

    S = log Σⱼ Poisson(j; J) (Jα)^(jα) e^(-Jα) / Γ(jα),    j = 1, 2, ...

The terms form a bell around J, of width √(J/(1 + α)). Both ways of summing it give S's jet in (log J, t).

References
----------
Dunn and Smyth (2005), Statistics and Computing 15, for summing around the largest term.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.families.chain_rule import Jet, along, compose, exponential, in_order, listed, logarithm, summed
from calibmodels.families.kernel import ORDER, partials
from calibmodels.families.special_functions import by_line, gamma_normalizer

_LOG_NUMBERS = (-600, 60)  # of log J: within the range of ``gamma_normalizer`` at any p
_BROAD = 8  # a bell of this width, with J(1 + α) beyond ``_SHORT``, is close to the normal curve
_WIDE = 1.7  # a bell of this width has the same sum wherever its terms start
_CLEAR_OF_ZERO = 45  # above this J(1 + α), the bell has fallen to nothing before j = 0
_NEGLIGIBLE = 36  # a term this far below the largest, in logs, is lost in rounding
_SHORT = {2: 500, 3: 50}  # by order: up to this J(1 + α), a sum from the first term loses under 1e-8 by cancelling
_SHORT_LOGITS = (-3, 5)  # the same for t, which is p from 1.05 to 1.99
_BATCH, _PEAK_BATCH = 1024, 64  # hauls summed at once, so that the terms stay in the processor's cache
_BY_NUMBER = np.array([key.count(0) for key in partials(2, ORDER)])  # how often a line is differentiated in log J,
_BY_T = np.array([key.count(1) for key in partials(2, ORDER)])  # and in t


class Spacing(NamedTuple):
    """How many terms are summed, and the fewest strides in a width. Every h-th term, times h, gives the whole sum."""

    terms: int
    strides: float


_ANY_BELL = Spacing(80, 2.1)  # each is exact to about 1e-13, and reaches 9 widths or more
_BROAD_BELL = Spacing(32, 1.4)


def series(xp: Any, log_number: Any, t: Any, order: int) -> Jet:
    """S for each haul. NumPy may have one ``t`` for all the hauls, and then takes the short way where it can."""
    if xp is not np:
        return around_the_peak(xp, log_number, t, order)

    if np.ndim(t) == 0 and _SHORT_LOGITS[0] < t < _SHORT_LOGITS[1]:
        is_short = log_number <= np.log(_SHORT[order] / (1 + np.exp(-t)))
    else:
        is_short = np.zeros(len(log_number), bool)
    if is_short.all() and 0 < len(log_number) <= _BATCH:
        return from_the_first(log_number, t, order)

    one_plus_shape = 1 + np.exp(-t)
    is_broad = log_number > np.log(np.maximum(_BROAD**2 * one_plus_shape, _SHORT[2] / one_plus_shape))
    lines = np.empty((len(partials(2, order)), len(log_number)))
    for hauls in _batches(is_short, _BATCH):
        lines[:, hauls] = listed(from_the_first(log_number[hauls], t, order), 2, order)
    for chosen, spacing in ((~is_short & is_broad, _BROAD_BELL), (~is_short & ~is_broad, _ANY_BELL)):
        for hauls in _batches(chosen, _PEAK_BATCH):
            jet = around_the_peak(np, log_number[hauls], t[hauls] if np.ndim(t) else t, order, spacing)
            lines[:, hauls] = listed(jet, 2, order)
    return in_order(2, list(lines), order)


def _batches(chosen: Array, size: int) -> list[Array]:
    hauls = np.flatnonzero(chosen)
    return [hauls[start : start + size] for start in range(0, len(hauls), size)]


def around_the_peak(xp: Any, log_number: Any, t: Any, order: int, spacing: Spacing = _ANY_BELL) -> Jet:
    """S for any J and t, from evenly spaced terms around J. Arrays are (terms, hauls).

    With g(x) = x log x - x - log Γ(x) and the misfit D = j log(j/J) - (j - J), the log of term j is

        g(j) - log j + g(jα) - (1 + α)D.
    """
    number = xp.exp(xp.clip(log_number, *_LOG_NUMBERS))  # J
    shape = xp.exp(-t)  # α

    # The terms that are summed, of which none is below 1.
    width = xp.sqrt(number / (1 + shape))
    stride = xp.maximum(xp.floor(width / spacing.strides), 1)
    centre = xp.maximum(xp.round(number), 1)
    steps = xp.arange(spacing.terms)[:, None] * stride - xp.minimum(spacing.terms // 2 * stride, centre - 1)
    j = centre + steps
    gap = centre - number + steps  # j - J
    misfit = j * xp.log1p(gap / number) - gap

    # The derivatives of each part in log J. A wide bell is an integral, whose nodes j may move in proportion to J.
    # Then D is proportional to J, and nothing cancels. In a narrow bell the j stay whole numbers, and only D moves.
    is_wide = (width >= _WIDE) & (number * (1 + shape) >= _CLEAR_OF_ZERO)
    misfits = [misfit, *(xp.where(is_wide, misfit, at_fixed_j) for at_fixed_j in (-gap, number, number))]
    normalizers = by_line(xp, partial(gamma_normalizer, xp), xp.stack([j, j * shape]))
    g_of_number, g_of_amount = zip(*normalizers, strict=True)

    log_terms = {}
    for key in partials(2, order):
        by_number, by_t = key.count(0), key.count(1)
        if by_t == 0:
            gammas = g_of_number[by_number] + g_of_amount[by_number]
            misfit_weight = 1 + shape
        else:  # log α = -t, so each derivative in t changes the sign
            gammas = g_of_amount[by_number + by_t]
            misfit_weight = shape
        if by_number > 0:
            gammas = gammas * is_wide
        log_terms[key] = (-1) ** by_t * (gammas - misfit_weight * misfits[by_number])

    # log Σ exp, with the largest term taken out. As products, XLA keeps the sums and does not repeat them.
    logs = log_terms[()] - xp.log(j)
    largest = logs.max(axis=0)
    terms = compose(along(0, [xp.exp(logs - largest)] * 4), log_terms, order=order)
    sums = {key: xp.ones(spacing.terms) @ term for key, term in terms.items()}
    relative = {key: total / sums[()] for key, total in sums.items()}
    return logarithm(largest + xp.log(sums[()] * stride), relative, order)


def from_the_first(log_number: Array, t: float, order: int) -> Jet:
    """S for small J and one t, from the terms j = 1, 2, ... All the hauls then share the gamma functions:

    S = log Σⱼ exp(jz + hⱼ) - J(1 + α),    z = (1 + α) log J,    hⱼ = jα log α - log Γ(jα) - log j!.
    """
    shape = float(np.exp(-t))  # α
    j = np.arange(1.0, _terms_needed(float(np.exp(log_number.max())), shape) + 1)

    # h and its derivatives in t. With x = jα and dx/dt = -x, the first is x(ψ(x) + t - 1).
    x = j * shape
    h = -x * t - special.gammaln(x) - special.gammaln(j + 1)
    h1 = x * (special.digamma(x) + (t - 1))
    trigamma_part = x * x * special.zeta(2, x)  # x²ψ'(x)
    h2 = x - h1 - trigamma_part
    h3 = 2 * trigamma_part - h2 - x - 2 * x**3 * special.zeta(3, x) if order == 3 else 0

    # The terms over the largest of them, as (terms, hauls).
    z = (1 + shape) * log_number
    logs = np.array([j, h]).T @ np.array([z, np.ones(len(z))])
    largest = logs.max(axis=0)
    logs -= largest
    terms = np.exp(np.maximum(logs, -2 * _NEGLIGIBLE, out=logs), out=logs)  # exp is slow where it underflows

    # A term's derivatives in (z, t) are the term times a power of j, times a polynomial in h's derivatives.
    keys = partials(2, order)
    powers = np.array([np.ones(len(j)), j, j * j, j * j * j])
    polynomials = np.array([powers[0], *exponential([h1, h2, h3])])
    sums = (powers[_BY_NUMBER[: len(keys)]] * polynomials[_BY_T[: len(keys)]]) @ terms
    log_sum = logarithm(largest + np.log(sums[0]), in_order(2, list(sums / sums[0]), order), order)

    # From (z, t) to (log J, t).
    z_by_t = -shape * log_number
    z_jet = {(0,): 1 + shape, (0, 1): -shape, (0, 1, 1): shape, (1,): z_by_t, (1, 1): -z_by_t, (1, 1, 1): z_by_t}
    jet = compose(log_sum, z_jet, summed(1), order=order)

    # Less J(1 + α), whose derivatives in log J are itself.
    number = np.exp(log_number)
    amounts = shape * number
    by_t = [number + amounts, -amounts, amounts, -amounts]
    return {key: jet[key] - by_t[key.count(1)] for key in keys}


def _terms_needed(number: float, shape: float) -> int:
    """A j beyond which the terms are negligible, for any J up to ``number``.

    A term is about (1 + α)D below the peak, in logs, and D ≥ g² / (2J + 2g/3) at j = J + g (Bernstein's inequality).
    """
    number = max(number, 1)  # below 1 the first term is the largest, and the others fall away faster
    misfit = _NEGLIGIBLE / (1 + shape)
    gap = misfit / 3 + (misfit**2 / 9 + 2 * number * misfit) ** 0.5
    return int(number + gap) + 2
