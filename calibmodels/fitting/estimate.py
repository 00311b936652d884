"""From a problem to its maximum likelihood solution."""

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.curves import local_region, search_curves
from calibmodels.fitting.diagnosis import diagnose
from calibmodels.fitting.newton import Region, maximize
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.solution import Solution

#: statsmodels' names for SciPy's optimizers.
METHODS = {
    "newton": None,
    "bfgs": "BFGS",
    "lbfgs": "L-BFGS-B",
    "nm": "Nelder-Mead",
    "powell": "Powell",
    "cg": "CG",
    "ncg": "Newton-CG",
}


def estimate(
    objective: Objective, start: Array | None = None, *, maxiter: int = 200, method: str = "newton"
) -> Solution:
    """Maximize, searching over the shapes of any curves. Every method is finished by Newton's."""
    problem = objective.problem
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then rejected
        point = objective.at(problem.start() if start is None else start)
        if maxiter > 0:
            point = search_curves(objective, point)
        region = local_region(problem, point.theta)
        if METHODS[method] and maxiter > 0 and region.free.any():
            point = _with_scipy(objective, point, region, method, maxiter)
        return diagnose(objective, maximize(objective, point, region, maxiter=maxiter), region)


def _with_scipy(objective: Objective, start: Point, region: Region, method: str, maxiter: int) -> Point:
    from scipy import optimize

    free = region.free & np.isinf(region.lower)
    rows = start.eta.shape[1]

    def at(values: Array) -> Point:
        theta = start.theta.copy()
        theta[free] = values
        return objective.at(theta, start)

    found = optimize.minimize(
        lambda values: -at(values).value / rows,
        start.theta[free],
        jac=None if method in ("nm", "powell") else lambda values: -at(values).gradient[free] / rows,
        method=METHODS[method],
        options={"maxiter": maxiter},
    )
    return max(start, at(found.x), key=lambda point: point.value)
