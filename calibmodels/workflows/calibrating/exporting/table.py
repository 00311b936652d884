"""The factors that a study applies, with a row for each species, measure and length class."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.frames import complete
from calibmodels.calibration.frames.writing import complete_frame
from calibmodels.calibration.json_format import Content
from calibmodels.calibration.table import FactorTable
from calibmodels.common.arrays import Array
from calibmodels.common.keys import as_list
from calibmodels.common.meaning import UNKNOWN_EFFORT
from calibmodels.inference.prediction import critical_value
from calibmodels.workflows.calibrating.exporting.classes import length_classes
from calibmodels.workflows.calibrating.recommendation import Recommendation

NO_FACTOR = "NO FACTOR: these catches cannot be converted. Do not take rho as 1."
_ALPHA = 0.05


class Exported(Protocol):
    """What is read of a study."""

    @property
    def vessels(self) -> tuple[str, str]: ...
    @property
    def by(self) -> str | None: ...
    @property
    def length(self) -> str | None: ...
    @property
    def factors(self) -> Mapping[tuple[Any, str], Recommendation]: ...
    @property
    def efforts(self) -> Mapping[str, str | None]: ...
    @property
    def names(self) -> Mapping[Any, str]: ...
    @property
    def simulated(self) -> bool: ...
    @property
    def table(self) -> pd.DataFrame: ...
    def calibration(self, measure: str | None = None, *, at: Mapping[str, Any] | None = None) -> Calibration: ...


def _lengths_seen(result: Recommendation, length: str) -> Array:
    rows = result.own_rows
    return rows[length].to_numpy(float) if length in rows.columns else np.zeros(0)


def _keys(
    study: Exported, results: Mapping[Any, Recommendation], table: FactorTable | None, length: str
) -> tuple[pd.DataFrame, Array]:
    """Each species at each of its classes, in each case of the terms; and each row's place in ``results``."""
    terms = [name for name in table.level_columns if name != study.by] if table else []
    cases = table.keys[terms].drop_duplicates() if table and terms else pd.DataFrame(index=[0])

    places, case_of_row, lengths = [], [], []
    for place, result in enumerate(results.values()):
        tabulated = result.tabulated().lengths if result.is_usable else None
        classes = length_classes(_lengths_seen(result, length), np.zeros(0) if tabulated is None else tabulated)
        for case in range(len(cases)):
            places += [place] * len(classes)
            case_of_row += [case] * len(classes)
            lengths += list(classes)

    keys = cases.take(case_of_row).reset_index(drop=True)
    if study.by:
        keys.insert(0, study.by, pd.Index(list(results)).take(places))
    keys[length] = lengths
    return keys, np.array(places)


def _with_factors(calibration: Calibration, keys: pd.DataFrame, length: str) -> pd.DataFrame:
    """The keys with their factors, limits and errors."""
    content = Content(calibration.vessels, calibration.parts, calibration.measure, calibration.effort)
    if keys[length].notna().any():  # otherwise length is no key of this measure
        frame = complete_frame(content, keys, length)
    else:
        frame = complete_frame(content, keys.drop(columns=length))
    reach = critical_value(_ALPHA, None) * frame["se"] / frame["rho"]  # the limits are ρ exp(± z se(log ρ))
    limits = {"ci_lower": frame["rho"] * np.exp(-reach), "ci_upper": frame["rho"] * np.exp(reach)}
    return frame.assign(**limits, **{length: keys[length]})


def _of_measure(study: Exported, measure: str, at: Mapping[str, Any], length: str) -> pd.DataFrame:
    """The rows of one measure. A species without a factor has its rows too, with ρ blank."""
    results = {species: result for (species, name), result in study.factors.items() if name == measure}
    is_usable = np.array([result.is_usable for result in results.values()])
    calibration = study.calibration(measure, at=at) if is_usable.any() else None
    keys, places = _keys(study, results, calibration.parts[0][0] if calibration else None, length)
    taken = [*complete.FIGURES, *complete.WORDS, *complete.OF_A_STUDY]
    complete.refuse_taken_names([name for name in [*keys.columns, *at] if not name == study.by == "name"], taken)

    has_factor = is_usable[places]
    pieces = [_with_factors(calibration, keys[has_factor], length)] if calibration else []
    if not has_factor.all():
        words = complete.description(study.vessels, measure, study.efforts.get(measure, UNKNOWN_EFFORT))
        source = "cm.calibrate, simulated data" if study.simulated else "cm.calibrate"
        words |= {"how_to_apply": NO_FACTOR, "source": calibration.source if calibration else source}
        pieces.append(keys[~has_factor].assign(**words, **dict.fromkeys(complete.FIGURES, np.nan)))
    frame = pd.concat(pieces).sort_index()

    summary = study.table[study.table.index.get_level_values("measure") == measure]
    for name in summary.columns.intersection(["verdict", "pairs", "overruled"]):
        frame[name] = summary[name].to_numpy()[places]
    if study.by and study.by != "name":
        frame["name"] = np.array([str(study.names.get(species, "")) for species in results])[places]
    return frame.assign(measure=measure, **at)


def factor_frame(study: Exported, measures: list[str], at: Mapping[str, Any], terms: list[str]) -> pd.DataFrame:
    """The table of these measures. What people read is on the left, and what only ``from_frame`` reads on the right."""
    length = study.length or "length"
    frame = pd.concat([_of_measure(study, measure, at, length) for measure in measures], ignore_index=True)
    leading = [
        *as_list(study.by),
        "name",
        "measure",
        *terms,
        length,
        *complete.FIGURES,
        "verdict",
        "overruled",
        "pairs",
    ]
    leading += [*complete.VESSELS, "effort", "how_to_apply", "open_ended", "source"]
    leading = [name for name in dict.fromkeys(leading) if name in frame.columns]
    others = sorted(frame.columns.drop(leading), key=lambda name: str(name).startswith(("error_group", "loading_")))
    return frame[leading + others]
