"""Calibrate one survey vessel, gear or method against another from paired catches.

>>> import calibmodels as cm
>>> tows = cm.datasets.simulated_cod()
>>> fit = cm.betabinomial("bigelow | albatross ~ seg(length, 20) + season", tows, groups="station").fit()
>>> fit.converged
True
"""

import sys as _sys

from calibmodels.common.errors import DataWarning, FitWarning, InputError
from calibmodels.data import datasets, simulate
from calibmodels.inference.comparison import aictab, anova
from calibmodels.inference.product import biomass_factor
from calibmodels.models.conditional import BetaBinomial, Binomial
from calibmodels.models.joint import NegativeBinomial, NegativeMultinomial, Poisson
from calibmodels.models.quasi import QuasiBinomial
from calibmodels.models.ratio import Ratio
from calibmodels.models.storage import load
from calibmodels.models.storage import restore as _restore  # noqa: F401  (saved files name it)
from calibmodels.models.weights import GammaWeight
from calibmodels.workflows import suites
from calibmodels.workflows.batch import fit_all, fit_by
from calibmodels.workflows.protocol import describe_pairs, factors_at_length, recommend

__version__ = "0.1.0"

binomial = Binomial.from_formula
quasibinomial = QuasiBinomial.from_formula
betabinomial = BetaBinomial.from_formula
poisson = Poisson.from_formula
negbinomial = NegativeBinomial.from_formula
negmultinomial = NegativeMultinomial.from_formula
gamma_weight = GammaWeight.from_formula
ratio = Ratio.from_formula

# So that `from calibmodels.datasets import ...` works, as `from os.path import ...` does.
for _module in (datasets, simulate, suites):
    _sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module

__all__ = [
    "BetaBinomial",
    "Binomial",
    "DataWarning",
    "FitWarning",
    "GammaWeight",
    "InputError",
    "NegativeBinomial",
    "NegativeMultinomial",
    "Poisson",
    "QuasiBinomial",
    "Ratio",
    "aictab",
    "anova",
    "betabinomial",
    "binomial",
    "biomass_factor",
    "datasets",
    "describe_pairs",
    "factors_at_length",
    "fit_all",
    "fit_by",
    "gamma_weight",
    "load",
    "negbinomial",
    "negmultinomial",
    "poisson",
    "quasibinomial",
    "ratio",
    "recommend",
    "simulate",
    "suites",
]
