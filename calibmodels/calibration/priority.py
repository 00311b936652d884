"""Which stocks a change of recreational survey matters most for (Salz et al. 2012, Tables 1 to 3)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.spelling import own_name
from calibmodels.common import columns
from calibmodels.common.errors import InputError
from calibmodels.common.keys import as_list, show_row

METRICS = ["landings", "diff_landings", "diff_discards", "discard_fraction", "r2", "percent_recreational"]


def _metrics(frame: pd.DataFrame, keys: list[str], landings: Any, discards: Any, recreational: str) -> pd.DataFrame:
    names = [*columns.two("landings", landings), *columns.two("discards", discards), recreational]
    new, old, new_discards, old_discards, share = (columns.amounts(columns.required(frame, name)) for name in names)
    for name, values in ((names[1], old), (names[3], old_discards)):
        columns.refuse(frame[name], values == 0, "zero", "A relative difference needs a catch. Leave those years out.")
    # In the order of METRICS. Until it is computed, the column of R² holds the old landings.
    figures = new, 1 - new / old, 1 - new_discards / old_discards, old_discards / (old + old_discards), old, share
    yearly = frame[keys].assign(**dict(zip(METRICS, figures, strict=True)))
    stocks = yearly.groupby(keys, observed=True, sort=False)
    found = stocks.mean()
    if (steady := (stocks[["landings", "r2"]].nunique() < 2).any(axis=1).to_numpy()).any():
        stock = show_row(found.reset_index(), keys, steady)
        raise InputError(f"For {stock}, landings never vary, so there is no R². Give more years.")
    r2 = stocks[["landings", "r2"]].apply(lambda rows: np.corrcoef(rows.to_numpy().T)[0, 1] ** 2)
    return found.assign(landings=stocks["landings"].sum(), r2=r2).reset_index()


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
    keys = [own_name(frame, name) for name in [*as_list(by), species]]
    regions, recreational = keys[:-1], own_name(frame, recreational)
    columns.require(frame, keys)
    if landings is not None or discards is not None:
        table = _metrics(frame, keys, landings, discards, recreational)
    else:
        if (repeated := frame.duplicated(keys).to_numpy()).any():
            raise InputError(
                f"{show_row(frame, keys, repeated)} has several rows. Name the regions with by=, or for yearly "
                "catches give landings=(new, old) and discards=(new, old)."
            )
        sources = zip(METRICS, [*(own_name(frame, name) for name in METRICS[:-1]), recreational], strict=True)
        table = frame[keys].assign(**{m: columns.numbers(columns.required(frame, name)) for m, name in sources})
    sizes = table[METRICS].abs().groupby([table[name] for name in regions] or np.zeros(len(table)), observed=True)
    ranks = (10 * sizes.rank(method="min") / sizes.transform("count")).add_suffix("_rank")
    table = pd.concat([table, ranks], axis=1).assign(priority=ranks.mean(axis=1))
    table = table[[*keys, *(metric + end for metric in METRICS for end in ("", "_rank")), "priority"]]
    return table.sort_values([*regions, "priority"], ascending=[True] * len(regions) + [False], kind="stable")
