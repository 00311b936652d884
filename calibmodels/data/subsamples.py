"""The fraction of a catch that was measured, at each length.

A fraction is an offset, so it must not depend on which fish happened to be measured. A *series* is one haul's catch of
one species. Its *subsamples* are its rows that share a raising factor. Then:

- One subsample gives its fraction to every length.
- Subsamples over separate sizes each give theirs to their own sizes.
- Subsamples over the same sizes are blended by the chance that a measured fish of that length is from each, which is
  a smooth function of length. That conserves the raised catch exactly.
- A series with no fish gets the fraction that it would have had: see ``absent_raising``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyvander

from calibmodels.common.arrays import Array

_MOST_SUBSAMPLES = 6  # with more, the raising factors were given by length, and are taken as they stand
#: The prior's standard deviation for a slope of the log odds, per standard deviation of length. It allows a sorting
#: edge a twentieth of that wide, and keeps a sharper one finite.
_SLOPE_SD = 20.0
_BEND_GAIN = 4.0  # the log-likelihood that a quadratic term must add, per subsample: p < 0.005
_STEPS = 100  # Newton's method on a concave function needs far fewer to reach rounding
_SETTLED = 1e-14  # twice the gain in log-likelihood below which a step is not taken
_BATCH = 500  # series blended at once: enough to share NumPy's overhead, and a few megabytes
_SPARSE = 3  # a series with no more fish than this could as well have had none
_ENOUGH = 5  # the sparse series that are needed to go by


class _Overlap(NamedTuple):
    """One series' subsamples over the same sizes. ``counts`` is (sizes, subsamples), and ``raising`` increases."""

    sizes: Array
    counts: Array
    raising: Array

    def noise(self) -> float:
        """That of a blend's two coefficients, each of which costs the raising factors' relative variance."""
        shares = self.counts.sum(axis=0) / self.counts.sum()
        relative_variance = shares @ self.raising**2 / (shares @ self.raising) ** 2 - 1
        return 2 * relative_variance


def _log_shares(logits: Array) -> Array:
    return logits - np.logaddexp.reduce(logits, axis=-1, keepdims=True)


def _multinomial_regressions(basis: Array, counts: Array) -> tuple[Array, Array]:
    """For each series, the coefficients and the penalized log-likelihood of a multinomial logistic regression.

    ``basis`` X is (series, lengths, terms) and ``counts`` y is (series, lengths, subsamples). The shares are
    p = softmax(Xβ), and Newton's method maximizes Σ y log p - Σ ridge β² / 2.
    """
    series_count, _, terms = basis.shape
    subsample_count = counts.shape[2]
    totals = counts.sum(axis=2, keepdims=True)
    ridge = np.full((terms, subsample_count), 2 / _SLOPE_SD**2)
    ridge[0] = 1e-9  # the intercepts are all but free
    penalty = ridge.ravel()

    def evaluate(coefficients: Array, series: Array) -> tuple[Array, Array]:
        log_shares = _log_shares(basis[series] @ coefficients.reshape(-1, terms, subsample_count))
        loglike = (counts[series] * log_shares).sum(axis=(1, 2)) - coefficients**2 @ penalty / 2
        return np.exp(log_shares), loglike

    coefficients = np.zeros((series_count, len(penalty)))
    active = np.arange(series_count)  # the series that have not settled
    shares, loglike = evaluate(coefficients, active)
    for _ in range(_STEPS):
        # gradient = Xᵀ(y - np) - ridge β, and information = Σ xxᵀ ⊗ n(diag p - ppᵀ) + ridge
        expected = totals[active] * shares
        score = basis[active].mT @ (counts[active] - expected)
        gradient = score.reshape(len(active), -1) - penalty * coefficients[active]
        covariance = expected[..., None] * (np.eye(subsample_count) - shares[:, :, None])
        information = np.einsum("sni,snj,snkl->sikjl", basis[active], basis[active], covariance, optimize=True)
        information = information.reshape(len(active), len(penalty), -1) + np.diag(penalty)
        step = np.linalg.solve(information, gradient[..., None])[..., 0]

        moving = (step * gradient).sum(axis=1) >= _SETTLED
        if not moving.any():
            break
        active = active[moving]
        step = step[moving]

        while True:  # halve each step that would lower the log-likelihood
            shares, new_loglike = evaluate(coefficients[active] + step, active)
            worse = new_loglike < loglike[active] - 1e-9
            if not worse.any():
                break
            step[worse] /= 2
        coefficients[active] += step
        loglike[active] = new_loglike
    return coefficients.reshape(series_count, terms, subsample_count), loglike


def _stacked(overlaps: list[_Overlap]) -> tuple[Array, Array]:
    """The sizes (series, lengths) and counts (series, lengths, subsamples). Shorter series are padded with no fish."""
    longest = max(len(overlap.sizes) for overlap in overlaps)
    sizes = np.zeros((len(overlaps), longest))
    counts = np.zeros((len(overlaps), longest, len(overlaps[0].raising)))
    for i, overlap in enumerate(overlaps):
        filled = len(overlap.sizes)
        sizes[i, :filled] = overlap.sizes
        sizes[i, filled:] = overlap.sizes[0]
        counts[i, :filled] = overlap.counts
    return sizes, counts


def _blended(overlaps: list[_Overlap], wanted: list[Array]) -> Iterator[Array]:
    """For series with one number of subsamples, the mean raising factor of a measured fish at each wanted length.

    That is Σ P(subsample | length) × its raising factor. The log odds are linear in length, or quadratic if that fits
    clearly better.
    """
    sizes, counts = _stacked(overlaps)
    fish = counts.sum(axis=2)
    mean = np.average(sizes, axis=1, weights=fish, keepdims=True)
    sd = np.sqrt(np.average((sizes - mean) ** 2, axis=1, weights=fish, keepdims=True))
    sd[sd == 0] = 1
    basis = polyvander((sizes - mean) / sd, 2)
    linear, linear_loglike = _multinomial_regressions(basis[..., :2], counts)
    quadratic, quadratic_loglike = _multinomial_regressions(basis, counts)
    is_bent = quadratic_loglike - linear_loglike > _BEND_GAIN * (counts.shape[2] - 1)

    for i, (overlap, lengths) in enumerate(zip(overlaps, wanted, strict=True)):
        coefficients = linear[i]
        if is_bent[i]:
            coefficients = quadratic[i]
            lengths = lengths.clip(overlap.sizes[0], overlap.sizes[-1])  # a parabola says nothing beyond its data
        powers = np.vander((lengths - mean[i]) / sd[i], len(coefficients), increasing=True)
        shares = np.exp(_log_shares(powers @ coefficients))
        yield (shares @ overlap.raising).clip(overlap.raising[0], overlap.raising[-1])


def _nearest(sizes: Array, raising: Array, wanted: Array) -> Array:
    """The raising factor at the nearest size. A thinner subsample leaves wider gaps, so it reaches further into one."""
    edges = sizes[:-1] + np.diff(sizes) * raising[:-1] / (raising[:-1] + raising[1:])
    return raising[np.searchsorted(edges, wanted)]


def _by_length(sizes: Array, measured: Array, raising: Array, wanted: Array) -> Array | _Overlap:
    """One series' raising factors at the wanted lengths, from its several subsamples; or what must be blended."""
    # Do the subsamples cover separate sizes? A count of zero shows its subsample's extent, unless it is only a filler.
    # So look at all the rows first, and then at those with fish.
    for rows in (~np.isnan(sizes), measured > 0):
        distinct_sizes, row_size = np.unique(sizes[rows], return_inverse=True)
        distinct_raising, row_subsample = np.unique(raising[rows], return_inverse=True)
        subsample_at_size = np.zeros(len(distinct_sizes), int)
        subsample_at_size[row_size] = row_subsample
        one_at_each_size = (subsample_at_size[row_size] == row_subsample).all()
        each_is_one_run = np.count_nonzero(np.diff(subsample_at_size)) == len(distinct_raising) - 1
        if len(distinct_sizes) and one_at_each_size and each_is_one_run:
            return _nearest(distinct_sizes, distinct_raising[subsample_at_size], wanted)

    # They do not, and only the rows with fish are left to go by.
    if not len(distinct_sizes):
        mean_fraction = np.mean(1 / np.unique(raising))
        return np.full(len(wanted), 1 / mean_fraction)
    counts = np.zeros((len(distinct_sizes), len(distinct_raising)))
    np.add.at(counts, (row_size, row_subsample), measured[rows])
    if len(distinct_raising) > _MOST_SUBSAMPLES:
        mean_raising = counts @ distinct_raising / counts.sum(axis=1)
        return _nearest(distinct_sizes, mean_raising, wanted)
    return _Overlap(distinct_sizes, counts, distinct_raising)


def _positions_by_series(series: Array, chosen: Array) -> dict[int, Array]:
    """Where each chosen series occurs in ``series``. ``chosen`` has a truth value for each series."""
    positions = np.flatnonzero(chosen[series])
    groups = pd.Series(positions).groupby(series[positions]).indices
    return {number: positions[members] for number, members in groups.items()}


def raising_at_length(
    series: Array, sizes: Array, measured: Array, raising: Array, wanted_series: Array, wanted_sizes: Array
) -> tuple[Array, float]:
    """The raising factor for each wanted series and length, from the records of fish; NaN for a series with none.

    Also about how far log ρ could be off because blends were estimated from few fish, which is of second order.
    """
    known = ~np.isnan(raising)
    series, sizes, measured, raising = (values[known] for values in (series, sizes, measured, raising))

    # A series with one subsample gives its raising factor to every length.
    series_count = max(series.max(initial=-1), wanted_series.max(initial=-1)) + 1
    lowest = np.full(series_count, np.nan)
    highest = np.full(series_count, np.nan)
    np.fmin.at(lowest, series, raising)
    np.fmax.at(highest, series, raising)
    wanted_raising = lowest[wanted_series]

    # With several, those over separate sizes are settled at once. The rest are gathered by shape, to be blended
    # together, so that padding at most doubles one.
    has_several = highest > lowest
    records_of = _positions_by_series(series, has_several)
    to_blend: dict[tuple[int, int], list[tuple[_Overlap, Array]]] = {}
    noise = 0.0
    for number, places in _positions_by_series(wanted_series, has_several).items():
        rows = records_of[number]
        by_length = _by_length(sizes[rows], measured[rows], raising[rows], wanted_sizes[places])
        if isinstance(by_length, _Overlap):
            shape = len(by_length.raising), len(by_length.sizes).bit_length()
            to_blend.setdefault(shape, []).append((by_length, places))
            noise += by_length.noise()
        else:
            wanted_raising[places] = by_length

    for group in to_blend.values():
        for start in range(0, len(group), _BATCH):
            batch = group[start : start + _BATCH]
            blends = _blended([overlap for overlap, _ in batch], [wanted_sizes[places] for _, places in batch])
            for (_, places), blend in zip(batch, blends, strict=True):
                wanted_raising[places] = blend

    fish_per_vessel = max(measured.sum() / 2, 1)
    return wanted_raising, noise / fish_per_vessel


def _raising_of_whole_catch(known: pd.DataFrame, hauls: pd.Series) -> Array:
    """The raising factor that most species of each haul share, if the survey subsamples whole catches; else NaN.

    It does if, in most subsampled hauls with several species, most of those share a raising factor above 1.
    """
    sharing = known.groupby(["haul", "raising"]).size().rename("species").reset_index()
    sharing["species_in_haul"] = sharing.groupby("haul")["species"].transform("sum")
    is_majority = 2 * sharing["species"] > sharing["species_in_haul"]
    usual_raising = sharing[is_majority].set_index("haul")["raising"]

    subsampled_hauls = sharing.loc[(sharing["species_in_haul"] > 1) & (sharing["raising"] > 1), "haul"].unique()
    subsampled_as_a_whole = usual_raising.reindex(subsampled_hauls) > 1
    if 2 * subsampled_as_a_whole.sum() > len(subsampled_hauls):
        return np.array(usual_raising.reindex(hauls))
    return np.full(len(hauls), np.nan)


def absent_raising(known: pd.DataFrame, absent: pd.DataFrame) -> tuple[Array, Array]:
    """The raising factors of series without a record, and which of them are only a guess.

    Both frames have the codes ``haul``, ``side`` and ``level``. ``known`` has a row per series, with its ``measured``
    and ``raising``. Where a species is subsampled because there is much of it, none measured means none caught, and the
    raising factor is 1. But where a share of the whole catch is sorted, that share applies to the species that it
    missed too. The data show which: the haul's other species share a raising factor, or catches of a fish or two have
    been raised.
    """
    known = known.assign(raising=known["raising"].round(9))
    raising = _raising_of_whole_catch(known, absent["haul"])

    # Failing that, go by the vessel's sparse catches: first of the same species, and then of any.
    sparse = known[known["measured"].between(1, _SPARSE)]
    guessed = np.zeros(len(absent), bool)
    for keys in (["side", "level"], ["side"]):
        summary = sparse.groupby(keys)["raising"].agg(["median", "min", "max", "size"]).reset_index()
        similar = absent[keys].merge(summary[summary["size"] >= _ENOUGH], how="left", on=keys)
        lacking = np.isnan(raising)
        raising[lacking] = similar["median"][lacking]
        raised_unevenly = (similar["median"] > 1) & (similar["max"] > similar["min"])
        guessed |= lacking & raised_unevenly.to_numpy()
    return np.nan_to_num(raising, nan=1.0), guessed
