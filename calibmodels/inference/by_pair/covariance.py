"""The sandwich and the jackknife, as a covariance among a fit's directions.

The prior of the shared effects counts as one more source of error, since a smooth is biased by as much (Wood 2017,
section 6.10). Their variances keep the model's errors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from calibmodels.common.arrays import Array, row_dot
from calibmodels.common.errors import InputError
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.fitting.solution import Finding, Solution
from calibmodels.inference.by_pair.influence import Influence

_BLIND = 1e-10  # where the pairs' variance is this share of the model's, one pair is fitted exactly
_FEWEST_DF = 2.5  # below this t's quantiles explode, and coverage in simulation gains nothing more
_CELLS = 2**22  # of a pairs-by-rows array, at one time


def satterthwaite(moves: Array, variance: Array) -> Array:
    """Degrees of freedom of variances that are mostly sums of squared ``moves``, which are (quantities, pairs).

    They are near the number of pairs if the moves are normal, and few if a few large catches dominate.
    """
    pairs, squares = moves.shape[-1], moves**2
    unsteadiness = row_dot(squares, squares) - squares.sum(axis=-1) ** 2 / pairs
    found = np.divide(variance**2, unsteadiness, out=np.full(np.shape(variance), np.inf), where=unsteadiness > 0)
    return found.clip(min=_FEWEST_DF).clip(max=max(pairs - 1, 1))


@dataclass(frozen=True)
class Robust:
    """``root`` holds loadings on the directions, ``moves`` each pair's part, and ``blind`` what rests on one pair."""

    influence: Influence
    moves: Array
    root: Array
    blind: Array

    @classmethod
    def of(cls, influence: Influence, cov_type: str, fallback: float = 0.0) -> "Robust":
        """The covariance of a ``cov_type``. Where it is blind it is ``fallback`` times the model's."""
        scores, size, count = influence.scores, influence.theta.shape[1], influence.count
        pairs, rows, parameters = len(scores), len(influence.pairs), len(influence.theta)
        if cov_type != "HC0" and (pairs < 2 or (rows <= parameters and cov_type == "cluster")):
            raise InputError(
                f"Errors by pair need at least two groups and more rows than parameters; there are {pairs} and {rows}. "
                "Use cov_type='nonrobust'."
            )
        if cov_type == "jackknife":
            moves = (influence.moves - influence.moves.mean(axis=0)) * np.sqrt((pairs - 1) / pairs)
        else:  # with statsmodels' small-sample factor
            moves = scores * (
                1 if cov_type == "HC0" else np.sqrt(pairs / (pairs - 1) * (rows - 1) / (rows - parameters))
            )
        rest = np.diag(np.arange(size) >= count) * 1.0
        rest[: influence.held, : influence.held] = influence.prior.T @ influence.prior
        values, vectors = np.linalg.eigh(rest + np.pad(scores.T @ scores, (0, size - count)))
        moves, blind = np.pad(moves, ((0, 0), (0, size - count))), vectors[:, values < _BLIND]
        values, vectors = np.linalg.eigh(rest + moves.T @ moves + fallback * blind @ blind.T)
        return cls(influence, moves, vectors * np.sqrt(values.clip(min=0)), blind)

    def solution(self, solution: Solution, fallback: bool) -> Solution:
        """The solution with this covariance. What rests on one pair would get an error of 0, and is marked."""
        loadings, (pairs, size) = self.influence.theta @ self.root, self.moves.shape
        solution = replace(solution, cov=loadings @ loadings.T)
        if not self.blind.size:
            return solution
        message = f"Robust errors need several clusters for each parameter, and there are {pairs:,} for {size}."
        if pairs > size:
            message = "Robust errors need several clusters, but some parameter rests on one, and so has no error."
        if pairs > size and not fallback:
            flat = np.linalg.qr(np.hstack([solution.flat, self.influence.theta @ self.blind]))[0]
            solution = replace(solution, flat=flat)
        remedy = "The model's own errors stand in there." if fallback else "Pool levels, or use cov_type='nonrobust'."
        return replace(solution, findings=(*solution.findings, Finding("weak", f"{message} {remedy}")))

    def own_factors(self, contrasts: sparse.csr_array | None) -> list[sparse.csr_array | Array]:
        """Factors of what is left of the pairs' own effects, once all that is shared is known."""
        influence, point = self.influence, self.influence.point
        if contrasts is None or not influence.own[contrasts.indices].any():
            return []
        assert isinstance(point, LaplacePoint)
        given = influence.effects[:, influence.held - len(influence.prior) : influence.held]
        explained = sparse.csr_array(contrasts @ given @ np.linalg.pinv(given[~influence.own]))
        shared = sparse.eye_array(len(given), format="csr")[~influence.own]
        return point.mode.arrow.error_factors(sparse.csr_array(contrasts - explained @ shared))

    def df(self, along: Array, variance: Array) -> Array:
        """Each quantity's degrees of freedom."""
        parts = np.array_split(np.arange(len(along)), 1 + len(along) * len(self.moves) // _CELLS)
        return np.concatenate([satterthwaite(along[rows] @ self.moves.T, variance[rows]) for rows in parts])
