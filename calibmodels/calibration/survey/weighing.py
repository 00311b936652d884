"""The weight caught in each row: its number of fish times the weight of one, or a total that the row states."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.applying.unrecorded import grows_with_count
from calibmodels.calibration.length_weight import log_weight_loadings
from calibmodels.calibration.survey.reading import Survey
from calibmodels.checks.unknown import known_catches
from calibmodels.checks.vocabulary import is_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.common.keys import number_rows

Relationship = Callable[[Any], Any]
_MOSTLY = 0.75  # a haul's weight is repeated on nearly all its rows, but a size category may have only one


def relationships_by_species(survey: Survey, weight: Any) -> dict[int, Relationship]:
    """The relationship of each species that has one, by its code. A column of weights gives none."""
    if callable(weight):
        return dict.fromkeys(range(len(survey.species_names)), weight)
    if not isinstance(weight, Mapping):
        return {}
    if survey.names.by is None:
        raise InputError("A weight for each species needs by=, the column of species.")
    given = [*weight.values(), None]
    positions = columns.find_levels(survey.species_names[survey.names.by].tolist(), list(weight))
    return {code: given[position] for code, position in enumerate(positions) if callable(given[position])}


def _measured_rows(survey: Survey, weight: Any) -> Iterator[tuple[Relationship, Array]]:
    """Each relationship, and the rows of measured fish that it is for."""
    measured = np.flatnonzero((survey.counts > 0) & survey.has_length)
    if callable(weight):
        yield weight, measured
        return
    relationships = relationships_by_species(survey, weight)
    for code, among in pd.Series(measured).groupby(survey.species[measured]).indices.items():
        if code not in relationships:
            name = survey.species_names[survey.names.by].tolist()[code]
            raise InputError(f"weight= has no length-weight relationship for {name!r}. Add one.")
        yield relationships[code], measured[among]


def _weight_at_length(survey: Survey, weight: Relationship | Mapping[Any, Relationship]) -> Array:
    """The weight of one fish in each row, from one relationship or one for each species. NaN without a length."""
    if survey.lengths is None:
        raise InputError("A weight at length needs length=. For haul totals, name a column of mean weights.")
    each = np.full(len(survey.rows), np.nan)
    for relationship, rows in _measured_rows(survey, weight):
        each[rows] = relationship(survey.lengths[rows])
    return each


def relationship_loadings(survey: Survey, weight: Any) -> Array:
    """By row, the loadings of its log weight on the errors of its species' relationship."""
    assert survey.lengths is not None
    loadings = np.zeros((len(survey.rows), 2))
    for relationship, rows in _measured_rows(survey, weight):
        loadings[rows] = log_weight_loadings(relationship, survey.lengths[rows])
    return loadings


def _size_class(survey: Survey) -> Array:
    """A code for each row's species and length."""
    lengths = 0 if survey.lengths is None else survey.lengths
    return number_rows(pd.DataFrame({"species": survey.species, "length": lengths}), ["species", "length"])[0]


def _named_as_total(name: Any) -> bool:
    return is_named("total", name) and not is_named("each", name)


def _check_repeated(survey: Survey, weights: Array) -> list[str]:
    """Refuse a catch's whole weight on each of its rows. If it could be their mean weight, give a warning's text."""
    name = survey.names.weight
    table = pd.DataFrame({"catch": survey.catch, "species": survey.species, "weight": weights, "fish": survey.numbers})
    table["length"] = np.arange(len(table)) if survey.lengths is None else survey.lengths
    table = table[weights > 0]
    classes = table.drop_duplicates(["catch", "length", "weight"])
    classes = classes[classes.duplicated("catch", keep=False)]
    if classes.empty or classes.duplicated(["catch", "weight"], keep=False).mean() < _MOSTLY:
        return []

    catches = table.groupby(["species", "catch", "weight"], as_index=False)["fish"].sum()
    grows = grows_with_count(*(catches[column].to_numpy() for column in ("fish", "weight", "species")))
    if not is_named("each", name) and (grows or _named_as_total(name)):
        raise InputError(
            f"{name!r} seems to be the weight of a whole catch, repeated on each of its rows, but weight= is that of "
            "one fish. Pass weight=cm.length_weight(...), or a table with one row for each haul and species. If it "
            "is a mean weight, put 'mean' in its name."
        )
    if is_named("each", name) or catches.groupby("species")["weight"].nunique().max() == 1:
        return []
    return [
        f"{name!r} is the same on every row of a catch, and was taken as the mean weight of one fish. If it is, put "
        "'mean' in its name. If it is the whole catch's weight, pass a table with one row for each haul and species."
    ]


def _holds_totals(survey: Survey, weights: Array) -> tuple[bool, list[str]]:
    """Whether a column weighs all the fish of each row, and a warning's text unless its name and values agree."""
    name = survey.names.weight
    grows = grows_with_count(survey.numbers, weights, _size_class(survey))
    if is_named("each", name):
        doubt = f"{name!r} was taken as the weight of one fish, but it grows with the count as a total does. Check it."
        return False, [doubt] if grows else []
    if not (survey.counts > 1).any() and (survey.counts > 0).any():
        return False, []  # with a row for each fish, the two are the same

    named = _named_as_total(name)
    if grows and named:
        return True, []
    if grows or (named and grows is None):
        sign = "grows with the count" if grows else "is named as a total"
        return True, [
            f"{name!r} {sign}, so it was taken as the weight of all the fish in its row. If it is the weight of one "
            "fish, put 'mean' in its name."
        ]
    if named:
        return False, [
            f"{name!r} is named as a total but does not grow with the count, so it was taken as the weight of one "
            "fish. If that is right, put 'mean' in its name; if not, divide it by the count."
        ]
    if grows_with_count(survey.numbers, weights, _size_class(survey), confidence=0.9):
        return False, [
            f"{name!r} was taken as the weight of one fish, but it seems to grow with the count. Put 'total' in its "
            "name if it is the weight of all the fish in its row, or 'mean' if it is not."
        ]
    return False, []


def _from_totals(survey: Survey, totals: Array, name: Any) -> tuple[Array, Array]:
    """The counts and the weights, where a column weighs all the fish of each row."""
    remedy = (
        "There it could be the weight of the fish measured or of all that were caught. Divide it by the number of "
        "fish that it is the weight of, in a column named like 'mean_weight'."
    )
    subsampled = (survey.raising > 1) & (totals > 0)
    columns.refuse(survey.rows[name], subsampled, "subsampled total", remedy)
    counts, totals = known_catches(survey.counts, totals, survey.species, survey.vessel)
    return counts, np.where(np.isnan(totals) & (counts == 0), 0, totals)


def _from_one_fish(survey: Survey, each: Array) -> tuple[Array, Array]:
    """The counts and the weights, where a column weighs one fish of each row."""
    # A weight that was looked up by species or length stands beside true zeros too. A haul's own mean weight cannot.
    looked_up = survey.has_length | pd.DataFrame({"species": survey.species, "each": each}).duplicated(keep=False)
    one_fish = np.minimum(survey.counts, 1)
    known_counts, each = known_catches(one_fish, each, _size_class(survey), survey.vessel)
    counts = np.where(np.isnan(known_counts) & ~looked_up.to_numpy(), np.nan, survey.counts)
    return counts, np.where(counts == 0, 0, counts * survey.raising * each)


def _with_unmeasured(survey: Survey, weights: Array) -> tuple[Array, Array]:
    """The counts and the weights, where a column weighs all the fish of each row that has no length."""
    name, measured = survey.names.unmeasured_weight, survey.has_length
    stated = columns.amounts(survey.rows[name])
    also_on_lengths = np.isin(survey.catch, survey.catch[measured & (stated > 0)])
    remedy = (
        "That catch has a weight on its rows with lengths too, so this may be the whole catch's. Give the weight of "
        "the unmeasured fish alone, and leave it blank in the other rows."
    )
    columns.refuse(survey.rows[name], ~measured & (stated > 0) & also_on_lengths, "doubtful weight", remedy)
    counts, totals = _from_totals(survey, np.where(measured, np.nan, stated), name)
    return np.where(measured, survey.counts, counts), np.where(measured, weights, totals)


def weigh(survey: Survey, weight: Any) -> tuple[Survey, Array]:
    """The survey, with NaN for each count that its weight shows to be unknown, and each row's weight."""
    if survey.names.weight is None:
        each = _weight_at_length(survey, weight)
        columns.amounts(pd.Series(each, survey.rows.index, name="weight"))
        notes = []
        if callable(weight) and len(survey.species_names) > 1:
            notes.append("Every species was given the same weight at length. Pass weight={species: relationship}.")
        counts, weights = survey.counts, np.where(survey.counts == 0, 0, survey.numbers * each)
        if survey.names.unmeasured_weight is not None:
            counts, weights = _with_unmeasured(survey, weights)
        return replace(survey, counts=counts, notes=survey.notes + notes), weights

    stated = columns.amounts(survey.rows[survey.names.weight])
    notes = _check_repeated(survey, stated)
    totals, doubts = (False, []) if notes else _holds_totals(survey, stated)
    counts, weights = _from_totals(survey, stated, survey.names.weight) if totals else _from_one_fish(survey, stated)
    return replace(survey, counts=counts, notes=survey.notes + notes + doubts), weights
