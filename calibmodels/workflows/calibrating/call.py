"""``cm.calibrate``: from the user's tables to one job for each species and measure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from calibmodels.common import columns
from calibmodels.common.arrays import Seed
from calibmodels.common.errors import FitWarning, InputError, check_choice, listing, warn
from calibmodels.common.keys import as_list
from calibmodels.common.parallel import reason, run_all
from calibmodels.formula.unpaired import is_unpaired
from calibmodels.workflows.calibrating.catches import Catches, catch_names
from calibmodels.workflows.calibrating.factor import TOO_FEW, Factor
from calibmodels.workflows.calibrating.method import recommend
from calibmodels.workflows.calibrating.study import Study
from calibmodels.workflows.calibrating.tables import FAILED, Item, Key, of_totals, split, without


@dataclass(frozen=True)
class _Job:
    target: str
    against: list[str]

    def __call__(self, catches: Catches) -> Factor:
        try:
            return recommend(catches, self.target, [name for name in self.against if name in catches.frame])
        except Exception as error:
            return without(f"{FAILED} {reason(error)}")


def _factors(items: dict[Key, Item], job: _Job, n_jobs: int | None, progress: bool) -> dict[Key, Factor]:
    """Each item's factor, with the notes on its data among the reasons."""
    jobs = {key: own for key, (own, _) in items.items() if isinstance(own, Catches)}
    done = run_all(job, list(jobs.values()), n_jobs, progress, "factor")
    found = {key: own for key, (own, _) in items.items() if isinstance(own, Factor)}
    found |= {key: done.get(i, without(f"{FAILED} The run was interrupted.")) for i, key in enumerate(jobs)}
    return {key: replace(found[key], reasons=found[key].reasons + notes) for key, (_, notes) in items.items()}


def _borrowing_totals(factors: dict[Key, Factor]) -> dict[Key, Factor]:
    """The factors, with that of the totals for a species of which too few were measured."""
    found = dict(factors)
    for (species, measure), factor in factors.items():
        whole = factors.get((species, "total_number"))
        if measure == "number" and factor.verdict == TOO_FEW and whole and whole.verdict != TOO_FEW:
            why = f"Too few were measured for a factor by length, so this is that of the totals. {factor.reasons[0]}"
            found[species, measure] = replace(whole, reasons=[why, *whole.reasons], states={})
    return found


def _warnings(items: dict[Key, Item], factors: dict[Key, Factor], by: str | None) -> list[str]:
    """Warn of each note on one species' data; or, for many, once of those with notes and once of those that failed."""
    found = [] if by else list(dict.fromkeys(note for _, notes in items.values() for note in notes))
    for note in found:
        warn(note)
    if not by:
        return found
    if noted := {species: notes[0] for (species, _), (_, notes) in reversed(items.items()) if notes}:
        species, note = list(noted.items())[-1]
        found.append(f"{len(noted):,} species have a note on their data in the table's reasons. {species!r}: {note}")
        warn(found[-1])
    if failed := {key[0]: own.reasons[0] for key, own in factors.items() if own.reasons[0].startswith(FAILED)}:
        found.append(f"{len(failed):,} species failed: {listing(failed)}. {next(iter(failed.values()))}")
        warn(found[-1], FitWarning)
    return found


def calibrate(
    catches: str,
    data: Any,
    *,
    length: str | None = "length",
    groups: Any = None,
    effort: Any = None,
    sampled: Any = None,
    raising: Any = None,
    totals: Any = None,
    by: str | None = None,
    against: str | Sequence[str] = (),
    target: str = "index",
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Study:
    """The recommended factor, with an interval that holds, a verdict and its reasons.

    Parameters
    ----------
    catches : str
        ``"a | b"``.
    data : data frame
        A row per pair and length, as from ``cm.pair_catches``.
    length : str or None
        None, or no such column, gives a constant.
    groups, effort, sampled, raising
        As for the models. In the output of ``cm.pair_catches`` they are found without being named.
    totals : data frame, optional
        Each pair's whole numbers and weights, from ``cm.pair_catches(length=None, weight=)``. They give the measures
        ``"total_number"`` and ``"biomass"``, and a constant for ``"number"`` where too few fish were measured.
    by : str, optional
        The column of species. One species' failure stops nothing.
    against : str or list of str, optional
        Columns of the hauls, such as depth, to check the residuals against.
    target : {"index", "pair"}
        The factor that converts a mean catch, or that of a typical tow.
    rng : int or Generator, optional
        It has no effect, since the method draws no random numbers.
    n_jobs, progress
        As for ``result.bootstrap``. The result is the same for any number of workers.

    Returns
    -------
    Study
        With ``table``, ``verdict``, ``get_prediction``, ``calibration``, ``plot``, ``report`` and ``save``.

    Examples
    --------
    >>> cm.calibrate("a | b", cm.simulate.hauls(60, rho=3, rng=1)).verdict
    'constant'
    """
    check_choice("target", target, ("index", "pair"))
    frame, names, against = columns.as_frame(data), catch_names(catches), as_list(against)
    vessels = [name.removeprefix(f"{frame.attrs.get('weight')}_") for name in names]
    if target == "pair" and is_unpaired(frame, names):
        raise InputError("Unpaired hauls have no typical pair. Use target='index'.")
    optional, length, by = length == "length", columns.spelt(frame, length), columns.spelt(frame, by)
    length = None if optional and length not in frame.columns else length
    tables = {"number" if vessels == names else "biomass": (frame, catches)}
    tables |= {} if totals is None else of_totals(columns.as_frame(totals, "totals"), vessels)
    options = {"groups": groups, "effort": effort, "sampled": sampled, "raising": raising}
    items = split(tables, vessels, length, by, options, against)
    factors = _borrowing_totals(_factors(items, _Job(target, against), n_jobs, progress))
    notes = _warnings(items, factors, by)
    return Study((vessels[0], vessels[1]), target, length, by, factors, notes, bool(frame.attrs.get("simulated")))
