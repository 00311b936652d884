"""One index's block of an ASAP 3 data file, as WHAM reads it. A line that starts with # ends a block of numbers.

References
----------
R/read_asap3_dat.R (commit 0f7e841) and R/set_indices.R (commit 1057cf8) in github.com/timjmiller/wham.
"""

import pandas as pd

from calibmodels.calibration.assessment.series import Series
from calibmodels.calibration.assessment.text import Heading, comment, row
from calibmodels.common.errors import InputError

FIRST_AGE = 1  # the file does not state its ages, which the model counts from 1
_MISSING = -999  # an index that is not positive is not fitted, and nor is a composition whose sample size is 0
_UNITS = {"biomass": 1, "numbers": 2}


def lines(series: Series, heading: Heading) -> list[str]:
    """A row for every year: the year, the index, its CV, the numbers at age and their effective sample size."""
    if series.composition is None or series.classes != "age":
        raise InputError("An ASAP index has a column for each age. Give survey_index ages=, the table of aged fish.")
    index = series.years[["estimate", "cv"]].where(series.has_log, _MISSING, axis=0)
    numbers = series.composition.fillna(_MISSING)
    table = pd.concat([index, numbers, series.years["sample_size"].fillna(0)], axis=1).reset_index()

    month = "" if heading.timing is None else f", month {heading.month:.4g}"
    return [
        comment(heading.description),
        comment(f"Index units {_UNITS[series.measure]}, age composition units {_UNITS['numbers']}{month}"),
        comment(f"Year, index, CV, ages {numbers.columns[0]} to {numbers.columns[-1]}, effective sample size"),
        *(row(values) for values in table.to_numpy(float)),
    ]
