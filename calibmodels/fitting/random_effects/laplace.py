"""The marginal likelihood by Laplace's approximation, with its exact gradient.

With effects b = Λu and H = Λ'Z'WZΛ + I at the mode û,

    log L(θ) = ℓ(η) - û'û/2 - ½ log|H|.

The first two terms are stationary in û. The third moves with it through W, and by the implicit function
theorem that costs one more solve: with t = ∂(-½ log|H|)/∂η from the rows' third derivatives and
leverages, and v = H⁻¹Λ'Z't, the whole derivative in η is ℓ' + t - WZΛv.

References
----------
Kristensen et al. (2016), Journal of Statistical Software 70(5); Gilmour, Thompson and Cullis (1995),
Biometrics 51, for the average information.
"""

from functools import cached_property
from itertools import product

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.fitting.objective import Objective, Point, rounding, row_information
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.random_effects.barriers import barrier
from calibmodels.fitting.random_effects.layout import BlockDiagonal
from calibmodels.fitting.random_effects.modes import Mode, extrapolate, find_mode, reproducing, weigh
from calibmodels.fitting.solution import Solution

# Tolerances on the decrement of the inner problem, which finds the mode.
_EXACT = 1e-15  # for what is reported
_CLOSE = 1e-10  # near the maximum
_ROUGH = 0.01  # the loosest on the way there
_ROUGHEST = 0.05  # where rounding allows no better
_SHARE = 1e-2  # on the way, this share of what a step changes the log-likelihood by,
_LEAST_SHARE = 1e-6  # or with huge effects as little as this

_LEAVING = 0.03  # a scale smaller than this may leap away from 0; a larger one grows by half at most
_HUGE = 5  # beyond this scale most groups are all or nothing
_STEP = 2e-4  # of a finite difference, in standard errors: a compromise between rounding and bias
_ASYMMETRY = 5e-3  # the most that a differenced information may have, relative to its diagonal


class LaplacePoint(Point):
    """A point of ``Laplace``. Its value is -∞ where the inner problem has no maximum.

    ``near`` is a neighbouring point, or its u, or what its effects added to each predictor by row.
    """

    mode: Mode
    barrier = 0.0

    def __init__(self, problem: Problem, theta: Array, near: Point | Array | None, tolerance: float) -> None:
        self.problem = problem
        self.layout = problem.layout
        self.theta = theta
        self.parts = problem.evaluate(theta)
        self.fixed = self.eta = np.array([part.eta for part in self.parts])
        self.blocks = problem.of_kind("variance")
        self.scale = self.layout.scatter([block.coordinates.cholesky(theta[block.at]) for block in self.blocks])
        self.value = -np.inf
        self.noise = 0.0

        mode = None
        start = self._start_from(near)
        if start is not None:
            mode = find_mode(problem, self.fixed, self.scale, start, tolerance)
        if mode is None:
            mode = find_mode(problem, self.fixed, self.scale, np.zeros(self.layout.size), tolerance)
        if mode is not None:
            self.mode, self.eta, self.score = mode, self.fixed + mode.added, mode.rows.score
            self.noise = rounding(mode.joint, self.eta.size) + mode.decrement
            self.rough = min(tolerance, mode.decrement) > _CLOSE
            self.value = self._integral() + float(problem.constants.sum())

    def _start_from(self, near: Point | Array | None) -> Array | None:
        """A guess at the mode."""
        if isinstance(near, LaplacePoint) and np.isfinite(near.value):
            return extrapolate(self.layout, near.mode, self.scale, self.fixed - near.fixed)
        if isinstance(near, np.ndarray):
            return near if near.ndim == 1 else reproducing(self.layout, self.scale, near)
        return None

    def _integral(self) -> float:
        """ℓ(η) - û'û/2 - ½ log|H|, less half of any barrier."""
        mode = self.mode
        guard = barrier(self.problem, mode.arrow)
        self.barrier = guard.value
        self._barrier_by_scale = guard.by_scale
        self._inverse = BlockDiagonal(
            mode.arrow.inverse + guard.by_hessian.local, mode.arrow.border_inverse + guard.by_hessian.border
        )
        # The last two terms account for the inner step that was not taken.
        remainder = mode.decrement / 2 + float((self._log_det_slopes * self._last_step_by_row).sum())
        return mode.joint - (mode.arrow.log_determinant + self.barrier) / 2 + remainder

    @cached_property
    def units(self) -> Array:
        """Once the effects on log ρ are huge, the likelihood changes only when all of log ρ changes in proportion."""
        scales = [j for block in self.blocks if not block.predictor for column in block.scales for j in column]
        units = np.ones(len(self.theta))
        units[self.problem.blocks[0].at] = units[scales] = max(1, np.abs(self.theta[scales]).max(initial=0) / _HUGE)
        return units

    @cached_property
    def _last_step_by_row(self) -> Array:
        """What the inner step that was not taken would add to each row's predictors."""
        return self.layout.spread(self.scale.times(self.mode.step))

    @cached_property
    def _log_det_slopes(self) -> Array:
        """t: the derivative in η that comes through H."""
        random = self.layout.active
        leverages = self.mode.arrow.leverages(self._inverse)
        slopes = np.zeros(self.fixed.shape)
        for k, j in product(random, random):  # tᵢ = ½ Σₖⱼ ∂³ℓ/∂ηᵢ∂ηₖ∂ηⱼ × leverageₖⱼ
            slopes += self.mode.rows.slopes_of((k, j)) * leverages[k, j]
        return slopes / 2

    def _direct(self) -> tuple[Array, Array, BlockDiagonal]:
        """The value's derivatives in η, in û and in Λ, with H and the other two held still."""
        mode = self.mode
        score = mode.rows.score - weigh(mode.weights, self._last_step_by_row)
        outer = self._outer(self.layout.collect(score), mode.u + mode.step)
        return score, np.zeros(self.layout.size), BlockDiagonal(outer.local, outer.border - self._barrier_by_scale / 2)

    def _outer(self, left: Array, right: Array) -> BlockDiagonal:
        layout = self.layout
        shape = (layout.groups, layout.width)
        head = layout.head
        local = np.einsum("gi,gj->gij", left[:head].reshape(shape), right[:head].reshape(shape))
        return BlockDiagonal(local, left[head:, None] * right[head:])

    @cached_property
    def _scale_derivatives(self) -> list[Array]:
        return [block.coordinates.derivatives(self.theta[block.at]) for block in self.blocks]

    @cached_property
    def _slopes_by_part(self) -> tuple[Array, BlockDiagonal]:
        """The value's whole derivatives in each row's predictors and in Λ."""
        layout = self.layout
        mode = self.mode
        score, by_mode, by_scale = self._direct()
        v = mode.arrow.solve(self.scale.times(layout.collect(self._log_det_slopes), transpose=True) + by_mode)
        indirect = self._log_det_slopes - weigh(mode.weights, layout.spread(self.scale.times(v)))
        terms = [by_scale, self._outer(layout.collect(indirect), mode.u), self._outer(mode.pushes, v)]
        through = mode.arrow.scale_derivative(self._inverse)
        total = BlockDiagonal(
            sum(t.local for t in terms) - through.local, sum(t.border for t in terms) - through.border
        )
        return score + indirect, total

    @property
    def row_slopes(self) -> Array:
        """The value's whole derivatives in each row's predictors."""
        return self._slopes_by_part[0]

    def level_slopes(self, i: int) -> Array:
        """Each level's share of the gradient in random term i's parameters."""
        blocks = self.layout.gather(self._slopes_by_part[1], i)
        return (blocks[..., None] * self._scale_derivatives[i]).sum(axis=(1, 2))

    @cached_property
    def gradient(self) -> Array:
        by_row, total = self._slopes_by_part
        gradient = [part.jacobian @ slopes for part, slopes in zip(self.parts, by_row, strict=True)]
        for i, derivatives in enumerate(self._scale_derivatives):
            blocks = self.layout.gather(total, i)
            blocks = blocks.sum(0, keepdims=True) if len(derivatives) == 1 else blocks
            gradient.append(blocks.ravel() @ derivatives.reshape(blocks.size, derivatives.shape[-1]))
        return np.concatenate(gradient)

    @cached_property
    def pull(self) -> Array:
        """Z'WJ for the predictors' own parameters: (effects, parameters)."""
        by_predictor = [np.zeros((self.layout.rows, self.problem.spans[-1].stop))] * len(self.parts)
        for k in self.layout.active:
            weighted = [part.jacobian * weight for part, weight in zip(self.parts, self.mode.weights[k], strict=True)]
            by_predictor[k] = np.concatenate(weighted).T
        return self.layout.collect(by_predictor)

    @cached_property
    def _scale_changes(self) -> tuple[Array, Array]:
        """For each variance parameter, dΛ·û and dΛ'·Z'ℓ', as columns."""
        first = self.problem.spans[-1].stop
        changes = np.zeros((2, self.layout.size, len(self.theta) - first))
        score = self.mode.pushes
        for block, place, derivatives in zip(self.blocks, self.layout.places, self._scale_derivatives, strict=True):
            columns = slice(block.at.start - first, block.at.stop - first)
            changes[0, place, columns] = np.einsum("...ijp,...j->...ip", derivatives, self.mode.u[place])
            changes[1, place, columns] = np.einsum("...ijp,...i->...jp", derivatives, score[place])
        return changes[0], changes[1]

    @cached_property
    def information(self) -> Array:
        """The joint likelihood's, with the effects eliminated; for the variances, the average information."""
        mode = self.mode
        first = self.problem.spans[-1].stop
        information = row_information(self, lambda k, j: mode.rows[k, j])
        direct, adjoint = self._scale_changes
        variates = (direct + self.scale.times(adjoint)) / np.sqrt(2)
        pull = np.concatenate([self.pull, mode.arrow.gram.times(variates)], axis=1)
        information[first:] = variates.T @ pull
        information[:first, first:] = information[first:, :first].T
        scaled = self.scale.times(pull, transpose=True)
        information -= scaled.T @ mode.arrow.solve(scaled)
        self._raise_scale_curvatures(information)
        return information

    def _raise_scale_curvatures(self, information: Array) -> None:
        """The average information vanishes with a scale s, whereas the likelihood is then quadratic in it.

        If ℓ = cs²/2, then c = sg/s², where g is the gradient. Where ℓ falls with s, the curvature -c is added. Where it
        rises, the curvature is kept high enough that a step lengthens s by half at most, unless s is next to 0.
        """
        theta = self.theta.tolist()
        radial_slopes = (self.theta * self.gradient).tolist()  # sg
        for column in self.problem.scales:
            for j in column:
                # The diagonal of a Cholesky root is judged alone, and an entry below it with its whole column.
                among = [j] if j == column[0] else column
                slope = sum(radial_slopes[i] for i in among)
                square = sum(theta[i] ** 2 for i in among)
                if square == 0:
                    continue
                if_falling = information[j, j] + max(-slope / square, 0)
                if_rising = 2 * slope / (square + _LEAVING**2)
                information[j, j] = max(if_falling, if_rising)

    @cached_property
    def effects(self) -> Array:
        """The conditional modes of b."""
        return self.scale.times(self.mode.u + self.mode.step)

    @cached_property
    def sensitivity(self) -> Array:
        """db/dθ: (effects, parameters)."""
        direct, adjoint = self._scale_changes
        first = self.problem.spans[-1].stop
        pull = np.concatenate([self.pull, self.mode.arrow.gram.times(direct)], axis=1)
        right = -self.scale.times(pull, transpose=True)
        right[:, first:] += adjoint
        sensitivity = self.scale.times(self.mode.arrow.solve(right))
        sensitivity[:, first:] += direct
        return sensitivity


class Laplace(Objective):
    """The marginal likelihood of a problem with random terms."""

    exact = False

    def _point(self, theta: Array, near: Point | Array | None, tolerance: float) -> LaplacePoint:
        return LaplacePoint(self.problem, theta, near, tolerance)

    def at(self, theta: Array, near: Point | None = None) -> LaplacePoint:
        return self._point(theta, near, _CLOSE)

    def trial(self, theta: Array, origin: Point) -> LaplacePoint:
        """The mode is found only to a share of what the step should change the log-likelihood by."""
        if not np.isfinite(origin.value):
            return self.at(theta, origin)
        step = theta - origin.theta
        first_order = abs(origin.gradient @ step)
        second_order = abs(step @ origin.information @ step)
        change = max(first_order, second_order)
        tolerance = min(_SHARE * change, _ROUGH) / origin.units.max() ** 2  # huge effects need a closer mode
        least_tolerance = min(_LEAST_SHARE * change, _ROUGH)
        return self._point(theta, origin, max(tolerance, least_tolerance, _CLOSE))

    def resume(self, solution: Solution) -> LaplacePoint:
        # With huge counts and scales, rounding may allow no better mode than the optimizer had.
        for near, tolerance in ((solution.added, _EXACT), (solution.mode, 1e-3), (solution.mode, _ROUGHEST)):
            point = self._point(solution.theta, near, tolerance)
            if np.isfinite(point.value):
                return point
        raise InputError(f"The random effects have no mode at these estimates. Simplify the model. {solution.failure}")

    def curvature(self, point: Point, free: Array) -> Array:
        """Differences of the exact gradient, along axes in which the likelihood has about one scale."""
        assert isinstance(point, LaplacePoint)
        base = point if point.mode.decrement < 1e-17 else self._point(point.theta, point, _EXACT)
        information, trusted = self._differences(base, free, point.information, (1,))
        if not trusted and np.isfinite(information).all():  # the approximate information chose the steps badly
            information, _ = self._differences(base, free, information, (1, -1))
        return information

    def _differences(self, base: Point, free: Array, guide: Array, sides: tuple[int, ...]) -> tuple[Array, bool]:
        """The information by differences along the axes of ``guide``, and whether it can be trusted."""
        curvatures, axes = base.axes(guide, free)
        flattest_first = np.argsort(np.abs(curvatures))
        axes = axes[:, flattest_first]
        steps = _STEP / np.sqrt(np.abs(curvatures[flattest_first]).clip(min=0.04))

        # Row i is (g(θ) - g(θ + hvᵢ))'V / h, averaged over the sides.
        differences = np.zeros((len(steps), len(steps)))
        for (i, step), side in product(enumerate(steps), sides):
            moved = self._point(base.theta + side * step * axes[:, i], base, 1e-13)
            if not np.isfinite(moved.value + base.value):
                return np.full(guide.shape, np.nan), False
            differences[i] += (base.gradient - moved.gradient) @ axes / (side * step * len(sides))

        size = np.sqrt(np.abs(np.diag(differences)).clip(min=1e-2))
        is_symmetric = (np.abs(differences - differences.T) < _ASYMMETRY * np.outer(size, size)).all()
        steps_were_short = (size * steps < 20 * _STEP).all()

        # Of the two estimates of each entry, keep that from the longer step, which has less rounding.
        symmetric = np.triu(differences) + np.triu(differences, 1).T
        duals = base.duals(axes, free)
        return duals @ symmetric @ duals.T, bool(is_symmetric and steps_were_short)
