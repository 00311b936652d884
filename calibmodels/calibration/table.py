"""One table of factors, and reading it at any level and length."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration.spelling import loosely, own_name
from calibmodels.checks.vocabulary import is_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural
from calibmodels.common.keys import locate, number_rows, show_row

Parts = Sequence[tuple["FactorTable", int]]  # independent tables, each with its exponent in their product
_ANY = "(any)"  # stands for a blank key, which matches whatever the data have
_OTHER_UNITS = 3  # most fish this many times longer than the table's longest are in other units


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
        names = [name for name in keys.columns if name != length] + ([length] if length else [])
        species = species or next((name for name in names if name != length and is_named("species", name)), None)
        if species:
            blank = keys.isna().groupby(columns.factorize(columns.required(keys, species))[0]).transform("all")
        for name in names:
            columns.complete(keys[name][~blank[name].to_numpy()] if species else keys[name])
        keys = pd.DataFrame({name: columns.plain(keys[name]).tolist() for name in names}, range(len(rho)))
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
        return cls(keys, length, rho, loadings, open_ended, source, blocks=blocks, species=species).in_order()

    def in_order(self) -> "FactorTable":
        """The table with its rows sorted."""
        order = number_rows(self.keys, list(self.keys))[1]
        loadings, blocks = (None if own is None else own[order] for own in (self.loadings, self.blocks))
        keys = self.keys.take(order).reset_index(drop=True)
        return replace(self, keys=keys, rho=self.rho[order], loadings=loadings, blocks=blocks)

    @property
    def scope(self) -> dict[str, Any]:
        """``holds_for``, by column."""
        return dict(self.holds_for)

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

    @cached_property
    def _spread(self) -> sparse.csr_array:
        """The loadings, with columns of its own for each block; NaN if they are unknown."""
        own = np.full((len(self.rho), 1), np.nan) if self.loadings is None else self.loadings
        blocks, width = np.zeros(len(own), int) if self.blocks is None else self.blocks, max(own.shape[1], 1)
        row, column = np.nonzero(own)
        shape = len(own), (blocks.max() + 1) * width
        return sparse.csr_array((own[row, column], (row, blocks[row] * width + column)), shape)

    def same_as(self, other: "FactorTable") -> bool:
        """Whether the two have exactly the same figures and source."""
        ours, theirs = ([own.rho, *sparse.find(own._spread)] for own in (self, other))  # noqa: SLF001
        figures = all(np.array_equal(a, b, equal_nan=True) for a, b in zip(ours, theirs, strict=True))
        return self.source == other.source and self.keys.equals(other.keys) and figures

    @cached_property
    def _by_species(self) -> pd.DataFrame:
        """The first row of each species."""
        return self.keys.drop_duplicates(self.species)

    def _species_of(self, rows: pd.DataFrame) -> Array:
        """Each row's place in ``_by_species``, or -1. A code may be text with leading zeros."""
        codes, distinct = columns.factorize(rows[self.species])
        places = columns.find_levels(distinct.tolist(), self._by_species[self.species].tolist())
        return np.append(places, -1)[codes]

    def columns_in(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame's values of the keys. A column that it lacks is blank, or is what the table holds for."""
        found = {}
        for name in self.keys.columns:
            own = own_name(frame, name)
            found[name] = frame[own].array if own in frame.columns else self.scope.get(name, np.nan)
        return pd.DataFrame(found, frame.index)

    def lacks(self, rows: pd.DataFrame) -> Array:
        """Which rows are of a species that has no factor."""
        if self.species is None:
            return np.zeros(len(rows), bool)
        return (self._species_of(rows) < 0) & rows[self.species].notna().to_numpy()

    def needs(self, rows: pd.DataFrame) -> Array:
        """(rows, keys): whether that row's factor depends on that key."""
        if self.species is None:
            return np.ones((len(rows), self.keys.shape[1]), bool)
        return np.vstack([self._by_species.notna(), self.keys.columns == self.species])[self._species_of(rows)]

    def outside_scope(self, frame: pd.DataFrame, counts: Array) -> list[str]:
        """A warning's text for each column that says the rows, ``counts`` times each, are not what the table is of."""
        notes = []
        for name, level in self.holds_for:
            if name not in self.keys.columns and (own := own_name(frame, name)) in frame.columns:
                codes, found = columns.factorize(frame[own])
                other = np.array([*(loosely(v) != loosely(level) for v in found.tolist()), False])[codes] & (counts > 0)
                if other.any():
                    notes.append(
                        f"The factor is for {name} {level!r}, but was applied to "
                        f"{plural(int(counts[other].sum()), 'row')} of {listing(frame[own][other].unique())}. Use "
                        "their own factor; or, if that is another name for the same, say so with rename(levels=)."
                    )
        return notes

    def check(self, rows: pd.DataFrame) -> list[str]:
        """Refuse a level that the table lacks. An open-ended one takes any length, so look for other units too."""
        needs = dict(zip(self.keys.columns, self.needs(rows).T, strict=True))
        for name in (name for name in self.factors if name != self.species):
            levels = self.keys[name].dropna().unique().tolist()
            columns.match_levels(rows[name][needs[name]], levels, "the calibration, whose levels rename() can change")
        if self.length is None or not len(rows := rows[needs[self.length]]):
            return []
        check = columns.amounts if self.open_ended and self.keys[self.length].min() > 0 else columns.numbers
        found = pd.Series(check(rows[self.length]))
        if not self.open_ended:
            return []
        ours, theirs = (self._species_of(own) if self.species else np.zeros(len(own)) for own in (rows, self.keys))
        usual = found.groupby(ours).median()
        top = self.keys[self.length].groupby(theirs).max().loc[usual.index]
        if not len(top := top[(usual > _OTHER_UNITS * top) & (top > 0)]):
            return []
        whose = f", for {listing(self._by_species[self.species].take(top.index))}" if self.species else ""
        last = f"the table's last value, {top.iloc[0]:g}{whose}"
        return [f"Most of {self.length!r} is over three times {last}. Check its units."]

    def _levels(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows' levels as the table has them, with one word for all that their factor does not depend on."""
        if self.species is None:
            return rows
        levels = rows.astype(object).where(self.needs(rows), _ANY)
        levels[self.species] = self._by_species[self.species].array.take(self._species_of(rows), allow_fill=True)
        return levels

    def at(self, rows: pd.DataFrame) -> tuple[Array, sparse.csr_array, Array]:
        """ρ and the loadings of its log for complete rows, and which are beyond the table's lengths."""
        starts, rows = self._starts, self.columns_in(rows)
        known = self._levels(self.keys.take(starts[:-1]))
        level = locate(self._levels(rows), known, self.factors, "the data", "the calibration")
        left, share, beyond = starts[level], np.zeros(len(rows)), np.zeros(len(rows), bool)
        if self.length:
            grid, wanted = self.keys[self.length].to_numpy(float), columns.numbers(rows[self.length])
            for i, members in pd.Series(level).groupby(level).indices.items():
                if np.isnan((own := grid[starts[i] : starts[i + 1]])[0]):
                    continue  # a constant among curves
                steps, share[members] = np.divmod(np.interp(wanted[members], own, np.arange(len(own))), 1)
                left[members] += steps.astype(int)
                beyond[members] = ((wanted[members] < own[0]) | (wanted[members] > own[-1])) & (not self.open_ended)
        right = left + (share > 0)
        below, above = self.rho[left] * (1 - share), self.rho[right] * share
        rho = below + above
        places = np.tile(np.arange(len(rows)), 2), np.append(left, right)
        weights = sparse.csr_array((np.append(below / rho, above / rho), places), (len(rows), len(self.rho)))
        return rho, weights @ self._spread, beyond


def padded(rows: Sequence[Any]) -> Array:
    """Rows of loadings, filled with zeros to one width."""
    found = np.zeros((len(rows), max(map(len, rows), default=0)))
    for target, own in zip(found, rows, strict=True):
        target[: len(own)] = own
    return found


def square_root(cov: Array) -> Array:
    """Loadings of the least rank for a covariance matrix."""
    values, vectors = np.linalg.eigh(cov)
    if values[0] < -1e-8 * max(values[-1], 1e-300) or not np.allclose(cov, cov.T):
        raise InputError("That is not a covariance matrix: it must be symmetric, with no negative variance.")
    kept = values > 1e-14 * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])
