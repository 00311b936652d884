"""``cm.calibrate``: from the user's tables to one job for each species and measure."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Seed
from calibmodels.common.errors import FitWarning, InputError, check_choice, listing, plural, warn
from calibmodels.common.keys import as_list
from calibmodels.common.parallel import reason, run_all
from calibmodels.formula.design import assign_roles
from calibmodels.formula.totals import quoted
from calibmodels.formula.unpaired import is_unpaired
from calibmodels.workflows.calibrating.catches import Catches, catch_names, checked, found_options
from calibmodels.workflows.calibrating.factor import TOO_FEW, Factor
from calibmodels.workflows.calibrating.method import recommend
from calibmodels.workflows.calibrating.study import Study

_FAILED = "It could not be analysed."


def _without(why: str) -> Factor:
    return Factor(0, TOO_FEW, "", [why])


@dataclass(frozen=True)
class _Job:
    target: str
    against: list[str]

    def __call__(self, catches: Catches) -> Factor:
        try:
            return recommend(catches, self.target, [name for name in self.against if name in catches.frame])
        except Exception as error:
            return _without(f"{_FAILED} {reason(error)}")


def _haul_columns(frame: pd.DataFrame, names: list[str], vessels: Sequence[str]) -> pd.DataFrame:
    """The frame with a column for each name that it has once per vessel: their mean, or else the first vessel's."""
    added = {}
    for name in names:
        if name not in frame.columns and all(f"{name}_{vessel}" in frame.columns for vessel in vessels):
            both = frame[[f"{name}_{vessel}" for vessel in vessels]]
            added[name] = both.mean(axis=1) if all(own.kind in "iuf" for own in both.dtypes) else both.iloc[:, 0]
    return frame.assign(**added) if added else frame


def _by_species(
    frame: pd.DataFrame, catches: str, length: str | None, by: str | None, options: dict[str, Any], against: list[str]
) -> dict[Any, tuple[Catches | Factor, list[str]]]:
    """Each species' rows, or why it has none to use, and warnings about them."""
    known, others = frame.attrs, [name for name in against if name in frame.columns]
    frame, roles = assign_roles(frame, found_options(frame, catches, options))
    options = {role: names[0] if role == "groups" else tuple(names) for role, names in roles.items()}
    if by is None:
        return {None: checked(frame, catches, length, options, others)}
    codes, levels = columns.encode(columns.required(frame, by))
    both = frame[[columns.column(frame, name).name for name in catch_names(catches)]]
    unpaired = is_unpaired(frame, list(both))
    unknown = both.isna().any(axis=1).to_numpy() & (
        length is None and not unpaired
    )  # at length, a blank may be a forgotten zero
    caught = both.ne(0).any(axis=1).to_numpy() & ~unknown
    lost = Counter(key[known["by"].index(by)] for key in known.get("unmeasured", ()) if by in known.get("by", ()))
    lost.update(levels[code] for code in codes[unknown])
    found: dict[Any, tuple[Catches | Factor, list[str]]] = dict.fromkeys(
        [*levels, *lost], (_without("None caught."), [])
    )
    frame, errors = frame.copy(deep=False), []
    frame.attrs = {name: known[name] for name in ("effort", "simulated") if name in known}  # pandas copies them often
    for code, rows in pd.Series(codes[caught]).groupby(codes[caught]).indices.items():
        try:
            found[levels[code]] = checked(frame.take(np.flatnonzero(caught)[rows]), catches, length, options, others)
        except InputError as error:
            errors.append(error)
            found[levels[code]] = _without(f"{_FAILED} {error}"), []
    if errors and not any(isinstance(own, Catches) for own, _ in found.values()):
        raise errors[0]  # then the fault is in the call, not in a species
    for species, count in lost.items():
        own, notes = found[species]
        note = f"Left out: {plural(count, 'pair')} in which a catch is not known in this measure."
        found[species] = (own, [*notes, note]) if isinstance(own, Catches) else (_without(note), [])
    return found


def _totals(totals: pd.DataFrame, vessels: Sequence[str]) -> dict[str, tuple[pd.DataFrame, str]]:
    """For each measure that a table of totals has, the table and its two catches."""
    weights = [f"{totals.attrs.get('weight') or 'kg'}_{vessel}" for vessel in vessels]
    counted, weighed = (all(name in totals.columns for name in names) for names in (vessels, weights))
    if not (counted or weighed):
        raise InputError(
            f"totals has neither the numbers {listing(vessels)} nor their weights. Make it with "
            "cm.pair_catches(..., length=None, count=, weight=)."
        )
    found = {"biomass": (totals, " | ".join(map(quoted, weights)))} if weighed else {}
    if counted and weighed:  # a weight without a number was not counted
        pairs = zip(vessels, weights, strict=True)
        totals = totals.assign(**{v: totals[v].mask((totals[v] == 0) & (totals[w] > 0)) for v, w in pairs})
    return ({"total_number": (totals, " | ".join(map(quoted, vessels)))} if counted else {}) | found


def _warnings(notes: dict[tuple[Any, str], list[str]], factors: dict[tuple[Any, str], Factor]) -> list[str]:
    """One warning for all the species that have notes on their data, and one for those that failed."""
    found = []
    if noted := {species: own[0] for (species, _), own in reversed(notes.items()) if own}:
        species, note = list(noted.items())[-1]
        found.append(f"{len(noted):,} species have a note on their data in the table's reasons. {species!r}: {note}")
        warn(found[-1])
    if failed := {key[0]: own.reasons[0] for key, own in factors.items() if own.reasons[0].startswith(_FAILED)}:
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
    tables |= {} if totals is None else _totals(columns.as_frame(totals, "totals"), vessels)
    tables = {measure: (_haul_columns(own, against, vessels), left) for measure, (own, left) in tables.items()}
    for name in against:
        columns.column(next(iter(tables.values()))[0], name)
    options, found = {"groups": groups, "effort": effort, "sampled": sampled, "raising": raising}, {}
    for i, (measure, (table, left)) in enumerate(tables.items()):
        named = {k: v for k, v in options.items() if not i or (k in ("groups", "effort") and _names_in(v, table))}
        found[measure] = _by_species(table, left, None if i else length, by, named, against)
    everyone = list(dict.fromkeys(species for own in found.values() for species in own))
    absent: tuple[Catches | Factor, list[str]] = _without("It is not in this table."), []
    items = {
        (species, measure): found[measure].get(species, absent) for species in _sorted(everyone) for measure in found
    }
    jobs = {key: own for key, (own, _) in items.items() if isinstance(own, Catches)}
    done = run_all(_Job(target, against), list(jobs.values()), n_jobs, progress, "factor")
    outcomes = {key: done.get(i, _without(f"{_FAILED} The run was interrupted.")) for i, key in enumerate(jobs)}
    factors = {}
    for key, (own, notes) in items.items():
        factor = outcomes.get(key, own)
        factors[key] = replace(factor, reasons=factor.reasons + notes)
    for (species, measure), factor in factors.items():
        whole = factors.get((species, "total_number"))
        if measure == "number" and factor.verdict == TOO_FEW and whole and whole.verdict != TOO_FEW:
            why = f"Too few were measured for a factor by length, so this is that of the totals. {factor.reasons[0]}"
            factors[species, measure] = replace(whole, reasons=[why, *whole.reasons], states={})
    noted = {key: own for key, (_, own) in items.items()}
    given = _warnings(noted, factors) if by else list(dict.fromkeys(note for own in noted.values() for note in own))
    for note in () if by else given:
        warn(note)
    return Study((vessels[0], vessels[1]), target, length, by, factors, given, bool(frame.attrs.get("simulated")))


def _names_in(option: Any, frame: pd.DataFrame) -> bool:
    names = option if isinstance(option, tuple | list) else [option]
    return all(isinstance(name, str) and name in frame.columns for name in names)


def _sorted(levels: list[Any]) -> list[Any]:
    return levels if levels == [None] else columns.encode(pd.Series(levels))[1]
