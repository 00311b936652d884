"""How well models and studies convert the catches of pairs that they have not seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import FitWarning, InputError, check_choice, check_whole, listing, plural, warn
from calibmodels.common.noted_table import NotedTable
from calibmodels.common.parallel import reason, run_all
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.formula.design import Design
from calibmodels.formula.unpaired import REFUSAL
from calibmodels.inference.bootstrap import smooth_coefficients, smooth_places
from calibmodels.inference.by_pair.checks import lengths_of, standardized, thirds
from calibmodels.inference.standard_errors import pairs_or_rows
from calibmodels.models.base import PairedModel
from calibmodels.results.paired import PairedResults
from calibmodels.workflows.batch import Unbuilt
from calibmodels.workflows.calibrating.reviewing.held_out import HeldOut
from calibmodels.workflows.calibrating.reviewing.trial import find_pairs
from calibmodels.workflows.calibrating.study import Study

_NONE, _TOTALS = "no correction", "ratio of totals"
_RESAMPLES = 200  # of the pairs, which gives a standard error to within a twentieth
_WILDEST = 50.0  # a log ρ beyond this converts to nothing or everything
Outcome = Array | str | None  # log ρ on every row; or why the fit failed; or None if a study has too few pairs


@dataclass(frozen=True)
class _Rows:
    """One species' raised catches, with each row's third of the fish, and its pair numbered as in every entry."""

    pairs: Array
    catches: Array
    third: Array

    @classmethod
    def of(cls, pairs: Array, catches: Array, lengths: Array | None) -> "_Rows":
        return cls(pairs, catches, np.zeros(len(pairs), int) if lengths is None else thirds(lengths, catches))

    def by_pair(self, log_rho: Array | float, count: int) -> Array:
        """The converted and the caught, as (2, pairs, thirds)."""
        both = self.catches[0] * np.exp(-np.clip(log_rho, -_WILDEST, _WILDEST)), self.catches[1]
        return np.array([np.bincount(3 * self.pairs + self.third, side, 3 * count) for side in both]).reshape(2, -1, 3)


@dataclass(frozen=True)
class _ModelEntry:
    """A model's arrays. It counts as one species."""

    species: list[_Rows]
    problem: Problem
    integration: Integration

    def log_rho(self, held_out: Array) -> list[Outcome]:
        """From a fit without some pairs."""
        problem, pairs = self.problem, self.species[0].pairs
        rows = np.flatnonzero(~held_out[pairs])
        training = problem.take(rows, np.unique(pairs[rows], return_inverse=True)[1], pairs)
        solution = self.integration.solve(training, errors=False)
        log_rho = problem.evaluate(solution.theta)[0].eta - problem.predictors[0].offset
        if len(places := smooth_places(problem)):
            effects = np.zeros(problem.layout.size)
            effects[places] = smooth_coefficients(training, self.integration, solution)
            log_rho += problem.layout.spread(effects)[0]
        return [log_rho if solution.usable else solution.failure]


@dataclass(frozen=True)
class _StudyEntry:
    """A study's rows by species. ``pairs`` has the shared number of each of the study's own pairs."""

    species: list[_Rows]
    study: HeldOut
    pairs: Array

    def log_rho(self, held_out: Array) -> list[Outcome]:
        """From an analysis without some pairs."""
        return self.study.log_rho(np.flatnonzero(held_out[self.pairs]))


_Entry = _ModelEntry | _StudyEntry


def _labels(design: Design) -> pd.Series:
    """Each row's pair, by a name that every model of these data shares."""
    if groups := design.recipe.roles.get("groups"):
        return design.column(groups[0])
    pairs = pairs_or_rows(design)
    groupings = [effect.groups for effect in design.sides["rho"].effects if effect.groups]
    return pd.Series([groupings[0].levels[i][0] for i in pairs] if groupings else design.table.index.to_flat_index())


def _judged(name: Any, entry: PairedModel | PairedResults | Study, measure: str | None) -> Any:
    """A study in its measure, or what has a model's design and problem. One that converts no pair is refused."""
    if isinstance(entry, Study):
        measures = list(dict.fromkeys(of_result for _, of_result in entry.factors))
        check_choice("measure", measure or measures[0], measures)
        if entry.trial.is_unpaired:
            raise InputError(REFUSAL.format("Cross-validation"))
        study = HeldOut.of(entry.trial, measure or measures[0])
        if not study.catches:
            raise InputError(f"{name!r} keeps no catches of {study.measure}. Choose another with measure=.")
        return study
    model = entry.record if isinstance(entry, PairedResults) else entry
    if model.design.strata is not None:
        raise InputError(REFUSAL.format("Cross-validation"))
    if "counts" in model.design.recipe.roles:
        raise InputError(f"{name!r} is a model of mean weight, which converts no catch. Leave it out.")
    return model


def _pairs_with_catch(judged: Any) -> list[Any]:
    """Their labels, in order."""
    if isinstance(judged, HeldOut):
        labels = pd.concat([catches.frame[catches.pair] for catches in judged.catches.values()])
    else:
        labels = _labels(judged.design)[judged.design.observed[:2].any(axis=0)]
    return columns.encode(labels)[1]


def _entry(judged: Any, shared: list[Any]) -> _Entry:
    """The entry with its pairs numbered as in ``shared``. Any others get the next number, and are always fitted."""

    def numbered(labels: list[Any]) -> Array:
        places = find_pairs(labels, shared)
        return np.where(places < 0, len(shared), places)

    if isinstance(judged, HeldOut):
        pairs = numbered(judged.trial.labels)
        species = [
            _Rows.of(
                pairs[judged.trial.pairs[code, judged.measure]], rows.raised, rows.lengths if rows.length else None
            )
            for code, rows in judged.catches.items()
        ]
        return _StudyEntry(species, judged, pairs)
    codes, labels = pd.factorize(_labels(judged.design), use_na_sentinel=False)
    rows = _Rows.of(numbered(labels.tolist())[codes], standardized(judged.design), lengths_of(judged.design))
    return _ModelEntry([rows], judged.problem, getattr(judged, "integration", Integration()))


def _refuse_other_catches(entries: Mapping[Any, _Entry], count: int) -> None:
    species = {name: len(entry.species) for name, entry in entries.items()}
    if len(set(species.values())) > 1:
        shown = ", ".join(f"{name!r} has {number:,}" for name, number in species.items())
        raise InputError(
            f"The entries have catches of different numbers of species: {shown}. Give studies of the same species; "
            "and beside a model, give one species' part, as in study[species]."
        )
    totals = {
        name: np.array([rows.by_pair(0, count + 1).sum(axis=2) for rows in entry.species])
        for name, entry in entries.items()
    }
    if others := [name for name, caught in totals.items() if not np.allclose(caught, next(iter(totals.values())))]:
        raise InputError(
            f"The raised catches by pair of {listing(others)} differ from the first model's. Give every model the "
            "same rows, groups=, effort= and sampled=, with the vessels in the same order."
        )


def _errors(folds: list[tuple[Array, Array]], weights: Array) -> Array:
    """The mean |log(converted / caught)| for the total and by thirds, under each line of weights on the pairs."""
    sums = np.array([(weights * held_out) @ both for held_out, both in folds]).swapaxes(0, 1)
    errors = []
    for converted, caught in (sums.sum(axis=3, keepdims=True), sums):
        known = (converted > 0) & (caught > 0)
        misses = np.abs(np.log(np.where(known, converted, 1) / np.where(known, caught, 1)))
        errors.append(misses.sum(axis=(0, 2)) / np.where(known.any(), known.sum(axis=(0, 2)), np.nan))
    return np.array(errors)


def _mean_errors(species: list[_Rows], log_rho: list[list[Any]], masks: list[Array], weights: Array) -> Array:
    """The mean of ``_errors`` over the species that both vessels caught in some fold. ``log_rho`` is by fold."""
    count = weights.shape[1]
    by_species = []
    for place, rows in enumerate(species):
        folds = [(mask, rows.by_pair(of_fold[place], count)) for mask, of_fold in zip(masks, log_rho, strict=True)]
        by_species.append(_errors(folds, weights))
    return np.ma.masked_invalid(by_species).mean(axis=0).filled(np.nan)


def _log_ratios_of_totals(species: list[_Rows], masks: list[Array], with_studies: bool) -> list[list[float]]:
    """By fold and species. Among studies, it is 0 where one vessel caught none, as it often does of a rare species."""
    by_species = []
    for rows in species:
        caught = rows.by_pair(0, len(masks[0]))
        totals = np.array([caught[:, ~mask].sum(axis=(1, 2)) for mask in masks])
        log_ratios = np.log(totals.clip(min=1e-300)) @ [1, -1]
        by_species.append(np.where(totals.all(axis=1), log_ratios, 0) if with_studies else log_ratios)
    return np.transpose(by_species).tolist()


def _fitted(task: tuple[_Entry, Array]) -> list[Outcome]:
    entry, held_out = task
    try:
        return entry.log_rho(held_out)
    except Exception as error:
        return [reason(error)] * len(entry.species)


def _with_stand_ins(outcomes: list[Outcome], log_ratios: list[float]) -> list[Any]:
    """One fold's log ρ by species: the ratio of totals where a fit failed, and 0 where the pairs were too few."""
    return [
        0.0 if outcome is None else log_ratio if isinstance(outcome, str) else outcome
        for outcome, log_ratio in zip(outcomes, log_ratios, strict=True)
    ]


def _note(entry: _Entry, outcomes: list[Outcome]) -> str:
    """What a reader should know of an entry, given its outcomes in all folds."""
    sentences = []
    if failed := [outcome for outcome in outcomes if isinstance(outcome, str)]:
        sentences.append(f"The ratio of totals stood in for {len(failed)} failed fits. {failed[0]}")
    if too_few := sum(outcome is None for outcome in outcomes):
        sentences.append(f"In {too_few:,} of {len(outcomes):,} analyses the pairs were too few, so the factor was 1.")
    if isinstance(entry, _StudyEntry) and entry.study.overruled:
        given = plural(entry.study.overruled, "overruled factor")
        sentences.append(f"It kept {given} in every fold, which flatters any that came from these pairs.")
    return " ".join(sentences)


def _table(errors: Mapping[Any, Array], notes: Mapping[Any, str]) -> pd.DataFrame:
    """The entries, best first. Each one's errors are (total or thirds, weights), and the first weights are equal."""
    best = min((total for total, _ in errors.values()), key=lambda total: total[0])
    rows = {
        name: [number for line in (total, total - best, parts) for number in (line[0], line[1:].std())]
        for name, (total, parts) in errors.items()
    }
    table = pd.DataFrame(list(rows.values()), columns=["error", "se", "delta", "delta_se", "thirds", "thirds_se"])
    names = [*rows, *(name for name in notes if name not in rows)]
    table = table.reindex(range(len(names))).assign(note=[notes.get(name, "") for name in names])
    table = table.set_axis(pd.Index(names, name="model", tupleize_cols=False))
    return NotedTable(table.sort_values("error", kind="stable"))


def cross_validate(
    models: Mapping[Any, Any],
    *,
    folds: int = 2,
    repeats: int = 10,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
    measure: str | None = None,
) -> pd.DataFrame:
    """Rank models and studies by how well they convert the first vessel's catch in pairs that they were not given.

    The error is ``|log(converted / caught)|`` of the pairs left out, with catches raised and per unit of effort. It
    needs no likelihood, so any families compare. Bases and knots stay those of all the data.

    A study is analysed afresh without those pairs, and a species that then has too few pairs is not corrected. With
    many species, all share each split, and the error is the mean over the species.

    Parameters
    ----------
    models : mapping
        Models, results or studies by name, of the same catches and pairs.
    folds : int
        The parts that the pairs are split into. With more, each part's own noise hides the models' differences.
    repeats : int
        The number of random splits.
    rng, n_jobs, progress
        As for ``result.bootstrap``.
    measure : {"number", "total_number", "biomass"}, optional
        That in which studies are judged; by default their tables' first.

    Returns
    -------
    DataFrame
        A row per model, and for ``"no correction"`` and ``"ratio of totals"``, best first. It has the mean ``error`` of
        the total with its ``se``, its ``delta`` from the best with ``delta_se``, the same error for each third of the
        fish by length as ``thirds`` and ``thirds_se``, and a ``note`` on failures. Standard errors are from reweighting
        the pairs left out.

    Examples
    --------
    >>> tows = cm.datasets.simulated_cod()
    >>> models = {"line": cm.betabinomial("bigelow | albatross ~ length", tows, groups="station")}
    >>> cm.cross_validate(models, rng=1).index[-1]
    'no correction'
    """
    kinds = PairedModel | PairedResults | Study | Unbuilt
    if not isinstance(models, Mapping) or not all(isinstance(model, kinds) for model in models.values()):
        raise InputError(
            "cross_validate takes a dict of models or studies by name: cm.cross_validate({'line': model, ...})."
        )
    notes = {name: reason(model.error) for name, model in models.items() if isinstance(model, Unbuilt)}
    if len(notes) == len(models) or {_NONE, _TOTALS} & set(models):
        raise InputError(f"Give at least one model, under a name other than {_NONE!r} and {_TOTALS!r}.")
    with_studies = any(isinstance(model, Study) for model in models.values())
    if measure is not None and not with_studies:
        raise InputError("measure= chooses among a study's measures, and there is no study here. Leave it out.")

    # Number the pairs alike in every entry.
    judged = {name: _judged(name, model, measure) for name, model in models.items() if name not in notes}
    shared = _pairs_with_catch(next(iter(judged.values())))
    entries, count = {name: _entry(one, shared) for name, one in judged.items()}, len(shared)
    _refuse_other_catches(entries, count)
    if count < 2 * check_whole("folds", folds, 2):
        raise InputError(f"There are {count} pairs with a catch, too few for {folds} folds. Each needs two.")

    # Fit without each fold.
    generator = np.random.default_rng(rng)
    splits = [np.append(generator.permutation(count) % folds, -1) for _ in range(check_whole("repeats", repeats))]
    masks = [split == fold for split in splits for fold in range(folds)]
    done = run_all(_fitted, [(entry, mask) for entry in entries.values() for mask in masks], n_jobs, progress, "fit")

    # Convert each fold.
    weights = np.vstack([np.ones(count + 1), generator.exponential(size=(_RESAMPLES, count + 1))])
    species = max(
        (entry.species for entry in entries.values()), key=lambda some: max(rows.third.max() for rows in some)
    )
    log_ratios = _log_ratios_of_totals(species, masks, with_studies)
    errors = {
        _NONE: _mean_errors(species, [[0.0] * len(species)] * len(masks), masks, weights),
        _TOTALS: _mean_errors(species, log_ratios, masks, weights),
    }
    failures = list(notes)
    for i, (name, entry) in enumerate(entries.items()):
        by_fold = [done.get(i * len(masks) + j, ["Interrupted."] * len(species)) for j in range(len(masks))]
        errors[name] = _mean_errors(entry.species, list(map(_with_stand_ins, by_fold, log_ratios)), masks, weights)
        outcomes = [outcome for of_fold in by_fold for outcome in of_fold]
        notes[name] = _note(entry, outcomes)
        if any(isinstance(outcome, str) for outcome in outcomes):
            failures.append(name)
    if failures:
        warn(f"Some fits of {listing(failures)} failed; see the table's notes.", FitWarning)
    return _table(errors, notes)
