"""Calibrate one survey vessel, gear or method against another from paired catches.

>>> import calibmodels as cm
>>> tows = cm.datasets.simulated_cod()
>>> fit = cm.betabinomial("bigelow | albatross ~ seg(length, 20) + season", tows, groups="station").fit()
>>> fit.converged
True
"""

import sys as _sys

from calibmodels import datasets, published, simulate, suites
from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.hindcast import hindcast
from calibmodels.calibration.index import survey_index
from calibmodels.calibration.length_weight import length_weight
from calibmodels.calibration.priority import prioritize
from calibmodels.common.errors import DataWarning, FitWarning, InputError
from calibmodels.data.lengths import bin_lengths, pool_lengths, standardize_lengths
from calibmodels.data.pairing import pair_catches
from calibmodels.data.reading.reader import read_table
from calibmodels.inference.comparison import aictab, anova
from calibmodels.inference.product import biomass_factor
from calibmodels.models.betabinomial import BetaBinomial, Binomial
from calibmodels.models.gamma_weight import GammaWeight
from calibmodels.models.negbinomial import NegativeBinomial, NegativeMultinomial, Poisson
from calibmodels.models.quasibinomial import QuasiBinomial
from calibmodels.models.ratio import Ratio
from calibmodels.models.storage import load
from calibmodels.models.storage import restore as _restore  # noqa: F401  (saved files name it)
from calibmodels.workflows import plots
from calibmodels.workflows.batch import fit_all, fit_by
from calibmodels.workflows.hypotheses import bootstrap_lr_test, permutation_test
from calibmodels.workflows.power import power
from calibmodels.workflows.protocol import describe_pairs, factors_at_length, recommend
from calibmodels.workflows.study import simulation_study

__version__ = "0.1.0"

binomial = Binomial.from_formula
quasibinomial = QuasiBinomial.from_formula
betabinomial = BetaBinomial.from_formula
poisson = Poisson.from_formula
negbinomial = NegativeBinomial.from_formula
negmultinomial = NegativeMultinomial.from_formula
gamma_weight = GammaWeight.from_formula
ratio = Ratio.from_formula

__all__ = [
    "BetaBinomial",
    "Binomial",
    "Calibration",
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
    "bin_lengths",
    "binomial",
    "biomass_factor",
    "bootstrap_lr_test",
    "datasets",
    "describe_pairs",
    "factors_at_length",
    "fit_all",
    "fit_by",
    "gamma_weight",
    "hindcast",
    "length_weight",
    "load",
    "negbinomial",
    "negmultinomial",
    "pair_catches",
    "permutation_test",
    "plots",
    "poisson",
    "pool_lengths",
    "power",
    "prioritize",
    "published",
    "quasibinomial",
    "ratio",
    "read_table",
    "recommend",
    "simulate",
    "simulation_study",
    "standardize_lengths",
    "suites",
    "survey_index",
]
