"""One species' numbers and means at age, with their errors. The package's docstring has the formulas."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calibmodels.calibration.survey.ages.key import Keys
from calibmodels.calibration.survey.ages.weights import Weights
from calibmodels.calibration.survey.estimating import errors_and_limits
from calibmodels.calibration.survey.strata import Stratified
from calibmodels.common.arrays import Array, divided


@dataclass(frozen=True)
class Catch:
    """A converted index by (years, classes), where the classes are the lengths and, last, all the fish.

    Attributes
    ----------
    mean, uncalibrated : n_j and T, after and before conversion; 0 where there is no estimate.
    by_tow : (tows, years × classes), the converted catches.
    loadings : (years, classes, r), those of ``mean`` on the factor's errors.
    """

    design: Stratified
    mean: Array
    uncalibrated: Array
    by_tow: sparse.csr_array
    loadings: Array


@dataclass(frozen=True)
class Errors:
    """The errors of estimates by (years, ages).

    ``tows`` is each year's covariance between ages. ``key`` and ``factor`` are loadings.
    """

    tows: Array
    variance_of_variance: Array
    key: Array
    factor: Array

    @property
    def parts(self) -> dict[str, Array]:
        """The three variances, by the names of their columns."""
        return {
            "sampling_variance": np.einsum("yaa->ya", self.tows),
            "key_variance": _squared_norm(self.key),
            "calibration_variance": _squared_norm(self.factor),
        }


def _squared_norm(loadings: Array) -> Array:
    return np.einsum("yar,yar->ya", loadings, loadings)


def _errors(catch: Catch, keys: Keys, by_length: Array, by_total: Array, by_key: Array) -> Errors:
    """The delta method, from the derivatives by n_j, by T and by q_ja."""
    by_class = np.concatenate([by_length, by_total[:, None, :]], axis=1)  # (years, classes, ages)
    of_tows = catch.by_tow @ by_class.reshape(-1, by_class.shape[2])
    covariance, variance_of_variance = catch.design.covariance(of_tows)
    factor = by_class.transpose(0, 2, 1) @ catch.loadings
    return Errors(covariance, variance_of_variance, keys.loadings(by_key), factor)


def _keyed(at_length: Array, shares: Array) -> Array:
    """X_a = Σ_j n_j q_ja, as (years, ages)."""
    return np.einsum("yl,yla->ya", at_length, shares)


def _proportions(index: Array, keys: Keys) -> Array:
    """p_a, from an index by (years, classes)."""
    at_length = index[:, :-1]
    return divided(_keyed(at_length, keys.shares), at_length.sum(axis=1, keepdims=True))


def numbers_at_age(catch: Catch, keys: Keys, alpha: float) -> tuple[dict[str, Array], Errors]:
    """The columns of the table, each by (years, ages), and the errors of N_a."""
    at_length, total = catch.mean[:, :-1], catch.mean[:, -1:]
    raising = divided(total, at_length.sum(axis=1, keepdims=True))[:, :, None]  # T / M
    proportions = _proportions(catch.mean, keys)
    numbers = total * proportions
    uncalibrated = catch.uncalibrated[:, -1:] * _proportions(catch.uncalibrated, keys)

    by_length = raising * (keys.shares - proportions[:, None, :])
    by_key = np.broadcast_to(raising * at_length[:, :, None], keys.shares.shape)
    errors = _errors(catch, keys, by_length, proportions, by_key)
    parts = errors.parts
    limits = errors_and_limits(numbers, sum(parts.values(), np.zeros_like(numbers)), errors.variance_of_variance, alpha)

    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratio = np.log(numbers / uncalibrated)
    filled = divided(_keyed(at_length * keys.filled, keys.shares), _keyed(at_length, keys.shares))
    others = {"uncalibrated": uncalibrated, "log_ratio": log_ratio, "filled": filled}
    return {"estimate": numbers} | parts | limits | others, errors


def mean_at_age(catch: Catch, keys: Keys, values: Array, weights: Weights | None = None) -> tuple[Array, Array]:
    """R_a and its standard error, from v by (years, lengths). Both are NaN for an age with no fish.

    With ``weights``, the error of their relationship is a further part of the variance.
    """
    at_length = catch.mean[:, :-1]
    keyed = _keyed(at_length, keys.shares)
    mean = divided(_keyed(at_length * values, keys.shares), keyed)

    deviations = divided(values[:, :, None] - mean[:, None, :], keyed[:, None, :])  # (v_j - R_a) / X_a
    errors = _errors(catch, keys, keys.shares * deviations, np.zeros_like(mean), at_length[:, :, None] * deviations)
    variance = sum(errors.parts.values(), np.zeros_like(mean))
    if weights is not None:
        by_log_weight = divided((at_length * values)[:, :, None] * keys.shares, keyed[:, None, :])
        variance += _squared_norm(by_log_weight.transpose(0, 2, 1) @ weights.loadings)
    return np.where(keyed > 0, mean, np.nan), np.where(keyed > 0, np.sqrt(variance), np.nan)
