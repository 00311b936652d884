"""A frame that says in its columns all that ``from_frame`` needs, so that a file, a filter or a shuffle loses nothing.

``docs/exporting.md`` lists the columns. The keys' roles are in *markers*, as in a paired table: columns of ones, named
as in ``length_is_size``. Stored files have these names, so none may change.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.effort import basis
from calibmodels.calibration.frames.correlations import Correlations
from calibmodels.calibration.json_format import Content
from calibmodels.calibration.measures import MEASURES
from calibmodels.calibration.product import product_at, variances
from calibmodels.calibration.spelling import respelt, spelling_in
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, warn
from calibmodels.common.keys import as_list, number_rows
from calibmodels.common.meaning import UNKNOWN_EFFORT
from calibmodels.common.spreadsheet import unescape

VESSELS = ["numerator_vessel", "denominator_vessel"]
#: The columns that a complete frame may have besides its keys, markers and loadings.
FIGURES = ["rho", "ci_lower", "ci_upper", "se"]
WORDS = ["measure", *VESSELS, "effort", "how_to_apply", "open_ended", "source", "error_group"]
OF_A_STUDY = ["name", "verdict", "pairs", "overruled"]

PER_TOW = "per tow"
BELOW, ABOVE, ANY_LENGTH = "and below", "and above", "any length"
_MEASURES = [*MEASURES, "total_number"]
_MARKER = re.compile(r"(?P<role>species|level|length|scope)_is_(?P<name>.+)", re.IGNORECASE | re.DOTALL)
_LOADING = re.compile(r"loading_\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The keys' roles. The ``levels`` include any ``species``, and ``scope`` is a table's ``holds_for``."""

    levels: list[str]
    length: str | None
    species: str | None
    scope: Mapping[str, Any]
    open_ended: bool

    def markers(self) -> list[str]:
        """The names of the columns that say which key is which."""
        names = [f"species_is_{name}" if name == self.species else f"level_is_{name}" for name in self.levels]
        names += [f"length_is_{name}" for name in as_list(self.length)]
        return names + [f"scope_is_{name}" for name in self.scope]


def refuse_taken_names(keys: Sequence[Any], taken: Sequence[str]) -> None:
    """Refuse keys that are named as the frame's other columns are."""
    clashes = [name for name in keys if name in taken or _LOADING.fullmatch(str(name))]
    if clashes:
        raise InputError(
            f"The table has a column of its own called {listing(clashes[:1])}, so the factors cannot be listed by "
            "one of that name. Rename yours, in the data or with a calibration's rename(columns=)."
        )


def how_to_apply(vessels: tuple[str, str], measure: str | None, effort: str | None) -> str:
    """Which way to divide, and per what effort."""
    first, second = vessels
    if measure == "mean_weight":
        catch = "mean weight"
    elif effort == UNKNOWN_EFFORT:
        catch = "catch (effort not recorded)"
    else:
        catch = f"catch {basis(effort)}"
    return f"Divide the {catch} of {first} by rho to get that of {second}. Multiply to go the other way."


def description(vessels: tuple[str, str], measure: str | None, effort: str | None) -> dict[str, str]:
    """The columns that give the direction and the effort."""
    return dict(zip(VESSELS, vessels, strict=True)) | {
        "effort": PER_TOW if effort is None else effort,
        "how_to_apply": how_to_apply(vessels, measure, effort),
    }


def _ends(lengths: Array, levels: Array) -> Array:
    """What each row stands for besides its own length, if a factor is level beyond its lengths."""
    of_level = pd.Series(lengths).groupby(levels)
    is_first = lengths == of_level.transform("min").to_numpy()
    is_last = lengths == of_level.transform("max").to_numpy()
    is_alone = np.isnan(lengths) | (is_first & is_last)
    return np.select([is_alone, is_first, is_last], [ANY_LENGTH, BELOW, ABOVE], "")


def _error_columns(rows: pd.DataFrame, layout: Layout, correlations: Correlations) -> pd.DataFrame:
    """Each group is named after its first level, so that the tables of different species can be stacked."""
    first_rows = np.unique(correlations.groups, return_index=True)[1]
    first_levels = rows[layout.levels].take(first_rows).to_numpy(object)
    labels = np.array([" ".join(["with", *map(str, level)]) if len(level) else "all" for level in first_levels])
    names = [f"loading_{number + 1}" for number in range(correlations.loadings.shape[1])]
    table = pd.DataFrame(correlations.loadings, rows.index, names)
    table.insert(0, "error_group", labels[correlations.groups])
    return table


def write_complete(calibration: Content, rows: pd.DataFrame, layout: Layout, source: str) -> pd.DataFrame:
    """The rows, with their factors and all that describes them."""
    rows = rows.assign(**{name: level for name, level in layout.scope.items() if name not in rows.columns})
    refuse_taken_names(list(rows.columns), [*FIGURES, *WORDS])
    rho, loadings, _ = product_at(calibration.parts, rows)
    levels, _ = number_rows(rows, layout.levels)
    lengths = rows[layout.length].to_numpy(float) if layout.length else np.full(len(rows), np.nan)

    frame = rows.assign(
        rho=rho,
        se=rho * np.sqrt(variances(loadings)),  # se(ρ) = ρ se(log ρ)
        measure=calibration.measure,
        **description(calibration.vessels, calibration.measure, calibration.effort),
        open_ended=_ends(lengths, levels) if layout.open_ended else "",
        source=source,
        **dict.fromkeys(layout.markers(), 1),
    )
    if frame["se"].isna().any():
        return frame
    return pd.concat([frame, _error_columns(rows, layout, Correlations.of(loadings, levels))], axis=1)


def is_complete(frame: pd.DataFrame) -> bool:
    """Whether a frame names its vessels in its columns."""
    return all(spelling_in(frame, name) in frame.columns for name in VESSELS)


def _distinct(frame: pd.DataFrame, name: str) -> list[Any]:
    """A column's values, once each and without blanks. A column that is not there has none."""
    if name not in frame.columns:
        return []
    return [unescape(value) for value in columns.column(frame, name).dropna().unique().tolist() if value != ""]


def _the_one(frame: pd.DataFrame, name: str) -> Any:
    """The value of a column that must be the same in every row; None if it is blank."""
    values = _distinct(frame, name)
    if len(values) > 1:
        raise InputError(
            f"{name!r} has several values, {listing(values)}, but a calibration has one. Choose the rows of one."
        )
    return values[0] if values else None


def _rows_of_measure(frame: pd.DataFrame, measure: str | None) -> tuple[pd.DataFrame, str | None]:
    """The rows of one measure, and its name in a calibration, to which a total number is a number."""
    known = _distinct(frame, "measure")
    if not known:
        return frame, measure
    is_unknown = ~frame["measure"].isin(_MEASURES).to_numpy()  # such a row would be passed over in silence
    columns.refuse(frame["measure"], is_unknown, "unknown measure", f"Give each row one of {listing(_MEASURES)}.")
    if measure is None and len(known) > 1:
        raise InputError(f"The table has factors of {listing(sorted(known))}. Choose one, as in measure={known[0]!r}.")
    chosen = measure or known[0]
    if chosen not in known:
        raise InputError(f"The table has no factors of {chosen!r}. Its measures are {listing(sorted(known))}.")
    return frame[frame["measure"] == chosen], str(chosen).removeprefix("total_")


def _roles(frame: pd.DataFrame) -> dict[str, Any]:
    """The settings that the markers give. If they were dropped, there are none, and the defaults serve."""
    named: dict[str, list[str]] = {"species": [], "level": [], "length": [], "scope": []}
    for title in frame.columns:
        marker = _MARKER.fullmatch(str(title))
        if marker and frame[title].notna().any():  # a blank one belongs to another measure
            named[marker["role"].lower()].append(spelling_in(frame, marker["name"]))
    if not any(named.values()) and not ("open_ended" in frame.columns and len(frame) == 1):
        return {}

    levels = named["species"] + named["level"]
    scope = {}
    for name in named["scope"]:
        values = _distinct(frame, name)
        if len(values) == 1:
            scope[name] = values[0]
        elif values and name not in levels:  # tables were stacked
            levels.append(name)
    return {
        "by": levels,
        "species": next(iter(named["species"]), None),
        "length": next(iter(named["length"]), None),
        "holds_for": scope,
    }


def _unescaped(values: pd.Series) -> pd.Series:
    """A column without the apostrophes that kept it text in a CSV file."""
    is_escaped = any(unescape(value) is not value for value in values.dropna().unique())
    return values.map(unescape) if is_escaped else values


def read_complete(frame: pd.DataFrame, measure: str | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows of one measure, and the settings that their columns give."""
    if frame.empty:
        raise InputError("The table has no rows. Check the filter that chose them.")
    frame = respelt(frame, [*WORDS, "rho", "se"])
    frame, measure = _rows_of_measure(frame, measure)
    settings = _roles(frame)
    for name in settings.get("by", ()):
        if name in frame.columns:
            frame = frame.assign(**{name: _unescaped(columns.column(frame, name))})

    vessels = [_the_one(frame, name) for name in VESSELS]
    effort = _the_one(frame, "effort") or UNKNOWN_EFFORT
    return frame, settings | {
        "vessels": () if None in vessels else vessels,
        "measure": measure,
        "effort": None if effort == PER_TOW else effort,
        "source": "; ".join(sorted(map(str, _distinct(frame, "source")))),
        "not_keys": [*FIGURES, *WORDS, *OF_A_STUDY],
    }


def with_factors(frame: pd.DataFrame, rho: str, species: str | None) -> tuple[pd.DataFrame, tuple[Any, ...]]:
    """The rows of the species that have a factor, and the species whose factors are all blank."""
    is_blank = columns.column(frame, rho).isna()
    if is_blank.all():
        raise InputError(f"There is no factor to apply: {rho!r} is blank in every row.")
    if species is None:
        return frame, ()
    codes, _ = columns.factorize(columns.required(frame, species))
    has_none = is_blank.groupby(codes).transform("all").to_numpy()
    return frame[~has_none], tuple(frame[species][has_none].unique().tolist())


def is_open_ended(frame: pd.DataFrame, levels: Array, length: str | None) -> bool:
    """Whether each level still has the rows that stand for all shorter and all longer fish."""
    if "open_ended" not in frame.columns:
        return False
    ends = frame["open_ended"].astype(object)
    has_lower_end = ends.isin([BELOW, ANY_LENGTH]).groupby(levels).any()
    has_upper_end = ends.isin([ABOVE, ANY_LENGTH]).groupby(levels).any()
    return length is None or bool(has_lower_end.all() and has_upper_end.all())


def read_correlations(frame: pd.DataFrame, levels: Array) -> Correlations | None:
    """The correlations in a frame's columns. If those were dropped, a warning says so."""
    names = [name for name in frame.columns if _LOADING.fullmatch(str(name))]
    if not names or "error_group" not in frame.columns:
        if len(frame) > 1 and _distinct(frame, "se"):
            warn(
                "The frame has the factors' errors but not their correlations. To keep those, keep the columns "
                "'error_group' and 'loading_1' onwards, or pass cov= as well."
            )
        return None
    loadings = np.nan_to_num(np.column_stack([columns.numbers(frame[name]) for name in names]))
    groups, _ = columns.factorize(frame["error_group"].mask(frame["error_group"] == ""))
    groups = np.where(groups < 0, groups.max() + 1 + levels, groups)  # a level that was added is independent
    return Correlations(pd.factorize(groups)[0], loadings)
