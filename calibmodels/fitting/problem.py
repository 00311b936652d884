"""A model as arrays.

A *predictor* (log ρ, log φ, ...) is linear columns, curves and an offset. A *problem* is a family, its
observations, its predictors and any random terms. It is fitted in coordinates ``theta``, in which a unit step moves a
predictor by about 1 whatever the units of the data. Each *block* of ``theta`` maps to its own reported
parameters.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from calibmodels.common.arrays import Array, complex_step
from calibmodels.common.errors import InputError
from calibmodels.families.base import Family
from calibmodels.families.deferred import Traced, jnp
from calibmodels.fitting.random_effects.layout import Layout
from calibmodels.fitting.random_effects.term import RandomTerm, resampled
from calibmodels.formula.curves.base import Curve

_FEW_SHARED = 40  # with fewer rows that hold both vessels' fish, all-or-nothing fits can rival the ordinary one


class Coordinates(Protocol):
    """A map between part of ``theta`` and the reported parameters."""

    @property
    def bounds(self) -> list[tuple[float, float]]: ...

    def to_params(self, theta: Array) -> Array: ...

    def from_params(self, params: Array) -> Array: ...


class Whitening:
    """Linear coefficients, as coordinates on an orthogonal basis: theta = root @ params."""

    def __init__(self, root: Array) -> None:
        self.root = root
        self.inverse = np.linalg.inv(root)
        self.bounds = [(-np.inf, np.inf)] * len(root)

    def to_params(self, theta: Array) -> Array:
        return self.inverse @ theta

    def from_params(self, params: Array) -> Array:
        return self.root @ params

    def jax_from_params(self, params: Traced) -> Traced:
        """``from_params`` as a pure function."""
        return jnp.matmul(self.root, params)

    def allows(self, params: Any) -> Any:
        """Whether ``from_params`` would take these parameters, which JAX may be tracing."""
        return True


class Bounded(Whitening):
    """One parameter within a range: theta is the logit of its place there."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(np.eye(1))
        self.bounds = [(low, high)]

    def to_params(self, theta: Array) -> Array:
        low, high = self.bounds[0]
        return low + (high - low) / (1 + np.exp(-theta))

    def from_params(self, params: Array) -> Array:
        low, high = self.bounds[0]
        if not low <= params[0] <= high:
            raise InputError(f"A parameter that must lie between {low:g} and {high:g} was given as {params[0]:g}.")
        tiny = np.finfo(float).eps  # an estimate on the boundary may have rounded to it
        return np.log(np.maximum(params - low, tiny) / np.maximum(high - params, tiny))

    def jax_from_params(self, params: Traced) -> Traced:
        low, high = self.bounds[0]
        tiny = np.finfo(float).eps
        return jnp.log(jnp.maximum(params - low, tiny) / jnp.maximum(high - params, tiny))

    def allows(self, params: Any) -> Any:
        low, high = self.bounds[0]
        return (low <= params[0]) & (params[0] <= high)


@dataclass(frozen=True)
class Block:
    """Parameters that are mapped together. ``kind`` is "linear", "curve" or "variance"."""

    kind: str
    predictor: int
    at: slice
    coordinates: Any
    names: tuple[str, ...]
    terms: tuple[str, ...]

    @property
    def proportional(self) -> bool:
        """Whether the parameters are a matrix times ``theta``."""
        return type(self.coordinates) is Whitening

    @cached_property
    def scales(self) -> list[list[int]]:
        """For a variance, the places in ``theta`` of each column of its Cholesky root, diagonal first."""
        return [[self.at.start + j for j in column] for column in self.coordinates.scales]

    def jacobian(self, theta: Array) -> Array:
        """d params / d theta within the block, given the whole of ``theta``."""
        if self.proportional:
            return self.coordinates.inverse
        return complex_step(self.coordinates.to_params, theta[self.at]) if self.names else np.eye(0)


@dataclass(frozen=True)
class CurveTerm:
    """A curve on its distinct covariate values ``x``. ``codes`` is -1 in rows that it does not touch."""

    curve: Curve
    x: Array
    codes: Array
    term: str
    names: tuple[str, ...]


@dataclass(frozen=True)
class Evaluated:
    """A predictor at some ``theta``: its value by row, and its Jacobian (parameters, rows)."""

    eta: Array
    jacobian: Array
    bends: tuple[tuple[slice, Array, Array], ...]  # each curve's place, row codes and Hessian

    def second_order(self, score: Array) -> Array:
        """Σ score × ∂²η/∂θ², which is 0 outside the curves."""
        total = np.zeros((len(self.jacobian),) * 2)
        for at, codes, hessian in self.bends:
            total[at, at] = hessian @ np.bincount(codes + 1, score, hessian.shape[-1] + 1)[1:]
        return total


@dataclass(frozen=True)
class Predictor:
    """One linear predictor. ``basis`` is (columns, rows), whitened."""

    basis: Array
    whitening: Whitening
    offset: Array
    names: tuple[str, ...]
    terms: tuple[str, ...]
    curves: tuple[CurveTerm, ...] = ()

    @classmethod
    def constant(cls, offset: Array, name: str = "Intercept") -> "Predictor":
        """An intercept alone."""
        return cls(np.ones((1, len(offset))), Whitening(np.eye(1)), offset, (name,), (name,))

    @classmethod
    def bounded(cls, offset: Array, name: str, ends: tuple[float, float]) -> "Predictor":
        """The logit of one parameter within a range."""
        return replace(cls.constant(offset, name), whitening=Bounded(*ends))

    @cached_property
    def square(self) -> Array:
        """The basis's inner products: the number of rows times I, on the rows that were whitened."""
        return self.basis @ self.basis.T

    def evaluate(self, theta: Array) -> Evaluated:
        """Its value and derivatives, given its own part of ``theta``."""
        start = len(self.basis)
        eta = self.offset + theta[:start] @ self.basis
        if not self.curves:
            return Evaluated(eta, self.basis, ())
        parts = [self.basis]
        bends = []
        for term in self.curves:
            at = slice(start, start + len(term.names))
            value, gradient, hessian = term.curve.evaluate(theta[at], term.x)
            by_value = np.zeros((len(gradient) + 1, len(term.x) + 1))  # code -1 picks the last column
            by_value[0, :-1], by_value[1:, :-1] = value, gradient
            by_row = by_value.take(term.codes, axis=1)
            eta += by_row[0]
            parts.append(by_row[1:])
            bends.append((at, term.codes, hessian))
            start = at.stop
        return Evaluated(eta, np.concatenate(parts), tuple(bends))

    def jax_evaluate(self, params: Traced) -> Traced:
        """Its value by row, as a pure function of its own reported parameters."""
        start = len(self.basis)
        eta = self.whitening.jax_from_params(params[:start]) @ self.basis + self.offset
        for term in self.curves:
            stop = start + len(term.names)
            by_value = term.curve.from_reported(jnp, params[start:stop], term.x)
            eta += jnp.append(by_value, 0)[term.codes]  # code -1 picks the 0
            start = stop
        return eta

    def take(self, rows: Array) -> "Predictor":
        """The same parameters on other rows."""
        curves = tuple(replace(term, codes=term.codes[rows]) for term in self.curves)
        return replace(self, basis=self.basis.take(rows, axis=1), offset=self.offset[rows], curves=curves)


@dataclass(frozen=True)
class Parameterization:
    """How ``theta`` and the random effects are arranged. It does not depend on the observations."""

    predictors: tuple[Predictor, ...]
    random: tuple[RandomTerm, ...]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """Each predictor's linear terms and curves, and then the variances."""
        blocks: list[Block] = []

        def add(kind: str, k: int, coordinates: Coordinates, names: tuple[str, ...], terms: tuple[str, ...]) -> None:
            start = blocks[-1].at.stop if blocks else 0
            blocks.append(Block(kind, k, slice(start, start + len(names)), coordinates, names, terms))

        for k, predictor in enumerate(self.predictors):
            add("linear", k, predictor.whitening, predictor.names, predictor.terms)
            for term in predictor.curves:
                add("curve", k, term.curve, term.names, (term.term,) * len(term.names))
        for effect in self.random:
            add("variance", effect.predictor, effect.structure, effect.names, (effect.term,) * len(effect.names))
        return tuple(blocks)

    @cached_property
    def layout(self) -> Layout:
        """The arrangement of the random effects."""
        return Layout(self.random, len(self.predictors))


@dataclass(frozen=True)
class ParentRows:
    """Where a resample's observations came from: ``observed`` is these ``rows`` of the ``parent``'s."""

    parent: "Problem"
    rows: Array
    observed: Array


@dataclass(frozen=True)
class Problem:
    """Everything that a fit needs.

    A resample inherits what its parent has worked out. That is used only while it is about the very same objects, so
    ``dataclasses.replace`` cannot make it stale.
    """

    family: Family
    observed: Array
    predictors: tuple[Predictor, ...]
    random: tuple[RandomTerm, ...] = ()
    pairs: Array | None = None
    strata: Array | None = None  # of unpaired hauls, by row
    inherited_parameterization: Parameterization | None = field(default=None, repr=False, kw_only=True)
    taken_from: ParentRows | None = field(default=None, repr=False, kw_only=True)

    @classmethod
    def constant(cls, family: Family, observed: Array, offsets: Array) -> "Problem":
        """The family with an intercept in each predictor."""
        names = ["Intercept", *(f"{name}_Intercept" for name in family.predictors[1:])]
        return cls(family, observed, tuple(map(Predictor.constant, offsets, names)))

    def take(self, rows: Array, pairs: Array, old_pairs: Array | None = None) -> "Problem":
        """The same parameters, bases and knots on resampled rows, which belong to new ``pairs``."""
        old_pairs = self.pairs if old_pairs is None else old_pairs
        assert old_pairs is not None
        random = tuple(resampled(term, rows, old_pairs, pairs) for term in self.random)
        predictors = tuple(predictor.take(rows) for predictor in self.predictors)
        observed = self.observed.take(rows, axis=1)
        if self.strata is None:
            taken_from = ParentRows(self, rows, observed)
            return Problem(self.family, observed, predictors, random, pairs, taken_from=taken_from)

        # Unpaired catches are a mean over their stratum's hauls, so they follow the number of hauls that are taken.
        strata = self.strata[rows]
        hauls_before = _hauls_by_stratum(self.strata, old_pairs)
        hauls_after = _hauls_by_stratum(strata, pairs)
        observed[:2] *= hauls_before[strata] / hauls_after[strata]
        return Problem(self.family, observed, predictors, random, pairs, strata)

    def constant_on(self, rows: Array) -> "Problem":
        """The family with an intercept in each predictor, on some of the rows."""
        constant = Problem.constant(self.family, self.observed[:, rows], self.offsets[:, rows])
        return replace(constant, pairs=None if self.pairs is None else self.pairs[rows])

    def with_observed(self, observed: Array) -> "Problem":
        """The same model of other observations."""
        return replace(self, observed=observed, inherited_parameterization=self._parameterization)

    @cached_property
    def _parameterization(self) -> Parameterization:
        inherited = self.inherited_parameterization
        if inherited is not None and inherited.predictors is self.predictors and inherited.random is self.random:
            return inherited
        return Parameterization(self.predictors, self.random)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The blocks of ``theta``, in order."""
        return self._parameterization.blocks

    @cached_property
    def layout(self) -> Layout:
        """The arrangement of the random effects."""
        return self._parameterization.layout

    @cached_property
    def spans(self) -> tuple[slice, ...]:
        """Each predictor's part of ``theta``."""
        spans = []
        for k in range(len(self.predictors)):
            places = [block.at for block in self.blocks if block.predictor == k and block.kind != "variance"]
            spans.append(slice(places[0].start, places[-1].stop))
        return tuple(spans)

    @cached_property
    def scales(self) -> list[list[int]]:
        """Every variance block's ``scales``."""
        return [column for block in self.of_kind("variance") for column in block.scales]

    @cached_property
    def names(self) -> list[str]:
        """The name of each parameter."""
        return [name for block in self.blocks for name in block.names]

    @cached_property
    def terms(self) -> list[str]:
        """The term that each parameter belongs to."""
        return [term for block in self.blocks for term in block.terms]

    @cached_property
    def constants(self) -> Array:
        """The part of each row's log-likelihood that has no parameter in it."""
        source = self.taken_from
        if source is not None and source.parent.family is self.family and source.observed is self.observed:
            return source.parent.constants[source.rows]
        return self.family.constant(self.observed)

    @property
    def offsets(self) -> Array:
        """Each predictor's offset."""
        return np.array([predictor.offset for predictor in self.predictors])

    @cached_property
    def one_sided(self) -> bool:
        """Whether so few rows hold fish of both vessels that huge effects, or a φ of 0, can explain nearly all."""
        return bool((self.observed[:2] > 0).all(axis=0).sum() < _FEW_SHARED)

    @cached_property
    def dispersion_smooths(self) -> list[tuple[Array, Array]]:
        """Each one's place in the border, and its basis's mean outer product over the rows that inform it."""
        smooths = []
        for term, place in zip(self.random, self.layout.places, strict=True):
            if term.predictor >= self.family.means:
                rows = term.values[self.family.informs(term.predictor, self.observed) & term.values.any(axis=1)]
                smooths.append((place[0] - self.layout.head, rows.T @ rows / max(len(rows), 1)))
        return smooths

    @property
    def has_constant(self) -> bool:
        """Whether log ρ's columns span a constant: whitened, their means then have length 1."""
        return bool(abs(np.linalg.norm(self.predictors[0].basis.mean(axis=1)) - 1) < 1e-9)

    def of_kind(self, kind: str) -> list[Block]:
        """The blocks of one kind."""
        return [block for block in self.blocks if block.kind == kind]

    def evaluate(self, theta: Array) -> list[Evaluated]:
        """Each predictor at ``theta``."""
        return [predictor.evaluate(theta[at]) for predictor, at in zip(self.predictors, self.spans, strict=True)]

    def jax_loglike(self, params: Traced) -> Traced:
        """The log-likelihood without random terms, as a pure function; -∞ where a parameter is out of its range."""
        eta = [predictor.jax_evaluate(params[at]) for predictor, at in zip(self.predictors, self.spans, strict=True)]
        loglike = self.family.jax_loglike(jnp.stack(eta), self.observed).sum()
        in_range = jnp.array([block.coordinates.allows(params[block.at]) for block in self.blocks]).all()
        return jnp.where(in_range, loglike, -jnp.inf)

    def start(self) -> Array:
        """Constant predictors, and no curve yet."""
        theta = np.zeros(len(self.names))
        levels = self.family.start(self.observed, self.offsets)
        for block in self.blocks:
            if block.kind == "linear":
                theta[block.at] = levels[block.predictor] * self.predictors[block.predictor].basis.mean(axis=1)
            elif block.kind == "curve":
                shapes = block.coordinates.shapes()
                theta[block.at][1:] = shapes[len(shapes) // 2]
            else:
                theta[block.at] = block.coordinates.start()
        return theta

    def to_params(self, theta: Array) -> Array:
        """The reported parameters."""
        return np.concatenate([block.coordinates.to_params(theta[block.at]) for block in self.blocks])

    def from_params(self, params: Array) -> Array:
        """``theta`` from the reported parameters."""
        return np.concatenate([block.coordinates.from_params(params[block.at]) for block in self.blocks])

    def jacobian(self, theta: Array) -> Array:
        """d params / d theta."""
        jacobian = np.zeros((len(theta), len(theta)))
        for block in self.blocks:
            jacobian[block.at, block.at] = block.jacobian(theta)
        return jacobian

    def inverse_jacobian(self, theta: Array) -> Array:
        """d theta / d params, or a pseudo-inverse where a parameter is on its boundary."""
        inverse = np.zeros((len(theta), len(theta)))
        for block in self.blocks:
            if block.proportional:
                inverse[block.at, block.at] = block.coordinates.root
            else:
                jacobian = block.jacobian(theta)
                size = np.linalg.norm(jacobian, axis=1).clip(min=1e-300)
                inverse[block.at, block.at] = np.linalg.pinv(jacobian / size[:, None], 1e-10) / size
        return inverse


def _hauls_by_stratum(strata: Array, hauls: Array) -> Array:
    """The number of hauls in each stratum, given each row's stratum and haul."""
    _, first_rows = np.unique(hauls, return_index=True)
    return np.bincount(strata[first_rows])
