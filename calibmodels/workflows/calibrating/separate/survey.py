"""Every species and measure in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from calibmodels.common.errors import InputError
from calibmodels.common.parallel import reason, run_all
from calibmodels.workflows.calibrating.catches import Catches
from calibmodels.workflows.calibrating.recommendation import TOO_FEW, Recommendation, failed
from calibmodels.workflows.calibrating.separate.analysis import analyse
from calibmodels.workflows.calibrating.separate.result import FROM_TOTALS, SeparateResult
from calibmodels.workflows.calibrating.tables import Item, Key


@dataclass(frozen=True)
class _Job:
    """The analysis of one species in one measure. In a survey, no error stops the other species."""

    target: str
    against: Sequence[str]
    in_survey: bool

    def __call__(self, catches: Catches) -> Recommendation:
        try:
            return analyse(catches, self.target, [name for name in self.against if name in catches.frame])
        except Exception as error:
            if self.in_survey or isinstance(error, InputError):
                return failed(reason(error))
            raise


def _with_totals_for_the_unmeasured(results: dict[Key, Recommendation]) -> dict[Key, Recommendation]:
    """The results, with that of the totals for a species of which too few were measured."""
    replaced: dict[Key, Recommendation] = {}
    for (species, measure), result in results.items():
        of_totals = results.get((species, "total_number"))
        if measure != "number" or result.verdict != TOO_FEW:
            continue
        if isinstance(of_totals, SeparateResult) and of_totals.is_usable:
            reasons = [f"{FROM_TOTALS} {result.reasons[0]}", *of_totals.reasons]
            replaced[species, measure] = replace(of_totals, reasons=reasons, states={}, measured=result.rows)
    return results | replaced


def analyse_separately(
    items: dict[Key, Item], target: str, against: Sequence[str], n_jobs: int | None, progress: bool
) -> dict[Key, Recommendation]:
    """Each item's result, with the notes on its data among the reasons."""
    to_analyse = {key: item.catches for key, item in items.items() if item.catches is not None}
    job = _Job(target, against, in_survey=any(species is not None for species, _ in items))
    done = run_all(job, list(to_analyse.values()), n_jobs, progress, "factor")
    analysed = {key: done.get(i, failed("The run was interrupted.")) for i, key in enumerate(to_analyse)}

    results = {}
    for key, item in items.items():
        result = item.settled or analysed[key]
        results[key] = replace(result, reasons=result.reasons + item.notes)
    return _with_totals_for_the_unmeasured(results)
