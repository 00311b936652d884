"""``versus(first, second)``: one efficiency for each of several vessels, from rows that each compare two."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import stateful_transform
from scipy.sparse import coo_array, csgraph

from calibmodels.common import columns, limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, suggest


@dataclass(frozen=True)
class Comparisons:
    """A column for each of some ``vessels``: 1 where it is first, and -1 where it is second."""

    matrix: Array
    vessels: list[Any]


def _learn(both: pd.Series, reference: Any) -> dict[str, Any]:
    codes, vessels = columns.encode(both)
    limits.check_limit(len(vessels), limits.DESIGN_COLUMNS, "there are {} vessels", "Name the columns of vessels.")
    if reference is not None and reference not in vessels:
        raise InputError(f"the reference {reference!r} is in no fitted row. {suggest(reference, vessels)}")
    links = coo_array((np.ones(len(codes) // 2), tuple(codes.reshape(2, -1))), (len(vessels),) * 2)
    count, parts = csgraph.connected_components(links, directed=False)
    if count > 1:
        apart = " from ".join(listing(np.array(vessels, object)[members]) for members in (parts == 0, parts > 0))
        raise InputError(
            f"no chain of comparisons with a catch leads to {apart}, so their efficiencies cannot be compared. "
            "Fit each group on its own."
        )
    return {"vessels": vessels, "reference": 0 if reference is None else vessels.index(reference)}


@stateful_transform
def versus(first: Any, second: Any, reference: Any = None, _state: Any = None) -> Comparisons:
    """Each coefficient is a vessel's log efficiency relative to ``reference``, by default the first in order."""
    if np.ndim(first) != 1 or np.shape(first) != np.shape(second):
        raise InputError("it takes the two columns that name each row's vessels.")
    both = pd.concat([pd.Series(first), pd.Series(second)]).rename("vessel")
    _state.update(_state or _learn(both, reference))
    first, second = columns.match_levels(both, _state["vessels"], "fitting").reshape(2, -1, 1)
    others = np.delete(np.arange(len(_state["vessels"])), _state["reference"])
    return Comparisons((first == others) * 1.0 - (second == others), [_state["vessels"][i] for i in others])
