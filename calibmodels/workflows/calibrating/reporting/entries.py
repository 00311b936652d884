"""A recommendation as the report takes it. No fit is rebuilt."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.report.entry import Entry, Evidence, Model, Pooling
from calibmodels.workflows.calibrating.catches import EXPOSURES, Catches
from calibmodels.workflows.calibrating.recommendation import Recommendation

TermColumns = Callable[[pd.DataFrame], Array | None]


def _evidence(result: Recommendation, length: str | None, term_columns: TermColumns) -> Evidence:
    catches = Catches.of_rows(result.rows, length)
    estimate = result.estimate(result.grid)
    formulas = result.formulas()
    used = result.model.split(" + ") if len(formulas) > 1 else list(formulas)
    return Evidence(
        measured=catches.measured,
        exposures=catches.frame[list(EXPOSURES)].to_numpy(float).T,
        pairs=catches.pairs,
        lengths=catches.lengths,
        against={name: catches.frame[name] for name in catches.other_columns},
        grid=result.grid,
        held=result.well_sampled,
        band=np.vstack([estimate.link, estimate.conf_int().T]),
        applied=result.applied(result.grid),
        log_rho_of_rows=result.applied(catches.lengths, term_columns(catches.frame)),
        models=[Model(name, text, name in used, result.rivals[name].to_numpy()) for name, text in formulas.items()],
    )


def as_entry(result: Recommendation, length: str | None, term_columns: TermColumns) -> Entry:
    """The verdict, with its figures if it has a factor, and its evidence unless that is another measure's."""
    entry = Entry(result.pairs, result.verdict, result.reasons, result.checks)
    if not result.is_usable:
        return entry
    row = result.summary()
    evidence = _evidence(result, length, term_columns) if result.formulas() and len(result.rows) else None
    pooling = Pooling(row["borrowed"], row["uncapped"], row["unusual"]) if "borrowed" in row else None
    return replace(entry, overall=(row["rho"], row["ci_lower"], row["ci_upper"]), evidence=evidence, pooling=pooling)
