"""The base class of a user's own likelihood."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from numbers import Real
from typing import Any, ClassVar, Self, Unpack

import numpy as np
from scipy import special

from calibmodels.common.errors import InputError, check_choice, listing, suggest
from calibmodels.common.saving import State
from calibmodels.families.base import Family
from calibmodels.families.kernel import ORDER
from calibmodels.families.written.autodiff import LINKS
from calibmodels.families.written.checks import check_start, traced_kernel, wrong_sum
from calibmodels.families.written.family import WrittenFamily
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.solution import Finding, Solution
from calibmodels.formula.design import Design
from calibmodels.inference.standard_errors import Errors
from calibmodels.models.base import ArrayOptions, FormulaOptions, documented
from calibmodels.models.likelihood import LikelihoodModel

_RESERVED = ("a", "b", "rho", "log_rho", "proportion")


@documented
class PairedLikelihood(LikelihoodModel, kind="PairedLikelihood"):
    """The base class of your own likelihood: write ``logpmf`` for one row, in JAX.

    ``logpmf(a, b, log_rho, ...)`` is a static method. It gives the log probability of ``a`` given ``a + b``, with its
    constant. ``log_rho`` includes the offset, and each further parameter arrives by name, on its own scale.

    Parameters
    ----------
    {arrays}
    exogs : dict, optional
        A design matrix for any of the further parameters; a constant by default.

    Attributes
    ----------
    links : dict
        For each further parameter, the scale on which its terms add: ``"log"``, ``"logit"`` or ``"identity"``.
    starts : dict, optional
        Starting values for any of them. By default they start at 1, ½ and 0 respectively.

    Examples
    --------
    >>> import jax
    >>> class Coin(cm.PairedLikelihood):
    ...     links = {"share": "logit"}
    ...
    ...     @staticmethod
    ...     def logpmf(a, b, log_rho, share):
    ...         p = share / 2 + (1 - share) * jax.nn.sigmoid(log_rho)
    ...         return jax.scipy.stats.binom.logpmf(a, a + b, p)
    >>> Coin.from_formula("bigelow | albatross ~ length", cm.datasets.simulated_cod()).exog_names
    ['Intercept', 'length', 'share_Intercept']
    """

    links: ClassVar[Mapping[str, str]] = {}
    starts: ClassVar[Mapping[str, float]] = {}
    logpmf: ClassVar[Callable[..., Any]]

    def __init__(
        self, endog: Any, exog: Any = None, *, exogs: Mapping[str, Any] | None = None, **options: Unpack[ArrayOptions]
    ) -> None:
        given = self._by_parameter("exogs", exogs)
        matrices = {name: (f"exogs[{name!r}]", given.get(name)) for name in self.links}
        self._from_arrays(endog, {"rho": ("exog", exog)} | matrices, {}, options)

    @classmethod
    @documented
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        formulas: Mapping[str, str] | None = None,
        **options: Unpack[FormulaOptions],
    ) -> Self:
        """The model of some data.

        Parameters
        ----------
        {formula}
        formulas : dict, optional
            A formula for any of the further parameters, such as ``{"share": "~ depth"}``; a constant by default.
        {options}
        """
        given = cls._by_parameter("formulas", formulas)
        further = {name: given.get(name, "~ 1") for name in cls.links}
        return cls._from_formulas({"rho": formula} | further, data, subset, {}, options)

    @classmethod
    def _check_definition(cls) -> None:
        if not callable(getattr(cls, "logpmf", None)):
            raise InputError(
                f"{cls.__name__} has no logpmf. Write a subclass of cm.PairedLikelihood with a @staticmethod "
                "logpmf(a, b, log_rho)."
            )
        if not isinstance(cls.links, Mapping):
            raise InputError(f"{cls.__name__}.links must be a dict, such as {{'share': 'logit'}}.")
        for name, link in cls.links.items():
            if name in _RESERVED or not (isinstance(name, str) and name.isidentifier()):
                raise InputError(
                    f"{name!r} cannot be in {cls.__name__}.links. List only the arguments of logpmf after log_rho, "
                    f"and name none of them {listing(_RESERVED, len(_RESERVED))}."
                )
            check_choice(f"links[{name!r}]", link, LINKS)

    @classmethod
    def _by_parameter(cls, option: str, given: Mapping[str, Any] | None) -> Mapping[str, Any]:
        """An option that has an entry for some of the further parameters."""
        cls._check_definition()
        if given is None:
            return {}
        if not isinstance(given, Mapping):
            raise InputError(f"{option} must be a dict by the name of the parameter, not a {type(given).__name__}.")
        for name in given.keys() - cls.links.keys():
            raise InputError(
                f"{option} names {name!r}, which is not in {cls.__name__}.links. {suggest(name, cls.links)}"
            )
        return given

    def _start_on_link_scale(self, name: str) -> float:
        if name not in self.starts:
            return 0.0
        value = self.starts[name]
        link = self.links[name]
        with np.errstate(all="ignore"):
            start = (
                {"log": np.log, "logit": special.logit, "identity": float}[link](value)
                if isinstance(value, Real)
                else np.nan
            )
        if not np.isfinite(start):
            raise InputError(f"starts[{name!r}] is {value!r}. It must be a number inside the range of the {link} link.")
        return float(start)

    def _make_family(self, **settings: Any) -> Family:
        cls = type(self)
        self._by_parameter("starts", self.starts)
        starts = {name: self._start_on_link_scale(name) for name in self.links}
        has_random_terms = any(side.effects for side in self.design.sides.values())
        kernel = traced_kernel(cls.__name__, cls.logpmf, self.links)
        return WrittenFamily(cls.__name__, kernel, starts, ORDER if has_random_terms else 2)

    @property
    def _family(self) -> WrittenFamily:
        assert isinstance(self.problem.family, WrittenFamily)
        return self.problem.family

    def _adopt(self, design: Design, settings: dict[str, Any]) -> None:
        super()._adopt(design, settings)
        eta = np.array([part.eta for part in self.problem.evaluate(self.problem.start())])
        check_start(self._family, eta, self.problem.observed)

    def _finish(self, solution: Solution, errors: Errors, integration: Integration) -> Any:
        # The optimizer is drawn to any place where the probabilities sum to more than 1.
        eta = np.array([part.eta for part in self.problem.evaluate(solution.theta)])
        if solution.added is not None:
            eta = eta + solution.added
        if fault := wrong_sum(self._family, eta, self.problem.observed):
            message = (
                f"At the estimates, {fault} Do not use this fit. Give the parameter a link that keeps it in its "
                "range. If it has run to a limit, where the formula loses its digits, fit the model without it."
            )
            solution = replace(solution, findings=(Finding("unconverged", message), *solution.findings))
        return super()._finish(solution, errors, integration)

    def _state(self) -> State:
        cls = type(self)
        return super()._state() | {"class": {"module": cls.__module__, "name": cls.__name__, "links": dict(cls.links)}}

    @classmethod
    def _from_state(cls, state: State) -> Any:
        saved_class = _defined_class(**state["class"])
        return super(PairedLikelihood, saved_class)._from_state(state)


def _descendants(cls: type[PairedLikelihood]) -> Iterator[type[PairedLikelihood]]:
    """Every subclass, each in the order of its definition among its siblings."""
    for subclass in cls.__subclasses__():
        yield subclass
        yield from _descendants(subclass)


def _defined_class(module: str, name: str, links: Mapping[str, str]) -> type[PairedLikelihood]:
    """The class of a saved model: the one that its module has now, or else the latest of its name."""
    with suppress(ImportError):
        import_module(module)
    namesakes = [cls for cls in _descendants(PairedLikelihood) if cls.__name__ == name]
    if not namesakes:
        origin = "a script or notebook" if module == "__main__" else f"the module {module}"
        raise InputError(
            f"This was saved from the class {name}, of {origin}. The file holds no code, so define or import that "
            "class first, and then load it."
        )
    in_its_module = getattr(sys.modules.get(module), name, None)
    from_its_module = [cls for cls in namesakes if cls.__module__ == module]
    saved_class = in_its_module if in_its_module in namesakes else (from_its_module or namesakes)[-1]
    assert saved_class is not None
    if list(saved_class.links.items()) != list(links.items()):
        raise InputError(
            f"This was saved when {name}.links was {dict(links)}, and it is now {dict(saved_class.links)}. "
            "Restore the class, or refit the model."
        )
    return saved_class
