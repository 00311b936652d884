"""The ratio of means, which assumes no distribution. ``fitting.ratio_of_means`` solves it in closed form."""

from typing import Any, NoReturn

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import UnavailableError
from calibmodels.families.base import Family


def no_distribution(*args: Any, **kwargs: Any) -> NoReturn:
    """Not available: the ratio estimator assumes no distribution."""
    raise UnavailableError(
        "The ratio estimator assumes no distribution, so it has no likelihood, AIC, likelihood-ratio test, profile "
        "or simulation. Use its Wald tests, the bootstrap by pair, or a model such as cm.betabinomial."
    )


class RatioFamily(Family):
    """Its observations are both catches, then the multiplier that standardizes each to unit effort."""

    describes = "no distribution"
    derivatives = moments = tails = draw = require_distribution = no_distribution

    takes_random_effects = True

    def __init__(self, cells: bool = True, cap: float | None = None) -> None:
        self.cells = cells  # there is one parameter for each cell, so the estimates have a closed form
        self.cap = cap  # the constant c of ``fitting.capping``, if the largest pairs are capped

    def runs_in(self, observed: Array) -> str:
        return "numpy"

    def observe(self, catches: Array, log_exposure: Array, offset: Array) -> Array:
        return np.concatenate([catches, np.exp([-log_exposure[1] - offset, -log_exposure[1]])])
