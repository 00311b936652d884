"""One table of factors, and reading it at any level and length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.spelling import respelt
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, warn
from calibmodels.common.keys import locate, number_rows, show_row

Parts = Sequence[tuple["FactorTable", int]]  # independent tables, each with its exponent in their product


@dataclass(frozen=True, eq=False)
class FactorTable:
    """Factors by level, and by length within a level.

    Attributes
    ----------
    keys : the levels, and the column ``length`` if there is one; sorted by level and then by length.
    loadings : (rows, r), such that ``loadings @ loadings.T`` is the covariance of log ρ; None without errors.
    open_ended : the first and last rows mean "and below" and "and above".
    vessels : those of the study, whose ratio ``rho`` is; None in a chain that was saved without them.
    origin : the studies that it was tabulated from, if it is not a study itself.
    """

    keys: pd.DataFrame
    length: str | None
    rho: Array
    loadings: Array | None
    open_ended: bool
    source: str
    vessels: tuple[str, str] | None = None
    origin: Parts = ()

    @classmethod
    def checked(
        cls, keys: pd.DataFrame, length: str | None, rho: Array, loadings: Array | None, open_ended: bool, source: str
    ) -> "FactorTable":
        """A table from rows in any order."""
        names = [name for name in keys.columns if name != length] + ([length] if length else [])
        cells = {name: columns.plain(columns.complete(keys[name])).tolist() for name in names}
        keys = pd.DataFrame(cells, range(len(rho)))
        if {"rho", "se"} & set(names):
            raise InputError("A calibration cannot match a column named 'rho' or 'se'. Rename it.")
        if length:
            columns.numbers(keys[length])
        if not len(rho) or not (np.isfinite(rho) & (rho > 0)).all():
            raise InputError("Every factor must be a positive number, and there must be at least one.")
        if loadings is not None and (not np.isfinite(loadings).all() or loadings.shape[:-1] != (len(rho),)):
            raise InputError("The errors must be finite, with one for each factor.")
        codes, order = number_rows(keys, names)
        if len(order) < len(rho):
            where = show_row(keys, names, order[codes] != np.arange(len(rho))) or "the same case"
            raise InputError(
                f"There is more than one factor for {where}. Name what tells them apart in by= or length=."
            )
        sorted_keys = keys.take(order).reset_index(drop=True)
        return cls(sorted_keys, length, rho[order], None if loadings is None else loadings[order], open_ended, source)

    @property
    def factors(self) -> list[str]:
        """The columns that are matched exactly."""
        return [name for name in self.keys.columns if name != self.length]

    @cached_property
    def _starts(self) -> Array:
        return np.append(number_rows(self.keys, self.factors)[1], len(self.keys))

    @property
    def relative_se(self) -> Array:
        """The standard errors of log ρ; NaN if unknown."""
        return np.full(len(self.rho), np.nan) if self.loadings is None else np.linalg.norm(self.loadings, axis=1)

    def same_as(self, other: "FactorTable") -> bool:
        """Whether the two have exactly the same figures and source."""
        figures: list[tuple[Any, Any]] = [(self.rho, other.rho), (self.loadings, other.loadings)]  # None equals None
        return self.source == other.source and self.keys.equals(other.keys) and all(np.array_equal(*f) for f in figures)

    def check_levels(self, rows: pd.DataFrame) -> None:
        """Refuse a level that the table lacks."""
        for name in self.factors:
            columns.match_levels(rows[name], self.keys[name].unique().tolist(), "the calibration")

    def check_lengths(self, rows: pd.DataFrame) -> None:
        """An open-ended table takes any length without a word, so look for signs of a code or of other units."""
        if self.length is None or not len(rows):
            return
        check = columns.amounts if self.open_ended and self.keys[self.length].min() > 0 else columns.numbers
        found = check(rows[self.length])
        if self.open_ended and np.median(found) > 3 * (top := self.keys[self.length].max()) > 0:
            warn(f"Most of {self.length!r} is over three times the table's last value, {top:g}. Check its units.")

    def at(self, rows: pd.DataFrame) -> tuple[Array, Array | None, Array]:
        """ρ and the loadings of its log for complete rows, and which are beyond the table's lengths."""
        starts, rows = self._starts, respelt(rows, self.keys.columns)
        level = locate(rows, self.keys.take(starts[:-1]), self.factors, "the data", "the calibration")
        left, share, beyond = starts[level], np.zeros(len(rows)), np.zeros(len(rows), bool)
        if self.length:
            grid, wanted = self.keys[self.length].to_numpy(float), columns.numbers(rows[self.length])
            for i, members in pd.Series(level).groupby(level).indices.items():
                own = grid[starts[i] : starts[i + 1]]
                steps, share[members] = np.divmod(np.interp(wanted[members], own, np.arange(len(own))), 1)
                left[members] += steps.astype(int)
                beyond[members] = ((wanted[members] < own[0]) | (wanted[members] > own[-1])) & (not self.open_ended)
        right = left + (share > 0)
        below, above = self.rho[left] * (1 - share), self.rho[right] * share
        rho = below + above
        if self.loadings is None:
            return rho, None, beyond
        loadings = (below / rho)[:, None] * self.loadings[left] + (above / rho)[:, None] * self.loadings[right]
        return rho, loadings, beyond


def square_root(cov: Array) -> Array:
    """Loadings of the least rank for a covariance matrix."""
    values, vectors = np.linalg.eigh(cov)
    if values[0] < -1e-8 * max(values[-1], 1e-300) or not np.allclose(cov, cov.T):
        raise InputError("That is not a covariance matrix: it must be symmetric, with no negative variance.")
    kept = values > 1e-14 * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])
