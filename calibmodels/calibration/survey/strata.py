"""The stratified mean and its variance (Cochran 1977, chapter 5), for many years and classes at once."""

import numpy as np
from scipy import sparse

from calibmodels.common.arrays import Array


class Stratified:
    """A stratified random design.

    Parameters
    ----------
    survey, cell : each tow's survey (year), and its stratum within that survey, as codes.
    station : each tow's station, as a code. Stations are the sampling units, and their tows are averaged.
    area : the area of each tow's stratum.
    centred : a stratum with one station adds its squared distance from the survey's mean; otherwise nothing.
    """

    def __init__(self, survey: Array, cell: Array, station: Array, area: Array, centred: bool) -> None:
        visits, self.survey_of_tow, self._centred = np.bincount(station), survey, centred
        self._by_station = sparse.csr_array((1 / visits[station], (station, np.arange(len(station)))))
        home = np.zeros(len(visits), int)
        home[station] = cell
        self.stations = np.bincount(home)  # by cell
        self._survey = np.zeros(len(self.stations), int)
        self._survey[cell] = survey
        areas = np.bincount(cell, area) / np.bincount(cell)
        self.area = np.bincount(self._survey, areas)
        self._share = areas / self.area[self._survey]
        self.weight = (self._share / self.stations)[cell] / visits[station]  # of each tow in its survey's mean
        self._by_cell = sparse.csr_array((np.ones(len(home)), (home, np.arange(len(home)))))
        self._by_survey = sparse.csr_array((np.ones(len(areas)), (self._survey, np.arange(len(areas)))))

    def estimate(self, catches: sparse.csr_array) -> tuple[Array, Array, Array]:
        """From (tows, classes): the mean, its variance and that variance's own variance, as (surveys, classes)."""
        n, share, catches = self.stations[:, None], self._share[:, None], self._by_station @ catches
        means = (self._by_cell @ catches).toarray() / n
        spread = ((self._by_cell @ catches**2).toarray() - n * means**2).clip(min=0) / (n - 1).clip(min=1)
        overall = self._by_survey @ (share * means)
        alone = (means - overall[self._survey]) ** 2 * self._centred
        parts = share**2 * np.where(n > 1, spread / n, alone)
        return overall, self._by_survey @ parts, self._by_survey @ (2 * parts**2 / (n - 1).clip(min=1))
