"""The excess of *one-sided* rows, in which one vessel caught something and the other nothing.

Row i is one-sided with the fitted probability P_i. Pair g's excess e_g is the number of its one-sided rows less its
ΣP_i. The pair also moves the estimates by its score s_g (see ``by_pair.influence``), and with them every P_i. So

    t = Σ e_g / √Σ (c_g - mean of c)²,    c_g = e_g - s_g · ∂ΣP/∂z

is the total excess over its standard error by pair. Its distribution hardly changes if a pair's rows are correlated.
"""

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.families.base import Family
from calibmodels.fitting.objective import Point
from calibmodels.inference.by_pair.influence import Influence

_STEP = 1e-5  # in a predictor, for the derivative of P
_FLAT = 1e-4  # a direction with less information is on a boundary, or undetermined


def is_one_sided(observed: Array) -> Array:
    """The rows in which exactly one vessel has a catch."""
    return (observed[0] > 0) != (observed[1] > 0)


def _probability(family: Family, eta: Array, catches: Array) -> Array:
    return np.exp(family.derivatives(eta, catches).value + family.constant(catches))


def one_sided_probability(family: Family, eta: Array, observed: Array) -> Array:
    """P for each row; given its total, if the family describes only the split."""
    if family.means == 1:
        total = observed.sum(axis=0)
        all_first = np.array([total, np.zeros_like(total)])
        return _probability(family, eta, all_first) + _probability(family, eta, all_first[::-1].copy())
    nothing = np.zeros_like(observed)
    _, first_empty, _ = family.tails(eta, nothing)
    _, second_empty, _ = family.tails(family.exchanged(eta), nothing)
    return first_empty + second_empty - 2 * _probability(family, eta, nothing)


def _influence(point: Point, pairs: Array) -> Influence:
    """The pairs' scores, with a covariance that needs no more than a refit has worked out."""
    eigenvalues, eigenvectors = np.linalg.eigh(point.information)
    determined = eigenvalues > _FLAT
    root = eigenvectors[:, determined] / np.sqrt(eigenvalues[determined])
    return Influence(point, root @ root.T, pairs)


def excess_statistic(point: Point, pairs: Array) -> float:
    """t, at a fit's optimum. It is -∞ if no row is one-sided, since none cannot be too many."""
    problem = point.problem
    one_sided = is_one_sided(problem.observed)
    if not one_sided.any():
        return -np.inf
    probability = one_sided_probability(problem.family, point.eta, problem.observed)
    excess = np.bincount(pairs, one_sided - probability)

    # ∂ΣP/∂z = Σ ∂P/∂η · ∂η/∂z, where η includes the response of the pairs' own effects.
    influence = _influence(point, pairs)
    design = influence.design
    if influence.is_own.any():
        design = design + problem.layout.spread(influence.effect_loadings * influence.is_own[:, None])
    gradient = np.zeros(influence.n_moved)
    for k, step in enumerate(_STEP * np.eye(len(point.eta))):
        stepped = one_sided_probability(problem.family, point.eta + step[:, None], problem.observed)
        gradient += (stepped - probability) / _STEP @ design[k, :, : influence.n_moved]

    contributions = excess - influence.scores @ gradient
    standard_error = np.linalg.norm(contributions - contributions.mean())
    return float(excess.sum() / max(standard_error, _STEP))  # the floor is for rows that the model makes certain
