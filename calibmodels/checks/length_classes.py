"""Vessels that did not measure alike: in other units, or in classes of another width or with other edges.

One vessel then has all the fish at some lengths and none at others, which looks like a factor that changes with length.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.errors import listing, warn

_BY_CHANCE = 1e-6  # small, because a survey has hundreds of species
_ON_GRID = 0.95  # of a vessel's records lie on its own grid, since a few lengths may be mistyped
_OTHERS_ON_GRID = 0.8  # and no more than this of the other vessels' do, if their classes differ
_OTHER_UNIT = 7  # one vessel's median length is this many times the other's; millimetres against centimetres give 10
_FEWEST_LENGTHS = 5  # distinct ones, to show a grid


def _commonest(values: Array) -> float:
    distinct, times = np.unique(values, return_counts=True)
    return float(distinct[np.argmax(times)])


def _coarser_classes(ours: Array, others: Array) -> float | None:
    """The width of one vessel's classes, if the other vessels' lengths plainly do not keep to them."""
    distinct = np.unique(ours)
    width = _commonest(np.diff(distinct).round(6))
    if not width or not len(others):
        return None

    def on_grid(lengths: Array) -> Array:
        steps = (lengths - distinct[len(distinct) // 2]) / width
        return np.abs(steps - np.rint(steps)) < 1e-4

    ours_on_grid, others_on_grid = on_grid(ours), on_grid(others)
    if ours_on_grid.mean() < _ON_GRID or others_on_grid.mean() > _OTHERS_ON_GRID:
        return None
    # Had they measured alike, each of our records would be on the grid as often as those of all the vessels are.
    share_of_all = (ours_on_grid.sum() + others_on_grid.sum()) / (len(ours) + len(others))
    return width if share_of_all ** ours_on_grid.sum() < _BY_CHANCE else None


def _difference(sizes: Array, vessel: Array, vessels: Sequence[Any]) -> str | None:
    """How the vessels measured one species differently, if they did."""
    lengths = {name: sizes[vessel == code] for code, name in enumerate(vessels)}
    lengths = {name: ours for name, ours in lengths.items() if len(pd.unique(ours)) >= _FEWEST_LENGTHS}
    medians = {name: float(np.median(ours)) for name, ours in lengths.items()}
    if medians and max(medians.values()) > _OTHER_UNIT * min(medians.values()) > 0:
        shown = " and ".join(f"{median:g} on {listing([name])}" for name, median in medians.items())
        return f"the middle length is {shown}, as if their units differed. Convert them to one unit"

    for code, name in enumerate(vessels):
        width = _coarser_classes(lengths[name], sizes[vessel != code]) if name in lengths else None
        if width:
            return (
                f"{listing([name])} has lengths in steps of {width:g}, and other fish lie between those steps. "
                f"Put all the fish in the same classes with cm.bin_lengths, at a width of {width:g} or more"
            )
    return None


def differing_classes(
    sizes: Array,
    vessel: Array,
    vessels: Sequence[Any],
    species: Array | None = None,
    names: Sequence[Any] = (),
    subject: str = "The vessels",
    risk: str = "Otherwise the difference will be taken for one of catching.",
) -> list[str]:
    """A warning's text if the vessels measured any species differently.

    The arrays have an entry for each record of fish. ``vessel`` and ``species`` are positions in ``vessels`` and
    ``names``. Two tables may stand for the vessels, with their own ``subject`` and ``risk`` in the message.
    """
    measured = np.flatnonzero(~np.isnan(sizes))
    rows_of_species: dict[Any, Array] = {None: measured}
    if species is not None:
        positions = pd.Series(measured).groupby(species[measured]).indices
        rows_of_species = {names[code]: measured[among] for code, among in positions.items()}

    differences = {}
    for name, rows in rows_of_species.items():
        if difference := _difference(sizes[rows], vessel[rows], vessels):
            differences[name] = difference
    if not differences:
        return []

    first, difference = next(iter(differences.items()))
    which = "" if species is None else f" for {listing(differences)}"
    example = "" if len(differences) == 1 else f"for {listing([first])}, "
    return [f"{subject} seem to have used different length classes{which}: {example}{difference}. {risk}"]


def warn_of_differing_classes(
    sizes: Array, vessel: Array, vessels: Sequence[Any], species: Array | None = None, names: Sequence[Any] = ()
) -> None:
    """Give the warning of ``differing_classes``, if there is one."""
    for note in differing_classes(sizes, vessel, vessels, species, names):
        warn(note)
