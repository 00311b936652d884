"""Length classes: bins, pooled tails and a standard scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.vocabulary import is_key
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, warn
from calibmodels.common.keys import as_list, number_rows
from calibmodels.common.meaning import Meaning, is_marker, read_meaning

Names = str | Sequence[str] | None


def _count_columns(frame: pd.DataFrame, length: str) -> list[str]:
    """The columns of counts, where the user has not named them."""
    subsampled = [name for name in frame.columns if f"sampled_{name}" in frame.columns]
    count = columns.spelt(frame, "count")
    if not subsampled:
        return [count] if count in frame.columns else []
    if len(subsampled) > 1 or subsampled == [count]:
        return subsampled

    # Only one vessel subsampled, and the other's counts must be somewhere: in the one likely column, close by.
    first = subsampled[0]
    candidates = []
    for name, values in frame.items():
        if name in (length, first, f"sampled_{first}") or is_key(name, values) or is_marker(name):
            continue
        if columns.could_be_counts(values):
            candidates.append(name)
    if not candidates:
        return subsampled
    positions = frame.columns.get_indexer([first, candidates[0]]) if len(candidates) == 1 else None
    if positions is None or abs(positions[1] - positions[0]) > 2:
        raise InputError(
            f"{first!r} holds counts, and so might {listing(candidates)}. Name each vessel's column with counts=."
        )
    return subsampled + candidates


def _vessels(frame: pd.DataFrame, meaning: Meaning) -> Sequence[str]:
    """The vessels of a table that ``pair_catches`` or a generator made."""
    if meaning.design and not meaning.from_attrs:
        stems = [str(name).removeprefix("sampled_") for name in frame.columns if str(name).startswith("sampled_")]
        if vessels := [stem for stem in stems if stem in frame or f"{meaning.weight}_{stem}" in frame]:
            return vessels
    return tuple(frame.attrs.get("vessels", ()))


class _Catches:
    """A table of fish at length, and which of its columns are counts, other amounts and fractions."""

    def __init__(self, data: Any, length: str, counts: Names, sampled: Names) -> None:
        self.frame = frame = columns.as_frame(data)
        self.length = columns.spelt(frame, length)
        self.sizes = columns.numbers(columns.column(frame, self.length))
        for note in wild_values(columns.plain(frame[self.length])):
            warn(note)
        self.meaning = meaning = read_meaning(frame)
        vessels = _vessels(frame, meaning)
        paired = [name for name in vessels if name in frame.columns]
        weights = [name for vessel in vessels if (name := f"{meaning.weight}_{vessel}") in frame.columns]
        self._named = counts is not None
        self.counts = as_list(counts)
        if counts is None:
            self.counts = paired or weights or _count_columns(frame, self.length)

        amounts = dict.fromkeys([*self.counts, *paired, *weights] if self.counts else [])
        self.values = {name: columns.amounts(columns.column(frame, name)) for name in amounts}
        may_be_unknown = amounts.keys() if meaning.design else weights
        for name in amounts.keys() - set(may_be_unknown):
            columns.complete(frame[name])

        self.sampled = {}  # each amount's column of fractions
        for stem in dict.fromkeys([*vessels, *amounts]):
            amount = stem if stem in amounts else f"{meaning.weight}_{stem}"
            if amount in amounts and f"sampled_{stem}" in frame:
                self.sampled[amount] = f"sampled_{stem}"
        if sampled is not None:
            if len(as_list(sampled)) != len(self.counts):
                raise InputError("sampled= needs one column for each of counts=, in the same order.")
            self.sampled |= dict(zip(self.counts, as_list(sampled), strict=True))

    def weights(self) -> Array:
        """The measured fish in each row."""
        others = (values for name, values in self.frame.items() if name != self.length)
        if not (self.counts or self._named) and any(map(columns.could_be_counts, others)):
            raise InputError("Name the columns of counts with counts=, or pass counts=[] if each row is one fish.")
        fish = np.nansum([self.values[name] for name in self.counts], axis=0) if self.counts else 1.0
        return np.where(np.isnan(self.sizes), 0, fish)

    def _amounts_among(self, others: list[Any], relabelled: pd.DataFrame) -> list[Any]:
        """The columns that change from length to length, and are not needed to tell the rows apart."""
        frame = self.frame
        labels = {*self.meaning.pair, *self.meaning.by, *filter(is_marker, others)}
        distinct = {name: frame[name].nunique(dropna=False) for name in others}

        def distinct_rows(keys: list[Any]) -> int:
            return len(number_rows(frame, [*keys, self.length])[1])

        # Drop each column that the rows can be told apart without, the most varied first.
        keys = list(others)
        row_count = distinct_rows(keys)
        by_variety = sorted(others, key=distinct.__getitem__)
        for name in reversed(by_variety):
            runs = 1 + np.count_nonzero(np.diff(pd.factorize(frame[name])[0]))
            comes_in_long_runs = runs == distinct[name] and runs <= len(frame) / 3
            if name in labels or is_key(name, frame[name]) or comes_in_long_runs:
                continue
            without = [key for key in keys if key != name]
            if distinct_rows(without) == row_count:
                keys = without

        cell, first = number_rows(relabelled, [*keys, self.length])
        dropped = {name: pd.factorize(frame[name])[0] for name in others if name not in keys}
        return [name for name, codes in dropped.items() if (codes != codes[first][cell]).any()]

    def relabelled(self, sizes: Array) -> pd.DataFrame:
        """The table at new lengths. Rows that then agree in every other column are merged."""
        frame = self.frame.copy()
        frame[self.length] = sizes.astype(np.int64) if (sizes % 1 == 0).all() else sizes
        if not self.counts:
            return frame
        others = list(frame.columns.difference([self.length, *self.values, *self.sampled.values()], sort=False))
        if apart := self._amounts_among(others, frame):
            warn(
                f"The lengths were relabelled but no rows were merged, because {listing(apart)} kept them apart. If "
                "that is an amount, name it in counts=; otherwise drop it, and compute it again afterwards."
            )
            return frame
        cell, first = number_rows(frame, [*others, self.length])
        order = np.argsort(first)
        merged = frame.take(first[order]).reset_index(drop=True)
        for name, values in self.values.items():
            total = np.bincount(cell, values)[order]
            merged[name] = total.astype(np.int64) if (values % 1 == 0).all() else total
            if name in self.sampled:
                # The merged fraction is Σ measured ÷ Σ raised. In a class without fish, each row counts as one.
                fractions = columns.fractions(columns.column(frame, self.sampled[name]))
                weight = np.where(np.bincount(cell, values)[cell] > 0, values, 1)
                raised = np.bincount(cell, np.where(weight > 0, weight / fractions, 0))
                merged[self.sampled[name]] = (np.bincount(cell, weight) / raised)[order]
        return merged


def bin_lengths(
    data: Any,
    width: float | Sequence[float],
    *,
    start: float = 0,
    length: str = "length",
    counts: Names = None,
    sampled: Names = None,
) -> pd.DataFrame:
    """Gather lengths into classes, conserving both the fish measured and the fish caught.

    A class includes its lower edge. It is labelled by its midpoint: for whole lengths, the middle of those that
    it holds, so that 18, 19 and 20 become 19.

    Parameters
    ----------
    data : data frame
    width : float or list of float
        The classes' width, or all their edges.
    start : float
        One of the edges, with a width.
    length : str
    counts, sampled : str or list of str, optional
        The columns to add up, and each one's sampled fraction. Those of ``cm.pair_catches`` are recognized, and
        so is ``"count"``. Rows that agree in every other column are merged; with no counts, none are. If
        some other column changes with length, none are either, and a warning names it.

    Examples
    --------
    >>> cm.bin_lengths({"length": [18, 20, 21], "count": [1, 2, 4]}, 3).values.tolist()
    [[19, 3], [22, 4]]
    """
    catches = _Catches(data, length, counts, sampled)
    edges = np.atleast_1d(np.asarray(width, float))
    sizes = catches.sizes
    if np.ndim(width) == 0 and 0 < edges[0] < np.inf:
        lower = start + edges[0] * np.floor((sizes - start) / edges[0] + 1e-9)
        upper = lower + edges[0]
    elif len(edges) > 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all():
        outside = (sizes < edges[0]) | (sizes >= edges[-1])
        remedy = "They lie outside the edges: widen those, or pool first."
        columns.refuse(catches.frame[catches.length], outside, "length", remedy)
        above = np.searchsorted(edges, sizes, side="right").clip(max=len(edges) - 1)
        lower = np.where(np.isnan(sizes), np.nan, edges[above - 1])
        upper = edges[above]
    else:
        raise InputError("width must be a positive number, or a list of increasing edges.")
    all_whole = not (np.concatenate([sizes, lower, upper]) % 1 > 0).any()
    midpoints = (lower + upper - 1) / 2 if all_whole else (lower + upper) / 2
    return catches.relabelled(midpoints.round(10))


def pool_lengths(
    data: Any,
    *,
    below: float | None = None,
    above: float | None = None,
    by: Names = None,
    length: str = "length",
    counts: Names = None,
    sampled: Names = None,
) -> pd.DataFrame:
    """Pool each sparse tail into one class, at the mean length of its measured fish.

    Parameters
    ----------
    data : data frame
    below, above : float, optional
        Lengths strictly beyond these are pooled.
    by : str or list of str, optional
        Columns, such as species, whose levels each get their own mean.
    length, counts, sampled
        As for ``cm.bin_lengths``.

    Examples
    --------
    >>> cm.pool_lengths({"length": [90, 100, 110], "count": [5, 3, 1]}, above=94).values.tolist()
    [[90.0, 5.0], [102.5, 4.0]]
    """
    low = -np.inf if below is None else below
    high = np.inf if above is None else above
    if low > high or (below is None and above is None):
        raise InputError("Give below=, above= or both, with below no larger than above.")
    catches = _Catches(data, length, counts, sampled)
    weights = catches.weights()
    level = _levels(catches, by)
    sizes = catches.sizes

    # Each level has three groups of lengths: its lower tail, its middle and its upper tail.
    in_lower_tail = sizes < low
    in_upper_tail = sizes > high
    group = 3 * level + np.select([in_lower_tail, in_upper_tail], [0, 2], default=1)
    group_has_fish = np.bincount(group, weights)[group] > 0
    weights = np.where(group_has_fish, weights, 1)
    mean_size = np.bincount(group, weights * np.nan_to_num(sizes))[group] / np.bincount(group, weights)[group]
    return catches.relabelled(np.where(in_lower_tail | in_upper_tail, mean_size, sizes))


def _levels(catches: _Catches, by: Names) -> Array:
    columns.require(catches.frame, as_list(by))
    return number_rows(catches.frame, as_list(by))[0]


def _quartiles(sizes: Array, fish: Array) -> Array:
    """The three quartiles of sorted sizes, as ``np.quantile`` would give them on one row per fish."""
    fish_so_far = np.cumsum(fish)
    rank = (fish_so_far[-1] - 1) * np.array([0.25, 0.5, 0.75])
    neighbours = np.searchsorted(fish_so_far, [np.floor(rank), np.ceil(rank)], side="right")
    below, above = sizes[neighbours.clip(max=len(sizes) - 1)]
    return below + (rank % 1) * (above - below)


def standardize_lengths(data: Any, *, by: Names = None, length: str = "length", counts: Names = None) -> pd.Series:
    """(length - median) / interquartile range, weighted by catch (Cadigan and Dowden 2010, eq. 10).

    Parameters
    ----------
    data : data frame
    by : str or list of str, optional
        Columns, such as species, whose levels each get their own scale.
    length, counts
        As for ``cm.bin_lengths``. The percentiles are those of the measured fish of both vessels.

    Examples
    --------
    >>> cm.standardize_lengths({"length": [20, 30, 40], "count": [2, 1, 2]}).tolist()
    [-0.5, 0.0, 0.5]
    """
    catches = _Catches(data, length, counts, None)
    weights = catches.weights()
    level = _levels(catches, by)
    standardized = np.zeros(len(level))
    columns.complete(catches.frame[catches.length])
    for rows in pd.Series(level).groupby(level).indices.values():
        rows = rows[np.argsort(catches.sizes[rows])]
        sizes = catches.sizes[rows]
        lower, median, upper = _quartiles(sizes, weights[rows])
        if not upper > lower:
            raise InputError(f"Half the fish or more have {length!r} = {median:g}, so there is no spread to scale by.")
        standardized[rows] = (sizes - median) / (upper - lower)
    return pd.Series(standardized, catches.frame.index, name=f"standardized_{length}")
