"""A calibration as JSON: numbers and labels only, so that loading one evaluates nothing.

``docs/saving.md`` lists the fields. An optional one may be added. To change any other, raise ``VERSION`` and convert
older files in ``restored``.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.table import FactorTable, Parts
from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import InputError

FORMAT, VERSION = "calibmodels.calibration", 1


def stored(parts: Parts) -> list[dict[str, Any]]:
    """The tables as built-in values."""
    return [
        {
            "power": power,
            "source": table.source,
            "length": table.length,
            "open_ended": table.open_ended,
            "keys": table.keys.to_dict("list"),
            "rho": table.rho.tolist(),
            "loadings": None if table.loadings is None else table.loadings.tolist(),
            "vessels": table.vessels,
            "origin": stored(table.origin),
        }
        for table, power in parts
    ]


def dumps(vessels: tuple[str, str], parts: Parts) -> str:
    """A calibration as text."""
    content = {"format": FORMAT, "version": VERSION, "vessels": vessels, "tables": stored(parts)}
    try:
        return json.dumps(content, allow_nan=False)
    except TypeError as error:
        raise InputError(
            f"Only text, numbers and booleans can be saved as levels ({error}). Convert them to text."
        ) from None


def _vessels(stored: Any) -> tuple[str, str]:
    first, second = stored
    if not isinstance(first, str) or not isinstance(second, str):
        raise TypeError("a field has the wrong type")
    return first, second


def restored(tables: list[dict[str, Any]]) -> Parts:
    """The inverse of ``stored``."""
    parts = []
    for own in tables:
        rho = np.array(own["rho"], float)
        kinds = [(own["power"], int), (own["open_ended"], bool), (own["source"], str)]
        if any(type(value) is not kind for value, kind in kinds) or rho.ndim != 1:
            raise TypeError("a field has the wrong type")
        keys = pd.DataFrame(own["keys"], range(len(rho)))
        loadings = None if own["loadings"] is None else np.array(own["loadings"], float)
        table = FactorTable.checked(keys, own["length"], rho, loadings, own["open_ended"], own["source"])
        vessels = _vessels(own["vessels"]) if own.get("vessels") else None
        origin = restored(own["origin"]) if own.get("origin") else ()
        parts.append((replace(table, vessels=vessels, origin=origin), own["power"]))
    if not parts:
        raise ValueError("it has no table")
    return parts


def read(path: FilePath) -> tuple[tuple[str, str], Parts]:
    """The vessels and the tables of a saved calibration."""
    raw = Path(path).expanduser().read_bytes()
    if raw.startswith(b"\x80"):
        raise InputError(f"{path} is a pickle, not a saved calibration. If result.save() wrote it, use cm.load().")
    return loads(raw, path)


def loads(raw: str | bytes, path: FilePath) -> tuple[tuple[str, str], Parts]:
    """The vessels and the tables in some text. ``path`` says where it is from."""
    try:
        content = json.loads(raw)
        if content["format"] != FORMAT or content["version"] < 1:
            raise ValueError(f"its format is {content['format']!r}, version {content['version']}")
        if content["version"] <= VERSION:
            return _vessels(content["vessels"]), restored(content["tables"])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        message = f"{path} is damaged, or is not a saved calibration: {cause}. Restore it from a copy."
        raise InputError(message) from None
    raise InputError(
        f"{path} has format version {content['version']}, from a newer calibmodels; this one reads up to version "
        f"{VERSION}. Upgrade calibmodels."
    )
