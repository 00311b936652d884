"""The models of reference/make_terms.R."""

from functools import cache

import numpy as np

import calibmodels as cm

from support import mixed_tows

TOLERANCE = {"binomial": 1e-4, "quasibinomial": 1e-4, "betabinomial": 1e-3, "mixed": 1e-3}


@cache
def fit_as_in_r(kind):
    tows = mixed_tows()
    tows["season"] = np.array(["fall", "spring", "summer"])[tows["region"] % 3]
    tows["shift"] = np.where(tows["station"] % 5 < 2, "night", "day")
    if kind == "binomial":
        return cm.binomial("a | b ~ season * x + season * shift", tows).fit()
    if kind == "quasibinomial":
        return cm.quasibinomial("a | b ~ season * x + season * shift", tows).fit(use_t=True)
    if kind == "betabinomial":
        return cm.betabinomial("a | b ~ season * x + shift", tows, dispersion="~ x").fit()
    return cm.binomial("a | b ~ season * x + shift + (1 + x | station)", tows).fit()
