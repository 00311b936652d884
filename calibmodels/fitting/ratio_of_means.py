"""The ratio of mean catches in each cell, with its delta-method covariance.

For n pairs with catches a and b, R = Σa / Σb and V(log R) = n/(n - 1) · Σ(a/Σa - b/Σb)², which is
V(ā)/ā² + V(b̄)/b̄² - 2 Cov(ā, b̄)/(ā b̄) (Cochran 1977; Miller et al. 2010, section 2.2.1). Cells that share
pairs, as length classes do, get the matching covariance.
"""

import numpy as np
from scipy import sparse

from calibmodels.common.arrays import Array, sum_by
from calibmodels.common.errors import listing
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.solution import Finding, Solution, along

_UNBOUNDED = 30.0  # the log ρ reported where one vessel caught nothing


def _cells(basis: Array) -> tuple[Array, Array]:
    """Each row's cell, and the first row of each cell."""
    signature = np.cos(np.arange(len(basis)) ** 2.0) @ basis  # equal exactly where the columns are
    order = np.argsort(signature, kind="stable")
    starts_a_cell = np.concatenate([[True], np.abs(np.diff(basis[:, order], axis=1)).max(axis=0) > 1e-7])
    cells = np.empty(len(order), int)
    cells[order] = np.cumsum(starts_a_cell) - 1
    return cells, order[starts_a_cell]


def ratio_of_means(problem: Problem) -> Solution:
    """The estimates, for a predictor with one parameter per cell."""
    basis = problem.predictors[0].basis
    catches = problem.observed[:2] * problem.observed[2:]  # per unit of effort
    cells, first_rows = _cells(basis)
    pairs = np.arange(len(cells)) if problem.pairs is None else problem.pairs

    # log R = log(Σa / Σb) in each cell.
    totals = sum_by(cells, catches.T).T
    caught = totals > 0
    both_caught = caught.all(axis=0)
    total_a, total_b = np.where(caught, totals, 1)
    towards_infinity = caught[0].astype(float) - caught[1]  # 1 if only a caught any, and -1 if only b
    log_ratio = np.where(both_caught, np.log(total_a / total_b), _UNBOUNDED * towards_infinity)

    # Each pair's influence on it is √(n / (n - 1)) · (a/Σa - b/Σb), and the covariance is their cross product.
    n_pairs = _pairs_by_cell(np.ones(len(cells)), pairs, cells)
    has_variance = both_caught & (_pairs_by_cell(catches.sum(axis=0), pairs, cells) > 1)
    correction = np.where(has_variance, np.sqrt(n_pairs / (n_pairs - 1).clip(min=1)), 0)
    share_difference = catches[0] / total_a[cells] - catches[1] / total_b[cells]
    influence = sparse.csr_array((share_difference * correction[cells], (pairs, cells)))  # sums a pair's rows
    cell_cov = (influence.T @ influence).toarray()

    # From cells to coordinates. A resample may lack a cell, so the map need not be square.
    to_theta = np.linalg.pinv(basis[:, first_rows].T)
    theta = to_theta @ log_ratio
    cov = to_theta @ cell_cov @ to_theta.T
    null_space = np.eye(len(basis))
    if has_variance.any():
        left_vectors, _, _ = np.linalg.svd(basis[:, first_rows[has_variance]])
        null_space = left_vectors[:, has_variance.sum() :]

    findings = []
    if null_space.size:
        names = listing(np.array(problem.names)[along(problem.jacobian(theta), null_space)])
        if not caught.all() or len(first_rows) < len(basis):
            reason = "a vessel caught nothing in some cell, so the ratio there is 0, infinite or undefined"
            findings.append(
                Finding("separation", f"Separation: {reason}, and {names} cannot be estimated. Pool cells.")
            )
        else:
            reason = "a ratio needs at least two pairs with a catch for its variance"
            findings.append(Finding("unidentified", f"No error can be given for {names}: {reason}. Pool cells."))
    pinned = np.zeros(len(theta), bool)
    return Solution(theta, np.nan, cov, null_space, pinned, tuple(findings), iterations=0)


def _pairs_by_cell(amounts: Array, pairs: Array, cells: Array) -> Array:
    """The number of pairs in each cell whose rows' ``amounts`` are not all 0."""
    return sparse.csr_array((amounts, (pairs, cells))).astype(bool).sum(axis=0)
