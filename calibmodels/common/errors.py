"""The package's errors and warnings."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from statsmodels.tools import sm_exceptions


class InputError(ValueError):
    """The data, formula or options cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     cm.binomial("bigelow ~ 1", cm.datasets.simulated_cod())
    ... except cm.InputError as error:
    ...     print(str(error)[:45])
    The left side must name two catches as 'a | b
    """


class UnavailableError(InputError, NotImplementedError, AttributeError):
    """The quantity does not exist for this model, so ``hasattr`` is false for it."""


class DataWarning(UserWarning):
    """The data were usable, but something in them deserves a look.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", cm.DataWarning)  # stop at any doubt about the data
    ...     model = cm.binomial("bigelow | albatross ~ season", cm.datasets.simulated_cod())
    """


class FitWarning(sm_exceptions.ConvergenceWarning):
    """A fit did not converge, or the data do not determine one of its terms.

    It is a statsmodels ``ConvergenceWarning``.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", cm.FitWarning)  # accept clean fits only
    ...     fit = cm.binomial("bigelow | albatross ~ 1", cm.datasets.simulated_cod()).fit()
    """


_MUTED: ContextVar[bool] = ContextVar("muted", default=False)


@contextmanager
def muted() -> Iterator[None]:
    """Withhold this package's warnings in this thread, for callers that report them another way."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the first caller outside this package."""
    if _MUTED.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("calibmodels.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(values: Iterable[Any], most: int = 6) -> str:
    """Values quoted for a message, cut short after ``most``."""
    shown = [repr(value.item() if hasattr(value, "item") else value) for value in values]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def plural(count: int, noun: str) -> str:
    """``1 row`` or ``1,200 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggest(name: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    folded = {str(option).strip().casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {listing([folded[nearest[0]]])}?"
    return f"Choose from {listing(folded.values(), 12)}."


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name}={value!r} is not known. Choose from {listing(choices, 12)}.")


def check_alpha(alpha: float) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha={alpha!r} must lie between 0 and 1; 0.05 gives 95% intervals.")


def check_whole(name: str, value: Any, least: int = 1) -> int:
    """An option that must be a whole number of at least ``least``."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{name}={value!r} must be a whole number, {least} or more.")
    return int(value)
