"""A study's factors for pairs that it has not seen, as ``cm.cross_validate`` needs them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import muted
from calibmodels.workflows.calibrating.catches import Catches
from calibmodels.workflows.calibrating.recommendation import FAILED, TOO_FEW
from calibmodels.workflows.calibrating.reviewing.overruled import Overruled
from calibmodels.workflows.calibrating.reviewing.trial import Trial


@dataclass(frozen=True)
class HeldOut:
    """A trial, and the measure in which it is judged."""

    trial: Trial
    measure: str

    @classmethod
    def of(cls, trial: Trial, measure: str) -> "HeldOut":
        """Without the measures that cannot bear on this one, which would take time for nothing."""
        if trial.analysis.method == "pooled":
            return cls(trial, measure)
        needed = ("number", "total_number") if measure == "number" else (measure,)
        return cls(
            replace(trial, factors={key: one for key, one in trial.factors.items() if key[1] in needed}), measure
        )

    @cached_property
    def catches(self) -> dict[Any, Catches]:
        """Each species' catches in the measure."""
        return {species: some for (species, measure), some in self.trial.catches.items() if measure == self.measure}

    @property
    def overruled(self) -> int:
        """The number of species whose factor is given, and so is the same whichever pairs are held out."""
        return sum(isinstance(self.trial.factors[species, self.measure], Overruled) for species in self.catches)

    def log_rho(self, places: Array) -> list[Array | str | None]:
        """For each species, the log factor to apply on all its rows, from an analysis without some pairs.

        It is None where the other pairs are too few for a factor, and the cause where the analysis failed.
        """
        with muted():
            rest = self.trial.without(places)
        terms = rest.analysis.terms
        outcomes: list[Array | str | None] = []
        for species, catches in self.catches.items():
            result = rest.factors[species, self.measure]
            if result.verdict == TOO_FEW:
                outcomes.append(None)
            elif result.verdict == FAILED:
                outcomes.append(" ".join(result.reasons))
            else:
                log_rho = result.applied(catches.lengths, None if terms is None else terms.matrix(catches.frame))
                is_known = np.isfinite(log_rho).all()
                outcomes.append(log_rho if is_known else "The other pairs do not determine the terms' effects.")
        return outcomes
