"""What the optimizer climbs, and the simplest case: a sum of row log-likelihoods."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.outliers import Narrow, narrow_directions
from calibmodels.fitting.problem import Block, Evaluated, Problem
from calibmodels.fitting.solution import Solution


class Point:
    """The objective at one ``theta``. Subclasses work out the derivatives when they are first asked for."""

    problem: Problem
    theta: Array
    value: float
    noise: float  # how far rounding can move `value`
    rough = False  # an inner problem was cut short, as this is only a place on the way
    parts: list[Evaluated]  # the predictors, without random effects
    eta: Array  # the predictors by row, with them
    score: Array  # each row's derivatives in those

    @cached_property
    def units(self) -> Array:
        """A step of ordinary size in each coordinate."""
        return np.ones(len(self.theta))

    @cached_property
    def narrow(self) -> Narrow:
        """The directions in which a unit step moves only outlying rows that say nothing."""
        return narrow_directions(self.problem, self.eta)

    @cached_property
    def gradient(self) -> Array:
        """Exact."""
        raise NotImplementedError

    @cached_property
    def information(self) -> Array:
        """Minus the Hessian: exact if the objective says so, otherwise a cheap approximation."""
        raise NotImplementedError

    def axes(self, information: Array, among: Array) -> tuple[Array, Array]:
        """The curvature along each principal axis of an information ``among`` some coordinates, and those axes.

        They are columns, a unit long but for the stretch of narrow directions, from the least curved to the most.
        """
        unit_steps = np.eye(len(among))[:, among] * self.units[among]
        steps = self.narrow.within(among).stretch(unit_steps)
        curvatures, eigenvectors = np.linalg.eigh(steps.T @ information @ steps)
        return curvatures, steps @ eigenvectors

    def duals(self, axes: Array, among: Array) -> Array:
        """The columns D with which the curvatures C along ``axes`` give the information, DCD'."""
        return self.narrow.within(among).stretch(axes, -2) / self.units[:, None] ** 2

    def distance(self, other: "Point") -> float:
        """The most that any coordinate differs, in units."""
        return float(np.abs((self.theta - other.theta) / self.units).max(initial=0))


class Objective(ABC):
    """A log-likelihood in ``theta``. It keeps no state, so that threads can share it."""

    exact: bool = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def at(self, theta: Array, near: Point | None = None) -> Point:
        """Evaluate; ``near`` is a point from which inner iterations may start."""

    def trial(self, theta: Array, origin: Point) -> Point:
        """Evaluate a point that an ascent will pass through, a step away from ``origin``. It may be ``rough``."""
        return self.at(theta, origin)

    def resume(self, solution: Solution) -> Point:
        """Evaluate at a solution, and at its own mode where the random effects have several."""
        return self.at(solution.theta)

    def curvature(self, point: Point, free: Array) -> Array:
        """Minus the Hessian among the ``free`` coordinates, however much it costs."""
        return point.information

    def candidates(self, block: Block) -> Array:
        """The numbers of the kinks that could hold a breakpoint's maximum."""
        return np.arange(len(block.coordinates.kinks))

    def reach(self, point: Point, step: Array) -> float:
        """How far a step goes: the most that any row's predictor, or any other coordinate, changes, in units."""
        step = step / point.units
        parts = zip(self.problem.spans, point.parts, strict=True)
        changes = [np.abs(step[at] @ part.jacobian).max() for at, part in parts]
        changes += [np.abs(step[block.at]).max(initial=0) for block in self.problem.blocks if block.kind != "linear"]
        return float(max(changes))


def rounding(total: float, terms: int) -> float:
    """How far rounding can move a sum of row log-likelihoods: about a hundred times the machine's precision."""
    return 2e-14 * (abs(total) + 10 * terms)


def row_information(point: Point, second: Callable[[int, int], Array]) -> Array:
    """-Σ (J' ℓ'' J + ℓ' ∂²η/∂θ²) over rows, where ``second(k, l)`` is ∂²ℓ/∂η_k∂η_l."""
    problem = point.problem
    parts = point.parts
    information = np.zeros((len(problem.names),) * 2)
    for k, (rows, part) in enumerate(zip(problem.spans, parts, strict=True)):
        for j in range(k + 1):
            block = (part.jacobian * second(k, j)) @ parts[j].jacobian.T
            information[rows, problem.spans[j]] = -block
            information[problem.spans[j], rows] = -block.T
        if part.bends:
            information[rows, rows] -= part.second_order(point.score[k])
    return information


class RowPoint(Point):
    """A point of ``RowSum``."""

    def __init__(self, problem: Problem, theta: Array) -> None:
        self.problem, self.theta = problem, theta
        self.parts = problem.evaluate(theta)
        self.eta = np.array([part.eta for part in self.parts])
        self.rows = problem.family.derivatives(self.eta, problem.observed)
        self.score = self.rows.score
        total = float(self.rows.value.sum())
        self.value = total + float(problem.constants.sum())
        self.noise = rounding(total, self.eta.size)

    @cached_property
    def gradient(self) -> Array:
        return np.concatenate([part.jacobian @ score for part, score in zip(self.parts, self.score, strict=True)])

    @cached_property
    def information(self) -> Array:
        return row_information(self, lambda k, j: self.rows[k, j])

    def row_scores(self) -> Array:
        """Each row's gradient, (rows, parameters)."""
        return np.concatenate([part.jacobian * score for part, score in zip(self.parts, self.score, strict=True)]).T


class RowSum(Objective):
    """Independent rows."""

    def at(self, theta: Array, near: Point | None = None) -> RowPoint:
        return RowPoint(self.problem, theta)
