"""The quasi-binomial model: the binomial's estimates, with its variance multiplied by a scale."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self, Unpack

import numpy as np

from calibmodels.common.errors import InputError, check_choice
from calibmodels.families.base import Family
from calibmodels.families.binomial import QuasiBinomialFamily, no_likelihood
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.solution import Solution
from calibmodels.inference.residuals import binomial_deviance, pearson_residuals
from calibmodels.inference.standard_errors import Errors
from calibmodels.models.base import FitSteps, FormulaOptions, documented
from calibmodels.models.likelihood import LikelihoodModel
from calibmodels.results.likelihood import LikelihoodResults
from calibmodels.results.partial import QuasiResults

_SCALES = {"pearson": "pearson", "X2": "pearson", "x2": "pearson", "deviance": "deviance", "dev": "deviance"}


@documented
class QuasiBinomial(LikelihoodModel, kind="QuasiBinomial"):
    """The quasi-binomial model, from arrays. ``cm.quasibinomial`` builds it from a formula.

    Parameters
    ----------
    {arrays}

    Examples
    --------
    >>> fit = cm.QuasiBinomial([[12, 1], [3, 9], [20, 4], [5, 5]]).fit()
    >>> fit.scale > 1
    True
    """

    results_class = QuasiResults
    # score and hessian remain: they are those of the quasi-likelihood at a scale of 1.
    loglike = loglikeobs = nloglikeobs = no_likelihood

    def _make_family(self, **settings: Any) -> Family:
        return QuasiBinomialFamily()

    @classmethod
    @documented
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **options: Unpack[FormulaOptions]) -> Self:
        """The binomial model with its variance multiplied by an estimated scale.

        It has no likelihood or AIC. Fits are compared by F tests, and profile intervals come from the
        scaled deviance.

        Parameters
        ----------
        {formula}
        {options}

        Examples
        --------
        >>> fit = cm.quasibinomial("bigelow | albatross ~ length", cm.datasets.simulated_cod()).fit(scale="deviance")
        >>> fit.scale > 1
        True
        """
        return cls._from_formulas({"rho": formula}, data, subset, {}, options)

    def fit(  # type: ignore[override]
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = 200,
        *,
        scale: str | float = "pearson",
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        backend: str = "auto",
        **ignored: Any,
    ) -> LikelihoodResults:
        """Fit as the binomial does, then scale the errors.

        Parameters
        ----------
        scale : {"pearson", "deviance"} or float
            The statistic that is divided by the residual degrees of freedom, or a known scale. GLM's
            ``"X2"`` and ``"dev"`` mean the same. The other parameters are those of the binomial's ``fit``.
        """
        steps = self.fit_steps(
            start_params=start_params,
            method=method,
            maxiter=maxiter,
            scale=scale,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            use_t=use_t,
            backend=backend,
            **ignored,
        )
        return steps.run()

    def fit_steps(  # type: ignore[override]
        self,
        *,
        scale: str | float = "pearson",
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        backend: str = "auto",
        **optimizer_options: Any,
    ) -> FitSteps:
        """``fit`` with the same options, in two steps; for the package's own use."""
        errors = Errors.read(self.design, cov_type, cov_kwds, use_t)
        if isinstance(scale, Real) and 0 < float(scale) < np.inf:
            scale_method = "given"
        else:
            check_choice("scale", scale, _SCALES)
            if self.df_resid <= 0:
                raise InputError("The scale cannot be estimated with as many parameters as rows. Use a smaller model.")
            scale_method = _SCALES[str(scale)]

        how = Integration(backend=backend)

        def make_result(solution: Solution) -> Any:
            value = float(scale) if scale_method == "given" else self._estimate_scale(solution, scale_method)
            scaled_errors = replace(errors, scale=value, scale_method=scale_method)
            return self._finish(replace(solution, cov=solution.cov * value), scaled_errors, how)

        return self._steps(how, make_result, optimizer_options)

    def _estimate_scale(self, solution: Solution, method: str) -> float:
        """Pearson's X², or the deviance, over the residual degrees of freedom."""
        eta = self._objective.at(solution.theta).eta
        observed = self.problem.observed
        if method == "pearson":
            statistic = (pearson_residuals(self.problem.family, eta, observed) ** 2).sum()
        else:
            statistic = binomial_deviance(eta, observed)
        return float(max(statistic / self.df_resid, 1e-300))


quasibinomial = QuasiBinomial.from_formula
