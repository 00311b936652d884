"""What every model shares: construction from a formula or from arrays, and prediction."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, TypedDict, TypeVar, cast

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import FitWarning, InputError, listing, suggest, warn
from calibmodels.common.inherited import refuse_keywords
from calibmodels.common.saving import Saved, State
from calibmodels.families.base import Family
from calibmodels.fitting.assembly import assemble
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.fitting.solution import REMARKS, Solution
from calibmodels.formula.design import Design, Recipe, caller_namespace, catch_names
from calibmodels.formula.from_arrays import from_arrays
from calibmodels.formula.roles import REQUIRED, CommonRows, Roles, assign_roles, table_options
from calibmodels.inference.by_pair.choice import with_errors
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import new_rows
from calibmodels.inference.prediction import back_transform
from calibmodels.inference.standard_errors import BY_PAIR, Errors, known_pairs
from calibmodels.models.overriding import overrides_likelihood
from calibmodels.results.bootstrap import restored_bootstrap
from calibmodels.results.copying import Copied
from calibmodels.results.paired import PairedResults
from calibmodels.results.reopening import reopened
from calibmodels.results.state import design_state, restored_design


class ArrayOptions(TypedDict, total=False):
    """Keywords of every constructor."""

    missing: str
    groups: Any
    effort: Any
    sampled: Any
    raising: Any
    offset: Any


class FormulaOptions(ArrayOptions, total=False):
    """Keywords of every ``from_formula``."""

    eval_env: Any


_SHARED_DOCS = {
    "{formula}": """formula : str
            ``"a | b ~ terms"``. ρ is the efficiency of ``a`` relative to ``b``, and the terms add on log ρ.
        data : data frame
            pandas, polars, Arrow or a dict of columns. It is never modified.
        subset : array_like or str, optional
            One boolean per row, index labels, or a condition such as ``"length >= 20"``.""",
    "{options}": """**options
            ``groups``, the column or columns that name the pair. ``effort=(a, b)`` and ``sampled=(a, b)``, each
            vessel's effort and fraction measured, or ``raising=(a, b)``, the fractions' inverses. ``offset``, a further
            addition to log ρ. Each is a column's name or its values. In a table from ``cm.pair_catches``,
            ``groups=True``, ``effort=True`` and ``sampled=True`` take the table's own.
            ``missing``, ``"drop"`` (the default) or ``"raise"``.
            ``eval_env``, a dict of the variables that the formula sees in place of the caller's.""",
    "{arrays}": """endog : array_like
        Two columns: the catch of each vessel. A frame's column names become the vessels' names.
    exog : array_like, optional
        The design matrix of log ρ; a constant by default. Frames and patsy or formulaic matrices keep
        their column names.
    **options
        ``groups``, ``effort=(a, b)``, ``sampled=(a, b)`` or ``raising=(a, b)``, and ``offset`` as arrays, and
        ``missing``.""",
}
Documented = TypeVar("Documented", bound=Callable[..., Any])


def documented(target: Documented) -> Documented:
    """Fill in the descriptions of the shared parameters."""
    for key, text in _SHARED_DOCS.items():
        if target.__doc__ and key in target.__doc__:
            indent = target.__doc__.split(key)[0].rsplit("\n", 1)[1]
            written = "    " if key == "{arrays}" else "        "
            target.__doc__ = target.__doc__.replace(key, text.replace("\n" + written, "\n" + indent))
    return target


@dataclass(frozen=True)
class Source:
    """What a model is read from, apart from the user's options.

    Attributes
    ----------
    formulas, catches : as in ``Recipe``.
    caller : the variables that the formulas see beside the columns.
    roles : those that the package gives to columns, as opposed to the options.
    """

    frame: pd.DataFrame
    formulas: dict[str, Any]
    catches: list[str] | None = None
    caller: Mapping[str, Any] = field(default_factory=dict)
    subset: Any = None
    roles: Roles = field(default_factory=dict)


@dataclass(frozen=True)
class FitSteps:
    """A fit whose options have been checked, in two steps.

    ``solve`` is the costly one. It holds only arrays, so another process can run it. ``finish`` makes the result.
    """

    solve: Callable[[], Solution]
    finish: Callable[[Solution], Any]

    def run(self) -> Any:
        """Take both steps here."""
        return self.finish(self.solve())


def print_ending(solution: Solution) -> None:
    """What ``fit(disp=True)`` prints, in statsmodels' words."""
    ending = "terminated successfully" if solution.converged else "did not converge"
    print(f"Optimization {ending}.\n         Iterations: {solution.iterations}")


def warn_of_findings(solution: Solution) -> None:
    """Warn of each finding that is more than a remark."""
    for finding in solution.findings:
        if finding.kind not in REMARKS:
            warn(finding.message, FitWarning)


class PairedModel(Copied, Saved, Model):
    """A model of two vessels' catches.

    Attributes
    ----------
    vessels : the names of ``a`` and ``b``.
    formula : the formula, or None for a model made from arrays.
    design, problem : its rows and its arrays, for the package's own use.
    endog, exog, offset, groups : the fitted rows' catches, linear columns of log ρ, whole offset and pairs.
    """

    #: How the rows are read; see ``Design``.
    _reading: ClassVar[Mapping[str, Any]] = {}
    #: A solution's covariance is the inverse of its information.
    _likelihood_based: ClassVar[bool] = True

    def __init__(self, endog: Any, exog: Any = None, **options: Any) -> None:
        self._from_arrays(endog, {"rho": ("exog", exog)}, {}, options)

    def _make_family(self, **settings: Any) -> Family:
        raise NotImplementedError

    def _from_arrays(
        self, endog: Any, matrices: Mapping[str, tuple[str, Any]], settings: dict[str, Any], options: Mapping[str, Any]
    ) -> None:
        frame, formulas, catches = from_arrays(endog, matrices)
        self._read(Source(frame, formulas, catches=catches), settings, options)

    @classmethod
    def _from_formulas(
        cls, formulas: dict[str, Any], data: Any, subset: Any, settings: dict[str, Any], options: Mapping[str, Any]
    ) -> Self:
        model: Self = cls.__new__(cls)
        options = dict(options)
        caller = caller_namespace(options.pop("eval_env", None))
        if not isinstance(formulas["rho"], str):
            raise InputError(
                f"The formula comes first, as text: 'a | b ~ terms'. Got a {type(formulas['rho']).__name__}."
            )
        roles: Roles = {}
        if isinstance(data, CommonRows):
            roles[REQUIRED] = list(data.required)
            data = data.frame
        source = Source(columns.as_frame(data), formulas, caller=caller, subset=subset, roles=roles)
        model._read(source, settings, options)
        return model

    def _read(self, source: Source, settings: dict[str, Any], options: Mapping[str, Any]) -> None:
        self._check_options(options)
        missing = options.get("missing", "drop")
        column_options = {name: value for name, value in options.items() if name != "missing"}
        catches = source.catches or catch_names(source.formulas["rho"])
        column_options = table_options(source.frame, catches, column_options)
        frame, roles = assign_roles(source.frame, column_options)
        recipe = Recipe(source.formulas, roles | source.roles, source.catches)
        design = Design(recipe, frame, source.caller, subset=source.subset, missing=missing, **self._reading)
        self._adopt(design, settings)
        if design.sides["rho"].versus and known_pairs(design) is None:
            design.notes += design.ungrouped()
        for note in design.notes:
            warn(note)

    def _check_options(self, options: Mapping[str, Any]) -> None:
        elsewhere = {"dispersion": "cm.betabinomial", "dispersion_form": "cm.betabinomial", "cov_type": "fit()"}
        elsewhere |= {"density": "cm.negbinomial, cm.negmultinomial and cm.tweedie", "counts": "cm.gamma_weight"}
        elsewhere |= {"cap": "cm.ratio", "formulas": "a subclass of cm.PairedLikelihood"}
        for name in options.keys() - ArrayOptions.__optional_keys__:
            if name in elsewhere:
                hint = f"It belongs to {elsewhere[name]}."
            else:
                hint = suggest(name, [*FormulaOptions.__optional_keys__, "subset"])
            raise InputError(f"{type(self).__name__} has no option {name}=. {hint}")

    def _adopt(self, design: Design, settings: dict[str, Any]) -> None:
        self.design, self._settings = design, settings
        self.problem = assemble(design, self._make_family(**settings))
        side = design.sides["rho"]
        Model.__init__(self, design.observed[:2].T, side.matrix if side.names else None, hasconst=False)
        self.k_constant = self.data.k_constant = int(self.problem.has_constant)
        self.data.xnames = list(self.problem.names)
        self.data.ynames = " | ".join(design.catches)
        self.vessels = design.vessels
        self.offset = design.offset
        self.formula = None if design.recipe.catches else design.recipe.formulas["rho"]
        self.groups = next((design.table.columns[name] for name in design.recipe.roles.get("groups", ())), None)
        self.nparams = len(self.problem.names)
        of_rho = self.problem.spans[0].stop
        self.k_extra = self.nparams - of_rho
        self.df_model, self.df_resid = of_rho - self.k_constant, len(design.table) - self.nparams

    def with_formulas(self, formulas: Mapping[str, str], caller: Mapping[str, Any]) -> Self:
        """The model with some formulas replaced, on the same rows; for the package's own use. See ``update``."""
        design = self.design.with_formulas(formulas, caller, **self._reading)
        cls, model = type(self), self._copy()
        cls._adopt(model, design, self._settings)
        for note in design.notes:
            if note not in self.design.notes:
                warn(note)
        return model

    def _copy(self, **changed: Any) -> Self:
        """A shallow copy, with some attributes changed."""
        other = copy(self)
        for name, value in changed.items():
            setattr(other, name, value)
        return other

    @property
    def has_fit_steps(self) -> bool:
        """Whether ``fit(...)`` is ``fit_steps(...).run()``, with a ``solve`` that holds only arrays.

        It is not if a subclass overrides only ``fit``, or overrides the likelihood.
        """
        defines_fit = next(cls for cls in type(self).__mro__ if "fit" in vars(cls))
        return "fit_steps" in vars(defines_fit) and not overrides_likelihood(type(self))

    def predict(
        self, params: Any, exog: Any = None, transform: bool = True, *, which: str = "rho", **inherited: Any
    ) -> Array:
        """Predict at any parameter values. See the result's ``predict``."""
        refuse_keywords("predict", inherited)
        rows = new_rows(self.design, self.problem, exog, which, transform)
        theta = theta_of(self.problem, params)
        effects = None
        if rows.latent:
            effects = cast(LaplacePoint, Integration().objective(self.problem).at(theta)).effects
        return rows.spread(back_transform(which, rows.link(theta, effects), self.problem.family.link(which))[0])

    def _result(self, fit: Fit) -> PairedResults:
        raise NotImplementedError

    def _finish(self, solution: Solution, errors: Errors, integration: Integration) -> Any:
        robust = errors.cov_type in ("HC0", *BY_PAIR)
        # Robust errors are built on a fit that has the likelihood's.
        first_errors = replace(errors, cov_type="nonrobust") if robust and self._likelihood_based else errors
        problem = integration.on_backend(self.problem)
        fit = Fit(type(self).__name__, self.design, problem, solution, first_errors, integration)
        if robust:
            fit = with_errors(fit, errors)
        warn_of_findings(fit.solution)
        return self._result(fit)

    def _state(self) -> State:
        return {"settings": dict(self._settings)} | design_state(self.design)

    @classmethod
    def _from_state(cls, state: State) -> Any:
        def build(reading: State) -> Any:
            model = cls.__new__(cls)
            cls._adopt(model, restored_design(reading, **cls._reading), dict(reading["settings"]))
            return model

        if "fit" not in state:
            return build(state)
        model, fit = reopened(state, build)
        result = cls._result(model, fit)
        return restored_bootstrap(result, state["bootstrap"]) if "bootstrap" in state else result

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula or self.endog_names!r}, {len(self.endog):,} rows>"


def theta_of(problem: Problem, params: Any, name: str = "params") -> Array:
    """The coordinates of parameters that the user gave."""
    names = problem.names
    if isinstance(params, pd.Series | Mapping) and set(dict(params)) == set(names):
        params = [params[key] for key in names]
    elif isinstance(params, Mapping):
        params = []
    values = np.asarray(params, float)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise InputError(f"{name} needs one finite value for each of {listing(names, 20)}.")
    return problem.from_params(values)
