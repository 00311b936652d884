"""Slips in a model's data and options that would bias ρ unseen. Each function gives warnings' texts."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.length_classes import differing_classes
from calibmodels.checks.species import mixed_species, species_note
from calibmodels.checks.subsampling import forgotten_subsampling
from calibmodels.checks.vocabulary import is_named, measure_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.meaning import HAULS, Meaning, is_marker
from calibmodels.formula.roles import Roles, differing_parts, without_vessel


def reversed_columns(roles: Roles, vessels: Sequence[str]) -> list[str]:
    """Options whose columns are named after the vessels in the other order."""
    notes = []
    for role in ("effort", "sampled", "raising"):
        names = roles.get(role)
        if not names:
            continue
        fits_reversed = None not in map(without_vessel, names, vessels[::-1])
        fits_as_given = None not in map(without_vessel, names, vessels)
        if fits_reversed and not fits_as_given:
            notes.append(
                f"{role}={tuple(names)!r} looks reversed: the first column is taken as that of {vessels[0]}. "
                "Give them in the order of the formula."
            )
    return notes


def length_classes(lengths: pd.Series, catches: Array, vessels: Sequence[str]) -> list[str]:
    """Vessels that measured in different classes. ``catches`` is (2, rows)."""
    if lengths.dtype.kind not in "iuf":
        return []
    vessel, row = np.nonzero(catches > 0)
    return differing_classes(lengths.to_numpy(float, na_value=np.nan)[row], vessel, vessels)


def _not_allowed_for(role: str, names: Sequence[Any]) -> str:
    """``names`` has each vessel's column, or 1 for a vessel that has none."""
    shown = " and ".join(repr(name) for name in names if name != 1)
    what = "it" if 1 in names else "their difference"
    return (
        f"The data have {shown}, but the model does not allow for {what}. "
        f"Pass {role}={tuple(names)!r}, or {role}=False if that is meant."
    )


@dataclass(frozen=True)
class Unused:
    """The columns of the data that a model does not use, and what they seem to be for.

    Attributes
    ----------
    frame, meaning : all the data, and what it says of itself.
    used : the names of the columns that the model uses.
    rows : the positions of the fitted rows.
    catches : the names of the two catches.
    pairs : each fitted row's pair as a code, if ``groups`` named them.
    """

    frame: pd.DataFrame
    meaning: Meaning
    used: Collection[Any]
    rows: Array
    catches: Sequence[str]
    pairs: Array | None

    @cached_property
    def names(self) -> list[Any]:
        """Their names."""
        unique = self.frame.columns.drop_duplicates(keep=False)
        return [name for name in unique if name not in self.used and not is_marker(name)]

    @cached_property
    def _vessels(self) -> list[str]:
        return [self.meaning.vessel_of(name) for name in self.catches]

    @cached_property
    def _numeric(self) -> list[Any]:
        kinds = dict(zip(self.frame.columns, (dtype.kind for dtype in self.frame.dtypes), strict=True))
        return [name for name in self.names if kinds[name] in "iuf"]

    @cached_property
    def _pair_column(self) -> Any:
        """Without ``groups``, the column that seems to name the pair."""
        if self.pairs is not None:
            return None
        named = (name for name in self.frame.columns if is_named("pair", name))
        name = next(named, None)
        return name if name is not None and columns.is_flat(self.frame[name]) else None

    @cached_property
    def _pair_codes(self) -> Array | None:
        if self._pair_column is None:
            return self.pairs
        return pd.factorize(self.frame[self._pair_column].array.take(self.rows), use_na_sentinel=False)[0]

    def _effort_columns(self) -> list[list[str]]:
        """The couples of columns that may be the two vessels' efforts: the table's own, or else by their names."""
        if self.meaning.efforts:
            return [[f"{effort}_{vessel}" for vessel in self._vessels] for effort in self.meaning.efforts]
        if self.meaning.design:  # it was paired without an effort, and that was the place to choose one
            return [[f"{HAULS}_{vessel}" for vessel in self._vessels]]
        named = [str(name) for name in self._numeric if is_named("effort", name)]
        of_catches = differing_parts(*map(str.casefold, self.catches))
        return [list(two) for two in permutations(named, 2) if differing_parts(*map(str.casefold, two)) == of_catches]

    def effort(self) -> list[str]:
        """Efforts that differ between the vessels."""
        for first, second in self._effort_columns():
            if first in self.names and second in self.names and not self.frame[first].equals(self.frame[second]):
                return [_not_allowed_for("effort", [first, second])]
        return []

    def _couples_of_numbers(self) -> dict[Any, list[Any]]:
        """The numeric columns as each vessel's, with 1 for a vessel that has none.

        Columns named alike but for the vessel, or for a last 1 and 2, go together under their shared stem. Any other
        may be either vessel's, and is listed under (name, 0) and (name, 1).
        """
        efforts = tuple(f"{effort}_" for effort in self.meaning.efforts)
        couples: dict[Any, list[Any]] = {}
        for name in self._numeric:
            if name == self._pair_column or str(name).startswith(efforts):
                continue
            stems = [without_vessel(name, vessel) for vessel in self.catches]
            if stems == [None, None]:
                stems = [str(name)[:-1] if str(name).endswith(digit) else None for digit in "12"]
            if stems == [None, None]:
                couples[name, 0], couples[name, 1] = [name, 1], [1, name]
            else:
                side = 0 if stems[0] is not None else 1
                couples.setdefault(stems[side], [1, 1])[side] = name
        return couples

    def fractions(self, measured: Array) -> list[str]:
        """Columns that look like subsampling. ``measured`` has the two catches of the fitted rows."""
        pairs = np.arange(len(self.rows)) if self._pair_codes is None else self._pair_codes
        for key, names in self._couples_of_numbers().items():
            sides = [side for side in (0, 1) if names[side] != 1]
            given = [names[side] for side in sides]
            values = [self.frame[name].to_numpy(float, na_value=np.nan)[self.rows] for name in given]
            paired = len(sides) == 2
            if paired and np.array_equal(values[0], values[1], equal_nan=True):
                continue
            haul = np.concatenate([2 * pairs + side for side in sides])
            option = forgotten_subsampling(given, np.concatenate(values), measured[sides].ravel(), haul, paired)
            if option:
                may_be_either = key == (names[0], 0)
                unsure = f" If it is that of {self.catches[1]}, put it second." if may_be_either else ""
                return [_not_allowed_for(option, names) + unsure]
        return []

    def species(self, covariates: Sequence[pd.Series]) -> Any:
        """The column, if any, that seems to tell apart rows which share their pair and ``covariates``."""

        def is_a_catch(name: Any) -> bool:
            of_a_vessel = any(without_vessel(name, vessel) is not None for vessel in self._vessels)
            return name in self._numeric and (of_a_vessel or measure_named(name) is not None)

        labels = [name for name in self.names if is_named("species", name) or not is_a_catch(name)]
        return mixed_species(self.frame, labels, self._pair_codes, covariates, self.rows)

    def species_note(self, name: Any, groups: Sequence[str]) -> str:
        """What to say of the column that ``species`` found. ``groups`` has the pair's column, if it was given."""
        if is_named("survey", name) or is_named("date", name):
            pair = groups[0] if groups else self._pair_column
            return (
                f"The same {pair!r} recurs under several values of {name!r}, as if the pairs were numbered afresh. "
                f"If so, pass groups={[name, pair]!r}."
            )
        return species_note(self.frame[[name]].take(self.rows), name, "Select one, or use cm.fit_by")
