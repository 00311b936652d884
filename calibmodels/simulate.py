"""Generators of simulated paired catches.

Each returns a data frame with a ``station`` column and one column of counts per vessel, marked as simulated
in its ``attrs``, where ``attrs["rho"]`` is the true factor. ``rng`` is a seed or a NumPy generator, and
``vessels`` names the two columns.

References
----------
Miller et al. (2010), NEFSC Ref. Doc. 10-05, section 2.3; Cadigan and Dowden (2010), Fishery Bulletin 108.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from calibmodels.common import columns
from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import InputError, check_choice, check_whole

__all__ = [
    "beta_negative_multinomial",
    "conditional",
    "negative_binomial",
    "negative_multinomial",
    "overdispersed_beta_negative_multinomial",
]
Vessels = tuple[str, str]


def _generator(rng: Any) -> Any:
    return rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)


def _check_positive(**values: Any) -> None:
    for name, value in values.items():
        if not (np.asarray(value, float) > 0).all():
            raise InputError(f"{name} must be positive; got {value!r}.")


def _frame(first: Array, total: Array, rho: Any, vessels: Vessels, **more: Any) -> pd.DataFrame:
    frame = pd.DataFrame(
        {"station": np.arange(1, len(total) + 1), **more, vessels[0]: first, vessels[1]: total - first}
    )
    frame.attrs.update(simulated=True, vessels=tuple(vessels), **({"rho": float(rho)} if np.ndim(rho) == 0 else {}))
    return frame


def _gamma_poisson(stations: int, mean: Any, r: float, rng: Any) -> Array:
    size = check_whole("stations", stations)
    _check_positive(r=r)
    if not (np.isfinite(mean) & (np.asarray(mean) >= 0)).all():
        raise InputError("mean and rho must be finite, and the mean catch cannot be negative.")
    return rng.poisson(mean * (1 if np.isinf(r) else rng.gamma(r, 1 / r, size)), size)


def _beta(mean: Any, phi: float, size: int, rng: Any) -> Array:
    mean = np.broadcast_to(mean, size).clip(1e-12, 1 - 1e-12)
    return mean if np.isinf(phi) else rng.beta(mean * phi, (1 - mean) * phi)


def negative_multinomial(
    stations: int, *, mean: Any, rho: Any, r: float, vessels: Vessels = ("a", "b"), rng: Seed = None
) -> pd.DataFrame:
    """Poisson catches from one gamma density per station, which both vessels share.

    Parameters
    ----------
    stations : int
    mean, rho : float or array_like
        The second vessel's mean catch, and the first's relative to it.
    r : float
        The density's shape: a catch has variance mean + mean²/r.

    Examples
    --------
    >>> cm.simulate.negative_multinomial(100, mean=5, rho=1.5, r=0.5, rng=1).shape
    (100, 3)
    """
    return beta_negative_multinomial(stations, mean=mean, rho=rho, r=r, phi=np.inf, vessels=vessels, rng=rng)


def negative_binomial(
    stations: int, *, mean: Any, rho: Any, r: float, vessels: Vessels = ("a", "b"), rng: Seed = None
) -> pd.DataFrame:
    """Independent catches: each haul meets its own gamma density. The parameters are ``negative_multinomial``'s.

    Examples
    --------
    >>> cm.simulate.negative_binomial(100, mean=5, rho=1.5, r=0.5, rng=1).attrs["rho"]
    1.5
    """
    _check_positive(rho=rho)
    generator = _generator(rng)
    first, second = (_gamma_poisson(stations, np.multiply(mean, factor), r, generator) for factor in (rho, 1))
    return _frame(first, first + second, rho, vessels)


def beta_negative_multinomial(
    stations: int, *, mean: Any, rho: Any, r: float, phi: float, vessels: Vessels = ("a", "b"), rng: Seed = None
) -> pd.DataFrame:
    """Negative binomial totals, each split beta-binomially.

    Parameters
    ----------
    stations, mean, rho, r
        As for ``negative_multinomial``.
    phi : float
        The sum of the beta's shapes.

    Examples
    --------
    >>> list(cm.simulate.beta_negative_multinomial(9, mean=5, rho=2, r=0.1, phi=1.5, vessels=("new", "old"), rng=1))
    ['station', 'new', 'old']
    """
    return overdispersed_beta_negative_multinomial(
        stations, mean=mean, rho=rho, r=r, phi=phi, phi2=np.inf, vessels=vessels, rng=rng
    )


def overdispersed_beta_negative_multinomial(
    stations: int,
    *,
    mean: Any,
    rho: Any,
    r: float,
    phi: float,
    phi2: float,
    vessels: Vessels = ("a", "b"),
    rng: Seed = None,
) -> pd.DataFrame:
    """As ``beta_negative_multinomial``, with the beta's mean itself drawn from a beta at each station.

    Parameters
    ----------
    stations, mean, rho, r, phi
        As for ``beta_negative_multinomial``.
    phi2 : float
        The sum of that second beta's shapes; the smaller, the more the extra variation.

    Examples
    --------
    >>> len(cm.simulate.overdispersed_beta_negative_multinomial(9, mean=5, rho=2, r=0.1, phi=1.5, phi2=10, rng=1))
    9
    """
    _check_positive(rho=rho, phi=phi, phi2=phi2)
    generator, factor = _generator(rng), np.asarray(rho, float)
    total = _gamma_poisson(stations, np.multiply(mean, 1 + factor), r, generator)
    share = _beta(_beta(factor / (1 + factor), phi2, stations, generator), phi, stations, generator)
    return _frame(generator.binomial(total, share), total, rho, vessels)


def _effects(kind: str, variance: float, count: int, rng: Any) -> Array:
    if variance < 0 or not np.isfinite(variance):
        raise InputError(f"A variance must be 0 or more; got {variance!r}.")
    if kind == "normal" or variance < 1e-12:
        return np.sqrt(variance) * rng.normal(size=count)
    # The log of a ratio of two gammas with shape k has variance 2ψ'(k).
    shape = np.exp(optimize.brentq(lambda k: 2 * special.polygamma(1, np.exp(k)) - variance, -20, 40))
    logs = np.log(rng.gamma(shape + 1, size=(2, count))) + np.log(rng.uniform(size=(2, count))) / shape
    return logs[0] - logs[1]


def conditional(
    totals: Any,
    *,
    rho: float = 1.0,
    sigma2: float = 0.0,
    effects: str = "normal",
    station: Any = None,
    length: Any = None,
    slope: float = 0.0,
    slope_sigma2: float = 0.0,
    vessels: Vessels = ("a", "b"),
    rng: Seed = None,
) -> pd.DataFrame:
    """Cadigan and Dowden's generator: given totals, split binomially with an effect for each pair.

    logit P(a) = log ρ + δ₀ + (slope + δ₁)·length, where δ₀ and δ₁ are independent between pairs.

    Parameters
    ----------
    totals : array_like
        Both vessels' catch in each row.
    rho : float
        The factor for the typical pair, at a length of 0.
    sigma2, slope_sigma2 : float
        The variances of δ₀ and δ₁.
    effects : {"normal", "log_gamma_ratio"}
        The distribution of δ₀. The second is the log of a ratio of two gamma densities.
    station : array_like, optional
        Each row's pair; by default every row is one.
    length : array_like, optional
        Each row's length, usually from ``cm.standardize_lengths``.

    Examples
    --------
    >>> tows = cm.simulate.conditional([10, 40, 3], rho=1.2, sigma2=0.5, rng=1)
    >>> (tows["a"] + tows["b"]).tolist()
    [10, 40, 3]
    """
    check_choice("effects", effects, ("normal", "log_gamma_ratio"))
    _check_positive(rho=rho)
    total = columns.counts(columns.complete(pd.Series(np.asarray(totals), name="totals"))).astype(np.int64)
    more = {
        name: np.asarray(values) for name, values in (("station", station), ("length", length)) if values is not None
    }
    if any(values.shape != total.shape for values in more.values()):
        raise InputError("station and length need one value for each of the totals.")
    if length is None and (slope or slope_sigma2):
        raise InputError("A slope needs length=, with one value for each of the totals.")
    pair, generator = pd.factorize(more.get("station", np.arange(len(total))))[0], _generator(rng)
    count = int(pair.max(initial=-1)) + 1
    eta = np.log(rho) + _effects(effects, sigma2, count, generator)[pair]
    if length is not None:
        eta = eta + (slope + _effects("normal", slope_sigma2, count, generator)[pair]) * more["length"]
    return _frame(generator.binomial(total, special.expit(eta)), total, rho, vessels, **more)
