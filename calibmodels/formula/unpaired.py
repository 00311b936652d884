"""Hauls that were not paired, and what ``pair_catches`` recorded about blocks.

An unpaired row has one vessel's catch, and the other's is missing. The ratio of their mean catches is a ratio of totals
once that gap is a zero and each catch is divided by its vessel's number of hauls. A *stratum* is one vessel's hauls in
one cell of the factors that describe hauls; its number of hauls is fixed, so errors are taken within it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.common.keys import number_rows
from calibmodels.formula.evaluation.variables import Variable

REFUSAL = (
    "These hauls are unpaired: each row has the catch of one vessel only. {} needs pairs. Use cm.ratio or "
    "cm.calibrate, which compare the vessels' mean catches; or, if the hauls were made in blocks, name those as pair=."
)


def is_unpaired(frame: pd.DataFrame, catches: Sequence[str]) -> bool:
    """Whether every row has exactly one of the two catches, and each vessel has some."""
    if not all(name in frame.columns and frame[name].ndim == 1 for name in catches):
        return False
    first, second = (pd.isna(frame[name].array) for name in catches)
    return bool(first.any() and second.any() and (first != second).all())


def implied(frame: pd.DataFrame, catches: Sequence[str], roles: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """The roles, with those that no model of blocks or of unpaired hauls can do without."""
    made = frame.attrs
    if not made.get("blocks") or "counts" in roles:
        return dict(roles)
    vessels = [name.removeprefix(f"{made['weight']}_") for name in catches]
    own = {"effort": [f"{made['effort']}_{name}" for name in vessels], "groups": list(made["pair"])}
    own |= {} if "raising" in roles else {"sampled": [f"sampled_{name}" for name in catches]}
    own = {role: names for role, names in own.items() if all(name in frame.columns for name in names)}
    own = {role: names for role, names in own.items() if len(names) == 1 + (role != "groups")}
    return ({"groups": own["groups"]} if "offset" in roles and "groups" in own else own) | dict(roles)


def gaps_filled(frame: pd.DataFrame, catches: Sequence[str], roles: Mapping[str, list[str]]) -> pd.DataFrame:
    """The frame with a catch of 0, from an exposure of 1, for the vessel that a row is not of."""
    filled: dict[str, Any] = {name: frame[name].fillna(0) for name in catches}
    for role in ("effort", "sampled", "raising"):
        for name, catch in zip(roles.get(role, ()), catches, strict=False):
            if roles[role][0] != roles[role][1]:
                filled[name] = frame[name].mask(frame[catch].isna(), 1)
    return frame.assign(**filled)


def strata(second: Array, hauls: Array, variables: Sequence[Variable]) -> tuple[Array, Array, Array]:
    """Each row's haul, its stratum, and the number of hauls in that. ``second`` marks the second vessel's rows."""
    hauls = pd.factorize(2 * hauls + second, sort=True)[0]
    first, keys = np.unique(hauls, return_index=True)[1], pd.DataFrame({"vessel": second})
    for i, variable in enumerate(variables):
        if (variable.fitted == variable.fitted[first][hauls]).all():
            if variable.levels is None:
                raise InputError(
                    f"{variable.factor.label!r} describes whole hauls, and unpaired hauls compare only within classes. "
                    "Cut it into a factor."
                )
            keys[f"factor {i}"] = variable.fitted
    stratum = number_rows(keys, list(keys))[0]
    return hauls, stratum, np.bincount(stratum[first])[stratum]
