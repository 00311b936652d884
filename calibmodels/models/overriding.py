"""Subclasses that override ``loglike``, ``loglikeobs`` or ``nloglikeobs``, as statsmodels invites them to.

In such a subclass ``super()`` gives the parent's values. The methods that it leaves out are completed from those that
it writes, so that none of them describes the parent.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from calibmodels.common.arrays import Array
from calibmodels.common.errors import FitWarning, InputError, warn
from calibmodels.results.overridden import refusal

_LIKELIHOODS = ("loglike", "loglikeobs", "nloglikeobs")


def _definer(cls: type, method: str) -> type:
    """The class whose definition of a method is the one in force."""
    return next(base for base in cls.__mro__ if method in vars(base))


def _depth(cls: type, method: str) -> int:
    """How many generations back a method was defined."""
    return cls.__mro__.index(_definer(cls, method))


def _is_users(cls: type, method: str) -> bool:
    """Whether a method comes from outside the package. One that was completed here does not."""
    if not hasattr(cls, method) or _definer(cls, method).__module__.split(".")[0] == "calibmodels":
        return False
    return getattr(getattr(cls, method), "__globals__", {}).get("__name__") != __name__


def overrides_likelihood(cls: type) -> bool:
    """Whether a model's likelihood is other than that of its family."""
    return any(_is_users(cls, method) for method in _LIKELIHOODS)


def complete(cls: Any) -> None:
    """Give a subclass that overrides its likelihood the methods that follow from it."""
    if not overrides_likelihood(cls):
        return

    completions: dict[str, Callable[..., Any]] = {}
    if _is_users(cls, "nloglikeobs") and not _is_users(cls, "loglikeobs"):
        completions["loglikeobs"] = _negated(cls.nloglikeobs)
    if _is_users(cls, "loglikeobs") and not _is_users(cls, "nloglikeobs"):
        completions["nloglikeobs"] = _negated(cls.loglikeobs)
    has_own_rows = _is_users(cls, "loglikeobs") or _is_users(cls, "nloglikeobs")
    if has_own_rows and not _is_users(cls, "loglike"):
        completions["loglike"] = _summed(completions.get("loglikeobs") or cls.loglikeobs)

    # A derivative that was written for an ancestor's likelihood is not that of this one.
    latest_likelihood = min(_depth(cls, method) for method in _LIKELIHOODS)
    for method, by_differences in (("score", _score), ("score_obs", _score_obs), ("hessian", _hessian)):
        if _depth(cls, method) > latest_likelihood:
            completions[method] = by_differences
    for method, function in completions.items():
        setattr(cls, method, function)


def _negated(rows: Callable[..., Array]) -> Callable[..., Array]:
    def negated(self: Any, params: Any) -> Array:
        return -np.asarray(rows(self, params))

    return negated


def _summed(rows: Callable[..., Array]) -> Callable[..., float]:
    def loglike(self: Any, params: Any) -> float:
        return float(np.sum(rows(self, params)))

    return loglike


def _in_order(model: Any, params: Any) -> Array:
    return np.array([params[name] for name in model.exog_names] if _is_named(model, params) else params, float)


def _is_named(model: Any, params: Any) -> bool:
    return hasattr(params, "keys") and set(params.keys()) == set(model.exog_names)


def _is_sum(total: float, rows: Array) -> bool:
    return bool(np.isclose(np.sum(rows), total, rtol=1e-10, equal_nan=True))


def _score(self: Any, params: Any) -> Array:
    return np.ravel(approx_fprime(_in_order(self, params), self.loglike, centered=True))


def _score_obs(self: Any, params: Any) -> Array:
    values = _in_order(self, params)
    if not _is_sum(self.loglike(values), self.loglikeobs(values)):
        raise refusal(type(self).__name__, "the scores of the rows, whose loglikeobs do not sum to it,")
    return np.reshape(approx_fprime(values, self.loglikeobs, centered=True), (-1, len(values)))


def _hessian(self: Any, params: Any) -> Array:
    return approx_hess(_in_order(self, params), self.loglike)


def check_loglike(model: Any, params: Array) -> None:
    """Call a subclass's ``loglike`` once with nothing caught, so that its errors reach its author."""
    name = type(model).__name__
    if len(model.exog_names) != len(params):
        raise InputError(
            f"{name} adds parameters to its parent's, which an overridden likelihood cannot do. Write it as a "
            "cm.PairedLikelihood, and name them in its links."
        )
    try:
        value = model.loglike(params)
    except RecursionError:
        raise InputError(
            f"The likelihood methods of {name} call each other without end. For the parent's values, call "
            "super().loglike(params) or super().loglikeobs(params)."
        ) from None
    except IndexError as error:
        raise InputError(
            f"{name}.loglike failed on the model's {len(params)} parameters ({error}). If it needs more, write it as "
            "a cm.PairedLikelihood, and name them in its links."
        ) from error
    if np.ndim(value):
        raise InputError(f"{name}.loglike must return one number. To give one for each row, override loglikeobs.")


def warn_of_unused_rows(model: Any, params: Array) -> None:
    """Warn if a subclass has its own rows and its own ``loglike``, and the two disagree."""
    cls = type(model)
    has_own_rows = _is_users(cls, "loglikeobs") or _is_users(cls, "nloglikeobs")
    if not has_own_rows or model.problem.random:
        return
    if _depth(cls, "nloglikeobs") < _depth(cls, "loglikeobs"):
        rows = -np.asarray(model.nloglikeobs(params))
    else:
        rows = model.loglikeobs(params)
    if not _is_sum(model.loglike(params), rows):
        warn(
            f"{cls.__name__}.loglike was maximized, and it is not the sum of loglikeobs. Within a subclass, "
            "super().loglike is the parent's; to use your own rows, sum self.loglikeobs(params).",
            FitWarning,
        )
