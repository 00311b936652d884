"""The functions that every formula can call: formulaic's, with patsy's ``C`` and contrasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from formulaic.transforms import TRANSFORMS

from calibmodels.common.arrays import Array


@dataclass(frozen=True)
class Categorical:
    """What ``C(...)`` returns."""

    values: Any
    contrast: Any = None
    levels: Any = None


def categorical(data: Any, contrast: Any = None, levels: Any = None, *, contrasts: Any = None) -> Categorical:
    """``C``: treat as a factor. ``contrasts`` is formulaic's spelling of ``contrast``."""
    return Categorical(data, contrasts if contrast is None else contrast, levels)


def coding(contrast: Any, levels: list[Any], reduced: bool) -> tuple[Array, list[str]]:
    """The contrast matrix, a row per level, and the suffix of each column's name."""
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
    matrix = np.asarray(contrast, float).reshape(len(levels), -1)
    return matrix, [f"[custom{i}]" for i in range(matrix.shape[1])]


FUNCTIONS: dict[str, Any] = {
    **{name: function for name, function in TRANSFORMS.items() if name not in ("lag", "hashed", "Q")},
    **{name: getattr(patsy, name) for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")},
    "C": categorical,
    "sqrt": np.sqrt,
}
