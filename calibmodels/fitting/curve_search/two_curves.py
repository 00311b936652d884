"""Trying hundreds of shapes at once for two curves that share a covariate, as the two halves of ``dlogistic`` do.

Two curves have many maxima that neither reaches alone, as when large ratios offset each other in a dip. With the
rest of the model held still, the likelihood is a sum of one function for each value of the covariate. Those are
tabulated once, so a climb no longer depends on the number of rows, and all the climbs are made together.
"""

from collections.abc import Callable

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.objective import Point
from calibmodels.fitting.problem import Block, CurveTerm, Problem
from calibmodels.formula.curves.base import Curve

Pair = tuple[tuple[Block, CurveTerm], tuple[Block, CurveTerm]]
_CLASSES = 64  # a covariate with more values than this is grouped
_SHIFTS = 0.25 * np.sinh(np.linspace(-4.6, 4.6, 41))  # to ±12 in log ρ, and finest near the present fit
_STARTS, _ROUNDS, _STEPS = 1024, 5, 15  # half the climbs are dropped after each round
_KEPT, _DISTINCT = 5, 2e-3  # each maximum kept costs a full climb, and two this close in height are the same one


class _Table:
    """The log-likelihood of each class of rows, as a function of what the curves add to log ρ there."""

    def __init__(self, problem: Problem, point: Point, term: CurveTerm, curve: Array) -> None:
        size = min(len(term.x), _CLASSES)
        classes = np.argsort(np.argsort(term.x)) * size // len(term.x)
        self.x = np.bincount(classes, term.x) / np.bincount(classes)
        # Centred on the present curve, except where that is on its way to infinity.
        centre = np.bincount(classes, curve) / np.bincount(classes)
        self.centre = centre.clip(np.median(centre) - 6, np.median(centre) + 6)
        rows = term.codes >= 0
        eta = point.eta[:, rows]
        observed = problem.observed[:, rows]
        row_classes = classes[term.codes[rows]]
        rest = eta[0] - curve[term.codes[rows]] + self.centre[row_classes]
        slopes = []
        for shift in _SHIFTS:
            eta[0] = rest + shift
            slopes.append(np.bincount(row_classes, problem.family.derivatives(eta, observed).score[0], size))
        self._slopes = np.array(slopes)
        widths = np.diff(_SHIFTS)[:, None]
        self._bends = np.diff(self._slopes, axis=0) / widths
        self._values = np.cumsum(np.vstack([np.zeros(size), (self._slopes[1:] + self._slopes[:-1]) * widths / 2]), 0)

    def __call__(self, added: Array) -> tuple[Array, Array, Array]:
        """The total, and each class's slope and weight, for each line of ``added``. Past the table it cannot rise."""
        shift = added - self.centre
        inside = shift.clip(_SHIFTS[0], _SHIFTS[-1])
        segment = np.searchsorted(_SHIFTS[1:-1], inside)
        at = (segment, np.arange(len(self.x)))
        past = inside - _SHIFTS[segment]
        slope = self._slopes[at] + self._bends[at] * past
        values = self._values[at] + (self._slopes[at] + slope) * past / 2 + np.minimum(slope * (shift - inside), 0)
        return values.sum(axis=1), slope, np.abs(self._bends[at])


def promising(problem: Problem, point: Point, pair: Pair) -> list[Array]:
    """Values of ``theta`` beside the highest few maxima over the parameters of two curves on the same rows."""
    (left, first), (right, second) = pair
    at = slice(left.at.start, right.at.stop)
    size = len(left.names)
    basis = problem.predictors[0].basis
    level = np.linalg.lstsq(basis.T, first.codes >= 0)[0]
    levelled = np.allclose(level @ basis, first.codes >= 0)  # the curves' common level is free only with an intercept

    def curves(trials: Array, x: Array) -> tuple[Array, Array]:
        """Value and Jacobian for each line of ``trials``: both curves' coordinates, then the level."""
        theta = trials.T[:, :, None]
        one = first.curve.evaluate(theta[:size], x)
        other = second.curve.evaluate(theta[size:-1], x)
        jacobian = np.concatenate([one[1], other[1], np.full((1, *one[0].shape), levelled)])
        return theta[-1] + one[0] + other[0], jacobian.swapaxes(0, 1)

    def evaluate(trials: Array) -> tuple[Array, Array, Array]:
        added, jacobian = curves(trials, table.x)
        value, slope, weight = table(added)
        return value, (jacobian @ slope[..., None])[..., 0], (jacobian * weight[:, None]) @ jacobian.mT

    table = _Table(problem, point, first, curves(np.append(point.theta[at], 0)[None], first.x)[0][0])
    trials = _starts(first.curve, second.curve)
    trials[:, -1] = np.median(table.centre - curves(trials, table.x)[0], axis=1) * levelled
    for _ in range(_ROUNDS):
        trials, values = _climb(evaluate, trials)
        order = np.argsort(-values)[: len(values) // 2]
        trials = trials[order]
        values = values[order]
    distinct = (-np.diff(values, prepend=np.inf) > _DISTINCT) & (values > values[0] - 1)
    thetas = np.tile(point.theta, (len(trials), 1))
    thetas[:, : len(basis)] += trials[:, -1:] * level
    thetas[:, at] = trials[:, :-1]
    return list(thetas[distinct][:_KEPT])


def _starts(first: Curve, second: Curve) -> Array:
    """Ratios and shapes drawn from a fixed seed, with a level of 0."""
    rng = np.random.default_rng(0)
    drawn = []
    for shapes in (first.shapes(), second.shapes()):
        gentle_first = (len(shapes) * rng.random(_STARTS) ** 1.5).astype(int)
        ratios = rng.normal(size=_STARTS) * rng.choice([0.5, 2, 6], _STARTS)
        drawn.append(np.column_stack([ratios, shapes[gentle_first]]))
    trials = np.column_stack(drawn)
    trials[::2] = second.offsetting(drawn[0][::2], drawn[1][::2])
    return np.column_stack([trials, np.zeros(_STARTS)])


def _climb(evaluate: Callable[[Array], tuple[Array, Array, Array]], trials: Array) -> tuple[Array, Array]:
    """A few Levenberg-Marquardt steps from each line of ``trials``."""
    values, gradient, information = evaluate(trials)
    damping = 1e-3 * (1 + np.trace(information, axis1=1, axis2=2))
    for _ in range(_STEPS):
        # step = (I + damping)⁻¹ g, shortened so that no coordinate moves by more than 2
        floor = 1e-12 * np.trace(information, axis1=1, axis2=2)
        damped = information + (damping + floor)[:, None, None] * np.eye(trials.shape[1])
        step = np.linalg.solve(damped, gradient[..., None])[..., 0]
        moved = trials + step / (np.abs(step).max(axis=1, keepdims=True) / 2).clip(min=1)

        moved_values, moved_gradient, moved_information = evaluate(moved)
        better = moved_values > values
        trials[better] = moved[better]
        values[better] = moved_values[better]
        gradient[better] = moved_gradient[better]
        information[better] = moved_information[better]
        damping *= np.where(better, 0.2, 6)
    return trials, values
