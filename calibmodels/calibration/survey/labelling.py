"""Estimates as tables by species, year and length."""

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration.survey.estimating import Classes
from calibmodels.calibration.survey.known_tows import KnownTows
from calibmodels.calibration.survey.sampling import Sampling
from calibmodels.calibration.table import padded
from calibmodels.common.arrays import Array


def with_extent(table: pd.DataFrame, known: KnownTows, classes: Classes, sampling: Sampling) -> pd.DataFrame:
    """The table with the tows, the share of the area and the stations that each estimate rests on."""
    layout = sampling.design.layout
    by_design = {
        "tows": [np.bincount(layout.year, design.used).astype(int) for design in known.designs],
        "coverage": [design.area / sampling.listed_area for design in known.designs],
        "stations": [np.bincount(layout.year_of_cell, design.stations).astype(int) for design in known.designs],
    }
    design_of_class = known.design_of_species[classes.species]
    estimates = {name: values.to_numpy() for name, values in table.items()}
    relative_errors = {name: estimates.pop(name) for name in ("cv", "se_log")}  # these come last
    extent = {name: np.array(values)[design_of_class].ravel() for name, values in by_design.items()}
    return pd.DataFrame(estimates | extent | relative_errors)


def labelled(table: pd.DataFrame, classes: Classes, years: pd.DataFrame, by: str | None) -> pd.DataFrame:
    """A table by class and year, indexed and sorted by species, then year, then length."""
    of_class, year = np.divmod(np.arange(len(table)), len(years))
    order = np.lexsort([year, classes.species[of_class]])
    class_labels = classes.labels.take(of_class[order])
    year_labels = years.take(year[order])

    levels = [class_labels[by]] if by else []
    levels += [values for _, values in year_labels.items()]
    levels += [values for name, values in class_labels.items() if name != by]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return table.take(order).set_axis(index)


def compact(loadings: dict[str, tuple[sparse.csr_array, Array]], species_count: int) -> dict[str, Array]:
    """Dense loadings in which each species keeps only the columns that it uses, the same in every table.

    Each table comes with the species of its rows, which are in order.
    """
    rows: dict[str, list[Array]] = {name: [] for name in loadings}
    for code in range(species_count):
        blocks = {}
        for name, (matrix, species) in loadings.items():
            start, stop = species.searchsorted([code, code + 1])
            blocks[name] = matrix[start:stop]
        used = np.unique(np.concatenate([block.indices for block in blocks.values()]))
        for name, block in blocks.items():
            rows[name].extend(block[:, used].toarray())
    return {name: padded(of_table) for name, of_table in rows.items()}
