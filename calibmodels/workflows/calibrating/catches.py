"""One species' checked rows, with whatever ``pair_catches`` recorded about them filled in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.checks.species import report_species
from calibmodels.checks.vocabulary import is_named
from calibmodels.checks.wild_values import wild_values
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.common.keys import number_rows
from calibmodels.formula.design import Design, Recipe, assign_roles
from calibmodels.formula.rows import describe
from calibmodels.formula.syntax.parser import parse_pair
from calibmodels.formula.totals import left_side, quoted
from calibmodels.formula.unpaired import is_unpaired

_EFFORTS = ("effort", "distance", "area", "swept_area", "duration", "minutes")
PAIR, EXPOSURES = "pair", ("exposure of a", "exposure of b")


@dataclass(frozen=True)
class Catches:
    """The rows that hold a catch. ``frame`` has both catches, their ``EXPOSURES``, the pair and any length."""

    frame: pd.DataFrame
    names: tuple[str, str]
    pair: str
    length: str | None
    strata: Array | None = None  # of unpaired hauls

    @cached_property
    def measured(self) -> Array:
        """Both catches, as recorded."""
        return np.nan_to_num(self.frame[list(self.names)].to_numpy(float).T)

    @cached_property
    def raised(self) -> Array:
        """The same, raised and per unit of effort."""
        found = self.measured / self.frame[list(EXPOSURES)].to_numpy(float).T
        if self.strata is None:
            return found
        return found / np.bincount(self.strata[np.unique(self.pairs, return_index=True)[1]])[:, None]

    @cached_property
    def pairs(self) -> Array:
        """Each row's pair, as a code."""
        return columns.encode(self.frame[self.pair])[0]

    @cached_property
    def totals(self) -> Array:
        """Each pair's two raised catches."""
        return np.array([np.bincount(self.pairs, own) for own in self.raised])

    @cached_property
    def lengths(self) -> Array:
        """Each row's length; 0 without lengths."""
        return self.frame[self.length].to_numpy(float) if self.length else np.zeros(len(self.frame))


def catch_names(catches: str) -> list[str]:
    """The two names in ``"a | b"``."""
    return [catch.name for catch in parse_pair(left_side(catches) + " ~ 1")[0]]


def found_options(frame: pd.DataFrame, catches: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with the pairs, effort and fractions that the frame has and the user did not name."""
    found = {name: value for name, value in options.items() if value is not None}
    names, weight = catch_names(catches), frame.attrs.get("weight")
    vessels = [name.removeprefix(f"{weight}_") for name in names]
    own = {"effort": [f"{frame.attrs.get('effort')}_{name}" for name in vessels]}
    own |= {} if "raising" in found else {"sampled": [f"sampled_{name}" for name in names]}
    for role, both in own.items():
        if any(name in frame.columns for name in both):
            found.setdefault(role, tuple(name if name in frame.columns else 1 for name in both))
    keys = [name for name in frame.attrs.get("pair", ()) if name in frame.columns]
    keys = keys or [name for name in frame.columns if is_named("pair", name)][:1]
    if keys and "groups" not in found:
        found["groups"] = keys[0] if len(keys) == 1 else number_rows(frame, keys)[0]
    return found


def checked(
    frame: pd.DataFrame, catches: str, length: str | None, options: Mapping[str, Any], others: Sequence[str]
) -> tuple[Catches, list[str]]:
    """The usable rows, with the ``others`` columns too, and warnings about them."""
    if length and "groups" not in options:
        raise InputError("Catches at length need the pairs: give groups='station', naming that column.")
    frame, roles = assign_roles(frame, options)
    if length:
        columns.numbers(columns.column(frame, length))
    formula = f"{left_side(catches)} ~ {f'offset(0 * {quoted(length)})' if length else 1}"
    unpaired = is_unpaired(frame, catch_names(catches))
    design = Design(Recipe({"rho": formula}, roles), frame, {}, whole=False, keep_empty=unpaired, unpaired=True)
    if str(design.species).lower() == "species":
        report_species(frame, design.species, f"Pass by={design.species!r}")
    pair = roles["groups"][0] if not roles.get("groups", ["="])[0].endswith("=") else PAIR
    found = {name: design.column(name).array for name in [*others, *filter(None, [length])]}
    found[pair] = design.column(roles["groups"][0]).array if "groups" in roles else np.arange(len(design.table))
    found |= dict(zip([*design.catches, *EXPOSURES], [*design.observed, *np.exp(design.log_exposure)], strict=True))
    if design.second is not None and design.pairs is not None:  # as they came, so that each model sees them so
        hauls = [len(np.unique(design.pairs[own])) for own in (~design.second, design.second)]
        for name, exposure, absent, count in zip(design.catches, EXPOSURES, (True, False), hauls, strict=True):
            found[name], found[exposure] = (
                np.where(design.second == absent, np.nan, found[name]),
                found[exposure] / count,
            )
        found[pair] = found[pair] if len(pd.unique(found[pair])) == sum(hauls) else design.pairs
    rows = pd.DataFrame(found)
    rows.attrs["simulated"] = design.simulated
    lost = {why: count for why, count in design.dropped.items() if "missing" in why}
    notes = design.notes + (wild_values(design.column(length)) if length else [])
    if "effort" not in options and "effort" not in frame.attrs:  # as after a merge, which loses attrs
        for both in (tuple(f"{stem}_{name}" for name in design.catches) for stem in _EFFORTS):
            if all(name in frame.columns for name in both) and not frame[both[0]].equals(frame[both[1]]):
                notes.append(f"Effort was taken as equal. If these columns are the efforts, pass effort={both!r}.")
    return Catches(rows, design.catches, pair, length, design.strata), notes + [f"Left out: {describe(lost)}."] * bool(
        lost
    )
