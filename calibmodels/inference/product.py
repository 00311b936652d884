"""The product of two independent estimates."""

from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import goodman_variance
from calibmodels.common.errors import InputError, listing
from calibmodels.formula.design import Design
from calibmodels.inference.fit import record_of
from calibmodels.inference.new_rows import covariates
from calibmodels.inference.prediction import Prediction

_COLUMNS = ["predicted", "se"]


def _grid(design: Design) -> pd.DataFrame:
    """The distinct combinations, in the fitted rows, of the columns that ρ depends on."""
    numeric, categoricals = covariates(design, ["rho"])
    rows = pd.DataFrame({name: design.table.columns[name].array for name in categoricals + numeric})
    if not rows.size:  # a constant
        return rows.reindex([0])
    return rows.drop_duplicates().sort_values(list(rows), ignore_index=True)


def _table(estimate: Any, name: str, exog: Any) -> tuple[pd.DataFrame, list[str], Any]:
    """An estimate as rows of ``predicted`` and ``se``, the columns that tell them apart, and its vessels."""
    if hasattr(estimate, "get_prediction"):
        rows = _grid(record_of(estimate, "biomass_factor").design) if exog is None else exog
        table = estimate.get_prediction(rows).summary_frame()[_COLUMNS]
        if exog is None:
            return table.join(rows), list(rows), estimate.vessels
        return table, [], estimate.vessels
    if isinstance(estimate, pd.DataFrame) and {"rho", "se", "reason"} <= set(estimate):  # from cm.recommend
        table = estimate[["rho", "se"]].set_axis(_COLUMNS, axis=1)
        pooled = list(table.index) == ["all"]
        keys = [] if pooled else [table.index.name]
        return table.reset_index(drop=pooled), keys, estimate.attrs.get("vessels")
    if isinstance(estimate, tuple | list) and len(estimate) == 2 and (np.asarray(estimate, float) >= 0).all():
        return pd.DataFrame(dict(zip(_COLUMNS, map(np.atleast_1d, estimate), strict=True)), dtype=float), [], None
    raise InputError(f"{name} must be a fitted model, a table from cm.recommend, or (estimate, standard error).")


def biomass_factor(number: Any, mean_weight: Any, *, exog: Any = None, alpha: float = 0.05) -> pd.DataFrame:
    """The factor for biomass: that for numbers times that for mean fish weight.

    The variance is Goodman's for independent estimates, a²V(b) + b²V(a) - V(a)V(b). The errors printed in
    Miller et al. (2010), Tables 56 to 58, leave a and b unsquared, and are not reproduced.

    Parameters
    ----------
    number, mean_weight : result, table from ``cm.recommend``, or (estimate, standard error)
    exog : data frame, optional
        Where to predict; by default in each cell of the fits' categoricals.

    Returns
    -------
    DataFrame
        The categoricals' columns, then ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``.

    Examples
    --------
    >>> cm.biomass_factor((2.0, 0.2), (0.8, 0.05))[["predicted", "se"]].round(4).values.tolist()
    [[1.6, 0.1884]]
    """
    numbers, number_keys, vessels = _table(number, "number", exog)
    weights, weight_keys, weight_vessels = _table(mean_weight, "mean_weight", exog)
    if vessels and weight_vessels and vessels != weight_vessels and set(vessels) & set(weight_vessels):
        raise InputError(
            f"The number factor is of {listing(vessels)} and the mean-weight factor of "
            f"{listing(weight_vessels)}. "
            "Fit both with the same vessels in the same order."
        )
    shared = [key for key in number_keys if key in weight_keys]
    if shared or len(numbers) != len(weights) or number_keys or weight_keys:
        both = numbers.merge(weights, "outer" if shared else "cross", shared or None, suffixes=("", "_w"))
        if shared and not len(both) == len(numbers.merge(weights, on=shared)):
            raise InputError(f"The two factors cover different levels of {listing(shared)}. Choose some with exog=.")
    else:
        both = numbers.assign(predicted_w=weights["predicted"].to_numpy(), se_w=weights["se"].to_numpy())
    a, b = both["predicted"].to_numpy(), both["predicted_w"].to_numpy()
    se_a, se_b = both["se"].to_numpy(), both["se_w"].to_numpy()
    with np.errstate(invalid="ignore"):
        variance = np.where(np.isinf(se_a + se_b), np.inf, goodman_variance(a, se_a**2, b, se_b**2))
    if (variance < 0).any():
        raise InputError(
            "Goodman's variance of the product is negative, since both factors' standard errors exceed the "
            "factors themselves. Pool more data."
        )
    product = Prediction("rho", np.log(a * b), np.sqrt(variance) / (a * b), both.index).summary_frame(alpha)
    return pd.concat([both[list(dict.fromkeys(number_keys + weight_keys))], product], axis=1)
