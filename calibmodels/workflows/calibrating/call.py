"""``cm.calibrate``: from the user's tables to one job for each species and measure."""

from collections.abc import Sequence
from typing import Any

from calibmodels.checks.vocabulary import levels_counted
from calibmodels.common import columns
from calibmodels.common.arrays import Seed
from calibmodels.common.errors import FitWarning, InputError, check_choice, listing, warn
from calibmodels.common.keys import as_list
from calibmodels.formula.unpaired import is_unpaired
from calibmodels.workflows.calibrating.recommendation import FAILED, Recommendation
from calibmodels.workflows.calibrating.separate.survey import analyse_separately
from calibmodels.workflows.calibrating.study import Study
from calibmodels.workflows.calibrating.tables import Item, Key, efforts_of, measure_tables, split


def _data_notes(items: dict[Key, Item], by: str | None) -> list[str]:
    """Every note on one species' data; or, for many species, one sentence that sums them up."""
    if not by:
        return list(dict.fromkeys(note for item in items.values() for note in item.notes))
    first_notes: dict[Any, str] = {}
    for (species, _), item in items.items():
        if item.notes:
            first_notes.setdefault(species, item.notes[0])
    if not first_notes:
        return []
    species, note = next(iter(first_notes.items()))
    have = "has" if len(first_notes) == 1 else "have"
    return [
        f"{levels_counted(len(first_notes), by)} {have} a note on the data, which is in the table's reasons. "
        f"The first is for {by} {species!r}. {note}"
    ]


def _failure_notes(factors: dict[Key, Recommendation], by: str | None) -> list[str]:
    """One sentence that names the species that failed, with the first cause."""
    causes = {key: " ".join(result.reasons) for key, result in factors.items() if result.verdict == FAILED}
    if not causes:
        return []
    cause = next(iter(causes.values()))
    if not by:
        return [f"The analysis of {listing(measure for _, measure in causes)} failed. {cause}"]
    species = dict.fromkeys(species for species, _ in causes)
    return [f"{levels_counted(len(species), by)} failed: {listing(species)}. {cause}"]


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
        As for the models. In the output of ``cm.pair_catches`` they are found without being named, and
        ``effort=False`` compares catches per tow all the same.
    totals : data frame, optional
        Each pair's whole numbers and weights, from ``cm.pair_catches(length=None, weight=)``. They give the measures
        ``"total_number"`` and ``"biomass"``, and a constant for ``"number"`` where too few fish were measured.
    by : str, optional
        The column of species. One whose analysis fails gets the verdict ``"failed"``, and stops no other.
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
    frame, against = columns.as_frame(data), as_list(against)
    by = columns.spelt(frame, by)
    if length == "length" and columns.spelt(frame, length) not in frame.columns:
        length = None
    length = columns.spelt(frame, length)
    options = {"groups": groups, "effort": effort, "sampled": sampled, "raising": raising}
    vessels, tables = measure_tables(frame, catches, length, options, totals, by)
    if target == "pair" and any(is_unpaired(table.frame, table.names) for table in tables.values()):
        raise InputError("Unpaired hauls have no typical pair. Use target='index'.")

    items = split(tables, vessels, by, against)
    factors = analyse_separately(items, target, against, n_jobs, progress)

    data_notes, failure_notes = _data_notes(items, by), _failure_notes(factors, by)
    for note in data_notes:
        warn(note)
    for note in failure_notes:
        warn(note, FitWarning)
    simulated = bool(frame.attrs.get("simulated"))
    return Study(vessels, target, length, by, factors, data_notes + failure_notes, simulated, efforts_of(items))
