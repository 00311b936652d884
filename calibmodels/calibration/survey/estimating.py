"""The mean catch of each class in each year, with its sampling and calibration errors.

A *class* is a species, or one length of a species. The package's docstring has the formulas and their letters.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from calibmodels.calibration.product import variances
from calibmodels.calibration.survey.converting import Measure
from calibmodels.calibration.survey.known_tows import KnownTows
from calibmodels.calibration.survey.reading import Survey
from calibmodels.calibration.survey.strata import Stratified
from calibmodels.common.arrays import Array
from calibmodels.common.keys import as_list, number_rows

_CLASSES_AT_ONCE = 2_000  # so that strata by classes stays a few megabytes, however many species there are
_NORMAL_DF = 1e9  # stands for infinity, where there is no sampling variance


@dataclass(frozen=True)
class Classes:
    """What means are taken of: the ``rows`` that count and the class ``of_row``; each class's species and label."""

    rows: Array
    of_row: Array
    species: Array
    labels: pd.DataFrame


@dataclass(frozen=True)
class Estimates:
    """A ``table`` and its ``loadings``, each with a row for every year of the first class, then of the second...

    ``by_tow`` has the converted catches as (tows, classes). ``weight_loadings`` are those on a length-weight
    relationship's errors, if they were asked for.
    """

    table: pd.DataFrame
    loadings: sparse.csr_array
    by_tow: sparse.csc_array
    weight_loadings: Array | None


def species_classes(survey: Survey) -> Classes:
    """Each species as a whole."""
    species = np.arange(len(survey.species_names))
    return Classes(np.arange(len(survey.rows)), survey.species, species, survey.species_names)


def length_classes(survey: Survey) -> Classes:
    """Each length at which a species was caught."""
    assert survey.lengths is not None
    rows = np.flatnonzero((survey.counts > 0) & survey.has_length)
    table = survey.rows[as_list(survey.names.by)].take(rows)
    table = table.assign(**{str(survey.names.length): survey.lengths[rows]})
    of_row, first = number_rows(table, list(table))
    return Classes(rows, of_row, survey.species[rows[first]], table.take(first))


def _batches(
    known: KnownTows, classes: Classes, catches: sparse.csc_array
) -> Iterator[tuple[Array, Stratified, sparse.csr_array]]:
    """Some classes that share a design, that design, and their catches as (tows, classes)."""
    design_of_class = known.design_of_species[classes.species]
    for code, design in enumerate(known.designs):
        members = np.flatnonzero(design_of_class == code)
        for start in range(0, len(members), _CLASSES_AT_ONCE):
            batch = members[start : start + _CLASSES_AT_ONCE]
            yield batch, design, catches[:, batch].tocsr()


def _sampling_variances(
    known: KnownTows, classes: Classes, by_tow: sparse.csc_array, mean: Array
) -> tuple[Array, Array]:
    """The variance of each mean, and the variance of that variance."""
    shape = (len(classes.species), known.year_count)
    mean = mean.reshape(shape)
    variance = np.zeros(shape)
    variance_of_variance = np.zeros(shape)
    for batch, design, catches in _batches(known, classes, by_tow):
        of_means, of_variances = design.variance(catches, mean[batch].T)
        variance[batch] = of_means.T
        variance_of_variance[batch] = of_variances.T
    return variance.ravel(), variance_of_variance.ravel()


def _place_of_rows(survey: Survey, known: KnownTows, classes: Classes) -> Array:
    """For each row that counts, the place of its class and year among the estimates."""
    year = known.designs[0].layout.year[survey.tow[classes.rows]]
    return classes.of_row * known.year_count + year


def means(survey: Survey, known: KnownTows, classes: Classes, amounts: Array) -> Array:
    """Σ w_i c_i, or NaN where no catch is known."""
    no_estimate = known.no_estimate[classes.species].ravel()
    contributions = (known.weight * amounts)[classes.rows]
    sums = np.bincount(_place_of_rows(survey, known, classes), contributions, len(no_estimate))
    return np.where(no_estimate, np.nan, sums)


def _loadings(
    survey: Survey, known: KnownTows, classes: Classes, measure: Measure, converted: Array
) -> sparse.csr_array:
    """g = Σ w_i c_i L_i, with columns for each calibration in turn, since their errors are independent."""
    estimate_count = len(classes.species) * known.year_count
    estimate_of_row = _place_of_rows(survey, known, classes)
    contributions = (known.weight * converted)[classes.rows]

    blocks = [sparse.csr_array((estimate_count, 1))]
    for conversion in measure.conversions:
        places = (estimate_of_row, conversion.case[classes.rows])
        by_case = sparse.csr_array((contributions, places), (estimate_count, len(conversion.multiplier)))
        by_case.eliminate_zeros()  # a factor of unknown error that met no fish adds nothing
        blocks.append(by_case @ conversion.loadings)
    return sparse.hstack(blocks, "csr")


def _clear_rows(matrix: sparse.csr_array, chosen: Array) -> None:
    """Set the chosen rows to 0, in place. Multiplying by 0 would leave their NaN."""
    entries_of_row = np.diff(matrix.indptr)
    matrix.data[chosen.repeat(entries_of_row)] = 0


def errors_and_limits(mean: Array, variance: Array, variance_of_variance: Array, alpha: float) -> dict[str, Array]:
    """The columns ``se``, ``ci_lower``, ``ci_upper``, ``cv`` and ``se_log``."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        df = np.where(variance_of_variance > 0, 2 * variance**2 / variance_of_variance, _NORMAL_DF)  # Satterthwaite
        t = special.stdtrit(df, 1 - alpha / 2)
        cv = np.sqrt(variance) / mean
        spread = np.exp(t * np.where(mean > 0, cv, 0))  # a mean of 0 has the interval from 0 to 0
    return {
        "se": np.sqrt(variance),
        "ci_lower": mean / spread,
        "ci_upper": mean * spread,
        "cv": cv,
        "se_log": np.sqrt(np.log1p(cv**2)),
    }


def estimate(survey: Survey, known: KnownTows, classes: Classes, measure: Measure, alpha: float) -> Estimates:
    """The estimates of one measure, by class and year."""
    as_caught = np.nan_to_num(measure.amounts) / survey.effort  # the design leaves out the tows of a NaN
    converted = np.where(as_caught > 0, as_caught * measure.multiplier, 0)  # c_i
    uncalibrated = means(survey, known, classes, as_caught)
    mean = means(survey, known, classes, converted)
    if not measure.convertible:
        mean[:] = np.nan

    places = (survey.tow[classes.rows], classes.of_row)
    by_tow = sparse.csc_array((converted[classes.rows], places), (len(survey.tows), len(classes.species)))
    sampling_variance, variance_of_variance = _sampling_variances(known, classes, by_tow, mean)
    sampling_variance[np.isnan(mean)] = np.nan

    loadings = _loadings(survey, known, classes, measure, converted)
    calibration_variance = np.where(np.isnan(mean), np.nan, variances(loadings))  # g g'
    # Where a part of the calibration's error is unknown, the rest is not offered as all of it.
    _clear_rows(loadings, np.isnan(calibration_variance))
    parts = {"sampling_variance": sampling_variance, "calibration_variance": calibration_variance}
    variance = sampling_variance + np.nan_to_num(calibration_variance)

    weight_loadings = None
    if measure.weight_loadings is not None:
        sums = [means(survey, known, classes, converted * column) for column in measure.weight_loadings.T]
        weight_loadings = np.column_stack(sums)  # as g, with the relationship's L
        parts["weight_variance"] = (weight_loadings**2).sum(axis=1)
        variance = variance + parts["weight_variance"]
        weight_loadings = np.nan_to_num(weight_loadings)

    limits = errors_and_limits(mean, variance, variance_of_variance, alpha)
    relative_errors = {name: limits.pop(name) for name in ("cv", "se_log")}  # these come last
    table = {"estimate": mean} | parts | limits | {"uncalibrated": uncalibrated} | relative_errors
    return Estimates(pd.DataFrame(table), loadings, by_tow, weight_loadings)
