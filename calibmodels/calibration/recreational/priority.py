"""Which stocks a change of recreational survey matters most for (Salz et al. 2012, Tables 1 to 3)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.spelling import spelling_in
from calibmodels.common import columns
from calibmodels.common.errors import InputError
from calibmodels.common.keys import as_list, show_row

METRICS = ["landings", "diff_landings", "diff_discards", "discard_fraction", "r2", "percent_recreational"]


def _metrics_of_years(
    frame: pd.DataFrame, keys: list[str], landings: Any, discards: Any, recreational: str
) -> pd.DataFrame:
    """The six criteria of each stock, from a row for each of its years."""
    new_column, old_column = columns.two("landings", landings)
    new_discards_column, old_discards_column = columns.two("discards", discards)
    new = columns.amounts(columns.required(frame, new_column))
    old = columns.amounts(columns.required(frame, old_column))
    new_discards = columns.amounts(columns.required(frame, new_discards_column))
    old_discards = columns.amounts(columns.required(frame, old_discards_column))
    percent_recreational = columns.amounts(columns.required(frame, recreational))
    remedy = "A relative difference needs a catch. Leave those years out."
    columns.refuse(frame[old_column], old == 0, "zero", remedy)
    columns.refuse(frame[old_discards_column], old_discards == 0, "zero", remedy)

    yearly = frame[keys].assign(
        landings=new,
        old_landings=old,
        diff_landings=1 - new / old,
        diff_discards=1 - new_discards / old_discards,
        discard_fraction=old_discards / (old + old_discards),
        percent_recreational=percent_recreational,
    )
    stocks = yearly.groupby(keys, observed=True, sort=False)
    means = stocks.mean()

    both_landings = stocks[["landings", "old_landings"]]
    never_vary = (both_landings.nunique() < 2).any(axis=1).to_numpy()
    if never_vary.any():
        stock = show_row(means.reset_index(), keys, never_vary)
        raise InputError(f"For {stock}, landings never vary, so there is no R². Give more years.")
    correlation = both_landings.apply(lambda years: np.corrcoef(years["landings"], years["old_landings"])[0, 1])
    return means.assign(landings=stocks["landings"].sum(), r2=correlation**2)[METRICS].reset_index()


def _metrics_as_given(frame: pd.DataFrame, keys: list[str], recreational: str) -> pd.DataFrame:
    """The six criteria, from a table that has them already."""
    repeated = frame.duplicated(keys).to_numpy()
    if repeated.any():
        raise InputError(
            f"{show_row(frame, keys, repeated)} has several rows. Name the regions with by=, or for yearly "
            "catches give landings=(new, old) and discards=(new, old)."
        )
    metrics = {}
    for metric in METRICS:
        column = recreational if metric == "percent_recreational" else spelling_in(frame, metric)
        metrics[metric] = columns.numbers(columns.required(frame, column))
    return frame[keys].assign(**metrics)


def prioritize(
    data: Any,
    *,
    species: str = "species",
    by: str | Sequence[str] | None = None,
    landings: Sequence[str] | None = None,
    discards: Sequence[str] | None = None,
    recreational: str = "percent_recreational",
) -> pd.DataFrame:
    """Rank stocks by how much the new survey method could change their assessment.

    The six criteria are total new-method ``landings``; the mean of (old - new) / old for landings and for discards
    (``diff_landings``, ``diff_discards``); the mean ``discard_fraction`` by the old method; ``r2`` between the
    methods' landings; and ``percent_recreational``. Each is ranked by its absolute value, ties taking the lower
    rank, and put on a 10-point scale. ``priority`` is the mean of the six.

    Parameters
    ----------
    data : data frame
        One row per species with those six columns, or one per species and year with the columns below.
    species : str
    by : str or list of str, optional
        Regions, which are ranked separately.
    landings, discards : (str, str), optional
        The yearly estimates of the new method and of the old.
    recreational : str
        The percentage of total landings that is recreational.

    Returns
    -------
    DataFrame
        One row per species, highest priority first, with each metric and its ``_rank``.

    Examples
    --------
    >>> metrics = ["landings", "diff_landings", "diff_discards", "discard_fraction", "r2", "percent_recreational"]
    >>> cm.prioritize({"species": ["scup", "spot"]} | dict.fromkeys(metrics, [0.1, 0.2]))["priority"].tolist()
    [10.0, 5.0]
    """
    frame = columns.as_frame(data)
    regions = [spelling_in(frame, name) for name in as_list(by)]
    keys = [*regions, spelling_in(frame, species)]
    recreational = spelling_in(frame, recreational)
    columns.require(frame, keys)
    if landings is None and discards is None:
        table = _metrics_as_given(frame, keys, recreational)
    else:
        table = _metrics_of_years(frame, keys, landings, discards, recreational)

    # points = 10 × rank / number of stocks, within each region
    region_of_stock = [table[name] for name in regions] if regions else np.zeros(len(table))
    sizes = table[METRICS].abs().groupby(region_of_stock, observed=True)
    points = 10 * sizes.rank(method="min") / sizes.transform("count")

    ranked = table[keys].copy()
    for metric in METRICS:
        ranked[metric] = table[metric]
        ranked[f"{metric}_rank"] = points[metric]
    ranked["priority"] = points.mean(axis=1)
    ascending = [True] * len(regions) + [False]
    return ranked.sort_values([*regions, "priority"], ascending=ascending, kind="stable")
