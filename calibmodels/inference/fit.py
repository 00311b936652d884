"""The record of a fit, which results wrap and which inference, plots and workflows take."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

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
from calibmodels.fitting.ratio_capped import Capping, as_fitted, cap_of, capping_at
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


class Reused(NamedTuple):
    """The costly parts of a fit, which stay the same when it is given other errors."""

    objective: Objective
    point: Point
    influence: Influence


class _Linearized(NamedTuple):
    """A prediction to first order."""

    link: Array
    roots: list[Any]  # dense or sparse; the link's covariance is Σ RR' over them
    undetermined: Array  # the rows that the data do not determine
    gradients: Array | None  # in the directions of the fit's influence, if its errors are by pair


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's rows, its arrays, their optimum, and how that and its errors were found.

    ``stored`` has the parameters and covariance of a loaded fit, which are reported as they were to the last bit.
    ``model_cov`` is the model's own covariance of ``theta``, where the solution's is a robust one.
    ``reused`` comes from the same fit with other errors.
    """

    model: str
    design: Design
    problem: Problem
    solution: Solution
    errors: Errors
    integration: Integration
    stored: tuple[Array, Array] | None = None
    model_cov: Array | None = None
    reused: Reused | None = None

    @cached_property
    def objective(self) -> Objective:
        """What was maximized."""
        if self.reused is not None:
            return self.reused.objective
        return self.integration.objective(as_fitted(self.problem, self.solution))

    @cached_property
    def capping(self) -> Capping | None:
        """The pairs' weights, for a capped ratio."""
        return None if cap_of(self.problem) is None else capping_at(self.problem, self.solution)

    @cached_property
    def point(self) -> Point:
        """The objective at the estimates."""
        if self.reused is not None:
            return self.reused.point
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
        if (c := cap_of(self.problem)) is not None:
            shown.append(f"largest pairs capped (c = {c:g})")
        return f"{self.model}: {', '.join(shown)}"

    def new_rows(self, exog: Any, which: str = "rho", transform: bool = True, group_effects: Any = False) -> NewRows:
        """Prepare to predict."""
        return new_rows(self.design, self.problem, exog, which, transform, group_effects)

    def link(self, rows: NewRows) -> Array:
        """The log of what is predicted."""
        return rows.link(self.solution.theta, self._effects_for(rows))

    def _effects_for(self, rows: NewRows) -> Array | None:
        return self.mixed.effects if rows.latent else None

    @cached_property
    def bread(self) -> Array:
        """The inverse of the information: the covariance of ``theta`` if the model were right and its scale 1."""
        if self.errors.cov_type == "nonrobust":
            return self.solution.cov / self.errors.scale
        if self.model_cov is not None:
            return self.model_cov
        # Invert among the combinations of parameters that are neither on a boundary nor undetermined.
        basis = np.eye(len(self.params))[:, ~self.solution.pinned]
        if self.solution.flat.size:
            basis = basis @ linalg.null_space(self.solution.flat.T @ basis)
        information = basis.T @ self.point.information @ basis
        return basis @ np.linalg.pinv(information, hermitian=True) @ basis.T

    @cached_property
    def pairs(self) -> Array:
        """Each row's pair: that of the errors, or else the model's, or else the row itself."""
        pairs = known_pairs(self.design) if self.errors.clusters is None else self.errors.clusters
        return np.arange(len(self.design.table)) if pairs is None else pairs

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
        """Each pair's score and dfbeta."""
        if self.reused is not None and np.array_equal(self.reused.influence.pairs, self.pairs):
            return self.reused.influence
        return self.influence_of(self.pairs)

    def influence_of(self, clusters: Array) -> Influence:
        """The same for any grouping of the rows."""
        sensitivity = 1.0 if self.capping is None else self.capping.sensitivity
        return Influence(self.point, self.bread, clusters, sensitivity)

    @cached_property
    def robust(self) -> Robust | None:
        """The robust covariance, wherever that of ``theta`` does not tell all."""
        cov_type = self.errors.cov_type
        if cov_type == "jackknife" or (cov_type != "nonrobust" and self.problem.random):
            return Robust.of(self.influence, cov_type, self.errors.fallback_scale)
        return None

    @cached_property
    def jackknife_covariance(self) -> Robust:
        """The jackknife's covariance, whatever the fit's own errors. The model's stands in for what rests on a pair."""
        return Robust.of(self.influence, "jackknife", self.errors.scale)

    @cached_property
    def _smoothing(self) -> tuple[Array, Array]:
        return smoothing_loadings(self.mixed, self.bread)

    def _linearize(self, rows: NewRows) -> _Linearized:
        """The delta method."""
        link, by_theta, by_effects = rows.evaluate(self.solution.theta, self._effects_for(rows))
        total_by_theta = by_theta
        if by_effects is not None:  # the effects' modes follow theta
            total_by_theta = by_theta + by_effects @ self.mixed.sensitivity

        if self.robust is None:
            gradients = None
            eigenvalues, eigenvectors = np.linalg.eigh(self.solution.cov)
            roots = [total_by_theta @ eigenvectors * np.sqrt(eigenvalues.clip(min=0))]
            if by_effects is not None:  # the effects' errors, given theta
                roots += self.mixed.mode.arrow.error_roots(by_effects)
        else:
            gradients = self.influence.in_directions(by_theta, by_effects)
            roots = [gradients @ self.robust.root, *self.robust.own_effect_roots(by_effects)]
        if by_effects is not None and self.errors.smoothing:  # the doubt about how smooth a smooth is
            theta_loadings, effect_loadings = self._smoothing
            roots.append(by_theta @ theta_loadings + by_effects @ effect_loadings)
        return _Linearized(link, roots, self.solution.undetermined(total_by_theta), gradients)

    def prediction(self, rows: NewRows, which: str, df: float | None) -> Prediction:
        """Estimates with their errors. With the jackknife, ``df`` gives way to each row's own."""
        link, roots, undetermined, gradients = self._linearize(rows)
        variance = np.asarray(sum((root * root).sum(axis=1) for root in roots))
        df_by_row: Array | float | None = df
        if df is not None and self.errors.cov_type == "jackknife":
            assert self.robust is not None and gradients is not None
            df_by_row = rows.spread(self.robust.df(gradients, variance))
        variance[undetermined] = np.inf
        link_se = rows.spread(np.sqrt(variance))
        link_scale = self.problem.family.link(which)
        return Prediction(which, rows.spread(link), link_se, rows.index, df_by_row, link_scale=link_scale)

    def loadings(self, rows: NewRows) -> tuple[Array, Array, Array]:
        """The link, L such that LL' is its covariance, and which rows the data do not determine."""
        link, roots, undetermined, _ = self._linearize(rows)
        dense_roots = []
        for root in roots:
            if not isinstance(root, np.ndarray):  # sparse, so keep only the columns that are used
                root = root[:, np.unique(root.indices)].toarray()
            dense_roots.append(root)
        return link, np.concatenate(dense_roots, axis=1), undetermined

    def jackknife(self, rows: NewRows) -> Array:
        """The link less that without each pair, centred over the pairs, as (rows, pairs).

        Without jackknife errors, one Newton step stands in for every refit.
        """
        _, by_theta, by_effects = rows.evaluate(self.solution.theta, self._effects_for(rows))
        influence = self.influence
        gradients = influence.in_directions(by_theta, by_effects)[:, : influence.n_moved]
        dfbeta = influence.dfbeta if self.errors.cov_type == "jackknife" else influence.one_step_dfbeta
        return gradients @ (dfbeta - dfbeta.mean(axis=0)).T / influence.sensitivity

    def generator(self) -> Parametric:
        """Draws new catches, with new group effects and the smooths as fitted."""
        self.problem.family.require_distribution()
        if not self.problem.random:
            return Parametric(self.problem, self.solution.theta)
        places = smooth_places(self.problem)
        smooths = np.zeros(self.problem.layout.size)
        smooths[places] = self.mixed.effects[places]
        return Parametric(self.problem, self.solution.theta, self.problem.layout.spread(smooths))

    def paired(self) -> Problem:
        """The problem with each row's pair known: from ``groups``, or the one grouping, or else the row itself."""
        if self.problem.pairs is not None:
            return self.problem
        return replace(self.problem, pairs=pairs_or_rows(self.design))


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
    def update(self, formula: str = ..., **options: Any) -> Any: ...


def record_of(result: object, caller: str) -> Fit:
    """The record of what the user passed as a result."""
    if isinstance(record := getattr(result, "record", None), Fit):
        return record
    if isinstance(result, list | tuple | dict):
        raise InputError(f"{caller} got a {type(result).__name__} in place of one result. Pass each fit on its own.")
    raise InputError(f"{caller} takes fitted calibmodels results, not a {type(result).__name__}. Call .fit() first.")
