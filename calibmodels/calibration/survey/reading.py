"""A survey's catches and hauls, checked and matched. Row i holds ``count[i] × raising[i]`` fish."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.applying.unrecorded import unrecorded_zeros
from calibmodels.calibration.spelling import respelt, spelling_in
from calibmodels.calibration.survey.oversights import raised_twice
from calibmodels.checks.length_classes import differing_classes
from calibmodels.checks.records import raising_factors, refuse_pasted_twice
from calibmodels.checks.vocabulary import is_named
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, plural
from calibmodels.common.keys import as_list, locate, number_rows, show_row

_RAISED_TOTAL = 0.02  # a total may differ so much from the sum of its raised lengths
_FEWEST_EQUAL = 3  # in fewer catches the two may agree by chance


@dataclass(frozen=True)
class Names:
    """The columns' roles. ``year`` names a survey, and ``weight`` is None unless weights are a column."""

    count: str
    length: str | None
    by: str | None
    weight: str | None
    unmeasured_weight: str | None
    raising: str | None
    year: list[str]
    haul: list[str]
    stratum: str
    vessel: str | None
    effort: str | None


@dataclass(frozen=True)
class Survey:
    """The ``rows`` of catches and the ``tows`` that were made.

    Attributes
    ----------
    names : the columns, as the tables spell them.
    species_names : a row for each species, in sorted order. Without ``by`` it has one row and no column.
    tow, species : each row's place in ``tows`` and in ``species_names``.
    vessel : the vessel of each row, as a code.
    counts, raising : by row. A count is NaN if the catch is unknown.
    lengths : by row, NaN if not measured; None if the survey has no lengths.
    effort : what each row is divided by: its tow's effort, or 1.
    notes : warnings yet to be given.
    """

    names: Names
    rows: pd.DataFrame
    tows: pd.DataFrame
    species_names: pd.DataFrame
    tow: Array
    species: Array
    vessel: Array
    counts: Array
    raising: Array
    lengths: Array | None
    effort: Array
    notes: list[str]

    @property
    def numbers(self) -> Array:
        """The fish caught in each row."""
        return self.counts * self.raising

    @property
    def catch(self) -> Array:
        """A code for each row's catch, which is one species in one tow."""
        return self.species * len(self.tows) + self.tow

    @property
    def has_length(self) -> Array:
        """Which rows are of one length class."""
        return np.zeros(len(self.rows), bool) if self.lengths is None else ~np.isnan(self.lengths)


def stored_alike(frame: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """The frame with one spelling of each level of these columns, where stacked files had both "015" and 15."""
    for name in names:
        if frame[name].dtype.kind in "iufb":
            continue
        codes, levels = columns.factorize(frame[name])
        first_spelling: dict[Any, Any] = {}
        spellings = [first_spelling.setdefault(columns.as_key(level), level) for level in levels.tolist()]
        if len(first_spelling) < len(spellings):
            frame = frame.copy(deep=False)
            frame[name] = pd.Series([*spellings, None], dtype=object).take(codes).infer_objects().array
    return frame


def _as_spelt(names: Names, rows: pd.DataFrame, tows: pd.DataFrame) -> Names:
    """The names in the letter case of the table that holds each."""
    raising = spelling_in(rows, names.raising)
    return Names(
        count=spelling_in(rows, names.count),
        length=spelling_in(rows, names.length),
        by=spelling_in(rows, names.by),
        weight=spelling_in(rows, names.weight),
        unmeasured_weight=spelling_in(rows, names.unmeasured_weight),
        raising=raising if raising in rows else spelling_in(tows, raising),
        year=[spelling_in(tows, name) for name in names.year],
        haul=[spelling_in(tows, name) for name in names.haul],
        stratum=spelling_in(tows, names.stratum),
        vessel=spelling_in(tows, names.vessel),
        effort=spelling_in(tows, names.effort),
    )


def _tow_of_each_row(rows: pd.DataFrame, tows: pd.DataFrame, names: Names) -> tuple[Array, list[str]]:
    """Each row's tow, and the columns that it was matched on: ``haul``, and the design's that both tables have."""
    design = [*names.year, names.stratum, *as_list(names.vessel)]
    rows = respelt(rows, [*design, *names.haul])
    keys = list(dict.fromkeys([*(name for name in design if name in rows and name in tows), *names.haul]))
    for name in names.haul:
        columns.complete(columns.column(rows, name, "catches"), "Fill in the haul that each of those catches is from.")

    repeated = stored_alike(tows[keys], keys).duplicated().to_numpy()
    if repeated.any():
        raise InputError(
            f"The tow {show_row(tows, keys, repeated)} is in hauls more than once. Keep one row of it, or give "
            "both tables the columns that tell tows apart, and name them in haul=."
        )
    return locate(rows, tows, keys, "catches", "hauls"), keys


def _some_catch_repeats(survey: Survey) -> bool:
    """Whether, in some catch, every row has the length and the count of another row. Any pasted copy has that."""
    lengths = 0 if survey.lengths is None else survey.lengths
    records = pd.DataFrame({"catch": survey.catch, "length": lengths, "count": survey.counts})
    repeated = records.duplicated(keep=False).to_numpy()
    return not np.isin(survey.catch[repeated], survey.catch[~repeated]).all()


def _refuse_copies(survey: Survey, keys: list[str]) -> None:
    """Refuse a haul that is in the catches twice, or a species' whole year, as when a file is stacked twice."""
    if not (survey.counts > 1).any():
        return  # with a row for each fish, rows repeat by nature
    if not _some_catch_repeats(survey):
        return  # the usual case, which saves comparing every column
    names, tows = survey.names, survey.tows
    rows = respelt(survey.rows, keys)
    # Copies may differ in how their keys are stored, so each row takes those of its tow.
    years_and_keys = dict.fromkeys([*names.year, *keys])
    rows = rows.assign(**{name: tows[name].array.take(survey.tow) for name in years_and_keys})
    refuse_pasted_twice(rows, survey.tow, keys)
    series = [*names.year, *as_list(names.by)]
    refuse_pasted_twice(rows, number_rows(rows, series)[0], series, "survey")


def _names_no_species(rows: pd.DataFrame, by: str | None) -> Array:
    """The rows whose species is blank."""
    named = [by] if by else [name for name in rows.columns if is_named("species", name)]
    if not named:
        return np.zeros(len(rows), bool)
    return rows[named].isna().all(axis=1).to_numpy()


def _without_empty_hauls(rows: pd.DataFrame, names: Names) -> pd.DataFrame:
    """The rows, less those with neither a species nor a catch. A join to the hauls leaves one for each empty haul."""
    if names.by is not None:
        columns.column(rows, names.by, "catches")
    holds_fish = columns.amounts(columns.column(rows, names.count, "catches"), "count") > 0
    for name in (names.weight, names.unmeasured_weight):
        if name is not None:
            holds_fish |= columns.amounts(columns.column(rows, name, "catches")) > 0
    if names.length in rows:
        holds_fish |= columns.column(rows, names.length).notna().to_numpy() & rows[names.count].isna().to_numpy()

    no_species = _names_no_species(rows, names.by)
    if names.by is not None:
        remedy = "Fish were caught there. Name their species, or give them a name of their own such as 'unidentified'."
        columns.refuse(rows[names.by], no_species & holds_fish, "missing value", remedy)
    marks_empty_haul = no_species & ~holds_fish
    return rows[~marks_empty_haul] if marks_empty_haul.any() else rows


def _raising(rows: pd.DataFrame, tows: pd.DataFrame, tow: Array, name: str | None, caught: Array) -> Array:
    """Each row's raising, from either table. A row without fish needs none."""
    raising = np.ones(len(rows))
    if name is None:
        return raising
    if name in tows and name not in rows:
        values = columns.column(tows, name, "hauls").take(tow)[caught]
    else:
        values = columns.column(rows, name, "catches")[caught]
    raising[caught] = raising_factors(values, "Pass a column of 1 / fraction, if these are the fractions measured.")
    columns.complete(values, "Write 1 where all were measured. If the catch is not known, make its count blank.")
    return raising


def _effort(tows: pd.DataFrame, name: str | None) -> Array:
    """Each tow's effort, or 1."""
    if name is None:
        return np.ones(len(tows))
    remedy = "Fill in the standard tow's, or drop those tows from both hauls and catches."
    return columns.efforts(columns.complete(columns.column(tows, name, "hauls"), remedy))


def _lengths(rows: pd.DataFrame, names: Names, caught: Array, guessed: bool) -> tuple[Array | None, list[str]]:
    """Each row's length. A column that was only ``guessed`` to hold lengths may be absent, or hold something else."""
    if names.length is None or (guessed and names.length not in rows):
        return None, []
    values = columns.column(rows, names.length, "catches")
    if guessed and names.by is None:
        of_fish = columns.plain(values[caught])
        if of_fish.dtype.kind not in "iuf" or not (of_fish >= 0).all():
            return None, [
                f"There are no numbers at length, as some fish have no usable {names.length!r}. Pass length=None."
            ]
    return columns.amounts(values), []


def _totals_beside_lengths(survey: Survey) -> list[str]:
    """A warning's text if the rows without a length seem to be the totals of the same catches' other rows."""
    fish = np.nan_to_num(survey.numbers)
    measured = np.bincount(survey.catch, fish * survey.has_length)
    unmeasured = np.bincount(survey.catch, fish * ~survey.has_length)
    has_both = (measured > 1) & (unmeasured > 1)
    equal = has_both & np.isclose(measured, unmeasured, rtol=_RAISED_TOTAL)
    if equal.sum() < _FEWEST_EQUAL or 2 * equal.sum() < has_both.sum():
        return []
    return [
        f"In {equal.sum():,} catches the fish without a length are as many as those with one, as if a table of totals "
        "had been added to that of lengths. They are then counted twice. Keep a total only for a catch with no lengths."
    ]


def _doubts_about_lengths(survey: Survey) -> list[str]:
    """Warnings' texts for fish without a length, codes among the lengths, and vessels that measured differently."""
    if survey.lengths is None:
        return []
    names = survey.names
    caught = survey.counts > 0
    measured = caught & survey.has_length
    notes = []
    unmeasured = int((caught & ~measured).sum())
    if unmeasured:
        notes.append(f"{plural(unmeasured, 'row')} had no {names.length!r}. They are in numbers, but not in at_length.")
        notes += _totals_beside_lengths(survey)
    notes += wild_values(columns.plain(survey.rows[names.length])[measured], survey.species[measured])

    if survey.vessel.any():
        vessels = survey.tows[names.vessel].take(number_rows(survey.tows, [names.vessel])[1]).tolist()
        sizes = np.where(measured, survey.lengths, np.nan)
        if names.by is None:
            notes += differing_classes(sizes, survey.vessel, vessels)
        else:
            species_names = survey.species_names[names.by].tolist()
            notes += differing_classes(sizes, survey.vessel, vessels, survey.species, species_names)
    return notes


def _with_unrecorded_zeros(survey: Survey) -> Survey:
    """The survey with NaN for each count of 0 that an unused column of the same catch contradicts."""
    rows, names = survey.rows, survey.names
    if not (survey.counts == 0).any():
        return survey
    several_species_a_tow = len(np.unique(survey.catch)) > len(np.unique(survey.tow))

    def describes_the_tow(name: Any) -> bool:
        if name in survey.tows or not columns.is_flat(rows[name]):
            return True
        return several_species_a_tow and rows[name].groupby(survey.tow).nunique().max() <= 1

    used = (names.count, names.weight, names.unmeasured_weight)
    unused = [name for name in rows.columns if name not in used and not describes_the_tow(name)]
    table = rows[[names.count, *unused]]
    unknown, notes = unrecorded_zeros(table, names.count, survey.species, survey.vessel, ~survey.has_length)
    return replace(survey, counts=np.where(unknown, np.nan, survey.counts), notes=survey.notes + notes)


def read_survey(catches: Any, hauls: Any, names: Names, needs_lengths: bool) -> Survey:
    """Check both tables, and match their rows. Unless it ``needs_lengths``, the default column may be absent."""
    rows = columns.as_frame(catches, "catches")
    tows = columns.as_frame(hauls, "hauls")
    length_is_guessed = names.length == "length" and "length" not in rows and not needs_lengths
    names = _as_spelt(names, rows, tows)
    if not names.year:
        raise InputError("year= must name a column of hauls. For a single survey, add a column with its year.")

    columns.require(tows, [*names.year, names.stratum, *names.haul], "hauls")
    if not len(tows):
        raise InputError("hauls is empty. It needs a row for every tow made.")
    fleet = [names.vessel] if names.vessel in tows else []
    tows = stored_alike(tows, [*names.year, names.stratum, *fleet])
    rows = stored_alike(_without_empty_hauls(rows, names), as_list(names.by))
    tow, keys = _tow_of_each_row(rows, tows, names)

    species, first_of_species = number_rows(rows, as_list(names.by))
    species_names = rows[[names.by]].take(first_of_species) if names.by else pd.DataFrame(index=[0])
    counts = columns.amounts(rows[names.count], "count")
    raising = _raising(rows, tows, tow, names.raising, counts > 0)
    lengths, notes = _lengths(rows, names, counts > 0, length_is_guessed)
    if names.by is not None:
        notes += columns.lookalikes(names.by, species_names[names.by].tolist())
    if names.raising is not None:
        notes += raised_twice(counts, raising, names.count, names.raising)

    vessel = number_rows(tows, fleet)[0][tow]
    effort = _effort(tows, names.effort)[tow]
    survey = Survey(names, rows, tows, species_names, tow, species, vessel, counts, raising, lengths, effort, notes)
    _refuse_copies(survey, keys)
    survey = _with_unrecorded_zeros(survey)
    return replace(survey, notes=survey.notes + _doubts_about_lengths(survey))
