"""Figures. Each takes ``ax=`` and returns the matplotlib figure; matplotlib is imported only when one is drawn."""

from calibmodels.plots.diagnostics import profile, residuals
from calibmodels.plots.fits import curves
from calibmodels.plots.pairs import catches, proportions
from calibmodels.plots.series import index, study

__all__ = ["catches", "curves", "index", "profile", "proportions", "residuals", "study"]
