"""Any data frame to checked columns. Errors name the column, the rows and the remedy."""

import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Any
from unicodedata import normalize

import narwhals as nw
import numpy as np
import pandas as pd

from calibmodels.common import limits, sources
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural, suggest

_SPACE_OR_STOP = re.compile(r"\s|\.(?!\d)|(?<=[^\W\d])\.")  # but not a decimal point
_WHOLE_NUMBER = re.compile(r"(?P<digits>[+-]?\d{1,100})(\.0*)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d[\d:.]*)?")
_ROUNDING = 1e-8  # a count that went through arithmetic is whole to within this
_KIND_OF_CELLS = {"integer": "i", "boolean": "b", "floating": "f", "mixed-integer-float": "f", "decimal": "f"}


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """A pandas view of the user's table. Callers must not write to it."""
    if isinstance(data, pd.DataFrame):
        return sources.received(data)
    if isinstance(data, Mapping):
        scalars = all(np.ndim(value) == 0 for value in data.values())
        try:
            return pd.DataFrame(dict(data), index=[0] if scalars else None)
        except ValueError as error:
            raise InputError(f"The columns of {name} must be equally long: {error}.") from error
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame.from_records(data)
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise InputError(
            f"{name} must be a data frame (pandas, polars, Arrow) or a dict of columns, not {type(data).__name__}."
        )
    return pd.DataFrame({key: _from_narwhals(frame[key]) for key in frame.columns})


class _Nested(str):
    """A cell that is a list, a record or the like, as text, so that it can be compared and carried along."""

    __slots__ = ()


def _from_narwhals(series: Any) -> Any:
    dtype = series.dtype
    if dtype == nw.Enum:
        return pd.Categorical(series.to_list(), categories=list(dtype.categories))
    if dtype == nw.Categorical and series.implementation.is_pyarrow() and nw.is_ordered_categorical(series):
        return series.to_native().to_pandas().array
    if dtype == nw.Categorical or (dtype.is_integer() and series.null_count()):
        return pd.array(series.to_list())
    if dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type
        return pd.Series(series.to_list())
    if dtype.is_nested() or dtype in (nw.Object, nw.Unknown):
        cells = series.to_list()
        return pd.Series([c if pd.api.types.is_scalar(c) else _Nested(c) for c in cells], dtype=object)
    return series.to_numpy()


def _refuse_nested(values: pd.Series) -> None:
    if values.dtype.kind in "OV" and not isinstance(values.dtype, pd.StringDtype | pd.CategoricalDtype):
        cells = (cell for cell in values.array if cell is not None and cell is not pd.NA and cell is not np.nan)
        if isinstance(first := next(cells, None), _Nested | list | dict | set | np.ndarray):
            raise InputError(
                f"{values.name!r} holds a list or a record in each row, such as {str(first)[:40]}. "
                "Unpack it into columns of single values."
            )


def is_flat(values: pd.Series) -> bool:
    """Whether a column holds single values, and not lists or records."""
    return values.ndim == 1 and all(map(pd.api.types.is_hashable, values.iloc[:20]))


def factorize(values: pd.Series, sort: bool = False) -> tuple[Array, pd.Index]:
    """``pd.factorize``, which also takes lists and records, by their text."""
    try:
        return pd.factorize(values, sort=sort)
    except (TypeError, NotImplementedError):
        return pd.factorize(values.astype(object).map(str, na_action="ignore"), sort=sort)


def column(frame: pd.DataFrame, name: Any, where: str = "the data") -> pd.Series:
    """One column, by name."""
    if not pd.api.types.is_hashable(name):
        raise InputError(f"Expected the name of a column of {where}, not a {type(name).__name__}.")
    if name not in frame.columns:
        unpaired = "vessel" in frame.columns and frame[["vessel"]].isin([name]).any(axis=None)
        hint = "It is a vessel: use cm.pair_catches to give each its own column." if unpaired else None
        raise InputError(f"There is no column {name!r} in {where}. {hint or suggest(name, frame.columns)}")
    values = frame[name]
    if values.ndim > 1:
        raise InputError(f"Several columns of {where} are named {name!r}. Rename or drop all but one.")
    _refuse_nested(values)
    return values


def spelt(frame: pd.DataFrame, name: Any) -> Any:
    """``name`` as the frame spells it, if just one column differs from it in letter case alone."""
    if not isinstance(name, str) or name in frame.columns:
        return name
    matches = [label for label in frame.columns if isinstance(label, str) and label.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else name


def plain(values: pd.Series) -> pd.Series:
    """Nullable, Arrow and narrow numbers as int64 or float64, so that a formula's powers cannot wrap."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.StringDtype) or dtype in (np.float64, np.int64, np.bool_):
        return values
    kind = dtype.kind
    if kind in "OU":
        values = values.astype(object)
        kind = _KIND_OF_CELLS.get(pd.api.types.infer_dtype(values), "O")
    if kind not in "iufb" or (kind == "b" and values.hasnans):
        return values
    if kind == "f" or values.hasnans:
        floats = pd.Series(values.to_numpy(float, na_value=np.nan), index=values.index, name=values.name)
        return sources.inherit(floats, values)
    return values.astype(bool if kind == "b" else np.int64)


def where(values: pd.Series | pd.DataFrame, position: int) -> str:
    """A row for a message: ``row 14``, or ``row 14 at line 16 of hauls.csv`` if ``read_table`` read it."""
    return f"row {listing([values.index[position]])}{sources.line(values, position)}"


def refuse(values: pd.Series, bad: Array, problem: str, remedy: str) -> None:
    """Raise if any row is ``bad``. ``problem`` is a singular noun phrase."""
    if bad.any():
        first = int(np.argmax(bad))
        raise InputError(
            f"{values.name!r} has {plural(int(bad.sum()), problem)} "
            f"(first: {where(values, first)}, {listing([values.iloc[first]])}). {remedy}"
        )


def numbers(values: pd.Series) -> Array:
    """Finite floats, with NaN where missing."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    values = plain(values)
    stored = values.dtype.kind in "iufb"
    if stored:
        floats = values.to_numpy(float)
    else:
        present = values.notna().to_numpy()
        floats = pd.to_numeric(values.astype(object).astype(str), errors="coerce").to_numpy(float, na_value=np.nan)
        remedy = "It must hold numbers: correct these or mark them missing."
        refuse(values, present & np.isnan(floats), "text value", remedy)
    refuse(values, np.isinf(floats), "infinite value", "Correct them, or mark them missing.")
    if not stored:
        refuse(values, present, "value", "They are stored as text: convert them with pd.to_numeric.")
    return floats


def amounts(values: pd.Series, noun: str = "value") -> Array:
    """Numbers that cannot be negative."""
    amount = numbers(values)
    refuse(values, amount < 0, f"negative {noun}", "If that is a code for 'not recorded', replace it with NaN.")
    return amount


def counts(values: pd.Series) -> Array:
    """Whole numbers of fish."""
    count = amounts(values, "count")
    whole = np.rint(count)
    remedy = (
        "If they were raised for subsampling, pass the measured counts with sampled= or raising=. Where only raised "
        "counts exist no count model holds, but cm.ratio takes them, and cm.pair_catches pairs them as weight=."
    )
    refuse(values, np.abs(count - whole) > _ROUNDING, "non-integer count", remedy)
    refuse(values, count > limits.COUNT, "implausible count", "Counts above 1e12 cannot be computed with.")
    return whole


def fractions(values: pd.Series) -> Array:
    """Sampling fractions, in (0, 1]."""
    fraction = numbers(values)
    remedy = (
        "A sampled fraction is measured ÷ caught and lies in (0, 1]: use 1 where nothing was caught, "
        "1 / the raising factor, and percent / 100."
    )
    refuse(values, (fraction <= 0) | (fraction > 1 + 1e-9), "out-of-range fraction", remedy)
    return fraction


def efforts(values: pd.Series) -> Array:
    """Efforts, which are positive."""
    effort = numbers(values)
    remedy = "Effort must be positive: correct it, or mark it missing if the haul was not fished."
    refuse(values, effort <= 0, "zero or negative effort", remedy)
    return effort


def complete(values: pd.Series, remedy: str = "Fill them in, or drop those rows.") -> pd.Series:
    """The column, if nothing in it is missing."""
    refuse(values, values.isna().to_numpy(), "missing value", remedy)
    return values


def required(frame: pd.DataFrame, name: Any, where: str = "the data") -> pd.Series:
    """One column, with nothing missing."""
    return complete(column(frame, name, where))


def require(frame: pd.DataFrame, names: Iterable[Any], where: str = "the data") -> None:
    """Refuse a frame that lacks any of these columns, or a value in one."""
    for name in names:
        required(frame, name, where)


def encode(values: pd.Series) -> tuple[Array, list[Any]]:
    """Integer codes and the levels that occur: sorted, or in a categorical's own order."""
    codes, levels = pd.factorize(values, sort=True)
    return codes, levels.tolist()


def as_key(level: Any) -> Any:
    """A level without the way that it was stored: ``" 015"`` and ``15.0`` are 15, and a date is its text."""
    if isinstance(level, datetime.date):
        return str(pd.Timestamp(level))
    if isinstance(level, pd.Interval):
        return str(level)
    if isinstance(level, float):
        return int(level) if level.is_integer() else str(level)
    if not isinstance(level, str):
        return level
    text = level.strip()
    if whole := _WHOLE_NUMBER.fullmatch(text):
        return int(whole["digits"])
    if _ISO_DATE.fullmatch(text):
        date = pd.to_datetime(text, errors="coerce")
        return text if pd.isna(date) else str(date)
    return text


def find_levels(wanted: list[Any], levels: list[Any]) -> Array:
    """The position of each wanted level among ``levels``, or -1.

    A level that is not there exactly is looked for as ``as_key`` has it, provided that it then matches only one.
    """
    exact = {level: position for position, level in enumerate(levels)}
    positions = np.array([exact.get(level, -1) for level in wanted], dtype=np.int64)
    if (positions >= 0).all():
        return positions
    loose: dict[Any, int] = {}
    for position, level in enumerate(levels):
        key = as_key(level)
        loose[key] = -1 if key in loose else position
    for i in np.flatnonzero(positions < 0):
        positions[i] = loose.get(as_key(wanted[i]), -1)
    return positions


def match_levels(values: pd.Series, levels: list[Any], source: str) -> Array:
    """Codes of ``values`` among known levels, -1 where missing; any other level is an error."""
    codes, distinct = pd.factorize(values)
    positions = find_levels(distinct.tolist(), levels)
    matched = np.append(np.where(positions < 0, -2, positions), -1)[codes]
    if (matched == -2).any():
        first = values.iloc[int(np.argmax(matched == -2))]
        refuse(values, matched == -2, "unknown level", f"It was not seen in {source}. {suggest(first, levels)}")
    return matched


def lookalikes(name: Any, levels: list[Any]) -> list[str]:
    """A warning's text for each set of levels that differ only in case, spaces, full stops or letters' widths."""
    texts = [level for level in levels if isinstance(level, str)]
    joined = "".join(texts)
    bare = joined.split() == [joined] and "." not in joined and joined.isascii()
    if bare and len(set(map(str.casefold, texts))) == len(texts):
        return []  # the usual case, and a grouping can have thousands of levels
    spellings: dict[str, list[str]] = {}
    for level in texts:
        spellings.setdefault(_SPACE_OR_STOP.sub("", normalize("NFKC", level)).casefold(), []).append(level)
    notes = []
    for same in spellings.values():
        if len(same) == 1:
            continue
        without_case_or_spaces = {"".join(level.split()).casefold() for level in same}
        without_stops = {level.replace(".", "") for level in without_case_or_spaces}
        if len(without_case_or_spaces) == 1:
            kinds = "case or spaces"
            remedy = ".str.strip().str.lower()"
        else:
            kinds = "case, spaces or a full stop" if len(without_stops) == 1 else "case, spaces or the form of a letter"
            remedy = ".replace()"
        notes.append(
            f"{name!r} has levels that differ only in {kinds}: {listing(same)}. They are treated as different. "
            f"If they are the same, tidy them with {remedy}."
        )
    return notes


def two(name: str, value: Any) -> tuple[Any, Any]:
    """An option that has one entry per vessel."""
    if isinstance(value, pd.DataFrame) and value.shape[1] == 2:
        return value.iloc[:, 0], value.iloc[:, 1]
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1] == 2:
        return value[:, 0], value[:, 1]
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"{name}= takes one column per vessel, in the formula's order: {name}=(a, b).")
    return value[0], value[1]


def could_be_counts(values: pd.Series) -> bool:
    """Whether a column is of whole numbers."""
    values = plain(values)
    return values.dtype.kind in "iuf" and not (values.dropna() % 1).any()
