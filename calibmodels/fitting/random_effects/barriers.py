"""Keeping the optimizer out of the places where Laplace's approximation rises although the integral does not.

Each barrier is added to log|H|, and is exactly 0 in an ordinary fit. A concave likelihood needs neither.

- **Shallow.** The prior alone gives H eigenvalues of 1. A beta-binomial likelihood can be convex and cancel it,
  and as an eigenvalue goes to 0 the approximation goes to +∞.
- **Diffuse.** The likelihood levels off at both ends of log φ, so it is quadratic over a few units at most. If the
  data leave a smooth in φ as wide as its prior, and that is wider still, the approximation sees only the plateau.
"""

from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array, positive_definite, row_dot
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.random_effects.arrow import Arrow
from calibmodels.fitting.random_effects.layout import BlockDiagonal

# The eigenvalues at which the first starts. It is early for the border, because a smooth in φ that the data barely
# touch leads straight to the spike; it changes the log-likelihood by 0.01 only at an eigenvalue of 0.63.
_SHALLOW_BLOCK, _SHALLOW_BORDER = 0.25, 0.8
# The second starts where a smooth's conditional variance exceeds (a share of its prior variance, plus a constant).
# That spares any smooth that the data inform, however large, and holds the others near a variance of 2.5, where the
# approximation is still within 0.1 of the integral. One-sided data inform none enough: a few rows pin it in one
# direction, and it has several modes in the rest.
_UNINFORMED, _ONE_SIDED = (0.8, 0.5), (0.0, 2.5)


@dataclass(frozen=True)
class Barrier:
    """A penalty, with its derivatives in H's local blocks and Schur complement, and in the border of Λ."""

    value: float
    by_hessian: BlockDiagonal
    by_scale: Array


def barrier(problem: Problem, arrow: Arrow) -> Barrier:
    """Both barriers at one mode."""
    local = np.zeros(arrow.local.shape)
    border = np.zeros(arrow.schur.shape)
    scale = np.zeros(arrow.schur.shape)
    value = 0.0
    if not problem.family.concave:
        # Cheap tests first. No eigenvalue of a block's inverse is above that inverse's norm.
        if row_dot(*[arrow.inverse.reshape(len(local), -1)] * 2).max() > _SHALLOW_BLOCK**-2:
            value += _shallow(arrow.local, _SHALLOW_BLOCK, local)
        if len(border) and not positive_definite(arrow.schur - _SHALLOW_BORDER * np.eye(len(border))):
            value += _shallow(arrow.schur, _SHALLOW_BORDER, border)
        for at, square in problem.dispersion_smooths:
            for start in (_UNINFORMED, _ONE_SIDED) if problem.one_sided else (_UNINFORMED,):
                value += _diffuse(arrow, at, square, start, border, scale)
    return Barrier(value, BlockDiagonal(local, border), scale)


def _shallow(matrices: Array, start: float, derivative: Array) -> float:
    """Σ (start/λ - 1)³ over the eigenvalues below ``start``. Its derivative is added to ``derivative``."""
    try:
        np.linalg.cholesky(matrices - start * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        excess = (start / values.clip(min=1e-12) - 1).clip(min=0)
        slopes = -3 * excess**2 * (excess + 1) ** 2 / start
        derivative += (vectors * slopes[..., None, :]) @ vectors.mT
        return float((excess**3).sum())
    return 0.0


def _diffuse(
    arrow: Arrow, at: Array, square: Array, start: tuple[float, float], by_schur: Array, by_scale: Array
) -> float:
    """log(v/constant)³, where v is a smooth's conditional variance less a share of its prior variance.

    Both are averages over rows, and ``square`` is the mean outer product of the smooth's basis in those rows.
    """
    share, constant = start
    scale = arrow.scale.border[at]
    response = scale @ arrow.border_inverse
    weighted = square @ (response - share * scale)
    variance = float((weighted * scale).sum())
    if not variance > constant:
        return 0.0
    excess = np.log(variance / constant)
    slope = 3 * excess**2 / variance
    by_schur -= slope * response.T @ square @ response
    by_scale[at] += 2 * slope * weighted
    return float(excess**3)
