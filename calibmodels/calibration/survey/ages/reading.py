"""The aged fish, checked and matched to the survey's species and years."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.spelling import respelt, spelling_in
from calibmodels.calibration.survey.ages.catches import DECIMALS
from calibmodels.calibration.survey.reading import Survey
from calibmodels.checks.records import refuse_pasted_twice
from calibmodels.checks.vocabulary import is_named
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_whole, listing, plural
from calibmodels.common.keys import as_list, find_rows, number_rows, show_row, values_by_code


@dataclass(frozen=True)
class AgedFish:
    """The records that can be used.

    Attributes
    ----------
    records : ``species`` and ``year`` as the survey's codes, ``length``, ``age``, ``count`` and perhaps ``weight``.
        No age is above its plus group.
    plus_groups : by the code of each species that has one.
    notes : warnings yet to be given.
    """

    records: pd.DataFrame
    plus_groups: dict[int, int]
    notes: list[str]


def _column_of(frame: pd.DataFrame, *candidates: Any) -> Any:
    """The first of these columns that the frame has, or None."""
    spellings = [spelling_in(frame, name) for name in candidates]
    return next((name for name in spellings if name in frame.columns), None)


def _ages(frame: pd.DataFrame, name: str) -> Array:
    """Whole ages, with NaN for a fish that could not be aged."""
    values = columns.column(frame, spelling_in(frame, name), "ages")
    ages = columns.amounts(values, "age")
    columns.refuse(values, ages % 1 > 0, "fractional age", "Give each fish the whole number of its age group.")
    return ages


def _counts(frame: pd.DataFrame, survey: Survey, keys: list[Any]) -> tuple[Array, list[str]]:
    """The fish in each row, and a warning's text if a column that was not used seems to hold them."""
    name = _column_of(frame, survey.names.count, "count")
    if name is None:
        unused = [other for other in frame.columns if other not in keys and is_named("number", other)]
        # Counts of aged fish are mostly the same few small numbers, which the numbers on their labels are not.
        like_counts = [other for other in unused if _seem_counts(columns.plain(frame[other]))]
        doubt = (
            f"Each row of ages was taken as one fish. If {listing(like_counts)} is the number of fish in the row, "
            "rename it 'count'; if not, drop it."
        )
        return np.ones(len(frame)), [doubt] if like_counts else []

    values = columns.complete(columns.column(frame, name, "ages"), "Write the number of fish that were aged.")
    counts = columns.amounts(values, "count")
    remedy = "In ages it is the number of fish that were aged, which is never raised."
    columns.refuse(values, counts % 1 > 0, "non-integer count", remedy)
    if (counts > 1).any():
        refuse_pasted_twice(frame, number_rows(frame, keys)[0], keys, "age sample")
    return counts, []


def _seem_counts(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf" and bool(values.max() > 1) and bool(values.mode().iloc[0] <= values.median() < 20)


def _weights(frame: pd.DataFrame) -> Array | None:
    """The weight of one fish in each row, if the table has that column."""
    name = _column_of(frame, "weight")
    if name is None:
        return None
    values = columns.column(frame, name, "ages")
    weights = columns.amounts(values, "weight")
    return np.where(weights > 0, weights, np.nan)  # a scale that reads 0 did not weigh the fish


def _refuse_several_species(frame: pd.DataFrame) -> None:
    for name in frame.columns:
        if is_named("species", name) and len(columns.factorize(frame[name])[1]) > 1:
            raise InputError(
                f"ages has several species in {name!r}, and one key cannot serve them all. Keep the rows of the "
                f"species in catches, or pass by={name!r}."
            )


def _plus_groups(plus_group: Any, survey: Survey) -> dict[int, int]:
    """Each species' plus group, by its code."""
    codes = range(len(survey.species_names))
    if plus_group is None:
        return {}
    if not isinstance(plus_group, Mapping | pd.Series):
        return dict.fromkeys(codes, check_whole("plus_group", plus_group, 0))
    if survey.names.by is None:
        raise InputError("A plus group for each species needs by=, the column of species.")
    names = survey.species_names[survey.names.by].tolist()
    given = values_by_code(plus_group, names, "plus_group", "ages")
    return {code: check_whole("plus_group", given[names[code]], 0) for code in codes if names[code] in given}


def _left_out(frame: pd.DataFrame, keys: list[Any], counts: Array, chosen: Array, reason: str) -> list[str]:
    """A warning's text on aged fish that are in no key."""
    if not chosen.any():
        return []
    return [
        f"Left out {int(counts[chosen].sum()):,} fish in {plural(int(chosen.sum()), 'row')} of ages, {reason} "
        f"(first: {show_row(frame, keys, chosen)})."
    ]


def read_ages(ages: Any, survey: Survey, years: pd.DataFrame, age: str, plus_group: Any, weighed: bool) -> AgedFish:
    """Check the table of aged fish. Their own weights are read only if they are to be ``weighed`` by them."""
    names = survey.names
    if survey.lengths is None:
        raise InputError("An age-length key needs catches by length. Name their column in length=.")
    keys = [*as_list(names.by), *names.year]
    frame = respelt(columns.as_frame(ages, "ages"), keys)
    columns.require(frame, keys, "ages")
    if names.by is None:
        _refuse_several_species(frame)

    length_column = columns.column(frame, _column_of(frame, names.length, "length") or names.length, "ages")
    counts, notes = _counts(frame, survey, keys)
    records = pd.DataFrame(
        {
            "species": find_rows(frame, survey.species_names, [names.by]) if names.by else np.zeros(len(frame), int),
            "year": find_rows(frame, years, names.year),
            "length": columns.amounts(length_column, "length").round(DECIMALS),
            "age": _ages(frame, age),
            "count": counts,
        }
    )
    weights = _weights(frame) if weighed else None
    if weights is not None:
        records["weight"] = weights

    usable = counts > 0
    for unusable, reason in [
        (records["species"] < 0, "whose species is not in catches"),
        (records["year"] < 0, "whose year is not in hauls"),
        (records["age"].isna(), "which have no age"),
        (records["length"].isna(), "which have no length"),
    ]:
        notes += _left_out(frame, keys, counts, usable & unusable.to_numpy(), reason)
        usable = usable & ~unusable.to_numpy()
    if not usable.any():
        raise InputError(" ".join(["No fish in ages can be used for a key.", *notes, "Check its keys and values."]))

    records = records[usable].astype({"age": int})
    for values in (length_column, frame[spelling_in(frame, age)]):
        doubts = wild_values(pd.to_numeric(values[usable]), records["species"].to_numpy())
        notes += [f"In ages, {doubt}" for doubt in doubts]

    plus_groups = _plus_groups(plus_group, survey)
    oldest = records["species"].map(plus_groups).fillna(np.inf)
    return AgedFish(records.assign(age=np.minimum(records["age"], oldest).astype(int)), plus_groups, notes)
