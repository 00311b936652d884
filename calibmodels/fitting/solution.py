"""The outcome of a fit."""

from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array

#: Kinds of finding that describe a converged fit, and so go in the summary without a warning.
REMARKS = ("boundary", "breakpoint", "penalty", "sparse")
#: Kinds that make ``converged`` false. The others, "weak" and "untrusted", warn about a converged fit.
FAILURES = ("unconverged", "separation", "unidentified")
SHARE = 1e-3  # a smaller share in a flat direction is the rounding of that direction


@dataclass(frozen=True)
class Finding:
    """Something that a reader of the estimates must know."""

    kind: str
    message: str


@dataclass(frozen=True)
class Solution:
    """An optimum, in the problem's coordinates.

    Attributes
    ----------
    cov : the covariance of ``theta`` within the directions that the data determine.
    flat : unit columns that span the directions in which the likelihood does not change.
    pinned : the parameters on a kink or a bound, which have no standard error of their own.
    added : what the random effects add to each predictor, by row.
    mode : the same effects in the optimizer's own coordinates; it is not saved.
    """

    theta: Array
    value: float
    cov: Array
    flat: Array
    pinned: Array
    findings: tuple[Finding, ...]
    iterations: int
    added: Array | None = None
    mode: Array | None = None

    @property
    def converged(self) -> bool:
        """The gradient is small and the curvature is right, or a parameter is on a named boundary."""
        return not any(finding.kind in FAILURES for finding in self.findings)

    @property
    def usable(self) -> bool:
        """The climb ended, even if it left some parameter undetermined."""
        return not any(finding.kind == "unconverged" for finding in self.findings)

    @property
    def failure(self) -> str:
        """Why it did not converge; empty if it did."""
        return " ".join(finding.message for finding in self.findings if finding.kind in FAILURES)

    def undetermined(self, gradients: Array) -> Array:
        """Which quantities, given their gradients in ``theta`` as rows, move along a flat direction."""
        return along(gradients, self.flat)


def along(gradients: Array, directions: Array) -> Array:
    """Which rows of ``gradients`` have more than a rounding's share in the ``directions``."""
    return np.linalg.norm(gradients @ directions, axis=-1) > SHARE * np.linalg.norm(gradients, axis=-1)
