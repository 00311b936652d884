"""Zeros that stand for "not counted" or "not weighed", as another column of the same rows shows."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from calibmodels.checks.unknown import known_catches
from calibmodels.checks.vocabulary import is_named, measure_named
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import plural

#: Big catches are often of small fish, so the slopes of a total and of a mean lie somewhat below 1 and 0.
_DIVIDING_SLOPE = 0.35


def grows_with_count(counts: Array, weights: Array, group: Array, confidence: float = 0.995) -> bool | None:
    """True if the weights are those of catches, False if of one fish, and None if the rows cannot tell.

    In ``log weight = a[group] + b log count``, the slope b is near 1 for a catch and near 0 for one fish.
    """
    complete = (counts > 0) & (weights > 0)
    logs = pd.DataFrame({"count": np.log(counts[complete]), "weight": np.log(weights[complete])})
    groups = logs.groupby(group[complete])
    centred = logs - groups.transform("mean")
    x = centred["count"].to_numpy()
    y = centred["weight"].to_numpy()
    df = len(x) - groups.ngroups - 1
    if df < 1 or x @ x < 1e-12:
        return None

    slope = (x @ y) / (x @ x)
    se = np.sqrt(((y - slope * x) ** 2).sum() / df / (x @ x))
    margin = special.stdtrit(df, confidence) * se
    if slope > _DIVIDING_SLOPE and slope - margin > 0:
        return True
    if slope < _DIVIDING_SLOPE and slope + margin < 1:
        return False
    return None


def _other_measures(frame: pd.DataFrame, name: Any, weighs: bool) -> dict[Any, Array]:
    """The columns that are named as numbers if this one ``weighs``, and as weights of catches if not."""
    wanted = "number" if weighs else "biomass"
    others = {}
    for other, values in frame.items():
        if other == name or measure_named(other) != wanted or is_named("each", other) or str(other).endswith("_se"):
            continue
        values = columns.plain(values)
        if values.dtype.kind in "iuf":
            numbers = values.to_numpy(float)
            others[other] = np.where(np.isfinite(numbers), numbers, np.nan)
    return others


def unrecorded_zeros(
    frame: pd.DataFrame, name: Any, species: Array, vessel: Array, totals: Array, declared: Collection[Any] = ()
) -> tuple[Array, list[str]]:
    """Which zeros of a column of catches are unknown, and a warning's text.

    Only the rows marked as ``totals`` are judged, since a length class can be empty in a catch that has a weight.
    Another column is believed if it grows with this one, or if the user ``declared`` it to be of catches too.
    """
    values = columns.numbers(frame[name])
    nothing = np.zeros(len(frame), bool)
    if not (totals & (values == 0)).any() or is_named("each", name):
        return nothing, []

    weighs = is_named("weight", name)
    believed = {}
    doubts = []
    for other, other_values in _other_measures(frame, name, weighs).items():
        counts = other_values if weighs else values
        weights = values if weighs else other_values
        known_counts, known_weights = known_catches(counts, weights, species, vessel)
        contradicted = totals & (values == 0) & np.isnan(known_weights if weighs else known_counts)
        grows = grows_with_count(counts, weights, species)
        if grows or (grows is None and other in declared):
            believed[other] = contradicted
        elif grows is None and not weighs and contradicted.any():
            doubts.append(
                f"{_zeros(frame, name, other, contradicted)}, and they were taken as no fish. If those catches were "
                "weighed but not counted, make their counts blank."
            )
    if not believed:
        return nothing, doubts

    # In a table with both vessels' columns, only a zero that its own vessel's column contradicts is unknown.
    unknown = np.logical_and.reduce(list(believed.values()))
    if not unknown.any():
        return nothing, []
    verb = "weighed" if weighs else "counted"
    return unknown, [f"{_zeros(frame, name, next(iter(believed)), unknown)}. They were taken as not {verb}."]


def _zeros(frame: pd.DataFrame, name: Any, other: Any, chosen: Array) -> str:
    first = columns.where(frame, int(chosen.argmax()))
    return f"{name!r} is 0 in {plural(int(chosen.sum()), 'row')} where {other!r} shows a catch (first: {first})"
