"""Where each random effect sits in one vector, so that their Hessian is an arrow.

The vector starts with ``groups`` blocks of ``width`` *local* effects: those of one grouping factor and of
any nested in it. No row touches two blocks. A *border* follows, with the smooths and the effects that
cross the blocks. The factor is chosen to make the least work.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.fitting.random_effects.term import RandomTerm, check_block, rank_within


@dataclass(frozen=True)
class Blocks:
    """A matrix with the arrow's diagonal pattern: (groups, width, width) and (border, border)."""

    local: Array
    border: Array

    def times(self, vectors: Array, transpose: bool = False) -> Array:
        """The product with a vector, or with each column of a matrix."""
        groups, width, _ = self.local.shape
        local, border = (self.local.mT, self.border.T) if transpose else (self.local, self.border)
        head = vectors[: groups * width]
        if vectors.ndim == 1:
            product = np.einsum("gij,gj->gi", local, head.reshape(groups, width))
        else:
            product = local @ head.reshape(groups, width, vectors.shape[1])
        return np.concatenate([product.reshape(head.shape), border @ vectors[groups * width :]])


@dataclass(frozen=True)
class Gram:
    """Z'WZ as its local blocks, its (groups, width, border) cross blocks and its border."""

    local: Array
    cross: Array
    border: Array

    def times(self, vectors: Array) -> Array:
        """The product with each column of a matrix."""
        groups, width, border = self.cross.shape
        head, cross = groups * width, self.cross.reshape(groups * width, border)
        off_diagonal = np.concatenate([cross @ vectors[head:], cross.T @ vectors[:head]])
        return Blocks(self.local, self.border).times(vectors) + off_diagonal


def _arrange(terms: Sequence[RandomTerm], groups: Array | None) -> tuple[list[Array | None], list[int], int]:
    """For one choice of local factor: the group of each term's levels, their local widths, and the border's."""
    owners = [None if groups is None or term.grouping is None else term.owners(groups) for term in terms]
    pairs = list(zip(terms, owners, strict=True))
    widths = [0 if owner is None else int(np.bincount(owner).max()) * term.structure.size for term, owner in pairs]
    return owners, widths, sum(term.count * term.structure.size for term, owner in pairs if owner is None)


def _work(terms: Sequence[RandomTerm], groups: Array) -> float:
    _, widths, border = _arrange(terms, groups)
    width, count = float(sum(widths)), float(groups.max() + 1)
    return count * width * (width + border) ** 2 + len(groups) * (border**2 + 10 * (width + border)) + border**3


class Layout:
    """The random effects' design.

    Attributes
    ----------
    places : for each term, the position of every effect in the vector, as (levels, size).
    active : the predictors that have random terms.
    precision : the prior precision of each u.
    """

    def __init__(self, terms: Sequence[RandomTerm], predictors: int) -> None:
        self.terms, self.rows = terms, len(terms[0].levels)
        candidates = list({term.grouping: term.levels for term in terms if term.grouping}.values())
        if len(candidates) > 1:
            candidates.sort(key=lambda groups: _work(terms, groups))
        chosen = candidates[0] if candidates else None
        owners, widths, self.border = _arrange(terms, chosen)
        self.row_groups = np.zeros(self.rows, int) if chosen is None else chosen
        self.groups, self.width = int(self.row_groups.max()) + 1, sum(widths)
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
        self.active = [k for k, side in enumerate(self.sides) if k == 0 or side.stop > side.start]
        self._local = [owner is not None for owner in owners]
        self._cells = [self._block_cells(i) for i in range(len(terms))]
        self._fill()

    def _check_size(self) -> None:
        remedy = "A continuous column used as a grouping or as a factor is the usual cause."
        check_block(self.width, self.groups, "The random terms have", remedy)
        limits.check_limit(self.border, limits.CROSSED_EFFECTS, "The crossed and smooth terms have {} effects", remedy)
        cells = max(self.rows, self.head) * (self.width + self.border)
        limits.check_limit(cells, limits.CROSSED_CELLS, "The random effects' design would have {} cells", remedy)

    def _block_cells(self, i: int) -> Array:
        """The flat positions of a term's (levels, size, size) blocks in its part of a ``Blocks``."""
        place = self.places[i] if self._local[i] else self.places[i] - self.head
        width = self.width if self._local[i] else self.border
        return place[:, :, None] * width + place[:, None, :] % width

    def _fill(self) -> None:
        # Dense columns: a row's own block, then the border.
        self.columns = np.zeros((self.rows, self.width + self.border))
        self.precision = np.ones(self.size)
        rows, positions, values = np.arange(self.rows)[:, None], [], []
        for term, place, local in zip(self.terms, self.places, self._local, strict=True):
            position = place[term.levels[:, None], term.slots]
            self.columns[rows, position % self.width if local else position - self.head + self.width] = term.values
            self.precision[place] = term.structure.precision
            if local:
                positions.append(position)
                values.append(term.values)
        self.shared = [np.ascontiguousarray(self.columns[:, self.width :][:, side]) for side in self.sides]
        self.own = np.ascontiguousarray(self.columns[:, : self.width])
        self.local = sparse.csr_array((self.rows, self.head))
        if positions:
            position, value = np.concatenate(positions, axis=1), np.concatenate(values, axis=1)
            starts = np.arange(self.rows + 1) * position.shape[1]
            self.local = sparse.csr_array((value.ravel(), position.ravel(), starts), (self.rows, self.head))
        self.local_t = self.local.T

    def scatter(self, per_term: Sequence[Array]) -> Blocks:
        """A block-diagonal matrix from each term's blocks."""
        blocks = Blocks(np.zeros((self.groups, self.width, self.width)), np.zeros((self.border, self.border)))
        for values, cells, local in zip(per_term, self._cells, self._local, strict=True):
            (blocks.local if local else blocks.border).reshape(-1)[cells] = values
        return blocks

    def gather(self, blocks: Blocks, i: int) -> Array:
        """Term i's blocks."""
        return (blocks.local if self._local[i] else blocks.border).reshape(-1)[self._cells[i]]

    def spread(self, effects: Array) -> Array:
        """Zb: what the effects add to each predictor, as (predictors, rows)."""
        border = effects[self.head :]
        added = np.array([shared @ border[side] for shared, side in zip(self.shared, self.sides, strict=True)])
        added[0] += self.local @ effects[: self.head]
        return added

    def collect(self, by_row: Sequence[Array] | Array) -> Array:
        """Z'r, from each predictor's values by row."""
        border = [shared.T @ values for shared, values in zip(self.shared, by_row, strict=True)]
        return np.concatenate([self.local_t @ by_row[0], *border])

    def gram(self, weights: Array) -> Gram:
        """Z'WZ, for weights (predictors, predictors, rows)."""
        weighted = np.empty_like(self.columns)
        first = self.width + self.sides[0].stop
        np.multiply(self.columns[:, :first], weights[0, 0][:, None], out=weighted[:, :first])
        border = np.zeros((self.border, self.border))
        for k, side in enumerate(self.sides[1:], 1):
            np.multiply(self.shared[k], weights[0, k][:, None], out=weighted[:, self.width :][:, side])
            for j in range(1, len(self.sides)):
                border[self.sides[j], side] = self.shared[j].T @ (self.shared[k] * weights[j, k][:, None])
        border[self.sides[0]] = self.shared[0].T @ weighted[:, self.width :]
        border[:, self.sides[0]] = border[self.sides[0]].T
        blocks = (self.local_t @ weighted).reshape(self.groups, self.width, self.width + self.border)
        return Gram(blocks[:, :, : self.width], blocks[:, :, self.width :], border)
