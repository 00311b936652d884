"""Converting with every measure of a study: at length where a catch has lengths, and as a whole where it has none.

Each row takes the first of these factors that the study has for it.

                 with a length                     without
    numbers      number, total_number              total_number, number if it is a constant
    biomass      number, biomass, total_number     biomass, total_number, number if it is a constant

One species' factors come from the same pairs, so their errors are highly correlated, but the study fits them apart.
They are taken as perfectly correlated, which gives their sum its largest variance. Let u be the direction of Σ c_i L_i
over a species' rows that go by its first factor, and v that over the rows that go by another. The other's L becomes

    L + (L · v) (u - v)

which moves their part along v onto u, and leaves that factor's own variances as they were.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration.applying.conversion import Conversion
from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.product import variances
from calibmodels.calibration.spelling import spelling_in
from calibmodels.calibration.survey.converting import (
    Applied,
    Converted,
    Measure,
    apply_factor,
    as_measure,
    factor_keys,
    with_notes,
)
from calibmodels.calibration.survey.reading import Survey
from calibmodels.common.arrays import Array, divided
from calibmodels.common.errors import listing, plural
from calibmodels.common.keys import number_rows

#: By table, the factors in order of preference: for a row with a length, and for one without.
_PREFERRED = {
    "numbers": (["number", "total_number"], ["total_number", "number"]),
    "biomass": (["number", "biomass", "total_number"], ["biomass", "total_number", "number"]),
}
_ROUNDING = 1e-9


@runtime_checkable
class Study(Protocol):
    """What is needed of the result of ``cm.calibrate``."""

    @property
    def by(self) -> str | None:
        """The column of species."""

    @property
    def length(self) -> str | None:
        """The column of lengths."""

    @property
    def factors(self) -> Mapping[tuple[Any, str], Any]:
        """By species and measure, a result that ``is_usable`` or not."""

    def calibration(self, measure: str | None = None) -> Calibration:
        """The factors of one measure."""


def calibrations_of(study: Study) -> dict[str, Calibration]:
    """A calibration for each measure in which some species has a factor. With none, the study says why."""
    measures = dict.fromkeys(measure for (_, measure), result in study.factors.items() if result.is_usable)
    if not measures:
        study.calibration()  # raises
    return {measure: study.calibration(measure) for measure in measures}


def _in_survey_names(calibration: Calibration, study: Study, survey: Survey) -> Calibration:
    """The calibration with the survey's columns of species and of lengths, if the survey lacks the study's."""
    changes = {}
    for theirs, ours in [(study.by, survey.names.by), (study.length, survey.names.length)]:
        in_survey = any(spelling_in(table, theirs) in table for table in (survey.rows, survey.tows))
        if theirs in calibration.columns and not in_survey and ours in survey.rows:
            changes[str(theirs)] = str(ours)
    return calibration.rename(columns=changes) if changes else calibration


def _suitability(calibration: Calibration, survey: Survey) -> Array:
    """By row: 0 if the calibration lacks its species, 1 if the row lacks a length that its factor needs, else 2."""
    ((table, _),) = calibration.parts
    keys = table.columns_in(factor_keys(calibration, survey))
    kinds = pd.DataFrame({"measured": survey.has_length})
    if table.species:
        kinds["species"] = keys[table.species].array
    kind, first_rows = number_rows(kinds, list(kinds))

    examples = keys.take(first_rows)
    suitability = np.full(len(examples), 2, np.int8)
    if table.length:
        suitability[table.missing_keys(examples)[:, examples.columns.get_loc(table.length)]] = 1
    suitability[table.lacks(examples)] = 0
    return suitability[kind]


def _weighed_by_length(survey: Survey, weights: Array) -> Array:
    """The rows whose weight is that of their length. A catch's one mean weight on several lengths is not."""
    if survey.names.weight is None or survey.lengths is None:
        return survey.has_length
    rows = np.flatnonzero(survey.has_length & (survey.numbers > 0))
    table = pd.DataFrame({"length": survey.lengths[rows], "each": weights[rows] / survey.numbers[rows]})
    catches = table.groupby(survey.catch[rows])
    lowest, highest = catches.transform("min"), catches.transform("max")
    one_weight = highest["each"] - lowest["each"] <= _ROUNDING * highest["each"]
    by_length = survey.has_length
    by_length[rows] = ~(one_weight & (highest["length"] > lowest["length"]))
    return by_length


def _choose(table: str, at_length: Array, suitability: dict[str, Array]) -> Array:
    """Each row's factor, as a place in ``suitability``: the first of those that suit it best."""
    measures = list(suitability)
    choice = np.zeros(len(at_length), int)
    for rows, preferred in zip((at_length, ~at_length), _PREFERRED[table], strict=True):
        offered = [measure for measure in preferred if measure in measures]
        best = np.argmax([suitability[measure][rows] for measure in offered], axis=0)
        choice[rows] = np.array([measures.index(measure) for measure in offered])[best]
    return choice


def _scaled_rows(scale: Array, matrix: sparse.csr_array) -> sparse.csr_array:
    product = sparse.csr_array(sparse.dia_array((scale[None, :], [0]), (len(scale), len(scale))) @ matrix)
    product.eliminate_zeros()
    return product


def _correlated(loadings: sparse.csr_array, species: Array, factor: Array, size: Array) -> sparse.csr_array:
    """L + (L · v) (u - v), for cases of these species and factors that convert catches of this size."""
    known = loadings.copy()
    known.data = np.nan_to_num(known.data)  # an unknown error has no direction
    shape = (species.max() + 1, len(species))
    leading = sparse.csr_array((shape[0], loadings.shape[1]))  # u, by species
    for code in np.unique(factor):
        sums = sparse.csr_array((size * (factor == code), (species, np.arange(len(species)))), shape) @ known
        direction = _scaled_rows(divided(np.ones(shape[0]), np.sqrt(variances(sums))), sums)  # v, by species
        follows = variances(leading) > 0
        along = np.asarray((known * direction[species]).sum(axis=1)).ravel()
        loadings = loadings + _scaled_rows(along * follows[species], (leading - direction)[species])
        leading = leading + _scaled_rows(1.0 * ~follows, direction)
    return loadings


def _combined(survey: Survey, amounts: Array, choice: Array, factors: dict[int, Applied]) -> Measure:
    """The measure in which each row goes by its ``choice`` among the factors."""
    multiplier = np.ones(len(choice))
    way = np.zeros(len(choice), np.int8)
    case = np.zeros(len(choice), int)
    conversions = [factor.conversion for factor in factors.values()]
    case_counts = [len(conversion.multiplier) for conversion in conversions]
    first_cases = np.cumsum([0, *case_counts])
    for (code, factor), first_case in zip(factors.items(), first_cases, strict=False):
        rows = choice == code
        multiplier[rows] = factor.multiplier[rows]
        way[rows] = factor.way[rows]
        case[rows] = first_case + factor.conversion.case[rows]

    # Species may share a factor, so the cases are numbered again within each.
    new_case, combinations = pd.factorize(survey.species * first_cases[-1] + case)
    species, old_case = np.divmod(combinations, first_cases[-1])
    loadings = sparse.csr_array(sparse.block_diag([conversion.loadings for conversion in conversions]))[old_case]
    size = np.bincount(new_case, np.nan_to_num(amounts * multiplier) / survey.effort)
    conversion = Conversion(
        case=new_case,
        multiplier=np.concatenate([conversion.multiplier for conversion in conversions])[old_case],
        loadings=_correlated(loadings, species, np.repeat(list(factors), case_counts)[old_case], size),
        kept=np.concatenate([conversion.kept for conversion in conversions])[old_case],
        without_factor=[],
        notes=[],
    )
    return as_measure(amounts, [Applied(multiplier, way, conversion, [])])


def _second_choices(survey: Survey, table: str, rows: Array, factor: str) -> list[str]:
    """A warning's text on rows that went by a factor of total numbers, for want of their own."""
    if not rows.any():
        return []
    by = survey.names.by
    species = f" of species {listing(survey.species_names[by].take(np.unique(survey.species[rows])))}" if by else ""
    return [
        f"The study has no factor {factor} for {plural(int(rows.sum()), 'row')}{species}, so its factor for total "
        f"numbers converted their {table}."
    ]


def convert_by_study(
    survey: Survey, weights: Array | None, study: Study, calibrations: dict[str, Calibration], to: str, keep: bool
) -> Converted:
    """As ``convert``, with the ``calibrations`` of a study that has a factor for numbers."""
    calibrations = {name: _in_survey_names(one, study, survey) for name, one in calibrations.items()}
    suitability = {name: _suitability(one, survey) for name, one in calibrations.items()}
    measures = list(calibrations)
    has_lengths = study.length is not None

    amounts = {"numbers": survey.numbers}
    at_length = {"numbers": survey.has_length & has_lengths}
    if weights is not None:
        amounts["biomass"] = weights
        at_length["biomass"] = _weighed_by_length(survey, weights) & has_lengths
    choices = {table: _choose(table, at_length[table], suitability) for table in amounts}

    applied = {}
    for code, measure in enumerate(measures):
        rows = np.logical_or.reduce([(choices[table] == code) & (amounts[table] > 0) for table in amounts])
        if rows.any() or code == 0:
            by_length = has_lengths and measure == "number"
            applied[code] = apply_factor(calibrations[measure], survey, to, rows, keep, by_length)

    converted = {}
    notes = []
    for table, choice in choices.items():
        converted[table] = _combined(survey, amounts[table], choice, applied)
        if "total_number" in measures:
            by_total = (choice == measures.index("total_number")) & (converted[table].way > 0) & (amounts[table] > 0)
            if table == "numbers":
                notes += _second_choices(survey, table, by_total & at_length[table], "at length")
            else:
                notes += _second_choices(survey, table, by_total, "of biomass")
    result = with_notes(survey, converted, list(applied.values()), [calibrations[measures[code]] for code in applied])
    return replace(result, notes=result.notes + notes)
