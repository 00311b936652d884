"""Calibrate one survey vessel, gear or method against another from paired catches.

>>> import calibmodels as cm
>>> tows = cm.datasets.simulated_cod()
>>> fit = cm.betabinomial("bigelow | albatross ~ seg(length, 20) + season", tows, groups="station").fit()
>>> fit.converged
True
"""

import sys as _sys

from calibmodels.common.errors import DataWarning, FitWarning, InputError
from calibmodels.data import datasets
from calibmodels.inference.comparison import aictab, anova
from calibmodels.models.conditional import BetaBinomial, Binomial
from calibmodels.models.quasi import QuasiBinomial
from calibmodels.models.storage import load
from calibmodels.models.storage import restore as _restore  # noqa: F401  (saved files name it)

__version__ = "0.1.0"

binomial = Binomial.from_formula
quasibinomial = QuasiBinomial.from_formula
betabinomial = BetaBinomial.from_formula

# So that `from calibmodels.datasets import ...` works, as `from os.path import ...` does.
_sys.modules[f"{__name__}.datasets"] = datasets

__all__ = [
    "BetaBinomial",
    "Binomial",
    "DataWarning",
    "FitWarning",
    "InputError",
    "QuasiBinomial",
    "aictab",
    "anova",
    "betabinomial",
    "binomial",
    "datasets",
    "load",
    "quasibinomial",
]
