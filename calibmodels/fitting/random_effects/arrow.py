"""Cholesky's decomposition of H = Λ'Z'WZΛ + I, an arrow matrix, in time linear in the number of groups.

With local blocks H_g, cross blocks B_g and border C, let D_g = H_g⁻¹B_g. The Schur complement is
S = C - Σ B_g'D_g, and log|H| = Σ log|H_g| + log|S|.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from calibmodels.common.arrays import Array, row_dot
from calibmodels.fitting.random_effects.layout import BlockDiagonal, Gram, Layout

_WIDE = 16  # up to this width, substituting across all blocks at once beats a LAPACK call for each


def _inverse_root(matrices: Array) -> tuple[Array, float]:
    """R with RR' the inverse of each matrix, and the total log-determinant. Raises unless positive definite."""
    size = matrices.shape[-1]
    if size <= 1:  # intercepts alone, or no local effects
        if not (matrices > 0).all():
            raise np.linalg.LinAlgError("A block is not positive.")
        return matrices**-0.5, float(np.log(matrices).sum())
    if matrices.ndim == 2:
        upper, failed = linalg.lapack.dpotrf(matrices)
        if failed:
            raise np.linalg.LinAlgError("The border is not positive definite.")
        return linalg.lapack.dtrtri(upper)[0], 2 * float(np.log(upper.diagonal()).sum())
    lower = np.linalg.cholesky(matrices)
    diagonal = lower.diagonal(0, 1, 2)
    log_determinant = 2 * float(np.log(diagonal).sum())
    if size > _WIDE:
        return np.ascontiguousarray(np.linalg.inv(lower).mT), log_determinant
    # Forward substitution, with the blocks on the last axis so that each step runs along them.
    multipliers = np.divide(lower.transpose(1, 2, 0), -diagonal.T[:, None], order="C")
    inverse = np.zeros(multipliers.shape)
    inverse.reshape(size * size, -1)[:: size + 1] = 1 / diagonal.T
    for i in range(1, size):
        np.einsum("kg,kjg->jg", multipliers[i, :i], inverse[:i, :i], out=inverse[i, :i])
    return np.ascontiguousarray(inverse.T), log_determinant


def _times(left: Array, right: Array) -> Array:
    """The product of each pair of blocks. For intercepts alone that needs no BLAS call for each."""
    return left * right if left.shape[-1] == 1 else left @ right


class Arrow:
    """The decomposed Hessian of u. ``numpy.linalg.LinAlgError`` means that it is not positive definite."""

    def __init__(self, layout: Layout, gram: Gram, scale: BlockDiagonal) -> None:
        self.layout, self.gram, self.scale = layout, gram, scale
        head = layout.head
        border = layout.border
        self._half = _times(gram.local, scale.local)
        self.local = _times(scale.local.mT, self._half)
        self.schur = np.zeros((0, 0))
        self.local.reshape(layout.groups, -1)[:, :: layout.width + 1] += 1
        self.root, self.log_determinant = _inverse_root(self.local)
        self.inverse = _times(self.root, self.root.mT.copy())  # on a view NumPy takes a slower routine
        self.coupling = np.zeros((head, 0))
        self.border_root = np.zeros((0, 0))
        if border:
            self._cross = (gram.cross.reshape(head, border) @ scale.border).reshape(gram.cross.shape)
            # Through the root, not the inverse, whose rounding would swamp S when counts and scales are huge.
            whitened = _times(_times(scale.local, self.root).mT, self._cross)
            self.coupling = _times(self.root, whitened).reshape(head, border)
            whitened = whitened.reshape(head, border)
            self.schur = scale.border.T @ gram.border @ scale.border - whitened.T @ whitened
            self.schur.flat[:: border + 1] += layout.precision[head:]
            self.border_root, log_determinant = _inverse_root(self.schur)
            self.log_determinant += log_determinant
        self.border_inverse = self.border_root @ self.border_root.T

    def decouple(self, right: Array) -> Array:
        """Each block's own solution, and the border's once the blocks are eliminated."""
        head = self.layout.head
        reduced = right.copy()
        reduced[head:] -= self.coupling.T @ right[:head]
        return BlockDiagonal(self.inverse, self.border_inverse).times(reduced)

    def couple(self, decoupled: Array) -> Array:
        """Let the blocks respond to the border."""
        head = self.layout.head
        coupled = decoupled.copy()
        coupled[:head] -= self.coupling @ decoupled[head:]
        return coupled

    def solve(self, right: Array) -> Array:
        """H⁻¹ times a vector or matrix."""
        return self.couple(self.decouple(right))

    @cached_property
    def _border_response(self) -> Array:
        """How b moves with the border's u, once the blocks have responded: (size, border)."""
        return self.scale.times(np.concatenate([-self.coupling, np.eye(self.layout.border)]))

    def leverages(self, inverse: BlockDiagonal) -> Array:
        """The conditional covariance of each row's predictors, (predictors, predictors, rows).

        ``inverse`` stands for the inverses of the local blocks and of S.
        """
        layout = self.layout
        leverages = np.zeros((len(layout.sides), len(layout.sides), layout.rows))
        if layout.border:
            response = self._border_response
            responses = [layout.shared[k] @ response[layout.head :][layout.sides[k]] for k in layout.active]
            for i, k in enumerate(layout.active):
                if k in layout.local:
                    responses[i] += layout.local[k] @ response[: layout.head]
                weighted = responses[i] @ inverse.border
                for j, other in zip(layout.active[: i + 1], responses, strict=False):
                    leverages[k, j] = leverages[j, k] = row_dot(weighted, other)
        covariance = _times(_times(self.scale.local, inverse.local), self.scale.local.mT)
        for k, local in layout.local.items():
            weighted = local @ covariance.reshape(layout.head, layout.width)
            for j, block_columns in layout.block_columns.items():
                leverages[k, j] += row_dot(weighted, block_columns)
        return leverages

    def scale_derivative(self, inverse: BlockDiagonal) -> BlockDiagonal:
        """∂(½ log|H|)/∂Λ = Z'WZΛH⁻¹ on the pattern of Λ, with ``inverse`` as in ``leverages``."""
        layout = self.layout
        gram = self.gram
        local = _times(self._half, inverse.local)
        if not layout.border:
            return BlockDiagonal(local, gram.border)
        coupling = self.coupling.reshape(gram.cross.shape)
        weighted = (self.coupling @ inverse.border).reshape(coupling.shape)
        local += (_times(self._half, coupling) - self._cross) @ weighted.mT
        through = gram.cross.reshape(self.coupling.shape).T @ self._border_response[: layout.head]
        return BlockDiagonal(local, (gram.border @ self.scale.border + through) @ inverse.border)

    def variances(self) -> Array:
        """The diagonal of H⁻¹."""
        noise = np.concatenate([self.coupling @ self.border_root, self.border_root])
        local = np.diagonal(self.inverse, axis1=1, axis2=2).ravel()
        return np.concatenate([local, np.zeros(self.layout.border)]) + row_dot(noise, noise)

    def error_roots(self, contrasts: sparse.csr_array) -> list[sparse.csr_array | Array]:
        """Matrices R whose ΣRR' is the conditional covariance of ``contrasts @ b``."""
        layout = self.layout
        roots = [contrasts @ (self._border_response @ self.border_root)]
        local = contrasts[:, : layout.head]
        if local.nnz:
            each = np.arange(layout.groups + 1)
            roots.append(sparse.csr_array(local @ sparse.bsr_array((self.scale.local @ self.root, each[:-1], each))))
        return roots
