"""The stratified mean and its variance (Cochran 1977, chapter 5), for many years and classes at once.

A *cell* is one stratum in one year. Cell h has the area A_h and n_h stations, and a station's catch y is the mean of
its tows. With ȳ_h and s²_h the mean and variance of y in the cell, and sums over the cells of a year that have a
station:

    W_h      = A_h / Σ A_h
    mean     = Σ W_h ȳ_h, which is the sum of the tows' catches, each times its ``weight``
    variance = Σ v_h,   v_h = W_h² s²_h / n_h

Satterthwaite's degrees of freedom need the variance of that variance, Σ 2 v_h² / max(n_h - 1, 1).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calibmodels.common.arrays import Array, divided


@dataclass(frozen=True)
class Layout:
    """Each tow's ``station`` and ``cell``, and each cell's year and area. All but the area are codes."""

    station: Array
    cell: Array
    year_of_cell: Array
    area_of_cell: Array

    @property
    def year(self) -> Array:
        """Each tow's year."""
        return self.year_of_cell[self.cell]


def _summing(group: Array, weights: Array | None = None) -> sparse.csr_array:
    """The matrix that adds up rows by their group."""
    entries = np.ones(len(group)) if weights is None else weights
    return sparse.csr_array((entries, (group, np.arange(len(group)))))


class Stratified:
    """A stratified random design, of all the tows or of those that are ``used``.

    ``single_tow`` says what stands for s²_h / n_h in a cell with one station: with ``"centre"`` (ȳ_h - mean)², with
    ``"zero"`` 0, and otherwise NaN.

    Attributes
    ----------
    stations : n_h, by cell.
    area : Σ A_h, by year.
    weight : by tow, its weight in its year's mean: W_h / n_h, shared among the tows of its station.
    """

    def __init__(self, layout: Layout, single_tow: str, used: Array | None = None) -> None:
        self.layout, self.single_tow = layout, single_tow
        self.used = np.ones(len(layout.cell), bool) if used is None else used

        tows_at_station = np.bincount(layout.station, self.used)
        share_of_station = divided(self.used, tows_at_station[layout.station])
        cell_of_station = np.zeros(len(tows_at_station), int)
        cell_of_station[layout.station] = layout.cell
        self.stations = np.bincount(cell_of_station, tows_at_station > 0).astype(int)

        sampled_area = np.where(self.stations > 0, layout.area_of_cell, 0)
        self.area = np.bincount(layout.year_of_cell, sampled_area)
        self._share = divided(sampled_area, self.area[layout.year_of_cell])  # W_h
        self.weight = divided(self._share, self.stations)[layout.cell] * share_of_station

        self._cell_of_station = cell_of_station
        self._is_fished = tows_at_station > 0
        self._by_station = _summing(layout.station, share_of_station)
        self._by_cell = _summing(cell_of_station)
        self._by_year = _summing(layout.year_of_cell)

    def without(self, tows: Array) -> "Stratified":
        """The design as if these tows had not been made."""
        used = self.used.copy()
        used[tows] = False
        return Stratified(self.layout, self.single_tow, used)

    def variance(self, catches: sparse.csr_array, mean: Array) -> tuple[Array, Array]:
        """From catches by (tows, classes) and their means: the variance, and its own variance, by (years, classes)."""
        n = self.stations.clip(min=1)[:, None]  # a cell without a station has W_h = 0
        df = (n - 1).clip(min=1)

        # s²_h / n_h, from (n_h - 1) s²_h = Σ y² - n_h ȳ_h²
        station_catches = self._by_station @ catches
        cell_means = (self._by_cell @ station_catches).toarray() / n
        sums_of_squares = (self._by_cell @ station_catches**2).toarray() - n * cell_means**2
        variance_of_cell_means = sums_of_squares.clip(min=0) / (df * n)

        alone = self.stations == 1
        if self.single_tow == "centre":
            variance_of_cell_means[alone] = (cell_means[alone] - mean[self.layout.year_of_cell[alone]]) ** 2
        else:
            variance_of_cell_means[alone] = 0 if self.single_tow == "zero" else np.nan

        terms = self._share[:, None] ** 2 * variance_of_cell_means  # v_h
        variance = self._by_year @ terms
        variance_of_variance = self._by_year @ (terms**2 * (2 / df))
        return variance, variance_of_variance

    def covariance(self, values: Array) -> tuple[Array, Array]:
        """From values by (tows, classes): the covariance of their means by year, and the variance of each variance."""
        n = self.stations.clip(min=1)[:, None]
        df = (n - 1).clip(min=1)
        cell, year_of_cell = self._cell_of_station, self.layout.year_of_cell

        # Each station's W_h (y - ȳ_h) / √(n_h (n_h - 1)), whose products add up to the covariance
        station_values = self._by_station @ values
        cell_means = (self._by_cell @ station_values) / n
        centres = cell_means.copy()
        alone = self.stations == 1
        if self.single_tow == "centre":
            means = self._by_year @ (self._share[:, None] * cell_means)
            centres[alone] = means[year_of_cell[alone]]
        elif self.single_tow == "raise":
            centres[alone] = np.nan
        residuals = (station_values - centres[cell]) * (self._share[:, None] / np.sqrt(n * df))[cell]
        residuals[~self._is_fished] = 0

        year = year_of_cell[cell]
        by_year = np.split(residuals[np.argsort(year, kind="stable")], np.bincount(year).cumsum()[:-1])
        covariance = np.array([of_year.T @ of_year for of_year in by_year])
        terms = self._by_cell @ residuals**2  # v_h
        return covariance, self._by_year @ (terms**2 * (2 / df))
