"""The ICES survey file, as SAM reads it.

References
----------
``read.surveys`` and ``setup.sam.data`` in stockassessment/R/reading.R, github.com/fishfollower/SAM, commit 00cd29b.
"""

from calibmodels.calibration.assessment.series import Series
from calibmodels.calibration.assessment.text import Heading, plain, row, word
from calibmodels.common.errors import InputError

_MISSING = -1  # any negative value
_BIOMASS_AGE = -1  # a negative age marks a survey that is not by age
_EFFORT = 1  # each row is divided by its first value
_ONE_FLEET = "101"  # 100 plus the number of fleets


def lines(series: Series, heading: Heading) -> list[str]:
    """One fleet: numbers at age, or else biomass."""
    assert heading.timing is not None
    if series.measure == "biomass":
        table = series.years[["estimate"]].set_axis([_BIOMASS_AGE], axis=1)
    elif series.composition is not None and series.classes == "age":
        table = series.composition
    else:
        raise InputError("SAM takes numbers at age, or biomass. Give survey_index ages=, or pass measure='biomass'.")

    if len(table) == 1:  # the reader fails on a single row, so the year before is added as missing
        table = table.reindex([table.index[0] - 1, table.index[0]])
    return [
        plain(heading.description),
        _ONE_FLEET,
        word(heading.name),
        row(table.index[[0, -1]]),
        row([1, 1, *heading.timing]),
        row(table.columns[[0, -1]]),
        *(row([_EFFORT, *values]) for values in table.fillna(_MISSING).to_numpy()),
    ]
