"""Each pair's score, and its dfbeta: the estimate less the estimate without that pair.

**Effects.** A random effect is a pair's *own* if its level lies within that pair. It is integrated out, and leaves
with the pair. The others, such as a smooth's coefficients, are *shared*, and are treated as parameters with a prior.

**Directions.** The parameters and the shared effects are rewritten as their estimates plus A·z, where AA' is the
model's covariance. The information about z is then the identity. A column of A is a *direction*, and they come in
three sets:

1. the coefficients (the fixed parameters and the shared effects), with every variance held at its estimate;
2. the variances of the pairs' own effects;
3. the variances of the shared effects. No pair is taken to move these.

**One step.** Let Z be the derivative of the rows' predictors in z, ℓ' the rows' scores and W = -ℓ''. For pair g of G,

    s_g = Z_g' ℓ'_g          its score
    L_g = Z_g' W_g Z_g       its information
    d_g = (I - L_g)⁻¹ s_g    its dfbeta, by one Newton step from the estimate

For a binomial with linear terms X, Z = XA with AA' = (X'WX)⁻¹, ℓ' = a - np and W = np(1 - p), and A·d_g is Pregibon's
one-step change in the coefficients. With random terms the scores are centred, and W·Z allows for the own effects'
response. Where a step is long, d_g comes from a refit instead.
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
from calibmodels.fitting.optimizer.newton import maximize
from calibmodels.fitting.optimizer.tolerances import SHORT, TIE
from calibmodels.fitting.random_effects.laplace import LaplacePoint

_ROUNDING = 1e-13  # the share of a covariance that may be rounding
_LINEAR = 0.05  # one step is within about this share of a refit, if it moves the pair's own predictors no further
_LINEAR_WITH_OWN = 0.3  # a pair's own effects on log ρ take up most of a step, so its rows hardly change
_MOST_REFITS = 12  # only a few pairs can each have that much influence, unless there are only a few pairs
_RUNAWAY = 4.0  # a refit that goes this many steps has found separation, which says nothing of the error
_MODE_TOLERANCE = 1e-10  # of the effects' mode at the start of a refit, as in the optimizer
_STATIONARY = 1e-3  # a larger gradient shows that the fit maximized some other objective, as REML does


def _root(cov: Array, floor: float) -> Array:
    """R such that RR' = ``cov``, with a column for each eigenvalue above ``floor``."""
    eigenvalues, eigenvectors = np.linalg.eigh(cov)
    kept = eigenvalues > floor
    return eigenvectors[:, kept] * np.sqrt(eigenvalues[kept])


def _condition_on(cov: Array, given: Array) -> tuple[Array, Array]:
    """Split V into BB' and V - BB', the covariance given some coordinates k, where BB' = V[:, k] V[k, k]⁻¹ V[k, :]."""
    floor = _ROUNDING * np.diag(cov)[given].max(initial=0)
    root = _root(cov[np.ix_(given, given)], floor)
    loadings = cov[:, given] @ np.linalg.pinv(root).T if root.size else cov[:, :0]
    return loadings, cov - loadings @ loadings.T


def row_scores(point: Point) -> Array:
    """ℓ': the objective's derivative in each row's predictors, as (predictors, rows)."""
    return point.row_slopes if isinstance(point, LaplacePoint) else point.score


class Influence:
    """The directions of a fit at ``point``, whose model-based covariance is ``cov``, and each pair's dfbeta in them.

    Attributes
    ----------
    pairs : each row's pair, numbered from 0.
    sensitivity : below 1 for a capped ratio. Its scores and dfbetas hold the weights fixed, so divide them by this.
    theta_loadings, effect_loadings : A, as (parameters, directions) and (effects, directions).
    prior_loadings : how the shared effects, scaled to a standard normal prior, change in the first set of directions.
    is_own : which effects are a pair's own.
    n_coefficients : the number of directions in the first set.
    n_moved : the number in the first two sets, which are those that the pairs move.
    n_directions : the number in all three.
    """

    def __init__(self, point: Point, cov: Array, pairs: Array, sensitivity: float = 1.0) -> None:
        self.point = point
        self.pairs = pairs
        self.sensitivity = sensitivity
        problem = point.problem
        # For each random term, the pair of each of its levels; or None if its effects are shared.
        self._owners = [term.owners(pairs) if term.grouping else None for term in problem.random]

        is_shared_variance = np.zeros(len(cov), bool)
        is_own_variance = np.zeros(len(cov), bool)
        for block, owners in zip(problem.of_kind("variance"), self._owners, strict=True):
            is_shared_variance[block.at] = owners is None
            is_own_variance[block.at] = owners is not None
        is_fixed = ~(is_shared_variance | is_own_variance)

        # The three sets of directions, last first. Each is what remains given those before it.
        shared_variances, remaining = _condition_on(cov, np.flatnonzero(is_shared_variance))
        own_variances, remaining = _condition_on(remaining, np.flatnonzero(is_own_variance))
        floor = _ROUNDING * np.diag(remaining).max(initial=0)
        fixed = _root(remaining * np.outer(is_fixed, is_fixed), floor)

        if isinstance(point, LaplacePoint):
            self._set_mixed_loadings(point, fixed, np.hstack([own_variances, shared_variances]))
        else:
            self.is_own = np.zeros(0, bool)
            self.theta_loadings = fixed
            self.effect_loadings = np.zeros((0, fixed.shape[1]))
            self.prior_loadings = np.zeros((0, fixed.shape[1]))
        self.n_directions: int = self.theta_loadings.shape[1]
        self.n_moved: int = self.n_directions - shared_variances.shape[1]
        self.n_coefficients: int = self.n_moved - own_variances.shape[1]

    def _set_mixed_loadings(self, point: LaplacePoint, fixed: Array, variances: Array) -> None:
        """Add a direction for each shared effect, and find how the effects' modes follow in every direction.

        The effects are b = Λu, where u has a standard normal prior and, at the mode, the information H.
        """
        layout = point.layout
        hessian = point.mode.arrow
        self.is_own = np.ones(layout.size, bool)
        for place, owners in zip(layout.places, self._owners, strict=True):
            self.is_own[place] = owners is not None
        shared = np.flatnonzero(~self.is_own)
        cells = max(layout.rows, layout.size) * len(shared)
        limits.check_limit(cells, limits.CROSSED_CELLS, "Errors by pair would need {} cells", "Use the bootstrap.")

        # For the shared effects k: du = H⁻¹[:, k] R⁻ᵀ, where RR' = H⁻¹[k, k].
        u_by_shared = np.zeros((layout.size, len(shared)))
        if len(shared):
            selector = np.zeros((layout.size, len(shared)))
            selector[shared, np.arange(len(shared))] = 1
            cov_with_shared = hessian.solve(selector)
            root = np.linalg.cholesky(cov_with_shared[shared])
            u_by_shared = linalg.solve_triangular(root, cov_with_shared.T, lower=True).T

        # For the fixed parameters: du = -H⁻¹ Λ' J dθ, where J is the information between the effects and θ.
        cross_information = point.pull @ fixed[: point.pull.shape[1]]
        u_by_fixed = -hessian.solve(point.scale.times(cross_information, transpose=True))

        u_by_coefficients = np.hstack([u_by_fixed, u_by_shared])
        theta_by_shared = np.zeros((len(fixed), len(shared)))
        self.prior_loadings = u_by_coefficients[shared]
        self.theta_loadings = np.hstack([fixed, theta_by_shared, variances])
        self.effect_loadings = np.hstack([point.scale.times(u_by_coefficients), point.sensitivity @ variances])

    def in_directions(self, by_theta: Array, by_effects: sparse.csr_array | None) -> Array:
        """The chain rule: gradients in the directions, from those in ``theta`` and in the effects."""
        gradients = by_theta @ self.theta_loadings
        if by_effects is None:
            return gradients
        return gradients + by_effects @ self.effect_loadings

    def _design_with(self, effect_loadings: Array) -> Array:
        """The derivative of each row's predictors in each direction, if the effects change by these loadings."""
        problem = self.point.problem
        predictors = zip(self.point.parts, problem.spans, strict=True)
        design = np.array([part.jacobian.T @ self.theta_loadings[span] for part, span in predictors])
        if problem.random:
            design = design + problem.layout.spread(effect_loadings)
        return design

    @cached_property
    def design(self) -> Array:
        """Z, as (predictors, rows, directions). It leaves out the pairs' own effects."""
        return self._design_with(self.effect_loadings * ~self.is_own[:, None])

    @cached_property
    def weighted_design(self) -> Array:
        """W·Z in the first set of directions, where this Z includes the response of the pairs' own effects."""
        point = self.point
        assert isinstance(point, LaplacePoint | RowPoint)
        derivatives = point.mode.rows if isinstance(point, LaplacePoint) else point.rows
        design = self._design_with(self.effect_loadings) if self.is_own.any() else self.design
        design = design[..., : self.n_coefficients]
        weighted = np.zeros(design.shape)
        for k in range(len(design)):
            for j in range(len(design)):
                weighted[k] -= derivatives[k, j][:, None] * design[j]  # W[k, j] = -∂²ℓ / ∂η_k ∂η_j
        return weighted

    @cached_property
    def log_rho(self) -> Array:
        """Each row's log ρ, without the offset and its pair's own effects."""
        point = self.point
        log_rho = point.parts[0].eta - point.problem.predictors[0].offset
        if isinstance(point, LaplacePoint):
            shared_effects = point.effects * ~self.is_own
            log_rho = log_rho + point.layout.spread(shared_effects)[0]
        return log_rho

    @cached_property
    def scores(self) -> Array:
        """s_g = Z_g' ℓ'_g, as (pairs, ``n_moved``). For unpaired hauls they are centred within strata."""
        point = self.point
        by_row = np.einsum("kn,knd->nd", row_scores(point), self.design[..., : self.n_moved])
        scores = summing(self.pairs) @ by_row
        scores = within_strata(scores, self.pairs, point.problem.strata)
        if not isinstance(point, LaplacePoint):
            return scores
        for term, (block, owners) in enumerate(zip(point.blocks, self._owners, strict=True)):
            if owners is not None:  # a pair's own levels also have a score for their variance
                by_level = point.level_slopes(term) @ self.theta_loadings[block.at, : self.n_moved]
                np.add.at(scores, owners, by_level)
        return scores - scores.mean(axis=0)  # their sum is not 0, but balances the priors' score

    @cached_property
    def one_step_dfbeta(self) -> Array:
        """d_g = (I - L_g)⁻¹ s_g, as (pairs, ``n_moved``)."""
        n_pairs = len(self.scores)
        first_set = slice(self.n_coefficients)
        of_coefficients = newton_steps(
            self.scores[:, first_set], self.design[..., first_set], self.weighted_design, self.pairs
        )
        # Every pair informs a variance about equally, so there L_g = I / G.
        of_variances = self.scores[:, self.n_coefficients :] * n_pairs / max(n_pairs - 1, 1)
        return np.hstack([of_coefficients, of_variances])

    @cached_property
    def dfbeta(self) -> Array:
        """The same, with a refit in place of each step that is too long to trust."""
        dfbeta = self.one_step_dfbeta.copy()
        for pair in self._pairs_to_refit():
            refitted = self._refitted_dfbeta(int(pair))
            if refitted is not None and np.linalg.norm(refitted) < _RUNAWAY * np.linalg.norm(dfbeta[pair]):
                dfbeta[pair] = refitted
        return dfbeta

    def _pairs_to_refit(self) -> Array:
        """The few pairs whose step changes their own log ρ by so much that the likelihood is not quadratic."""
        problem = self.point.problem
        has_shape = any(len(block.names) > 1 for block in problem.of_kind("curve"))
        if has_shape or len(self.scores) < 3:
            return np.zeros(0, int)  # the jackknife fails for an estimate that jumps, as a breakpoint does

        # DFFIT: the change in a row's log ρ without its pair. Take its root mean square by pair, weighted by |ℓ'|.
        dffit = row_dot(self.design[0, :, : self.n_moved], self.one_step_dfbeta[self.pairs])
        weights = np.abs(self.point.score[0]) + 1e-300
        rms_dffit = np.sqrt(np.bincount(self.pairs, weights * dffit**2) / np.bincount(self.pairs, weights))

        terms = zip(problem.random, self._owners, strict=True)
        has_own_log_rho = any(owners is not None and term.predictor == 0 for term, owners in terms)
        limit = _LINEAR_WITH_OWN if has_own_log_rho else _LINEAR
        n_refits = min((rms_dffit > limit).sum(), _MOST_REFITS)
        return np.argsort(-rms_dffit)[:n_refits]

    @np.errstate(all="ignore")
    def _refit_without(self, pair: int) -> Point | None:
        """The optimum of the other pairs, with the variances of shared effects held; None if it is not found."""
        point = self.point
        if type(point) not in (RowPoint, LaplacePoint):  # a refit would not be by the fit's own integration
            return None
        rows = np.flatnonzero(self.pairs != pair)
        renumbered = self.pairs[rows] - (self.pairs[rows] > pair)
        problem = point.problem.take(rows, renumbered, self.pairs)

        loadings = self.theta_loadings[:, : self.n_moved]
        is_moved = np.linalg.norm(loadings, axis=1) > np.sqrt(_ROUNDING)
        region = local_region(problem, point.theta).holding(~is_moved)
        for block, owners in zip(problem.of_kind("variance"), self._owners, strict=True):
            if owners is None:
                region = region.holding(block.at)
        if np.abs(point.gradient * region.free).max() > _STATIONARY:
            return None

        objective = Integration().objective(problem)
        step = self.one_step_dfbeta[pair]
        theta = point.theta - loadings @ step * region.free
        if isinstance(point, LaplacePoint):  # start the effects too from where the step puts them
            effects = point.effects - self.effect_loadings[:, : self.n_moved] @ step
            added_by_row = point.layout.spread(effects)[:, rows]
            start: Point = LaplacePoint(problem, theta, added_by_row, _MODE_TOLERANCE)
        else:
            start = objective.at(theta)
        ascent = maximize(objective, start, region, maxiter=SHORT, tolerance=TIE)
        return ascent.point if ascent.stationary else None

    @np.errstate(all="ignore")
    def _refitted_dfbeta(self, pair: int) -> Array | None:
        """The d that solves A·d = (estimates - estimates without the pair), over ``theta`` and the shared effects."""
        point = self.point
        refit = self._refit_without(pair)
        if refit is None:
            return None
        loadings = self.theta_loadings[:, : self.n_moved]
        change = point.theta - refit.theta
        if isinstance(point, LaplacePoint) and isinstance(refit, LaplacePoint):
            for term, owners in enumerate(self._owners):
                if owners is not None:
                    continue
                in_fit = point.layout.places[term].ravel()
                in_refit = refit.layout.places[term].ravel()
                if len(in_fit) != len(in_refit):  # a level left with the pair
                    return None
                loadings = np.vstack([loadings, self.effect_loadings[in_fit, : self.n_moved]])
                change = np.concatenate([change, point.effects[in_fit] - refit.effects[in_refit]])
        # Solve for a correction to the step, so that the step stands wherever the change does not determine d.
        step = self.one_step_dfbeta[pair]
        correction = np.linalg.lstsq(loadings, change - loadings @ step, rcond=1e-9)[0]
        return step + correction
