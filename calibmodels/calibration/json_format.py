"""A calibration as JSON: numbers and labels only, so that loading one evaluates nothing.

``docs/saved-formats.md`` lists the fields. An optional one may be added. To change any other, raise ``VERSION`` and
convert older files in ``restored``.
"""

import hashlib
import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.effort import check_effort
from calibmodels.calibration.measures import MEASURES
from calibmodels.calibration.table import FactorTable, Parts, padded
from calibmodels.common.arrays import Array
from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import InputError
from calibmodels.common.meaning import UNKNOWN_EFFORT
from calibmodels.common.plain import decode, encode

FORMAT = "calibmodels.calibration"
VERSION = 3
#: The tags of ``common.plain`` that a level may have. Reading these imports and evaluates nothing.
_LEVEL_TYPES = ("timestamp", "date", "time", "period", "span", "decimal")
_WRONG_TYPE = "a field has the wrong type"


@dataclass(frozen=True)
class Content:
    """All that a calibration holds."""

    vessels: tuple[str, str]
    parts: Parts
    measure: str | None = None
    effort: str | None = UNKNOWN_EFFORT


def _tagged(level: Any) -> Any:
    """A level that JSON has no type for, such as a band from ``pd.cut`` or a date."""
    if isinstance(level, pd.Interval):
        ends = [str(end) if end in (-math.inf, math.inf) else end for end in (level.left, level.right)]
        return {"type": "interval", "ends": ends, "closed": level.closed}
    tagged = encode(level)
    if isinstance(tagged, dict) and tagged["type"] not in _LEVEL_TYPES:
        raise TypeError(type(level).__name__)
    return tagged


def _level(stored: Any) -> Any:
    """The inverse of ``_tagged``. Any other level is as it was stored."""
    if not isinstance(stored, dict):
        return stored
    if stored["type"] == "interval":
        left, right = (float(end) if isinstance(end, str) else _level(end) for end in stored["ends"])
        return pd.Interval(left, right, stored["closed"])
    if stored["type"] not in _LEVEL_TYPES:
        raise ValueError(f"it has a level of type {stored['type']!r}")
    return decode(stored)


def _checksum(fields: dict[str, Any]) -> str:
    """The SHA-256 of the other fields, but for a table's optional ones. Their order and layout do not matter."""
    others = {name: value for name, value in fields.items() if name != "checksum"}
    others["tables"] = [
        {name: value for name, value in dict(table).items() if name not in ("vessels", "origin")}
        for table in fields["tables"]
    ]
    return hashlib.sha256(json.dumps(others, sort_keys=True).encode()).hexdigest()


def _loadings(table: FactorTable) -> list[list[float]] | None:
    """The rows of loadings. In blocks, they go without the zeros that fill them to one width."""
    if table.loadings is None:
        return None
    if table.blocks is None:
        return table.loadings.tolist()
    return [np.trim_zeros(row, "b").tolist() for row in table.loadings]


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


def dumps(content: Content) -> str:
    """A calibration as text."""
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "vessels": content.vessels,
        "measure": content.measure,
        "effort": content.effort,
        "tables": stored(content.parts),
    }
    try:
        as_read = json.loads(json.dumps(fields, allow_nan=False, default=_tagged))
    except TypeError as error:
        raise InputError(
            f"Only text, numbers, intervals and dates can be saved as levels, not {error}. Convert them to text."
        ) from None
    return json.dumps(as_read | {"checksum": _checksum(as_read)})


def _vessels(stored: Any) -> tuple[str, str]:
    first, second = stored
    if not isinstance(first, str) or not isinstance(second, str):
        raise TypeError(_WRONG_TYPE)
    return first, second


def _restored_blocks(fields: dict[str, Any], row_count: int) -> Array | None:
    if fields.get("blocks") is None:
        return None
    blocks = np.array(fields["blocks"], int)
    if blocks.shape != (row_count,) or not np.isin(blocks, np.arange(row_count)).all():
        raise ValueError("its blocks do not number its rows")
    return blocks


def _restored_loadings(fields: dict[str, Any]) -> Array | None:
    """The inverse of ``_loadings``."""
    if fields["loadings"] is None:
        return None
    if fields.get("blocks") is None:
        return np.array(fields["loadings"], float)
    return padded(fields["loadings"])


def _restored_table(fields: dict[str, Any]) -> FactorTable:
    """One entry of ``tables``, checked."""
    rho = np.array(fields["rho"], float)
    for name, expected_type in (("power", int), ("open_ended", bool), ("source", str)):
        if type(fields[name]) is not expected_type:
            raise TypeError(_WRONG_TYPE)
    if rho.ndim != 1:
        raise TypeError(_WRONG_TYPE)

    levels = {name: [_level(level) for level in column] for name, column in dict(fields["keys"]).items()}
    keys = pd.DataFrame(levels, range(len(rho)))
    blocks = _restored_blocks(fields, len(rho))
    loadings = _restored_loadings(fields)
    table = FactorTable.checked(
        keys,
        fields["length"],
        rho,
        loadings,
        fields["open_ended"],
        fields["source"],
        blocks=blocks,
        species=fields.get("species"),
    )
    return replace(
        table,
        left_out=tuple(_level(level) for level in fields.get("left_out", ())),
        holds_for=tuple((name, _level(level)) for name, level in dict(fields.get("holds_for", {})).items()),
        vessels=_vessels(fields["vessels"]) if fields.get("vessels") else None,
        origin=restored(fields["origin"]) if fields.get("origin") else (),
    )


def restored(tables: list[dict[str, Any]]) -> Parts:
    """The inverse of ``stored``."""
    parts = [(_restored_table(fields), fields["power"]) for fields in tables]
    if not parts:
        raise ValueError("it has no table")
    return parts


def read(path: FilePath) -> Content:
    """What a saved calibration holds."""
    raw = Path(path).expanduser().read_bytes()
    if raw.startswith(b"\x80"):
        raise InputError(f"{path} is a pickle, not a saved calibration. If result.save() wrote it, use cm.load().")
    return loads(raw, path)


def _content(fields: dict[str, Any]) -> Content:
    """The fields of a file of any version so far, checked."""
    if "checksum" in fields and fields["checksum"] != _checksum(fields):
        raise ValueError("its checksum does not match (if you edited it on purpose, delete that field)")
    measure = fields.get("measure")
    if measure not in (None, *MEASURES):
        raise ValueError(f"its measure is {measure!r}")
    effort = fields["effort"] if fields["version"] >= 3 else UNKNOWN_EFFORT
    check_effort(effort)
    return Content(_vessels(fields["vessels"]), restored(fields["tables"]), measure, effort)


def loads(raw: str | bytes, path: FilePath) -> Content:
    """What some text holds. ``path`` says where it is from."""
    try:
        fields = json.loads(raw)
        if fields["format"] != FORMAT or fields["version"] < 1:
            raise ValueError(f"its format is {fields['format']!r}, version {fields['version']}")
        if fields["version"] <= VERSION:
            return _content(fields)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        message = f"{path} is damaged, or is not a saved calibration: {cause}. Restore it from a copy."
        raise InputError(message) from None
    raise InputError(
        f"{path} has format version {fields['version']}, from a newer calibmodels; this one reads up to version "
        f"{VERSION}. Upgrade calibmodels."
    )
