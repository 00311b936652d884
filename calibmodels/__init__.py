"""Calibrate one survey vessel, gear or method against another from paired catches.

>>> import calibmodels as cm
>>> tows = cm.datasets.simulated_cod()
>>> fit = cm.betabinomial("bigelow | albatross ~ seg(length, 20) + season", tows, groups="station").fit()
>>> fit.converged
True
"""

import lazy_loader as _lazy_loader

from calibmodels.common import forks as _forks  # noqa: F401  (it must see every fork, whoever started JAX)

__version__ = "0.1.0"
_public, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "_restore":  # saved files name it
        from calibmodels.common.saving import restore

        return restore
    return _public(name)
