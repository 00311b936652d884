"""How random effects are integrated out: the one place that chooses an objective and fits it."""

from dataclasses import dataclass, replace

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice
from calibmodels.families.ratio import RatioFamily
from calibmodels.fitting.estimate import estimate
from calibmodels.fitting.objective import Objective, RowSum
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.random_effects import pql, reml
from calibmodels.fitting.random_effects.laplace import Laplace
from calibmodels.fitting.random_effects.quadrature import Quadrature
from calibmodels.fitting.ratio_capped import as_fitted, cap_of, capped_ratio
from calibmodels.fitting.ratio_curve import ratio_curve, working_problem
from calibmodels.fitting.ratio_of_means import ratio_of_means
from calibmodels.fitting.solution import Solution


@dataclass(frozen=True)
class Integration:
    """``name`` is "laplace", "quadrature" or "pql". ``backend`` is "auto" or "jax"; see ``Family.backend``."""

    name: str = "laplace"
    n_quad: int | None = None
    reml: bool = False
    backend: str = "auto"

    def check(self, problem: Problem) -> None:
        """Refuse a method that does not apply."""
        check_choice("integration", self.name, ("laplace", "quadrature", "pql"))
        check_choice("backend", self.backend, ("auto", "jax"))
        if self.n_quad is not None and self.name != "quadrature":
            raise InputError("n_quad= applies only with integration='quadrature'.")
        if self.name != "laplace" and not problem.random:
            raise InputError(
                f"integration={self.name!r} needs a random term. Add one, such as (1 | g), or leave it out."
            )
        if self.reml and self.name != "laplace":
            raise InputError("reml=True uses Laplace's approximation, and PQL is restricted already. Leave one out.")
        if self.reml:
            reml.check_structure(problem)
        if self.name == "pql":
            pql.check_structure(problem)

    def on_backend(self, problem: Problem) -> Problem:
        """The problem, jitted if that was asked for. Whatever is derived from it, such as a resample, stays so."""
        if self.backend in ("auto", problem.family.backend):
            return problem
        return replace(problem, family=problem.family.with_backend(self.backend))

    def runs_in(self, problem: Problem) -> str:
        """What computes the likelihood: "numpy" or "jax". With quadrature, each node counts as a copy of the rows."""
        problem = self.on_backend(problem)
        observed = Quadrature(problem, self.n_quad).observed if self.name == "quadrature" else problem.observed
        return problem.family.runs_in(observed)

    def objective(self, problem: Problem) -> Objective:
        """The likelihood. PQL has none, but its effects are the modes that Laplace's finds."""
        problem = self.on_backend(problem)
        if cap_of(problem) is not None:
            problem = as_fitted(problem, capped_ratio(problem))
        problem = working_problem(problem) if isinstance(problem.family, RatioFamily) else problem
        if not problem.random:
            return RowSum(problem)
        return Quadrature(problem, self.n_quad) if self.name == "quadrature" else Laplace(problem)

    def solve(
        self,
        problem: Problem,
        start: Array | None = None,
        *,
        maxiter: int = 200,
        method: str = "newton",
        errors: bool = True,
    ) -> Solution:
        """Fit. See ``estimate``."""
        problem = self.on_backend(problem)
        if cap_of(problem) is not None:
            return capped_ratio(problem)
        if isinstance(problem.family, RatioFamily):
            return ratio_of_means(problem) if problem.family.cells else ratio_curve(problem)
        if self.reml:
            return reml.restricted_likelihood(problem, start, maxiter, method)
        if self.name == "pql":
            return pql.pseudo_likelihood(problem, start, maxiter)
        objective = self.objective(problem)
        if self.name == "quadrature" and start is None and maxiter > 0:
            start = estimate(Laplace(problem), errors=False).theta
        return estimate(objective, start, maxiter=maxiter, method=method, errors=errors)
