"""The mean catch of each class in each year, with its sampling and calibration errors.

A *class* is a species, or one length of a species. Row i has the amount y_i per unit of effort, the multiplier m_i,
and the weight w_i of its tow in the stratified mean. With sums over the rows of one class and year:

    estimate             = Σ w_i m_i y_i
    sampling variance    = that of a stratified mean of the converted catches (see ``strata``)
    loadings g           = Σ w_i m_i y_i L_i,   where L_i L_j' is the covariance of log m_i and log m_j
    calibration variance = g g'                 (the delta method; between two years it is g_s g_t')
    se²                  = sampling variance + calibration variance
    interval             = estimate × exp(± t se / estimate)

t has Satterthwaite's 2 se⁴ / Var(sampling variance) degrees of freedom.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from calibmodels.calibration.product import variances
from calibmodels.calibration.survey.converting import Measure
from calibmodels.calibration.survey.known_tows import KnownTows
from calibmodels.calibration.survey.reading import Survey
from calibmodels.common.arrays import Array
from calibmodels.common.keys import as_list, number_rows

_CLASSES_AT_ONCE = 2_000  # so that strata by classes stays a few megabytes, however many species there are
_NORMAL_DF = 1e9


@dataclass(frozen=True)
class Classes:
    """What means are taken of: the ``rows`` that count and the class ``of_row``; each class's species and label."""

    rows: Array
    of_row: Array
    species: Array
    labels: pd.DataFrame


@dataclass(frozen=True)
class Estimates:
    """A ``table`` and its ``loadings``, each with a row for every year of the first class, then of the second..."""

    table: pd.DataFrame
    loadings: sparse.csr_array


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


def _stratified_means(survey: Survey, known: KnownTows, classes: Classes, amounts: Array) -> Array:
    """The mean, its variance and that variance's own variance, as (3, classes × years)."""
    class_count, year_count = len(classes.species), known.no_estimate.shape[1]
    places = survey.tow[classes.rows], classes.of_row
    by_tow = sparse.csc_array((amounts[classes.rows], places), (len(survey.tows), class_count))

    results = np.zeros((3, class_count, year_count))
    design_of_class = known.design_of_species[classes.species]
    for code, design in enumerate(known.designs):
        members = np.flatnonzero(design_of_class == code)
        for start in range(0, len(members), _CLASSES_AT_ONCE):
            batch = members[start : start + _CLASSES_AT_ONCE]
            results[:, batch] = np.transpose(design.estimate(by_tow[:, batch].tocsr()), (0, 2, 1))
    results[:, known.no_estimate[classes.species]] = np.nan
    return results.reshape(3, -1)


def _loadings(
    survey: Survey, known: KnownTows, classes: Classes, measure: Measure, converted: Array
) -> sparse.csr_array:
    """g, with columns for each calibration in turn, since their errors are independent."""
    year_count = known.no_estimate.shape[1]
    estimate_count = len(classes.species) * year_count
    year = known.designs[0].layout.year[survey.tow[classes.rows]]
    estimate_of_row = classes.of_row * year_count + year
    contributions = (known.weight * converted)[classes.rows]

    blocks = [sparse.csr_array((estimate_count, 1))]
    for conversion in measure.conversions:
        places = estimate_of_row, conversion.case[classes.rows]
        by_factor = sparse.csr_array((contributions, places), (estimate_count, len(conversion.multiplier)))
        by_factor.eliminate_zeros()  # a factor of unknown error that met no fish adds nothing
        blocks.append(by_factor @ conversion.loadings)
    return sparse.hstack(blocks, "csr")


def estimate(survey: Survey, known: KnownTows, classes: Classes, measure: Measure, alpha: float) -> Estimates:
    """The estimates of one measure, by class and year."""
    as_caught = np.nan_to_num(measure.amounts) / survey.effort  # the design leaves out the tows of a NaN
    converted = np.where(as_caught > 0, as_caught * measure.multiplier, 0)
    uncalibrated = _stratified_means(survey, known, classes, as_caught)[0]
    moments = _stratified_means(survey, known, classes, converted)
    if not measure.convertible:
        moments[:] = np.nan
    mean, sampling_variance, variance_of_variance = moments

    loadings = _loadings(survey, known, classes, measure, converted)
    calibration_variance = np.where(np.isnan(mean), np.nan, variances(loadings))
    # Where a part of the calibration's error is unknown, the rest is not offered as all of it.
    loadings.data[np.isnan(calibration_variance).repeat(np.diff(loadings.indptr))] = 0
    variance = sampling_variance + np.nan_to_num(calibration_variance)

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        df = np.where(variance_of_variance > 0, 2 * variance**2 / variance_of_variance, _NORMAL_DF)
        cv = np.sqrt(variance) / mean
        spread = np.exp(special.stdtrit(df, 1 - alpha / 2) * np.where(mean > 0, cv, 0))
    table = {
        "estimate": mean,
        "sampling_variance": sampling_variance,
        "calibration_variance": calibration_variance,
        "se": np.sqrt(variance),
        "ci_lower": mean / spread,
        "ci_upper": mean * spread,
        "uncalibrated": uncalibrated,
        "cv": cv,
        "se_log": np.sqrt(np.log1p(cv**2)),
    }
    return Estimates(pd.DataFrame(table), loadings)
