"""Score estimated curves against the truth. Widths and errors are of log ρ."""

import numpy as np
from scipy import stats
from targets import percent

from .settings import GRID, LENGTHS


def band(result, at=GRID):
    """log ρ at each row of `at`, and its lower and upper limits."""
    prediction = result.get_prediction(at, which="log_rho")
    lower, upper = prediction.conf_int().T
    return prediction.predicted, lower, upper


def score(method, rho, estimate, lower, upper):
    """One row per length. An interval that is not a number has missed."""
    truth = np.log(rho)
    covered = (lower <= truth) & (truth <= upper)
    return GRID.assign(method=method, covered=covered, width=upper - lower, square=(estimate - truth) ** 2)


def by_study(scores, method, column, lengths=LENGTHS):
    """For each replicate, the mean of one of a method's scores over some lengths."""
    rows = scores[(scores["method"] == method) & scores["length"].isin(lengths)]
    return rows[column].astype(float).groupby(rows["replicate"]).mean()


def least_coverage(scores, method, lengths):
    """The lowest coverage at any of some lengths, and that length."""
    rows = scores[(scores["method"] == method) & scores["length"].isin(lengths)]
    length = rows.groupby("length")["covered"].mean().idxmin()
    return f"{percent(by_study(rows, method, 'covered', [length]))} at {length}"


def quotient(top, bottom, power=1.0):
    """A power of the ratio of two means over the same replicates, with the delta method's error."""
    value = (top.mean() / bottom.mean()) ** power
    relative_error = stats.sem(top / top.mean() - bottom / bottom.mean())
    return f"{value:.2f} ± {value * power * relative_error:.2f}"
