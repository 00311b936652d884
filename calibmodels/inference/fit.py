"""The record of a fit, which results wrap and which inference, plots and workflows take."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array, Seed, row_dot
from calibmodels.common.errors import InputError, listing, warn
from calibmodels.fitting.curve_search.breakpoint_profile import BreakpointProfile
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.profile import ParameterProfile, profiles
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.fitting.solution import Solution
from calibmodels.formula.design import Design
from calibmodels.inference.bootstrap import smooth_places
from calibmodels.inference.new_rows import NewRows, new_rows
from calibmodels.inference.prediction import Prediction
from calibmodels.inference.resampling import Parametric
from calibmodels.inference.standard_errors import Errors


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's rows, its arrays, their optimum, and how that and its errors were found.

    ``stored`` has the parameters and covariance of a loaded fit, which are reported as they were to the last bit.
    """

    model: str
    design: Design
    problem: Problem
    solution: Solution
    errors: Errors
    integration: Integration
    stored: tuple[Array, Array] | None = None

    @cached_property
    def objective(self) -> Objective:
        """What was maximized."""
        return self.integration.objective(self.problem)

    @cached_property
    def point(self) -> Point:
        """The objective at the estimates."""
        return self.objective.resume(self.solution)

    @property
    def mixed(self) -> LaplacePoint:
        """The same, for a fit with smooths or random effects."""
        assert isinstance(self.point, LaplacePoint)
        return self.point

    @cached_property
    def profiles(self) -> list[ParameterProfile | BreakpointProfile]:
        """Each parameter's profile likelihood."""
        return profiles(self.objective, self.solution)

    @cached_property
    def jacobian(self) -> Array:
        """d params / d theta."""
        return self.problem.jacobian(self.solution.theta)

    @cached_property
    def params(self) -> Array:
        """The reported parameters."""
        return self.stored[0] if self.stored else self.problem.to_params(self.solution.theta)

    @cached_property
    def cov(self) -> Array:
        """Their covariance, with 0 where there is no error."""
        return self.stored[1] if self.stored else self.jacobian @ self.solution.cov @ self.jacobian.T

    @cached_property
    def formulas(self) -> dict[str, str]:
        """Each predictor's right side, as text."""
        return {
            name: formula.split("~", 1)[-1].strip() if isinstance(formula, str) else " + ".join(formula.values())
            for name, formula in self.design.recipe.formulas.items()
        }

    @property
    def label(self) -> str:
        """The model and its terms."""
        shown = [f"{name} ~ {rhs}" for name, rhs in self.formulas.items() if name == "rho" or rhs != "1"]
        return f"{self.model}: {', '.join(shown)}"

    def new_rows(self, exog: Any, which: str = "rho", transform: bool = True, group_effects: Any = False) -> NewRows:
        """Prepare to predict."""
        return new_rows(self.design, self.problem, exog, which, transform, group_effects)

    def link(self, rows: NewRows) -> Array:
        """The log of what is predicted."""
        return rows.link(self.solution.theta, self.mixed.effects if rows.latent else None)

    def _linearize(self, rows: NewRows) -> tuple[Array, Array, list[Any]]:
        """The link, its whole gradient in ``theta``, and factors F of the covariance ΣFF' that the effects add."""
        link, gradient, contrasts = rows.evaluate(self.solution.theta, self.mixed.effects if rows.latent else None)
        if contrasts is None:
            return link, gradient, []
        return link, gradient + contrasts @ self.mixed.sensitivity, self.mixed.mode.arrow.error_factors(contrasts)

    def prediction(self, rows: NewRows, which: str, df: float | None) -> Prediction:
        """Estimates with their errors."""
        link, gradient, factors = self._linearize(rows)
        variance = row_dot(gradient @ self.solution.cov, gradient).clip(min=0)
        variance += sum((factor * factor).sum(axis=1) for factor in factors)
        variance[self.solution.undetermined(gradient)] = np.inf
        return Prediction(which, rows.spread(link), rows.spread(np.sqrt(variance)), rows.index, df)

    def loadings(self, rows: NewRows) -> tuple[Array, Array, Array]:
        """The link, L such that LL' is its covariance, and which rows the data do not determine."""
        link, gradient, factors = self._linearize(rows)
        values, vectors = np.linalg.eigh(self.solution.cov)
        dense = [f if isinstance(f, np.ndarray) else f[:, np.unique(f.indices)].toarray() for f in factors]
        loadings = np.concatenate([gradient @ vectors * np.sqrt(values.clip(min=0)), *dense], axis=1)
        return link, loadings, self.solution.undetermined(gradient)

    def generator(self) -> Parametric:
        """Draws new catches, with new group effects and the smooths as fitted."""
        self.problem.family.require_distribution()
        if not self.problem.random:
            return Parametric(self.problem, self.solution.theta)
        places, smooths = smooth_places(self.problem), np.zeros(self.problem.layout.size)
        smooths[places] = self.mixed.effects[places]
        return Parametric(self.problem, self.solution.theta, self.problem.layout.spread(smooths))

    def paired(self) -> Problem:
        """The problem with each row's pair known: from ``groups``, or the one grouping, or else the row itself."""
        if self.problem.pairs is not None:
            return self.problem
        groupings = {term.grouping: term.levels for term in self.problem.random if term.grouping}
        if len(groupings) > 1:
            raise InputError(f"Say which of {listing(groupings)} names the pair, with groups= in the model.")
        for note in () if groupings else self.design.ungrouped():
            warn(note)
        return replace(self.problem, pairs=next(iter(groupings.values()), np.arange(len(self.design.table))))


class Result(Protocol):
    """What the packages below ``results`` may ask of a result: its record, and members that users have too."""

    record: Fit
    use_t: bool
    df_resid_inference: int

    @property
    def notes(self) -> list[str]: ...
    @property
    def fittedvalues(self) -> pd.Series: ...
    def predict(self, exog: Any = None, *, which: str = "rho", group_effects: Any = False) -> pd.Series: ...
    def get_prediction(self, exog: Any = None, which: str = "rho") -> Prediction: ...
    def conf_int(self, alpha: float = 0.05, cols: Any = None, *, method: str = "wald") -> pd.DataFrame: ...


class LikelihoodResult(Result, Protocol):
    """A result with a likelihood. The others refuse these members with the reason."""

    df_resid: int

    @property
    def llf(self) -> float: ...
    @property
    def edf(self) -> float: ...
    @property
    def df_modelwc(self) -> int: ...
    def resid_quantile(self, *, rng: Seed = None) -> pd.Series: ...


def record_of(result: object, caller: str) -> Fit:
    """The record of what the user passed as a result."""
    if isinstance(record := getattr(result, "record", None), Fit):
        return record
    if isinstance(result, list | tuple | dict):
        raise InputError(f"{caller} got a {type(result).__name__} in place of one result. Pass each fit on its own.")
    raise InputError(f"{caller} takes fitted calibmodels results, not a {type(result).__name__}. Call .fit() first.")
