"""From a problem to its maximum likelihood solution."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from calibmodels.common.arrays import Array
from calibmodels.fitting.curve_search.search import local_region, search_curves
from calibmodels.fitting.diagnosis import diagnose, estimates_only
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.multistart import has_diverged, multistart
from calibmodels.fitting.optimizer.newton import Ascent, maximize
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.optimizer.tolerances import FULL, LOOSE, NUDGE, ROUGH, TIE, TIGHT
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
_FAR = 1000  # a diverged ascent with this much still to gain is given up, since its steps are the dearest of all
_CLOSE = 2e-3  # without errors nothing needs the last evaluation: a step this short leaves about its square to go


def estimate(
    objective: Objective, start: Array | None = None, *, maxiter: int = 200, method: str = "newton", errors: bool = True
) -> Solution:
    """Maximize, searching over the shapes of any curves. Every method is finished by Newton's.

    Without ``errors`` the solution has no covariance, and says only whether log ρ was found.
    """
    problem = objective.problem
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then rejected
        point = objective.at(problem.start() if start is None else start)
        if maxiter > 0:
            point = search_curves(objective, point)
        region = local_region(problem, point.theta)
        if METHODS[method] and maxiter > 0 and region.free.any():
            point = _with_scipy(objective, point, region, method, maxiter)
        if objective.exact:
            step_tolerance = 0.0 if errors or problem.of_kind("curve") else _CLOSE
            ascent = maximize(objective, point, region, maxiter=maxiter, step_tolerance=step_tolerance)
        else:
            ascent = _approach(objective, point, region, maxiter)
        used = ascent.iterations
        if used < maxiter:
            ascent = multistart(objective, ascent, region, TIGHT if objective.exact else TIE)
        if not errors and ascent.stationary:
            return estimates_only(objective, ascent)
        if not objective.exact and not _hopeless(ascent):
            ascent, region = _finish(objective, replace(ascent, iterations=used), region, maxiter)
        return diagnose(objective, ascent, region)


def _hopeless(ascent: Ascent) -> bool:
    return has_diverged(ascent) and ascent.decrement > _FAR


def _approach(objective: Objective, start: Point, region: Region, maxiter: int) -> Ascent:
    """Ascend by the cheap information. Slow progress near the top is cut short, since a restart usually ends it."""
    first_maxiter = min(maxiter, max(NUDGE, maxiter // 8))
    first = maximize(objective, start, region, maxiter=first_maxiter, tolerance=TIE)
    ran_out = not first.stationary and first.iterations >= first_maxiter
    if not ran_out or first.decrement < ROUGH or _hopeless(first):
        return first
    total_maxiter = min(maxiter, max(FULL, maxiter // 4))
    second = maximize(objective, first.point, region, maxiter=total_maxiter - first_maxiter, tolerance=TIE)
    return replace(second, iterations=first_maxiter + second.iterations)


def _finish(objective: Objective, ascent: Ascent, region: Region, maxiter: int) -> tuple[Ascent, Region]:
    """Take the last step or two by the costly exact information, and hold the scales that end at 0."""
    used = ascent.iterations
    if ascent.stationary:  # each scale that is held now saves a finite difference
        ascent, region = _onto_boundary(objective, ascent, region, _falling_scales(ascent.point))
    ascent = maximize(objective, ascent.point, region, maxiter=maxiter - used)
    used += ascent.iterations

    stalled = not ascent.stationary and used < maxiter
    if stalled:
        restarted = multistart(objective, ascent, region, TIE)
        if restarted is not ascent:
            ascent = maximize(objective, restarted.point, region, maxiter=maxiter - used)
            used += ascent.iterations

    ascent = replace(ascent, iterations=used)
    if not np.isfinite(ascent.point.value):
        return ascent, region
    return _onto_boundary(objective, ascent, region, objective.problem.scales)


def _falling_scales(point: Point) -> list[list[int]]:
    """The lone scales whose gradient leads to 0. If they are tiny, that shows 0 to be a maximum and no saddle."""
    return [at for at in point.problem.scales if len(at) == 1 and point.theta[at] @ point.gradient[at] < 0]


def _onto_boundary(
    objective: Objective, ascent: Ascent, region: Region, scales: list[list[int]]
) -> tuple[Ascent, Region]:
    """Set each of these scales that is 0 but for the optimizer's tolerance to exactly 0, and hold it there."""
    point = ascent.point
    for at in scales:
        wald_statistics = np.abs(point.theta[at] ** 2 * np.diag(ascent.information)[at])
        if not region.free[at[0]] or wald_statistics.max() > LOOSE:
            continue
        theta = point.theta.copy()
        theta[at] = 0
        trial = objective.trial(theta, point)
        if trial.value > point.value - TIE - point.noise:
            point = trial
            region = region.holding(at)
    return replace(ascent, point=point), region


def _with_scipy(objective: Objective, start: Point, region: Region, method: str, maxiter: int) -> Point:
    free = region.free & np.isinf(region.lower)
    rows = start.eta.shape[1]

    def at(values: Array) -> Point:
        theta = start.theta.copy()
        theta[free] = values
        return objective.at(theta, start)

    def loss(values: Array) -> float:
        return -at(values).value / rows

    def loss_gradient(values: Array) -> Array:
        return -at(values).gradient[free] / rows

    jacobian = None if method in ("nm", "powell") else loss_gradient
    minimum = optimize.minimize(
        loss, start.theta[free], jac=jacobian, method=METHODS[method], options={"maxiter": maxiter}
    )
    return max(start, at(minimum.x), key=lambda point: point.value)
