"""Models with a likelihood: its value and derivatives in the reported parameters, and ``fit``."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, UnavailableError, check_choice, check_whole, suggest
from calibmodels.common.inherited import refuse_keywords
from calibmodels.common.saving import State
from calibmodels.fitting.estimate import METHODS
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.objective import Objective, RowPoint
from calibmodels.fitting.solution import Solution
from calibmodels.inference.fit import Fit
from calibmodels.inference.standard_errors import Errors
from calibmodels.models.base import FitSteps, PairedModel, print_ending, theta_of
from calibmodels.results.likelihood import LikelihoodResults
from calibmodels.results.mixed import MixedResults, PseudoResults

_MAXITER = 200
_STEP = 1e-5  # of a central difference in theta


class LikelihoodModel(PairedModel, GenericLikelihoodModel):
    """A paired-catch model fitted by maximum likelihood."""

    results_class: type[LikelihoodResults] = LikelihoodResults
    #: How ``loglike`` and its derivatives integrate. It never changes, and has no effect on ``fit``.
    _integration = Integration()

    @property
    def _objective(self) -> Objective:
        return self._integration.objective(self.problem)

    def _integrating(self, integration: Integration) -> Self:
        """The model, or a shallow copy, whose likelihood is that of a fit. PQL and REML leave Laplace's."""
        integration = (
            Integration(backend=integration.backend) if integration.name == "pql" else replace(integration, reml=False)
        )
        if integration == self._integration:
            return self
        return self._copy(_integration=integration)

    def initialize(self) -> None:
        """Do nothing: a model is complete once it is built."""

    def _rows(self, params: Any) -> RowPoint:
        if self.problem.random:
            raise UnavailableError(
                "With smooths or random effects the likelihood is an integral, which does not split by row. "
                "Use loglike and score, or the result's residuals."
            )
        return RowPoint(self._integration.on_backend(self.problem), theta_of(self.problem, params))

    def loglike(self, params: Any) -> float:
        """The log-likelihood, constants included.

        With random terms it is Laplace's approximation, except that the ``model`` of a fit by quadrature uses
        that fit's nodes.
        """
        return self._objective.at(theta_of(self.problem, params)).value

    def nloglike(self, params: Any) -> float:
        """Minus the log-likelihood."""
        return -self.loglike(params)

    def loglikeobs(self, params: Any) -> Array:
        """The log-likelihood of each row."""
        return self._rows(params).rows.value + self.problem.constants

    def score(self, params: Any) -> Array:
        """The gradient of the log-likelihood."""
        theta = theta_of(self.problem, params)
        return self._objective.at(theta).gradient @ self.problem.inverse_jacobian(theta)

    def score_obs(self, params: Any, **inherited: Any) -> Array:
        """The gradient of each row's log-likelihood, which is exact and so takes no options of differencing."""
        refuse_keywords("score_obs", inherited)
        point = self._rows(params)
        return point.row_scores() @ self.problem.inverse_jacobian(point.theta)

    def hessian(self, params: Any) -> Array:
        """The matrix of second derivatives of the log-likelihood."""
        theta = theta_of(self.problem, params)
        objective = self._objective
        point = objective.at(theta)
        inverse = self.problem.inverse_jacobian(theta)  # J⁻¹, where J = d params / d theta
        score = point.gradient @ inverse

        # H = J⁻¹' (H_θ - Σ scoreᵢ ∂²paramᵢ/∂θ²) J⁻¹. The sum is by central differences of J, where that varies.
        hessian = -objective.curvature(point, np.ones(len(theta), bool))
        for block in self.problem.blocks:
            if block.proportional:
                continue
            for j in range(block.at.start, block.at.stop):
                step = np.zeros(len(theta))
                step[j] = _STEP
                jacobian_change = block.jacobian(theta + step) - block.jacobian(theta - step)
                hessian[j, block.at] -= score[block.at] @ jacobian_change / (2 * _STEP)
        return inverse.T @ hessian @ inverse

    def information(self, params: Any) -> Array:
        """The observed information: minus ``hessian``."""
        return -self.hessian(params)

    def hessian_factor(self, *args: Any, **kwargs: Any) -> Array:
        """Not offered."""
        raise UnavailableError("hessian_factor is not offered, since a row may have several predictors. Use hessian.")

    def expandparams(self, params: Any) -> Array:
        """Not offered."""
        raise UnavailableError("A fit holds no parameter fixed. Write a known term as offset(...) in the formula.")

    reduceparams = expandparams

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = _MAXITER,
        *,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        integration: str = "laplace",
        n_quad: int | None = None,
        reml: bool = False,
        backend: str = "auto",
        **ignored: Any,
    ) -> LikelihoodResults:
        """Maximize the likelihood. A doubtful fit gives a ``FitWarning``.

        Parameters
        ----------
        start_params : array_like, optional
            Starting values, in the order of ``exog_names``. They are rarely needed, and the shapes of
            curves are searched globally all the same.
        method : str
            ``"newton"``, or ``"bfgs"``, ``"lbfgs"``, ``"nm"``, ``"powell"``, ``"cg"`` or ``"ncg"`` to start
            with that optimizer. Newton's method always finishes.
        maxiter : int
            The most iterations of the final optimization.
        cov_type : {"nonrobust", "jackknife", "cluster", "HC0"}, optional
            The jackknife leaves out each pair, and the sandwich clusters by pair. Both hold however a pair's rows
            are correlated. The pairs are the model's ``groups``, unless ``cov_kwds={"groups": ...}`` gives others.
            By default the errors are the model's own, but ``calibration`` and ``cm.power`` use the jackknife.
        use_t : bool, optional
            Use Student's t, as the jackknife does by default. With errors by pair its degrees of freedom are the
            pairs less 1, and otherwise with random effects the groups less the random terms.
        integration : {"laplace", "quadrature", "pql"}
            How random effects are integrated out. Adaptive Gauss-Hermite quadrature takes one grouping
            with one or two effects. Restricted pseudo-likelihood takes a binomial with linear
            terms, and gives no ``llf``.
        n_quad : int, optional
            Quadrature nodes in each dimension; by default 25 for one effect and 11 for two.
        reml : bool
            Integrate over the linear coefficients of log ρ and of any density or mean, as glmmTMB does. Fits then
            compare only if those are the same.
        backend : {"auto", "jax"}
            ``"jax"`` always compiles the likelihood, in refits and bootstraps too. ``"auto"`` leaves small problems to
            NumPy, which gives the same result without compiling. ``mle_retvals["backend"]`` says which of them ran.
        **ignored
            statsmodels' ``disp=True`` prints how the fit ended. ``full_output`` is accepted, and ``mle_retvals`` is
            there either way.
        """
        steps = self.fit_steps(
            start_params=start_params,
            method=method,
            maxiter=maxiter,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            use_t=use_t,
            integration=integration,
            n_quad=n_quad,
            reml=reml,
            backend=backend,
            **ignored,
        )
        return steps.run()

    def fit_steps(
        self,
        *,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        integration: str = "laplace",
        n_quad: int | None = None,
        reml: bool = False,
        backend: str = "auto",
        **optimizer_options: Any,
    ) -> FitSteps:
        """``fit`` with the same options, in two steps; for the package's own use."""
        errors = Errors.read(self.design, cov_type, cov_kwds, use_t)
        how = Integration(integration, n_quad, bool(reml), backend)
        return self._steps(how, partial(self._finish, errors=errors, integration=how), optimizer_options)

    def _steps(self, how: Integration, make_result: Callable[[Solution], Any], options: dict[str, Any]) -> FitSteps:
        """Check the optimizer's ``options``, and join its call to ``make_result``."""
        for name in options.keys() - {"start_params", "method", "maxiter", "disp", "full_output"}:
            known = [name for name in inspect.signature(self.fit).parameters if name != "ignored"]
            raise InputError(f"{type(self).__name__}.fit has no option {name}=. {suggest(name, known)}")
        method = options.get("method", "newton")
        check_choice("method", method, METHODS)
        how.check(self.problem)
        maxiter = check_whole("maxiter", options.get("maxiter", _MAXITER), 0)
        start = options.get("start_params")
        if start is not None:
            start = theta_of(self.problem, start, "start_params")

        def finish(solution: Solution) -> Any:
            if options.get("disp"):
                print_ending(solution)
            return make_result(solution)

        return FitSteps(partial(how.solve, self.problem, start, maxiter=maxiter, method=method), finish)

    def _result(self, fit: Fit) -> LikelihoodResults:
        mixed = PseudoResults if fit.integration.name == "pql" else MixedResults
        return (mixed if self.problem.random else self.results_class)(self._integrating(fit.integration), fit)

    def _state(self) -> State:
        how = self._integration
        return super()._state() | {"likelihood": [how.name, how.n_quad and int(how.n_quad)]}

    @classmethod
    def _from_state(cls, state: State) -> Any:
        restored = super()._from_state(state)
        if "fit" in state:  # a result, whose model already integrates as it does
            return restored
        return cls._integrating(restored, Integration(*state.get("likelihood", ())))
