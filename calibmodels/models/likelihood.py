"""Models with a likelihood: its value and derivatives in the reported parameters, and ``fit``."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, UnavailableError, check_choice, check_whole, listing, suggest
from calibmodels.common.inherited import refuse_keywords
from calibmodels.common.saving import State
from calibmodels.families.deferred import Traced, jnp
from calibmodels.families.kernel import in_float64, numpy_rules
from calibmodels.fitting.estimate import METHODS, estimate
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.objective import Objective, RowPoint
from calibmodels.fitting.optimizer.differenced import Differenced
from calibmodels.fitting.solution import Solution
from calibmodels.inference.fit import Fit
from calibmodels.inference.standard_errors import Errors
from calibmodels.models.base import FitSteps, PairedModel, print_ending, theta_of, warn_of_findings
from calibmodels.models.overriding import check_loglike, complete, overrides_likelihood, warn_of_unused_rows
from calibmodels.results.likelihood import LikelihoodResults
from calibmodels.results.mixed import MixedResults, PseudoResults
from calibmodels.results.overridden import OverriddenFit, OverriddenResults, UnknownFamily, cannot_save, refusal

_MAXITER = 200
_STEP = 1e-5  # of a central difference in theta


class LikelihoodModel(PairedModel, GenericLikelihoodModel):
    """A paired-catch model fitted by maximum likelihood."""

    results_class: type[LikelihoodResults] = LikelihoodResults
    #: How ``loglike`` and its derivatives integrate. It never changes, and has no effect on ``fit``.
    _integration = Integration()

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__(kind)
        complete(cls)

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

    def nloglikeobs(self, params: Any) -> Array:
        """Minus the log-likelihood of each row."""
        return -LikelihoodModel.loglikeobs(self, params)  # not a subclass's, which may be built on this one

    def jax_loglike(self, params: Any) -> Traced:
        """``loglike`` as a pure function, for ``jax.jit``, ``jax.grad`` and ``jax.vmap``.

        ``params`` is a vector in the order of ``exog_names``. Where one is out of its range the result is -∞.
        The model must have no smooths or random effects. It is computed in float64, and rounded if JAX is in float32.

        Examples
        --------
        >>> import jax
        >>> fit = cm.binomial("bigelow | albatross ~ seg(length, 20)", cm.datasets.simulated_cod()).fit()
        >>> with jax.enable_x64(True):
        ...     loglike = float(jax.jit(fit.model.jax_loglike)(fit.params.to_numpy()))
        >>> abs(loglike - fit.llf) < 1e-6
        True
        """
        self.problem.family.require_distribution()
        if overrides_likelihood(type(self)):
            raise refusal(type(self).__name__, "a function that JAX can trace")
        if self.problem.random:
            raise UnavailableError(
                f"jax_loglike needs a model without smooths or random effects, since {self.problem.random[0].term} "
                "makes the likelihood an integral. Use bs() or poly() for a curve, or else loglike and score."
            )
        names = self.problem.names
        if isinstance(params, pd.Series | Mapping) and set(dict(params)) == set(names):
            params = [params[name] for name in names]
        elif isinstance(params, pd.Series | Mapping):
            params = params.to_numpy() if isinstance(params, pd.Series) else []
        with numpy_rules():
            values = jnp.asarray(params, float)
            if values.shape != (len(names),):
                raise InputError(f"params needs one value for each of {listing(names, 20)}. For many, use jax.vmap.")
            if values.dtype == np.float64:
                return self.problem.jax_loglike(values)
            return in_float64(self.problem.jax_loglike)(values)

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
        if not overrides_likelihood(type(self)):
            return self._steps(how, partial(self._finish, errors=errors, integration=how), optimizer_options)
        if errors.cov_type != "nonrobust":
            raise refusal(type(self).__name__, f"errors with cov_type={errors.cov_type!r}")
        if how != Integration():
            raise refusal(type(self).__name__, "a fit with integration=, reml= or backend=")
        return self._steps(how, partial(self._finish_overridden, errors=errors), optimizer_options)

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

        if overrides_likelihood(type(self)):
            self.problem.family.require_distribution()
            check_loglike(self, self.problem.to_params(self.problem.start() if start is None else start))
            objective = Differenced(self.problem, self.loglike)
            return FitSteps(partial(estimate, objective, start, maxiter=maxiter, method=method), finish)
        return FitSteps(partial(how.solve, self.problem, start, maxiter=maxiter, method=method), finish)

    def _finish_overridden(self, solution: Solution, errors: Errors) -> OverriddenResults:
        name = type(self).__name__
        problem = replace(self.problem, family=UnknownFamily(name, self.problem.family))
        objective = Differenced(self.problem, self.loglike)
        warn_of_findings(solution)
        warn_of_unused_rows(self, problem.to_params(solution.theta))
        fit = OverriddenFit(name, self.design, problem, solution, errors, Integration(), maximized=objective)
        return OverriddenResults(self, fit)

    def _result(self, fit: Fit) -> LikelihoodResults:
        mixed = PseudoResults if fit.integration.name == "pql" else MixedResults
        return (mixed if self.problem.random else self.results_class)(self._integrating(fit.integration), fit)

    def _state(self) -> State:
        if overrides_likelihood(type(self)) and "_kind" not in vars(type(self)):  # it would open as its parent
            raise cannot_save(type(self).__name__)
        how = self._integration
        return super()._state() | {"likelihood": [how.name, how.n_quad and int(how.n_quad)]}

    @classmethod
    def _from_state(cls, state: State) -> Any:
        restored = super()._from_state(state)
        if "fit" in state:  # a result, whose model already integrates as it does
            return restored
        return cls._integrating(restored, Integration(*state.get("likelihood", ())))
