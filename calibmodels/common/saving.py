"""The envelope of saved state, which knows no class.

A saved object is a pickle of one call, ``calibmodels._restore(state)``, where ``state`` holds only built-in values.
Its ``kind`` is a name that a class has registered, so the class can move. ``docs/saved-formats.md`` lists the fields.
An optional one may be added; to change any other, raise ``VERSION`` and convert older states where they are read.

The state holds a checksum of its values, which serves however it is pickled. A file from ``save`` also starts with a
checksum of its bytes, so that ``load`` runs no instruction of a damaged pickle.
"""

import hashlib
import importlib
import json
import pickle
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from calibmodels.common.atomic import FilePath, write_atomically
from calibmodels.common.errors import InputError
from calibmodels.common.plain import decode, encode

VERSION = 3
State = dict[str, Any]
_READERS: dict[str, Callable[[State], Any]] = {}
_DAMAGED = "is damaged: its content does not match its checksum. Restore it from a copy, or refit."
# A file's first bytes are pickle instructions that have no effect: protocol 4, a text of 71 bytes, and "discard it".
_OPENING, _CLOSING, _DIGITS = b"\x80\x04\x8c\x47sha256:", b"0", 64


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
        state = self.__getstate__()
        return restore_checked, (state | {"checksum": _checksum(state)},)


def _checksum(state: State) -> str:
    """The SHA-256 of the state as JSON, which unlike a pickle is the same in every process and version of Python."""

    def stand_in(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else None

    return hashlib.sha256(json.dumps(state, default=stand_in, skipkeys=True).encode()).hexdigest()


def restore(state: State) -> Any:
    """An object from its state."""
    kind = state.get("kind") or state["model"]
    package = importlib.import_module("calibmodels")
    for name in (kind, *package.__all__):  # a class registers itself when a public name first loads it
        if kind not in _READERS:
            getattr(package, name, None)
    if state["version"] > VERSION or kind not in _READERS:
        raise InputError(
            f"This {kind} was saved in format {state['version']} by a newer calibmodels; this one reads up to format "
            f"{VERSION}. Upgrade calibmodels. If there is none newer, the file is damaged."
        )
    return _READERS[kind](state)


def restore_checked(state: State) -> Any:
    """An object from a pickle's state, if that matches its checksum. Versions 1 and 2 have none."""
    content = {name: value for name, value in state.items() if name != "checksum"}
    has_checksum = "checksum" in state or state["version"] == VERSION
    if has_checksum and state["version"] <= VERSION and state.get("checksum") != _checksum(content):
        raise InputError(f"The saved file {_DAMAGED}")
    return restore(content)


# Saved files call this function by a name that stays put wherever the code moves.
restore_checked.__module__ = "calibmodels"
restore_checked.__name__ = restore_checked.__qualname__ = "_restore"


def _header(pickled: bytes) -> bytes:
    return _OPENING + hashlib.sha256(pickled).hexdigest().encode() + _CLOSING


def _is_damaged(content: bytes) -> bool:
    """Whether a file has the opening or the digits of a header, yet not the header of its pickle."""
    size = len(_OPENING) + _DIGITS + len(_CLOSING)
    actual, expected = content[:size], _header(content[size:])
    has_header = actual.startswith(_OPENING) or actual[len(_OPENING) :] == expected[len(_OPENING) :]
    return has_header and actual != expected


def save(value: Saved, target: FilePath | Any) -> None:
    """Write to a path, atomically, or to an open binary file."""
    if str(target).lower().endswith(".json"):
        raise InputError("A result is saved as a pickle. Name it so, or use result.calibration().save() for JSON.")
    pickled = pickle.dumps(value, protocol=4)
    content = _header(pickled) + pickled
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
    if _is_damaged(content):
        raise InputError(f"{'The saved file' if hasattr(source, 'read') else source} {_DAMAGED}")
    try:
        loaded = pickle.loads(content)
    except (InputError, Warning):  # a warning is raised where the user has made it an error
        raise
    except Exception as error:
        raise InputError(
            f"{source} is not a saved result, or is damaged ({type(error).__name__}). Restore it from a copy, or "
            "refit. A calibration's JSON file opens with cm.Calibration.load."
        ) from error
    if not (isinstance(loaded, Saved) or type(loaded).__name__ in _READERS):
        raise InputError(f"{source} holds a {type(loaded).__name__}, not a calibmodels result.")
    return loaded
