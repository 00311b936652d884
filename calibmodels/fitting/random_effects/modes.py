"""The inner problem: the most probable random effects, given ``theta``."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.families.kernel import RowDerivatives
from calibmodels.fitting.objective import rounding
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.random_effects.arrow import Arrow
from calibmodels.fitting.random_effects.layout import BlockDiagonal, Layout

_MAXITER = 100  # far more than a mode needs, so running out means that there is none
_HALVINGS = 25
_RADIUS = 2.0  # how far the first step may move a predictor, lest it overshoot onto a plateau
_NARROWEST, _WIDEST = 0.5, 64  # the range of that radius for later steps
_SAME_SCALE = 0.01  # a change of Λ below this is not worth a new decomposition, to find a start
_NEAR = 0.1  # below this decrement Newton's step needs no such restraint


@dataclass(frozen=True)
class Mode:
    """A point ``u`` next to the mode, and the Newton ``step`` that remains.

    ``joint`` is the log-density of the data and u, without constants; ``added`` is ZΛu; ``pushes`` is Z'ℓ';
    ``weights`` is minus the rows' second derivatives; ``decrement`` is twice what the step would gain.
    """

    u: Array
    added: Array
    rows: RowDerivatives
    pushes: Array
    weights: Array
    arrow: Arrow
    joint: float
    step: Array
    decrement: float


class _Joint(NamedTuple):
    """The joint log-density ℓ(η) - u'u/2 at some u, with ZΛu and the rows' derivatives there."""

    added: Array
    rows: RowDerivatives
    value: float


def weigh(weights: Array, by_row: Array) -> Array:
    """W times each row's vector of predictors."""
    return weights[0] * by_row if len(by_row) == 1 else np.einsum("kjn,jn->kn", weights, by_row)


def extrapolate(layout: Layout, old: Mode, scale: BlockDiagonal, shift: Array) -> Array:
    """The mode if the rows' likelihoods stayed as quadratic as at ``old``, once the rest moves by ``shift``."""
    arrow = old.arrow
    if max(np.abs(new - then).max(initial=0) for new, then in zip(scale, arrow.scale, strict=True)) > _SAME_SCALE:
        try:
            arrow = Arrow(layout, arrow.gram, scale)
        except np.linalg.LinAlgError:
            return old.u
    score = old.rows.score - weigh(old.weights, shift + layout.spread(scale.times(old.u)) - old.added)
    return old.u + arrow.solve(scale.times(layout.collect(score), transpose=True) - layout.precision * old.u)


def reproducing(layout: Layout, scale: BlockDiagonal, added: Array) -> Array:
    """The u that adds about this much to each row's predictors."""
    # Large beside the prior, whatever the scales, but not so large that the prior is lost in rounding.
    weight = 1e6 / max(np.abs(scale.local).max(initial=1), np.abs(scale.border).max(initial=1)) ** 2
    weights = weight * np.eye(len(added))[:, :, None] * np.ones(layout.rows)
    return Arrow(layout, layout.gram(weights), scale).solve(scale.times(layout.collect(weight * added), transpose=True))


def find_mode(problem: Problem, fixed: Array, scale: BlockDiagonal, u: Array, tolerance: float) -> Mode | None:
    """Newton's method from ``u``; None if it finds no maximum. ``fixed`` is the predictors without effects."""
    layout = problem.layout

    def at(u: Array) -> _Joint:
        added = layout.spread(scale.times(u))
        rows = problem.family.laplace_derivatives(fixed + added, problem.observed, layout.active)
        return _Joint(added, rows, float(rows.value.sum() - (layout.precision * u) @ u / 2))

    added, rows, joint = at(u)
    radius = _RADIUS
    previous = np.inf
    for _ in range(_MAXITER):
        if not np.isfinite(joint):
            return None
        weights = -rows.of_order(2)
        try:
            arrow, concave = _decompose(layout, weights, scale)
        except np.linalg.LinAlgError:
            return None
        pushes = layout.collect(rows.score)
        gradient = scale.times(pushes, transpose=True) - layout.precision * u
        decoupled = arrow.decouple(gradient)
        step = arrow.couple(decoupled)
        decrement = float(gradient @ step)
        noise = rounding(joint, fixed.size)
        stalled_in_rounding = 0.5 * previous < decrement < noise
        if concave and (decrement < tolerance or stalled_in_rounding):
            return Mode(u, added, rows, pushes, weights, arrow, joint, step, decrement)
        if decrement > _NEAR and not problem.family.quadratic:
            step = arrow.couple(_restrain(layout, arrow, decoupled, radius))
        for attempt in range(_HALVINGS):
            trial = at(u + step)
            if trial.value >= joint - noise:
                radius = min(2 * radius, _WIDEST) if attempt == 0 else max(radius / 2, _NARROWEST)
                break
            step = step / 2
        else:
            return None
        # Where the surface is not concave the step is too timid, and would take long to get anywhere.
        while not concave and attempt == 0:
            further = at(u + 3 * step)
            if not further.value > trial.value + noise:
                break
            step = 3 * step
            trial = further
        u = u + step
        added, rows, joint = trial
        previous = decrement
    return None


def _decompose(layout: Layout, weights: Array, scale: BlockDiagonal) -> tuple[Arrow, bool]:
    """The true Hessian if it is positive definite; otherwise a nearby one that is."""
    try:
        return Arrow(layout, layout.gram(weights), scale), True
    except np.linalg.LinAlgError:
        if len(layout.active) == 1:
            return Arrow(layout, layout.gram(weights.clip(min=0)), scale), False
        values, vectors = np.linalg.eigh(weights.transpose(2, 0, 1))
        clipped = np.einsum("nki,ni,nji->kjn", vectors, values.clip(min=0), vectors)
        return Arrow(layout, layout.gram(clipped), scale), False


def _restrain(layout: Layout, arrow: Arrow, decoupled: Array, radius: float) -> Array:
    """Shorten each block's step, and the border's, so that none moves a predictor by more than ``radius``."""
    head = layout.head
    restrained = decoupled.copy()
    effects = arrow.scale.times(decoupled)[:head]
    largest = np.full(layout.groups, radius)
    for local in layout.local.values():
        change_by_row = np.abs(local @ effects)
        if change_by_row.max() > radius:
            np.maximum.at(largest, layout.row_groups, change_by_row)
    restrained[:head] *= np.repeat(radius / largest, layout.width)
    if layout.border:
        alone = arrow.couple(np.concatenate([np.zeros(head), decoupled[head:]]))
        restrained[head:] *= radius / max(np.abs(layout.spread(arrow.scale.times(alone))).max(), radius)
    return restrained
