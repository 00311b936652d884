"""From a study's recommendations in one measure to a ``Calibration``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.table import FactorTable, padded
from calibmodels.checks.vocabulary import levels_counted
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.workflows.calibrating.recommendation import Recommendation


def factor_table(
    results: Mapping[Any, Recommendation],
    by: str | None,
    length: str | None,
    source: tuple[list[str], list[str]],
    cases: pd.DataFrame,
    term_rows: Array | None,
) -> FactorTable:
    """One table of every species that has a factor. Each species is a block, independent of the others.

    ``cases`` has a row for each combination of the study's terms, and ``term_rows`` has the terms' columns on those.
    Without terms it is one row with no columns. ``source`` has what to say before and after the facts of the data.
    """
    usable = {species: result for species, result in results.items() if result.is_usable}
    if not usable:
        raise InputError(f"There is no factor to apply. {' '.join(next(iter(results.values())).reasons)}")

    blocks, case_of_row, lengths, log_rho, loadings = [], [], [], [], []
    for block, result in enumerate(usable.values()):
        for case in range(len(cases)):
            tabulation = result.tabulated(None if term_rows is None else term_rows[case])
            rows = len(tabulation.log_rho)
            blocks += [block] * rows
            case_of_row += [case] * rows
            lengths += [np.nan] if tabulation.lengths is None else list(tabulation.lengths)
            log_rho += list(tabulation.log_rho)
            loadings += list(tabulation.loadings)

    keys = cases.take(case_of_row).reset_index(drop=True)
    if by:
        keys.insert(0, by, pd.Index(list(usable)).take(blocks))
    if np.isnan(lengths).all():
        length = None
    else:
        keys[length] = lengths

    species, first = next(iter(usable.items()))
    alone = len(results) == 1
    facts = f"{first.verdict}, {first.pairs:,} pairs" if alone else levels_counted(len(usable), by)
    table = FactorTable.checked(
        keys,
        length,
        np.exp(log_rho),
        padded(loadings),
        open_ended=True,
        source=", ".join([*source[0], facts, *source[1]]),
        blocks=np.array(blocks),
        species=by,
    )
    left_out = tuple(species for species in results if species not in usable)
    return replace(table, left_out=left_out, holds_for=((by, species),) if by and alone else ())
