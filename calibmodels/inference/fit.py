"""The record of a fit, which results wrap and which inference, plots and workflows take."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import linalg

from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import InputError
from calibmodels.fitting.curve_search.breakpoint_profile import BreakpointProfile
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.profile import ParameterProfile, profiles
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.fitting.solution import Solution
from calibmodels.formula.design import Design
from calibmodels.inference.bootstrap import smooth_places
from calibmodels.inference.by_pair.covariance import Robust
from calibmodels.inference.by_pair.influence import Influence
from calibmodels.inference.new_rows import NewRows, new_rows
from calibmodels.inference.prediction import Prediction
from calibmodels.inference.resampling import Parametric
from calibmodels.inference.smoothing import smoothing_loadings
from calibmodels.inference.standard_errors import Errors, known_pairs, pairs_or_rows

_FEWEST_PAIRS = 5  # with no more than these, their spread shows nothing
_CELLS = 20_000_000  # of rows by shared effects; with more, each pair's influence is found only when asked for


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's rows, its arrays, their optimum, and how that and its errors were found.

    ``stored`` has the parameters and covariance of a loaded fit, which are reported as they were to the last bit.
    ``model_cov`` is the model's own covariance of ``theta``, where the solution's is a robust one.
    """

    model: str
    design: Design
    problem: Problem
    solution: Solution
    errors: Errors
    integration: Integration
    stored: tuple[Array, Array] | None = None
    model_cov: Array | None = None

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
        if self.integration.reml:
            raise InputError("A REML fit has no profile intervals. Use Wald intervals, or fit without reml=True.")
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

    @cached_property
    def bread(self) -> Array:
        """The inverse of the information: the covariance of ``theta`` if the model were right and its scale 1."""
        if self.errors.cov_type == "nonrobust":
            return self.solution.cov / self.errors.scale
        if self.model_cov is not None:
            return self.model_cov
        firm = np.eye(len(self.params))[:, ~self.solution.pinned]
        firm = firm @ linalg.null_space(self.solution.flat.T @ firm) if self.solution.flat.size else firm
        return firm @ np.linalg.pinv(firm.T @ self.point.information @ firm, hermitian=True) @ firm.T

    @cached_property
    def pairs(self) -> Array:
        """Each row's pair: that of the errors, or else the model's, or else the row itself."""
        found = known_pairs(self.design) if self.errors.clusters is None else self.errors.clusters
        return np.arange(len(self.design.table)) if found is None else found

    @property
    def has_influence(self) -> bool:
        """Whether the pairs are enough, and the fit sound enough, to judge the fit by."""
        enough = self.pairs.max() >= _FEWEST_PAIRS and len(self.pairs) > len(self.params)
        return bool(self.solution.usable and enough and self.bread.any())

    @property
    def rows_repeat(self) -> bool:
        """Whether pairs have several rows, and there are enough of them to allow for it."""
        return bool(self.pairs.max() + 1 < len(self.pairs)) and self.has_influence

    @property
    def affordable(self) -> bool:
        """Whether the pairs share few enough effects for ``influence`` to be found unasked."""
        shared = [term for term in self.problem.random if not term.grouping or term.owners(self.pairs) is None]
        return sum(term.count * term.structure.size for term in shared) * len(self.pairs) < _CELLS

    @cached_property
    def influence(self) -> Influence:
        """How far each pair moves the fit."""
        return Influence(self.point, self.bread, self.pairs)

    @cached_property
    def robust(self) -> Robust | None:
        """The robust covariance, wherever that of ``theta`` does not tell all."""
        if self.errors.cov_type != "jackknife" and (self.errors.cov_type == "nonrobust" or not self.problem.random):
            return None
        return Robust.of(self.influence, self.errors.cov_type, self.errors.scale * (not self.errors.chosen))

    @cached_property
    def jackknife_covariance(self) -> Robust:
        """The jackknife's covariance, whatever the fit's own errors. The model's stands in for what rests on a pair."""
        return Robust.of(self.influence, "jackknife", self.errors.scale)

    @cached_property
    def _smoothing(self) -> tuple[Array, Array]:
        return smoothing_loadings(self.mixed, self.bread)

    def _linearize(self, rows: NewRows) -> tuple[Array, list[Any], Array, Array | None]:
        """The link, factors F of its covariance ΣFF', the rows not determined, and gradients in any directions."""
        link, gradient, contrasts = rows.evaluate(self.solution.theta, self.mixed.effects if rows.latent else None)
        whole, along = gradient if contrasts is None else gradient + contrasts @ self.mixed.sensitivity, None
        if self.robust is None:
            values, vectors = np.linalg.eigh(self.solution.cov)
            factors = [whole @ vectors * np.sqrt(values.clip(min=0))]
            factors += [] if contrasts is None else self.mixed.mode.arrow.error_factors(contrasts)
        else:
            along = self.influence.along(gradient, contrasts)
            factors = [along @ self.robust.root, *self.robust.own_factors(contrasts)]
        if contrasts is not None and self.errors.smoothing:
            factors.append(gradient @ self._smoothing[0] + contrasts @ self._smoothing[1])
        return link, factors, self.solution.undetermined(whole), along

    def prediction(self, rows: NewRows, which: str, df: float | None) -> Prediction:
        """Estimates with their errors. With the jackknife, ``df`` gives way to each row's own."""
        link, factors, unbounded, along = self._linearize(rows)
        variance = np.asarray(sum((factor * factor).sum(axis=1) for factor in factors))
        own: Array | float | None = df
        if df is not None and self.robust and along is not None and self.errors.cov_type == "jackknife":
            own = rows.spread(self.robust.df(along, variance))
        variance[unbounded] = np.inf
        return Prediction(which, rows.spread(link), rows.spread(np.sqrt(variance)), rows.index, own)

    def loadings(self, rows: NewRows) -> tuple[Array, Array, Array]:
        """The link, L such that LL' is its covariance, and which rows the data do not determine."""
        link, factors, unbounded, _ = self._linearize(rows)
        dense = [f if isinstance(f, np.ndarray) else f[:, np.unique(f.indices)].toarray() for f in factors]
        return link, np.concatenate(dense, axis=1), unbounded

    def jackknife(self, rows: NewRows) -> Array:
        """How far each pair moves the link, as (rows, pairs). Without jackknife errors, one Newton step stands in."""
        _, gradient, contrasts = rows.evaluate(self.solution.theta, self.mixed.effects if rows.latent else None)
        moves = self.influence.moves if self.errors.cov_type == "jackknife" else self.influence.steps
        return self.influence.along(gradient, contrasts)[:, : moves.shape[1]] @ (moves - moves.mean(axis=0)).T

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
        return (
            self.problem if self.problem.pairs is not None else replace(self.problem, pairs=pairs_or_rows(self.design))
        )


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
