"""The figure of a survey index at age."""

from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.index import SurveyIndex
from calibmodels.common.errors import InputError
from calibmodels.plots.style import Figure, look, marked, panels, text

_WIDEST = 26.0  # points; the largest circle's diameter, where years and ages leave room for it
_ROOM = 380.0  # points shared among the years or the ages, so that the largest circles overlap only a little


def at_age(survey: SurveyIndex, *, ax: Any = None) -> Figure:
    """Numbers at age as circles whose areas are the estimates. A strong year class shows as a rising diagonal.

    Where conversion changed an estimate, a ring shows it as it was caught.

    Parameters
    ----------
    survey : the result of ``cm.survey_index`` with ``ages=``
        Of many species, pass one: ``index[species]``.

    Examples
    --------
    >>> hauls = {"station": [1, 2], "year": 2009, "stratum": "A"}
    >>> catches = {"station": [1, 2], "length": [20, 30], "count": [4, 6]}
    >>> ages = {"year": 2009, "length": [20, 20, 30, 30], "age": [1, 1, 1, 2]}
    >>> cm.plots.at_age(cm.survey_index(catches, hauls, {"A": 1}, ages=ages)).axes[0].get_ylabel()
    'age'
    """
    from matplotlib import ticker

    if not isinstance(survey, SurveyIndex) or (table := survey.only().at_age) is None:
        raise InputError("Pass the result of cm.survey_index with ages=, for a species that was aged.")
    figure, (axis, *_) = panels(ax)
    year_labels, age = table.index.droplevel(-1), table.index.get_level_values(-1).to_numpy()
    codes, years = year_labels.factorize()
    numeric = pd.api.types.is_numeric_dtype(years)
    x = year_labels.to_numpy() if numeric else codes

    largest = np.nan_to_num(table[["estimate", "uncalibrated"]].to_numpy()).max()
    diameter = min(_WIDEST, _ROOM / max(len(years), len(np.unique(age))))
    area_per_fish = diameter**2 / (largest or 1)
    estimate, as_caught = table["estimate"].to_numpy(), table["uncalibrated"].to_numpy()
    label = f"in the units of {survey.vessel}" if survey.vessel else "estimate"
    axis.scatter(x, age, area_per_fish * estimate, color=look(0)["color"], alpha=0.7, linewidths=0, label=text(label))
    changed = ~np.isclose(estimate, as_caught, equal_nan=True)
    if changed.any():
        ring = {"facecolors": "none", "edgecolors": look(1)["color"], "linewidths": 0.8, "label": "as caught"}
        axis.scatter(x[changed], age[changed], area_per_fish * as_caught[changed], **ring)

    if numeric:
        axis.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    else:
        step = 1 + len(years) // 12
        names = [" ".join(map(str, key)) if isinstance(key, tuple) else key for key in years]
        axis.set_xticks(range(0, len(years), step), [text(name) for name in names[::step]], rotation=45, ha="right")
    axis.set_yticks(np.unique(age)[:: 1 + np.ptp(age) // 15])
    axis.set(xlim=(x.min() - 0.7, x.max() + 0.7), ylim=(age.min() - 0.7, age.max() + 0.7 + 0.15 * (1 + np.ptp(age))))
    axis.set(xlabel=text(" and ".join(map(str, year_labels.names))), ylabel="age")
    axis.set_title(text(f"The largest circle is {largest:.3g} fish {survey.unit}"), fontsize="medium")
    for handle in axis.legend(frameon=False, ncols=2, loc="upper left").legend_handles:
        handle.set_sizes([50])
    return marked(figure, survey.simulated, ax)
