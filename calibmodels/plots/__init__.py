"""Figures. Each takes ``ax=`` and returns the matplotlib figure; matplotlib is imported only when one is drawn."""

from calibmodels.plots.ages import at_age
from calibmodels.plots.diagnostics import profile, residuals
from calibmodels.plots.fits import curves
from calibmodels.plots.lengths import catch_at_length, factors_at_length
from calibmodels.plots.pairs import catches, proportions
from calibmodels.plots.series import index, study

__all__ = [
    "at_age",
    "catch_at_length",
    "catches",
    "curves",
    "factors_at_length",
    "index",
    "profile",
    "proportions",
    "residuals",
    "study",
]
