"""Simulation studies of estimators.

References
----------
Morris, White and Crowther (2019), Statistics in Medicine 38, for the Monte Carlo errors.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import FitWarning, InputError, check_alpha, check_choice, check_whole, muted, warn
from calibmodels.common.parallel import reason, run_all
from calibmodels.inference.prediction import critical_value
from calibmodels.inference.resampling import entropy_of
from calibmodels.models.base import PairedModel
from calibmodels.results.paired import PairedResults

_RESERVED = ("variance", "power", "truth", "nrep", "estimator", "success", "coverage")


@dataclass(frozen=True)
class _Simulation:
    """Called with a data set's number, it draws that set and gives each estimator's outcome."""

    generator: Callable[..., Any]
    settings: list[dict[str, Any]]
    estimators: Mapping[Any, Callable[[Any], Any]]
    exog: pd.DataFrame | None
    which: str
    alpha: float
    entropy: tuple[int, ...]

    def data(self, number: int) -> Any:
        """Settings take turns, so that an interrupt leaves each with about as many replicates."""
        replicate, setting = divmod(number, len(self.settings))
        rng = np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(setting, replicate)))
        return self.generator(**self.settings[setting], rng=rng)

    def __call__(self, number: int) -> list[Array | str]:
        data = self.data(number)
        outcomes = []
        for estimator in self.estimators.values():
            try:
                with muted():
                    outcomes.append(self._estimate(estimator(data)))
            except Exception as error:
                outcomes.append(reason(error))
        return outcomes

    def _estimate(self, answer: Any) -> Array | str:
        """Rows of estimate, standard error and limits."""
        if isinstance(answer, PairedModel):
            answer = answer.fit()
        failure = ""
        if isinstance(answer, PairedResults):
            failure = answer.record.solution.failure
            if not answer.record.solution.usable:
                return failure
            prediction = answer.get_prediction(pd.DataFrame(index=[0]) if self.exog is None else self.exog, self.which)
            answer = prediction.predicted, prediction.se, prediction.conf_int(self.alpha)
        values = np.column_stack([np.atleast_1d(np.asarray(part, float)) for part in answer])
        if values.shape[1] == 2:
            limits = values[:, :1] + values[:, 1:] * [-1, 1] * critical_value(self.alpha, None)
            values = np.column_stack([values, limits])
        if values.shape != (1 if self.exog is None else len(self.exog), 4):
            raise InputError("An estimator returns a model, a result, (estimate, se) or (estimate, se, lower, upper).")
        if np.isfinite(values).all():
            return values
        return failure or "The estimate is not finite."


def _expand(settings: Any) -> list[dict[str, Any]]:
    if isinstance(settings, Mapping):
        choices = [value if isinstance(value, list | range) else [value] for value in settings.values()]
        grid = [dict(zip(settings, combination, strict=True)) for combination in product(*choices)]
    elif isinstance(settings, pd.DataFrame):
        grid = settings.to_dict("records")
    else:
        grid = [dict(one) for one in settings]
    if not grid:
        raise InputError("There are no settings. Give a dict such as {'stations': [50, 200], 'rho': 1.5}.")
    return grid


def _share(events: Array) -> tuple[float, float]:
    """A proportion and its binomial error."""
    share = events.mean()
    return share, np.sqrt(share * (1 - share) / len(events))


def _performance(values: Array, truth: float, null: float) -> dict[str, tuple[float, float]]:
    """Each measure with its Monte Carlo error, from rows of estimate, error and limits."""
    estimate, se, lower, upper = values.T
    n = len(values)
    squares = (estimate - estimate.mean()) ** 2 * n / (n - 1)
    variance = squares.mean()
    # The median's error is half the distance between the order statistics one binomial error either side.
    below, median, above = np.quantile(estimate, 0.5 + np.array([-0.5, 0, 0.5]) / np.sqrt(n))
    ratio = (se**2).mean() / variance if variance > 0 else np.nan
    return {
        "mean_bias": (estimate.mean() - truth, np.sqrt(variance / n)),
        "median_bias": (median - truth, (above - below) / 2),
        "variance": (variance, squares.std(ddof=1) / np.sqrt(n)),
        "variance_bias": (ratio - 1, (se**2 - ratio * squares).std(ddof=1) / np.sqrt(n) / (variance or np.nan)),
        "coverage": _share((lower <= truth) & (truth <= upper)),
        "truth_below": _share(truth < lower),
        "truth_above": _share(truth > upper),
        "power": _share((null < lower) | (null > upper)),
    }


def _truth(truth: Any, simulation: _Simulation, number: int, size: int) -> Array:
    setting = simulation.settings[number]
    if truth is None:
        rho = getattr(simulation.data(number), "attrs", {}).get("rho", setting.get("rho"))
        if rho is None or (setting.get("slope") and simulation.exog is not None):
            raise InputError("The true value is not known. Give truth=, a number or a function of the setting.")
        truth = np.log(rho) if simulation.which == "log_rho" else rho
    return np.broadcast_to(np.asarray(truth(setting) if callable(truth) else truth, float), size)


def _setting_columns(setting: dict[str, Any]) -> dict[str, Any]:
    scalars = {key: value for key, value in setting.items() if np.ndim(value) == 0}
    return {f"{key}_setting" if key in _RESERVED else key: value for key, value in scalars.items()}


def _result_columns(outcomes: list[Array | str], place: int, truth: float, null: float) -> dict[str, Any]:
    """How one estimator did in one setting, at one row of ``exog``. An outcome that is text is a failure."""
    successes = np.array([outcome[place] for outcome in outcomes if not isinstance(outcome, str)])
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    measures = {}
    if outcomes:
        measures["success"] = _share(np.array([not isinstance(outcome, str) for outcome in outcomes]))
    if len(successes) > 1:
        measures |= _performance(successes, truth, null)

    row: dict[str, Any] = {"truth": truth, "nrep": len(outcomes)}
    for name, (value, mcse) in measures.items():
        row[name] = value
        row[f"{name}_mcse"] = mcse
    row["failure"] = failures.most_common(1)[0][0] if failures else ""
    return row


def simulation_study(
    generator: Callable[..., Any],
    settings: Any,
    estimators: Mapping[Any, Callable[[Any], Any]],
    nrep: int = 1000,
    *,
    truth: Any = None,
    exog: Any = None,
    which: str = "rho",
    alpha: float = 0.05,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Try estimators on data simulated over a grid of settings. All of them see the same data sets.

    Parameters
    ----------
    generator : callable
        Called as ``generator(**setting, rng=rng)``: one of ``cm.simulate``, or your own.
    settings : dict, list of dict or data frame
        In a dict, the values that are lists are crossed and the others are held.
    estimators : dict of callable
        Each takes the data and returns a model, a result, ``(estimate, se)`` or ``(estimate, se, lower, upper)``.
    nrep : int
        Data sets per setting.
    truth : float or callable, optional
        The true value on the scale of ``which``, or a function of the setting's dict. By default the generator's ρ.
    exog : data frame, optional
        Where models with terms are to predict; each row gets its own results.
    which : {"rho", "log_rho"}
    alpha, rng, n_jobs, progress
        As for ``conf_int`` and ``result.bootstrap``.

    Returns
    -------
    DataFrame
        A row per setting and estimator, with ``nrep``, ``success`` and, among the successes, ``mean_bias``,
        ``median_bias``, ``variance``, ``variance_bias`` (the mean of se² relative to that variance, less 1),
        ``coverage``, ``truth_below`` and ``truth_above`` (the interval), and ``power`` against ρ = 1. Each has an
        ``_mcse``. ``failure`` is the commonest reason for one. A setting that shares a name with one of
        these columns gets the suffix ``_setting``.

    Examples
    --------
    >>> settings = {"stations": [50, 200], "mean": 5, "rho": 1.5, "r": 1}
    >>> estimators = {"ratio": lambda tows: cm.ratio("a | b ~ 1", tows)}
    >>> cm.simulation_study(cm.simulate.negative_multinomial, settings, estimators, 20, rng=1)["success"].tolist()
    [1.0, 1.0]
    """
    check_choice("which", which, ("rho", "log_rho"))
    check_alpha(alpha)
    if not isinstance(estimators, Mapping) or not estimators or not all(map(callable, estimators.values())):
        raise InputError("estimators is a dict of functions: {'ratio': lambda tows: cm.ratio('a | b ~ 1', tows)}.")
    grid = _expand(settings)
    rows = None if exog is None else columns.as_frame(exog, "exog")
    places = [{}] if rows is None else rows.to_dict("records")
    simulation = _Simulation(generator, grid, estimators, rows, which, alpha, entropy_of(rng))
    truths = [_truth(truth, simulation, number, len(places)) for number in range(len(grid))]
    done = run_all(simulation, range(check_whole("nrep", nrep, 2) * len(grid)), n_jobs, progress, "data set")
    if len(done) < nrep * len(grid):
        warn(f"Interrupted: the table has the {len(done):,} data sets that had finished; see its nrep.", FitWarning)
    by_setting: list[list[Any]] = [[] for _ in grid]
    for number, outcomes in done.items():
        by_setting[number % len(grid)].append(outcomes)
    null = 1.0 if which == "rho" else 0.0
    table = []
    for setting, replicates, true_values in zip(grid, by_setting, truths, strict=True):
        for j, name in enumerate(estimators):
            outcomes = [replicate[j] for replicate in replicates]
            for i, place in enumerate(places):
                labels = _setting_columns(setting) | {"estimator": name} | place
                table.append(labels | _result_columns(outcomes, i, true_values[i], null))
    frame = pd.DataFrame(table)
    frame.attrs.update(simulated=True, alpha=alpha)
    return frame
