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
        border = self.border.T if transpose else self.border
        if not width:
            return border @ vectors

        head = groups * width
        local_part = vectors[:head]
        if width == 1:  # each block is one number
            product = local_part * (self.local[:, 0] if vectors.ndim == 2 else self.local.ravel())
        else:
            local = self.local.mT if transpose else self.local
            n_vectors = local_part.size // head
            product = (local @ local_part.reshape(groups, width, n_vectors)).reshape(local_part.shape)
        return np.concatenate([product, border @ vectors[head:]]) if len(border) else product


class Gram(NamedTuple):
    """Z'WZ as its local blocks, its (groups, width, border) cross blocks and its border."""

    local: Array
    cross: Array
    border: Array

    def times(self, vectors: Array) -> Array:
        """The product with each column of a matrix."""
        groups, width, border = self.cross.shape
        head = groups * width
        if not border:
            return BlockDiagonal(self.local, self.border).times(vectors)
        cross = self.cross.reshape(groups * width, border)
        off_diagonal = np.concatenate([cross @ vectors[head:], cross.T @ vectors[:head]])
        return BlockDiagonal(self.local, self.border).times(vectors) + off_diagonal


class _Arrangement(NamedTuple):
    """Which effects are local, for one choice of the grouping that makes the blocks."""

    owners: list[Array | None]  # by term, the block of each level; None for a term in the border
    widths: list[int]  # by term, its columns in each block
    border: int  # the number of effects in the border


def _arrange(terms: Sequence[RandomTerm], groups: Array | None) -> _Arrangement:
    """Put each term that is nested in ``groups`` in the blocks, and the rest in the border."""
    owners, widths = [], []
    border = 0
    for term in terms:
        owner = None if groups is None or term.grouping is None else term.owners(groups)
        owners.append(owner)
        if owner is None:
            widths.append(0)
            border += term.count * term.structure.size
        else:
            most_levels_in_a_block = int(np.bincount(owner).max())
            widths.append(most_levels_in_a_block * term.structure.size)
    return _Arrangement(owners, widths, border)


def _work(terms: Sequence[RandomTerm], groups: Array) -> float:
    """Roughly the operations needed to form and decompose the Hessian, if ``groups`` makes the blocks."""
    _, widths, border = _arrange(terms, groups)
    width = float(sum(widths))
    n_blocks = float(groups.max() + 1)
    eliminating_blocks = n_blocks * width * (width + border) ** 2
    forming_gram = len(groups) * (border**2 + 10 * (width + border))
    decomposing_border = border**3
    return eliminating_blocks + forming_gram + decomposing_border


def _cheapest_grouping(terms: Sequence[RandomTerm]) -> Array | None:
    """Each row's group in the grouping that makes the least work, or None if there are only smooths."""
    groupings = list({term.grouping: term.levels for term in terms if term.grouping}.values())
    if len(groupings) > 1:
        return min(groupings, key=lambda groups: _work(terms, groups))
    return groupings[0] if groupings else None


def _runs(column_predictors: Array) -> list[tuple[int, int, int]]:
    """The stretches of neighbouring columns that add to one predictor, as (predictor, start, stop)."""
    runs = []
    start = 0
    for predictor, members in groupby(column_predictors):
        stop = start + len(list(members))
        runs.append((predictor, start, stop))
        start = stop
    return runs


class Layout:
    """The random effects' design, Z.

    Attributes
    ----------
    groups, width, border : the number of blocks, the effects in each, and the effects in the border.
    head, size : the number of local effects, and of all.
    places : for each term, the position of every effect in the vector, as (levels, size).
    sides : each predictor's part of the border.
    active : the predictors that have random terms.
    columns : Z in dense form, as (rows, width + border): a row's own block, and then the border.
    local, block_columns : by predictor, the local part of Z: sparse, and as the dense columns of each row's block.
    shared : by predictor, the border's part of Z.
    precision : the prior precision of each u.
    """

    def __init__(self, terms: Sequence[RandomTerm], predictors: int) -> None:
        self.terms = terms
        self.rows = len(terms[0].levels)
        self.active = sorted({term.predictor for term in terms})

        grouping = _cheapest_grouping(terms)
        owners, widths, self.border = _arrange(terms, grouping)
        self._is_local = [owner is not None for owner in owners]
        self.row_groups = np.zeros(self.rows, int) if grouping is None else grouping
        self.groups = int(self.row_groups.max()) + 1
        self.width = sum(widths)
        self.head = self.groups * self.width
        self.size = self.head + self.border
        self._check_size()

        self.places: list[Array] = [np.zeros(0)] * len(terms)
        self._place_in_blocks(owners, widths)
        self.sides = self._place_in_border(predictors)
        self._cells = [self._block_cells(i) for i in range(len(terms))]
        self.precision = np.ones(self.size)
        for term, place in zip(terms, self.places, strict=True):
            self.precision[place] = term.structure.precision

        self.columns, column_predictors = self._dense_design()
        self._runs = _runs(column_predictors)
        self.local = self._sparse_local_design()
        self._local_t = {k: matrix.T.tocsr() for k, matrix in self.local.items()}
        in_block = self.columns[:, : self.width]
        in_border = self.columns[:, self.width :]
        self.block_columns = {k: in_block * (column_predictors[: self.width] == k) for k in self.local}
        # With one effect for each group and no other, Z has one entry in each row, and needs no sparse product.
        self._single = self.columns[:, 0] if self.width == 1 and not self.border else None
        self.shared = [np.ascontiguousarray(in_border[:, side]) for side in self.sides]

    def _place_in_blocks(self, owners: list[Array | None], widths: list[int]) -> None:
        """Set the local terms' ``places``. Within a block they go by term, then by level."""
        term_start = 0
        for i, (term, owner) in enumerate(zip(self.terms, owners, strict=True)):
            if owner is None:
                continue
            size = term.structure.size
            level_start = owner * self.width + term_start + rank_within(owner) * size
            self.places[i] = level_start[:, None] + np.arange(size)
            term_start += widths[i]

    def _place_in_border(self, predictors: int) -> list[slice]:
        """Set the other terms' ``places``, which go by predictor. Returns each predictor's part of the border."""
        sides = []
        placed = 0
        for k in range(predictors):
            side_start = placed
            for i, term in enumerate(self.terms):
                if term.predictor == k and not self._is_local[i]:
                    n_effects = term.count * term.structure.size
                    self.places[i] = self.head + placed + np.arange(n_effects).reshape(term.count, -1)
                    placed += n_effects
            sides.append(slice(side_start, placed))
        return sides

    def _check_size(self) -> None:
        remedy = "A continuous column used as a grouping or as a categorical is the usual cause."
        check_block(self.width, self.groups, "The random terms have", remedy)
        limits.check_limit(self.border, limits.CROSSED_EFFECTS, "The crossed and smooth terms have {} effects", remedy)
        cells = max(self.rows, self.head) * (self.width + self.border)
        limits.check_limit(cells, limits.CROSSED_CELLS, "The random effects' design would have {} cells", remedy)

    def _block_cells(self, i: int) -> Array:
        """The flat positions of a term's (levels, size, size) blocks in its part of a ``BlockDiagonal``."""
        if self._is_local[i]:
            place, width = self.places[i], self.width
        else:
            place, width = self.places[i] - self.head, self.border
        row = place[:, :, None]  # counted down all the blocks
        column = place[:, None, :] % width
        return row * width + column

    def _positions(self, i: int) -> Array:
        """For each row, the positions in the vector of the effects that term i gives it."""
        term = self.terms[i]
        return self.places[i][term.levels[:, None], term.slots]

    def _dense_design(self) -> tuple[Array, Array]:
        """``columns``, and the predictor that each of them adds to."""
        columns = np.zeros((self.rows, self.width + self.border))
        column_predictors = np.zeros(self.width + self.border, int)
        each_row = np.arange(self.rows)[:, None]
        for i, term in enumerate(self.terms):
            position = self._positions(i)
            column = position % self.width if self._is_local[i] else position - self.head + self.width
            columns[each_row, column] = term.values
            column_predictors[column] = term.predictor
        return columns, column_predictors

    def _sparse_local_design(self) -> dict[int, sparse.csr_array]:
        """The local part of Z, as (rows, head), for each predictor that has one."""
        local_terms: dict[int, list[int]] = {}
        for i, term in enumerate(self.terms):
            if self._is_local[i]:
                local_terms.setdefault(term.predictor, []).append(i)

        design = {}
        for k, members in local_terms.items():
            positions = np.concatenate([self._positions(i) for i in members], axis=1)
            values = np.concatenate([self.terms[i].values for i in members], axis=1)
            row_starts = np.arange(self.rows + 1) * positions.shape[1]
            design[k] = sparse.csr_array((values.ravel(), positions.ravel(), row_starts), (self.rows, self.head))
        return design

    def scatter(self, per_term: Sequence[Array]) -> BlockDiagonal:
        """A block-diagonal matrix from each term's blocks."""
        blocks = BlockDiagonal(np.zeros((self.groups, self.width, self.width)), np.zeros((self.border, self.border)))
        for values, cells, is_local in zip(per_term, self._cells, self._is_local, strict=True):
            part = blocks.local if is_local else blocks.border
            part.reshape(-1)[cells] = values
        return blocks

    def gather(self, blocks: BlockDiagonal, i: int) -> Array:
        """Term i's blocks."""
        part = blocks.local if self._is_local[i] else blocks.border
        return part.reshape(-1)[self._cells[i]]

    def spread(self, effects: Array) -> Array:
        """Zb: what the effects add to each predictor, as (predictors, rows)."""
        if self._single is not None and effects.ndim == 1:
            added = np.zeros((len(self.sides), self.rows))
            added[self.active[0]] = self._single * effects.take(self.row_groups)
            return added
        border = effects[self.head :]
        added = np.array([shared @ border[side] for shared, side in zip(self.shared, self.sides, strict=True)])
        for k, local in self.local.items():
            added[k] += local @ effects[: self.head]
        return added

    def collect(self, by_row: Sequence[Array] | Array) -> Array:
        """Z'r, from each predictor's values by row."""
        if self._single is not None and by_row[0].ndim == 1:
            return np.bincount(self.row_groups, self._single * by_row[self.active[0]], self.groups)
        local = [matrix @ by_row[k] for k, matrix in self._local_t.items()]
        if not self.border:
            return sum(local[1:], local[0])
        border = [shared.T @ values for shared, values in zip(self.shared, by_row, strict=True)]
        if not local:
            return np.concatenate(border)
        return np.concatenate([sum(local[1:], local[0]), *border])

    def gram(self, weights: Array) -> Gram:
        """Z'WZ = Σₖ Zₖ' (Σⱼ Wₖⱼ Zⱼ), for weights (predictors, predictors, rows). Zₖ is predictor k's part of Z."""
        if self._single is not None:
            sums = self.collect(self._single * weights[self.active[0]])
            return Gram(local=sums[:, None, None], cross=np.zeros((self.groups, 1, 0)), border=np.zeros((0, 0)))
        weighted = np.empty_like(self.columns)
        border = np.zeros((self.border, self.border))
        local_rows = []
        for k in self.active:
            side = self.sides[k]
            side_start = self.width + side.start  # among the dense columns

            # Σⱼ Wₖⱼ Zⱼ. Without local effects, symmetry gives the columns before this predictor's side.
            first_needed = 0 if k in self.local else side_start
            for j, start, stop in self._runs:
                run = slice(max(start, first_needed), stop)
                np.multiply(self.columns[:, run], weights[k, j][:, None], out=weighted[:, run])

            # Zₖ' times that: this predictor's rows of the border, and its share of the local rows.
            border[side, side.start :] = self.shared[k].T @ weighted[:, side_start:]
            border[side.start :, side] = border[side, side.start :].T
            if k in self.local:
                local_rows.append(self._local_t[k] @ weighted)

        blocks = sum(local_rows[1:], local_rows[0]) if local_rows else np.zeros(0)
        blocks = blocks.reshape(self.groups, self.width, self.width + self.border)
        return Gram(local=blocks[:, :, : self.width], cross=blocks[:, :, self.width :], border=border)
