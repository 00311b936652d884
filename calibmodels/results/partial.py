"""Results that lack part of a likelihood's members: Poisson, quasi-binomial and ratio."""

import pandas as pd
from scipy import special

from calibmodels.common.errors import FitWarning, UnavailableError, warn
from calibmodels.families.binomial import no_likelihood
from calibmodels.families.ratio import no_distribution
from calibmodels.inference.comparison import f_ratio
from calibmodels.inference.residuals import TestResult, binomial_deviance
from calibmodels.results.likelihood import LikelihoodResults
from calibmodels.results.paired import PairedResults


class PoissonResults(LikelihoodResults):
    """A Poisson fit. Its AIC and BIC count one profiled density for each row."""

    @property
    def df_modelwc(self) -> int:
        """The parameters and the profiled densities."""
        return len(self.record.problem.names) + self.nobs

    @property
    def edf(self) -> float:
        """The same."""
        return float(self.df_modelwc)

    def _small_sample(self, k: float) -> float:
        raise UnavailableError(
            "A Poisson fit has a density for every row, more parameters than rows, so it has no AICc. "
            "Use aic, or cm.aictab(..., criterion='aic')."
        )


class QuasiResults(LikelihoodResults):
    """A quasi-binomial fit. ``scale`` multiplies the binomial's variance."""

    llf = llnull = covjac = property(no_likelihood)  # type: ignore[assignment]
    compare_lr_test = simulate = resid_quantile = no_likelihood

    @property
    def deviance(self) -> float:
        """The binomial deviance, unscaled."""
        return binomial_deviance(self.record.point.eta, self.record.problem.observed)

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals, which as in statsmodels' GLM are unscaled."""
        return float((self.resid_pearson**2).sum())

    def compare_f_test(self, restricted: LikelihoodResults) -> TestResult:
        """The F test of a smaller, nested quasi-binomial fit, as ``(statistic, pvalue, df)``."""
        comparison = f_ratio(self, restricted, self)
        for doubt in comparison.doubts:
            warn(f"F test: {doubt}.", FitWarning)
        return comparison.test

    def _measures(self) -> list[tuple[str, str]]:
        scale = (f"Scale ({self.record.errors.scale_method})", f"{self.scale:.4f}")
        return [scale, ("Deviance", f"{self.deviance:.3f}"), ("Pearson chi2", f"{self.pearson_chi2:.3f}")]


class RatioResults(PairedResults):
    """A ratio estimate. As in every model, ``params`` are on the log scale and ``predict`` gives ρ."""

    llf = llnull = aic = aicc = bic = resid_pearson = property(no_distribution)  # type: ignore[assignment]
    compare_lr_test = simulate = resid_quantile = pearson_test = no_distribution

    @property
    def fittedvalues(self) -> pd.Series:
        """The first vessel's expected share of each row, offset included."""
        return self._by_row(special.expit(self.predict(which="log_rho").to_numpy() + self.record.design.offset))
