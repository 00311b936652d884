"""The steps from an index to the file of an assessment program."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

from calibmodels.calibration.assessment import asap, sam, ss3
from calibmodels.calibration.assessment.series import Index, Series, by_age, by_length, chosen_years, in_years
from calibmodels.calibration.assessment.text import Heading
from calibmodels.common.atomic import FilePath, write_atomically
from calibmodels.common.errors import InputError, check_choice, check_whole, listing, warn


@dataclass(frozen=True)
class FileOptions:
    """The options of ``SurveyIndex.export``, as they were given."""

    format: str
    timing: Any
    name: str
    measure: str
    years: Any
    first_age: int | None
    fleet: int
    sexes: int


def _timing(timing: Any, format: str) -> tuple[float, float] | None:
    """The survey's start and end. ASAP keeps its timing in another block, so it needs none."""
    if timing is None and format == "asap":
        return None
    limits: list[Any] = list(timing) if pd.api.types.is_list_like(timing) else [timing, timing]
    if len(limits) == 2 and all(isinstance(limit, Real) for limit in limits):
        start, end = map(float, limits)
        if 0 <= start <= end <= 1 and start < 1:
            return start, end
    raise InputError(
        f"timing={timing!r} must say when the survey is made, as a fraction of the year from 0 to below 1: 0.55 for "
        "20 July, or (0.5, 0.6) for its start and its end."
    )


def _series(index: Index, table: pd.DataFrame, options: FileOptions) -> tuple[Series, list[str]]:
    """The index's own years, and a warning's text if fish were too young for the file."""
    at_age = index.at_age
    needs_ages = options.format != "sam" or options.measure == "numbers"
    if at_age is None or not needs_ages:
        if options.first_age is not None:
            raise InputError("first_age= is for a file with ages, from an index that was made with ages=.")
        return by_length(index, table, options.measure), []

    ages = at_age.index.get_level_values(-1)
    if options.first_age is not None:
        return by_age(index, table, options.measure, check_whole("first_age", options.first_age, 0)), []
    first_age = asap.FIRST_AGE if options.format == "asap" else int(ages.min())
    too_young = (
        "ASAP counts its ages from 1, so fish of age 0 were taken out of the index and of its composition. Pass "
        "first_age=1 to agree, or first_age=0 if the model's first age class is age 0."
    )
    notes = [too_young] if (at_age["estimate"][ages < first_age] > 0).any() else []
    return by_age(index, table, options.measure, first_age), notes


def _notes_on_years(series: Series, surveyed: pd.Index, format: str) -> list[str]:
    """Warnings' texts on the years that were surveyed, but that the file gives as missing."""
    if format == "sam":
        values = series.years[["estimate"]] if series.measure == "biomass" else series.composition
        assert values is not None
        usable = {"no estimate": values.notna().all(axis=1)}
    else:
        usable = {"no index with a positive value and CV": series.has_log}
        if series.composition is not None:
            usable["no composition with a sample size"] = series.has_composition
    notes = []
    for problem, is_usable in usable.items():
        lost = is_usable.index[~is_usable].intersection(surveyed)
        if len(lost):
            notes.append(f"There is {problem} in {listing(lost)}, so the file has none there.")
    return notes


def _heading(index: Index, options: FileOptions) -> Heading:
    description = f"{'Simulated' if index.simulated else 'Survey'} {options.measure} {index.unit}"
    if index.vessel:
        description += f", in the units of {index.vessel}"
    return Heading(str(options.name), f"{description}: {options.name}", _timing(options.timing, options.format))


def export(index: Index, path: FilePath, options: FileOptions) -> None:
    """Write one species' index."""
    check_choice("format", options.format, ("sam", "ss3", "asap"))
    check_choice("measure", options.measure, ("numbers", "biomass"))
    table = index.numbers if options.measure == "numbers" else index.biomass
    if table is None:
        raise InputError("This index has no biomass. Give survey_index weight=, the weight of one fish.")
    if table["estimate"].isna().all():
        raise InputError(f"This index has no estimate of {options.measure} in any year. Its notes say why.")
    fleet = check_whole("fleet", options.fleet)
    if check_whole("sexes", options.sexes) > 2:
        raise InputError(f"sexes={options.sexes!r} must be 1 or 2, as in the Stock Synthesis model.")
    heading = _heading(index, options)

    series, notes = _series(index, table, options)
    surveyed = series.years.index
    series = in_years(series, chosen_years(options.years, surveyed))
    if options.format == "sam":
        lines = sam.lines(series, heading)
    elif options.format == "ss3":
        lines = ss3.lines(series, heading, fleet, options.sexes)
    else:
        lines = asap.lines(series, heading)

    for note in notes + _notes_on_years(series, surveyed, options.format):
        warn(note)
    write_atomically(path, "\n".join([*lines, ""]).encode("ascii"))
