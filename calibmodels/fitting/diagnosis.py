"""What kind of optimum was reached: its covariance, and a plain account of anything unusual."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.common.errors import listing
from calibmodels.fitting.curves import local_region, without_curves
from calibmodels.fitting.laplace import LaplacePoint
from calibmodels.fitting.newton import FLAT, Ascent, Region, maximize
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.problem import Block, Problem
from calibmodels.fitting.solution import Finding, Solution, along

_EXTREME = 9.0  # a predictor beyond ± this, along a flat direction, is on its way to infinity
_SHALLOW = (
    "Laplace's approximation is poor here: the effects in {} have an almost flat mode, so llf and AIC may be off "
    "by a unit or two. Prefer a simpler model, above all for the dispersion."
)
_ONE_SIDED = (
    "Laplace's approximation is poor here: one vessel took nearly every fish in many rows, and the effects in {} "
    "are huge. Do not trust rho, llf or AIC. Use integration='quadrature', or a beta-binomial with simpler terms."
)


def diagnose(objective: Objective, ascent: Ascent, region: Region) -> Solution:
    """Turn the optimizer's last state into a solution."""
    problem, point = objective.problem, ascent.point
    free = region.free & (point.theta > region.lower) & (point.theta < region.upper)
    information = ascent.information if objective.exact else _without_ridges(problem, point, ascent.information, free)
    cov, flat, saddle = _invert(objective, point, information, free)
    spread = _breakpoint_spread(problem, point, free)
    jacobian = problem.jacobian(point.theta)
    findings = []
    if not ascent.stationary or saddle.size:
        moving = saddle[:, 0] if ascent.stationary else ascent.step
        findings.append(_unconverged(problem, jacobian, moving, ascent))
    if flat.size and (not findings or objective.exact) and np.isfinite(point.value):
        findings += _explain_flat(objective, point, information, flat, jacobian)
    for block in problem.of_kind("curve"):
        if block.coordinates.kinks is not None and not free[block.at.start + 1]:
            findings.append(_on_a_kink(block, point.theta, spread[block.at.start + 1].any()))
    pinned = ~free
    for block in problem.of_kind("variance"):
        if not free[block.at].all():
            pinned[block.at], finding = _singular(block, point.theta)
            findings.append(finding)
    if not any(finding.kind in ("unconverged", "unidentified") for finding in findings):
        findings += _weak_curves(objective, point, cov)
    added = point.mode.added if isinstance(point, LaplacePoint) and np.isfinite(point.value) else None
    if added is not None:
        findings += _poor_approximation(point)
    # The step that was too small to be worth another evaluation still doubles the correct digits.
    theta = point.theta + cov @ point.gradient if ascent.stationary else point.theta
    theta = theta if np.abs(theta - point.theta).max(initial=0) < 1e-3 else point.theta
    return Solution(theta, point.value, cov + spread, flat, pinned, tuple(findings), ascent.iterations, added)


def _poor_approximation(point: Point) -> list[Finding]:
    assert isinstance(point, LaplacePoint)
    random = point.problem.random
    grouped = np.zeros(point.layout.size)
    for term, place in zip(random, point.layout.places, strict=True):
        grouped[place] = point.effects[place] if term.grouping else 0
    # Quadrature is the remedy, so it is not warned about.
    if type(point) is LaplacePoint and (np.abs(point.layout.spread(grouped)[0]) > _EXTREME).mean() > 0.05:
        return [Finding("weak", _ONE_SIDED.format(listing(dict.fromkeys(t.term for t in random if t.grouping))))]
    if point.barrier > 0.02:
        return [Finding("weak", _SHALLOW.format(listing(dict.fromkeys(term.term for term in random))))]
    return []


def estimates_only(objective: Objective, ascent: Ascent) -> Solution:
    """A stationary point as a solution without errors, for resampling."""
    problem, point, size = objective.problem, ascent.point, len(ascent.step)
    linear = np.arange(size) < problem.blocks[0].at.stop
    flat, findings = _invert(objective, point, ascent.information, linear)[1], []
    if flat.size:
        names = _of(problem.names, along(problem.jacobian(point.theta), flat))
        findings.append(Finding("separation", f"Separation, or a level with no rows: {names} cannot be estimated."))
    added = point.mode.added if isinstance(point, LaplacePoint) else None
    theta, value = point.theta, point.value
    if objective.exact and not (flat.size or problem.of_kind("curve")) and np.abs(ascent.step).max(initial=0) < 0.01:
        theta, value = theta + ascent.step, ascent.peak
    cov, pinned = np.zeros((size, size)), np.zeros(size, bool)
    return Solution(theta, value, cov, flat, pinned, tuple(findings), ascent.iterations, added)


def _without_ridges(problem: Problem, point: Point, information: Array, free: Array) -> Array:
    """The information, exactly flat along variance parameters that describe the same variation.

    Differencing cannot resolve a curved ridge, but the average information is singular on one.
    """
    among = np.flatnonzero(free)[np.flatnonzero(free) >= problem.spans[-1].stop]
    if len(among) < 2 or not np.isfinite(point.value):
        return information
    size = np.sqrt(1 + np.abs(np.diag(point.information)[among]))
    values, vectors = np.linalg.eigh(point.information[np.ix_(among, among)] / np.outer(size, size))
    ridges = np.zeros((len(free), len(among)))
    ridges[among] = vectors / size[:, None]
    ridges = ridges[:, (np.abs(values) < 1e-3) & (np.abs(np.diag(ridges.T @ information @ ridges)) < 1e-3)]
    across = np.eye(len(free)) - ridges @ np.linalg.pinv(ridges)
    return across @ information @ across


def _breakpoint_spread(problem: Problem, point: Point, free: Array) -> Array:
    """What breakpoints on inner kinks add to the covariance.

    The likelihood has no curvature there, but the curve still has a gradient in the breakpoint, which gives the
    Gauss-Newton information. Treating it as known would make the band on the slope far too narrow.
    """
    spread, kinked = np.zeros((len(free), len(free))), []
    for block in problem.of_kind("curve"):
        kinks, at = block.coordinates.kinks, block.at.start + 1
        kinked += [at] if kinks is not None and not free[at] and kinks[0] < point.theta[at] < kinks[-1] else []
    if not kinked or not np.isfinite(point.value):
        return spread
    information, own = point.information.copy(), problem.spans[0]
    information[own, own] += point.parts[0].second_order(point.score[0])
    moves = np.eye(len(free))[:, kinked]
    moves[free] = -np.linalg.pinv(information[free][:, free], 1e-12, hermitian=True) @ information[free][:, kinked]
    left = moves.T @ information @ moves
    return moves @ np.linalg.solve(left, moves.T) if np.linalg.eigvalsh(left)[0] > FLAT else spread


def _invert(objective: Objective, point: Point, information: Array, free: Array) -> tuple[Array, Array, Array]:
    """The covariance, the flat directions, and those in which the likelihood curves upwards."""
    values, among = np.linalg.eigh(information[free][:, free])
    vectors = np.zeros((len(free), len(values)))
    vectors[free] = among
    threshold = np.full(len(values), 1e-14 * values.max(initial=0))
    for i in np.flatnonzero(values < 1):
        threshold[i] += FLAT * max(objective.reach(point, vectors[:, i]), 1) ** 2
    firm = values > threshold
    cov = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T
    return cov, vectors[:, ~firm], vectors[:, values < -100 * threshold]


def _of(labels: list[str], chosen: Iterable[bool]) -> str:
    return listing(dict.fromkeys(label for label, keep in zip(labels, chosen, strict=True) if keep))


def _unconverged(problem: Problem, jacobian: Array, step: Array, ascent: Ascent) -> Finding:
    if not np.isfinite(ascent.point.value):
        return Finding(
            "unconverged", "The likelihood cannot be computed at the starting values. Try other start_params."
        )
    moves = np.abs(jacobian @ step) / np.linalg.norm(jacobian, axis=1).clip(min=1e-300)
    return Finding(
        "unconverged",
        f"The fit did not converge in {ascent.iterations} iterations: {_of(problem.terms, moves >= 0.3 * moves.max())} "
        "had not settled. Raise maxiter, or simplify that term; the data may not identify it.",
    )


def _explain_flat(
    objective: Objective, point: Point, information: Array, flat: Array, jacobian: Array
) -> list[Finding]:
    problem = objective.problem
    loose = along(jacobian, flat)
    linear = np.zeros(len(loose), bool)
    linear[problem.blocks[0].at] = True
    runaway = _invert(objective, point, information, linear)[1]
    if not runaway.size and not problem.predictors[0].curves and loose[linear].any():
        runaway = flat * linear[:, None]  # together with another predictor, as when a density goes to 0
    if runaway.size and np.abs(point.eta[0]).max() > _EXTREME:
        drifting = along(jacobian, runaway)
        terms = np.array(problem.terms)
        named = drifting & (terms != "Intercept") if (drifting & (terms != "Intercept")).any() else drifting
        message = (
            f"Separation in {_of(problem.terms, named)}: one vessel caught every fish in some rows, so rho there "
            f"goes to 0 or infinity, and {_of(problem.names, drifting)} cannot be estimated. Pool those rows with "
            "others, or drop the term."
        )
        return [Finding("separation", message)]
    findings = []
    for block in problem.blocks[1:]:
        if not loose[block.at].any():
            continue
        names = _of(list(block.names), loose[block.at])
        if block.kind == "curve":
            message = (
                f"The data do not identify {block.terms[0]}: the likelihood is flat in {names}, as when a curve "
                "is a step, is level, or has a plateau outside the data. Use a simpler curve, or fix its shape."
            )
            findings.append(Finding("unidentified", message))
        elif block.kind == "linear":
            findings.append(_at_a_limit(problem, point, block, flat, names))
        else:
            findings += _loose_variance(point, block, loose[block.at], findings)
    if loose[linear].any() and not any(finding.kind == "unidentified" for finding in findings):
        message = f"The data do not identify {_of(problem.names, loose & linear)}. Simplify the model."
        findings.append(Finding("unidentified", message))
    return findings


def _at_a_limit(problem: Problem, point: Point, block: Block, flat: Array, names: str) -> Finding:
    """A dispersion that has gone to infinity or to 0, or else one that the data say nothing about."""
    k = block.predictor
    moves = np.abs(flat[block.at].T @ problem.predictors[k].basis).max(axis=0)
    values = point.eta[k, (moves > 1e-3 * moves.max()) & problem.family.informs(k, problem.observed)]
    low, high = problem.family.limits.get(problem.family.predictors[k], (None, None))
    reached = [text for text, rows in ((high, values > _EXTREME), (low, values < -_EXTREME)) if text and rows.any()]
    if reached:
        return Finding("boundary", f"On the boundary, so without a standard error: {names}. {'; '.join(reached)}.")
    return Finding(
        "unidentified",
        f"The data do not identify {names}: too few rows, or rows of a single fish, say nothing about "
        "dispersion. Pool levels, or use a model without it.",
    )


def _loose_variance(point: Point, block: Block, loose: Array, earlier: list[Finding]) -> list[Finding]:
    structure, names = block.coordinates, _of(list(block.names), loose)
    params = structure.to_params(point.theta[block.at])
    if not params[: structure.sds].all():
        return []  # a correlation of effects that are 0, which `_singular` reports
    if block.predictor > 0 and any(finding.kind == "boundary" for finding in earlier):
        return [Finding("boundary", f"With the dispersion on its boundary, {names} has no effect.")]
    ends = np.abs(params[:, None] - np.array(structure.bounds)).min(axis=1)
    if not loose[: structure.sds].any() and (ends[loose] < 1e-3).all():
        return [Finding("boundary", f"On the boundary, so without a standard error: {names}.")]
    message = (
        f"The data do not identify {names} in {block.terms[0]}: another term describes the same variation, or the "
        "groups have too few rows. Simplify the random terms."
    )
    return [Finding("unidentified", message)]


def _singular(block: Block, theta: Array) -> tuple[Array, Finding]:
    """Which of a covariance's parameters are on their boundary, and a remark that says so."""
    sds = block.coordinates.sds
    params = block.coordinates.to_params(theta[block.at])
    zero = np.flatnonzero(params[:sds] == 0)
    pinned = np.concatenate([params[:sds] == 0, np.abs(params[sds:]) == 1])
    pinned[sds:] |= np.isin(np.triu_indices(sds, 1), zero).any(axis=0) if sds > 1 else len(zero) > 0
    facts = [f"{block.names[j]} is 0" for j in zero]
    facts += [f"{block.names[j]} is {params[j]:.0f}" for j in range(sds, len(params)) if abs(params[j]) == 1]
    what = " and ".join(facts) or f"the covariance of {block.terms[0]} is singular"
    return pinned, Finding("boundary", f"On the boundary: {what}, so the fit is that of the simpler model.")


def _on_a_kink(block: Block, theta: Array, allowed_for: bool) -> Finding:
    kinks, at = block.coordinates.kinks, theta[block.at.start + 1]
    place = "on a kink of the likelihood, at an observed value"
    if at <= kinks[0] or at >= kinks[-1]:
        place = f"at the {'lower' if at <= kinks[0] else 'upper'} end of its range"
    return Finding(
        "breakpoint",
        f"{block.names[1]} = {block.coordinates.to_params(theta[block.at])[1]:g} lies {place}. It has a profile "
        "interval in place of a standard error, and the other errors "
        f"{'allow for its uncertainty' if allowed_for else 'treat it as known'}.",
    )


def _weak_curves(objective: Objective, point: Point, cov: Array) -> list[Finding]:
    """Curves at a true maximum that a level line, or a limiting form, fits almost as well."""
    findings = []
    region = local_region(objective.problem, point.theta)
    for block in objective.problem.of_kind("curve"):
        if len(block.names) > 1 and (reason := _rival(objective, point, np.diag(cov)[block.at], block, region)):
            findings.append(Finding("weak", f"The data do not identify {block.terms[0]}: {reason}"))
    return findings


def _rival(objective: Objective, point: Point, variances: Array, block: Block, region: Region) -> str | None:
    theta = point.theta[block.at]
    if not theta[0] ** 2 > 60 * variances[0] > 0:
        statistic = 2 * (point.value - without_curves(objective, point, [block], region).value)
        if statistic < special.chdtri(len(block.names), 0.05):
            return (
                f"it fits hardly better than a level line (likelihood ratio {max(statistic, 0):.2f} for "
                f"{len(block.names)} parameters), so {listing(block.names[1:])} could be anywhere. Drop the term, "
                "or test it with cm.bootstrap_lr_test."
            )
    for form, position, shift in block.coordinates.extremes(theta):
        if 0 < variances[position] < 0.01:
            continue
        rival, held = point.theta.copy(), block.at.start + position
        for share in (0.1, 0.25, 0.5, 1):  # in stages, so that the other parameters can follow
            rival[held] = point.theta[held] + share * shift
            found = maximize(objective, objective.at(rival, point), region.holding(held), maxiter=30, tolerance=1e-4)
            rival = found.point.theta.copy()
            if 2 * (point.value - found.point.value) > special.chdtri(1, 0.05):
                break
        else:
            name = block.names[position]
            return (
                f"{form} fits almost as well, so {name!r} has no finite interval. Within the data the fitted curve "
                "is usable; its parameters are not. Consider a simpler curve."
            )
    return None
