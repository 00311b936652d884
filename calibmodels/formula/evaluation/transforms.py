"""The functions that every formula can call: formulaic's, with patsy's ``C`` and contrasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from formulaic.transforms import TRANSFORMS
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing
from calibmodels.formula.evaluation.bases import BASES
from calibmodels.formula.evaluation.versus import versus
from calibmodels.formula.syntax.expressions import CONTRASTS


@dataclass(frozen=True)
class Categorical:
    """What ``C(...)`` returns."""

    values: Any
    contrast: Any = None
    levels: Any = None


def categorical(data: Any, contrast: Any = None, levels: Any = None, *, contrasts: Any = None) -> Categorical:
    """``C``: treat as a categorical. ``contrasts`` is formulaic's spelling of ``contrast``."""
    if contrast is not None and contrasts is not None:
        raise InputError("there are two contrasts. Give one.")
    return Categorical(data, contrasts if contrast is None else contrast, levels)


def coding(contrast: Any, levels: list[Any], reduced: bool) -> tuple[Array, list[str]]:
    """The contrast matrix, a row per level, and the suffix of each column's name."""
    matrix, suffixes = _coded(contrast, levels, reduced)
    if matrix.ndim != 2 or len(matrix) != len(levels):
        hint = "Transpose it" if matrix.shape[1:] == (len(levels),) else "Give such a matrix, or a contrast like Sum"
        raise InputError(
            f"a contrast matrix needs a row for each of the {len(levels)} levels and a column for each contrast, "
            f"but this has shape {matrix.shape}. {hint}"
        )
    if not np.isfinite(matrix).all():
        raise InputError("the contrast matrix has missing or infinite values")
    return matrix, suffixes or [f"[custom{i}]" for i in range(matrix.shape[1])]


def _coded(contrast: Any, levels: list[Any], reduced: bool) -> tuple[Array, list[str]]:
    contrast = patsy.Treatment if contrast is None else contrast
    contrast = contrast() if isinstance(contrast, type) else contrast
    if hasattr(contrast, "code_with_intercept"):
        contrast = contrast.code_without_intercept(levels) if reduced else contrast.code_with_intercept(levels)
    if isinstance(contrast, patsy.ContrastMatrix):
        return np.asarray(contrast.matrix, float), list(contrast.column_suffixes)
    if hasattr(contrast, "get_coding_matrix"):
        frame = contrast.get_coding_matrix(levels, reduced_rank=reduced)
        form = contrast.get_factor_format(levels, reduced_rank=reduced)
        return frame.to_numpy(float), [form.format(name="", field=field) for field in frame.columns]
    labelled = isinstance(contrast, pd.DataFrame | pd.Series) and not isinstance(contrast.index, pd.RangeIndex)
    if labelled and contrast.index.isin(levels).any():
        if set(contrast.index) != set(levels):
            raise InputError(f"the contrast's rows are labelled {listing(list(contrast.index))}. Give each level a row")
        contrast = contrast.reindex(levels)
    matrix = np.asarray(contrast, float)
    return (matrix[:, None] if matrix.ndim == 1 else matrix), []


FUNCTIONS: dict[str, Any] = {
    name: function for name, function in TRANSFORMS.items() if name not in ("lag", "hashed", "Q")
}
FUNCTIONS |= {name: getattr(patsy, name) for name in CONTRASTS} | BASES
FUNCTIONS |= {"C": categorical, "versus": versus, "sqrt": np.sqrt, "exp10": special.exp10}  # formulaic's is x ** 10
