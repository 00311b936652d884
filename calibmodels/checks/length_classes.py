"""Vessels that did not measure alike: in other units, or in classes of another width or with other edges.

One vessel then has all the fish at some lengths and none at others, which looks like a factor that changes with length.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array, common_step
from calibmodels.common.errors import listing, warn

_BY_CHANCE = 1e-4  # small, because a survey has hundreds of species
_OTHER_UNIT = 7  # one vessel's median length is this many times the other's; millimetres against centimetres give 10
_FEWEST_LENGTHS = 5  # for a median to say anything


def _class_width(lengths: Array) -> float:
    """The widest even spacing that holds all these distinct lengths."""
    return common_step(np.diff(np.sort(lengths)))


def _difference(lengths: Sequence[Array], vessels: Sequence[Any]) -> str | None:
    """How the vessels measured differently, if they did. ``lengths`` has each one's distinct lengths."""
    enough = [i for i, own in enumerate(lengths) if len(own) >= _FEWEST_LENGTHS]
    medians = {vessels[i]: float(np.median(lengths[i])) for i in enough}
    if medians and max(medians.values()) > _OTHER_UNIT * min(medians.values()):
        shown = " and ".join(f"{median:g} on {listing([vessel])}" for vessel, median in medians.items())
        return f"the middle length is {shown}, as if their units differed. Convert them to one unit"

    shared_width = _class_width(np.unique(np.concatenate(lengths)))
    for i in enough:
        width = _class_width(lengths[i])
        if width <= shared_width:
            continue
        # Had it used the finer classes, each length after its first would be on its coarse grid with this chance.
        chance = (shared_width / width) ** (len(lengths[i]) - 1)
        if chance < _BY_CHANCE:
            return (
                f"{listing([vessels[i]])} has lengths only in steps of {width:g}, and other fish lie between those "
                f"steps. Put all the fish in the same classes with cm.bin_lengths, at a width of {width:g} or more"
            )
    return None


def differing_classes(
    sizes: Array, vessel: Array, vessels: Sequence[Any], species: Array | None = None, names: Sequence[Any] = ()
) -> list[str]:
    """A warning's text if the vessels measured any species differently.

    The arrays have an entry for each record of fish. ``vessel`` and ``species`` are positions in ``vessels`` and
    ``names``.
    """
    measured = np.flatnonzero(~np.isnan(sizes))
    rows_of_species: dict[Any, Array] = {None: measured}
    if species is not None:
        positions = pd.Series(measured).groupby(species[measured]).indices
        rows_of_species = {names[code]: measured[among] for code, among in positions.items()}

    differences = {}
    for name, rows in rows_of_species.items():
        lengths = [pd.unique(sizes[rows[vessel[rows] == code]]) for code in range(len(vessels))]
        if difference := _difference(lengths, vessels):
            differences[name] = difference
    if not differences:
        return []

    first, difference = next(iter(differences.items()))
    which = "" if species is None else f" for {listing(differences)}"
    example = "" if len(differences) == 1 else f"for {listing([first])}, "
    return [
        f"The vessels seem to have used different length classes{which}: {example}{difference}. "
        "Otherwise the difference will be taken for one of catching."
    ]


def warn_of_differing_classes(
    sizes: Array, vessel: Array, vessels: Sequence[Any], species: Array | None = None, names: Sequence[Any] = ()
) -> None:
    """Give the warning of ``differing_classes``, if there is one."""
    for note in differing_classes(sizes, vessel, vessels, species, names):
        warn(note)
