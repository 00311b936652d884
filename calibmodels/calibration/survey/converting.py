"""What each row of a survey is multiplied by, to be in the units of the vessel ``to``.

With ρ the efficiency of a row's vessel relative to ``to``, at that row's species, length and so on:

    numbers   m = 1 / ρ_number
    biomass   m = 1 / ρ_biomass;   without that factor 1 / ρ_number, or 1 / (ρ_number × ρ_mean_weight)

If ρ is per unit of effort and the index is per tow, m is also multiplied by the mean effort of the tows of ``to``,
and divided by the effort of the row's own tow. Those efforts are taken as exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration import effort
from calibmodels.calibration.applying.conversion import Conversion, conversion
from calibmodels.calibration.applying.routes import Route, route
from calibmodels.calibration.applying.twice import converted_before
from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.measures import misapplied
from calibmodels.calibration.product import columns_read, variances
from calibmodels.calibration.spelling import spelling_in
from calibmodels.calibration.survey.reading import Survey
from calibmodels.checks.vocabulary import is_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural

#: What can become of a row: it is left as it was caught, or is converted at its length, or as a whole catch.
WAYS = ("unconverted", "at_length", "as_total")


@dataclass(frozen=True)
class Measure:
    """Numbers or biomass: by row, the ``amounts`` caught (NaN if unknown), their ``multiplier`` and their ``way``.

    ``conversions`` hold the multiplier's errors. A measure that no given factor applies to is not ``convertible``.
    ``weight_loadings`` are by row, on the errors of a length-weight relationship, if those are to be counted.
    """

    amounts: Array
    multiplier: Array
    way: Array
    conversions: list[Conversion]
    convertible: bool = True
    weight_loadings: Array | None = None


@dataclass(frozen=True)
class Converted:
    """The ``measures`` by name, the species that were kept as caught, and warnings yet to be given."""

    measures: dict[str, Measure]
    without_factor: list[Any]
    notes: list[str]
    notes_on_errors: list[str]


@dataclass(frozen=True)
class Applied:
    """One calibration on the survey's rows. ``way`` is each row's place in ``WAYS``."""

    multiplier: Array
    way: Array
    conversion: Conversion
    notes: list[str]


def by_measure(calibration: Any, to: Any, weighed: bool) -> dict[str, Calibration]:
    """The calibrations that will be used. One of unknown measure serves as that of number."""
    if calibration is None:
        if to is not None:
            raise InputError("to= needs calibration=, the factor between the vessels.")
        return {}
    given = list(calibration) if isinstance(calibration, Sequence) else [calibration]
    if not given or not all(isinstance(one, Calibration) for one in given):
        raise InputError(
            "calibration= takes a cm.Calibration, such as result.calibration(), or a list of them, or one study from "
            "cm.calibrate."
        )
    if to is None:
        raise InputError(f"Say whose units the index is in, with to= one of {listing(given[0].vessels)}.")
    calibrations = {one.measure or "number": one for one in given}
    if len(calibrations) < len(given):
        raise InputError(
            "calibration= takes one calibration for each measure, and one of unknown measure counts as 'number'. "
            "Chain those of several vessels with *, or say what each is of with from_frame(measure=)."
        )
    if "mean_weight" in calibrations and calibrations.keys() != {"number", "mean_weight"}:
        raise InputError(
            "A factor of mean weight converts neither numbers nor biomass by itself. Pass "
            "calibration=[number, mean_weight], or else [number, biomass]."
        )
    if len(calibrations) > 1 and not weighed:
        raise InputError("A factor for biomass needs weight=, the weight of one fish.")
    return calibrations


def factor_keys(calibration: Calibration, survey: Survey) -> pd.DataFrame:
    """The catches with every column that the factor depends on, whichever table has it."""
    rows, tows = survey.rows, survey.tows
    table = {name: values.array for name, values in rows.items()}  # all, so that an error can suggest the nearest
    for name in columns_read(calibration.parts):
        if spelling_in(rows, name) in rows:
            table[name] = columns.column(rows, spelling_in(rows, name)).array
        elif str(name).casefold() == "length" and survey.names.length in rows:
            table[name] = rows[survey.names.length].array
        elif spelling_in(tows, name) in tows:
            table[name] = tows[spelling_in(tows, name)].array.take(survey.tow)
    return pd.DataFrame(table, rows.index)


def _efforts_of_tows(survey: Survey, name: str) -> Array:
    """A column of efforts, with NaN wherever the hauls give no usable one."""
    column = spelling_in(survey.tows, name)
    if column in survey.tows:
        values = columns.plain(columns.column(survey.tows, column))
        if values.dtype.kind in "iuf":
            return values.where(np.isfinite(values) & (values > 0)).to_numpy(float)
    return np.full(len(survey.tows), np.nan)


def _effort_ratio(per: str | None, survey: Survey, way: Route, converted: Array) -> tuple[Array, list[str]]:
    """What the ``converted`` rows are multiplied by if the factor is on another basis, and a warning's text.

    ``per`` is the factor's effort, and ``way`` is by tow.
    """
    names = survey.names
    ones = np.ones(len(survey.rows))
    if not converted.any():
        return ones, []
    if effort.agree(per, names.effort):
        return ones, effort.per_tow_factor_on_rates(per, names.count)

    problem = effort.mismatch(per, names.effort)
    if per is None:
        return ones, [
            f"{problem} If the vessels' tows differ, that difference is allowed for twice. Leave out effort=, or fit "
            "the factor with it."
        ]
    if names.effort is not None:
        return ones, [
            f"{problem} Pass effort={per!r}; or, if these are two names for one effort, say so with "
            f"calibration.rename(columns={{{per!r}: {names.effort!r}}})."
        ]
    if is_named("per_effort", names.count):
        return ones, []

    efforts = _efforts_of_tows(survey, per)
    of_target = efforts[~way.wanted & ~np.isnan(efforts)]
    of_row = efforts[survey.tow]
    as_counted = effort.all_whole(survey.counts[survey.counts > 0])  # other amounts may have been divided already
    if not len(of_target) or np.isnan(of_row[converted]).any() or not as_counted:
        return ones, [
            f"{problem} Unless they were divided by it already, the index is wrong by the ratio of the vessels' "
            f"efforts. Pass effort={per!r}, a column of hauls."
        ]
    return np.where(converted, of_target.mean() / of_row, 1), [
        f"{problem} Each converted catch was therefore scaled to the mean {per!r} of the tows of {way.to}, "
        f"{of_target.mean():.4g}. Pass effort={per!r} for an index per unit of it."
    ]


def apply_factor(
    calibration: Calibration, survey: Survey, to: str, caught: Array, keep: bool, by_length: bool
) -> Applied:
    """One calibration's multipliers. They are NaN in rows that lack something that the factor depends on.

    ``by_length`` says that it is a factor for length classes, and not for whole catches.
    """
    rows, names = survey.rows, survey.names
    of_tows = route(calibration.vessels, calibration.parts, survey.tows, names.vessel, to)
    way = replace(of_tows, vessel=of_tows.vessel[survey.tow], wanted=of_tows.wanted[survey.tow] & caught)
    looked_up = conversion(calibration.parts, factor_keys(calibration, survey), way, caught, keep)
    multiplier = looked_up.row_multiplier
    notes = list(looked_up.notes)

    lacking = np.isnan(multiplier)
    if lacking.any():
        problem = (
            f"{plural(int(lacking.sum()), 'row')} of catches cannot be converted for lack of "
            f"{listing(calibration.columns)} (first: {columns.where(rows, int(lacking.argmax()))})."
        )
        if len(survey.species_names) == 1:
            remedy = "Fill them in; or make their counts blank, so that those hauls are left out."
            if by_length and not survey.has_length[lacking].all():
                remedy += " Fish without a length need calibration=study, from cm.calibrate with totals=."
            raise InputError(f"{problem} {remedy}")
        notes.append(f"{problem} Those catches were taken as unknown.")

    twice = converted_before(rows, names.count, columns.numbers(rows[names.count]), way.names, way.vessel[caught])
    if not twice and way.wanted.any() and str(names.count).endswith(f"_{to}"):
        twice = [f"By its name, {names.count!r} is in the units of {to} already, so it is converted twice."]
    notes += twice

    converted = way.wanted & ~looked_up.kept[looked_up.case]
    if calibration.measure != "mean_weight":  # the weight of one fish does not depend on the length of the tow
        ratio, on_effort = _effort_ratio(calibration.effort, survey, of_tows, converted)
        multiplier = multiplier * ratio
        notes += on_effort
    how = np.where(survey.has_length & by_length, WAYS.index("at_length"), WAYS.index("as_total"))
    return Applied(multiplier, np.where(converted, how, WAYS.index("unconverted")).astype(np.int8), looked_up, notes)


def as_measure(amounts: Array, factors: list[Applied]) -> Measure:
    """Amounts with the product of these factors. A catch that cannot be converted is unknown."""
    multiplier = np.ones(len(amounts))
    for factor in factors:
        multiplier = multiplier * factor.multiplier
    amounts = np.where(np.isnan(multiplier) & (amounts > 0), np.nan, amounts)
    way = factors[0].way if factors else np.zeros(len(amounts), np.int8)
    return Measure(amounts, multiplier, way, [factor.conversion for factor in factors])


def _doubts(survey: Survey, calibrations: list[Calibration]) -> list[str]:
    """Warnings' texts for several vessels without a factor, and for several species with one factor."""
    names, tows = survey.names, survey.tows
    if not calibrations and names.vessel in tows.columns and tows[names.vessel].nunique() > 1:
        vessels = listing(tows[names.vessel].unique())
        return [f"The hauls are of several vessels ({vessels}), and no calibration= was given."]
    for calibration in calibrations:
        keys = [spelling_in(survey.rows, name) for name in calibration.columns]
        if len(survey.species_names) > 1 and names.by not in keys:
            return [f"The calibration does not depend on {names.by!r}, so every species was given the same factor."]
    return []


def with_notes(
    survey: Survey, measures: dict[str, Measure], applied: list[Applied], calibrations: list[Calibration]
) -> Converted:
    """The measures, with what there is to say of the calibrations that were ``applied``."""
    notes = [note for factor in applied for note in factor.notes] + _doubts(survey, calibrations)
    conversions = [factor.conversion for factor in applied]
    notes_on_errors = []
    if any((np.isnan(variances(one.loadings)) & ~one.kept).any() for one in conversions):
        notes_on_errors = ["The calibration has no errors, so se, the intervals and cov() show sampling error alone."]
    without_factor = list(dict.fromkeys(name for one in conversions for name in one.without_factor))
    return Converted(measures, without_factor, notes, notes_on_errors)


def convert(
    survey: Survey, weights: Array | None, calibrations: dict[str, Calibration], to: str | None, keep: bool
) -> Converted:
    """Give the survey's numbers, and any weights, their multipliers. With ``keep``, a species may lack a factor."""
    counted = survey.counts > 0
    caught = counted if weights is None else counted | (weights > 0)
    applied = {}
    for measure, calibration in calibrations.items():
        only_numbers = measure == "number" and "biomass" in calibrations
        rows = counted if only_numbers else caught
        by_length = any(table.length for table, _ in calibration.parts)
        applied[measure] = apply_factor(calibration, survey, str(to), rows, keep, by_length)

    notes = []
    of_biomass = [applied["biomass"]] if "biomass" in applied else list(applied.values())
    of_numbers = [applied["number"]] if "number" in applied else of_biomass
    measures = {"numbers": as_measure(survey.numbers, of_numbers)}
    if weights is not None:
        measures["biomass"] = as_measure(weights, of_biomass)
    if applied.keys() == {"biomass"} and weights is None:  # then the catches are themselves weights
        notes += misapplied("biomass", survey.names.count, survey.counts)
    elif applied.keys() == {"biomass"}:
        measures["numbers"] = replace(as_measure(survey.numbers, []), convertible=False)
        notes.append(
            "A factor of biomass does not convert numbers, so they are NaN. Pass calibration=[number, biomass]."
        )

    result = with_notes(survey, measures, list(applied.values()), list(calibrations.values()))
    return replace(result, notes=result.notes + notes)
