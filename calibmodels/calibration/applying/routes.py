"""The links of a chain that lead from each row's vessel to the vessel whose units are wanted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibmodels.calibration.chain import Vessels, paths
from calibmodels.calibration.product import powers_of
from calibmodels.calibration.spelling import loosely, spelling_in
from calibmodels.calibration.table import Parts
from calibmodels.checks.vocabulary import is_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, suggest


@dataclass(frozen=True)
class Route:
    """The way from some rows to the vessel ``to``.

    Attributes
    ----------
    names : the vessels that the rows may be of.
    vessel : by row, a place in ``names``.
    powers : (vessels, tables). A vessel's catches are multiplied by Π ρ_table ^ power.
    wanted : which rows are still to be converted.
    """

    to: str
    names: list[str]
    vessel: Array
    powers: Array
    wanted: Array


def route(vessels: Vessels, parts: Parts, frame: pd.DataFrame, vessel: str | None, to: str) -> Route:
    """The way from each row's vessel to ``to``. Without a column ``vessel``, all are of the chain's other end."""
    efficiency = paths(vessels, parts)
    names = list(efficiency)
    target = columns.find_levels([to], names)[0]
    if target < 0:
        raise InputError(f"to={to!r} is not one of this calibration's vessels. {suggest(to, names)}")
    to = names[target]

    if vessel is None:
        if to not in vessels:
            raise InputError(
                f"{to!r} is in the middle of the chain, so name the column of each row's vessel in vessel=."
            )
        _refuse_other_vessels(frame, to, inner=[name for name in names if name not in vessels])
        return whole_route(vessels, parts, len(frame), to)

    vessel_of_row = _vessel_of_each_row(frame, vessel, names, to)
    # multiplier = efficiency of `to` / efficiency of the row's vessel, so the powers are subtracted
    powers = efficiency[to] - np.array(list(efficiency.values()))
    return Route(to, names, vessel_of_row, powers, wanted=vessel_of_row != target)


def whole_route(vessels: Vessels, parts: Parts, row_count: int, to: str) -> Route:
    """The way from one end of the chain to the other, for every row."""
    first, second = vessels
    if to == first:
        start = second
        powers = powers_of(parts)  # multiply by ρ
    else:
        start = first
        powers = -powers_of(parts)  # divide by ρ
    return Route(to, [start], np.zeros(row_count, int), powers[None, :], wanted=np.ones(row_count, bool))


def _vessel_of_each_row(frame: pd.DataFrame, column: str, names: list[str], to: str) -> Array:
    """Places in ``names``."""
    values = columns.required(frame, spelling_in(frame, column))
    try:
        return columns.match_levels(values, names, "the calibration")
    except InputError as error:
        raise InputError(
            f"{error} Give the calibration the data's names with rename(vessels=), or pass vessel=None if every "
            f"row is to be converted to {to}."
        ) from None


def _refuse_other_vessels(frame: pd.DataFrame, to: str, inner: list[str]) -> None:
    """Refuse to convert every row alike if a column shows that some are not of the chain's other end."""
    for column in frame.columns:
        if not is_named("vessel", column):
            continue
        _, levels = columns.factorize(frame[column])
        present = {loosely(level) for level in levels.tolist()}
        if loosely(to) in present:
            raise InputError(
                f"Some rows have {column!r} equal to {to!r}, so they are in its units already. Pass vessel={column!r} "
                "to convert only the others."
            )
        for name in inner:
            if loosely(name) in present:
                raise InputError(f"Some rows are of {name!r}, in the middle of the chain. Pass vessel={column!r}.")
