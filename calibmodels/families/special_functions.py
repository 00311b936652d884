"""Special functions for the kernels."""

import numpy as np

from calibmodels.common.arrays import Array, runs
from calibmodels.families.deferred import Traced, jax, jnp

_SHIFT = 8  # added to every argument, so that Stirling's series is exact to rounding
# B(2j) / (2j (2j - 1)): Stirling's series. At arguments of 8 or more the next term is below 1e-15.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def logistic_parts(eta: Traced) -> tuple[Traced, Traced, Traced]:
    """p = expit(η), 1 - p and log(1 + e^η), each without cancellation."""
    small = jnp.exp(-jnp.abs(eta))
    large = 1 / (1 + small)
    p = jnp.where(eta >= 0, large, small * large)
    q = jnp.where(eta >= 0, small * large, large)
    return p, q, jnp.maximum(eta, 0) + jnp.log1p(small)


def _series(r: Traced, order: int) -> Traced:
    """Stirling's correction to log Γ(z), or its derivative of some order, at r = 1/z."""
    total: Traced | float = 0.0
    for j in reversed(range(len(_STIRLING))):
        coefficient = _STIRLING[j]
        for i in range(order):
            coefficient *= -(2 * j + 1 + i)
        total = total * (r * r) + coefficient
    return total * r ** (order + 1)


def _shift_product(x: Traced) -> tuple[Traced, Traced, Traced, Traced]:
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
    g3 = c3 - 3 * c1 * c2 + 2 * c1**3
    r = cubic * inverse
    return product, 2 * v * c1 + r, 4 * v * v * g2 + 2 * c1 - r * r, 8 * v**3 * g3 + 12 * v * g2 + 2 * r**3


def log_rising(a: Traced, k: Traced) -> tuple[Traced, Traced, Traced, Traced]:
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
    gap = jnp.log1p(k * rz)
    step = k * rz * rw  # 1/z - 1/w
    value = (z - 0.5) * gap + k * (jnp.log(w) - 1) + _series(rw, 0) - _series(rz, 0) + jnp.log(share * pa / pb)
    # a^j times the j-th derivative in a; `share` carries the term a / (a + k) of the shift.
    d1 = a * (gap + step / 2 + _series(rw, 1) - _series(rz, 1) + a1 - b1) + 1 - share
    d2 = a**2 * (-step * (1 + (rz + rw) / 2) + _series(rw, 2) - _series(rz, 2) + a2 - b2) - 1 + share**2
    tail = step * (rz + rw + rz * rz + rz * rw + rw * rw) + _series(rw, 3) - _series(rz, 3)
    d3 = a**3 * (tail + a3 - b3) + 2 - 2 * share**3
    return value, d1, d1 + d2, d1 + 3 * d2 + d3


def log_rising_each(a: Traced, k: Traced, order: int) -> tuple[Traced, ...]:
    """``log_rising`` of each line of ``a`` and ``k``, with derivatives up to ``order``.

    The loop makes XLA compile the series once and keep its results. Written inline, it is recomputed
    for every derivative that uses it, which more than doubles both compile time and run time.
    """
    return jax.lax.map(lambda line: log_rising(*line)[: order + 1], (a, k))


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


def gamma_normalizer(x: Traced) -> tuple[Traced, Traced, Traced, Traced]:
    """x log x - x - log Γ(x), and its first three derivatives in log x, without cancellation at large x."""
    z = x + _SHIFT
    r = 1 / z
    gap = jnp.log1p(_SHIFT / x)
    product, p1, p2, p3 = _shift_product(x)
    value = _SHIFT - x * gap + jnp.log(x * product * r**7 * jnp.sqrt(r / (2 * jnp.pi))) - _series(r, 0)
    d1 = 1 + x * (r / 2 - gap - _series(r, 1) + p1)
    d2 = _SHIFT * x * r - 1 + x**2 * (p2 - r * r / 2 - _series(r, 2))
    d3 = 2 - _SHIFT * x * r * (1 + x * r) + x**3 * (p3 + r**3 - _series(r, 3))
    return value, d1, d1 + d2, d1 + 3 * d2 + d3
