"""Which vessels are compared, and which hauls with which.

A *block* is the hauls that fished one place. It is usually a pair, but it can hold several hauls of a vessel, which are
added up, or several vessels, which are compared two by two. An unpaired haul is a block of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array, runs
from calibmodels.common.errors import InputError, listing, plural, suggest, warn
from calibmodels.common.keys import number_rows

ALL = "all"


def renaming(vessels: Any, known: list[Any]) -> dict[Any, Any]:
    """The name that each chosen vessel is to have, from ``vessels=`` as a list of two or as a mapping."""
    if not isinstance(vessels, Mapping):
        if isinstance(vessels, str) or len(vessels) != 2:
            raise InputError("vessels= takes two names, a dict that maps several names onto two, or 'all'.")
        vessels = dict(zip(vessels, vessels, strict=True))
    if any(isinstance(value, list | tuple | set) for value in vessels.values()):
        vessels = {old: new for new, own in vessels.items() for old in ([own] if np.isscalar(own) else own)}
    positions = columns.find_levels(list(vessels), known)
    vessels = {old if at < 0 else known[at]: new for (old, new), at in zip(vessels.items(), positions, strict=True)}
    for name in vessels if not set(vessels) & set(known) or len(vessels) == 2 else ():
        if name not in known:
            raise InputError(f"vessels= names {name!r}, which made no haul. {suggest(name, known)}")
    kept = {name: name for name in known if name not in vessels}
    kept = {name: name for name in kept if name in vessels.values() or len(set(vessels.values())) < 2}
    if len(set((found := kept | dict(vessels)).values())) != 2:
        raise InputError(f"vessels= must leave two names, but leaves {listing(dict.fromkeys(found.values()))}.")
    return found


@dataclass(frozen=True)
class Blocks:
    """Each haul's ``block`` and ``vessel`` as codes, the vessels' names, and the blocks that hold a comparison."""

    block: Array
    vessel: Array
    vessels: list[Any]
    usable: Array
    alone: list[tuple[Any, ...]]

    @classmethod
    def of(cls, hauls: pd.DataFrame, pair: list[str], vessel: str, order: list[Any] | None, many: bool) -> "Blocks":
        """From the columns that name a haul. Without ``pair`` the hauls are unpaired."""
        found = columns.encode(hauls[vessel])[1]
        if len(found) < 2 or (len(found) > 2 and not many):
            commonest = hauls[vessel].value_counts().head(8)
            tally = ", ".join(f"{name!r} ({plural(count, 'haul')})" for name, count in commonest.items() if count)
            hint = " ".join(columns.lookalikes(vessel, found)) or "Choose two with vessels=, or pass vessels='all'."
            raise InputError(f"{vessel!r} must name two vessels, but has {len(found)}: {tally}. {hint}")
        vessels, block = order or found, number_rows(hauls, pair or list(hauls))[0]
        codes = columns.match_levels(hauls[vessel], vessels, "hauls")
        usable = (np.bincount(np.unique(block * len(vessels) + codes) // len(vessels)) > 1) | (not pair)
        if not usable.any():
            raise InputError(
                f"No haul has a partner. Check that both vessels use the same values of {listing(pair)}; if the hauls "
                "were not paired, pass pair=None and haul=."
            )
        if alone := list(hauls[~usable[block]].itertuples(False, None)):
            warn(
                f"Left out {plural(len(alone), 'haul')} without a partner: {listing(alone)}. "
                "If the other vessel fished there and caught nothing, list its haul in hauls."
            )
        return cls(block, codes, vessels, usable, alone)

    def members(self, blocks: Array) -> tuple[Array, Array]:
        """Every haul of each of some blocks, in the hauls' order: the block's position among those, and the haul."""
        sizes = np.bincount(self.block)
        owner, within = runs(sizes[blocks])
        return owner, np.argsort(self.block, kind="stable")[(np.cumsum(sizes) - sizes)[blocks][owner] + within]

    def carried(self, values: pd.Series, blocks: Array, sides: Array) -> list[Any]:
        """A column of the hauls for each row's block: once if its hauls always agree, and otherwise for both ``sides``.

        Where a vessel's hauls differ, numbers are averaged and anything else is left behind.
        """
        codes, used = columns.factorize(values)[0], self.usable[self.block]
        own = self.block * len(self.vessels) + self.vessel
        wanted = blocks * len(self.vessels) + sides
        for group, rows in ((self.block, [blocks]), (own, wanted)):
            first = np.zeros(len(self.usable) * len(self.vessels), int)
            first[group[::-1]] = np.arange(len(group))[::-1]
            if (codes == codes[first[group]])[used].all():
                return [values.array.take(first[at]) for at in rows]
        if values.dtype.kind not in "iuf":
            return []
        return list(values.astype(float).groupby(own).mean().reindex(wanted.ravel()).to_numpy().reshape(2, -1))
