"""Many models, or one model for many species. A failure is recorded and stops nothing else."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import FitWarning, InputError, UnavailableError, listing, muted, plural, suggest, warn
from calibmodels.common.keys import as_list
from calibmodels.common.noted_table import NotedTable
from calibmodels.common.parallel import reason, run_all, workers
from calibmodels.common.plain import decode, encode
from calibmodels.common.saving import Saved, State, restore
from calibmodels.inference.comparison import aictab, check_criterion, likelihood_ratio
from calibmodels.models.base import FitSteps, PairedModel
from calibmodels.results.average import Average
from calibmodels.results.paired import PairedResults


class Unbuilt:
    """Stands for a model that could not be built from the data; ``fit`` raises the reason."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        """Raise the error that building gave."""
        raise self.error

    def __repr__(self) -> str:
        return f"<Model not built: {reason(self.error)}>"


class Fits(Saved, Mapping[Any, Any], kind="Fits"):
    """Results by name, as ``cm.fit_all`` and ``cm.fit_by`` return them.

    Where ``fit_by`` built several models per level, the keys are ``(level, model)``, and ``fits[level]``
    gives that level's own ``Fits``.

    Attributes
    ----------
    failures : dict
        The reason for each model that raised an error or did not converge. Those that did not converge
        are still in the mapping.
    """

    def __init__(
        self, order: list[Any], results: dict[Any, PairedResults], errors: dict[Any, str], levels: tuple[str, ...]
    ) -> None:
        self._order = order
        self._results = results
        self._errors = errors
        self._levels = levels
        self.failures: dict[Any, str] = {
            key: errors[key] if key in errors else results[key].record.solution.failure
            for key in order
            if key in errors or not results[key].converged
        }

    def __getitem__(self, key: Any) -> Any:
        if key in self._results:
            return self._results[key]
        if key in self._errors:
            raise KeyError(f"{key!r} was not fitted: {self._errors[key]}")
        if len(self._levels) > 1:  # the key may be a level, with several models
            names = [name for level, name in self._order if level == key]
            if names:
                results = {name: self._results[key, name] for name in names if (key, name) in self._results}
                errors = {name: self._errors[key, name] for name in names if (key, name) in self._errors}
                return Fits(names, results, errors, ("model",))
        raise KeyError(f"There is no fit {key!r}. {suggest(key, self._order)}")

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<{plural(len(self._order), 'fit')}, {len(self.failures):,} failed>"

    def _state(self) -> State:
        outcomes = [self._errors[key] if key in self._errors else self[key].__getstate__() for key in self._order]
        return {"keys": encode(self._order), "outcomes": outcomes, "levels": list(self._levels)}

    @classmethod
    def _from_state(cls, state: State) -> "Fits":
        outcomes = dict(zip(decode(state["keys"]), state["outcomes"], strict=True))
        errors = {key: outcome for key, outcome in outcomes.items() if isinstance(outcome, str)}
        results = {key: restore(outcome) for key, outcome in outcomes.items() if key not in errors}
        return cls(list(outcomes), results, errors, tuple(state["levels"]))

    def _comparable(self) -> list[list[Any]]:
        """The keys of the fits to each set of rows."""
        if self._levels == ("model",):
            return [self._order]
        sets: dict[Any, list[Any]] = {}
        for key in self._order:
            sets.setdefault(key[0] if len(self._levels) > 1 else key, []).append(key)
        return list(sets.values())

    def _index(self, keys: list[Any]) -> pd.Index:
        if len(self._levels) > 1:
            return pd.MultiIndex.from_tuples(keys, names=self._levels)
        return pd.Index(keys, name=self._levels[0], tupleize_cols=False)

    def aictab(self, *, criterion: str = "aicc") -> pd.DataFrame:
        """``cm.aictab``, within each level for ``fit_by``. A failed model has a row, with its reason in ``note``."""
        check_criterion(criterion)
        table: dict[Any, Any] = {}
        for same_rows in self._comparable():
            ranked, unranked = {}, {}
            for key in same_rows:
                try:
                    getattr(self._results[key], criterion)
                    ranked[key] = self._results[key]
                except (KeyError, UnavailableError, AttributeError) as error:
                    unranked[key] = {"converged": key not in self.failures, "note": self.failures.get(key, str(error))}
            if ranked:
                table |= aictab(ranked, criterion=criterion).to_dict("index")
            table |= unranked
        size = "edf" if criterion.startswith("c") else "k"
        names = [size, "llf", "aic", criterion, "delta", "weight", "converged", "note"]
        return NotedTable(list(table.values()), self._index(list(table)), list(dict.fromkeys(names)))

    def average(self, *, criterion: str = "aicc", cov_type: str | None = None) -> Average:
        """The models' predictions, averaged by their Akaike weights. A fit that failed is left out, with a warning.

        Parameters
        ----------
        criterion : {"aicc", "aic", "bic", "caic", "caicc"}
            What the weights are taken from, as in ``aictab``.
        cov_type : str, optional
            By default, that which ``fit`` was given; or else the jackknife, if pairs have several rows.

        Returns
        -------
        Average
            With ``weights``, ``predict``, ``get_prediction``, ``calibration`` and ``plot``.

        Examples
        --------
        >>> tows = cm.datasets.simulated_cod()
        >>> models = {x: cm.betabinomial(f"bigelow | albatross ~ {x}", tows, groups="station") for x in ("1", "length")}
        >>> list(cm.fit_all(models).average().weights.index)
        ['length', '1']
        """
        if self._levels != ("model",):
            raise InputError(
                f"These fits are to different rows, by {self._levels[0]}. Give fit_by a function that builds several "
                "models, and average those of one level: fits[level].average()."
            )
        converged = {name: result for name, result in self._results.items() if name not in self.failures}
        if not converged:
            raise InputError("No fit converged, so there is nothing to average. See .failures.")
        if self.failures:
            warn(f"The average leaves out the fits that failed: {listing(self.failures, 3)}.", FitWarning)
        return Average(converged, criterion, cov_type)

    def lr_tests(self) -> pd.DataFrame:
        """The likelihood-ratio test of every nested pair of fits.

        Returns
        -------
        DataFrame
            ``restricted``, ``full``, ``statistic``, ``df``, ``pvalue`` and ``note``. ``adjacent`` is true where
            no other model lies between the two.
        """
        rows = []
        for same_rows in self._comparable():
            tests = {}
            for small, large in permutations([key for key in same_rows if key in self._results], 2):
                try:
                    tests[small, large] = likelihood_ratio(self[large], self[small])
                except InputError:
                    continue  # not nested
            for (small, large), comparison in tests.items():
                adjacent = not any((small, key) in tests and (key, large) in tests for key in same_rows)
                keys = (small[0], small[1], large[1]) if len(self._levels) > 1 else (small, large)
                test = comparison.test
                rows.append((*keys, test.statistic, test.df, test.pvalue, adjacent, comparison.note))
        names = [*self._levels[:-1], "restricted", "full", "statistic", "df", "pvalue", "adjacent", "note"]
        return NotedTable(rows, columns=names)


def _attempt(job: Callable[[], Any]) -> Any:
    try:
        with muted():
            return job()
    except Exception as error:
        return Unbuilt(error)


def _fit_in_processes(models: list[Any], n_jobs: int | None, progress: bool, options: dict[str, Any]) -> dict[int, Any]:
    """Each result or failure, by position. Only arrays travel, so a formula may use anything."""
    steps: dict[int, FitSteps] = {}
    outcomes = {}
    for i, model in enumerate(models):
        prepared = _attempt(partial(model.fit_steps if model.has_fit_steps else model.fit, **options))
        if isinstance(prepared, FitSteps):
            steps[i] = prepared
        else:  # its options were refused, or it could only be fitted here
            outcomes[i] = prepared

    positions = list(steps)
    solutions = run_all(_attempt, [steps[i].solve for i in positions], n_jobs, progress, "fit")
    for number, solution in solutions.items():
        i = positions[number]
        outcomes[i] = solution if isinstance(solution, Unbuilt) else _attempt(partial(steps[i].finish, solution))
    return outcomes


def _fit(
    models: dict[Any, Any], levels: tuple[str, ...], n_jobs: int | None, progress: bool, options: dict[str, Any]
) -> Fits:
    keys = [key for key, model in models.items() if isinstance(model, PairedModel)]
    if workers(n_jobs) == 1:
        done = run_all(lambda key: _attempt(lambda: models[key].fit(**options)), keys, 1, progress, "fit")
    else:
        done = _fit_in_processes([models[key] for key in keys], n_jobs, progress, options)
    outcomes = models | {keys[i]: outcome for i, outcome in done.items()}
    results = {key: outcome for key, outcome in outcomes.items() if isinstance(outcome, PairedResults)}
    errors = {
        key: reason(outcome.error) if isinstance(outcome, Unbuilt) else "Interrupted before it was fitted."
        for key, outcome in outcomes.items()
        if key not in results
    }
    fits = Fits(list(models), results, errors, levels)
    if fits.failures:
        share = f"{len(fits.failures):,} of {plural(len(models), 'fit')}"
        warn(f"{share} failed: {listing(fits.failures, 3)}. See .failures.", FitWarning)
    return fits


def _checked(model: object) -> PairedModel | PairedResults | Unbuilt:
    if not isinstance(model, PairedModel | PairedResults | Unbuilt):
        raise InputError(f"Expected a calibmodels model, such as cm.betabinomial(...), not a {type(model).__name__}.")
    return model


def fit_all(models: Mapping[Any, Any], *, n_jobs: int | None = None, progress: bool = True, **options: Any) -> Fits:
    """Fit several models.

    Each fit's warnings are kept in its ``notes``; one warning counts the failures.

    Parameters
    ----------
    models : mapping
        Models by name, such as one of ``cm.suites``.
    n_jobs : int, optional
        Processes, as in joblib.
    progress : bool
        Show a bar once the work has taken two seconds.
    **options
        Passed to each ``fit``.

    Returns
    -------
    Fits
        A mapping of the results, with ``aictab()``, ``lr_tests()``, ``average()`` and ``failures``.

    Examples
    --------
    >>> fits = cm.fit_all(cm.suites.stations("bigelow | albatross", cm.datasets.simulated_cod(), groups="station"))
    >>> len(fits), fits.failures
    (9, {})
    """
    if not isinstance(models, Mapping):
        raise InputError("fit_all takes a dict of models by name: cm.fit_all({'constant': model0, ...}).")
    return _fit({name: _checked(model) for name, model in models.items()}, ("model",), n_jobs, progress, options)


def fit_by(
    data: Any,
    by: str | Sequence[str],
    build: Callable[[pd.DataFrame], Any],
    *,
    n_jobs: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Fits:
    """Fit a model, or a suite, to each species.

    Parameters
    ----------
    data : data frame
    by : str or list of str
        The column that splits it.
    build : callable
        Takes one level's rows as a pandas frame, and returns a model or a dict of models.
    n_jobs, progress, **options
        As for ``cm.fit_all``.

    Returns
    -------
    Fits
        Keyed by level, or by ``(level, model)`` for a dict.

    Examples
    --------
    >>> tows = cm.datasets.simulated_cod()
    >>> list(cm.fit_by(tows, "season", lambda rows: cm.betabinomial("bigelow | albatross ~ length", rows)))
    ['fall', 'site-specific', 'spring']
    """
    frame = columns.as_frame(data)
    names = as_list(by)
    if not callable(build):
        raise InputError("build must be a function of one level's rows: lambda rows: cm.betabinomial(formula, rows).")
    columns.require(frame, names)
    positions = frame.groupby(by if isinstance(by, str) else names, observed=True, sort=True).indices
    levels: list[Hashable] = [level.item() if isinstance(level, np.generic) else level for level in positions]

    def build_level(rows: Any) -> Any:
        """A model, or a dict of them."""
        built = build(frame.take(rows))
        if isinstance(built, Mapping):
            return {name: _checked(model) for name, model in built.items()}
        return _checked(built)

    done = run_all(lambda rows: _attempt(partial(build_level, rows)), list(positions.values()), 1, progress, "level")
    stopped = Unbuilt(InputError("Interrupted before it was built."))
    by_level = {level: done.get(i, stopped) for i, level in enumerate(levels)}
    level_name = ":".join(names)
    model_names = list(dict.fromkeys(name for built in by_level.values() if isinstance(built, dict) for name in built))
    if not model_names:
        return _fit(by_level, (level_name,), n_jobs, progress, options)

    models = {}
    for level, built in by_level.items():
        # A level that could not be built has that failure for each of the others' models.
        suite = built if isinstance(built, dict) else dict.fromkeys(model_names, built)
        for name, model in suite.items():
            models[level, name] = model
    return _fit(models, (level_name, "model"), n_jobs, progress, options)
