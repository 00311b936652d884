"""Figures. Each takes ``ax=`` and returns the matplotlib figure."""

from typing import TYPE_CHECKING, Any

from calibmodels.calibration.index import SurveyIndex
from calibmodels.common.errors import InputError, check_choice
from calibmodels.plotting import series, style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["index"]


def index(survey: SurveyIndex, measure: str = "numbers", *, ax: Any = None) -> "Figure":
    """A survey index before and after calibration.

    Parameters
    ----------
    survey : the result of ``cm.survey_index``
    measure : {"numbers", "biomass"}

    Examples
    --------
    >>> hauls = {"station": [1, 2, 3, 4], "year": [2008, 2008, 2009, 2009], "stratum": "A"}
    >>> survey = cm.survey_index({"station": [1, 2, 3], "count": [4, 6, 9]}, hauls, {"A": 1})
    >>> cm.plots.index(survey).axes[0].get_ylabel()
    'numbers per tow'
    """
    check_choice("measure", measure, ("numbers", "biomass"))
    if (table := getattr(survey, measure, None)) is None:
        raise InputError("Pass the result of cm.survey_index; for biomass, it needs weight=.")
    return style.marked(series.draw_index(table, f"{measure} per tow", survey.vessel, ax), survey.simulated, ax)
