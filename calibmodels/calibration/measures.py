"""What a factor is of, and what a column seems to hold."""

from typing import Any

import numpy as np

from calibmodels.checks.vocabulary import measure_named
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError

MEASURES = ("number", "biomass", "mean_weight")


def misapplied(measure: str | None, name: Any, values: Array) -> list[str]:
    """A warning's text if a factor of weights meets what seem to be numbers. For mean weight, their name is proof."""
    if measure in (None, "number"):
        return []
    named_as = measure_named(name)
    if named_as == "biomass":
        return []
    looks_counted = not (np.nan_to_num(values) % 1).any() and np.nansum(values) != 0
    if not named_as and not looks_counted:
        return []
    message = (
        f"This is a factor of {measure}, but {name!r} seems to hold numbers of fish. Use the factor of number; or, "
        "if these are weights, put 'weight' or 'kg' in the column's name."
    )
    if named_as and measure == "mean_weight":
        raise InputError(message)
    return [message]
