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


def _as_mapping(vessels: Any) -> dict[Any, Any]:
    """``vessels=`` as {name in the data: new name}. It may be two names, or map a new name to a list of old ones."""
    if not isinstance(vessels, Mapping):
        if isinstance(vessels, str) or len(vessels) != 2:
            raise InputError("vessels= takes two names, a dict that maps several names onto two, or 'all'.")
        vessels = {name: name for name in vessels}
    if not any(isinstance(value, list | tuple | set) for value in vessels.values()):
        return dict(vessels)
    new_names = {}
    for new, members in vessels.items():
        for old in [members] if np.isscalar(members) else members:
            new_names[old] = new
    return new_names


def renaming(vessels: Any, known: list[Any]) -> dict[Any, Any]:
    """The name that each chosen vessel is to have, from ``vessels=`` as a list of two or as a mapping."""
    given = _as_mapping(vessels)
    chosen = {}
    for (old, new), position in zip(given.items(), columns.find_levels(list(given), known), strict=True):
        as_in_data = known[position] if position >= 0 else old
        chosen[as_in_data] = new

    # A longer mapping may name vessels that are not in these data, so long as some are.
    if len(chosen) == 2 or not set(chosen) & set(known):
        for name in chosen:
            if name not in known:
                raise InputError(f"vessels= names {name!r}, which made no haul. {suggest(name, known)}")

    # A vessel that is not mentioned stays if others are renamed to it, or if it is needed to make two.
    needs_another = len(set(chosen.values())) < 2
    unchanged = {name: name for name in known if name not in chosen and (needs_another or name in chosen.values())}
    new_names = unchanged | chosen
    if len(set(new_names.values())) != 2:
        raise InputError(f"vessels= must leave two names, but leaves {listing(dict.fromkeys(new_names.values()))}.")
    return new_names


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
        names = columns.encode(hauls[vessel])[1]
        if len(names) < 2 or (len(names) > 2 and not many):
            commonest = hauls[vessel].value_counts().head(8)
            tally = ", ".join(f"{name!r} ({plural(count, 'haul')})" for name, count in commonest.items() if count)
            hint = " ".join(columns.lookalikes(vessel, names)) or "Choose two with vessels=, or pass vessels='all'."
            raise InputError(f"{vessel!r} must name two vessels, but has {len(names)}: {tally}. {hint}")
        vessels = order or names
        block = number_rows(hauls, pair or list(hauls))[0]
        codes = columns.match_levels(hauls[vessel], vessels, "hauls")

        block_and_vessel = np.unique(block * len(vessels) + codes)
        vessels_in_block = np.bincount(block_and_vessel // len(vessels))
        usable = vessels_in_block > 1 if pair else np.ones(len(vessels_in_block), bool)
        if not usable.any():
            raise InputError(
                f"No haul has a partner. Check that both vessels use the same values of {listing(pair)}; if the hauls "
                "were not paired, pass pair=None and haul=."
            )
        alone = list(hauls[~usable[block]].itertuples(index=False, name=None))
        if alone:
            warn(
                f"Left out {plural(len(alone), 'haul')} without a partner: {listing(alone)}. "
                "If the other vessel fished there and caught nothing, list its haul in hauls."
            )
        return cls(block, codes, vessels, usable, alone)

    def members(self, blocks: Array) -> tuple[Array, Array]:
        """Every haul of each of some blocks, in the hauls' order: the block's position among those, and the haul."""
        hauls_by_block = np.argsort(self.block, kind="stable")
        sizes = np.bincount(self.block)
        starts = np.cumsum(sizes) - sizes
        owner, within = runs(sizes[blocks])
        return owner, hauls_by_block[starts[blocks][owner] + within]

    def carried(self, values: pd.Series, blocks: Array, sides: Array) -> list[Any]:
        """A column of the hauls for each row's block: once if its hauls always agree, and otherwise for both ``sides``.

        Where a vessel's hauls differ, numbers are averaged and anything else is left behind.
        """
        codes = columns.factorize(values)[0]
        is_used = self.usable[self.block]
        # A side of a block is one vessel's hauls in it.
        haul_side = self.block * len(self.vessels) + self.vessel
        wanted_sides = blocks * len(self.vessels) + sides  # (2, rows)

        for haul_group, wanted_groups in ((self.block, [blocks]), (haul_side, wanted_sides)):
            first_haul = np.zeros(len(self.usable) * len(self.vessels), int)
            first_haul[haul_group[::-1]] = np.arange(len(haul_group))[::-1]  # backwards, so the first is written last
            agrees_with_first = codes == codes[first_haul[haul_group]]
            if agrees_with_first[is_used].all():
                return [values.array.take(first_haul[groups]) for groups in wanted_groups]

        if values.dtype.kind not in "iuf":
            return []
        means = values.astype(float).groupby(haul_side).mean()
        return list(means.reindex(wanted_sides.ravel()).to_numpy().reshape(2, -1))
