"""Whether one model is a special case of another, and whether χ² then applies."""

from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.fitting.problem import CurveTerm, Predictor, Problem
from calibmodels.fitting.random_effects.term import RandomTerm
from calibmodels.fitting.random_effects.variance import Autoregressive, Unstructured


@dataclass(frozen=True)
class Nesting:
    """How the null hypothesis sits in the larger model.

    ``boundaries`` counts the parameters that it puts on the edge of their range, and ``vanishing`` names
    those that have no meaning under it.
    """

    boundaries: int
    vanishing: tuple[str, ...]


def _refuse(reason: str) -> InputError:
    return InputError(f"The models are not nested: {reason}. Compare them with cm.aictab instead.")


def _outside(vectors: Array, basis: Array) -> Array:
    """Which rows of ``vectors`` are not combinations of the rows of ``basis``."""
    residuals = vectors
    if len(basis):
        coefficients = np.linalg.lstsq(basis.T, vectors.T)[0].T
        residuals = vectors - coefficients @ basis
    sizes = np.abs(vectors).max(axis=1, initial=0).clip(min=1)
    return np.abs(residuals).max(axis=1, initial=0) > 1e-6 * sizes


def _contains_curve(large: CurveTerm, small: CurveTerm) -> bool:
    rows = large.codes >= 0
    inside = (small.codes[rows] >= 0).all() and large.curve.contains(small.curve)
    return bool(inside and np.allclose(large.x[large.codes[rows]], small.x[small.codes[rows]]))


def _check_predictor(small: Predictor, large: Predictor) -> list[str]:
    """The shape parameters of ``large`` that vanish in ``small``."""
    for term, outside in zip(small.terms, _outside(small.basis, large.basis), strict=True):
        if outside:
            raise _refuse(f"the larger one has no counterpart of {term!r}")
    if _outside((small.offset - large.offset)[None], large.basis).any():
        raise _refuse("their offsets differ")
    unmatched = list(large.curves)
    for curve in small.curves:
        covered = np.zeros(len(curve.codes), bool)
        for candidate in list(unmatched):
            if _contains_curve(candidate, curve) and not covered[candidate.codes >= 0].any():
                covered |= candidate.codes >= 0
                unmatched = [other for other in unmatched if other is not candidate]
        if (covered != (curve.codes >= 0)).any():
            # Linear terms can stand for the curve only if they can fit arbitrary values at its points.
            any_shape = np.append(np.sin(np.arange(len(curve.x)) ** 2.0 + 1), 0)[curve.codes]
            if _outside(any_shape[None], large.basis).any():
                raise _refuse(f"the larger one has no counterpart of {curve.term}")
    return [name for curve in unmatched for name in curve.names[1:]]


def _same_groups(one: RandomTerm, other: RandomTerm) -> bool:
    return one.predictor == other.predictor and one.count == other.count and one.owners(other.levels) is not None


def _check_random(small: RandomTerm, candidates: tuple[RandomTerm, ...]) -> None:
    """Raise unless one of the candidates can take every covariance that ``small`` can."""
    for large in candidates:
        if not _same_groups(small, large):
            continue
        if isinstance(large.structure, Unstructured) and not isinstance(small.structure, Autoregressive):
            if not _outside(small.values.T, large.values.T).any():
                return
        elif type(large.structure) is type(small.structure) and np.array_equal(large.slots, small.slots):
            # The two bases may differ, so compare the covariances that they give among some of the rows.
            stride = 1 + len(small.values) // 300
            small_basis = small.values[::stride]
            large_basis = large.values[::stride]
            if np.allclose(small_basis @ small_basis.T, large_basis @ large_basis.T, atol=1e-6):
                return
        elif isinstance(large.structure, Autoregressive) and not _outside(small.values.T, large.values.T).any():
            return  # an intercept is a correlation of 1
    raise _refuse(f"the larger one has no counterpart of {small.term}")


def nesting(small: Problem, large: Problem) -> Nesting:
    """Raise unless ``small`` is a special case of ``large``. Both are on the same rows."""
    if not large.family.contains(small.family):
        raise _refuse("neither family, or form of dispersion, is a special case of the other")
    vanishing = []
    for narrow, wide in zip(small.predictors, large.predictors, strict=False):
        vanishing += _check_predictor(narrow, wide)
    added = large.predictors[len(small.predictors) :]
    vanishing += [name for predictor in added for name in predictor.names[1:]]
    for term in small.random:
        _check_random(term, large.random)
    small_autoregressions = [term for term in small.random if isinstance(term.structure, Autoregressive)]
    for term in large.random:
        is_new = not any(_same_groups(term, other) for other in small_autoregressions)
        if isinstance(term.structure, Autoregressive) and is_new:
            vanishing.append(term.names[1])  # its correlation

    def n_variances(problem: Problem) -> int:
        return sum(term.structure.sds for term in problem.random if term.predictor < len(small.predictors))

    added_variances = max(n_variances(large) - n_variances(small), 0)
    return Nesting(len(added) + added_variances, tuple(vanishing))
