"""From the optimizer's last state to a solution, with a plain account of each unusual thing about it."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.common.errors import listing
from calibmodels.fitting.curve_search.search import local_region, without_curves
from calibmodels.fitting.information import breakpoint_spread, invert, without_ridges
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.newton import Ascent, maximize
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.optimizer.tolerances import LOOSE, SHORT
from calibmodels.fitting.outliers import EXTREME, separable
from calibmodels.fitting.problem import Block, Problem
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.fitting.solution import SHARE, Finding, Solution, along

_SHALLOW = (
    "Laplace's approximation is poor here: the effects in {} have an almost flat mode, so llf and AIC may be off "
    "by a unit or two. Prefer a simpler model, above all for the dispersion."
)
_ONE_SIDED = (
    "Laplace's approximation is poor here: one vessel took nearly every fish in many rows, and the effects in {} "
    "are huge. Do not trust rho, llf or AIC. Use integration='quadrature', or a beta-binomial with simpler terms."
)
_SPARSE = (
    "Nothing was caught in most of the groups of {}. Laplace's approximation then overstates llf and their "
    "standard deviation, though rho changes little. Check with integration='quadrature'."
)
_LAST_STEP = 1e-3  # a step this short can be taken unchecked, since its error is about its square
_MOVING = 0.3  # a term is named as still moving if it has this share of the largest change
_AT_BOUND = 1e-3  # a gap that prints as none
_ALPHA = 0.05  # a simpler curve fits almost as well if the usual test does not reject it
_PLAIN_RATIO = 60  # a curve's log ratio needs no such test if its z² is above this,
_PLAIN_SHAPE = 0.01  # nor its shape if its variance is below this
_MANY_ROWS = 0.05  # Laplace's approximation is poor if more of the rows than this are extreme,
_BARRIER = 0.02  # or if a barrier is high enough to show in llf


def diagnose(objective: Objective, ascent: Ascent, region: Region) -> Solution:
    """Turn the optimizer's last state into a solution."""
    problem = objective.problem
    point = ascent.point
    free = region.free & (point.theta > region.lower) & (point.theta < region.upper)
    information = ascent.information
    if not objective.exact:
        information = without_ridges(problem, point, information, free)
    cov, flat, saddle = invert(objective, point, information, free)
    spread = breakpoint_spread(problem, point, free)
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
    added, mode = _effects(point)
    if isinstance(point, LaplacePoint) and mode is not None:
        findings += _poor_approximation(point)
    # The step that was too small to be worth another evaluation still doubles the correct digits.
    theta = point.theta
    if ascent.stationary:
        last_step = cov @ point.gradient
        if np.abs(last_step).max(initial=0) < _LAST_STEP:
            theta = theta + last_step
    return Solution(theta, point.value, cov + spread, flat, pinned, tuple(findings), ascent.iterations, added, mode)


def estimates_only(objective: Objective, ascent: Ascent) -> Solution:
    """A stationary point as a solution without errors, for resampling."""
    problem = objective.problem
    point = ascent.point
    size = len(ascent.step)
    linear = np.arange(size) < problem.blocks[0].at.stop
    flat = invert(objective, point, ascent.information, linear).null_space
    findings = []
    if flat.size:
        names = _named(problem.names, along(problem.jacobian(point.theta), flat))
        findings.append(Finding("separation", f"Separation, or a level with no rows: {names} cannot be estimated."))
    theta = point.theta
    value = point.value
    short = np.abs(point.narrow.stretch(ascent.step, -1)).max(initial=0) < 10 * _LAST_STEP
    if objective.exact and short and not (flat.size or problem.of_kind("curve")):
        theta = theta + ascent.step
        value = ascent.peak
    cov = np.zeros((size, size))
    pinned = np.zeros(size, bool)
    return Solution(theta, value, cov, flat, pinned, tuple(findings), ascent.iterations, *_effects(point))


def _effects(point: Point) -> tuple[Array | None, Array | None]:
    """What any random effects add to each row, and their mode."""
    if isinstance(point, LaplacePoint) and np.isfinite(point.value):
        return point.mode.added, point.mode.u
    return None, None


def _named(labels: list[str], chosen: Iterable[bool]) -> str:
    """The chosen labels as text, each once."""
    return listing(dict.fromkeys(label for label, keep in zip(labels, chosen, strict=True) if keep))


def _unconverged(problem: Problem, jacobian: Array, step: Array, ascent: Ascent) -> Finding:
    """Which terms were still moving."""
    if not np.isfinite(ascent.point.value):
        message = "The likelihood cannot be computed at the starting values. Try other start_params."
        return Finding("unconverged", message)
    reason = problem.family.runaway(ascent.point.eta)
    if reason:
        return Finding("unconverged", reason)
    changes = np.abs(jacobian @ step) / np.linalg.norm(jacobian, axis=1).clip(min=1e-300)
    moving = _named(problem.terms, changes >= _MOVING * changes.max())
    return Finding(
        "unconverged",
        f"The fit did not converge in {ascent.iterations} iterations: {moving} "
        "had not settled. Raise maxiter, or simplify that term; the data may not identify it.",
    )


def _explain_flat(
    objective: Objective, point: Point, information: Array, flat: Array, jacobian: Array
) -> list[Finding]:
    """Why the likelihood is flat: separation, a boundary, or parameters that the data do not identify."""
    problem = objective.problem
    undetermined = along(jacobian, flat)
    linear = np.zeros(len(undetermined), bool)
    linear[problem.blocks[0].at] = True
    runaway = invert(objective, point, information, linear).null_space
    if not runaway.size and not problem.predictors[0].curves and undetermined[linear].any():
        runaway = flat * linear[:, None]  # together with another predictor, as when a density goes to 0
    if runaway.size and separable(problem, point.eta):
        drifting = along(jacobian, runaway)
        slopes = drifting & (np.array(problem.terms) != "Intercept")
        culprits = slopes if slopes.any() else drifting
        message = (
            f"Separation in {_named(problem.terms, culprits)}: one vessel caught every fish in some rows, so rho "
            f"there goes to 0 or infinity, and {_named(problem.names, drifting)} cannot be estimated. Pool those rows "
            "with others, or drop the term."
        )
        return [Finding("separation", message)]
    findings = []
    for block in problem.blocks[1:]:
        if not undetermined[block.at].any():
            continue
        names = _named(list(block.names), undetermined[block.at])
        if block.kind == "curve":
            message = (
                f"The data do not identify {block.terms[0]}: the likelihood is flat in {names}, as when a curve "
                "is a step, is level, or has a plateau outside the data. Use a simpler curve, or fix its shape."
            )
            findings.append(Finding("unidentified", message))
        elif block.kind == "linear":
            findings.append(_at_a_limit(problem, point, block, flat, names))
        else:
            findings += _undetermined_variance(point, block, undetermined[block.at], findings)
    if undetermined[linear].any() and not any(finding.kind == "unidentified" for finding in findings):
        message = f"The data do not identify {_named(problem.names, undetermined & linear)}. Simplify the model."
        if point.narrow.widths.size:
            message += " A few rows have outlying covariates: check those for slips and missing-value codes."
        findings.append(Finding("unidentified", message))
    return findings


def _at_a_limit(problem: Problem, point: Point, block: Block, flat: Array, names: str) -> Finding:
    """A dispersion that has gone to infinity or to 0, or else one that the data say nothing about."""
    k = block.predictor
    family = problem.family
    change_by_row = np.abs(flat[block.at].T @ problem.predictors[k].basis).max(axis=0)
    undetermined_rows = (change_by_row > SHARE * change_by_row.max()) & family.informs(k, problem.observed)
    log_dispersion = point.eta[k, undetermined_rows]
    at_zero, at_infinity = family.limits.get(family.predictors[k], (None, None))
    reached = []
    if at_infinity and (log_dispersion > EXTREME).any():
        reached.append(at_infinity)
    if at_zero and (log_dispersion < -EXTREME).any():
        reached.append(at_zero)
    if reached:
        return Finding("boundary", f"On the boundary, so without a standard error: {names}. {'; '.join(reached)}.")
    return Finding(
        "unidentified",
        f"The data do not identify {names}: too few rows, or rows of a single fish, say nothing about "
        "dispersion. Pool levels, or use a model without it.",
    )


def _undetermined_variance(point: Point, block: Block, undetermined: Array, earlier: list[Finding]) -> list[Finding]:
    structure = block.coordinates
    names = _named(list(block.names), undetermined)
    params = structure.to_params(point.theta[block.at])
    if not params[: structure.sds].all():
        return []  # a correlation of effects that are 0, which `_singular` reports
    if block.predictor >= point.problem.family.means and any(finding.kind == "boundary" for finding in earlier):
        return [Finding("boundary", f"With the dispersion on its boundary, {names} has no effect.")]
    ends = np.abs(params[:, None] - np.array(structure.bounds)).min(axis=1)
    if not undetermined[: structure.sds].any() and (ends[undetermined] < _AT_BOUND).all():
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
    # A correlation is undefined if either of its standard deviations is 0.
    if sds > 1:
        pinned[sds:] |= np.isin(np.triu_indices(sds, 1), zero).any(axis=0)
    elif len(zero):
        pinned[sds:] = True
    facts = [f"{block.names[j]} is 0" for j in zero]
    facts += [f"{block.names[j]} is {params[j]:.0f}" for j in range(sds, len(params)) if abs(params[j]) == 1]
    what = " and ".join(facts) or f"the covariance of {block.terms[0]} is singular"
    return pinned, Finding("boundary", f"On the boundary: {what}, so the fit is that of the simpler model.")


def _on_a_kink(block: Block, theta: Array, allowed_for: bool) -> Finding:
    """A breakpoint that has no curvature of its own."""
    kinks = block.coordinates.kinks
    at = theta[block.at.start + 1]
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
        if len(block.names) == 1:  # its shape is fixed
            continue
        reason = _simpler_curve(objective, point, np.diag(cov)[block.at], block, region)
        if reason:
            findings.append(Finding("weak", f"The data do not identify {block.terms[0]}: {reason}"))
    return findings


def _simpler_curve(objective: Objective, point: Point, variances: Array, block: Block, region: Region) -> str | None:
    """A sentence on the simpler curve that a likelihood-ratio test does not reject, if there is one."""
    theta = point.theta[block.at]
    if not theta[0] ** 2 > _PLAIN_RATIO * variances[0] > 0:
        statistic = 2 * (point.value - without_curves(objective, point, [block], region).value)
        if statistic < special.chdtri(len(block.names), _ALPHA):
            return (
                f"it fits hardly better than a level line (likelihood ratio {max(statistic, 0):.2f} for "
                f"{len(block.names)} parameters), so {listing(block.names[1:])} could be anywhere. Drop the term, "
                "or test it with cm.bootstrap_lr_test."
            )
    for form, position, shift in block.coordinates.extremes(theta):
        if 0 < variances[position] < _PLAIN_SHAPE:
            continue
        rival = point.theta.copy()
        held = block.at.start + position
        for share in (0.1, 0.25, 0.5, 1):  # in stages, so that the other parameters can follow
            rival[held] = point.theta[held] + share * shift
            top = maximize(
                objective, objective.trial(rival, point), region.holding(held), maxiter=SHORT, tolerance=LOOSE
            )
            rival = top.point.theta.copy()
            if 2 * (point.value - top.point.value) > special.chdtri(1, _ALPHA):
                break
        else:
            return (
                f"{form} fits almost as well, so {block.names[position]!r} has no finite interval. Within the data "
                "the fitted curve is usable; its parameters are not. Consider a simpler curve."
            )
    return None


def _poor_approximation(point: LaplacePoint) -> list[Finding]:
    """Signs that Laplace's approximation is far from the integral."""
    random = point.problem.random
    grouped = np.zeros(point.layout.size)
    scales = []
    for term, block, place in zip(random, point.blocks, point.layout.places, strict=True):
        if term.grouping and not term.predictor:
            grouped[place] = point.effects[place]
            scales += [j for column in block.scales for j in column]
    extreme = np.abs(point.layout.spread(grouped)[0]) > EXTREME
    if np.linalg.norm(point.theta[scales]) > EXTREME:  # a few huge effects, and an intercept that makes up for them
        extreme |= np.abs(point.eta[0]) > EXTREME
    # Quadrature is the remedy, so it is not warned about.
    if type(point) is LaplacePoint and extreme.mean() > _MANY_ROWS:
        return [Finding("untrusted", _ONE_SIDED.format(listing(dict.fromkeys(t.term for t in random if t.grouping))))]
    if point.barrier > _BARRIER:
        return [Finding("weak", _SHALLOW.format(listing(dict.fromkeys(term.term for term in random))))]
    caught = point.problem.observed[:2].sum(axis=0)
    sparse = [
        term.term
        for term, place in zip(random, point.layout.places, strict=True)
        if term.predictor and term.grouping and point.effects[place].any()
        if np.median(np.bincount(term.levels, caught)) == 0
    ]
    if sparse and type(point) is LaplacePoint:
        return [Finding("sparse", _SPARSE.format(listing(sparse)))]
    return []
