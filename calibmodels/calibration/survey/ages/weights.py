"""The weight of one fish at each length, for mean weight at age."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibmodels.calibration.length_weight import LengthWeight, fit_length_weight, log_weight_loadings
from calibmodels.calibration.survey.weighing import Relationship
from calibmodels.common.arrays import Array

FEWEST_WEIGHED = 10  # fish, for a year to have a relationship of its own


@dataclass(frozen=True)
class Weights:
    """The ``weight`` by (years, lengths), and the ``loadings`` of its log, which have one more axis."""

    weight: Array
    loadings: Array


def from_relationship(relationship: Relationship, lengths: Array, caught: Array, with_error: bool) -> Weights:
    """The same weights in every year. ``caught`` is (years, lengths), and a length never caught needs no weight."""
    needed = caught.any(axis=0)
    weight = np.zeros(caught.shape)
    loadings = np.zeros((*caught.shape, 2))
    if needed.any():
        weight[:, needed] = relationship(lengths[needed])
        if with_error:
            loadings[:, needed] = log_weight_loadings(relationship, lengths[needed])
    return Weights(weight, loadings)


def _fitted(weighed: pd.DataFrame, fewest: int) -> LengthWeight | None:
    lengths, counts = weighed["length"].to_numpy(), weighed["count"].to_numpy(int)
    if counts.sum() < fewest or np.ptp(lengths) == 0:
        return None
    return fit_length_weight(lengths.repeat(counts), weighed["weight"].to_numpy().repeat(counts))


def from_aged_fish(records: pd.DataFrame, lengths: Array, caught: Array) -> tuple[Weights | None, Array]:
    """Weights from a relationship fitted to each year's aged fish, and the years that took that of all the years."""
    weighed = records[records["weight"].notna() & (records["length"] > 0)]
    borrowed = np.array(caught.any(axis=1))
    of_all_years = _fitted(weighed, fewest=3)
    if of_all_years is None:
        return None, np.zeros_like(borrowed)

    relationships = [of_all_years] * len(caught)
    for year, rows in weighed.groupby("year").indices.items():
        of_year = _fitted(weighed.take(rows), fewest=FEWEST_WEIGHED)
        if of_year is not None:
            relationships[year] = of_year
            borrowed[year] = False
    weight = np.array([relationship(lengths) for relationship in relationships])
    loadings = np.array([log_weight_loadings(relationship, lengths) for relationship in relationships])
    return Weights(weight, loadings), borrowed
