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
from calibmodels.common.meaning import Meaning

__all__ = [
    "beta_negative_multinomial",
    "conditional",
    "hauls",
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
    frame.attrs.update(simulated=True, vessels=tuple(vessels))
    if np.ndim(rho) == 0:
        frame.attrs["rho"] = float(rho)
    return frame


def _gamma_poisson(stations: int, mean: Any, r: float, rng: Any) -> Array:
    size = check_whole("stations", stations)
    _check_positive(r=r)
    if not (np.isfinite(mean) & (np.asarray(mean) >= 0)).all():
        raise InputError("mean and rho must be finite, and the mean catch cannot be negative.")
    density = 1 if np.isinf(r) else rng.gamma(r, 1 / r, size)  # its mean is 1, and its variance 1/r
    return rng.poisson(mean * density, size)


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
    first = _gamma_poisson(stations, np.multiply(mean, rho), r, generator)
    second = _gamma_poisson(stations, np.asarray(mean), r, generator)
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
    generator = _generator(rng)
    factor = np.asarray(rho, float)
    total = _gamma_poisson(stations, np.multiply(mean, 1 + factor), r, generator)
    mean_share = _beta(factor / (1 + factor), phi2, stations, generator)
    share = _beta(mean_share, phi, stations, generator)
    return _frame(generator.binomial(total, share), total, rho, vessels)


def _effects(kind: str, variance: float, count: int, rng: Any) -> Array:
    if variance < 0 or not np.isfinite(variance):
        raise InputError(f"A variance must be 0 or more; got {variance!r}.")
    if kind == "normal" or variance < 1e-12:
        return np.sqrt(variance) * rng.normal(size=count)
    # The log of a ratio of two gammas with shape k has variance 2ψ'(k).
    log_shape = optimize.brentq(lambda log_k: 2 * special.polygamma(1, np.exp(log_k)) - variance, -20, 40)
    shape = np.exp(log_shape)
    # Gamma(k) is Gamma(k + 1) × Uniform^(1/k). In logs, that does not underflow at a small k.
    log_gammas = np.log(rng.gamma(shape + 1, size=(2, count))) + np.log(rng.uniform(size=(2, count))) / shape
    return log_gammas[0] - log_gammas[1]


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
    generator = _generator(rng)
    pair = pd.factorize(more.get("station", np.arange(len(total))))[0]
    pair_count = int(pair.max(initial=-1)) + 1

    level_effects = _effects(effects, sigma2, pair_count, generator)
    logit = np.log(rho) + level_effects[pair]
    if length is not None:
        slope_effects = _effects("normal", slope_sigma2, pair_count, generator)
        logit = logit + (slope + slope_effects[pair]) * more["length"]
    first = generator.binomial(total, special.expit(logit))
    return _frame(first, total, rho, vessels, **more)


def _haul_noise(sd: float, stations: int, x: Array, rng: Any) -> Array:
    """Lognormal, with a mean of 1 and the same variance at every length."""
    level, cosine, sine = rng.normal(size=(3, stations, 1))
    smooth = cosine * np.cos(1.2 * x) + sine * np.sin(1.2 * x)
    by_class = rng.normal(size=(stations, len(x)))
    # Of the variance, 60% is common to all lengths, 30% is smooth in length, and 10% is each class's alone.
    standard_normal = np.sqrt(0.6) * level + np.sqrt(0.3) * smooth + np.sqrt(0.1) * by_class
    return np.exp(sd * standard_normal - sd**2 / 2)


_CENTRE_SD = 0.5  # of the stations' bells of lengths, on the scale of ``_scaled``


def _scaled(sizes: Array) -> Array:
    """Length, from -2 to 2."""
    return 4 * (sizes - (sizes.min() + sizes.max()) / 2) / (np.ptp(sizes) or 1)


def _bells(x: Array, centres: Array) -> Array:
    """The share of the fish at each scaled length, with a row for each of a column of centres."""
    return special.softmax(-(((x - centres) / 0.8) ** 2) / 2, axis=1)


def mean_composition(sizes: Array) -> Array:
    """The expected share of each length in the second vessel's ``hauls``, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return weights @ _bells(_scaled(sizes), _CENTRE_SD * nodes[:, None]) / weights.sum()


def hauls(
    stations: int,
    *,
    rho: Any = 1.0,
    mean: float = 100.0,
    lengths: Any = range(10, 61, 2),
    station_sd: float = 1.2,
    noise: float | tuple[float, float] = 0.7,
    density_effect: float = 0.0,
    most_measured: float = 300,
    effort: tuple[float, float] = (1.0, 1.0),
    vessels: Vessels = ("a", "b"),
    rng: Seed = None,
) -> pd.DataFrame:
    """Catches at length as hauls make them, which follow none of the package's models.

    A station has a lognormal density and its own mix of lengths. Each haul meets that density times its own lognormal
    noise, which is partly smooth in length. The catch is Poisson, and a large one is subsampled.

    Parameters
    ----------
    stations : int
    rho : float, array_like or callable
        The true ``"index"`` factor E[a] / E[b]: a number, a value for each length, or a function of the lengths.
    mean : float
        The second vessel's mean catch per unit of effort, over all lengths.
    lengths : array_like
    station_sd : float
        The standard deviation of a station's log density.
    noise : float or pair of float
        That of each vessel's log noise.
    density_effect : float
        The slope of log ρ on the station's log density.
    most_measured : float
        A larger catch is subsampled down to about this many fish.
    effort : pair of float

    Returns
    -------
    DataFrame
        As from ``cm.pair_catches``, with ``sampled_<vessel>`` and ``effort_<vessel>``. ``rho_index`` and ``rho_pair``
        hold the two true factors.

    Examples
    --------
    >>> tows = cm.simulate.hauls(30, rho=2, noise=(0.3, 1.0), rng=1)
    >>> tows[["rho_index", "rho_pair"]].iloc[0].round(2).tolist()
    [2.0, 3.15]
    """
    station_count = check_whole("stations", stations)
    generator = _generator(rng)
    sizes = np.asarray(lengths)
    noise_sds = np.broadcast_to(np.asarray(noise, float), 2)
    factor = np.asarray(rho(sizes) if callable(rho) else rho, float)
    if sizes.ndim != 1 or not len(sizes) or factor.shape not in ((), sizes.shape):
        raise InputError("lengths must be a list of numbers, and rho one number or one for each length.")
    _check_positive(rho=factor, mean=mean, most_measured=most_measured, effort=columns.two("effort", effort))
    if not (noise_sds.min() >= 0 and station_sd >= 0):
        raise InputError("noise and station_sd are standard deviations, and cannot be negative.")

    # The fish at each station, (stations, lengths): a lognormal total, spread over a bell of lengths.
    x = _scaled(sizes)
    log_density = generator.normal(0, station_sd, (station_count, 1))
    composition = _bells(x, generator.normal(0, _CENTRE_SD, (station_count, 1)))
    density = mean * np.exp(log_density - station_sd**2 / 2) * composition

    # A station's ρ is ρ₀ exp(δ log density). Then E[a] / E[b] = ρ₀ exp(δ (1 + δ/2) σ²), which is to equal rho.
    median_rho = factor * np.exp(-density_effect * (1 + density_effect / 2) * station_sd**2)
    station_rho = median_rho * np.exp(density_effect * log_density)

    table: dict[str, Any] = {"station": np.arange(1, station_count + 1)[:, None], "length": sizes}
    for vessel, efficiency, sd, fished in zip(vessels, (station_rho, 1), noise_sds, effort, strict=True):
        luck = _haul_noise(sd, station_count, x, generator)
        caught = generator.poisson(density * efficiency * fished * luck)
        haul_total = caught.sum(axis=1, keepdims=True).clip(min=1)
        fraction = (most_measured / haul_total).clip(max=1)
        table[vessel] = generator.binomial(caught, fraction)
        table[f"sampled_{vessel}"] = fraction
        table[f"effort_{vessel}"] = fished
    table["rho_index"] = factor
    table["rho_pair"] = median_rho * np.exp((noise_sds[1] ** 2 - noise_sds[0] ** 2) / 2)
    for marker in Meaning("pair", ("station",), efforts=("effort",)).markers():
        table[marker] = np.int8(1)

    frame = pd.DataFrame({name: np.broadcast_to(values, density.shape).ravel() for name, values in table.items()})
    frame = frame[frame[list(vessels)].any(axis=1)].reset_index(drop=True)
    frame.attrs.update(simulated=True, vessels=tuple(vessels), pair=("station",), effort="effort", pairs=station_count)
    if factor.ndim == 0:
        frame.attrs["rho"] = float(factor)
    return frame
