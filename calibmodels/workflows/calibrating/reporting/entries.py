"""A study's results as the report takes them. No fit is rebuilt."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.errors import muted
from calibmodels.report.entry import Entry, Evidence, Model, Pooling
from calibmodels.report.fieldwork import Fieldwork
from calibmodels.report.trial import TrialView
from calibmodels.workflows.calibrating.catches import EXPOSURES, Catches
from calibmodels.workflows.calibrating.pooled.result import COMMON
from calibmodels.workflows.calibrating.recommendation import Recommendation
from calibmodels.workflows.calibrating.reviewing.decisions import Decision
from calibmodels.workflows.calibrating.reviewing.odd_pairs import rank_pairs
from calibmodels.workflows.calibrating.reviewing.overruled import Overruled
from calibmodels.workflows.calibrating.reviewing.trial import Trial
from calibmodels.workflows.calibrating.tables import NOT_KNOWN, Key


def _evidence(result: Recommendation, trial: Trial) -> Evidence:
    catches, terms = Catches.of_rows(result.rows, trial.length), trial.analysis.terms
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
        log_rho_of_rows=result.applied(catches.lengths, None if terms is None else terms.matrix(catches.frame)),
        models=[Model(name, text, name in used, result.rivals[name].to_numpy()) for name, text in formulas.items()],
        common=result.rivals[COMMON].to_numpy() if COMMON in result.rivals else None,
    )


def as_entry(key: Key, trial: Trial) -> Entry:
    """One verdict, with its figures if it has a factor, and its evidence unless that is another measure's."""
    result, learnt = trial.factors[key], trial.analysis.learnt
    entry = Entry(
        pairs=result.pairs,
        verdict=result.verdict,
        reasons=result.reasons,
        checks=result.checks,
        has_lengths=trial.length in result.rows.columns,
        overruled=isinstance(result, Overruled),
        pool=None if learnt is None else learnt.pool_of.get(key[0]),
        group=str(trial.analysis.groups.get(key[0], "")),
        data_notes=[note for note in trial.data_notes.get(key, []) if not note.endswith(NOT_KNOWN)],
    )
    if not result.is_usable:
        return entry
    row = result.summary()
    evidence = _evidence(result, trial) if result.formulas() and len(result.rows) else None
    pooling = Pooling(row["borrowed"], row["uncapped"], row["unusual"]) if "borrowed" in row else None
    return replace(entry, overall=(row["rho"], row["ci_lower"], row["ci_upper"]), evidence=evidence, pooling=pooling)


def trial_view(
    trial: Trial, fieldwork: Fieldwork | None, history: Sequence[Decision], names: dict[Any, str]
) -> TrialView:
    """The pairs as the report takes them."""
    ranking = pd.DataFrame()
    if trial.catches and not trial.is_unpaired:
        with muted():  # the page itself says what one species cannot show
            ranking = rank_pairs(trial, names)
    left_out = [pair for decision in history for pair in decision.pairs]
    return TrialView(fieldwork, trial.labels, trial.is_unpaired, ranking, left_out)
