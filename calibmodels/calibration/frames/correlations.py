"""The covariance of a frame's factors, as a few numbers on each row.

Each row has a *group* and its loadings L_j. Within a group Cov(log ρ_j, log ρ_k) = L_j L_k', and groups are
independent. So any selection of rows, in any order, keeps its covariance.

On the way back the loadings give only the correlations, and the column ``se`` gives each error's size:

    L_j ← L_j (se_j / ρ_j) / |L_j|

That changes nothing in a frame that is as it was written. In an edited one, it changes only the edited rows.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from calibmodels.common import limits
from calibmodels.common.arrays import Array


@dataclass(frozen=True)
class Correlations:
    """Each row's group, as a code from 0, and its loadings, as (rows, r)."""

    groups: Array
    loadings: Array

    @classmethod
    def of(cls, joint: sparse.csr_array, levels: Array) -> "Correlations":
        """From loadings in which independent errors have separate columns. The rows of one level share a group."""
        row_count = len(levels)
        in_level = sparse.csr_array((np.ones(row_count), (np.arange(row_count), levels)))
        links = sparse.hstack([joint != 0, in_level], "csr")
        _, components = connected_components(sparse.block_array([[None, links], [links.T, None]]), directed=False)
        groups = pd.factorize(components[:row_count])[0]

        # Within each group, move the columns that it uses to the left.
        row, column, value = sparse.find(joint)
        place = pd.Series(column).groupby(groups[row]).rank(method="dense").to_numpy(int) - 1
        width = place.max(initial=0) + 1
        remedy = "Take one species at a time, or keep the calibration whole with save()."
        limits.check_limit(row_count * width, limits.MATRIX_CELLS, "The errors would take {} cells", remedy)
        loadings = np.zeros((row_count, width))
        loadings[row, place] = value
        return cls(groups, loadings)

    def scaled_to(self, relative_se: Array) -> Array:
        """The loadings of errors of this size. A row that had no error takes the first of its group's."""
        directions = self.loadings.copy()
        directions[~directions.any(axis=1), 0] = 1
        return directions * (relative_se / np.linalg.norm(directions, axis=1))[:, None]


def follow_from_se(joint: sparse.csr_array, levels: Array) -> bool:
    """Whether errors are as ``from_frame`` takes bare standard errors: one for each level, and of one sign in it."""
    if np.isnan(joint.data).any():  # there are none
        return True
    row, column, value = sparse.find(joint)
    errors = pd.DataFrame({"level": levels[row], "column": column, "sign": np.sign(value)}).drop_duplicates()
    return errors["level"].is_unique and errors["column"].is_unique
