"""Coordinates for a fit in which outlying rows say nothing.

A predictor's columns are whitened over all the rows, so one outlying covariate can take a whole coordinate for
itself. Once that row's ρ is as good as 0 or infinite, the likelihood looks flat along the coordinate, although the
other rows determine it: they only move very little. In separation they do not move at all. So such *narrow*
directions are stretched until the rows that still inform the fit move as much as in any other.
"""

from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array, positive_definite
from calibmodels.fitting.problem import Problem

#: A predictor beyond ± this is as good as infinite, unless the row's catches contradict it.
EXTREME = 9.0
_NARROW = 0.03  # directions in which the informative rows move more than this do well enough as they are
_FINEST = 1e-7  # the information holds the square of a movement, so a smaller one is lost in its rounding
_FEW = 0.2  # a dispersion at its limit in more of the rows than this is on a boundary, whatever the outliers
_STILL = 1e-12  # a movement below this is the rounding of the columns


@dataclass(frozen=True)
class Narrow:
    """Orthonormal ``directions`` in ``theta``, as columns, and how far a unit step in each moves the rows."""

    directions: Array
    widths: Array

    def stretch(self, vectors: Array, power: int = 1) -> Array:
        """Columns, lengthened along the narrow directions; a ``power`` of -1 undoes it."""
        if not self.widths.size:
            return vectors
        extra_length = self.widths.clip(min=_FINEST) ** -power - 1
        return vectors + (self.directions * extra_length) @ (self.directions.T @ vectors)

    def within(self, among: Array) -> "Narrow":
        """The directions that move only these coordinates."""
        if not self.widths.size:
            return self
        kept = ~self.directions[~among].any(axis=0)
        return Narrow(self.directions[:, kept], self.widths[kept])


def _silent(problem: Problem, eta: Array) -> Array:
    """The rows whose ρ is as good as 0 or infinite, and in which one vessel caught nothing."""
    extreme = np.abs(eta[0]) > EXTREME
    return extreme & (problem.observed[:2] == 0).any(axis=0) if extreme.any() else extreme


def _spreads(basis: Array) -> tuple[Array, Array]:
    """The root mean square movement of some rows along each of their principal axes, and those axes as rows."""
    root = np.linalg.qr(basis.T / np.sqrt(max(basis.shape[1], 1)), "r")
    return np.linalg.svd(root, full_matrices=False)[1:]


def separable(problem: Problem, eta: Array) -> bool:
    """Whether some change of log ρ's linear terms moves silent rows alone, as separation needs."""
    silent = _silent(problem, eta)
    basis = problem.predictors[0].basis
    return bool(silent.any() and (_spreads(basis[:, ~silent])[0] > _STILL).sum() < len(basis))


def narrow_directions(problem: Problem, eta: Array) -> Narrow:
    """The narrow directions of every predictor's linear columns, given the predictors by row."""
    directions = np.zeros((len(problem.names), 0))
    widths = np.zeros(0)
    for k, (predictor, span) in enumerate(zip(problem.predictors, problem.spans, strict=True)):
        if len(predictor.basis) < 2:
            continue
        silent = _silent(problem, eta)
        if k > 0:
            at_limit = np.abs(eta[k]) > EXTREME
            if at_limit.sum() < _FEW * len(silent):
                silent |= at_limit
        silent_rows = predictor.basis[:, silent]
        # No direction is narrow if X'X over the other rows exceeds n·_NARROW². That is checked even where no row is
        # silent, since a resample may have left its outliers out.
        informative_square = predictor.square - silent_rows @ silent_rows.T
        if positive_definite(informative_square - _NARROW**2 * len(silent) * np.eye(len(silent_rows))):
            continue
        spreads, axes = _spreads(predictor.basis[:, ~silent])
        narrow = (spreads > _STILL) & (spreads < _NARROW)
        in_theta = np.zeros((len(directions), narrow.sum()))
        in_theta[span][: len(predictor.basis)] = axes[narrow].T
        directions = np.hstack([directions, in_theta])
        widths = np.concatenate([widths, spreads[narrow]])
    return Narrow(directions, widths)
