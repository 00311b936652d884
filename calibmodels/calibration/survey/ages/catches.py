"""The converted index at length, cut into one species' arrays by year and length."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration.survey.ages.estimating import Catch
from calibmodels.calibration.survey.estimating import Classes, Estimates
from calibmodels.calibration.survey.known_tows import KnownTows
from calibmodels.common.arrays import Array, divided

DECIMALS = 6  # lengths that agree to so many are one class, as 0.1 × 203 and 20.3 are
_ROUNDING = 1e-12  # a smaller share is the difference of two sums of the same fish


@dataclass(frozen=True)
class AtLength:
    """The estimates of every species: its ``numbers``, and those ``at_length`` in the ``classes``."""

    known: KnownTows
    classes: Classes
    numbers: Estimates
    at_length: Estimates

    @property
    def lengths(self) -> Array:
        """The length of each class."""
        return self.classes.labels.iloc[:, -1].to_numpy(float).round(DECIMALS)

    def classes_of(self, species: int) -> slice:
        """A species' classes, which are next to each other."""
        return slice(*self.classes.species.searchsorted([species, species + 1]))

    def rows_of(self, classes: slice) -> slice:
        """The rows of some classes, or of some species, in their estimates."""
        return slice(classes.start * self.known.year_count, classes.stop * self.known.year_count)

    def numbers_of(self, species: int) -> pd.DataFrame:
        """A species' table by year."""
        return self.numbers.table.iloc[self.rows_of(slice(species, species + 1))]

    def unmeasured_share(self, species: int) -> Array:
        """By year, 1 - M / T."""
        at_length = self.at_length.table["estimate"].to_numpy()[self.rows_of(self.classes_of(species))]
        total = self.numbers_of(species)["estimate"].to_numpy()
        share = divided(total - at_length.reshape(-1, self.known.year_count).sum(axis=0), total)
        return np.where(share > _ROUNDING, share, 0)


def catch_of(index: AtLength, species: int, aged_lengths: Array) -> tuple[Array, Catch, Array]:
    """The lengths that were caught or aged, the species' index at those, and the factor's columns that it loads on."""
    year_count = index.known.year_count
    design = index.known.designs[index.known.design_of_species[species]]
    classes, whole = index.classes_of(species), slice(species, species + 1)
    lengths = np.union1d(index.lengths[classes], aged_lengths)
    place = np.append(lengths.searchsorted(index.lengths[classes]), len(lengths))  # the total comes last
    class_count = len(lengths) + 1

    def arranged(values: Array) -> Array:
        """From a row for each class and year, to (years, classes, ...)."""
        by_class = np.zeros((class_count, year_count, *values.shape[1:]))
        np.add.at(by_class, place, np.nan_to_num(values).reshape(len(place), year_count, *values.shape[1:]))
        return by_class.swapaxes(0, 1)

    table = pd.concat([index.at_length.table.iloc[index.rows_of(classes)], index.numbers_of(species)])
    mean = arranged(table["estimate"].to_numpy())
    uncalibrated = arranged(table["uncalibrated"].to_numpy())

    of_lengths = index.at_length.loadings[index.rows_of(classes)]
    loadings = sparse.vstack([of_lengths, index.numbers.loadings[index.rows_of(whole)]], "csr")
    columns = np.unique(loadings.indices)
    loadings = arranged(loadings[:, columns].toarray())
    loadings[index.numbers_of(species)["calibration_variance"].isna().to_numpy()] = 0  # as in the index of numbers

    catches = sparse.hstack([index.at_length.by_tow[:, classes], index.numbers.by_tow[:, whole]], "csc").tocoo()
    cell = design.layout.year[catches.row] * class_count + place[catches.col]
    by_tow = sparse.csr_array((catches.data, (catches.row, cell)), (catches.shape[0], year_count * class_count))
    return lengths, Catch(design, mean, uncalibrated, by_tow, loadings), columns
