"""What a factor is of, and what a column seems to hold."""

import re
from typing import Any

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError

MEASURES = ("number", "biomass", "mean_weight")
_WEIGHTS = r"weigh|mass|wgt|wt\b|kg|\b(g|grams?|lbs?|tonnes?)\b"
_NUMBERS = r"\b(n|no|counts?|caught)\b|num(ber)?s?\b|abundance"


def by_name(name: Any) -> str | None:
    """``"biomass"`` or ``"number"``, if a column is named as weights or numbers are."""
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))).lower()
    return "biomass" if re.search(_WEIGHTS, words) else "number" if re.search(_NUMBERS, words) else None


def misapplied(measure: str | None, name: Any, values: Array) -> list[str]:
    """A warning's text if a factor of weights meets what seem to be numbers. For mean weight, their name is proof."""
    if measure in (None, "number") or (named := by_name(name)) == "biomass":
        return []
    if not named and ((np.nan_to_num(values) % 1).any() or not np.nansum(values)):
        return []
    message = (
        f"This is a factor of {measure}, but {name!r} seems to hold numbers of fish. Use the factor of number; or, "
        "if these are weights, put 'weight' or 'kg' in the column's name."
    )
    if named and measure == "mean_weight":
        raise InputError(message)
    return [message]
