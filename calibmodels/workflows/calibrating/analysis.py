"""How a study was made, so that it can be made again from fewer pairs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from calibmodels.workflows.calibrating.pooled.survey import Learnt, analyse_pooled
from calibmodels.workflows.calibrating.recommendation import Recommendation
from calibmodels.workflows.calibrating.separate.survey import analyse_separately
from calibmodels.workflows.calibrating.tables import Item, Key
from calibmodels.workflows.calibrating.terms import PairTerms

METHODS = ("separate", "pooled")


@dataclass(frozen=True)
class Analysis:
    """A method with its options.

    Attributes
    ----------
    groups : for each species, the group within which it borrows.
    learnt : what the pooled method learnt from all the species.
    is_part : whether the study holds only some of those species, so that ``learnt`` cannot be learnt again.
    """

    method: str = "separate"
    against: tuple[str, ...] = ()
    terms: PairTerms | None = None
    groups: dict[Any, Any] = field(default_factory=dict)
    learnt: Learnt | None = None
    is_part: bool = False

    def run(
        self, items: dict[Key, Item], target: str, length: str | None, n_jobs: int | None, progress: bool
    ) -> tuple[dict[Key, Recommendation], "Analysis"]:
        """Each item's result, and the analysis with what it learnt."""
        if self.method == "separate":
            return analyse_separately(items, target, self.against, n_jobs, progress), self
        known = self.learnt if self.is_part else None
        results, learnt = analyse_pooled(items, length, self.terms, self.groups, self.against, known, n_jobs, progress)
        return results, replace(self, learnt=learnt)

    def as_plain(self) -> dict[str, Any]:
        """Its settings and figures, for saving."""
        return {
            "method": self.method,
            "against": self.against,
            "terms": None if self.terms is None else (self.terms.formula, self.terms.pairs),
            "groups": self.groups,
            "learnt": None if self.learnt is None else self.learnt.as_plain(),
            "is_part": self.is_part,
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Analysis":
        """The inverse of ``as_plain``."""
        terms = None if plain["terms"] is None else PairTerms(*plain["terms"])
        learnt = None if plain["learnt"] is None else Learnt.from_plain(plain["learnt"])
        return cls(plain["method"], plain["against"], terms, plain["groups"], learnt, plain["is_part"])
