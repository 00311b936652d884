"""Hauls that were not paired.

An unpaired row has one vessel's catch, and the other's is missing. The ratio of their mean catches is a ratio of totals
once that gap is a zero and each catch is divided by its vessel's number of hauls. A *stratum* is one vessel's hauls in
one cell of the categoricals that describe hauls; its number of hauls is fixed, so errors are taken within it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.common.keys import number_rows
from calibmodels.common.meaning import Meaning, read_meaning
from calibmodels.formula.evaluation.variables import Variable

REFUSAL = (
    "These hauls are unpaired: each row has the catch of one vessel only. {} needs pairs. Use cm.ratio or "
    "cm.calibrate, which compare the vessels' mean catches; or, if the hauls were made in blocks, name those as pair=."
)


def is_unpaired(frame: pd.DataFrame, catches: Sequence[str], meaning: Meaning | None = None) -> bool:
    """Whether no row has both catches, and each vessel has some. A table that says it is of pairs is not."""
    if not all(name in frame.columns and frame[name].ndim == 1 for name in catches):
        return False
    has_first, has_second = (pd.notna(frame[name].array) for name in catches)
    if (has_first & has_second).any() or not (has_first.any() and has_second.any()):
        return False
    meaning = meaning or read_meaning(frame)
    return meaning.from_attrs or meaning.design in (None, "haul")


def gaps_filled(frame: pd.DataFrame, catches: Sequence[str], roles: Mapping[str, list[str]]) -> pd.DataFrame:
    """The frame with a catch of 0, from an exposure of 1, for the vessel that a row is not of.

    A row with neither catch is of a haul whose catch is unknown, and stays missing.
    """
    is_gap = [frame[catches[1]].notna(), frame[catches[0]].notna()]
    filled: dict[str, Any] = {name: frame[name].mask(gap, 0) for name, gap in zip(catches, is_gap, strict=True)}
    for role in ("effort", "sampled", "raising"):
        names = roles.get(role)
        if names and names[0] != names[1]:
            filled |= {name: frame[name].mask(gap, 1) for name, gap in zip(names, is_gap, strict=True)}
    return frame.assign(**filled)


def strata(second: Array, hauls: Array, variables: Sequence[Variable]) -> tuple[Array, Array, Array]:
    """Each row's haul, its stratum, and the number of hauls in that. ``second`` marks the second vessel's rows."""
    hauls = pd.factorize(2 * hauls + second, sort=True)[0]
    first, keys = np.unique(hauls, return_index=True)[1], pd.DataFrame({"vessel": second})
    for i, variable in enumerate(variables):
        if (variable.fitted == variable.fitted[first][hauls]).all():
            if variable.levels is None:
                raise InputError(
                    f"{variable.expression.label!r} describes whole hauls, and unpaired hauls compare only within "
                    "classes. Cut it into classes."
                )
            keys[f"categorical {i}"] = variable.fitted
    stratum = number_rows(keys, list(keys))[0]
    return hauls, stratum, np.bincount(stratum[first])[stratum]
