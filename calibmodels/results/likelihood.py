"""Results that have a likelihood: information criteria, profile intervals, residuals and tests."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special
from statsmodels.base.model import GenericLikelihoodModelResults

from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import FitWarning, InputError, UnavailableError, check_choice, check_whole, warn
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.objective import RowPoint
from calibmodels.fitting.problem import Problem
from calibmodels.inference.by_pair.overstatement import overstated, remark
from calibmodels.inference.comparison import likelihood_ratio
from calibmodels.inference.diagnostics.deviance import deviance_residuals
from calibmodels.inference.prediction import critical_value
from calibmodels.inference.residuals import TestResult, pearson_residuals, quantile_residuals
from calibmodels.results.paired import PairedResults


class LikelihoodResults(PairedResults, GenericLikelihoodModelResults):
    """A maximum likelihood fit.

    Attributes
    ----------
    params, bse, pvalues : Series
        ``pvalues`` is NaN where a test against 0 does not hold: for variances and the shapes of curves.
    converged : bool
        The gradient is small and the curvature is right, or a parameter is on a named boundary.
    nobs, df_model, df_resid : int
        Fitted rows; parameters of log ρ other than the intercept; rows less all parameters.

    Examples
    --------
    >>> fit = cm.betabinomial("bigelow | albatross ~ length", cm.datasets.simulated_cod()).fit()
    >>> list(fit.params.index), fit.converged
    (['Intercept', 'length', 'phi_Intercept'], True)
    """

    @property
    def df_modelwc(self) -> int:
        """The number of parameters that AIC and BIC count."""
        return len(self.params)

    @property
    def llf(self) -> float:
        """The log-likelihood, constants included."""
        return self.record.solution.value

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of the same family with constant ρ and dispersion, and the same offset."""
        problem = self.record.problem
        if self.record.integration.reml:
            raise UnavailableError(
                "A REML likelihood does not compare with that of other fixed terms. Leave reml= out."
            )
        return Integration().solve(Problem.constant(problem.family, problem.observed, problem.offsets)).value

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def aicc(self) -> float:
        """AIC with Hurvich and Tsai's small-sample correction; infinite if there are too few rows."""
        return self.aic + self._small_sample(self.df_modelwc)

    def _small_sample(self, k: float) -> float:
        return 2 * k * (k + 1) / (self.nobs - k - 1) if self.nobs > k + 1 else np.inf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_modelwc)

    @cached_property
    def edf_terms(self) -> pd.Series:
        """Effective degrees of freedom by term; without smooths or random effects, the parameters of each."""
        return pd.Series(1.0, self.record.problem.terms, name="edf").groupby(level=0, sort=False).sum()

    @property
    def edf(self) -> float:
        """The total effective degrees of freedom, dispersion and group effects included."""
        return float(self.edf_terms.sum())

    @property
    def _conditional_llf(self) -> float:
        return self.llf

    @property
    def caic(self) -> float:
        """AIC from ``edf`` and the likelihood given the fitted smooths and effects."""
        return -2 * self._conditional_llf + 2 * self.edf

    @property
    def caicc(self) -> float:
        """``caic`` with the small-sample correction, as in the skate report."""
        return self.caic + self._small_sample(self.edf)

    @cached_property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """The effects of each grouping: none here."""
        return {}

    @cached_property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of the random effects: none here."""
        return pd.DataFrame()

    @property
    def fittedvalues(self) -> pd.Series:
        """The first vessel's expected share of each row, offset and group effects included."""
        problem = self.record.problem
        return self._by_row(problem.family.expected_share(self.record.point.eta, problem.observed))

    @property
    def resid_pearson(self) -> pd.Series:
        """The first vessel's catch less its mean, over its standard deviation."""
        return self._by_row(
            pearson_residuals(self.record.problem.family, self.record.point.eta, self.record.problem.observed)
        )

    @property
    def resid_deviance(self) -> pd.Series:
        """The root of each row's part of the ``deviance``: positive if the first vessel caught more than fitted."""
        return self._by_row(deviance_residuals(self.record))

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood that the fit is short of a perfect one, at the fitted dispersion and effects.

        As in R, a quasi-binomial's is not divided by its scale.
        """
        return float((self.resid_deviance**2).sum())

    def resid_quantile(self, *, rng: Seed = None) -> pd.Series:
        """Randomized quantile residuals, which are standard normal if the model is right."""
        problem = self.record.problem
        return self._by_row(
            quantile_residuals(problem.family, self.record.point.eta, problem.observed, np.random.default_rng(rng))
        )

    def pearson_test(self) -> TestResult:
        """Pearson's χ² test of fit (Miller et al. 2010, eq. 6), as ``(statistic, pvalue, df)``.

        With sparse counts the p-value is rough, but ``statistic / df`` should still be near 1.
        """
        terms = self.record.problem.family.pearson(self.record.point.eta, self.record.problem.observed)
        statistic = float(terms.sum())
        df = len(terms) - self._fitted_df
        if df <= 0:
            raise InputError("The model has as many parameters as rows, so there is no fit left to test.")
        pvalue = float(special.chdtrc(df, statistic))
        if overstated(self.record, pvalue, np.nan):
            warn(f"Pearson's test: {remark(np.nan)}.", FitWarning)
        return TestResult(statistic, pvalue, df)

    @property
    def _fitted_df(self) -> float:
        return self.edf if self.record.problem.random else len(self.params)

    def simulate(self, nsim: int = 1, *, rng: Seed = None) -> pd.DataFrame:
        """Simulated catches for the fitted rows; ``simulate(5)[0]`` is a frame with a column per vessel.

        Conditional models keep each row's total. Group effects are drawn afresh; smooths stay as fitted.
        """
        generator = np.random.default_rng(rng)
        draw = self.record.generator()
        draws = [draw(generator).observed[:2] for _ in range(check_whole("nsim", nsim))]
        labels = pd.MultiIndex.from_product([range(nsim), self.record.design.catches], names=["simulation", "vessel"])
        frame = pd.DataFrame(np.concatenate(draws).T, self.record.design.table.index, labels)
        frame.attrs["simulated"] = True
        return frame

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        """The directions in ``theta`` that the data determine, as columns, and each row's gradient along them."""
        if not isinstance(self.record.point, RowPoint) or self.record.solution.pinned.any():
            raise UnavailableError(
                "Errors from the rows' scores need a smooth likelihood that is a sum over rows, which one with "
                "smooths, random effects or a breakpoint on a kink is not. Use cov_params() or bootstrap()."
            )
        flat = self.record.solution.flat
        basis = linalg.null_space(flat.T) if flat.size else np.eye(len(self._labels))
        return basis, self.record.point.row_scores() @ basis

    def _cov_from_root(self, root: Array) -> Array:
        """The parameters' covariance, given R such that RR' is that along the directions of ``_scores``."""
        basis, _ = self._scores
        loadings = self.record.jacobian @ basis @ root
        loadings[self.bse.isna()] = np.nan
        return loadings @ loadings.T

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the rows' scores."""
        return self._cov_from_root(np.linalg.pinv(self._scores[1]))

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, as from ``cov_type="HC0"``."""
        basis, scores = self._scores
        return self._cov_from_root(np.linalg.solve(basis.T @ self.record.point.information @ basis, scores.T))

    def get_nlfun(self, fun: Any) -> Any:
        """Not offered."""
        raise UnavailableError("get_nlfun is not offered. Apply the function to each row of bootstrap().params.")

    def conf_int(self, alpha: float = 0.05, cols: Any = None, *, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        cols : list of str or int, optional
            The parameters wanted, by name or position; by default all.
        method : {"wald", "profile"}
            Profile intervals invert the likelihood-ratio test. They are slower, need no symmetry, and exist
            on a boundary. A breakpoint on a kink always gets one. Where the likelihood has several maxima
            the interval spans all that are high enough.

        Examples
        --------
        >>> fit = cm.binomial("bigelow | albatross ~ 1", cm.datasets.simulated_cod()).fit()
        >>> lower, upper = fit.conf_int(method="profile").loc["Intercept"]
        >>> bool(lower < fit.params["Intercept"] < upper)
        True
        """
        check_choice("method", method, ("wald", "profile"))
        if method == "profile" and self.cov_type != "nonrobust":
            warn(f"Profile intervals come from the likelihood, and ignore cov_type={self.cov_type!r}.", FitWarning)
        chosen = self._positions(cols)
        limits = self._wald_limits(alpha)
        drop = self.scale * critical_value(alpha, self._df) ** 2 / 2  # of the log-likelihood, at each limit
        curves = self.record.problem.of_kind("curve")
        on_kinks = [curve.at.start + 1 for curve in curves if self.record.solution.pinned[curve.at].any()]
        for index in chosen:
            if method == "profile" or index in on_kinks:
                limits[index] = self.record.profiles[index].interval(drop)
        return pd.DataFrame(limits, self._labels).iloc[chosen]

    def compare_lr_test(self, restricted: "LikelihoodResults") -> TestResult:
        """The likelihood-ratio test of a smaller, nested fit, as ``(statistic, pvalue, df)``.

        A null on the boundary (a variance of 0, the binomial) gets the χ̄² mixture. Where χ² does not
        apply at all, as for an estimated breakpoint, or where the test by pair disagrees, there is a warning.
        """
        comparison = likelihood_ratio(self, restricted)
        for doubt in comparison.doubts:
            warn(f"Likelihood-ratio test: {doubt}.", FitWarning)
        return comparison.test

    def _measures(self) -> list[tuple[str, str]]:
        names = {
            "REML Log-Lik." if self.record.integration.reml else "Log-Likelihood": "llf",
            "AIC": "aic",
            "AICc": "aicc",
            "BIC": "bic",
        }
        return [(label, f"{getattr(self, name):.3f}") for label, name in names.items() if hasattr(self, name)]
