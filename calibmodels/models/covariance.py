"""The choice of standard errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calibmodels.common import columns
from calibmodels.common.arrays import Array, row_dot
from calibmodels.common.errors import InputError, check_choice
from calibmodels.fitting.objective import Point, RowPoint
from calibmodels.formula.design import Design
from calibmodels.inference.sandwich import sandwich


@dataclass(frozen=True)
class Errors:
    """How a fit's errors were formed. ``clusters`` has a code per row; ``scale`` is a quasi-likelihood's."""

    cov_type: str = "nonrobust"
    use_t: bool = False
    clusters: Array | None = None
    scale: float = 1.0
    scale_method: str | None = None

    @classmethod
    def read(cls, design: Design, cov_type: str, cov_kwds: dict[str, Any] | None, use_t: bool | None) -> "Errors":
        """Check the options of ``fit``."""
        cov_type = "HC0" if cov_type == "hc0" else cov_type
        check_choice("cov_type", cov_type, ("nonrobust", "HC0", "cluster"))
        if (cov_kwds or {}).keys() - ({"groups"} if cov_type == "cluster" else set()):
            raise InputError("cov_kwds takes only 'groups', and only with cov_type='cluster'.")
        if cov_type != "cluster":
            return cls(cov_type, bool(use_t))
        groups = (cov_kwds or {}).get("groups")
        if groups is None and design.pairs is None:
            raise InputError("Clustered errors need the pairs: give the model groups='station', naming that column.")
        clusters = (
            design.pairs if groups is None else columns.encode(columns.complete(design.beside(groups, "groups")))[0]
        )
        return cls(cov_type, bool(use_t), clusters)


def robust(point: Point, bread: Array, clusters: Array | None) -> Array:
    """The sandwich covariance of ``theta``."""
    assert isinstance(point, RowPoint)
    return sandwich(bread, point.row_scores(), clusters)


def understatement(point: Point, cov: Array, bread: Array, pairs: Array, gradients: Array) -> Array:
    """How many times larger than ``cov`` has them the clustered errors are, for each row of ``gradients``."""
    shown, honest = (row_dot(gradients @ matrix, gradients) for matrix in (cov, robust(point, bread, pairs)))
    return np.sqrt(honest[shown > 0] / shown[shown > 0])
