"""A factor as the report takes it. No fit is rebuilt."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calibmodels.formula.syntax.parser import parse_pair
from calibmodels.report.entry import Entry, Evidence, Model
from calibmodels.workflows.calibrating.catches import EXPOSURES, Catches
from calibmodels.workflows.calibrating.factor import Factor


def _evidence(factor: Factor, length: str | None) -> Evidence:
    assert factor.curve is not None
    rows, grid, states = factor.rows, factor.curve.lengths, factor.states
    fit = next(iter(states.values()))  # it records which columns are the catches and the pair
    first, second = (catch.name for catch in parse_pair(fit["formulas"]["rho"])[0])
    pair = fit["roles"]["groups"][0]
    catches = Catches(rows, (first, second), pair, length if length in rows else None)
    found = factor.curve.at(grid, "log_rho", pd.RangeIndex(len(grid)))
    used = factor.model.split(" + ") if len(states) > 1 else list(states)
    return Evidence(
        measured=catches.measured,
        exposures=rows[list(EXPOSURES)].to_numpy(float).T,
        pairs=catches.pairs,
        lengths=catches.lengths,
        against={name: rows[name] for name in rows if name not in (first, second, pair, length, *EXPOSURES)},
        grid=grid,
        held=factor.held,
        band=np.vstack([found.link, found.conf_int().T]),
        applied=factor.applied(),
        models=[
            Model(name, state["formulas"]["rho"], name in used, factor.rivals[name].to_numpy())
            for name, state in states.items()
        ],
    )


def as_entry(factor: Factor, length: str | None) -> Entry:
    """Too few pairs get no figures, since no interval holds. A factor without fits is another measure's."""
    entry = Entry(factor.pairs, factor.verdict, factor.reasons, factor.checks)
    if not factor.is_usable:
        return entry
    row, evidence = factor.summary(), _evidence(factor, length) if factor.states else None
    return replace(entry, overall=(row["rho"], row["ci_lower"], row["ci_upper"]), evidence=evidence)
