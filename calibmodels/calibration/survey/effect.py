"""What conversion did to an index: how much of the catch went each way, and the ratio of after to before.

The ratio is that of the same tows, so its only error is the factor's:

    se(log ratio) = √(calibration variance) / estimate
"""

import numpy as np
import pandas as pd
from scipy import special

from calibmodels.calibration.survey.converting import WAYS, Measure
from calibmodels.calibration.survey.estimating import Classes, means
from calibmodels.calibration.survey.known_tows import KnownTows
from calibmodels.calibration.survey.reading import Survey


def conversion_table(
    survey: Survey, known: KnownTows, species: Classes, measure: Measure, table: pd.DataFrame, alpha: float
) -> pd.DataFrame:
    """A row for each of ``table``, the measure's estimates by species. A year with no catch has NaN."""
    as_caught = np.nan_to_num(measure.amounts) / survey.effort
    uncalibrated = table["uncalibrated"].where(table["uncalibrated"] > 0)
    shares = {}
    for code, way in enumerate(WAYS):
        shares[way] = means(survey, known, species, np.where(measure.way == code, as_caught, 0)) / uncalibrated

    ratio = table["estimate"] / uncalibrated
    se_log = np.sqrt(table["calibration_variance"]) / table["estimate"]
    spread = np.exp(special.ndtri(1 - alpha / 2) * se_log)
    return pd.DataFrame(shares | {"ratio": ratio, "ci_lower": ratio / spread, "ci_upper": ratio * spread})
