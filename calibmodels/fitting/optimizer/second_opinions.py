"""Second opinions on variances and dispersions.

Where the data say little about a variance or about φ, the likelihood can have one maximum on the
boundary and another inside, since each kind of variation can stand in for the others. Whichever was
found, the other is tried, so that a fit seldom falls below that of a model nested in it.
"""

import numpy as np

from calibmodels.fitting.objective import Objective
from calibmodels.fitting.optimizer.newton import Ascent, Region, maximize
from calibmodels.fitting.optimizer.starts import alternatives

# Large catches that call for effects in the hundreds have countless maxima, and a failed climb is lost among them.
_RUGGED = 50.0


def second_opinions(objective: Objective, ascent: Ascent, region: Region, tolerance: float) -> Ascent:
    """The best of this maximum and those reached from the other side of each doubtful parameter."""
    for _ in range(4):
        lost = not ascent.stationary and ascent.point.units.max() > _RUGGED and not objective.problem.one_sided
        if lost or not np.isfinite(ascent.point.value):
            break
        best = ascent
        for start, within in alternatives(objective.problem, ascent, region):
            floor = best.point.value
            rival = maximize(
                objective, objective.at(start, ascent.point), within, maxiter=80, tolerance=1e-3, rival=best.point
            )
            if rival.point.value > floor + 1e-3:
                best = maximize(objective, rival.point, region, maxiter=60, tolerance=tolerance)
            elif not best.stationary and rival.point.value > floor - 2e-3:
                # A climb that crawls along a curved ridge usually ends on the boundary, so go there directly.
                there = maximize(objective, rival.point, within, maxiter=60, tolerance=tolerance)
                if there.stationary and there.point.value > floor - 1e-6:
                    best = maximize(objective, there.point, region, maxiter=60, tolerance=tolerance)
        if best is ascent:
            break
        ascent = best
    return ascent
