"""Special functions for the kernels. ``xp`` is ``numpy`` or ``jax.numpy``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from calibmodels.common.arrays import Array, runs
from calibmodels.families.deferred import jax

FEW_TERMS = 16_000  # NumPy adds this many logs in about the time of a call to JAX
_SHIFT = 8  # added to every argument, so that Stirling's series is exact to rounding
# B(2j) / (2j (2j - 1)): Stirling's series. At arguments of 8 or more the next term is below 1e-15.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def by_line(xp: Any, function: Callable[..., Any], *arrays: Any) -> Any:
    """An elementwise function of some arrays, which JAX evaluates in a loop over their first axis.

    The loop makes XLA compile the function once and keep its results. Written inline, it is recomputed for every
    derivative that uses it, which more than doubles both compile time and run time.
    """
    if xp is np:
        return function(*arrays)
    return jax.lax.map(lambda lines: function(*lines), arrays)


def logistic_parts(xp: Any, eta: Any) -> tuple[Any, Any, Any]:
    """p = expit(η), 1 - p and log(1 + e^η), each without cancellation."""
    small = xp.exp(-xp.abs(eta))
    large = 1 / (1 + small)
    p = xp.where(eta >= 0, large, small * large)
    q = xp.where(eta >= 0, small * large, large)
    return p, q, xp.maximum(eta, 0) + xp.log1p(small)


def _cube(x: Any) -> Any:
    """x³. NumPy's ``**`` is many times slower, for any power but the square."""
    return x * x * x


def _series(r: Any, order: int) -> Any:
    """Stirling's correction to log Γ(z), or its derivative of some order, at r = 1/z."""
    square = r * r
    total: Any = 0.0
    for j in reversed(range(len(_STIRLING))):
        coefficient = _STIRLING[j]
        for i in range(order):
            coefficient *= -(2 * j + 1 + i)
        total = total * square + coefficient
    for _ in range(order + 1):
        total = total * r
    return total


def _shift_product(x: Any) -> tuple[Any, Any, Any, Any]:
    """P = (x + 1)···(x + 7), and the first three derivatives of log P."""
    # (x + i)(x + 8 - i) = u + i(8 - i), so P is (x + 4) times a cubic in u.
    u = x * (x + 8)
    v = x + 4
    cubic = ((u + 34) * u + 369) * u + 1260
    product = cubic * v
    inverse = 1 / product
    c1 = ((3 * u + 68) * u + 369) * (v * inverse)
    c2 = (6 * u + 68) * (v * inverse)
    c3 = 6 * (v * inverse)
    g2 = c2 - c1 * c1
    g3 = c3 - 3 * c1 * c2 + 2 * _cube(c1)
    r = cubic * inverse
    return product, 2 * v * c1 + r, 4 * v * v * g2 + 2 * c1 - r * r, 8 * _cube(v) * g3 + 12 * v * g2 + 2 * _cube(r)


def log_rising(xp: Any, a: Any, k: Any) -> tuple[Any, Any, Any, Any]:
    """log Γ(a + k) - log Γ(a) for k ≥ 0, and its first three derivatives in log a.

    Subtracting two log-gammas loses every digit as a grows, which is where a beta-binomial goes when the
    data are binomial. Here both arguments are shifted by 8 and their Stirling series are subtracted term
    by term, through log1p(k / z). Valid for 1e-100 < a < 1e30.
    """
    b = a + k
    z = a + _SHIFT
    w = b + _SHIFT
    rz = 1 / z
    rw = 1 / w
    share = a / b
    pa, a1, a2, a3 = _shift_product(a)
    pb, b1, b2, b3 = _shift_product(b)
    gap = xp.log1p(k * rz)
    step = k * rz * rw  # 1/z - 1/w
    value = (z - 0.5) * gap + k * (xp.log(w) - 1) + _series(rw, 0) - _series(rz, 0) + xp.log(share * pa / pb)
    # a^j times the j-th derivative in a; `share` carries the term a / (a + k) of the shift.
    d1 = a * (gap + step / 2 + _series(rw, 1) - _series(rz, 1) + a1 - b1) + 1 - share
    d2 = a**2 * (-step * (1 + (rz + rw) / 2) + _series(rw, 2) - _series(rz, 2) + a2 - b2) - 1 + share**2
    tail = step * (rz + rw + rz * rz + rz * rw + rw * rw) + _series(rw, 3) - _series(rz, 3)
    d3 = _cube(a) * (tail + a3 - b3) + 2 - 2 * _cube(share)
    return value, d1, d1 + d2, d1 + 3 * d2 + d3


def log_rising_each(xp: Any, a: Any, k: Any, order: int) -> Any:
    """``log_rising`` of each line of ``a`` and ``k``, with derivatives up to ``order``."""
    if xp is np and has_few_fish(k):
        return log_rising_by_term(a, k)[: order + 1]
    return by_line(xp, lambda a, k: log_rising(xp, a, k)[: order + 1], a, k)


def has_few_fish(counts: Array) -> bool:
    """Whether the counts are whole, and so few that a term for each is quicker than Stirling's series."""
    return bool(counts.sum() <= FEW_TERMS and (counts == np.floor(counts)).all())


def log_rising_by_term(a: Array, k: Array) -> Array:
    """``log_rising`` in NumPy for whole k, as the sum of log(a + i) over i < k."""
    owner, place = runs(k.ravel().astype(int))
    start = a.take(owner)
    shifted = start + place
    share = start / shifted
    spread = share * place / shifted
    # log(a + i), and its first three derivatives in log a
    terms = np.log(shifted), share, spread, spread - 2 * share * spread
    return np.array([np.bincount(owner, term, a.size) for term in terms]).reshape(4, *a.shape)


def gamma_normalizer(xp: Any, x: Any) -> tuple[Any, Any, Any, Any]:
    """x log x - x - log Γ(x), and its first three derivatives in log x, without cancellation at large x."""
    z = x + _SHIFT
    r = 1 / z
    gap = xp.log1p(_SHIFT / x)
    product, p1, p2, p3 = _shift_product(x)
    value = _SHIFT - x * gap + xp.log(x * product * _cube(r * r) * r * xp.sqrt(r / (2 * xp.pi))) - _series(r, 0)
    d1 = 1 + x * (r / 2 - gap - _series(r, 1) + p1)
    d2 = _SHIFT * x * r - 1 + x**2 * (p2 - r * r / 2 - _series(r, 2))
    d3 = 2 - _SHIFT * x * r * (1 + x * r) + _cube(x) * (p3 + _cube(r) - _series(r, 3))
    return value, d1, d1 + d2, d1 + 3 * d2 + d3
