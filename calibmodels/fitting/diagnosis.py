"""From the optimizer's last state to a solution, with its covariance and findings."""

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.findings import (
    explain_flat,
    named,
    on_a_kink,
    poor_approximation,
    singular,
    unconverged,
    weak_curves,
)
from calibmodels.fitting.information import breakpoint_spread, invert, without_ridges
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.newton import Ascent, Region
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.fitting.solution import Finding, Solution, along


def diagnose(objective: Objective, ascent: Ascent, region: Region) -> Solution:
    """Turn the optimizer's last state into a solution."""
    problem, point = objective.problem, ascent.point
    free = region.free & (point.theta > region.lower) & (point.theta < region.upper)
    information = ascent.information if objective.exact else without_ridges(problem, point, ascent.information, free)
    cov, flat, saddle = invert(objective, point, information, free)
    spread = breakpoint_spread(problem, point, free)
    jacobian = problem.jacobian(point.theta)
    findings = []
    if not ascent.stationary or saddle.size:
        moving = saddle[:, 0] if ascent.stationary else ascent.step
        findings.append(unconverged(problem, jacobian, moving, ascent))
    if flat.size and (not findings or objective.exact) and np.isfinite(point.value):
        findings += explain_flat(objective, point, information, flat, jacobian)
    for block in problem.of_kind("curve"):
        if block.coordinates.kinks is not None and not free[block.at.start + 1]:
            findings.append(on_a_kink(block, point.theta, spread[block.at.start + 1].any()))
    pinned = ~free
    for block in problem.of_kind("variance"):
        if not free[block.at].all():
            pinned[block.at], finding = singular(block, point.theta)
            findings.append(finding)
    if not any(finding.kind in ("unconverged", "unidentified") for finding in findings):
        findings += weak_curves(objective, point, cov)
    added, mode = _effects(point)
    if mode is not None:
        findings += poor_approximation(point)
    # The step that was too small to be worth another evaluation still doubles the correct digits.
    theta = point.theta + cov @ point.gradient if ascent.stationary else point.theta
    theta = theta if np.abs(theta - point.theta).max(initial=0) < 1e-3 else point.theta
    return Solution(theta, point.value, cov + spread, flat, pinned, tuple(findings), ascent.iterations, added, mode)


def estimates_only(objective: Objective, ascent: Ascent) -> Solution:
    """A stationary point as a solution without errors, for resampling."""
    problem, point, size = objective.problem, ascent.point, len(ascent.step)
    linear = np.arange(size) < problem.blocks[0].at.stop
    flat, findings = invert(objective, point, ascent.information, linear)[1], []
    if flat.size:
        names = named(problem.names, along(problem.jacobian(point.theta), flat))
        findings.append(Finding("separation", f"Separation, or a level with no rows: {names} cannot be estimated."))
    theta, value = point.theta, point.value
    short = np.abs(point.narrow.stretch(ascent.step, -1)).max(initial=0) < 0.01
    if objective.exact and short and not (flat.size or problem.of_kind("curve")):
        theta, value = theta + ascent.step, ascent.peak
    cov, pinned = np.zeros((size, size)), np.zeros(size, bool)
    return Solution(theta, value, cov, flat, pinned, tuple(findings), ascent.iterations, *_effects(point))


def _effects(point: Point) -> tuple[Array | None, Array | None]:
    """What any random effects add to each row, and their mode."""
    if isinstance(point, LaplacePoint) and np.isfinite(point.value):
        return point.mode.added, point.mode.u
    return None, None
