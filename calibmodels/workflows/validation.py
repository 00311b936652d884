"""How well models convert the catches of pairs that they have not seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import FitWarning, InputError, check_whole, listing, warn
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

_NONE, _TOTALS = "no correction", "ratio of totals"
_RESAMPLES = 200  # of the pairs, which gives a standard error to within a twentieth
_WILDEST = 50.0  # a log ρ beyond this converts to nothing or everything


@dataclass(frozen=True)
class _Entry:
    """A model's arrays, with each row's pair numbered as in every other model, and its third of the fish."""

    problem: Problem
    integration: Integration
    pairs: Array
    catches: Array
    third: Array

    def log_rho(self, held_out: Array) -> Array | str:
        """On every row, from a fit without some pairs; or why there is none."""
        problem, rows = self.problem, np.flatnonzero(~held_out[self.pairs])
        try:
            training = problem.take(rows, np.unique(self.pairs[rows], return_inverse=True)[1], self.pairs)
            solution = self.integration.solve(training, errors=False)
            found = problem.evaluate(solution.theta)[0].eta - problem.predictors[0].offset
            if len(places := smooth_places(problem)):
                effects = np.zeros(problem.layout.size)
                effects[places] = smooth_coefficients(training, self.integration, solution)
                found += problem.layout.spread(effects)[0]
        except Exception as error:
            return reason(error)
        return found if solution.usable else solution.failure

    def by_pair(self, log_rho: Array | float, count: int) -> Array:
        """The converted and the caught, as (2, pairs, thirds)."""
        both = self.catches[0] * np.exp(-np.clip(log_rho, -_WILDEST, _WILDEST)), self.catches[1]
        return np.array([np.bincount(3 * self.pairs + self.third, own, 3 * count) for own in both]).reshape(2, -1, 3)


def _labels(design: Design) -> pd.Series:
    """Each row's pair, by a name that every model of these data shares."""
    if groups := design.recipe.roles.get("groups"):
        return design.column(groups[0])
    pairs = pairs_or_rows(design)
    groupings = [effect.groups for effect in design.sides["rho"].effects if effect.groups]
    return pd.Series([groupings[0].levels[i][0] for i in pairs] if groupings else design.table.index.to_flat_index())


def _entries(models: Mapping[Any, PairedModel | PairedResults]) -> dict[Any, _Entry]:
    own = {name: model.record if isinstance(model, PairedResults) else model for name, model in models.items()}
    labels = {name: _labels(model.design) for name, model in own.items()}
    caught = [labels[name][model.design.observed[:2].any(axis=0)] for name, model in own.items()]
    levels, found = pd.Index(columns.encode(caught[0])[1], tupleize_cols=False), {}
    for name, model in own.items():
        if model.design.strata is not None:
            raise InputError(REFUSAL.format("Cross-validation"))
        if "counts" in model.design.recipe.roles:
            raise InputError(f"{name!r} is a model of mean weight, which converts no catch. Leave it out.")
        catches, lengths, pairs = standardized(model.design), lengths_of(model.design), levels.get_indexer(labels[name])
        pairs = np.where(pairs < 0, len(levels), pairs)  # the pairs without a catch are always fitted
        third = np.zeros(len(pairs), int) if lengths is None else thirds(lengths, catches)
        found[name] = _Entry(model.problem, getattr(model, "integration", Integration()), pairs, catches, third)
    totals = {name: entry.by_pair(0, len(levels) + 1).sum(axis=2) for name, entry in found.items()}
    if others := [name for name, own in totals.items() if not np.allclose(own, next(iter(totals.values())))]:
        raise InputError(
            f"The raised catches by pair of {listing(others)} differ from the first model's. Give every model the "
            "same rows, groups=, effort= and sampled=, with the vessels in the same order."
        )
    return found


def _errors(folds: list[tuple[Array, Array]], weights: Array) -> Array:
    """The mean |log(converted / caught)| for the total and by thirds, under each line of weights on the pairs."""
    sums = np.array([(weights * held_out) @ both for held_out, both in folds]).swapaxes(0, 1)
    found = []
    for converted, caught in (sums.sum(axis=3, keepdims=True), sums):
        known = (converted > 0) & (caught > 0)
        misses = np.abs(np.log(np.where(known, converted, 1) / np.where(known, caught, 1)))
        found.append(misses.sum(axis=(0, 2)) / np.where(known.any(), known.sum(axis=(0, 2)), np.nan))
    return np.array(found)


def _fitted(task: tuple[_Entry, Array]) -> Array | str:
    return task[0].log_rho(task[1])


def cross_validate(
    models: Mapping[Any, Any],
    *,
    folds: int = 2,
    repeats: int = 10,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Rank models by how well they convert the first vessel's catch in pairs that were left out of the fit.

    The error is ``|log(converted / caught)|`` of the pairs left out, with catches raised and per unit of effort. It
    needs no likelihood, so any families compare. Bases and knots stay those of all the data.

    Parameters
    ----------
    models : mapping
        Models or results by name, of the same catches and pairs.
    folds : int
        The parts that the pairs are split into. With more, each part's own noise hides the models' differences.
    repeats : int
        The number of random splits.
    rng, n_jobs, progress
        As for ``result.bootstrap``.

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
    kinds = PairedModel | PairedResults | Unbuilt
    if not isinstance(models, Mapping) or not all(isinstance(model, kinds) for model in models.values()):
        raise InputError("cross_validate takes a dict of models by name: cm.cross_validate({'line': model, ...}).")
    notes = {name: reason(model.error) for name, model in models.items() if isinstance(model, Unbuilt)}
    if len(notes) == len(models) or {_NONE, _TOTALS} & set(models):
        raise InputError(f"Give at least one model, under a name other than {_NONE!r} and {_TOTALS!r}.")
    entries, generator = (
        _entries({name: models[name] for name in models if name not in notes}),
        np.random.default_rng(rng),
    )
    first = max(entries.values(), key=lambda entry: entry.third.max())
    count = int(first.pairs[first.catches.any(axis=0)].max()) + 1
    if count < 2 * check_whole("folds", folds, 2):
        raise InputError(f"There are {count} pairs with a catch, too few for {folds} folds. Each needs two.")
    splits = [np.append(generator.permutation(count) % folds, -1) for _ in range(check_whole("repeats", repeats))]
    masks = [split == fold for split in splits for fold in range(folds)]
    done = run_all(_fitted, [(entry, mask) for entry in entries.values() for mask in masks], n_jobs, progress, "fit")
    plain = first.by_pair(0, count + 1)
    found = {_NONE: [(mask, plain) for mask in masks]}
    ratios = [np.log(plain[:, ~mask].sum(axis=(1, 2)).clip(min=1e-300)) @ [1, -1] for mask in masks]
    found[_TOTALS] = [(mask, first.by_pair(ratio, count + 1)) for mask, ratio in zip(masks, ratios, strict=True)]
    for i, (name, entry) in enumerate(entries.items()):
        outcomes = [done.get(i * len(masks) + j, "Interrupted.") for j in range(len(masks))]
        failed = [outcome for outcome in outcomes if isinstance(outcome, str)]
        notes |= {name: f"The ratio of totals stood in for {len(failed)} failed fits. {failed[0]}"} if failed else {}
        found[name] = [
            (mask, entry.by_pair(ratio if isinstance(outcome, str) else outcome, count + 1))
            for mask, ratio, outcome in zip(masks, ratios, outcomes, strict=True)
        ]
    if notes:
        warn(f"Some fits of {listing(notes)} failed; see the table's notes.", FitWarning)
    weights = np.vstack([np.ones(count + 1), generator.exponential(size=(_RESAMPLES, count + 1))])
    errors = {name: _errors(own, weights) for name, own in found.items()}
    best = min((own[0] for own in errors.values()), key=lambda own: own[0])
    rows = {
        name: [number for line in (total, total - best, parts) for number in (line[0], line[1:].std())]
        for name, (total, parts) in errors.items()
    }
    table = pd.DataFrame(list(rows.values()), columns=["error", "se", "delta", "delta_se", "thirds", "thirds_se"])
    names = [*rows, *(name for name in notes if name not in rows)]
    table = table.reindex(range(len(names))).assign(note=[notes.get(name, "") for name in names])
    return NotedTable(
        table.set_axis(pd.Index(names, name="model", tupleize_cols=False)).sort_values("error", kind="stable")
    )
