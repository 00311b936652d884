"""Residuals and goodness of fit."""

from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.common.saving import Saved, State
from calibmodels.families.base import Family


class TestResult(NamedTuple):
    """A test's outcome, in statsmodels' order."""

    statistic: float
    pvalue: float
    df: float

    def __reduce__(self) -> tuple[Any, ...]:
        return _SavedTest(*self).__reduce__()


@dataclass(frozen=True)
class _SavedTest(Saved, kind="TestResult"):
    statistic: float
    pvalue: float
    df: float

    @classmethod
    def _from_state(cls, state: State) -> TestResult:
        return TestResult(*astuple(super()._from_state(state)))


def pearson_residuals(family: Family, eta: Array, observed: Array) -> Array:
    """(observed - mean) / standard deviation of the first vessel's catch."""
    mean, variance = family.moments(eta, observed)
    return (observed[0] - mean) / np.sqrt(np.maximum(variance, 1e-300))


def binomial_row_deviances(eta: Array, observed: Array) -> Array:
    """Twice the log-likelihood that each row of a binomial fit is short of the saturated one."""
    expected = observed.sum(0) * special.expit([eta[0], -eta[0]])
    return 2 * special.rel_entr(observed, expected).sum(axis=0)


def binomial_deviance(eta: Array, observed: Array) -> float:
    """Their sum."""
    return float(binomial_row_deviances(eta, observed).sum())


def quantile_residuals(family: Family, eta: Array, observed: Array, rng: np.random.Generator) -> Array:
    """Randomized quantile residuals (Dunn and Smyth 1996): standard normal if the model is right."""
    below, at, above = family.tails(eta, observed)
    share = rng.uniform(size=len(at))
    lower, upper = below + share * at, above + (1 - share) * at
    # From the nearer tail, so that an outlier keeps its size instead of rounding to a probability of 1.
    return np.where(lower < upper, 1, -1) * special.ndtri(np.minimum(lower, upper).clip(min=1e-300))
