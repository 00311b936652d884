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
    fresh = np.concatenate([[True], np.abs(np.diff(basis[:, order], axis=1)).max(axis=0) > 1e-7])
    cells = np.empty(len(order), int)
    cells[order] = np.cumsum(fresh) - 1
    return cells, order[fresh]


def ratio_of_means(problem: Problem) -> Solution:
    """The estimates, for a predictor with one parameter per cell."""
    basis, catches = problem.predictors[0].basis, problem.observed[:2] * problem.observed[2:]
    cells, first = _cells(basis)
    pairs = np.arange(len(cells)) if problem.pairs is None else problem.pairs
    totals = sum_by(cells, catches.T).T
    caught = totals > 0
    safe = np.where(caught, totals, 1)
    log_ratio = np.where(caught.all(0), np.log(safe[0] / safe[1]), _UNBOUNDED * (caught[0] * 1.0 - caught[1]))
    shares = catches[0] / safe[0, cells] - catches[1] / safe[1, cells]
    units = np.bincount(np.unique(cells * (pairs.max() + 1) + pairs) // (pairs.max() + 1))
    informative = sparse.csr_array((catches.sum(0), (pairs, cells))).astype(bool).sum(axis=0)
    sound = caught.all(0) & (informative > 1)
    influence = sparse.csr_array((shares * (np.sqrt(units / (units - 1).clip(min=1)) * sound)[cells], (pairs, cells)))
    # A resample may lack a cell, so the map from cells to coordinates need not be square.
    to_theta = np.linalg.pinv(basis[:, first].T)
    cov = to_theta @ (influence.T @ influence).toarray() @ to_theta.T
    flat = np.linalg.svd(basis[:, first[sound]])[0][:, sound.sum() :] if sound.any() else np.eye(len(basis))
    theta, findings = to_theta @ log_ratio, []
    if flat.size:
        loose = listing(np.array(problem.names)[along(problem.jacobian(theta), flat)])
        if not caught.all() or len(first) < len(basis):
            reason = "a vessel caught nothing in some cell, so the ratio there is 0, infinite or undefined"
            findings = [Finding("separation", f"Separation: {reason}, and {loose} cannot be estimated. Pool cells.")]
        else:
            reason = "a ratio needs at least two pairs with a catch for its variance"
            findings.append(Finding("unidentified", f"No error can be given for {loose}: {reason}. Pool cells."))
    return Solution(theta, np.nan, cov, flat, np.zeros(len(theta), bool), tuple(findings), 0)
