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

from calibmodels.calibration.measures import MEASURES
from calibmodels.calibration.table import FactorTable, Parts, padded
from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import InputError

FORMAT, VERSION = "calibmodels.calibration", 2
Content = tuple[tuple[str, str], Parts, str | None]  # the vessels, the tables and the measure


def _loadings(table: FactorTable) -> list[list[float]] | None:
    """The rows of loadings. In blocks, they go without the zeros that fill them to one width."""
    if table.loadings is None:
        return None
    return [(row if table.blocks is None else np.trim_zeros(row, "b")).tolist() for row in table.loadings]


def stored(parts: Parts) -> list[dict[str, Any]]:
    """The tables as built-in values."""
    return [
        {
            "power": power,
            "source": table.source,
            "length": table.length,
            "open_ended": table.open_ended,
            "keys": table.keys.astype(object).where(table.keys.notna(), None).to_dict("list"),
            "rho": table.rho.tolist(),
            "loadings": _loadings(table),
            "blocks": None if table.blocks is None else table.blocks.tolist(),
            "species": table.species,
            "left_out": list(table.left_out),
            "holds_for": table.scope,
            "vessels": table.vessels,
            "origin": stored(table.origin),
        }
        for table, power in parts
    ]


def dumps(vessels: tuple[str, str], parts: Parts, measure: str | None = None) -> str:
    """A calibration as text."""
    content = {"format": FORMAT, "version": VERSION, "vessels": vessels, "measure": measure, "tables": stored(parts)}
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
        blocks = None if own.get("blocks") is None else np.array(own["blocks"], int)
        if blocks is not None and (blocks.shape != rho.shape or not np.isin(blocks, np.arange(len(rho))).all()):
            raise ValueError("its blocks do not number its rows")
        loadings = own["loadings"]
        if loadings is not None:
            loadings = np.array(loadings, float) if blocks is None else padded(loadings)
        figures = keys, own["length"], rho, loadings, own["open_ended"], own["source"]
        table = FactorTable.checked(*figures, blocks=blocks, species=own.get("species"))
        table = replace(
            table, left_out=tuple(own.get("left_out", ())), holds_for=(*dict(own.get("holds_for", {})).items(),)
        )
        vessels = _vessels(own["vessels"]) if own.get("vessels") else None
        origin = restored(own["origin"]) if own.get("origin") else ()
        parts.append((replace(table, vessels=vessels, origin=origin), own["power"]))
    if not parts:
        raise ValueError("it has no table")
    return parts


def read(path: FilePath) -> Content:
    """What a saved calibration holds."""
    raw = Path(path).expanduser().read_bytes()
    if raw.startswith(b"\x80"):
        raise InputError(f"{path} is a pickle, not a saved calibration. If result.save() wrote it, use cm.load().")
    return loads(raw, path)


def loads(raw: str | bytes, path: FilePath) -> Content:
    """What some text holds. ``path`` says where it is from."""
    try:
        content = json.loads(raw)
        if content["format"] != FORMAT or content["version"] < 1:
            raise ValueError(f"its format is {content['format']!r}, version {content['version']}")
        if content["version"] <= VERSION:
            if (measure := content.get("measure")) not in (None, *MEASURES):
                raise ValueError(f"its measure is {measure!r}")
            return _vessels(content["vessels"]), restored(content["tables"]), measure
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        message = f"{path} is damaged, or is not a saved calibration: {cause}. Restore it from a copy."
        raise InputError(message) from None
    raise InputError(
        f"{path} has format version {content['version']}, from a newer calibmodels; this one reads up to version "
        f"{VERSION}. Upgrade calibmodels."
    )
