"""A plain account of each unusual thing about an optimum."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.common.errors import listing
from calibmodels.fitting.curve_search.search import local_region, without_curves
from calibmodels.fitting.information import invert
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.newton import Ascent, Region, maximize
from calibmodels.fitting.outliers import EXTREME, separable
from calibmodels.fitting.problem import Block, Problem
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.fitting.solution import Finding, along

_SHALLOW = (
    "Laplace's approximation is poor here: the effects in {} have an almost flat mode, so llf and AIC may be off "
    "by a unit or two. Prefer a simpler model, above all for the dispersion."
)
_ONE_SIDED = (
    "Laplace's approximation is poor here: one vessel took nearly every fish in many rows, and the effects in {} "
    "are huge. Do not trust rho, llf or AIC. Use integration='quadrature', or a beta-binomial with simpler terms."
)


def named(labels: list[str], chosen: Iterable[bool]) -> str:
    """The chosen labels as text, each once."""
    return listing(dict.fromkeys(label for label, keep in zip(labels, chosen, strict=True) if keep))


def unconverged(problem: Problem, jacobian: Array, step: Array, ascent: Ascent) -> Finding:
    """Which terms were still moving."""
    if not np.isfinite(ascent.point.value):
        return Finding(
            "unconverged", "The likelihood cannot be computed at the starting values. Try other start_params."
        )
    moves = np.abs(jacobian @ step) / np.linalg.norm(jacobian, axis=1).clip(min=1e-300)
    moving = named(problem.terms, moves >= 0.3 * moves.max())
    return Finding(
        "unconverged",
        f"The fit did not converge in {ascent.iterations} iterations: {moving} "
        "had not settled. Raise maxiter, or simplify that term; the data may not identify it.",
    )


def explain_flat(objective: Objective, point: Point, information: Array, flat: Array, jacobian: Array) -> list[Finding]:
    """Why the likelihood is flat: separation, a boundary, or parameters that the data do not identify."""
    problem = objective.problem
    loose = along(jacobian, flat)
    linear = np.zeros(len(loose), bool)
    linear[problem.blocks[0].at] = True
    runaway = invert(objective, point, information, linear)[1]
    if not runaway.size and not problem.predictors[0].curves and loose[linear].any():
        runaway = flat * linear[:, None]  # together with another predictor, as when a density goes to 0
    if runaway.size and separable(problem, point.eta):
        drifting = along(jacobian, runaway)
        terms = np.array(problem.terms)
        culprits = drifting & (terms != "Intercept") if (drifting & (terms != "Intercept")).any() else drifting
        message = (
            f"Separation in {named(problem.terms, culprits)}: one vessel caught every fish in some rows, so rho there "
            f"goes to 0 or infinity, and {named(problem.names, drifting)} cannot be estimated. Pool those rows with "
            "others, or drop the term."
        )
        return [Finding("separation", message)]
    findings = []
    for block in problem.blocks[1:]:
        if not loose[block.at].any():
            continue
        names = named(list(block.names), loose[block.at])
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
        message = f"The data do not identify {named(problem.names, loose & linear)}. Simplify the model."
        if point.narrow.widths.size:
            message += " A few rows have outlying covariates: check those for slips and missing-value codes."
        findings.append(Finding("unidentified", message))
    return findings


def _at_a_limit(problem: Problem, point: Point, block: Block, flat: Array, names: str) -> Finding:
    """A dispersion that has gone to infinity or to 0, or else one that the data say nothing about."""
    k = block.predictor
    moves = np.abs(flat[block.at].T @ problem.predictors[k].basis).max(axis=0)
    values = point.eta[k, (moves > 1e-3 * moves.max()) & problem.family.informs(k, problem.observed)]
    low, high = problem.family.limits.get(problem.family.predictors[k], (None, None))
    reached = [text for text, rows in ((high, values > EXTREME), (low, values < -EXTREME)) if text and rows.any()]
    if reached:
        return Finding("boundary", f"On the boundary, so without a standard error: {names}. {'; '.join(reached)}.")
    return Finding(
        "unidentified",
        f"The data do not identify {names}: too few rows, or rows of a single fish, say nothing about "
        "dispersion. Pool levels, or use a model without it.",
    )


def _loose_variance(point: Point, block: Block, loose: Array, earlier: list[Finding]) -> list[Finding]:
    structure, names = block.coordinates, named(list(block.names), loose)
    params = structure.to_params(point.theta[block.at])
    if not params[: structure.sds].all():
        return []  # a correlation of effects that are 0, which `singular` reports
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


def singular(block: Block, theta: Array) -> tuple[Array, Finding]:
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


def on_a_kink(block: Block, theta: Array, allowed_for: bool) -> Finding:
    """A breakpoint that has no curvature of its own."""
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


def weak_curves(objective: Objective, point: Point, cov: Array) -> list[Finding]:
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


def poor_approximation(point: Point) -> list[Finding]:
    """Signs that Laplace's approximation is far from the integral."""
    assert isinstance(point, LaplacePoint)
    random = point.problem.random
    grouped, scales = np.zeros(point.layout.size), []
    for term, block, place in zip(random, point.blocks, point.layout.places, strict=True):
        if term.grouping:
            grouped[place] = point.effects[place]
            scales += [j for column in block.scales for j in column]
    extreme = np.abs(point.layout.spread(grouped)[0]) > EXTREME
    if np.linalg.norm(point.theta[scales]) > EXTREME:  # a few huge effects, and an intercept that makes up for them
        extreme |= np.abs(point.eta[0]) > EXTREME
    # Quadrature is the remedy, so it is not warned about.
    if type(point) is LaplacePoint and extreme.mean() > 0.05:
        return [Finding("weak", _ONE_SIDED.format(listing(dict.fromkeys(t.term for t in random if t.grouping))))]
    if point.barrier > 0.02:
        return [Finding("weak", _SHALLOW.format(listing(dict.fromkeys(term.term for term in random))))]
    return []
