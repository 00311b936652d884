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

_OWN = ["predicted", "se"]


def _grid(design: Design) -> pd.DataFrame:
    """The distinct combinations, in the fitted rows, of the columns that ρ depends on."""
    numeric, factors = covariates(design, ["rho"])
    found = pd.DataFrame({name: design.table.columns[name].array for name in factors + numeric})
    return found.drop_duplicates().sort_values(list(found), ignore_index=True) if found.size else found.reindex([0])


def _table(estimate: Any, name: str, exog: Any) -> tuple[pd.DataFrame, list[str], Any]:
    """An estimate as rows of ``predicted`` and ``se``, the columns that tell them apart, and its vessels."""
    if hasattr(estimate, "get_prediction"):
        rows = _grid(record_of(estimate, "biomass_factor").design) if exog is None else exog
        found = estimate.get_prediction(rows).summary_frame()[_OWN]
        return (found.join(rows), list(rows), estimate.vessels) if exog is None else (found, [], estimate.vessels)
    if isinstance(estimate, pd.DataFrame) and {"rho", "se", "reason"} <= set(estimate):  # from cm.recommend
        found = estimate[["rho", "se"]].set_axis(_OWN, axis=1)
        pooled = list(found.index) == ["all"]
        return found.reset_index(drop=pooled), [] if pooled else [found.index.name], estimate.attrs.get("vessels")
    if isinstance(estimate, tuple | list) and len(estimate) == 2 and (np.asarray(estimate, float) >= 0).all():
        return pd.DataFrame(dict(zip(_OWN, map(np.atleast_1d, estimate), strict=True)), dtype=float), [], None
    raise InputError(f"{name} must be a fitted model, a table from cm.recommend, or (estimate, standard error).")


def biomass_factor(number: Any, mean_weight: Any, *, exog: Any = None, alpha: float = 0.05) -> pd.DataFrame:
    """The factor for biomass: that for numbers times that for mean fish weight.

    The variance is Goodman's for independent estimates, a²V(b) + b²V(a) - V(a)V(b). The errors printed in
    Miller et al. (2010), Tables 56 to 58, leave a and b unsquared, and are not reproduced.

    Parameters
    ----------
    number, mean_weight : result, table from ``cm.recommend``, or (estimate, standard error)
    exog : data frame, optional
        Where to predict; by default in each cell of the fits' factors.

    Returns
    -------
    DataFrame
        The factors' columns, then ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``.

    Examples
    --------
    >>> cm.biomass_factor((2.0, 0.2), (0.8, 0.05))[["predicted", "se"]].round(4).values.tolist()
    [[1.6, 0.1884]]
    """
    (first, keys, vessels), (second, others, same) = (
        _table(number, "number", exog),
        _table(mean_weight, "mean_weight", exog),
    )
    if vessels and same and vessels != same and set(vessels) & set(same):
        raise InputError(
            f"The number factor is of {listing(vessels)} and the mean-weight factor of {listing(same)}. "
            "Fit both with the same vessels in the same order."
        )
    shared = [key for key in keys if key in others]
    if shared or len(first) != len(second) or keys or others:
        both = first.merge(second, "outer" if shared else "cross", shared or None, suffixes=("", "_w"))
        if shared and not len(both) == len(first.merge(second, on=shared)):
            raise InputError(f"The two factors cover different levels of {listing(shared)}. Choose some with exog=.")
    else:
        both = first.assign(predicted_w=second["predicted"].to_numpy(), se_w=second["se"].to_numpy())
    a, b = both["predicted"].to_numpy(), both["predicted_w"].to_numpy()
    se_a, se_b = both["se"].to_numpy(), both["se_w"].to_numpy()
    with np.errstate(invalid="ignore"):
        variance = np.where(np.isinf(se_a + se_b), np.inf, goodman_variance(a, se_a**2, b, se_b**2))
    if (variance < 0).any():
        raise InputError(
            "Goodman's variance is negative: both factors have errors larger than themselves. Pool more data."
        )
    product = Prediction("rho", np.log(a * b), np.sqrt(variance) / (a * b), both.index).summary_frame(alpha)
    return pd.concat([both[list(dict.fromkeys(keys + others))], product], axis=1)
