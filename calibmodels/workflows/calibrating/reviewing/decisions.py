"""The record of what an analyst has changed in a study, and why."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common.errors import InputError
from calibmodels.workflows.calibrating.recommendation import BY_LENGTH, Recommendation


@dataclass(frozen=True)
class Decision:
    """One row of ``study.decisions``."""

    action: str
    pairs: tuple[Any, ...] = ()
    species: Any = None
    measure: str | None = None
    reason: str = ""
    replaced: str = ""
    factor: str = ""


def checked_reason(reason: Any) -> str:
    """The reason for a decision, which must say something."""
    if not isinstance(reason, str) or not reason.strip():
        raise InputError("Say why, in words, as in reason='The old trawl was torn.'. It is saved and reported.")
    return reason.strip()


def in_words(result: Recommendation) -> str:
    """A verdict and its factor, as in ``constant: 2.5 (95% interval 2.1 to 3)``."""
    if not result.is_usable:
        return f"{result.verdict}: no factor"
    row = result.summary()
    interval = f"(95% interval {row['ci_lower']:.3g} to {row['ci_upper']:.3g})"
    if result.verdict != BY_LENGTH:
        return f"{result.verdict}: {np.exp(result.applied(result.grid[:1])[0]):.3g} {interval}"
    ends = np.array(result.well_sampled)
    rho = np.exp(result.applied(ends))
    curve = f"{rho[0]:.3g} at {ends[0]:g}, {rho[1]:.3g} at {ends[1]:g}"
    return f"{result.verdict}: {curve}, and {row['rho']:.3g} for all sizes {interval}"


def decision_table(decisions: Sequence[Decision]) -> pd.DataFrame:
    """A row per decision, in the order in which they were taken. A species' code keeps its type."""
    rows = [asdict(decision) | {"pairs": list(decision.pairs)} for decision in decisions]
    return pd.DataFrame(rows, columns=[field.name for field in fields(Decision)], dtype=object)
