"""The one rule for when a p-value that takes a pair's rows as independent is remarked on."""

import numpy as np

from calibmodels.inference.by_pair.checks import small_errors
from calibmodels.inference.fit import Fit

_LEVEL = 0.05


def loses_significance(pvalue: float, by_pair: float) -> bool:
    """Whether the two p-values fall on either side of 5%, and well apart."""
    return bool(pvalue < _LEVEL and by_pair > max(_LEVEL, 2 * pvalue))


def may_be_overstated(fit: Fit, pvalue: float) -> bool:
    """Whether ``overstated`` can be true of this p-value. If not, the costly one by pair need not be found."""
    return bool(pvalue < _LEVEL or (not np.isnan(pvalue) and small_errors(fit)))


def overstated(fit: Fit, pvalue: float, by_pair: float, *, design_effect: bool = True) -> bool:
    """Whether a user must be told of the p-value by pair, which is NaN if it is not known.

    That is so if the test is significant only without it, and wherever the pairs show that the fit's errors are too
    small, unless this test is no weaker by pair. A Wald test by pair has less power even for independent rows, so it
    says whether the pairs show a ``design_effect``; if not, its loss of significance is no sign of correlation.
    """
    if np.isnan(pvalue) or by_pair <= pvalue:
        return False
    return (design_effect and loses_significance(pvalue, by_pair)) or bool(small_errors(fit))


def remark(by_pair: float) -> str:
    """What the user is told of one test."""
    if np.isnan(by_pair):
        return "rows within a pair are correlated, which this p-value ignores"
    return f"rows within a pair are correlated, and by pair p = {by_pair:.2g}; trust that"
