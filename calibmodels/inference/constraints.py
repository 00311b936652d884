"""Linear hypotheses about parameters whose names hold brackets, commas and quotes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import patsy

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing


def linear_constraints(hypothesis: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q of R·params = q, from anything that statsmodels' ``t_test`` takes."""
    aliases = {name: f"v{i}_" for i, name in enumerate(names)}
    pattern = re.compile(
        r"(?<![\w.])`?(" + "|".join(map(re.escape, sorted(names, key=len, reverse=True))) + r")`?(?!\w)"
    )

    def rename(text: Any) -> Any:
        return pattern.sub(lambda match: aliases[match[1]], text) if isinstance(text, str) else text

    renamed = rename(hypothesis)
    if isinstance(hypothesis, dict):
        renamed = {rename(key): value for key, value in hypothesis.items()}
    elif isinstance(hypothesis, list):
        renamed = [rename(item) for item in hypothesis]
    try:
        constraint = patsy.DesignInfo(list(aliases.values())).linear_constraint(renamed)
    except (patsy.PatsyError, ValueError) as error:
        raise InputError(
            f"Cannot read the hypothesis {hypothesis!r}. Write it like '{names[-1]} = 0', or give a matrix with "
            f"one column for each of {listing(names, 20)}."
        ) from error
    return np.asarray(constraint.coefs), np.asarray(constraint.constants).ravel()
