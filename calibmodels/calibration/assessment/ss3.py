"""Sections of a Stock Synthesis 3.30 data file. A year without a value has no row.

References
----------
The Stock Synthesis User Manual, "Indices", "Length Composition Data" and "Age Composition Option": 8data.tex in
github.com/nmfs-ost/ss3-doc, commit 73159f7.
"""

import numpy as np

from calibmodels.calibration.assessment.series import Series
from calibmodels.calibration.assessment.text import Heading, comment, row

_END = -9999  # the year of the row that ends a section
_UNITS = {"numbers": 0, "biomass": 1}
# The fields between the fleet and the sample size: both sexes together, the whole catch, and for ages the first
# ageing error matrix and all lengths.
_SETTINGS = {
    "length": {"sex": 0, "partition": 0},
    "age": {"sex": 0, "partition": 0, "age_error": 1, "Lbin_lo": -1, "Lbin_hi": -1},
}


def _index_lines(series: Series, month: float, fleet: int) -> list[str]:
    years = series.years[series.has_log]
    se_log = np.sqrt(np.log1p(years["cv"] ** 2))
    return [
        comment(f"Index: give fleet {fleet} the units {_UNITS[series.measure]} and the error distribution 0."),
        comment("year month fleet observation se_log"),
        *(row([year, month, fleet, years["estimate"][year], se_log[year]]) for year in years.index),
        row([_END, 0, 0, 0, 0]),
    ]


def _composition_lines(series: Series, month: float, fleet: int, sexes: int) -> list[str]:
    if series.composition is None or series.classes is None:
        return []
    settings = _SETTINGS[series.classes]
    bins = series.composition.columns
    males = [0] * len(bins) * (sexes - 1)  # a two-sex model reads these, and then ignores them
    observations = []
    for year in series.years.index[series.has_composition]:
        numbers = series.composition.loc[year]
        fields = [year, month, fleet, *settings.values(), series.years["sample_size"][year]]
        observations.append(row([*fields, *numbers / numbers.sum(), *males]))
    width = len(["year", "month", "fleet", *settings, "Nsamp", *bins, *males])
    return [
        comment(f"Composition: the number of {series.classes} bins, and their lower edges"),
        row([len(bins)]),
        row(bins),
        comment(f"year month fleet {' '.join(settings)} Nsamp proportions"),
        *observations,
        row([_END] + [0] * (width - 1)),
    ]


def lines(series: Series, heading: Heading, fleet: int, sexes: int) -> list[str]:
    """The index, and then the composition by age or else by length."""
    return [
        comment(heading.description),
        *_index_lines(series, heading.month, fleet),
        *_composition_lines(series, heading.month, fleet, sexes),
    ]
