"""Second opinions on variances and dispersions.

Where the data say little about a variance or about φ, the likelihood can have one maximum on the
boundary and another inside, since each kind of variation can stand in for the others. Whichever was
found, the other is tried, so that no fit falls below that of a model nested in it.
"""

from collections.abc import Iterator

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.newton import Ascent, Region, maximize
from calibmodels.fitting.objective import Objective

_NO_DISPERSION = 25.0  # log φ at which the binomial is reached


def _alternatives(objective: Objective, ascent: Ascent, region: Region) -> Iterator[tuple[Array, Region]]:
    problem, theta = objective.problem, ascent.point.theta
    values, vectors = np.linalg.eigh(ascent.information * np.outer(region.free, region.free))
    cov = (vectors / np.abs(values).clip(min=1e-8)) @ vectors.T
    for block in problem.of_kind("variance"):
        for column in block.coordinates.scales:
            at = [block.at.start + j for j in column]
            start = theta.copy()
            if np.abs(theta[at]).max() < 0.02:
                start[at[0]] = 1.0
                yield start, region
            elif theta[at[0]] ** 2 < 30 * cov[at[0], at[0]]:
                start[at] = 0
                yield start, region.holding(at)
    for block in problem.of_kind("linear")[1:]:
        if problem.family.predictors[block.predictor] not in problem.family.limits or not block.names:
            continue
        constant, start = problem.predictors[block.predictor].basis.mean(axis=1), theta.copy()
        if np.diag(cov)[block.at].max() < 0.04:
            continue
        own = [b.at for b in problem.of_kind("variance") if b.predictor == block.predictor]
        if ascent.point.eta[block.predictor].min() < 8:
            held = region.holding(block.at)
            start[block.at] = _NO_DISPERSION * constant
            for at in own:
                start[at], held = 0, held.holding(at)
            yield start, held
        if ascent.point.eta[block.predictor].max() > 5:
            start = theta.copy()
            start[block.at] = constant
            yield start, region


def second_opinions(objective: Objective, ascent: Ascent, region: Region, tolerance: float) -> Ascent:
    """The best of this maximum and those reached from the other side of each doubtful parameter."""
    for _ in range(4):
        best = ascent
        for start, within in _alternatives(objective, ascent, region) if np.isfinite(ascent.point.value) else ():
            floor = best.point.value
            rival = maximize(
                objective, objective.at(start, ascent.point), within, maxiter=30, tolerance=1e-3, rival=best.point
            )
            if rival.point.value > floor + 1e-3:
                best = maximize(objective, rival.point, region, maxiter=60, tolerance=tolerance)
        if best is ascent:
            break
        ascent = best
    return ascent
