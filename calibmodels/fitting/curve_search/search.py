"""The global search over the shapes of a model's curves, one curve at a time until none improves."""

from itertools import pairwise

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.curve_search.breakpoint import around, contenders, find_breakpoint, scan
from calibmodels.fitting.curve_search.two_curves import promising
from calibmodels.fitting.objective import Objective, Point
from calibmodels.fitting.optimizer.newton import maximize
from calibmodels.fitting.optimizer.region import Region
from calibmodels.fitting.optimizer.tolerances import FINE, FULL, LONG, LOOSE, NEGLIGIBLE, SHORT, TIE
from calibmodels.fitting.problem import Block, Problem

_PASSES = 5  # the most turns for each curve
_PEAKS = 5  # the most peaks of a scan that are climbed
_GENTLE = 7  # the first shapes are the gentlest, and the best of them may lead somewhere that no peak does


def local_region(problem: Problem, theta: Array) -> Region:
    """Where the likelihood is smooth around ``theta``."""
    region = Region.everywhere(len(theta))
    for block in problem.of_kind("curve"):
        if block.coordinates.kinks is not None:
            region = around(block, theta, region)
    return region


def without_curves(objective: Objective, point: Point, blocks: list[Block], region: Region) -> Point:
    """The maximum with these curves flat."""
    theta = point.theta.copy()
    for block in blocks:
        theta[block.at.start] = 0
        region = region.holding(block.at)
    return maximize(objective, objective.trial(theta, point), region, maxiter=SHORT, tolerance=LOOSE).point


def shapes_held(problem: Problem, region: Region) -> Region:
    """The region with every curve's shape fixed."""
    for block in problem.of_kind("curve"):
        region = region.holding(slice(block.at.start + 1, block.at.stop))
    return region


def search_curves(objective: Objective, start: Point) -> Point:
    """The best point found from ``start`` and from a grid of shapes for each curve."""
    problem = objective.problem
    blocks = problem.of_kind("curve")
    searched = [block for block in blocks if len(block.names) > 1]
    held = shapes_held(problem, Region.everywhere(len(start.theta)))
    best = start
    unchanged = 0
    turn = 0
    while unchanged < len(searched) and turn < _PASSES * len(searched):
        block = searched[turn % len(searched)]
        region = held
        for waiting in searched[turn + 1 :]:
            if best.theta[waiting.at.start] == 0:  # it stays level until its first turn
                region = region.holding(waiting.at)
        without_curve = without_curves(objective, best, [block], region)
        if block.coordinates.kinks is None:
            candidate = _find_shape(objective, without_curve, block, region)
        else:
            candidate = find_breakpoint(objective, without_curve, block, region)
        if turn + 1 >= len(searched) > 1:
            candidate = _release(objective, candidate)
        unchanged = 1 if candidate.value > best.value + LOOSE else unchanged + 1
        if candidate.value > best.value:
            best = candidate
        turn += 1
    best = _search_neighbours_together(objective, best)
    return _put_in_order(objective, best)


def _search_neighbours_together(objective: Objective, best: Point) -> Point:
    """The best point once each two smooth curves in the same covariate have been searched jointly."""
    problem = objective.problem
    blocks = problem.of_kind("curve")
    for pair in pairwise(zip(blocks, problem.predictors[0].curves, strict=True)):
        (_, first), (_, second) = pair
        together = np.array_equal(first.codes, second.codes) and np.array_equal(first.x, second.x)
        if together and first.curve.kinks is None and second.curve.kinks is None and np.isfinite(best.value):
            climbs = [_release(objective, objective.trial(theta, best)) for theta in promising(problem, best, pair)]
            best = max([best, *climbs], key=lambda point: point.value)
    return best


def _put_in_order(objective: Objective, best: Point) -> Point:
    """The same fit, with curves that can be exchanged in their conventional order."""
    for previous, block in pairwise(objective.problem.of_kind("curve")):
        swapped = block.coordinates.reordered(best.theta[previous.at], best.theta[block.at])
        if swapped is not None:
            best = _swap(objective, best, slice(previous.at.start, block.at.stop), swapped)
    return best


def _release(objective: Objective, point: Point) -> Point:
    return maximize(objective, point, local_region(objective.problem, point.theta), maxiter=LONG, tolerance=FINE).point


def _find_shape(objective: Objective, flat: Point, block: Block, region: Region) -> Point:
    """Climb from the highest peaks of a scan, with this curve's shape free."""
    shapes = block.coordinates.shapes()
    kept = np.flatnonzero(contenders(objective, flat, block, shapes, region))
    scanned = dict(zip(kept.tolist(), scan(objective, flat, block, shapes[kept], region), strict=True))
    values = np.full(len(shapes), -np.inf)
    values[kept] = [maximum.value for maximum in scanned.values()]

    previous = np.append(-np.inf, values[:-1])
    following = np.append(values[1:], -np.inf)
    peaks = np.flatnonzero((values >= previous) & (values >= following))
    highest_peaks = peaks[np.argsort(-values[peaks])][:_PEAKS]
    best_gentle = int(np.argmax(values[:_GENTLE]))
    starts = {*highest_peaks, best_gentle}

    for at in range(block.at.start, block.at.stop):
        region = region.between(at, -np.inf, np.inf)
    points = (objective.trial(scanned[i].theta, flat) for i in sorted(starts & scanned.keys()))
    climbs = [maximize(objective, point, region, maxiter=FULL, tolerance=NEGLIGIBLE).point for point in points]
    return max(climbs, key=lambda point: point.value)


def _swap(objective: Objective, best: Point, at: slice, swapped: Array) -> Point:
    """The same fit with two pieces exchanged, if the linear terms can absorb the difference."""
    problem = objective.problem
    theta = best.theta.copy()
    theta[at] = swapped
    difference = best.parts[0].eta - problem.evaluate(theta)[0].eta
    basis = problem.predictors[0].basis
    theta[: len(basis)] += np.linalg.lstsq(basis.T, difference)[0]
    point = objective.at(theta, best)
    return point if point.value > best.value - TIE - best.noise else best
