"""Adaptive Gauss-Hermite quadrature, for one grouping with one or two effects.

Each group's nodes are û + Rz, where RR' = H⁻¹. The gradient is exact, movement of the nodes included. It
has the form of Laplace's, with averages over the nodes in place of values at the mode.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse, special

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_whole
from calibmodels.fitting.objective import Point
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.random_effects.laplace import Laplace, LaplacePoint
from calibmodels.fitting.random_effects.layout import BlockDiagonal
from calibmodels.fitting.random_effects.term import MOST_CELLS

_POINTS = (25, 11)  # default nodes for one effect, and for each of two, where the cost is their square


class QuadraturePoint(LaplacePoint):
    """A point of ``Quadrature``. Arrays over the nodes have them on the last axis."""

    def __init__(self, rule: "Quadrature", theta: Array, near: Point | Array | None) -> None:
        self._rule = rule
        super().__init__(rule.problem, theta, near, 1e-16)

    def _integral(self) -> float:
        layout = self.layout
        mode = self.mode
        rule = self._rule
        self._u = mode.u.reshape(layout.groups, layout.width, 1) + mode.arrow.root @ rule.nodes
        effects = (self.scale.local @ self._u).reshape(layout.head, -1)
        eta = np.repeat(self.fixed, len(rule.log_weights), axis=1)
        shape = (layout.rows, len(rule.log_weights))
        for k, local in layout.local.items():
            eta[k] += (local @ effects).ravel()
        rows = self.problem.family.derivatives(eta, rule.observed)
        self._scores = rows.score.reshape(len(eta), *shape)
        terms = rule.by_group @ rows.value.reshape(shape) - (self._u**2).sum(axis=1) / 2 + rule.log_weights
        totals = special.logsumexp(terms, axis=1, keepdims=True)
        self._shares = np.exp(terms - totals)
        # The derivative of a Cholesky root keeps the lower triangle and half the diagonal.
        root = mode.arrow.root
        moments = rule.nodes @ self._slopes.mT @ root + np.eye(layout.width)
        self._inverse = BlockDiagonal(root @ (np.tril(moments) + np.tril(moments, -1).mT) @ root.mT, np.zeros((0, 0)))
        return float(totals.sum()) - mode.arrow.log_determinant / 2

    @cached_property
    def _by_effect(self) -> Array:
        """Z'ℓ' at each node, times the node's share."""
        return self.layout.collect(self._scores).reshape(self._u.shape) * self._shares[:, None]

    @cached_property
    def _slopes(self) -> Array:
        """The joint density's gradient in u at each node, times the node's share."""
        return self.scale.local.mT @ self._by_effect - self._u * self._shares[:, None]

    def _direct(self) -> tuple[Array, Array, BlockDiagonal]:
        score = np.einsum("knj,nj->kn", self._scores, self._shares[self.layout.row_groups])
        return score, self._slopes.sum(axis=2).ravel(), BlockDiagonal(self._by_effect @ self._u.mT, np.zeros((0, 0)))


class Quadrature(Laplace):
    """The marginal likelihood with ``points`` nodes in each dimension; one node is Laplace's."""

    def __init__(self, problem: Problem, points: int | None) -> None:
        super().__init__(problem)
        layout = problem.layout
        if layout.border or layout.width > 2 or len({term.grouping for term in problem.random}) > 1:
            raise InputError(
                "Quadrature takes one grouping with one or two effects, such as (1 | g) or (1 + x | g), and "
                "no smooths. Use integration='laplace' for this model."
            )
        self.points = _POINTS[layout.width - 1] if points is None else check_whole("n_quad", points)
        remedy = "Adaptive quadrature rarely needs more than 25."
        limits.check_limit(self.points, limits.QUADRATURE_POINTS, "n_quad is {}", remedy)
        count = self.points**layout.width
        limits.check_limit(count * layout.rows, MOST_CELLS, "Rows times nodes come to {}", "Lower n_quad.")
        nodes, weights = special.roots_hermitenorm(self.points)
        chosen = np.array(list(product(range(self.points), repeat=layout.width))).T
        self.nodes = nodes[chosen]
        self.log_weights = (np.log(weights / np.sqrt(2 * np.pi)) + nodes**2 / 2)[chosen].sum(axis=0)
        self.observed = np.repeat(problem.observed, count, axis=1)
        self.by_group = sparse.csr_array((np.ones(layout.rows), (layout.row_groups, np.arange(layout.rows))))

    def _point(self, theta: Array, near: Point | Array | None, tolerance: float) -> LaplacePoint:
        return QuadraturePoint(self, theta, near)
