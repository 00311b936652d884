"""``cm.calibrate``: from the user's tables to one job for each species and measure."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from calibmodels.checks.vocabulary import levels_counted
from calibmodels.common import columns
from calibmodels.common.arrays import Seed
from calibmodels.common.errors import FitWarning, InputError, check_choice, listing, warn
from calibmodels.common.keys import as_list, values_by_code
from calibmodels.formula.unpaired import is_unpaired
from calibmodels.report.page import species_names
from calibmodels.workflows.calibrating.analysis import METHODS, Analysis
from calibmodels.workflows.calibrating.recommendation import FAILED, Recommendation
from calibmodels.workflows.calibrating.reporting.recording import record_fieldwork
from calibmodels.workflows.calibrating.study import Study
from calibmodels.workflows.calibrating.tables import Item, Key, efforts_of, measure_tables, split
from calibmodels.workflows.calibrating.terms import PairTerms, columns_of_terms, split_formula


def _check_options(method: str, target: str, terms: str | None, by: str | None, pool_by: Any, names: Any) -> None:
    check_choice("method", method, METHODS)
    check_choice("target", target, ("index", "pair"))
    if method == "pooled" and target == "pair":
        raise InputError(
            "method='pooled' estimates the factor that converts a mean catch, and not that of a typical tow. For "
            "target='pair' use method='separate', or pool the species in a model with (1 | species/station)."
        )
    if method == "separate" and terms is not None:
        raise InputError(
            f"Give just the two catches, as 'a | b'; the terms are chosen for you. Terms such as {terms!r} need "
            "method='pooled'."
        )
    if method == "separate" and pool_by is not None:
        raise InputError("pool_by= says which species borrow from each other, so it needs method='pooled'.")
    if by is None and (pool_by is not None or names is not None):
        raise InputError("names= and pool_by= describe the species, so they need by=, the column that holds them.")


def _groups(pool_by: Any, species: list[Any]) -> tuple[dict[Any, Any], list[str]]:
    """Each species' group, and a warning's text if some have none."""
    if pool_by is None:
        return {}, []
    groups = values_by_code(pool_by, species, "pool_by", "groups")
    if not groups:
        raise InputError(
            f"pool_by has none of the study's species ({listing(species)}). Its keys should be their codes."
        )
    lacking = [code for code in species if code not in groups]
    if not lacking:
        return groups, []
    return groups, [f"pool_by has no group for {listing(lacking)}. They borrow from each other, as one more group."]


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
    method: str = "separate",
    names: Mapping[Any, Any] | pd.Series | None = None,
    pool_by: Mapping[Any, Any] | pd.Series | None = None,
) -> Study:
    """The recommended factor, with an interval that holds, a verdict and its reasons.

    Parameters
    ----------
    catches : str
        ``"a | b"``. With ``method="pooled"`` it may have terms that describe a pair, as in ``"a | b ~ daynight"``.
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
    method : {"separate", "pooled"}
        ``"pooled"`` scales down the largest pairs and borrows from the other species. It gives every species a
        factor, with a far narrower interval, and is the one to start with. ``"separate"`` takes each species by
        itself, and its interval is that of the uncapped ratio.
    names : mapping or Series, optional
        Each species' name, by its code.
    pool_by : mapping or Series, optional
        For each species, the group within which it borrows, such as fish or invertebrates.

    Returns
    -------
    Study
        With ``table``, ``verdict``, ``get_prediction``, ``calibration``, ``plot``, ``report`` and ``save``.

    Examples
    --------
    >>> cm.calibrate("a | b", cm.simulate.hauls(60, rho=3, rng=1), method="pooled").verdict
    'constant'
    """
    left, formula_terms = split_formula(catches)
    _check_options(method, target, formula_terms, by, pool_by, names)
    frame, against = columns.as_frame(data), as_list(against)
    by = columns.spelt(frame, by)
    if length == "length" and columns.spelt(frame, length) not in frame.columns:
        length = None
    length = columns.spelt(frame, length)

    # Check the rows.
    options = {"groups": groups, "effort": effort, "sampled": sampled, "raising": raising}
    vessels, tables = measure_tables(frame, left, length, options, totals, by)
    if target == "pair" and any(is_unpaired(table.frame, table.names) for table in tables.values()):
        raise InputError("Unpaired hauls have no typical pair. Use target='index'.")
    term_columns = columns_of_terms(formula_terms, frame, vessels, length) if formula_terms else []
    items = split(tables, vessels, by, against, term_columns)
    species = list(dict.fromkeys(code for code, _ in items))
    known_names = species_names(names, species)
    species_groups, data_notes = _groups(pool_by, species)
    data_notes += _data_notes(items, by)
    terms = None
    if formula_terms:
        terms = PairTerms.of(formula_terms, term_columns, [item.catches for item in items.values() if item.catches])
        data_notes += terms.notes

    # Estimate and decide.
    analysis = Analysis(method, tuple(against), terms, species_groups)
    factors, analysis = analysis.run(items, target, length, n_jobs, progress)

    failure_notes = _failure_notes(factors, by)
    for note in data_notes:
        warn(note)
    for note in failure_notes:
        warn(note, FitWarning)
    return Study(
        vessels=vessels,
        target=target,
        length=length,
        by=by,
        factors=factors,
        notes=data_notes + failure_notes,
        simulated=bool(frame.attrs.get("simulated")),
        efforts=efforts_of(items),
        names=known_names,
        data_notes={key: item.notes for key, item in items.items() if item.notes},
        analysis=analysis,
        fieldwork=record_fieldwork(tables, vessels, by),
    )
