"""What a factor is per unit of, and whether the catches that it meets are on the same basis.

A factor per unit of effort leaves out the difference between the vessels' tows, and a factor per tow includes it.
On the other basis, either is wrong by the ratio of the vessels' efforts.
"""

from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.spelling import spelling_in
from calibmodels.checks.vocabulary import is_named, words
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, warn
from calibmodels.common.meaning import UNKNOWN_EFFORT


def check_effort(effort: Any) -> None:
    """Refuse what cannot be a calibration's effort."""
    if effort is not None and not (isinstance(effort, str) and effort):
        raise InputError(
            f"effort={effort!r} is not known. Give the name of the effort that the factor is per unit of, such as "
            "'distance', or None if it is per tow."
        )


def basis(effort: str | None) -> str:
    """``per tow``, or ``per unit of 'distance'``."""
    return "per tow" if effort is None else f"per unit of {effort!r}"


def agree(first: str | None, second: str | None) -> bool:
    """Whether two efforts could be the same. An unknown one could be any."""
    if UNKNOWN_EFFORT in (first, second):
        return True
    if first is None or second is None:
        return first is second
    return words(first) == words(second) or first.casefold() == second.casefold()


def of_chain(first: str | None, second: str | None) -> str | None:
    """The effort of two factors' product. If they disagree it has none, and a warning says so."""
    if agree(first, second):
        return second if first == UNKNOWN_EFFORT else first
    warn(
        f"A factor {basis(first)} is chained with one {basis(second)}, so the product is on neither basis. Fit both "
        "with the same effort; or, if these are two names for one effort, match them with rename(columns=)."
    )
    return UNKNOWN_EFFORT


def all_whole(values: Array) -> bool:
    """Whether all the known values are whole numbers, as fish that were counted are."""
    return bool(np.allclose(values, np.rint(values), rtol=0, atol=1e-6, equal_nan=True))


def mismatch(of_factor: str | None, of_catches: str | None) -> str:
    """The start of a warning that a factor met catches on another basis."""
    return f"The factor is {basis(of_factor)}, but the catches are {basis(of_catches)}."


def per_tow_factor_on_rates(effort: str | None, name: Any) -> list[str]:
    """A warning's text if a factor per tow meets a column that is named as a catch per unit of effort."""
    if effort is not None or not is_named("per_effort", name):
        return []
    return [
        f"The factor is per tow, but by its name {name!r} is per unit of effort. If the vessels' tows differ, that "
        "difference is allowed for twice. Convert the catches per tow, or fit the factor with effort=."
    ]


def column_on_another_basis(effort: str | None, frame: pd.DataFrame, name: Any, catches: Array) -> list[str]:
    """A warning's text if a column that is to be converted shows that it is not on the factor's basis."""
    if effort is None or effort == UNKNOWN_EFFORT:
        return per_tow_factor_on_rates(effort, name)
    effort_column = spelling_in(frame, effort)
    if effort_column not in frame.columns or is_named("per_effort", name):
        return []
    efforts = columns.plain(columns.column(frame, effort_column))
    if efforts.dtype.kind not in "iuf" or (efforts == 1).all():
        return []
    counts_if_divided = np.nan_to_num(catches * efforts.to_numpy(float))
    if all_whole(counts_if_divided) and not all_whole(catches):
        return []
    return [
        f"The factor is {basis(effort)}, but {name!r} seems to be per tow. The result is what the other vessel would "
        f"catch with each row's own {effort_column!r}, and not in its usual tow. Divide the catches by "
        f"{effort_column!r} first, in a column named like '{name}_per_{effort}'."
    ]
