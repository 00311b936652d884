"""One species' checked rows, in one measure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.species import report_species
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, plural
from calibmodels.common.meaning import UNKNOWN_EFFORT
from calibmodels.formula import forgotten
from calibmodels.formula.design import Design, Recipe
from calibmodels.formula.roles import Roles
from calibmodels.formula.rows import describe
from calibmodels.formula.totals import quoted
from calibmodels.formula.unpaired import is_unpaired
from calibmodels.inference.by_pair import checks

PAIR = "pair"  # the column of pairs, if the user's had no name
EXPOSURES = ("exposure of a", "exposure of b")  # effort × fraction measured


@dataclass(frozen=True)
class _Arrays:
    """The frame of a ``Catches`` as arrays: both catches and both exposures, the lengths, and the pairs as codes."""

    amounts: Array
    lengths: Array
    pairs: Array
    labels: list[Any]

    @classmethod
    def of(cls, frame: pd.DataFrame, pair: str, length: str | None) -> "_Arrays":
        lengths = frame[length].to_numpy(float) if length else np.zeros(len(frame))
        return cls(frame.iloc[:, -4:].to_numpy(float).T, lengths, *columns.encode(frame[pair]))

    def take(self, rows: Array) -> "_Arrays":
        codes, pairs = np.unique(self.pairs[rows], return_inverse=True)
        return _Arrays(self.amounts[:, rows], self.lengths[rows], pairs, [self.labels[code] for code in codes])


@dataclass(frozen=True)
class Catches:
    """The rows that hold a catch. ``frame`` has both catches, their ``EXPOSURES``, the pair and any length."""

    frame: pd.DataFrame
    names: tuple[str, str]
    pair: str
    length: str | None
    strata: Array | None = None  # of unpaired hauls
    effort: str | None = UNKNOWN_EFFORT
    arrays: _Arrays | None = None  # if they are at hand: reading them from the frame is slow

    @classmethod
    def of_rows(cls, frame: pd.DataFrame, length: str | None) -> "Catches":
        """From the ``frame`` of one, as a study keeps it. Its last columns are the pair, the catches and exposures."""
        pair, first, second = frame.columns[-5:-2]
        is_second = frame[first].isna().to_numpy()
        strata = is_second.astype(int) if is_unpaired(frame, [first, second]) else None
        return cls(frame, (first, second), pair, length if length in frame.columns else None, strata)

    @property
    def left(self) -> str:
        """The left side of a formula for these catches."""
        return " | ".join(map(quoted, self.names))

    @property
    def other_columns(self) -> list[str]:
        """The columns that describe the hauls."""
        return [name for name in self.frame.columns[:-5] if name != self.length]

    @cached_property
    def are_counts(self) -> bool:
        """Whether the catches are whole numbers."""
        return not (self.measured % 1).any()

    @property
    def pairs_with_catch(self) -> int:
        """The number of pairs in which either vessel caught any."""
        return int(self.totals.any(axis=0).sum())

    def balances(self, log_rho: Array) -> dict[str, checks.Outcome]:
        """The first vessel's converted catch over the second's, in all and by thirds, given each row's log ρ."""
        lengths = self.lengths if self.length else None
        return checks.balances(self.raised, self.pairs, log_rho, lengths, self.names, self.strata)

    @cached_property
    def _arrays(self) -> _Arrays:
        return self.arrays or _Arrays.of(self.frame, self.pair, self.length)

    @cached_property
    def measured(self) -> Array:
        """Both catches, as recorded."""
        return np.nan_to_num(self._arrays.amounts[:2])

    @cached_property
    def raised(self) -> Array:
        """The same, raised and per unit of effort."""
        per_effort = self.measured / self._arrays.amounts[2:]
        if self.pair_strata is None:
            return per_effort
        # Unpaired hauls: a sum over the rows is then each vessel's mean.
        return per_effort / np.bincount(self.pair_strata)[:, None]

    @property
    def pairs(self) -> Array:
        """Each row's pair, as a code."""
        return self._arrays.pairs

    @property
    def labels(self) -> list[Any]:
        """The pair that each code stands for."""
        return self._arrays.labels

    @cached_property
    def pair_strata(self) -> Array | None:
        """For unpaired hauls, the vessel of each."""
        return None if self.strata is None else self.strata[np.unique(self.pairs, return_index=True)[1]]

    @property
    def ratio_of_totals(self) -> float:
        """The first vessel's raised catch over the second's, which is infinite if the second caught none."""
        first, second = self.totals.sum(axis=1)
        return float(first / second) if second else np.inf

    @cached_property
    def totals(self) -> Array:
        """Each pair's two raised catches."""
        return np.array([np.bincount(self.pairs, catch) for catch in self.raised])

    @cached_property
    def lengths(self) -> Array:
        """Each row's length; 0 without lengths."""
        return self._arrays.lengths


def _pair_column(roles: Roles) -> str:
    named = "groups" in roles and not roles["groups"][0].endswith("=")
    return roles["groups"][0] if named else PAIR


def _rows(design: Design, kept: Sequence[str]) -> pd.DataFrame:
    """The fitted rows: the ``kept`` columns, the pair, both catches and both exposures."""
    roles, pair = design.recipe.roles, _pair_column(design.recipe.roles)
    rows: dict[str, Any] = {name: design.column(name).array for name in kept if name not in (pair, *design.catches)}
    if "groups" in roles:
        rows[pair] = design.column(roles["groups"][0]).array
    else:  # each row is a pair
        rows[pair] = design.table.index.to_numpy()
    rows |= dict(zip(design.catches, design.observed, strict=True))
    rows |= dict(zip(EXPOSURES, np.exp(design.log_exposure), strict=True))

    if design.second is not None and design.pairs is not None:
        # Put unpaired hauls back as they came, so that each model sees them as unpaired.
        hauls = 0
        for catch, exposure, of_vessel in zip(design.catches, EXPOSURES, (~design.second, design.second), strict=True):
            hauls_of_vessel = len(np.unique(design.pairs[of_vessel]))
            rows[catch] = np.where(of_vessel, rows[catch], np.nan)
            rows[exposure] = rows[exposure] / hauls_of_vessel
            hauls += hauls_of_vessel
        if len(pd.unique(rows[pair])) < hauls:  # the two vessels use the same haul numbers
            rows[pair] = design.pairs

    frame = pd.DataFrame(rows)
    frame.attrs["simulated"] = design.simulated
    return frame


def _repeated_pairs(design: Design, length: str | None, by: str | None = None) -> list[str]:
    """A note if a table from ``pair_catches`` has several rows where it made one."""
    apart = [*design.meaning.by, *(["first", "second"] if design.meaning.design == "block" else [])]
    keys = [design.column(name).array for name in [*apart, length, by] if name and design.has_column(name)]
    if design.pairs is None or not design.meaning.design or design.species is not None:
        return []
    repeats = int(pd.DataFrame(dict(enumerate([design.pairs, *keys]))).duplicated().sum())
    if not repeats:
        return []
    return [
        f"There are {plural(repeats, 'row')} that repeat a pair{' and length' if length else ''}, as when two "
        "species are given one code. Their catches were added up. If they are different pairs, name the columns "
        "that tell them apart with groups=."
    ]


def _design(frame: pd.DataFrame, left: str, names: Sequence[str], length: str | None, roles: Roles) -> Design:
    if length and "groups" not in roles:
        raise InputError("Catches at length need the pairs: give groups='station', naming that column.")
    if length:
        columns.numbers(columns.column(frame, length))
    terms = f"offset(0 * {quoted(length)})" if length else "1"  # so that a row without a length is left out
    recipe = Recipe({"rho": f"{left} ~ {terms}"}, roles)
    return Design(recipe, frame, {}, whole=False, keep_empty=is_unpaired(frame, names), unpaired=True)


def checked(
    frame: pd.DataFrame,
    left: str,
    names: Sequence[str],
    length: str | None,
    roles: Roles,
    others: Sequence[str],
    row_per_pair: bool,
) -> tuple[Catches, list[str]]:
    """The usable rows, with the ``others`` columns too, and warnings about them.

    ``left`` is ``"a | b"``, and ``names`` are those two. ``row_per_pair`` says that the table is one of totals.
    """
    design = _design(frame, left, names, length, roles)
    if str(design.species).lower() == "species":
        report_species(frame, design.species, f"Pass by={design.species!r}")

    notes = list(design.notes)
    if length:
        notes += wild_values(design.column(length))
    if length and length != design.length_column:  # the design has looked at a column of that name
        notes += forgotten.length_classes(design.column(length), design.observed, design.vessels)
    if length or row_per_pair:
        notes += _repeated_pairs(design, length)
    if incomplete := {why: count for why, count in design.dropped.items() if "missing" in why}:
        notes.append(f"Left out: {describe(incomplete)}.")

    rows = _rows(design, [*others, length] if length else others)
    return Catches(rows, design.catches, _pair_column(roles), length, design.strata, design.effort), notes


def checked_together(
    frame: pd.DataFrame,
    left: str,
    names: Sequence[str],
    length: str | None,
    roles: Roles,
    others: Sequence[str],
    by: str,
) -> dict[Any, tuple[Catches, list[str]]]:
    """What ``checked`` would give for each species whose rows are all in order, from one pass over all of them.

    That is far quicker for a survey. A species that is not in the result must be checked by itself, so that an error
    or a note names its own rows.
    """
    if is_unpaired(frame, names):
        return {}
    try:
        design = _design(frame, left, names, length, {**roles, "require": [*roles.get("require", ()), by]})
    except InputError:
        return {}
    if design.notes or _repeated_pairs(design, length, by):
        return {}

    rows = _rows(design, [*others, length] if length else others)
    pair, effort = _pair_column(roles), design.effort
    arrays = _Arrays.of(rows, pair, length)
    lengths = design.column(length) if length else None
    rows_offered = frame[by].value_counts().to_dict()
    codes, species = columns.encode(design.column(by))
    results = {}
    for code, positions in pd.Series(codes).groupby(codes).indices.items():
        if len(positions) < rows_offered[species[code]]:
            continue
        notes = []
        if lengths is not None:
            of_species = lengths.take(positions)
            notes += forgotten.length_classes(of_species, design.observed[:, positions], design.vessels)
            notes += wild_values(of_species)
        of_rows = rows.take(positions)
        of_rows.index = pd.RangeIndex(len(positions))
        catches = Catches(of_rows, design.catches, pair, length, None, effort, arrays.take(positions))
        results[species[code]] = catches, notes
    return results
