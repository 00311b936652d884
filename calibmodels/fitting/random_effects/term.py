"""A random term as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.fitting.random_effects.variance import Autoregressive, Structure

MOST_CELLS = limits.MATRIX_CELLS // 20  # for an array of which a fit keeps many copies


@dataclass(frozen=True)
class RandomTerm:
    """Row i adds ``values[i] @ b[levels[i], slots[i]]`` to a predictor. A smooth has one level.

    ``values`` and ``slots`` are (rows, r): r is the structure's size, or 1 where a row picks one effect.
    """

    predictor: int
    structure: Structure
    values: Array
    slots: Array
    levels: Array
    term: str
    names: tuple[str, ...]
    grouping: str | None

    @classmethod
    def dense(
        cls,
        predictor: int,
        structure: Structure,
        values: Array,
        levels: Array | None,
        term: str = "",
        names: tuple[str, ...] = (),
        grouping: str | None = None,
    ) -> "RandomTerm":
        """A term in which every row uses all its level's effects."""
        slots = np.broadcast_to(np.arange(values.shape[1]), values.shape)
        levels = np.zeros(len(values), int) if levels is None else levels
        return cls(predictor, structure, values, slots, levels, term, names, grouping)

    @classmethod
    def autoregressive(
        cls, predictor: int, x: Array, levels: Array, term: str, names: tuple[str, ...], grouping: str
    ) -> "RandomTerm":
        """One effect for each distinct ``x`` within each level."""
        cells, cell = np.unique(np.column_stack([levels, x]), axis=0, return_inverse=True)
        owner = cells[:, 0].astype(int)
        slot = rank_within(owner)
        gaps = np.diff(cells[:, 1])[slot[1:] > 0]
        if not len(gaps):
            raise InputError(f"In {term}, no group has two different values to correlate. Use (1 | {grouping}).")
        size = int(slot.max()) + 1
        count = int(owner.max()) + 1
        check_block(size, count, f"{term} has", "Round the covariate into classes, with cm.bin_lengths.")
        signed = bool((gaps == np.rint(gaps)).all() and np.gcd.reduce(gaps.astype(np.int64)) == 1)
        step = 1.0 if signed else float(np.median(gaps))
        positions = np.tile(x.max() + step * (10**6 + np.arange(size)), (count, 1))  # unused slots, far beyond the data
        positions[owner, slot] = cells[:, 1]
        structure = Autoregressive(positions, step, signed)
        return cls(predictor, structure, np.ones((len(x), 1)), slot[cell.ravel(), None], levels, term, names, grouping)

    @property
    def count(self) -> int:
        """The number of levels."""
        return int(self.levels.max()) + 1

    def owners(self, groups: Array) -> Array | None:
        """The group of each level, if every level lies within one group."""
        owner = np.zeros(self.count, int)
        owner[self.levels] = groups
        return owner if (owner[self.levels] == groups).all() else None


def resampled(term: RandomTerm, rows: Array, old_pairs: Array, new_pairs: Array) -> RandomTerm:
    """The term on rows drawn by pair. Levels that lie within a pair are new in each copy of it."""
    levels = term.levels[rows]
    copies = new_pairs if term.grouping and term.owners(old_pairs) is not None else 0
    kept, codes = np.unique(copies * term.count + levels, return_inverse=True)
    structure = term.structure.of_levels(kept % term.count)
    return replace(term, structure=structure, values=term.values[rows], slots=term.slots[rows], levels=codes)


def rank_within(owner: Array) -> Array:
    """Number the items 0, 1, ... within each owner."""
    order = np.argsort(owner, kind="stable")
    rank = np.empty(len(owner), int)
    rank[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return rank


def check_block(size: int, count: int, subject: str, remedy: str) -> None:
    """Refuse ``count`` blocks of ``size`` effects if they are too large to decompose."""
    limits.check_limit(size, limits.EFFECTS_PER_GROUP, f"{subject} {{}} effects in one group", remedy)
    limits.check_limit(size * size * count, MOST_CELLS, f"{subject} blocks of {{}} cells", remedy)
