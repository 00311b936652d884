"""Signs that some rows of catches are not what a table of factors was made for."""

import numpy as np
import pandas as pd

from calibmodels.calibration.spelling import loosely, spelling_in
from calibmodels.calibration.table import FactorTable
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import listing, plural

_OTHER_UNITS = 3  # most fish this many times longer than the table's longest are in other units


def outside_scope(table: FactorTable, frame: pd.DataFrame, counts: Array) -> list[str]:
    """A warning's text for each column that says the rows, ``counts`` times each, are not what the table is of."""
    notes = []
    for name, level in table.holds_for:
        if name in table.keys.columns:
            continue
        spelling = spelling_in(frame, name)
        if spelling not in frame.columns:
            continue
        codes, levels = columns.factorize(frame[spelling])
        other_codes = [code for code, other in enumerate(levels.tolist()) if loosely(other) != loosely(level)]
        outside = np.isin(codes, other_codes) & (counts > 0)
        if outside.any():
            notes.append(
                f"The factor is for {name} {level!r}, but was applied to "
                f"{plural(int(counts[outside].sum()), 'row')} of {listing(frame[spelling][outside].unique())}. Use "
                "their own factor; or, if that is another name for the same, say so with rename(levels=)."
            )
    return notes


def refuse_unknown_levels(table: FactorTable, rows: pd.DataFrame) -> None:
    """Refuse a level that the table lacks, in any key but the species."""
    for name in table.level_columns:
        if name != table.species:
            levels = table.keys[name].dropna().unique().tolist()
            values = _rows_that_use(table, rows, name)[name]
            columns.match_levels(values, levels, "the calibration, whose levels rename() can change")


def lengths_in_other_units(table: FactorTable, rows: pd.DataFrame) -> list[str]:
    """Refuse what is no length. An open-ended table takes any length, so give a warning's text if most are too long."""
    if table.length is None:
        return []
    rows = _rows_that_use(table, rows, table.length)
    if not len(rows):
        return []
    lengths = columns.numbers(rows[table.length])
    if not table.open_ended:
        return []
    table_lengths = table.keys[table.length]
    if table_lengths.min() > 0:
        columns.amounts(rows[table.length])  # refuses a negative length

    # Both by species.
    median = pd.Series(lengths).groupby(table.species_of(rows)).median()
    longest = table_lengths.groupby(table.species_of(table.keys)).max().loc[median.index]
    exceeded = longest[(median > _OTHER_UNITS * longest) & (longest > 0)]
    if not len(exceeded):
        return []
    whose = f", for {listing(table.species_keys[table.species].take(exceeded.index))}" if table.species else ""
    last = f"the table's last value, {exceeded.iloc[0]:g}{whose}"
    return [f"Most of {table.length!r} is over three times {last}. Check its units."]


def _rows_that_use(table: FactorTable, rows: pd.DataFrame, key: str) -> pd.DataFrame:
    """The rows whose species the table lists by this key."""
    return rows[table.tabulated_by(rows)[:, table.keys.columns.get_loc(key)]]
