"""Weight at length."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calibmodels.calibration.spelling import spelling_in
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, plural, warn
from calibmodels.common.saving import Saved


@dataclass(frozen=True)
class LengthWeight(Saved, kind="LengthWeight"):
    """Mean weight a·length^b·exp(σ²/2), where σ is the spread of log weight. Call it on lengths."""

    a: float
    b: float
    sigma: float = 0.0
    nobs: int = 0
    # The mean and the variance of the weighed fish's log lengths, which the errors of a and b depend on
    log_length_moments: tuple[float, float] | None = field(default=None, repr=False, compare=False)

    def __call__(self, length: Any) -> Array:
        return self.a * np.exp(self.sigma**2 / 2) * np.asarray(length, float) ** self.b


def fit_length_weight(lengths: Array, weights: Array) -> LengthWeight:
    """Least squares for log weight = log a + b log length + ε, where ε has the standard deviation σ."""
    log_length, log_weight = np.log(lengths), np.log(weights)
    nobs = len(lengths)
    slope, intercept = np.polyfit(log_length, log_weight, 1)
    residuals = log_weight - intercept - slope * log_length
    sigma = np.sqrt((residuals**2).sum() / (nobs - 2))
    moments = (float(log_length.mean()), float(log_length.var()))
    return LengthWeight(float(np.exp(intercept)), float(slope), float(sigma), nobs, moments)


def log_weight_loadings(relationship: Any, lengths: Array) -> Array:
    """(lengths, 2) loadings of log mean weight on the fit's two independent errors, of its level and of its slope.

    With x the log length, Var = σ² / n + σ⁴ / (2 (n - 2)) + σ² (x - x̄)² / Σ (x_i - x̄)².
    The second term is that of σ² / 2.
    """
    if not isinstance(relationship, LengthWeight) or relationship.log_length_moments is None:
        raise InputError(
            "weight_error=True needs a relationship whose error is known. Fit it to the weighed fish with "
            "cm.length_weight(fish), and pass that as weight=."
        )
    sigma, n = relationship.sigma, relationship.nobs
    mean, variance = relationship.log_length_moments
    level = np.sqrt(sigma**2 / n + sigma**4 / (2 * (n - 2)))
    log_lengths = np.log(np.where(lengths > 0, lengths, 1))  # a length of 0 has no weight to be in error
    slope = sigma * (log_lengths - mean) / np.sqrt(n * variance)
    return np.column_stack([np.full(len(lengths), level), slope])


def length_weight(
    data: Any = None, *, length: str = "length", weight: str = "weight", a: float | None = None, b: float | None = None
) -> LengthWeight:
    """A length-weight relationship, fitted to single fish or given by its coefficients.

    The fit is least squares on the logs. Its predictions are corrected from the median weight to the mean.

    Parameters
    ----------
    data : data frame, optional
        One row per weighed fish.
    length, weight : str
    a, b : float, optional
        Known coefficients of a·length^b, in place of data.

    Returns
    -------
    callable
        Mean weight at any lengths, with the attributes ``a``, ``b``, ``sigma`` and ``nobs``.

    Examples
    --------
    >>> cm.length_weight(a=1e-5, b=3)([10, 50]).round(3).tolist()
    [0.01, 1.25]
    """
    if data is None:
        if a is None or b is None or not (a > 0 and np.isfinite(a + b)):
            raise InputError("Give the weighed fish as data, or a > 0 and b. If you have log a, pass its exponential.")
        return LengthWeight(float(a), float(b))
    if a is not None or b is not None:
        raise InputError("Give the weighed fish or the coefficients a and b, not both.")
    frame = columns.as_frame(data)
    length = spelling_in(frame, length)
    weight = spelling_in(frame, weight)
    lengths = columns.numbers(columns.column(frame, length))
    weights = columns.numbers(columns.column(frame, weight))
    remedy = "Mark a fish that was not weighed as missing."
    columns.refuse(frame[length], lengths <= 0, "zero or negative value", remedy)
    columns.refuse(frame[weight], weights <= 0, "zero or negative value", remedy)

    complete = ~np.isnan(lengths) & ~np.isnan(weights)
    if complete.sum() < 3 or np.ptp(lengths[complete]) == 0:
        raise InputError("A length-weight fit needs at least three weighed fish, of more than one length.")
    if not complete.all():
        warn(f"Left out {plural(int((~complete).sum()), 'row')} without a length or a weight.")
    return fit_length_weight(lengths[complete], weights[complete])
