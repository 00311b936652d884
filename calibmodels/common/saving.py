"""The envelope of saved state, which knows no class.

A saved object is a pickle of one call, ``calibmodels._restore(state)``, where ``state`` holds only built-in values.
Its ``kind`` is a name that a class has registered, so the class can move. ``docs/saving.md`` lists the fields. An
optional one may be added; to change any other, raise ``VERSION`` and convert older states where they are read.
"""

import importlib
import pickle
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar

from calibmodels.common.atomic import FilePath, write_atomically
from calibmodels.common.errors import InputError
from calibmodels.common.plain import decode, encode

VERSION = 2
State = dict[str, Any]
_READERS: dict[str, Callable[[State], Any]] = {}


class Saved:
    """Pickles as plain state. Declare ``class Own(Saved, kind="Own")``; a dataclass needs nothing more."""

    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            cls._kind, _READERS[kind] = kind, cls._from_state

    def _state(self) -> State:
        return {field.name: encode(getattr(self, field.name)) for field in fields(self)}  # type: ignore[arg-type]

    @classmethod
    def _from_state(cls, state: State) -> Any:
        return cls(**{f.name: decode(state[f.name]) for f in fields(cls) if f.name in state})  # type: ignore[arg-type]

    def __getstate__(self) -> State:
        return {"format": "calibmodels", "version": VERSION, "kind": self._kind} | self._state()

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.__getstate__(),)


def restore(state: State) -> Any:
    """An object from its state."""
    kind, package = state.get("kind") or state["model"], importlib.import_module("calibmodels")
    for name in (kind, *package.__all__):  # a class registers itself when a public name first loads it
        if kind not in _READERS:
            getattr(package, name, None)
    if state["version"] > VERSION or kind not in _READERS:
        raise InputError(
            f"This {kind} was saved in format {state['version']} by a newer calibmodels; this one reads up to format "
            f"{VERSION}. Upgrade calibmodels."
        )
    return _READERS[kind](state)


# Saved files call this function by a name that stays put wherever the code moves.
restore.__module__, restore.__name__, restore.__qualname__ = "calibmodels", "_restore", "_restore"


def save(value: Saved, target: FilePath | Any) -> None:
    """Write to a path, atomically, or to an open binary file."""
    if str(target).lower().endswith(".json"):
        raise InputError("A result is saved as a pickle. Name it so, or use result.calibration().save() for JSON.")
    content = pickle.dumps(value, protocol=4)
    if hasattr(target, "write"):
        target.write(content)
    else:
        write_atomically(target, content)


def load(source: FilePath | Any) -> Any:
    """Read a result that was saved with ``result.save`` or ``pickle``.

    A formula is Python code, and so is a pickle: open only files that you trust.

    Parameters
    ----------
    source : path or binary file

    Examples
    --------
    >>> fit = cm.binomial("bigelow | albatross ~ length", cm.datasets.simulated_cod()).fit()
    >>> fit.save("cod.pickle")
    >>> cm.load("cod.pickle").params.equals(fit.params)
    True
    """
    content = source.read() if hasattr(source, "read") else Path(source).expanduser().read_bytes()
    try:
        found = pickle.loads(content)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source} is not a saved result, or is damaged ({type(error).__name__}). Restore it from a copy, or "
            "refit. A calibration's JSON file opens with cm.Calibration.load."
        ) from error
    if not isinstance(found, Saved):
        raise InputError(f"{source} holds a {type(found).__name__}, not a calibmodels result.")
    return found
