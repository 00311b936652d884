"""The product of independent tables, each raised to a power.

Table t has the factor ρ_t, the loadings L_t and the power p_t, so that

    ρ          = Π ρ_t ^ p_t
    L          = [p_1 L_1, p_2 L_2, ...]    (side by side, since the tables are independent)
    Var(log ρ) = L L'
"""

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.calibration.table import Parts
from calibmodels.common.arrays import Array


def powers_of(parts: Parts) -> Array:
    """Each table's power."""
    return np.array([power for _, power in parts])


def key_columns(parts: Parts) -> list[str]:
    """The columns that the factor depends on."""
    names = [name for table, _ in parts for name in table.keys.columns if name not in table.scope]
    return list(dict.fromkeys(names))


def columns_read(parts: Parts) -> list[str]:
    """The ``key_columns``, and then the columns that are checked if the data have them."""
    checked = [name for table, _ in parts for name in table.scope]
    return list(dict.fromkeys(key_columns(parts) + checked))


def variances(loadings: sparse.csr_array) -> Array:
    """The diagonal of L L'."""
    return np.asarray((loadings**2).sum(axis=1), float).ravel()


def product_at(parts: Parts, rows: pd.DataFrame, powers: Array | None = None) -> tuple[Array, sparse.csr_array, Array]:
    """ρ and L for rows that have all their keys, and which rows are beyond some table's lengths.

    ``powers`` is (rows, tables), in place of the parts' own. A table is not read where its power is 0.
    """
    if powers is None:
        powers = np.tile(powers_of(parts), (len(rows), 1))

    rho = np.ones(len(rows))
    beyond = np.zeros(len(rows), bool)
    loadings = []
    for (table, _), power in zip(parts, powers.T, strict=True):
        used = np.flatnonzero(power)
        if not len(used):
            continue
        table_rho, table_loadings, beyond_table = table.at(rows.take(used))
        rho[used] *= table_rho ** power[used]
        beyond[used] |= beyond_table
        # p_t L_t, in the places of the rows that were used
        times_power = sparse.csr_array((power[used], (used, np.arange(len(used)))), (len(rows), len(used)))
        loadings.append(times_power @ table_loadings)

    if not loadings:
        return rho, sparse.csr_array((len(rows), 1)), beyond
    return rho, sparse.hstack(loadings, "csr"), beyond
