"""Which rows a model uses. One mask serves all its formulas, and every row that goes is counted."""

from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural
from calibmodels.formula.evaluation.model_frame import Table, aligned

EMPTY = "where both counts are 0"


def subset_mask(frame: pd.DataFrame, subset: Any) -> Array:
    """``subset=`` as one boolean per row: from booleans, index labels or a condition as text."""
    if subset is None:
        return np.ones(len(frame), bool)
    if isinstance(subset, str):
        try:
            subset = frame.eval(subset, engine="python")
        except Exception as error:
            raise InputError(f"Cannot evaluate subset={subset!r}: {error}. Write it like 'length >= 20'.") from error
    if np.ndim(subset) != 1:
        raise InputError("subset= takes one boolean per row, index labels, or a condition like 'length >= 20'.")
    values = subset if isinstance(subset, pd.Series) else pd.Series(np.asarray(subset))
    if pd.api.types.infer_dtype(values) == "boolean":
        return aligned(subset, frame, "subset").astype("boolean").to_numpy(bool, na_value=False)
    labels = pd.Index(values)
    if not labels.is_unique or not labels.isin(frame.index).all():
        raise InputError(
            "subset= is not boolean, so it is read as index labels, but some repeat or are not in the data "
            f"({listing(labels[labels.duplicated() | ~labels.isin(frame.index)], 3)}). Pass one boolean per row."
        )
    return np.asarray(frame.index.isin(labels))


class Sieve:
    """A table that loses rows, and the number lost for each reason."""

    def __init__(self, table: Table, missing: str) -> None:
        self.table = table
        self._raise = missing != "drop"
        self._rows = len(table)
        self.positions = np.arange(len(table))
        self.dropped: dict[str, int] = {}

    def keep(self, mask: Array, reason: str) -> None:
        """Keep the rows of ``mask``."""
        lost = len(mask) - int(mask.sum())
        if lost:
            self.dropped[reason] = self.dropped.get(reason, 0) + lost
            self.table, self.positions = self.table.take(np.flatnonzero(mask)), self.positions[mask]
        if not len(self.table):
            why = describe(self.dropped) or "the data are empty"
            raise InputError(
                f"No usable rows are left of {self._rows:,}: {why}. Check subset=, and that the columns named "
                "hold values."
            )

    def keep_complete(self, names: list[str]) -> None:
        """Keep the rows that have a value in each of these columns."""
        missing = self.table.missing(names)
        if self._raise:
            for name in missing:
                columns.complete(self.table.columns[name], "Fill them in, or pass missing='drop' to leave them out.")
        if missing:
            self.keep(~np.logical_or.reduce(list(missing.values())), f"with a missing value in {listing(missing)}")


def describe(dropped: dict[str, int]) -> str:
    """``12 rows outside subset; 3 rows where ...``."""
    return "; ".join(f"{plural(count, 'row')} {reason}" for reason, count in dropped.items())
