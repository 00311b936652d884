"""Length classes: bins, pooled tails and a standard scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.common.keys import as_list, number_rows

Names = str | Sequence[str] | None


class _Catches:
    """A table of fish at length, and which of its columns are counts and fractions."""

    def __init__(self, data: Any, length: str, counts: Names, sampled: Names) -> None:
        self.frame, self.length = columns.as_frame(data), length
        self.sizes = columns.numbers(columns.complete(columns.column(self.frame, length)))
        present = set(self.frame.columns)
        self.counts, self._named = as_list(counts), counts is not None
        if counts is None:
            paired = [name for name in self.frame.columns if f"sampled_{name}" in present]
            named = [name for name in self.frame.attrs.get("vessels", ()) if name in present]
            self.counts = paired or named or ["count"] * ("count" in present)
        self.values = {
            name: columns.amounts(columns.complete(columns.column(self.frame, name))) for name in self.counts
        }
        self.sampled = {name: f"sampled_{name}" for name in self.counts if f"sampled_{name}" in present}
        if sampled is not None:
            if len(as_list(sampled)) != len(self.counts):
                raise InputError("sampled= needs one column for each of counts=, in the same order.")
            self.sampled = dict(zip(self.counts, as_list(sampled), strict=True))

    def weights(self) -> Array:
        """The fish in each row."""
        if self.counts or self._named:
            return np.ones(len(self.frame)) if not self.counts else sum(self.values.values(), np.zeros(len(self.frame)))
        if any(columns.could_be_counts(values) for name, values in self.frame.items() if name != self.length):
            raise InputError("Name the columns of counts with counts=, or pass counts=[] if each row is one fish.")
        return np.ones(len(self.frame))

    def relabelled(self, sizes: Array) -> pd.DataFrame:
        """The table at new lengths. Rows that then agree in every other column are merged."""
        frame = self.frame.copy()
        frame[self.length] = sizes.astype(np.int64) if (sizes % 1 == 0).all() else sizes
        if not self.counts:
            return frame
        cell, first = number_rows(frame, frame.columns.difference([*self.counts, *self.sampled.values()], sort=False))
        order = np.argsort(first)
        merged = frame.take(first[order]).reset_index(drop=True)
        for name, values in self.values.items():
            total = np.bincount(cell, values)[order]
            merged[name] = total.astype(np.int64) if (values % 1 == 0).all() else total
            if name in self.sampled:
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
        so is ``"count"``. Rows that agree in every other column are merged; with no counts, none are.

    Examples
    --------
    >>> cm.bin_lengths({"length": [18, 20, 21], "count": [1, 2, 4]}, 3).values.tolist()
    [[19, 3], [22, 4]]
    """
    catches, edges = _Catches(data, length, counts, sampled), np.atleast_1d(np.asarray(width, float))
    sizes = catches.sizes
    if np.ndim(width) == 0 and 0 < edges[0] < np.inf:
        lower = start + edges[0] * np.floor((sizes - start) / edges[0] + 1e-9)
        upper = lower + edges[0]
    elif len(edges) > 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all():
        outside = (sizes < edges[0]) | (sizes >= edges[-1])
        columns.refuse(
            catches.frame[length], outside, "length", "They lie outside the edges: widen those, or pool first."
        )
        above = np.searchsorted(edges, sizes, side="right")
        lower, upper = edges[above - 1], edges[above]
    else:
        raise InputError("width must be a positive number, or a list of increasing edges.")
    whole = (np.concatenate([sizes, lower, upper]) % 1 == 0).all()
    return catches.relabelled(((lower + upper - whole) / 2).round(10))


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
    low, high = -np.inf if below is None else below, np.inf if above is None else above
    if low > high or (below is None and above is None):
        raise InputError("Give below=, above= or both, with below no larger than above.")
    catches = _Catches(data, length, counts, sampled)
    weights, level = catches.weights(), _levels(catches, by)
    tail = 3 * level + (catches.sizes >= low) + (catches.sizes > high)
    weights = np.where(np.bincount(tail, weights)[tail] > 0, weights, 1)
    means = np.bincount(tail, weights * catches.sizes)[tail] / np.bincount(tail, weights)[tail]
    return catches.relabelled(np.where(tail % 3 == 1, catches.sizes, means))


def _levels(catches: _Catches, by: Names) -> Array:
    for name in as_list(by):
        columns.complete(columns.column(catches.frame, name))
    return number_rows(catches.frame, as_list(by))[0]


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
    weights, level = catches.weights(), _levels(catches, by)
    found = np.zeros(len(level))
    for rows in pd.Series(level).groupby(level).indices.values():
        rows = rows[np.argsort(catches.sizes[rows])]
        sizes, passed = catches.sizes[rows], np.cumsum(weights[rows])
        # As np.quantile would give on one row per fish.
        rank = (passed[-1] - 1) * np.array([0.25, 0.5, 0.75])
        ends = sizes[np.searchsorted(passed, [np.floor(rank), np.ceil(rank)], side="right").clip(max=len(rows) - 1)]
        lower, median, upper = ends[0] + rank % 1 * (ends[1] - ends[0])
        if not upper > lower:
            raise InputError(f"Half the fish or more have {length!r} = {median:g}, so there is no spread to scale by.")
        found[rows] = (sizes - median) / (upper - lower)
    return pd.Series(found, catches.frame.index, name=f"standardized_{length}")
