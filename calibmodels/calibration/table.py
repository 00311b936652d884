"""One table of factors, and reading it at any level and length.

A *level* is one combination of the columns that are matched exactly, such as a species in a season. Each level has a
row for each of its lengths, or one row with a blank length. Row j has the factor ρ_j and the loadings L_j, and
Cov(log ρ_j, log ρ_k) = L_j L_k'.

The factor of a catch is a weighted mean of its level's rows, and its loadings follow by the delta method:

    ρ = Σ w_j ρ_j
    L = Σ (w_j ρ_j / ρ) L_j

At the fraction f of the way between two lengths, the weights are 1 - f and f. Beyond the lengths, the end row has all
the weight. A catch without a length has a factor only if its species is *flat*, with one ρ at all lengths, and then
the rows have equal weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration.spelling import spelling_in
from calibmodels.checks.vocabulary import is_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array, runs
from calibmodels.common.errors import InputError
from calibmodels.common.keys import locate, number_rows, show_row

Parts = Sequence[tuple["FactorTable", int]]  # independent tables, each with its power in their product
ROUNDING = 1e-9  # figures that differ by a smaller share are one figure, computed in two ways
_ANY = "(any)"  # stands for a blank key, which matches whatever the data have


@dataclass(frozen=True, eq=False)
class FactorTable:
    """Factors by level, and by length within a level.

    Attributes
    ----------
    keys : the levels, and the column ``length`` if there is one; sorted by level and then by length.
    loadings : (rows, r), such that ``loadings @ loadings.T`` is the covariance of log ρ; None without errors.
    open_ended : the first and last rows mean "and below" and "and above".
    vessels : those of the trial, whose ratio ``rho`` is; None in a chain that was saved without them.
    origin : the links of the chain that it was tabulated from, if it is not one trial's own table.
    blocks : a code for each row. Rows of different codes are independent, and so share the columns of ``loadings``.
    species : the key that names the species. Another key is blank for a species whose factor does not depend on it.
    left_out : the species of which the study had too few pairs.
    holds_for : (column, level) for what all the factors are of, such as one season. Data need not have the column.
    """

    keys: pd.DataFrame
    length: str | None
    rho: Array
    loadings: Array | None
    open_ended: bool
    source: str
    vessels: tuple[str, str] | None = None
    origin: Parts = ()
    blocks: Array | None = None
    species: str | None = None
    left_out: tuple[Any, ...] = ()
    holds_for: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def checked(
        cls,
        keys: pd.DataFrame,
        length: str | None,
        rho: Array,
        loadings: Array | None,
        open_ended: bool,
        source: str,
        *,
        blocks: Array | None = None,
        species: str | None = None,
    ) -> "FactorTable":
        """A table from rows in any order. By default the species are in the first key that is named like them."""
        level_columns = [name for name in keys.columns if name != length]
        names = [*level_columns, length] if length else level_columns
        if not species:
            species = next((name for name in level_columns if is_named("species", name)), None)

        _refuse_blank_keys(keys, names, species)
        keys = pd.DataFrame({name: columns.plain(keys[name]).tolist() for name in names}, range(len(rho)))
        if "rho" in names or "se" in names:
            raise InputError("A calibration cannot match a column named 'rho' or 'se'. Rename it.")
        if length:
            columns.numbers(keys[length])  # refuses text
        _refuse_impossible_figures(rho, loadings)
        _refuse_repeated_keys(keys)
        return cls(keys, length, rho, loadings, open_ended, source, blocks=blocks, species=species).in_order()

    def in_order(self) -> "FactorTable":
        """The table with its rows sorted."""
        _, order = number_rows(self.keys, list(self.keys))
        return replace(
            self,
            keys=self.keys.take(order).reset_index(drop=True),
            rho=self.rho[order],
            loadings=None if self.loadings is None else self.loadings[order],
            blocks=None if self.blocks is None else self.blocks[order],
        )

    @property
    def scope(self) -> dict[str, Any]:
        """``holds_for``, by column."""
        return dict(self.holds_for)

    @property
    def level_columns(self) -> list[str]:
        """The columns that are matched exactly: all the keys but length."""
        return [name for name in self.keys.columns if name != self.length]

    @property
    def relative_se(self) -> Array:
        """The standard errors of log ρ; NaN if unknown."""
        if self.loadings is None:
            return np.full(len(self.rho), np.nan)
        return np.linalg.norm(self.loadings, axis=1)

    @cached_property
    def joint_loadings(self) -> sparse.csr_array:
        """L, in which each block has columns of its own. Unknown errors are one column of NaN."""
        row_count = len(self.rho)
        loadings = np.full((row_count, 1), np.nan) if self.loadings is None else self.loadings
        blocks = np.zeros(row_count, int) if self.blocks is None else self.blocks
        width = max(loadings.shape[1], 1)

        row, column = np.nonzero(loadings)
        joint_column = blocks[row] * width + column
        shape = (row_count, (blocks.max() + 1) * width)
        return sparse.csr_array((loadings[row, column], (row, joint_column)), shape)

    def same_as(self, other: "FactorTable") -> bool:
        """Whether the two have exactly the same figures and source."""
        if self.source != other.source or not self.keys.equals(other.keys):
            return False
        ours = [self.rho, *sparse.find(self.joint_loadings)]
        theirs = [other.rho, *sparse.find(other.joint_loadings)]
        return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(ours, theirs, strict=True))

    @cached_property
    def _level_starts(self) -> Array:
        """The first row of each level."""
        return number_rows(self.keys, self.level_columns)[1]

    @cached_property
    def _level_sizes(self) -> Array:
        """The number of rows of each level."""
        return np.diff(self._level_starts, append=len(self.rho))

    @cached_property
    def species_keys(self) -> pd.DataFrame:
        """The first row of each species."""
        return self.keys.drop_duplicates(self.species)

    def species_of(self, rows: pd.DataFrame) -> Array:
        """Each row's place in ``species_keys``, or -1. A table without species is one species, at place 0."""
        if self.species is None:
            return np.zeros(len(rows), int)
        codes, distinct = columns.factorize(rows[self.species])
        places = columns.find_levels(distinct.tolist(), self.species_keys[self.species].tolist())
        return np.append(places, -1)[codes]  # a blank has the code -1

    @cached_property
    def _flat_species(self) -> Array:
        """The places of the species in each of whose levels ρ is the same at all lengths."""
        starts = self._level_starts
        lowest = np.minimum.reduceat(self.rho, starts)
        highest = np.maximum.reduceat(self.rho, starts)
        is_flat = highest - lowest <= ROUNDING * lowest
        if not self.open_ended:
            is_flat &= self._level_sizes > 1  # one point of a curve says nothing of its shape
        species = self.species_of(self.keys.take(starts))
        return np.setdiff1d(species, species[~is_flat])

    def columns_in(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame's values of the keys. A column that it lacks is blank, or is what the table holds for."""
        values = {}
        for name in self.keys.columns:
            spelling = spelling_in(frame, name)
            if spelling in frame.columns:
                values[name] = frame[spelling].array
            else:
                values[name] = self.scope.get(name, np.nan)
        return pd.DataFrame(values, frame.index)

    def lacks(self, rows: pd.DataFrame) -> Array:
        """Which rows are of a species that has no factor."""
        if self.species is None:
            return np.zeros(len(rows), bool)
        return (self.species_of(rows) < 0) & rows[self.species].notna().to_numpy()

    def tabulated_by(self, rows: pd.DataFrame) -> Array:
        """(rows, keys): whether the table lists that row's species by that key."""
        if self.species is None:
            return np.ones((len(rows), self.keys.shape[1]), bool)
        of_known_species = self.species_keys.notna().to_numpy()
        of_other_species = self.keys.columns == self.species  # the last row, for the place -1
        return np.vstack([of_known_species, of_other_species])[self.species_of(rows)]

    def missing_keys(self, rows: pd.DataFrame) -> Array:
        """(rows, keys): whether that key is blank, and the row has no factor without it."""
        missing = self.tabulated_by(rows) & rows.isna().to_numpy(bool)
        if self.length and missing.any():
            is_flat = np.isin(self.species_of(rows), self._flat_species)
            missing[is_flat, self.keys.columns.get_loc(self.length)] = False
        return missing

    def _as_levels(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows' levels as the table has them, with one word for all that their factor does not depend on."""
        if self.species is None:
            return rows
        levels = rows.astype(object).where(self.tabulated_by(rows), _ANY)
        levels[self.species] = self.species_keys[self.species].array.take(self.species_of(rows), allow_fill=True)
        return levels

    def _level_of(self, rows: pd.DataFrame) -> Array:
        """Each row's level, as a place in ``_level_starts``."""
        table_levels = self._as_levels(self.keys.take(self._level_starts))
        return locate(self._as_levels(rows), table_levels, self.level_columns, "the data", "the calibration")

    def _positions(self, rows: pd.DataFrame, level: Array) -> tuple[Array, Array]:
        """How far into its level each row lies, and which rows are beyond the lengths.

        2.5 is midway from the level's third row to its fourth. A blank length has the position NaN.
        """
        position = np.zeros(len(rows))
        beyond = np.zeros(len(rows), bool)
        if not self.length:
            return position, beyond

        table_lengths = self.keys[self.length].to_numpy(float)
        lengths = columns.numbers(rows[self.length])
        for code, members in pd.Series(level).groupby(level).indices.items():
            start = self._level_starts[code]
            grid = table_lengths[start : start + self._level_sizes[code]]
            if len(grid) > 1:
                position[members] = np.interp(lengths[members], grid, np.arange(len(grid)))
            if not self.open_ended:  # a constant has a blank length, which no length is beyond
                beyond[members] = (lengths[members] < grid[0]) | (lengths[members] > grid[-1])
        return position, beyond

    def _weights(self, level: Array, position: Array) -> tuple[Array, Array, Array]:
        """The weights w, as three arrays: a row of the data, a row of the table, and the weight that joins them."""
        measured = np.flatnonzero(~np.isnan(position))
        steps, fraction = np.divmod(position[measured], 1)
        below = self._level_starts[level[measured]] + steps.astype(int)
        above = below + (fraction > 0)

        unmeasured = np.flatnonzero(np.isnan(position))
        sizes = self._level_sizes[level[unmeasured]]
        owner, offset = runs(sizes)
        whole_level = self._level_starts[level[unmeasured]][owner] + offset

        data_row = np.concatenate([measured, measured, unmeasured[owner]])
        table_row = np.concatenate([below, above, whole_level])
        weight = np.concatenate([1 - fraction, fraction, 1 / sizes[owner]])
        return data_row, table_row, weight

    def at(self, rows: pd.DataFrame) -> tuple[Array, sparse.csr_array, Array]:
        """ρ and the loadings of its log for rows with no ``missing_keys``, and which are beyond the table's lengths."""
        rows = self.columns_in(rows)
        level = self._level_of(rows)
        position, beyond = self._positions(rows, level)
        data_row, table_row, weight = self._weights(level, position)

        # ρ = Σ w_j ρ_j. A flat level's ρ is taken as it stands, free of the rounding of that sum.
        terms = weight * self.rho[table_row]
        rho = np.bincount(data_row, terms, len(rows))
        rho = np.where(np.isnan(position), self.rho[self._level_starts[level]], rho)

        # L = Σ (w_j ρ_j / ρ) L_j
        shares = sparse.csr_array((terms / rho[data_row], (data_row, table_row)), (len(rows), len(self.rho)))
        return rho, shares @ self.joint_loadings, beyond


def _refuse_blank_keys(keys: pd.DataFrame, names: list[str], species: str | None) -> None:
    """A key may be blank only in all the rows of a species."""
    if not species:
        for name in names:
            columns.complete(keys[name])
        return
    species_codes, _ = columns.factorize(columns.required(keys, species))
    blank_throughout = keys.isna().groupby(species_codes).transform("all")
    for name in names:
        columns.complete(keys[name][~blank_throughout[name].to_numpy()])


def _refuse_impossible_figures(rho: Array, loadings: Array | None) -> None:
    if not len(rho) or not (np.isfinite(rho) & (rho > 0)).all():
        raise InputError("Every factor must be a positive number, and there must be at least one.")
    if loadings is not None and (not np.isfinite(loadings).all() or loadings.shape[:-1] != (len(rho),)):
        raise InputError("The errors must be finite, with one for each factor.")


def _refuse_repeated_keys(keys: pd.DataFrame) -> None:
    codes, first_rows = number_rows(keys, list(keys))
    repeated = first_rows[codes] != np.arange(len(keys))
    if repeated.any():
        where = show_row(keys, list(keys), repeated) or "the same case"
        raise InputError(f"There is more than one factor for {where}. Name what tells them apart in by= or length=.")


def padded(rows: Sequence[Any]) -> Array:
    """Rows of loadings, filled with zeros to one width."""
    width = max(map(len, rows), default=0)
    matrix = np.zeros((len(rows), width))
    for position, row in enumerate(rows):
        matrix[position, : len(row)] = row
    return matrix


def square_root(cov: Array) -> Array:
    """Loadings of the least rank for a covariance matrix."""
    values, vectors = np.linalg.eigh(cov)
    if values[0] < -1e-8 * max(values[-1], 1e-300) or not np.allclose(cov, cov.T):
        raise InputError("That is not a covariance matrix: it must be symmetric, with no negative variance.")
    kept = values > 1e-14 * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])
