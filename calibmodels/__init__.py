"""Calibrate one survey vessel, gear or method against another from paired catches.

>>> import calibmodels as cm
>>> tows = cm.datasets.simulated_cod()
>>> fit = cm.betabinomial("bigelow | albatross ~ seg(length, 20) + season", tows, groups="station").fit()
>>> fit.converged
True
"""

import sys as _sys
import warnings as _warnings
from importlib import import_module as _import_module

import lazy_loader as _lazy_loader

from calibmodels.common import forks as _forks  # noqa: F401  (it must see every fork, whoever started JAX)

__version__ = "0.1.0"
_public, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in (*__all__, "_restore") and "statsmodels.tools.sm_exceptions" not in _sys.modules:
        # Importing it turns its warnings on, and ours with them. The filters that the user has set stay in front.
        chosen = list(_warnings.filters)
        _import_module("statsmodels.tools.sm_exceptions")
        _warnings.filters.sort(key=lambda entry: entry not in chosen)  # type: ignore[attr-defined]
    if name == "_restore":  # saved files name it
        from calibmodels.common.saving import restore_checked

        return restore_checked
    return _public(name)
