"""The choice of standard errors."""

from dataclasses import dataclass
from typing import Any

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice
from calibmodels.formula.design import Design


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
        if cov_type != "nonrobust" and any(side.effects for side in design.sides.values()):
            raise InputError(
                f"cov_type={cov_type!r} needs a likelihood that is a sum over rows, which one with smooths or random "
                "effects is not. Model the pairs with (1 | g), or use result.bootstrap() for errors that assume less."
            )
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
