"""A factor as the report takes it. No fit is rebuilt."""

import numpy as np
import pandas as pd

from calibmodels.report.entry import Entry, Evidence, Model
from calibmodels.workflows.calibrating.catches import EXPOSURES, Catches
from calibmodels.workflows.calibrating.factor import TOO_FEW, Factor


def _evidence(factor: Factor, length: str | None) -> Evidence:
    assert factor.curve is not None
    rows, grid, states = factor.rows, factor.curve.lengths, factor.states
    *others, first, second = (name for name in rows.columns if name not in EXPOSURES)
    pair = next(iter(states.values()))["roles"]["groups"][0]
    catches = Catches(rows, (first, second), pair, length if length in others else None)
    found = factor.curve.at(grid, "log_rho", pd.RangeIndex(len(grid)))
    used = factor.model.split(" + ") if len(states) > 1 else list(states)
    return Evidence(
        catches=catches.raised,
        pairs=catches.pairs,
        lengths=catches.lengths,
        against={name: rows[name] for name in others if name not in (pair, length)},
        grid=grid,
        held=factor.held,
        band=np.vstack([found.link, found.conf_int().T]),
        applied=factor.applied(),
        models=[
            Model(name, state["formulas"]["rho"], name in used, factor.rivals[name].to_numpy())
            for name, state in states.items()
        ],
        checks=factor.checks,
    )


def as_entry(factor: Factor, length: str | None) -> Entry:
    """Too few pairs get no figures, since no interval holds. A factor without fits is another measure's."""
    if factor.verdict == TOO_FEW:
        return Entry(factor.pairs, factor.verdict, factor.reasons)
    row, evidence = factor.summary(), _evidence(factor, length) if factor.states else None
    return Entry(factor.pairs, factor.verdict, factor.reasons, (row["rho"], row["ci_lower"], row["ci_upper"]), evidence)
