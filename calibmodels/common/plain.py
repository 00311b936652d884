"""Values as plain data: None, bool, int, float, str, list and dict with text keys, and nothing else.

Anything richer becomes ``{"type": ..., ...}``. These tags are part of the saved formats, so one may be
added but none changed.
"""

import datetime
import importlib
import sys
from collections.abc import Callable
from decimal import Decimal
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.errors import InputError

_AS_TEXT = {"date": datetime.date, "time": datetime.time, "decimal": Decimal, "span": datetime.timedelta}


def _importable(value: Any) -> dict[str, Any] | None:
    if isinstance(value, ModuleType):
        return {"type": "import", "module": value.__name__, "name": ""}
    name = getattr(value, "__qualname__", getattr(value, "__name__", ""))
    for module in (getattr(value, "__module__", None), "numpy", "scipy.special"):
        if module in sys.modules and module != "__main__" and name and _find(module, name, None) is value:
            return {"type": "import", "module": module, "name": name}
    return None


def _find(module: str, name: str, *default: Any) -> Any:
    target = importlib.import_module(module)
    for part in filter(None, name.split(".")):
        target = getattr(target, part, *default)
    return target


def _unit(value: Any) -> dict[str, str]:
    """The unit that pandas counts a date or a span in, which shows once it is turned into a number."""
    return {"unit": value.unit} if isinstance(value, pd.Timestamp | pd.Timedelta) else {}


def with_date_unit(data: Any, unit: str) -> Any:
    """Plain data with this unit for every date and span."""
    if isinstance(data, list):
        return [with_date_unit(item, unit) for item in data]
    if not isinstance(data, dict):
        return data
    if data.get("type") in ("timestamp", "span"):
        return data | {"unit": unit}
    return {key: with_date_unit(item, unit) for key, item in data.items()}


def encode(value: Any) -> Any:
    """A value as plain data. Raises TypeError for one that has no such form."""
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        return encode(pd.Series([value]).iloc[0])
    if isinstance(value, np.generic):
        return encode(value.item())
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple | set | frozenset | range):
        return {"type": "set" if isinstance(value, set | frozenset) else "tuple", "items": encode(list(value))}
    if isinstance(value, dict):
        return {"type": "dict", "keys": encode(list(value)), "values": encode(list(value.values()))}
    if isinstance(value, np.ndarray):
        items = value.ravel().tolist() if value.dtype.kind in "biufU" else encode(list(value.ravel()))
        return {"type": "array", "dtype": value.dtype.str, "shape": list(value.shape), "items": items}
    if isinstance(value, pd.MultiIndex):
        return {"type": "multiindex", "levels": [encode(value.get_level_values(i)) for i in range(value.nlevels)]}
    if isinstance(value, pd.Index):
        return {"type": "index", "name": encode(value.name), "values": encode_column(value)}
    if isinstance(value, pd.Series):
        return {"type": "series", "index": encode(value.index), "values": encode_column(value)}
    if isinstance(value, pd.DataFrame):
        stored = [encode_column(values) for _, values in value.items()]
        return {"type": "frame", "index": encode(value.index), "names": encode(value.columns), "columns": stored}
    if isinstance(value, pd.Interval):
        return {"type": "interval", "ends": encode([value.left, value.right]), "closed": value.closed}
    if isinstance(value, pd.Period):
        return {"type": "period", "text": str(value), "freq": value.freqstr}
    if isinstance(value, datetime.datetime):
        zone = getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)  # zoneinfo, or pytz
        return {"type": "timestamp", "text": value.isoformat(), "zone": zone} | _unit(value)
    for tag, kind in _AS_TEXT.items():
        if isinstance(value, kind):
            return {"type": tag, "text": str(value)} | _unit(value)
    if (reference := _importable(value)) is not None:
        return reference
    raise TypeError(type(value).__name__)


def encode_column(values: Any) -> dict[str, Any]:
    """A Series' or Index's values. Anything but numbers is stored as codes and distinct values."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return encode(values.to_numpy())
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels, ordered = values.array.codes, values.array.categories, bool(values.array.ordered)
        return {"type": "categorical", "codes": codes.tolist(), "levels": encode(list(levels)), "ordered": ordered}
    codes, levels = pd.factorize(values)
    return {"type": "labels", "codes": codes.tolist(), "levels": encode(list(levels))}


def _index(levels: list[Any]) -> pd.Index:
    index = pd.Index(levels, tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):  # pandas 2 would make them all nanoseconds
        units = {level.unit for level in levels if level is not None}
        return index.as_unit(units.pop()) if len(units) == 1 else index
    return index


def _in_unit(value: Any, data: dict[str, Any]) -> Any:
    return value.as_unit(data["unit"]) if "unit" in data else value


def _labels(data: dict[str, Any]) -> Any:
    levels = decode(data["levels"])
    return _index([*levels, None] if -1 in data["codes"] else levels).take(data["codes"]).array


def _timestamp(data: dict[str, Any]) -> pd.Timestamp:
    stamp = _in_unit(pd.Timestamp(data["text"]), data)
    return stamp.tz_convert(data["zone"]) if data["zone"] else stamp


def _import(data: dict[str, Any]) -> Any:
    try:
        return _find(data["module"], data["name"])
    except (ImportError, AttributeError) as error:
        name = f"{data['module']}.{data['name']}".rstrip(".")
        raise InputError(f"The saved formula uses {name}, which cannot be imported here. Make it available.") from error


_DECODERS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "tuple": lambda data: tuple(decode(data["items"])),
    "set": lambda data: set(decode(data["items"])),
    "dict": lambda data: dict(zip(decode(data["keys"]), decode(data["values"]), strict=True)),
    "array": lambda data: np.array(
        data["items"] if np.dtype(data["dtype"]).kind in "biufU" else decode(data["items"]), data["dtype"]
    ).reshape(data["shape"]),
    "multiindex": lambda data: pd.MultiIndex.from_arrays(decode(data["levels"])),
    "index": lambda data: pd.Index(decode(data["values"]), name=decode(data["name"]), tupleize_cols=False),
    "series": lambda data: pd.Series(decode(data["values"]), decode(data["index"])),
    "frame": lambda data: pd.DataFrame(dict(enumerate(decode(data["columns"]))), decode(data["index"])).set_axis(
        decode(data["names"]), axis=1
    ),
    "categorical": lambda data: pd.Categorical.from_codes(
        data["codes"], _index(decode(data["levels"])), data["ordered"]
    ),
    "labels": _labels,
    "interval": lambda data: pd.Interval(*decode(data["ends"]), data["closed"]),
    "period": lambda data: pd.Period(data["text"], data["freq"]),
    "timestamp": _timestamp,
    "date": lambda data: datetime.date.fromisoformat(data["text"]),
    "time": lambda data: datetime.time.fromisoformat(data["text"]),
    "decimal": lambda data: Decimal(data["text"]),
    "span": lambda data: _in_unit(pd.Timedelta(data["text"]), data),
    "import": _import,
}


def decode(data: Any) -> Any:
    """The inverse of ``encode``. It may import a module, so it is not for files from strangers."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    return _DECODERS[data["type"]](data) if isinstance(data, dict) else data
