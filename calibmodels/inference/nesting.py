"""Whether one model is a special case of another, and whether χ² then applies."""

from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.fitting.problem import CurveTerm, Predictor, Problem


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
    residual = vectors - np.linalg.lstsq(basis.T, vectors.T)[0].T @ basis if len(basis) else vectors
    return np.abs(residual).max(axis=1, initial=0) > 1e-6 * np.maximum(np.abs(vectors).max(axis=1, initial=0), 1)


def _holds(large: CurveTerm, small: CurveTerm) -> bool:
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
            if _holds(candidate, curve) and not covered[candidate.codes >= 0].any():
                covered |= candidate.codes >= 0
                unmatched = [other for other in unmatched if other is not candidate]
        if (covered != (curve.codes >= 0)).any():
            any_shape = np.append(np.sin(np.arange(len(curve.x)) ** 2.0 + 1), 0)[curve.codes]
            if _outside(any_shape[None], large.basis).any():
                raise _refuse(f"the larger one has no counterpart of {curve.term}")
    return [name for curve in unmatched for name in curve.names[1:]]


def nesting(small: Problem, large: Problem) -> Nesting:
    """Raise unless ``small`` is a special case of ``large``. Both are on the same rows."""
    if not large.family.contains(small.family):
        raise _refuse("neither family, or form of dispersion, is a special case of the other")
    vanishing = []
    for narrow, wide in zip(small.predictors, large.predictors, strict=False):
        vanishing += _check_predictor(narrow, wide)
    added = large.predictors[len(small.predictors) :]
    vanishing += [name for predictor in added for name in predictor.names[1:]]
    return Nesting(len(added), tuple(vanishing))
