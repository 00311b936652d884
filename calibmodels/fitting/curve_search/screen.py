"""A forecast of what each shape of a curve would gain, made without evaluating the likelihood.

As in Rao's score test, the likelihood is taken to be quadratic about the fit without the curve. A curve that adds c to
log ρ then gains U'c - c'Vc/2, where U is the score at each value of the covariate, and V the information left there
once the other parameters have adjusted.
"""

import numpy as np

from calibmodels.common.arrays import Array, row_dot
from calibmodels.fitting.objective import RowPoint
from calibmodels.fitting.problem import Block

_STEPS, _RADIUS = 5, 3.0  # Gauss-Newton steps in the log ratio, which together reach as good as infinity
_CELLS = 2**16  # shapes times values of the covariate at once, to bound the memory
_TINY = 1e-9  # an information that is only rounding


def forecast_gains(flat: RowPoint, block: Block, shapes: Array, free: Array) -> Array:
    """The log-likelihood that each shape would add to ``flat``, at its best log ratio."""
    problem = flat.problem
    term = problem.predictors[0].curves[problem.of_kind("curve").index(block)]
    others = free.copy()
    others[block.at] = False

    def by_value(by_row: Array) -> Array:
        return np.bincount(term.codes + 1, by_row, len(term.x) + 1)[1:]

    score = by_value(flat.score[0])
    weight = by_value(-flat.rows[0, 0])
    cross_information = [
        by_value(-flat.rows[0, k] * column) for k, part in enumerate(flat.parts) for column in part.jacobian
    ]
    curvatures, axes = flat.axes(flat.information, others)
    adjusted = np.transpose(cross_information) @ axes / np.sqrt(np.abs(curvatures).clip(min=_TINY))

    def remaining_information(curves: Array) -> Array:
        """Vc."""
        return curves * weight - curves @ adjusted @ adjusted.T

    def gains(shapes: Array) -> Array:
        theta = np.column_stack([np.zeros(len(shapes)), shapes]).T[:, :, None]
        best = np.zeros(len(shapes))
        for _ in range(_STEPS + 1):
            curves, (slopes, *_), _ = term.curve.evaluate(theta, term.x)
            remaining = score - remaining_information(curves)
            best = np.maximum(best, row_dot(curves, score + remaining) / 2)
            step = row_dot(slopes, remaining) / row_dot(slopes, remaining_information(slopes)).clip(min=_TINY)
            theta[0, :, 0] += step.clip(-_RADIUS, _RADIUS)
        return best

    parts = min(1 + len(shapes) * len(term.x) // _CELLS, len(shapes))
    return np.concatenate([gains(some) for some in np.array_split(shapes, parts)])
