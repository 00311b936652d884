"""How far each pair moves a fit.

An effect is a pair's *own* if its level lies within that pair: it is integrated out, and leaves with the pair. The
others, such as a smooth's coefficients, are *shared*, and are treated as parameters with a prior. Everything is in
*directions*, in which the model's covariance is the identity. Those that hold the variances still come first.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from calibmodels.common import limits
from calibmodels.common.arrays import Array, row_dot
from calibmodels.fitting.curve_search.search import local_region
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.leave_out import newton_steps, summing, within_strata
from calibmodels.fitting.objective import Point, RowPoint
from calibmodels.fitting.optimizer.newton import SHORT, TIE, maximize
from calibmodels.fitting.random_effects.laplace import LaplacePoint

_ROUNDING = 1e-13  # the share of a covariance that may be rounding
_LINEAR = 0.05  # one step is within about this share of a refit, if it moves the pair's own predictors no further
_LINEAR_WITH_OWN = 0.3  # a pair's own effects on log ρ take up most of a move, so its rows hardly change
_REFITS = 12  # only a few pairs can each have that much influence, unless there are only a few pairs
_RUNAWAY = 4.0  # a refit that goes this many steps has found separation, which says nothing of the error


def _root(cov: Array, floor: float) -> Array:
    values, vectors = np.linalg.eigh(cov)
    return vectors[:, values > floor] * np.sqrt(values[values > floor])


def _split(cov: Array, among: Array) -> tuple[Array, Array]:
    """Loadings on what some coordinates explain, and the covariance that is left with those held."""
    own = _root(cov[np.ix_(among, among)], _ROUNDING * np.diag(cov)[among].max(initial=0))
    loadings = cov[:, among] @ np.linalg.pinv(own).T if own.size else cov[:, :0]
    return loadings, cov - loadings @ loadings.T


class Influence:
    """The directions of a fit at ``point``, whose model-based covariance is ``cov``, and the pairs' pull on them.

    Attributes
    ----------
    theta, effects : how ``theta`` and the effects move along each direction.
    own : which effects are a pair's own.
    held, count : the number of directions that hold every variance still, and of those that the pairs move.
    prior : how the shared effects' standard normals move along the first ``held``.
    """

    def __init__(self, point: Point, cov: Array, pairs: Array) -> None:
        self.point, self.pairs, problem = point, pairs, point.problem
        self._owners = [term.owners(pairs) if term.grouping else None for term in problem.random]
        kind = np.zeros(len(cov), int)
        for block, owners in zip(problem.of_kind("variance"), self._owners, strict=True):
            kind[block.at] = 2 if owners is None else 1
        of_shared, rest = _split(cov, np.flatnonzero(kind == 2))
        of_own, rest = _split(rest, np.flatnonzero(kind == 1))
        fixed = _root(rest * np.outer(kind == 0, kind == 0), _ROUNDING * np.diag(rest).max(initial=0))
        self.own, self.effects, self.prior = np.zeros(0, bool), np.zeros((0, fixed.shape[1])), fixed[:0]
        self.theta = fixed
        if isinstance(point, LaplacePoint):
            self._add_effects(point, fixed, np.hstack([of_own, of_shared]))
        self.count = self.theta.shape[1] - of_shared.shape[1]
        self.held = self.count - of_own.shape[1]

    def _add_effects(self, point: LaplacePoint, fixed: Array, variances: Array) -> None:
        layout, arrow = point.layout, point.mode.arrow
        self.own = np.ones(layout.size, bool)
        for place, owners in zip(layout.places, self._owners, strict=True):
            self.own[place] = owners is not None
        shared = np.flatnonzero(~self.own)
        cells = max(layout.rows, layout.size) * len(shared)
        limits.check_limit(cells, limits.CROSSED_CELLS, "Errors by pair would need {} cells", "Use the bootstrap.")
        response = np.zeros((layout.size, len(shared)))
        response[shared, np.arange(len(shared))] = 1
        if len(shared):
            response = arrow.solve(response)
            response = linalg.solve_triangular(np.linalg.cholesky(response[shared]), response.T, lower=True).T
        pulled = point.scale.times(point.pull @ fixed[: point.pull.shape[1]], transpose=True)
        normals = np.hstack([-arrow.solve(pulled), response])
        self.prior = normals[shared]
        self.theta = np.hstack([fixed, np.zeros((len(fixed), len(shared))), variances])
        self.effects = np.hstack([point.scale.times(normals), point.sensitivity @ variances])

    def along(self, gradient: Array, contrasts: sparse.csr_array | None) -> Array:
        """Gradients in the directions, from those in ``theta`` and in the effects."""
        return gradient @ self.theta + (0 if contrasts is None else contrasts @ self.effects)

    def _rows(self, effects: Array) -> Array:
        problem = self.point.problem
        found = np.array([p.jacobian.T @ self.theta[at] for p, at in zip(self.point.parts, problem.spans, strict=True)])
        return found + problem.layout.spread(effects) if problem.random else found

    @cached_property
    def direct(self) -> Array:
        """How each row's predictors move along each direction, without its pair's own effects."""
        return self._rows(self.effects * ~self.own[:, None])

    @cached_property
    def weighted(self) -> Array:
        """Minus the change of each row's score along the directions that hold the variances."""
        point, whole = self.point, (self._rows(self.effects) if self.own.any() else self.direct)[..., : self.held]
        assert isinstance(point, LaplacePoint | RowPoint)
        rows, each = point.mode.rows if isinstance(point, LaplacePoint) else point.rows, range(len(whole))
        return np.array([sum(-rows[k, j][:, None] * whole[j] for j in each) for k in each])

    @cached_property
    def log_rho(self) -> Array:
        """Each row's log ρ, without the offset and its pair's own effects."""
        point = self.point
        found = point.parts[0].eta - point.problem.predictors[0].offset
        return found + point.layout.spread(point.effects * ~self.own)[0] if isinstance(point, LaplacePoint) else found

    @cached_property
    def scores(self) -> Array:
        """Each pair's gradient along the directions that the pairs move."""
        point = self.point
        slopes = point.row_slopes if isinstance(point, LaplacePoint) else point.score
        scores = summing(self.pairs) @ np.einsum("kn,knd->nd", slopes, self.direct[..., : self.count])
        scores = within_strata(scores, self.pairs, point.problem.strata)
        if not isinstance(point, LaplacePoint):
            return scores
        for i, (block, owners) in enumerate(zip(point.blocks, self._owners, strict=True)):
            if owners is not None:
                np.add.at(scores, owners, point.level_slopes(i) @ self.theta[block.at, : self.count])
        return scores - scores.mean(axis=0)  # the priors take up their sum

    @cached_property
    def steps(self) -> Array:
        """The fit less that without each pair, by one Newton step. Every pair informs a variance about equally."""
        held, pairs = self.held, len(self.scores)
        steps = newton_steps(self.scores[:, :held], self.direct[..., :held], self.weighted, self.pairs)
        return np.hstack([steps, self.scores[:, held:] * pairs / max(pairs - 1, 1)])

    @cached_property
    def moves(self) -> Array:
        """The same, with a refit in place of each step that is too long to trust. Shapes and smoothing are held."""
        problem, moves = self.point.problem, self.steps.copy()
        if any(len(block.names) > 1 for block in problem.of_kind("curve")) or len(moves) < 3:
            return moves  # the jackknife fails for an estimate that jumps, as a breakpoint does
        own = row_dot(self.direct[0, :, : self.count], moves[self.pairs])
        weight = np.abs(self.point.score[0]) + 1e-300
        reach = np.sqrt(np.bincount(self.pairs, weight * own**2) / np.bincount(self.pairs, weight))
        cushioned = any(o is not None and not t.predictor for t, o in zip(problem.random, self._owners, strict=True))
        for pair in np.argsort(-reach)[: min((reach > (_LINEAR_WITH_OWN if cushioned else _LINEAR)).sum(), _REFITS)]:
            found = self._refit(int(pair))
            if found is not None and np.linalg.norm(found) < _RUNAWAY * np.linalg.norm(moves[pair]):
                moves[pair] = found
        return moves

    @np.errstate(all="ignore")
    def _refit(self, pair: int) -> Array | None:
        point, rows = self.point, np.flatnonzero(self.pairs != pair)
        problem = point.problem.take(rows, self.pairs[rows] - (self.pairs[rows] > pair), self.pairs)
        moving = np.linalg.norm(self.theta[:, : self.count], axis=1) > np.sqrt(_ROUNDING)
        objective, region = Integration().objective(problem), local_region(problem, point.theta).holding(~moving)
        for block, owners in zip(problem.of_kind("variance"), self._owners, strict=True):
            region = region.holding(block.at) if owners is None else region
        if type(point) not in (RowPoint, LaplacePoint) or np.abs(point.gradient * region.free).max() > 1e-3:
            return None  # it was not this objective that the fit maximized
        start = point.theta - self.theta[:, : self.count] @ self.steps[pair] * region.free
        ascent = maximize(objective, objective.at(start), region, maxiter=SHORT, tolerance=TIE)
        basis, change = self.theta[:, : self.count], point.theta - ascent.point.theta
        if isinstance(point, LaplacePoint) and isinstance(other := ascent.point, LaplacePoint) and ascent.stationary:
            for i in (i for i, owners in enumerate(self._owners) if owners is None):
                ours, theirs = point.layout.places[i].ravel(), other.layout.places[i].ravel()
                if len(ours) != len(theirs):
                    return None
                basis = np.vstack([basis, self.effects[ours, : self.count]])
                change = np.concatenate([change, point.effects[ours] - other.effects[theirs]])
        if not ascent.stationary:
            return None
        return self.steps[pair] + np.linalg.lstsq(basis, change - basis @ self.steps[pair], rcond=1e-9)[0]
