# The public names. Editors and type checkers read this file, and so does __init__.py, to load each on first use.
from . import datasets as datasets, plots as plots, published as published, simulate as simulate, suites as suites
from .calibration.factors import Calibration as Calibration
from .calibration.index import survey_index as survey_index
from .calibration.length_weight import length_weight as length_weight
from .calibration.recreational.hindcast import hindcast as hindcast
from .calibration.recreational.priority import prioritize as prioritize
from .common.errors import DataWarning as DataWarning, FitWarning as FitWarning, InputError as InputError
from .common.saving import load as load
from .data.lengths import (
    bin_lengths as bin_lengths,
    pool_lengths as pool_lengths,
    standardize_lengths as standardize_lengths,
)
from .data.pairing import pair_catches as pair_catches
from .data.reading.datras.reader import read_datras as read_datras
from .data.reading.reader import read_table as read_table
from .inference.comparison import aictab as aictab
from .inference.product import biomass_factor as biomass_factor
from .inference.terms.anova import anova as anova
from .models.betabinomial import BetaBinomial as BetaBinomial, betabinomial as betabinomial
from .models.binomial import Binomial as Binomial, binomial as binomial
from .models.gamma_weight import GammaWeight as GammaWeight, gamma_weight as gamma_weight
from .models.negbinomial import (
    NegativeBinomial as NegativeBinomial,
    NegativeMultinomial as NegativeMultinomial,
    negbinomial as negbinomial,
    negmultinomial as negmultinomial,
)
from .models.paired_likelihood import PairedLikelihood as PairedLikelihood
from .models.poisson import Poisson as Poisson, poisson as poisson
from .models.quasibinomial import QuasiBinomial as QuasiBinomial, quasibinomial as quasibinomial
from .models.ratio import Ratio as Ratio, ratio as ratio
from .models.tweedie import Tweedie as Tweedie, tweedie as tweedie
from .workflows.batch import fit_all as fit_all, fit_by as fit_by
from .workflows.calibrating.call import calibrate as calibrate
from .workflows.hypotheses import (
    bootstrap_lr_test as bootstrap_lr_test,
    permutation_test as permutation_test,
    zero_test as zero_test,
)
from .workflows.power import power as power
from .workflows.protocol import (
    describe_pairs as describe_pairs,
    factors_at_length as factors_at_length,
    recommend as recommend,
)
from .workflows.simulation import simulation_study as simulation_study
from .workflows.validation import cross_validate as cross_validate

__version__: str
