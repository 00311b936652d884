"""The fraction of a catch that was measured, at each length.

A fraction is an offset, so it must not depend on which fish happened to be measured. A *series* is one haul's catch of
one species. Its *subsamples* are its rows that share a raising factor. Then:

- One subsample gives its fraction to every length.
- Subsamples over separate sizes each give theirs to their own sizes.
- Subsamples over the same sizes are blended by the chance that a measured fish of that length is from each, which is
  a smooth function of length. That conserves the raised catch exactly.
- A series with no fish gets the fraction that it would have had: see ``absent_factors``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyvander

from calibmodels.common.arrays import Array

_MOST_SUBSAMPLES = 6  # with more, the factors were given by length, and are taken as they stand
#: The prior's standard deviation for a slope of the log odds, per standard deviation of length. It allows a sorting
#: edge a twentieth of that wide, and keeps a sharper one finite.
_SLOPE_SD = 20.0
_BEND_GAIN = 4.0  # the log-likelihood that a quadratic term must add, per subsample: p < 0.005
_STEPS, _SETTLED = 100, 1e-14  # Newton's method on a concave function needs far fewer steps to reach rounding
_BATCH = 500  # series blended at once: enough to share NumPy's overhead, and a few megabytes
_SPARSE, _ENOUGH = 3, 5  # fish in a series that could as well have had none, and such series needed to go by


class _Overlap(NamedTuple):
    """One series' subsamples over the same sizes. ``counts`` is (sizes, factors)."""

    sizes: Array
    counts: Array
    factors: Array

    def noise(self) -> float:
        """That of a blend's two coefficients, each of which costs the factors' relative variance."""
        shares = self.counts.sum(axis=0) / self.counts.sum()
        return 2 * (shares @ self.factors**2 / (shares @ self.factors) ** 2 - 1)


def _log_shares(logits: Array) -> Array:
    return logits - np.logaddexp.reduce(logits, axis=-1, keepdims=True)


def _shares(basis: Array, counts: Array) -> tuple[Array, Array]:
    """Multinomial logistic regressions of ``counts`` (series, lengths, subsamples): coefficients, log-likelihoods."""
    (count, _, width), kinds, totals = basis.shape, counts.shape[2], counts.sum(axis=2, keepdims=True)
    ridge = np.repeat([1e-9] + [2 / _SLOPE_SD**2] * (width - 1), kinds)

    def at(coefficients: Array, own: Array) -> tuple[Array, Array]:
        logs = _log_shares(basis[own] @ coefficients.reshape(-1, width, kinds))
        return np.exp(logs), (counts[own] * logs).sum(axis=(1, 2)) - coefficients**2 @ ridge / 2

    coefficients, own = np.zeros((count, len(ridge))), np.arange(count)
    shares, value = at(coefficients, own)
    for _ in range(_STEPS):
        expected = totals[own] * shares
        gradient = (basis[own].mT @ (counts[own] - expected)).reshape(len(own), -1) - ridge * coefficients[own]
        weights = expected[..., None] * (np.eye(kinds) - shares[:, :, None])
        information = np.einsum("sni,snj,snkl->sikjl", basis[own], basis[own], weights, optimize=True)
        information = information.reshape(len(own), len(ridge), -1) + np.diag(ridge)
        step = np.linalg.solve(information, gradient[..., None])[..., 0]
        if not (moving := (step * gradient).sum(axis=1) >= _SETTLED).any():
            break
        own, step = own[moving], step[moving]
        while (worse := (trial := at(coefficients[own] + step, own))[1] < value[own] - 1e-9).any():
            step[worse] /= 2
        coefficients[own] += step
        shares, value[own] = trial
    return coefficients.reshape(count, width, kinds), value


def _blended(overlaps: list[_Overlap], wanted: list[Array]) -> Iterator[Array]:
    """For series with one number of subsamples, the mean factor of a measured fish at each one's wanted lengths."""
    kinds = len(overlaps[0].factors)
    sizes = np.zeros((len(overlaps), max(len(own.sizes) for own in overlaps)))
    counts = np.zeros((*sizes.shape, kinds))
    for i, own in enumerate(overlaps):
        sizes[i], sizes[i, : len(own.sizes)], counts[i, : len(own.sizes)] = own.sizes[0], own.sizes, own.counts
    centre = np.average(sizes, 1, counts.sum(axis=2), keepdims=True)
    unit = np.sqrt(np.average((sizes - centre) ** 2, 1, counts.sum(axis=2), keepdims=True))
    unit[unit == 0] = 1
    basis = polyvander((sizes - centre) / unit, 2)
    (lines, straight), (curves, bent) = (_shares(basis[..., :width], counts) for width in (2, 3))
    for i, (own, at) in enumerate(zip(overlaps, wanted, strict=True)):
        line = lines[i]
        if bent[i] - straight[i] > _BEND_GAIN * (kinds - 1):
            line, at = curves[i], at.clip(own.sizes[0], own.sizes[-1])  # a parabola says nothing beyond its data
        blend = np.exp(_log_shares(np.vander((at - centre[i]) / unit[i], len(line), True) @ line)) @ own.factors
        yield blend.clip(own.factors[0], own.factors[-1])


def _nearest(sizes: Array, factors: Array, wanted: Array) -> Array:
    """The factor at the nearest size. A thinner subsample leaves wider gaps, so it reaches further into one."""
    edges = sizes[:-1] + np.diff(sizes) * factors[:-1] / (factors[:-1] + factors[1:])
    return factors[np.searchsorted(edges, wanted)]


def _by_length(sizes: Array, measured: Array, factors: Array, wanted: Array) -> Array | _Overlap:
    """One series' factors at the wanted lengths, from rows with several factors; or what must be blended for them."""
    for rows in (~np.isnan(sizes), measured > 0):  # a zero shows its subsample's extent, unless it is only a filler
        (distinct, size), (kinds, kind) = (np.unique(values[rows], return_inverse=True) for values in (sizes, factors))
        own = np.zeros(len(distinct), int)
        own[size] = kind
        if len(distinct) and (own[size] == kind).all() and np.count_nonzero(np.diff(own)) == len(kinds) - 1:
            return _nearest(distinct, kinds[own], wanted)
    if not len(distinct):
        return np.full(len(wanted), 1 / np.mean(1 / np.unique(factors)))
    counts = np.zeros((len(distinct), len(kinds)))
    np.add.at(counts, (size, kind), measured[rows])
    if len(kinds) > _MOST_SUBSAMPLES:
        return _nearest(distinct, counts @ kinds / counts.sum(axis=1), wanted)
    return _Overlap(distinct, counts, kinds)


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
    alike: dict[tuple[int, int], list[tuple[_Overlap, Array]]] = {}  # by shape, so that padding at most doubles one
    for code, own in cells.items():
        rows = records[code]
        settled = _by_length(sizes[rows], measured[rows], factors[rows], wanted_sizes[own])
        if isinstance(settled, _Overlap):
            alike.setdefault((len(settled.factors), len(settled.sizes).bit_length()), []).append((settled, own))
            noise += settled.noise()
        else:
            found[own] = settled
    for group in alike.values():
        for start in range(0, len(group), _BATCH):
            overlaps, places = map(list, zip(*group[start : start + _BATCH], strict=True))
            found[np.concatenate(places)] = np.concatenate([*_blended(overlaps, [wanted_sizes[own] for own in places])])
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
