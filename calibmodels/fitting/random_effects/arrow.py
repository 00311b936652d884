"""Cholesky's decomposition of H = Λ'Z'WZΛ + I, an arrow matrix, in time linear in the number of groups.

With local blocks H_g, cross blocks B_g and border C, let D_g = H_g⁻¹B_g. The Schur complement is
S = C - Σ B_g'D_g, and log|H| = Σ log|H_g| + log|S|.

G = Z'WZ is the ``gram`` and Λ the ``scale``. Their parts are G_g and Λ_g in a block, G_gc across, and G_c and Λ_c in
the border.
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
        inverse_upper, _ = linalg.lapack.dtrtri(upper)
        return inverse_upper, 2 * float(np.log(upper.diagonal()).sum())

    # With H = LL', R is the transpose of L⁻¹ and log|H| = 2 Σ log Lᵢᵢ.
    lower = np.linalg.cholesky(matrices)
    diagonal = lower.diagonal(0, 1, 2)
    log_determinant = 2 * float(np.log(diagonal).sum())
    if size > _WIDE:
        return np.ascontiguousarray(np.linalg.inv(lower).mT), log_determinant
    return _inverse_transpose(lower), log_determinant


def _inverse_transpose(lower: Array) -> Array:
    """X' for each lower triangle L, where X = L⁻¹. By forward substitution, Xᵢⱼ = -Σₖ (Lᵢₖ / Lᵢᵢ) Xₖⱼ over k < i."""
    size = lower.shape[-1]
    # The blocks go on the last axis, so that each step runs along them.
    diagonal = lower.diagonal(0, 1, 2).T
    multipliers = np.divide(lower.transpose(1, 2, 0), -diagonal[:, None], order="C")
    inverse = np.zeros(multipliers.shape)
    inverse.reshape(size * size, -1)[:: size + 1] = 1 / diagonal  # Xᵢᵢ = 1 / Lᵢᵢ
    for i in range(1, size):
        np.einsum("kg,kjg->jg", multipliers[i, :i], inverse[:i, :i], out=inverse[i, :i])
    return np.ascontiguousarray(inverse.T)


def _times(left: Array, right: Array) -> Array:
    """The product of each pair of blocks. For intercepts alone that needs no BLAS call for each."""
    return left * right if left.shape[-1] == 1 else left @ right


class Arrow:
    """The decomposed Hessian of u. ``numpy.linalg.LinAlgError`` means that it is not positive definite.

    Attributes
    ----------
    local, inverse, root : each H_g, its inverse, and R_g with R_g R_g' = H_g⁻¹.
    coupling : the D_g, stacked as (head, border).
    schur, border_inverse, border_root : S, its inverse, and R_c with R_c R_c' = S⁻¹.
    log_determinant : log|H|.
    """

    def __init__(self, layout: Layout, gram: Gram, scale: BlockDiagonal) -> None:
        self.layout = layout
        self.gram = gram
        self.scale = scale

        # H_g = Λ_g' G_g Λ_g + I
        self._scaled_local = _times(gram.local, scale.local)
        self.local = _times(scale.local.mT, self._scaled_local)
        diagonals = self.local.reshape(layout.groups, -1)[:, :: layout.width + 1]  # a view
        diagonals += 1
        self.root, self.log_determinant = _inverse_root(self.local)
        self.inverse = _times(self.root, self.root.mT.copy())  # on a view NumPy takes a slower routine

        self.coupling = np.zeros((layout.head, 0))
        self.schur = np.zeros((0, 0))
        self.border_root = np.zeros((0, 0))
        if layout.border:
            self._eliminate_blocks()
            self.border_root, border_log_determinant = _inverse_root(self.schur)
            self.log_determinant += border_log_determinant
        self.border_inverse = self.border_root @ self.border_root.T

    def _eliminate_blocks(self) -> None:
        """Set D and S. They go through R_g, since the rounding of H_g⁻¹ would swamp S when counts are huge."""
        gram, scale = self.gram, self.scale
        head, border = self.layout.head, self.layout.border

        # R_g' B_g, where B_g = Λ_g' G_gc Λ_c
        self._scaled_cross = (gram.cross.reshape(head, border) @ scale.border).reshape(gram.cross.shape)
        whitened = _times(_times(scale.local, self.root).mT, self._scaled_cross)

        # D_g = R_g R_g' B_g
        self.coupling = _times(self.root, whitened).reshape(head, border)

        # S = Λ_c' G_c Λ_c - Σ (R_g' B_g)' (R_g' B_g) + the prior precision
        stacked = whitened.reshape(head, border)
        self.schur = scale.border.T @ gram.border @ scale.border - stacked.T @ stacked
        self.schur.flat[:: border + 1] += self.layout.precision[head:]

    def decouple(self, right: Array) -> Array:
        """The first half of a solve for r: H_g⁻¹ r_g in each block, and S⁻¹(r_c - Σ D_g' r_g) in the border."""
        if not self.layout.border:
            return BlockDiagonal(self.inverse, self.border_inverse).times(right)
        head = self.layout.head
        reduced = right.copy()
        reduced[head:] -= self.coupling.T @ right[:head]
        return BlockDiagonal(self.inverse, self.border_inverse).times(reduced)

    def couple(self, decoupled: Array) -> Array:
        """The second half, back substitution: x_g - D_g x_c in each block."""
        if not self.layout.border:
            return decoupled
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

    def _predictor_response(self, k: int) -> Array:
        """The same for predictor k in each row: (rows, border)."""
        layout = self.layout
        of_border_effects = self._border_response[layout.head :]
        response = layout.shared[k] @ of_border_effects[layout.sides[k]]
        if k in layout.local:
            response += layout.local[k] @ self._border_response[: layout.head]
        return response

    def leverages(self, inverse: BlockDiagonal) -> Array:
        """The conditional covariance of each row's predictors, (predictors, predictors, rows).

        ``inverse`` stands for the inverses of the local blocks and of S.
        """
        layout = self.layout
        leverages = np.zeros((len(layout.sides), len(layout.sides), layout.rows))

        # The border's part is Aₖ S⁻¹ Aⱼ', where Aₖ is how predictor k moves with the border's u.
        if layout.border:
            responses: dict[int, Array] = {}
            for k in layout.active:
                responses[k] = self._predictor_response(k)
                weighted = responses[k] @ inverse.border
                for j, response in responses.items():
                    leverages[k, j] = leverages[j, k] = row_dot(weighted, response)

        # A block's part is Zₖ Λ_g H_g⁻¹ Λ_g' Zⱼ'.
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
        local = _times(self._scaled_local, inverse.local)  # G_g Λ_g H_g⁻¹
        if not layout.border:
            return BlockDiagonal(local, gram.border)

        # A block gains (G_g Λ_g D_g - G_gc Λ_c) S⁻¹ D_g'.
        coupling = self.coupling.reshape(gram.cross.shape)
        weighted_coupling = (self.coupling @ inverse.border).reshape(coupling.shape)
        local += (_times(self._scaled_local, coupling) - self._scaled_cross) @ weighted_coupling.mT

        # The border is (G_c Λ_c - Σ G_gc' Λ_g D_g) S⁻¹.
        through_blocks = gram.cross.reshape(self.coupling.shape).T @ self._border_response[: layout.head]
        border = (gram.border @ self.scale.border + through_blocks) @ inverse.border
        return BlockDiagonal(local, border)

    def variances(self) -> Array:
        """The diagonal of H⁻¹: of H_g⁻¹ + D_g S⁻¹ D_g' in each block, and of S⁻¹ in the border."""
        of_blocks = np.diagonal(self.inverse, axis1=1, axis2=2).ravel()
        given_border = np.concatenate([of_blocks, np.zeros(self.layout.border)])
        border_loadings = np.concatenate([self.coupling @ self.border_root, self.border_root])
        return given_border + row_dot(border_loadings, border_loadings)

    def error_roots(self, contrasts: sparse.csr_array) -> list[sparse.csr_array | Array]:
        """Matrices R whose ΣRR' is the conditional covariance of ``contrasts @ b``."""
        layout = self.layout
        roots = [contrasts @ (self._border_response @ self.border_root)]
        local_contrasts = contrasts[:, : layout.head]
        if local_contrasts.nnz:
            row_starts = np.arange(layout.groups + 1)  # one block in each row of blocks, on the diagonal
            block_roots = sparse.bsr_array((self.scale.local @ self.root, row_starts[:-1], row_starts))
            roots.append(sparse.csr_array(local_contrasts @ block_roots))
        return roots
