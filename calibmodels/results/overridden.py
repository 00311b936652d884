"""The result of a subclass that overrides its likelihood.

Only the values of that likelihood are known. The fit's family is replaced by one that refuses, so that nothing can be
computed from the parent's distribution by mistake.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

from calibmodels.calibration.factors import Calibration
from calibmodels.common.arrays import Array
from calibmodels.common.errors import FitWarning, InputError, UnavailableError, warn
from calibmodels.common.saving import State
from calibmodels.families.base import Family
from calibmodels.fitting.objective import Objective
from calibmodels.inference.fit import Fit
from calibmodels.results.likelihood import LikelihoodResults


def refusal(model: str, what: str) -> UnavailableError:
    """The error for something that needs more than a likelihood's values."""
    return UnavailableError(
        f"{model} overrides its likelihood, so only the value of loglike is known, and {what} cannot be had from "
        "that. To get all that a built-in model has, write the likelihood as a cm.PairedLikelihood."
    )


def cannot_save(model: str) -> InputError:
    """The error for saving such a model or its result."""
    return InputError(
        f"Cannot save: {model} overrides its likelihood, and a file holds no code. Save result.calibration() or "
        "result.params, or write the likelihood as a cm.PairedLikelihood."
    )


class UnknownFamily(Family):
    """The parent's predictors, without its distribution."""

    def __init__(self, model: str, parent: Family) -> None:
        self._model = model
        self._parent = parent
        for name in ("predictors", "describes", "means", "ranges", "weighed"):
            setattr(self, name, getattr(parent, name))

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise refusal(self._model, "residuals, simulations, refits and tests between fits")

    derivatives = moments = tails = draw = expected_share = contains = require_distribution = _refuse

    def runs_in(self, observed: Array) -> str:
        return self._parent.runs_in(observed)

    def link(self, which: str) -> str:
        return self._parent.link(which)

    def predicted(self, which: str, eta: Array) -> tuple[Array, Array]:
        return self._parent.predicted(which, eta)

    def needs(self, which: str) -> tuple[int, ...]:
        return self._parent.needs(which)


@dataclass(frozen=True, eq=False)
class OverriddenFit(Fit):
    """A fit of ``maximized``, which is the subclass's likelihood."""

    maximized: Objective = field(kw_only=True)

    @cached_property
    def objective(self) -> Objective:
        return self.maximized

    @property
    def mixed(self) -> NoReturn:
        raise refusal(self.model, "the values of smooths and random effects")

    @property
    def has_influence(self) -> bool:
        return False

    def influence_of(self, clusters: Array) -> NoReturn:
        raise refusal(self.model, "errors and checks by pair")

    def paired(self) -> NoReturn:
        raise refusal(self.model, "refits to resampled pairs")


class OverriddenResults(LikelihoodResults):
    """Estimates, their errors and intervals, information criteria, predictions and a calibration."""

    def _without_random_terms(self, name: str) -> Any:
        if self.record.problem.random:
            raise refusal(self.record.model, name)
        return getattr(super(), name)

    @cached_property
    def edf_terms(self) -> Any:
        """The parameters of each term."""
        return self._without_random_terms("edf_terms")

    @cached_property
    def random_effects(self) -> Any:
        """None, unless the model has random terms, whose effects are not known."""
        return self._without_random_terms("random_effects")

    @cached_property
    def cov_re(self) -> Any:
        """As ``random_effects``. The variances are in ``params``."""
        return self._without_random_terms("cov_re")

    @property
    def _scores(self) -> NoReturn:
        raise refusal(self.record.model, "robust errors")

    @property
    def _small_errors(self) -> list[str]:
        pairs = self.record.pairs
        if pairs.max() + 1 == len(pairs) or self.record.problem.random:
            return []
        return [
            "These errors take the rows of a pair as independent, and may be too small. An overridden likelihood has "
            "no errors by pair; a cm.PairedLikelihood does."
        ]

    def calibration(self, grid: Any = None, *, cov_type: str | None = None, **options: Any) -> Calibration:
        """As for any result, but with the model's own errors, and a warning where those by pair are the default."""
        if cov_type is None and not self.record.errors.chosen:
            for note in self._small_errors:
                warn(note, FitWarning)
        return super().calibration(grid, cov_type=cov_type, **options)

    def check(self, against: Any = ()) -> NoReturn:
        """Not available."""
        raise refusal(self.record.model, "errors and checks by pair")

    def plot(self, x: str | None = None, *, points: bool = False, **options: Any) -> Any:  # type: ignore[override]
        """As for any result, but without the estimates by class, which are refits."""
        return super().plot(x, points=points, **options)

    def __getstate__(self) -> State:
        raise cannot_save(self.record.model)
