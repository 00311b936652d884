"""Whether one model is a special case of another, and whether χ² then applies."""

from dataclasses import dataclass, replace

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.families.written.family import WrittenFamily
from calibmodels.families.written.special_cases import END, SpecialCase, special_case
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


def _family_within(small: Problem, large: Problem) -> SpecialCase:
    """Where the larger family is the smaller. The built-in families say so, and a user's is found by computation."""
    shared = tuple(range(len(small.predictors)))
    if large.family.contains(small.family):
        return SpecialCase(shared, dict.fromkeys(range(len(shared), len(large.predictors)), END))
    if not (isinstance(small.family, WrittenFamily) or isinstance(large.family, WrittenFamily)):
        raise _refuse("neither family, or form of dispersion, is a special case of the other")

    typical_row = np.array(small.family.start(small.observed, small.offsets))
    case = special_case(small.family, large.family, small.observed, typical_row)
    if case is None:
        raise InputError(
            "The models are not known to be nested: the larger likelihood does not equal the smaller with its "
            "further parameters at 0, at 1 or at an end of their range. Compare them with cm.aictab instead."
        )
    for k, value in case.fixed.items():
        predictor = large.predictors[k]
        # A limit swamps any offset, and needs only a constant among the columns.
        needed = np.ones(len(predictor.offset)) if abs(value) == END else value - predictor.offset
        if k not in case.idle and _outside(needed[None], predictor.basis).any():
            raise _refuse(f"the formula for {large.family.predictors[k]} cannot hold it constant")
    return case


def nesting(small: Problem, large: Problem) -> Nesting:
    """Raise unless ``small`` is a special case of ``large``. Both are on the same rows."""
    case = _family_within(small, large)
    vanishing = []
    for narrow, k in zip(small.predictors, case.shared, strict=True):
        vanishing += _check_predictor(narrow, large.predictors[k])
    at_an_end = [k for k, value in case.fixed.items() if abs(value) == END and k not in case.idle]
    vanishing += [name for k in at_an_end for name in large.predictors[k].names[1:]]
    vanishing += [name for k in case.idle for name in large.predictors[k].names]

    small_random = [replace(term, predictor=case.shared[term.predictor]) for term in small.random]
    for term in small_random:
        _check_random(term, large.random)
    small_autoregressions = [term for term in small_random if isinstance(term.structure, Autoregressive)]
    for term in large.random:
        is_new = not any(_same_groups(term, other) for other in small_autoregressions)
        if isinstance(term.structure, Autoregressive) and is_new:
            vanishing.append(term.names[1])  # its correlation

    small_variances = sum(term.structure.sds for term in small_random)
    large_variances = sum(term.structure.sds for term in large.random if term.predictor not in (*at_an_end, *case.idle))
    added_variances = max(large_variances - small_variances, 0)
    return Nesting(len(at_an_end) + added_variances, tuple(vanishing))
