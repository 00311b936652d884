"""Results that lack part of a likelihood's members: Poisson, quasi-binomial and ratio."""

import numpy as np
import pandas as pd
from scipy import special

from calibmodels.common.errors import FitWarning, UnavailableError, warn
from calibmodels.families.binomial import no_likelihood
from calibmodels.families.ratio import no_distribution
from calibmodels.inference.by_pair.checks import standardized
from calibmodels.inference.comparison import f_ratio
from calibmodels.inference.residuals import TestResult
from calibmodels.inference.standard_errors import pair_labels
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
    deviance = resid_deviance = property(no_distribution)
    compare_lr_test = simulate = resid_quantile = pearson_test = no_distribution

    @property
    def fittedvalues(self) -> pd.Series:
        """The first vessel's expected share of each row, offset included."""
        return self._by_row(special.expit(self.predict(which="log_rho").to_numpy() + self.record.design.offset))

    @property
    def cap_weights(self) -> pd.Series:
        """What each pair's catches were multiplied by: less than 1 if ``cap`` scaled it down, and otherwise 1.

        The index is the pair, or the row without ``groups``. For unpaired hauls it is the vessel and the haul.
        """
        design, capping = self.record.design, self.record.capping
        index = design.table.index if design.pairs is None else pair_labels(design, design.pairs)
        return pd.Series(1.0 if capping is None else capping.weights, index, name="cap_weight", copy=True)

    @property
    def notes(self) -> list[str]:
        """What a reader of the estimates must know. The summary ends with these."""
        return super().notes + self._cap_notes()

    def _cap_notes(self) -> list[str]:
        """How many pairs were capped, and what the real catches say."""
        design, capping = self.record.design, self.record.capping
        if capping is None:
            return []
        first, second = standardized(design)
        n_caught = len(np.unique(capping.pairs[first + second > 0]))
        n_capped = (capping.weights < 1).sum()
        units, amounts = ("pairs", "totals") if design.second is None else ("hauls", "mean catches")
        note = f"Capped {n_capped:,} of the {n_caught:,} {units} with a catch; see cap_weights."
        if not (first.any() and second.any()):
            return [note]
        note += f" The uncapped ratio of {amounts} is {first.sum() / second.sum():.4g}."
        if n_capped and self.converged:
            balance = (first / self.predict().to_numpy()).sum() / second.sum()
            note += f" Once converted, the whole catch of {design.catches[0]} is {balance:.3g} times that of "
            note += f"{design.catches[1]}."
        return [note]
