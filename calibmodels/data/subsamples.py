"""The fraction of a catch that was measured, at each length.

A fraction is an offset, so it must not depend on which fish happened to be measured. A *series* is one haul's catch of
one species. Its *subsamples* are its rows that share a raising factor. Then:

- One subsample gives its fraction to every length.
- Subsamples over separate sizes each give theirs to their own sizes.
- Subsamples over the same sizes are blended by the chance that a measured fish of that length is from each, which is
  a smooth function of length. That conserves the raised catch exactly.
- A series with no fish gets the fraction that it would have had: see ``absent_factors``.
"""

import numpy as np
import pandas as pd
from scipy import special

from calibmodels.common.arrays import Array

_MOST_SUBSAMPLES = 6  # with more, the factors were given by length, and are taken as they stand
#: The prior's standard deviation for a slope of the log odds, per standard deviation of length. It allows a sorting
#: edge a twentieth of that wide, and keeps a sharper one finite.
_SLOPE_SD = 20.0
_BEND_GAIN = 4.0  # the log-likelihood that a quadratic term must add, per subsample: p < 0.005
_STEPS, _SETTLED = 100, 1e-14  # Newton's method on a concave function needs far fewer steps to reach rounding
_SPARSE, _ENOUGH = 3, 5  # fish in a series that could as well have had none, and such series needed to go by


def _shares(basis: Array, counts: Array) -> tuple[Array, float]:
    """The multinomial logistic regression of ``counts`` (lengths, subsamples): coefficients and log-likelihood."""
    (_, width), kinds, totals = basis.shape, counts.shape[1], counts.sum(axis=1)
    ridge = np.repeat([1e-9] + [2 / _SLOPE_SD**2] * (width - 1), kinds)

    def at(coefficients: Array) -> tuple[Array, float]:
        logs = special.log_softmax(basis @ coefficients, axis=1)
        return np.exp(logs), float((counts * logs).sum() - ridge @ coefficients.ravel() ** 2 / 2)

    coefficients = np.zeros((width, kinds))
    shares, value = at(coefficients)
    for _ in range(_STEPS):
        gradient = (basis.T @ (counts - totals[:, None] * shares)).ravel() - ridge * coefficients.ravel()
        weights = totals[:, None, None] * shares[:, :, None] * (np.eye(kinds) - shares[:, None])
        information = np.einsum("ni,nj,nkl->ikjl", basis, basis, weights).reshape(len(ridge), -1) + np.diag(ridge)
        step = np.linalg.solve(information, gradient)
        if step @ gradient < _SETTLED:
            break
        while (trial := at(coefficients + step.reshape(width, kinds)))[1] < value - 1e-9:
            step /= 2
        coefficients, (shares, value) = coefficients + step.reshape(width, kinds), trial
    return coefficients, value


def _blended(sizes: Array, counts: Array, factors: Array, wanted: Array) -> Array:
    """The mean factor of a measured fish at the wanted lengths. ``counts`` is (sizes, factors)."""
    totals = counts.sum(axis=1)
    centre = np.average(sizes, weights=totals)
    unit = np.sqrt(np.average((sizes - centre) ** 2, weights=totals)) or 1.0

    def basis(x: Array, width: int) -> Array:
        return np.vander((x - centre) / unit, width, increasing=True)

    (line, straight), (curve, bent) = (_shares(basis(sizes, width), counts) for width in (2, 3))
    if bent - straight > _BEND_GAIN * (len(factors) - 1):
        line, wanted = curve, wanted.clip(sizes[0], sizes[-1])  # a parabola says nothing beyond its data
    blend = special.softmax(basis(wanted, len(line)) @ line, axis=1) @ factors
    return blend.clip(factors[0], factors[-1])


def _nearest(sizes: Array, factors: Array, wanted: Array) -> Array:
    """The factor at the nearest size. A thinner subsample leaves wider gaps, so it reaches further into one."""
    edges = sizes[:-1] + np.diff(sizes) * factors[:-1] / (factors[:-1] + factors[1:])
    return factors[np.searchsorted(edges, wanted)]


def _by_length(sizes: Array, measured: Array, factors: Array, wanted: Array) -> tuple[Array, float]:
    """One series' factors at the wanted lengths, from rows with several factors, and the noise of any blend.

    The noise is that of two coefficients, each of which costs the factors' relative variance.
    """
    for rows in (~np.isnan(sizes), measured > 0):  # a zero shows its subsample's extent, unless it is only a filler
        (distinct, size), (kinds, kind) = (np.unique(values[rows], return_inverse=True) for values in (sizes, factors))
        own = np.zeros(len(distinct), int)
        own[size] = kind
        if len(distinct) and (own[size] == kind).all() and np.count_nonzero(np.diff(own)) == len(kinds) - 1:
            return _nearest(distinct, kinds[own], wanted), 0.0
    if not len(distinct):
        return np.full(len(wanted), 1 / np.mean(1 / np.unique(factors))), 0.0
    counts = np.zeros((len(distinct), len(kinds)))
    np.add.at(counts, (size, kind), measured[rows])
    if len(kinds) > _MOST_SUBSAMPLES:
        return _nearest(distinct, counts @ kinds / counts.sum(axis=1), wanted), 0.0
    shares = counts.sum(axis=0) / counts.sum()
    return _blended(distinct, counts, kinds, wanted), 2 * (shares @ kinds**2 / (shares @ kinds) ** 2 - 1)


def factors_at_length(
    series: Array, sizes: Array, measured: Array, factors: Array, wanted_series: Array, wanted_sizes: Array
) -> tuple[Array, float]:
    """The raising factor for each wanted series and length, from the records of fish; NaN for a series with none.

    Also about how far log ρ could be off because blends were estimated from few fish, which is of second order.
    """
    known = ~np.isnan(factors)
    series, sizes, measured, factors = (values[known] for values in (series, sizes, measured, factors))
    count = max(series.max(initial=-1), wanted_series.max(initial=-1)) + 1
    low, high = np.full((2, count), np.nan)
    np.fmin.at(low, series, factors)
    np.fmax.at(high, series, factors)
    found, mixed, noise = low[wanted_series], high > low, 0.0
    records, cells = (
        {code: rows[members] for code, members in pd.Series(rows).groupby(codes[rows]).indices.items()}
        for codes in (series, wanted_series)
        for rows in [np.flatnonzero(mixed[codes])]
    )
    for code, own in cells.items():
        rows = records[code]
        found[own], own_noise = _by_length(sizes[rows], measured[rows], factors[rows], wanted_sizes[own])
        noise += own_noise
    return found, noise / max(measured.sum() / 2, 1)  # a vessel has about half the fish


def absent_factors(known: pd.DataFrame, absent: pd.DataFrame) -> tuple[Array, Array]:
    """The factors of series without a record, and which of them are only a guess.

    Both frames have a row per series, with the codes ``haul``, ``side`` and ``level``; ``known`` also has ``measured``
    and ``factor``. Where a species is subsampled because there is much of it, none measured means none caught, and the
    factor is 1. But where a share of the whole catch is sorted, that share applies to the species that it missed too.
    The data show which: the haul's other species share a factor, or catches of a fish or two have been raised.
    """
    known = known.assign(factor=known["factor"].round(9))
    shared = known.groupby(["haul", "factor"]).size().rename("species").reset_index()
    shared["all"] = shared.groupby("haul")["species"].transform("sum")
    usual = shared[2 * shared["species"] > shared["all"]].set_index("haul")
    several = shared.loc[(shared["all"] > 1) & (shared["factor"] > 1), "haul"].unique()
    whole_catches = 2 * (usual["factor"].reindex(several) > 1).sum() > len(several)
    found = np.array(usual["factor"].reindex(absent["haul"]) if whole_catches else np.full(len(absent), np.nan))
    guessed, sparse = np.zeros(len(absent), bool), known[known["measured"].between(1, _SPARSE)]
    for keys in (["side", "level"], ["side"]):
        like = sparse.groupby(keys)["factor"].agg(["median", "min", "max", "size"]).reset_index()
        like = absent[keys].merge(like[like["size"] >= _ENOUGH], "left", keys)
        lacking = np.isnan(found)
        found[lacking] = like["median"][lacking]
        guessed |= lacking & ((like["median"] > 1) & (like["max"] > like["min"])).to_numpy()
    return np.nan_to_num(found, nan=1.0), guessed
