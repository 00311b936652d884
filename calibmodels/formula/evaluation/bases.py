"""Transforms that give a basis of several columns. Each knows its width before it allocates.

References
----------
Hastie (1992), Generalized additive models, chapter 7 of Statistical Models in S, for ``ns``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS, stateful_transform
from scipy import interpolate

from calibmodels.common import limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_whole

_ORDER = 4  # of a cubic spline


def natural_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    _state: Any = None,
) -> Array:
    """``ns``: the natural cubic spline basis of R's ``splines::ns``, straight beyond the boundary knots."""
    x = np.asarray(x, float)
    if x.ndim != 1:
        raise InputError("ns() takes one column of numbers.")
    if not _state:
        _state["spline"] = _natural(x[np.isfinite(x)], df, knots, bool(intercept), boundary_knots)
    spline = _state["spline"]
    inside = x.clip(spline.t[0], spline.t[-1])
    return spline(inside) + (x - inside)[:, None] * spline(inside, 1)


def _natural(x: Array, df: int | None, knots: Any, intercept: bool, boundary: Any) -> interpolate.BSpline:
    """The combinations of B-splines that have no curvature at either boundary knot."""
    ends = np.array([x.min(), x.max()]) if boundary is None else np.sort(np.ravel(boundary).astype(float))
    if len(ends) != 2 or not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise InputError("the covariate must vary, and boundary_knots= takes two different numbers.")
    count = 0 if df is None else check_whole("df", df, 1 + intercept) - 1 - intercept
    if knots is None:
        within = x[(x >= ends[0]) & (x <= ends[1])]
        inner = np.quantile(within if len(within) else ends[:1], np.linspace(0, 1, count + 2)[1:-1])
    else:
        inner = np.sort(np.ravel(knots).astype(float))
        if df is not None and len(inner) != count:
            raise InputError(f"these knots give {len(inner) + 1 + intercept} columns, not df={df}. Give df or knots.")
    if not ((inner > ends[0]) & (inner < ends[1])).all():
        raise InputError(
            f"the knots must lie strictly between the boundary knots, {ends[0]:g} and {ends[1]:g}. "
            "Use a smaller df, or give knots= within that range."
        )
    every = np.concatenate([np.repeat(ends[0], _ORDER), inner, np.repeat(ends[1], _ORDER)])
    used = np.eye(len(inner) + _ORDER)[:, int(not intercept) :]
    curvature = interpolate.BSpline(every, used, _ORDER - 1)(ends, 2)
    return interpolate.BSpline(every, used @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], _ORDER - 1)


def _degree(degree: Any) -> int:
    limits.check_limit(int(degree), limits.DEGREE, "the degree is {}", "For a flexible curve use s(x).")
    return int(degree)


def _poly_width(x: Any, degree: Any = 1, *_: Any, **__: Any) -> int:
    return _degree(degree)


def _cubic_width(x: Any, df: Any = None, knots: Any = None, *_: Any, **__: Any) -> int:
    return max(int(df or 0), len(knots) if isinstance(knots, range) else np.size(knots))


def _bs_width(x: Any, df: Any = None, knots: Any = None, degree: Any = 3, *_: Any, **__: Any) -> int:
    return max(_cubic_width(x, df, knots), _degree(degree))


#: For each basis, a function of the same arguments that gives about its number of columns, and never more.
WIDTHS: dict[str, Callable[..., int]] = {"poly": _poly_width, "bs": _bs_width}
WIDTHS |= dict.fromkeys(("cr", "cs", "cc", "ns"), _cubic_width)


def _limited(basis: Callable[..., Any], width: Callable[..., int]) -> Callable[..., Any]:
    def limited(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        size = width(x, *arguments, **options)
        remedy = "Use a smaller df or fewer knots; ten is usually ample."
        limits.check_limit(size, limits.DESIGN_COLUMNS, "the basis has about {} columns", remedy)
        if not _state:  # the rows to be fitted
            limits.check_limit(size * np.size(x), limits.MATRIX_CELLS, "the basis has {} cells", remedy)
        return basis(x, *arguments, _state=_state, **options)

    return stateful_transform(limited)


BASES = {name: _limited(natural_spline if name == "ns" else TRANSFORMS[name], width) for name, width in WIDTHS.items()}
