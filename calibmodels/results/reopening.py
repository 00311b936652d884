"""Rebuilding a saved fit, and seeing that its rows and formulas still give what they gave."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from calibmodels.common.errors import FitWarning, InputError, warn
from calibmodels.common.plain import with_date_unit
from calibmodels.common.saving import State
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.fitting.solution import Finding
from calibmodels.formula.design import Design
from calibmodels.inference.fit import Fit
from calibmodels.results.state import probe, restored_fit

_LLF_TOLERANCE = 1e-3  # above the rounding of the random effects' modes, and far below what matters to a test
_PROBE_TOLERANCE = 1e-6
_CHANGED = Finding(
    "untrusted",
    "The saved rows and formula no longer give the log-likelihood or fitted values that were saved, so this fit's "
    "predictions and factors are not to be trusted. A function that the formula uses may have changed. Restore it, "
    "or refit the model.",
)


class _Model(Protocol):
    design: Design
    problem: Problem


Model = TypeVar("Model", bound=_Model)


def reopened(state: State, build: Callable[[State], Model]) -> tuple[Model, Fit]:
    """The model that ``build`` makes of a state, and its fit. There is a warning if they no longer agree."""

    def rebuilt(reading: State) -> tuple[Model, Fit]:
        model = build(reading)
        return model, restored_fit(type(model).__name__, model.design, model.problem, state["fit"])

    model, fit = rebuilt(state)
    if _reproduces(fit, state):
        return model, fit
    for reading in _other_date_units(state):
        try:
            other_model, other_fit = rebuilt(reading)
        except InputError:  # the formula has no meaning in this unit
            continue
        if _reproduces(other_fit, state):
            return other_model, other_fit
    warn(_CHANGED.message, FitWarning)
    findings = tuple(dict.fromkeys([*fit.solution.findings, _CHANGED]))
    return model, replace(fit, solution=replace(fit.solution, findings=findings))


def _other_date_units(state: State) -> Iterator[State]:
    """The state with its dates in each unit. Versions 1 and 2 did not save which it was."""
    if state["version"] > 2:
        return
    dated = {name: state[name] for name in ("columns", "variables")}
    for unit in ("ns", "us", "ms", "s"):
        if (reading := with_date_unit(dated, unit)) != dated:
            yield state | reading


def _reproduces(fit: Fit, state: State) -> bool:
    """Whether the rebuilt fit has the saved predictors and log-likelihood."""
    saved_probe, saved_llf = state["fit"].get("probe"), state["fit"]["llf"]
    with np.errstate(all="ignore"):
        tolerances = {"rtol": _PROBE_TOLERANCE, "atol": _PROBE_TOLERANCE}
        if saved_probe is not None and not np.allclose(probe(fit), saved_probe, equal_nan=True, **tolerances):
            return False
        if not (np.isfinite(saved_llf) and fit.solution.usable):  # a ratio, PQL or a failed fit has none to compare
            return True
        try:
            return _has_llf(fit, saved_llf, state["version"])
        except InputError:  # the random effects have no mode at the saved estimates
            return False


def _has_llf(fit: Fit, saved_llf: float, version: int) -> bool:
    tolerance = _LLF_TOLERANCE + 1e-9 * abs(saved_llf)
    if fit.integration.reml:
        llf = fit.integration.solve(fit.problem, fit.solution.theta, maxiter=0).value
        return abs(llf - saved_llf) <= tolerance
    point = fit.point
    if version == 1 and isinstance(point, LaplacePoint) and point.barrier > 0:
        return True  # the barriers were not yet today's, so the two likelihoods differ for the same rows
    return abs(point.value - saved_llf) <= tolerance + point.noise
