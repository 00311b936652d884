"""The tables at age of every species that has aged fish, and the warnings about them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration.survey.ages import weights as weighing
from calibmodels.calibration.survey.ages.catches import AtLength, catch_of
from calibmodels.calibration.survey.ages.estimating import Errors, mean_at_age, numbers_at_age
from calibmodels.calibration.survey.ages.key import make_keys
from calibmodels.calibration.survey.ages.reading import AgedFish
from calibmodels.calibration.survey.reading import Survey
from calibmodels.calibration.survey.weighing import Relationship
from calibmodels.calibration.table import padded
from calibmodels.checks.length_classes import differing_classes
from calibmodels.common import limits
from calibmodels.common.arrays import Array, divided
from calibmodels.common.errors import InputError, listing, plural
from calibmodels.common.keys import show_row

_MUCH_FILLED = 0.1  # of a year's fish; beyond it the index leans on the logit enough for a warning


@dataclass(frozen=True)
class Options:
    """The options of ``survey_index``, with the ``relationships`` of ``weight=`` by the code of their species."""

    without_ages: str
    relationships: dict[int, Relationship]
    weight_error: bool
    alpha: float


@dataclass(frozen=True)
class AtAge:
    """The tables ``at_age`` and ``aged``, and the errors of the first, row for row.

    Attributes
    ----------
    species : each row's code.
    within_year : each row's covariance with the ages of its own year, from the tows and that year's own key.
    pooled_key, factor : loadings on the errors that years share.
    """

    table: pd.DataFrame
    aged: pd.DataFrame
    species: Array
    within_year: Array
    pooled_key: Array
    factor: sparse.csr_array
    notes: list[str]


@dataclass(frozen=True)
class _Species:
    """One species' part of ``AtAge``, with ``species`` and ``year`` as columns of codes in both tables."""

    table: pd.DataFrame
    years: pd.DataFrame
    within_year: Array
    pooled_key: Array
    factor: sparse.csr_array


def _ages(records: pd.DataFrame, plus_group: int | None) -> Array:
    """Every age from the youngest to the plus group, or else to the oldest."""
    oldest = records["age"].max() if plus_group is None else plus_group
    return np.arange(records["age"].min(), oldest + 1)


def _counts(records: pd.DataFrame, year_count: int, lengths: Array, ages: Array) -> Array:
    """The aged fish by (years, lengths, ages)."""
    shape = (year_count, len(lengths), len(ages))
    problem = f"The keys of {len(lengths):,} lengths and {len(ages):,} ages would need {{}} cells"
    remedy = "Put the fish of both tables in classes with cm.bin_lengths, or give a plus_group=."
    limits.check_limit(int(np.prod(shape)) * len(ages), limits.MATRIX_CELLS, problem, remedy)
    places = (records["year"], lengths.searchsorted(records["length"]), records["age"] - ages[0])
    return np.bincount(np.ravel_multi_index(places, shape), records["count"], np.prod(shape)).reshape(shape)


def _key_errors(errors: Errors, pooled: Array) -> tuple[Array, Array]:
    """The covariance within each year from its own key, and loadings for the years that share the ``pooled`` one."""
    own_key = errors.key @ errors.key.transpose(0, 2, 1)
    own_key[pooled] = 0
    year_count, age_count, width = errors.key.shape
    # The same products from as few columns as there are rows: if L' = QR, then L L' = R'R.
    shared = np.asarray(np.linalg.qr(errors.key[pooled].reshape(-1, width).T, mode="r")).T
    loadings = np.zeros((year_count * age_count, shared.shape[1]))
    loadings[pooled.repeat(age_count)] = shared
    return own_key, loadings


def _weights(
    code: int, records: pd.DataFrame, lengths: Array, caught: Array, options: Options
) -> tuple[weighing.Weights | None, Array]:
    """A species' weights at length if it has any, and the years that took them from other years' fish."""
    none_borrowed = np.zeros(len(caught), bool)
    if code in options.relationships:
        relationship = options.relationships[code]
        return weighing.from_relationship(relationship, lengths, caught, options.weight_error), none_borrowed
    if "weight" in records:
        return weighing.from_aged_fish(records, lengths, caught)
    return None, none_borrowed


def _one_species(
    code: int, records: pd.DataFrame, plus_group: int | None, index: AtLength, options: Options
) -> _Species:
    """Apply one species' keys."""
    lengths, catch, factor_columns = catch_of(index, code, records["length"].to_numpy())
    year_count = len(catch.mean)
    ages = _ages(records, plus_group)
    counts = _counts(records, year_count, lengths, ages)
    keys = make_keys(counts, lengths)

    # Which years have an estimate, and by which key
    numbers = index.numbers_of(code)
    at_length, total = catch.mean[:, :-1], catch.mean[:, -1]
    measured = at_length.sum(axis=1)
    aged = counts.sum(axis=(1, 2))
    lacks_lengths = (total > 0) & (measured == 0)
    lacks_ages = (measured > 0) & (aged == 0)
    pooled = lacks_ages & (options.without_ages == "pool")
    blank = numbers["estimate"].isna().to_numpy() | lacks_lengths | (lacks_ages & ~pooled)

    table, errors = numbers_at_age(catch, keys, options.alpha)
    table["mean_length"], table["mean_length_se"] = mean_at_age(catch, keys, np.tile(lengths, (year_count, 1)))
    weights, borrowed_weights = _weights(code, records, lengths, at_length > 0, options)
    if weights is not None:
        table["mean_weight"], table["mean_weight_se"] = mean_at_age(catch, keys, weights.weight, weights)
    table = {name: np.where(blank[:, None], np.nan, values) for name, values in table.items()}
    table["calibration_variance"][numbers["calibration_variance"].isna().to_numpy()] = np.nan

    own_key, pooled_key = _key_errors(errors, pooled)
    within_year = np.where(blank[:, None, None], np.nan, errors.tows + own_key)
    factor = np.where(blank[:, None, None], 0, errors.factor).reshape(year_count * len(ages), -1)
    row, column = factor.nonzero()
    shape = (len(factor), index.at_length.loadings.shape[1])

    labels = {"species": code, "year": np.arange(year_count).repeat(len(ages)), "age": np.tile(ages, year_count)}
    years = {
        "species": code,
        "year": np.arange(year_count),
        "fish": aged.astype(int),
        "filled": np.where(blank, np.nan, divided((at_length * keys.filled).sum(axis=1), measured)),
        "unmeasured": np.where(numbers["estimate"].isna(), np.nan, index.unmeasured_share(code)),
        "pooled": pooled,
        "lacks_ages": lacks_ages,
        "lacks_lengths": lacks_lengths,
        "borrowed_weights": borrowed_weights & ~blank,
    }
    return _Species(
        table=pd.DataFrame(labels | {name: values.ravel() for name, values in table.items()}),
        years=pd.DataFrame(years),
        within_year=within_year.reshape(-1, len(ages)),
        pooled_key=pooled_key,
        factor=sparse.csr_array((factor[row, column], (row, factor_columns[column])), shape),
    )


def _labels(table: pd.DataFrame, survey: Survey, years: pd.DataFrame) -> pd.DataFrame:
    """The species and the year of each row, as the user's tables name them."""
    species = survey.species_names.take(table["species"]).reset_index(drop=True)
    return pd.concat([species, years.take(table["year"]).reset_index(drop=True)], axis=1)


def _indexed(table: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    index = pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels.iloc[:, 0])
    return table.set_axis(index)


def _notes_on_years(years: pd.DataFrame, labels: pd.DataFrame, options: Options) -> list[str]:
    """Warnings' texts on the years whose ages rest on an assumption. One without ages may be an error."""

    def which(chosen: Any) -> str:
        return f"{plural(int(chosen.sum()), 'year')} (first: {show_row(labels, list(labels), chosen.to_numpy())})"

    notes = []
    if years["lacks_ages"].any():
        problem = f"Fish were caught but none was aged in {which(years['lacks_ages'])}."
        if options.without_ages == "raise":
            raise InputError(
                f"{problem} Add their ages; or pass without_ages='blank' for no numbers at age there, or "
                "without_ages='pool' for the key of all the other years."
            )
        consequences = {
            "blank": "Their numbers at age are NaN.",
            "pool": "The key of all the other years was used. It blurs strong and weak year classes, and the errors "
            "do not allow for that.",
        }
        notes.append(f"{problem} {consequences[options.without_ages]}")
    if years["lacks_lengths"].any():
        notes.append(f"No fish was measured in {which(years['lacks_lengths'])}, so their numbers at age are NaN.")
    partly_measured = (years["unmeasured"] > 0) & years["filled"].notna()
    if partly_measured.any():
        notes.append(
            f"In {which(partly_measured)}, up to {years['unmeasured'][partly_measured].max():.1%} of the fish were not "
            "measured. They were given the ages of that year's measured fish: see index.aged."
        )
    if (years["filled"] > _MUCH_FILLED).any():
        notes.append(
            f"In {which(years['filled'] > _MUCH_FILLED)}, over {_MUCH_FILLED:.0%} of the fish, and up to "
            f"{years['filled'].max():.0%}, had a length at which none was aged. Their ages are from a multinomial "
            "logit on length, which knows only the ages that were read in that year: see index.aged."
        )
    if years["borrowed_weights"].any():
        notes.append(
            f"Too few aged fish were weighed in {which(years['borrowed_weights'])}, so mean weights at age are from "
            "the length-weight relationship of all the years."
        )
    return notes


def _notes_on_species(survey: Survey, records: pd.DataFrame, index: AtLength) -> list[str]:
    """Warnings' texts on species with no aged fish, and on aged fish that were measured in another way."""
    by = survey.names.by
    names = survey.species_names[by].tolist() if by else []
    unaged = [names[code] for code in np.setdiff1d(np.arange(len(names)), records["species"])]
    notes = [f"There are no aged fish of {len(unaged):,} species, which are not in at_age: {listing(unaged)}."]

    # Each table's lengths count once a year, so that a common length does not hide the rest.
    aged = records.drop_duplicates(["species", "year", "length"])
    caught = np.flatnonzero(index.at_length.table["estimate"] > 0) // index.known.year_count
    sizes = np.concatenate([index.lengths[caught], aged["length"]])
    table = np.repeat([0, 1], [len(caught), len(aged)])
    species = np.concatenate([index.classes.species[caught], aged["species"]]) if by else None
    wording = {"subject": "The two tables", "risk": "Otherwise the key does not fit the catches."}
    return (notes if unaged else []) + differing_classes(sizes, table, ["catches", "ages"], species, names, **wording)


def tabulate_ages(survey: Survey, years: pd.DataFrame, fish: AgedFish, index: AtLength, options: Options) -> AtAge:
    """Apply every key to the converted index at length."""
    parts = [
        _one_species(code, records, fish.plus_groups.get(code), index, options)
        for code, records in fish.records.groupby("species")
    ]
    table = pd.concat([part.table for part in parts], ignore_index=True)
    by_year = pd.concat([part.years for part in parts], ignore_index=True)
    year_labels = _labels(by_year, survey, years)
    notes = fish.notes + _notes_on_species(survey, fish.records, index) + _notes_on_years(by_year, year_labels, options)

    labels = pd.concat([_labels(table, survey, years), table["age"]], axis=1)
    return AtAge(
        table=_indexed(table.drop(columns=["species", "year", "age"]), labels),
        aged=_indexed(by_year[["fish", "filled", "unmeasured", "pooled"]], year_labels),
        species=table["species"].to_numpy(),
        within_year=padded([row for part in parts for row in part.within_year]),
        pooled_key=padded([row for part in parts for row in part.pooled_key]),
        factor=sparse.vstack([part.factor for part in parts], "csr"),
        notes=notes,
    )
