"""A species' coefficients θ, and the columns that they multiply.

In measure m, for a fish of length l in a pair with terms t,

    log ρ = offset + level + shape · b(l) + departure_m + effects · t

The first measure has no departure, and only it has a shape. The offset is 0, unless the gears are so unlike that ρ is
nowhere near 1. It then centres the whole method on their typical ratio.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibmodels.common.arrays import Array

# How much each coefficient is expected to vary among species, before any is seen.
_LEVEL_SD = 0.8
_SHAPE_SD = (0.3, 0.15, 0.07, 0.03)  # of the slope, and of three ever finer bends
_DEPARTURE_SD = 0.1  # between two measures of numbers
_WEIGHT_DEPARTURE_SD = 0.3  # between numbers and weights
_TERM_SD = 0.3

_REACH = 3.0  # a curve levels off towards this many standard deviations from the typical length
_TYPICAL_SPREAD = 0.3  # the standard deviation of a species' log length
_SPREAD_FISH = 2  # the typical spread counts as this many fish, so that one fish has a spread too
_GRID = 41  # lengths at which a curve is kept; a straight line between neighbours is then within 1% of it


@dataclass(frozen=True)
class SizeScale:
    """Where a species' lengths lie, so that curves can be compared among species of any size, in any unit.

    With z = (log length - centre) / spread, u = 3·tanh(z / 3) and a = πu / 6, the shape's columns b are u, cos 2a,
    sin 3a and cos 4a. Each has about unit variance, less its mean over the species' fish, times √(spread / 0.3):
    a species with a narrow range of sizes has less room for its factor to change.
    """

    floor: float | None  # the least length that has a log; None for "lengths" that go below 0, which are not logged
    centre: float
    spread: float
    means: Array

    @classmethod
    def of(cls, lengths: Array, weights: Array, fish: Array) -> "SizeScale":
        """From rows with these ``weights``, which sum to 1, and these numbers of ``fish`` measured."""
        positive = lengths[lengths > 0]
        floor = float(positive.min()) / 2 if len(positive) and lengths.min() >= 0 else None
        size = lengths if floor is None else np.log(lengths.clip(min=floor))
        centre = float(weights @ size)
        variance = weights @ (size - centre) ** 2
        if floor is None:
            spread = np.sqrt(variance) or 1.0
        else:
            effective_fish = 1 / (weights**2 / fish.clip(min=1)).sum()
            squares = effective_fish * variance + _SPREAD_FISH * _TYPICAL_SPREAD**2
            spread = np.sqrt(squares / (effective_fish - 1 + _SPREAD_FISH))
        uncentred = cls(floor, centre, float(spread), np.zeros(len(_SHAPE_SD)))
        return cls(floor, centre, float(spread), weights @ uncentred.columns(lengths))

    def columns(self, lengths: Array) -> Array:
        """b, with a row for each length."""
        size = lengths if self.floor is None else np.log(lengths.clip(min=self.floor))
        u = _REACH * np.tanh((size - self.centre) / self.spread / _REACH)
        angle = np.pi / 2 * u / _REACH
        shapes = [u / 0.9, -np.cos(2 * angle) / 0.55, -np.sin(3 * angle) / 0.7, np.cos(4 * angle) / 0.7]
        room = 1.0 if self.floor is None else np.sqrt(self.spread / _TYPICAL_SPREAD)
        return room * np.column_stack(shapes) - self.means

    def grid(self, lengths: Array) -> Array:
        """The lengths at which to keep a curve: all that were seen, and for a rare species those that it may have."""
        reach = np.array([-2, 2]) * self.spread + self.centre
        if self.floor is None:
            return np.linspace(min(lengths.min(), reach[0]), max(lengths.max(), reach[1]), _GRID)
        shortest = min(lengths.clip(min=self.floor).min(), np.exp(reach[0]))
        longest = max(lengths.max(), np.exp(reach[1]))
        even = np.geomspace(shortest, longest, _GRID)
        decimals = 2 - int(np.floor(np.log10(shortest * min(self.spread, 1))))
        return np.unique([*even.round(decimals), lengths.min(), lengths.max()])


@dataclass(frozen=True)
class Layout:
    """The order of θ: the level, any shape, a departure for each measure but the first, and the terms' effects."""

    measures: tuple[str, ...]
    has_lengths: bool
    term_count: int
    offset: float = 0.0

    @cached_property
    def shape(self) -> slice:
        """Where the shape is."""
        return slice(1, 1 + (len(_SHAPE_SD) if self.has_lengths else 0))

    @cached_property
    def terms(self) -> slice:
        """Where the terms' effects are."""
        start = self.shape.stop + len(self.measures) - 1
        return slice(start, start + self.term_count)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return int(self.terms.stop)

    @cached_property
    def prior_sd(self) -> Array:
        """How much each coefficient is expected to vary among species."""
        departures = []
        for measure in self.measures[1:]:
            only_one_is_weight = (measure == "biomass") != (self.measures[0] == "biomass")
            departures.append(_WEIGHT_DEPARTURE_SD if only_one_is_weight else _DEPARTURE_SD)
        shape = _SHAPE_SD if self.has_lengths else ()
        return np.array([_LEVEL_SD, *shape, *departures, *[_TERM_SD] * self.term_count])

    def to_measure(self, measure: str, by_length: bool) -> Array:
        """The matrix M for which Mθ is one measure's own coefficients: its level, any shape, and the effects."""
        identity = np.eye(self.size)
        level = identity[0].copy()
        if position := self.measures.index(measure):
            level[self.shape.stop + position - 1] = 1
        shape = identity[self.shape] if by_length else identity[:0]
        return np.vstack([level, shape, identity[self.terms]])
