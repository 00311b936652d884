"""The sandwich and the jackknife, as a covariance among the directions of ``influence``.

The model's information is the identity there, so the sandwich is its meat alone. With G pairs, n rows, p parameters,
and each pair's score s_g and dfbeta d_g,

    V = Σ c_g c_g' + V_model

where pair g's *contribution* c_g is

    "HC0"          s_g, with each row as a pair
    "cluster"      s_g √(G / (G - 1) · (n - 1) / (n - p)), as in statsmodels
    "jackknife"    (d_g - mean of d) √((G - 1) / G)

For a capped ratio, each is divided by the sensitivity of ``fitting.capping``.

V_model is 0 without shared effects. With them it holds their prior, since a smooth is biased by as much (Wood 2017,
section 6.10), and the model's own errors for their variances. The covariance of ``theta`` is A V A'.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from calibmodels.common.arrays import Array, row_dot
from calibmodels.common.errors import InputError
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.fitting.solution import Finding, Solution
from calibmodels.inference.by_pair.influence import Influence

FEWEST_DF = 2.5  # below this t's quantiles explode, and coverage in simulation gains nothing more
_SINGULAR = 1e-10  # where the pairs' variance is this share of the model's, one pair is fitted exactly
_CELLS = 2**22  # of a quantities-by-pairs array, at one time


def satterthwaite(contributions: Array, variance: Array) -> Array:
    """The degrees of freedom of variances that are mostly Σc², where the c are (quantities, pairs).

        df = variance² / var(variance),    var(variance) = Σc⁴ - (Σc²)² / G

    That is half of Satterthwaite's 2·variance² / var(variance), which is too high when estimated from few pairs. It is
    about G / 2 if the c are normal, and small if a few large catches dominate. It is kept between 2.5 and G - 1.
    """
    n_pairs = contributions.shape[-1]
    squares = contributions**2
    variance_of_variance = row_dot(squares, squares) - squares.sum(axis=-1) ** 2 / n_pairs
    df = np.full(np.shape(variance), np.inf)
    np.divide(variance**2, variance_of_variance, out=df, where=variance_of_variance > 0)
    return df.clip(min=FEWEST_DF).clip(max=max(n_pairs - 1, 1))


def _contributions(influence: Influence, cov_type: str) -> Array:
    """c_g, as (pairs, directions that the pairs move)."""
    if cov_type == "HC0":
        return influence.scores
    n_pairs = len(influence.scores)
    n_rows = len(influence.pairs)
    n_params = len(influence.theta_loadings)
    if n_pairs < 2 or (cov_type == "cluster" and n_rows <= n_params):
        raise InputError(
            f"Errors by pair need at least two groups and more rows than parameters; there are {n_pairs} and {n_rows}. "
            "Use cov_type='nonrobust'."
        )
    if cov_type == "jackknife":
        centred = influence.dfbeta - influence.dfbeta.mean(axis=0)
        return centred * np.sqrt((n_pairs - 1) / n_pairs)
    small_sample_correction = n_pairs / (n_pairs - 1) * (n_rows - 1) / (n_rows - n_params)
    return influence.scores * np.sqrt(small_sample_correction)


def _model_part(influence: Influence) -> Array:
    """V_model: the shared effects' prior in the first set of directions, and the identity in the third."""
    in_third_set = np.arange(influence.n_directions) >= influence.n_moved
    cov = np.diag(in_third_set.astype(float))
    first_set = slice(influence.n_coefficients)
    cov[first_set, first_set] = influence.prior_loadings.T @ influence.prior_loadings
    return cov


@dataclass(frozen=True)
class Robust:
    """A covariance V by pair.

    Attributes
    ----------
    contributions : c_g, as (pairs, directions).
    root : R such that V = RR'.
    null_space : as columns, the combinations of directions in which no pair has a score. One pair alone determines
        each and is fitted exactly there, so the pairs cannot show its error.
    """

    influence: Influence
    contributions: Array
    root: Array
    null_space: Array

    @classmethod
    def of(cls, influence: Influence, cov_type: str, fallback: float = 0.0) -> "Robust":
        """The covariance of a ``cov_type``. In the null space it is ``fallback`` times the model's."""
        third_set = (0, influence.n_directions - influence.n_moved)  # as padding, since no pair moves those
        contributions = np.pad(_contributions(influence, cov_type), ((0, 0), third_set)) / influence.sensitivity
        model_part = _model_part(influence)

        meat = np.pad(influence.scores.T @ influence.scores, third_set)
        eigenvalues, eigenvectors = np.linalg.eigh(model_part + meat)
        null_space = eigenvectors[:, eigenvalues < _SINGULAR]

        cov = model_part + contributions.T @ contributions + fallback * null_space @ null_space.T
        eigenvalues, eigenvectors = np.linalg.eigh(cov)
        root = eigenvectors * np.sqrt(eigenvalues.clip(min=0))
        return cls(influence, contributions, root, null_space)

    def solution(self, solution: Solution, fallback: bool) -> Solution:
        """The solution with this covariance. What rests on one pair would get an error of 0, and is marked."""
        loadings = self.influence.theta_loadings @ self.root
        solution = replace(solution, cov=loadings @ loadings.T)
        if not self.null_space.size:
            return solution

        n_pairs, n_directions = self.contributions.shape
        if n_pairs <= n_directions:
            cause = (
                "Robust errors need several clusters (pairs) for each parameter, and there are only "
                f"{n_pairs:,} for {n_directions} parameters."
            )
        else:
            cause = (
                "Robust errors need several clusters (pairs) for each parameter, but some parameter rests on one "
                "pair, so the pairs cannot show its error."
            )
            if not fallback:
                undetermined = np.hstack([solution.flat, self.influence.theta_loadings @ self.null_space])
                solution = replace(solution, flat=np.linalg.qr(undetermined)[0])
        remedy = "The model's own errors stand in there." if fallback else "Pool levels, or use cov_type='nonrobust'."
        return replace(solution, findings=(*solution.findings, Finding("weak", f"{cause} {remedy}")))

    def own_effect_roots(self, by_effects: sparse.csr_array | None) -> list[sparse.csr_array | Array]:
        """Roots of the covariance that V lacks: that of the pairs' own effects, given all that is shared.

        ``by_effects`` is the gradient of some quantities in the effects. The covariance is Σ RR' over the roots.
        """
        influence = self.influence
        if by_effects is None or not influence.is_own[by_effects.indices].any():
            return []
        assert isinstance(influence.point, LaplacePoint)
        is_shared = ~influence.is_own
        shared_directions = slice(influence.n_coefficients - is_shared.sum(), influence.n_coefficients)
        loadings = influence.effect_loadings[:, shared_directions]

        # Regress each quantity on the shared effects, and keep the residual.
        regression = sparse.csr_array(by_effects @ loadings @ np.linalg.pinv(loadings[is_shared]))
        select_shared = sparse.eye_array(len(loadings), format="csr")[is_shared]
        residual = sparse.csr_array(by_effects - regression @ select_shared)
        return influence.point.mode.arrow.error_roots(residual)

    def df(self, gradients: Array, variance: Array) -> Array:
        """The degrees of freedom of each quantity's ``variance``, given its gradient in the directions."""
        n_batches = 1 + len(gradients) * len(self.contributions) // _CELLS
        batches = np.array_split(np.arange(len(gradients)), n_batches)
        df = [satterthwaite(gradients[batch] @ self.contributions.T, variance[batch]) for batch in batches]
        return np.concatenate(df)
