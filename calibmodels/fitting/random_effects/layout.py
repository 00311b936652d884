"""Where each random effect sits in one vector, so that their Hessian is an arrow.

The vector starts with ``groups`` blocks of ``width`` *local* effects: those of one grouping and of
any nested in it, in any predictor. No row touches two blocks. A *border* follows, with the smooths
and the effects that cross the blocks. The grouping is chosen to make the least work.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.fitting.random_effects.term import RandomTerm, check_block, rank_within


class BlockDiagonal(NamedTuple):
    """A matrix with the arrow's diagonal pattern: (groups, width, width) and (border, border)."""

    local: Array
    border: Array

    def times(self, vectors: Array, transpose: bool = False) -> Array:
        """The product with a vector, or with each column of a matrix."""
        groups, width, _ = self.local.shape
        local, border = (self.local.mT, self.border.T) if transpose else (self.local, self.border)
        if not width:
            return border @ vectors
        head = vectors[: groups * width]
        if width == 1:
            product = (head.T * local[:, 0, 0]).T
        else:
            product = local @ head.reshape(groups, width, head.size // (groups * width))
        return np.concatenate([product.reshape(head.shape), border @ vectors[groups * width :]])


class Gram(NamedTuple):
    """Z'WZ as its local blocks, its (groups, width, border) cross blocks and its border."""

    local: Array
    cross: Array
    border: Array

    def times(self, vectors: Array) -> Array:
        """The product with each column of a matrix."""
        groups, width, border = self.cross.shape
        head = groups * width
        cross = self.cross.reshape(groups * width, border)
        off_diagonal = np.concatenate([cross @ vectors[head:], cross.T @ vectors[:head]])
        return BlockDiagonal(self.local, self.border).times(vectors) + off_diagonal


def _arrange(terms: Sequence[RandomTerm], groups: Array | None) -> tuple[list[Array | None], list[int], int]:
    """For one choice of local grouping: the group of each term's levels, their local widths, and the border's."""
    owners = [None if groups is None or term.grouping is None else term.owners(groups) for term in terms]
    pairs = list(zip(terms, owners, strict=True))
    widths = [0 if owner is None else int(np.bincount(owner).max()) * term.structure.size for term, owner in pairs]
    return owners, widths, sum(term.count * term.structure.size for term, owner in pairs if owner is None)


def _work(terms: Sequence[RandomTerm], groups: Array) -> float:
    _, widths, border = _arrange(terms, groups)
    width = float(sum(widths))
    count = float(groups.max() + 1)
    return count * width * (width + border) ** 2 + len(groups) * (border**2 + 10 * (width + border)) + border**3


class Layout:
    """The random effects' design.

    Attributes
    ----------
    places : for each term, the position of every effect in the vector, as (levels, size).
    active : the predictors that have random terms.
    local, block_columns : by predictor, the local part of Z: sparse, and as the dense columns of each row's block.
    precision : the prior precision of each u.
    """

    def __init__(self, terms: Sequence[RandomTerm], predictors: int) -> None:
        self.terms = terms
        self.rows = len(terms[0].levels)
        candidates = list({term.grouping: term.levels for term in terms if term.grouping}.values())
        if len(candidates) > 1:
            candidates.sort(key=lambda groups: _work(terms, groups))
        chosen = candidates[0] if candidates else None
        owners, widths, self.border = _arrange(terms, chosen)
        self.row_groups = np.zeros(self.rows, int) if chosen is None else chosen
        self.groups = int(self.row_groups.max()) + 1
        self.width = sum(widths)
        self.head, self.size = self.groups * self.width, self.groups * self.width + self.border
        self._check_size()
        self.places: list[Array] = [np.zeros(0)] * len(terms)
        self.sides: list[slice] = []  # each predictor's part of the border
        start = 0
        for i, (term, owner) in enumerate(zip(terms, owners, strict=True)):
            if owner is not None:
                first = owner * self.width + start + rank_within(owner) * term.structure.size
                self.places[i], start = first[:, None] + np.arange(term.structure.size), start + widths[i]
        start = 0
        for k in range(predictors):
            begin = start
            for i, term in enumerate(terms):
                if owners[i] is None and term.predictor == k:
                    extent = term.count * term.structure.size
                    self.places[i] = self.head + start + np.arange(extent).reshape(term.count, -1)
                    start += extent
            self.sides.append(slice(begin, start))
        self.active = sorted({term.predictor for term in terms})
        self._local = [owner is not None for owner in owners]
        self._cells = [self._block_cells(i) for i in range(len(terms))]
        self._fill()

    def _check_size(self) -> None:
        remedy = "A continuous column used as a grouping or as a categorical is the usual cause."
        check_block(self.width, self.groups, "The random terms have", remedy)
        limits.check_limit(self.border, limits.CROSSED_EFFECTS, "The crossed and smooth terms have {} effects", remedy)
        cells = max(self.rows, self.head) * (self.width + self.border)
        limits.check_limit(cells, limits.CROSSED_CELLS, "The random effects' design would have {} cells", remedy)

    def _block_cells(self, i: int) -> Array:
        """The flat positions of a term's (levels, size, size) blocks in its part of a ``BlockDiagonal``."""
        place = self.places[i] if self._local[i] else self.places[i] - self.head
        width = self.width if self._local[i] else self.border
        return place[:, :, None] * width + place[:, None, :] % width

    def _fill(self) -> None:
        # Dense columns: a row's own block, then the border.
        self.columns = np.zeros((self.rows, self.width + self.border))
        self.precision, owner = np.ones(self.size), np.zeros(self.width + self.border, int)
        entries: dict[int, list[tuple[Array, Array]]] = {}
        for term, place, local in zip(self.terms, self.places, self._local, strict=True):
            position = place[term.levels[:, None], term.slots]
            column = position % self.width if local else position - self.head + self.width
            self.columns[np.arange(self.rows)[:, None], column], owner[column] = term.values, term.predictor
            self.precision[place] = term.structure.precision
            if local:
                entries.setdefault(term.predictor, []).append((position, term.values))
        runs = [(k, list(run)) for k, run in groupby(range(len(owner)), owner.__getitem__)]
        self._runs = [(k, run[0], run[-1] + 1) for k, run in runs]  # the stretches of columns in one predictor
        self.shared = [np.ascontiguousarray(self.columns[:, self.width :][:, side]) for side in self.sides]
        self.block_columns = {k: self.columns[:, : self.width] * (owner[: self.width] == k) for k in entries}
        self.local: dict[int, sparse.csr_array] = {}
        for k, parts_of_z in entries.items():
            position, value = (np.concatenate(parts, axis=1) for parts in zip(*parts_of_z, strict=True))
            starts = np.arange(self.rows + 1) * position.shape[1]
            self.local[k] = sparse.csr_array((value.ravel(), position.ravel(), starts), (self.rows, self.head))
        self._local_t = {k: matrix.T.tocsr() for k, matrix in self.local.items()}

    def scatter(self, per_term: Sequence[Array]) -> BlockDiagonal:
        """A block-diagonal matrix from each term's blocks."""
        blocks = BlockDiagonal(np.zeros((self.groups, self.width, self.width)), np.zeros((self.border, self.border)))
        for values, cells, local in zip(per_term, self._cells, self._local, strict=True):
            (blocks.local if local else blocks.border).reshape(-1)[cells] = values
        return blocks

    def gather(self, blocks: BlockDiagonal, i: int) -> Array:
        """Term i's blocks."""
        return (blocks.local if self._local[i] else blocks.border).reshape(-1)[self._cells[i]]

    def spread(self, effects: Array) -> Array:
        """Zb: what the effects add to each predictor, as (predictors, rows)."""
        border = effects[self.head :]
        added = np.array([shared @ border[side] for shared, side in zip(self.shared, self.sides, strict=True)])
        for k, local in self.local.items():
            added[k] += local @ effects[: self.head]
        return added

    def collect(self, by_row: Sequence[Array] | Array) -> Array:
        """Z'r, from each predictor's values by row."""
        border = [shared.T @ values for shared, values in zip(self.shared, by_row, strict=True)]
        local = [matrix @ by_row[k] for k, matrix in self._local_t.items()]
        return np.concatenate([sum(local[1:], local[0]), *border] if local else border)

    def gram(self, weights: Array) -> Gram:
        """Z'WZ, for weights (predictors, predictors, rows)."""
        weighted = np.empty_like(self.columns)
        border = np.zeros((self.border, self.border))
        parts = []
        for k in self.active:
            side = self.sides[k]
            first = 0 if k in self.local else self.width + side.start  # symmetry gives the columns before it
            for j, start, stop in self._runs:
                at = slice(max(start, first), stop)
                np.multiply(self.columns[:, at], weights[k, j][:, None], out=weighted[:, at])
            border[side, side.start :] = self.shared[k].T @ weighted[:, self.width + side.start :]
            border[side.start :, side] = border[side, side.start :].T
            if k in self.local:
                parts.append(self._local_t[k] @ weighted)
        blocks = sum(parts[1:], parts[0]) if parts else np.zeros(0)
        blocks = blocks.reshape(self.groups, self.width, self.width + self.border)
        return Gram(blocks[:, :, : self.width], blocks[:, :, self.width :], border)
