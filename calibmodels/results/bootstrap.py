"""``result.bootstrap``: choosing the resampling scheme, and the object that holds the replicates."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.factors import Calibration
from calibmodels.common import columns
from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import InputError, check_choice, listing, plural, warn
from calibmodels.fitting.problem import Problem
from calibmodels.inference.bootstrap import BootstrapPrediction, Refit, percentiles, smooth_places
from calibmodels.inference.new_rows import NewRows
from calibmodels.inference.resampling import Draw, Pairs, PairsThenFish, replicate
from calibmodels.results.tabulating import tabulate


class Bootstrap:
    """The replicates of a fit.

    Attributes
    ----------
    params : DataFrame
        A row for each replicate that succeeded, indexed by its number.
    failures : dict
        The reason for each that did not.
    nrep : int
        The number run, which after an interrupt is less than was asked for.
    """

    def __init__(self, result: Any, kind: str, outcomes: dict[int, Array], failures: dict[int, str]) -> None:
        self._result, self.kind, self.failures, self.nrep = result, kind, failures, len(outcomes) + len(failures)
        self._theta, self._smooths = np.hsplit(np.array(list(outcomes.values())), [len(result.params)])
        params = [result._problem.to_params(theta) for theta in self._theta]
        self.params = pd.DataFrame(params, pd.Index(list(outcomes), name="replicate"), result.params.index)

    @cached_property
    def bse(self) -> pd.Series:
        """The standard deviation of each parameter."""
        return self.params.std()

    def cov_params(self) -> pd.DataFrame:
        """The parameters' covariance."""
        return self.params.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals, in columns 0 and 1."""
        return pd.DataFrame(percentiles(self.params.to_numpy(), alpha), self.params.columns)

    def _links(self, rows: NewRows) -> tuple[Array, Array]:
        problem = self._result._problem
        effects, places = np.zeros(problem.layout.size if rows.latent else 0), smooth_places(problem)
        links = np.empty((len(self._theta), len(rows.rows)))
        for link, theta, smooths in zip(links, self._theta, self._smooths, strict=True):
            if rows.latent:
                effects[places] = smooths
            link[:] = rows.link(theta, effects)
        return rows.link(self._result._solution.theta, self._result._effects), links

    def get_prediction(self, exog: Any = None, which: str = "rho") -> BootstrapPrediction:
        """The fit's predictions, with the replicates' errors and intervals.

        ``summary_frame(alpha, simultaneous=True)`` gives a band that holds for all the rows at once.
        """
        rows = self._result._new_rows(exog, which)
        link, links = self._links(rows)
        return BootstrapPrediction(which, rows.spread(link), np.array([rows.spread(one) for one in links]), rows.index)

    def calibration(self, grid: Any = None) -> Calibration:
        """The fit's factors, with the replicates' covariance. ``grid`` is as for the result's ``calibration``."""

        def estimator(rows: NewRows) -> tuple[Array, Array, Array]:
            link, links = self._links(rows)
            loadings = (links - links.mean(axis=0)).T / np.sqrt(len(links) - 1)
            return link, loadings, self._result._with_loadings(rows)[2]

        return tabulate(
            self._result, grid, False, estimator, f"errors from {len(self.params):,} {self.kind} bootstraps"
        )

    def __repr__(self) -> str:
        table = pd.concat([self._result.params, self.bse, self.conf_int()], axis=1).set_axis(
            ["coef", "std err", "[0.025", "0.975]"], axis=1
        )
        heading = f"{self.kind.capitalize()} bootstrap: {plural(self.nrep, 'replicate')}, {len(self.failures):,} failed"
        return f"{heading}{' (simulated data)' * self._result._design.simulated}\n{table.round(4)}"

    def __reduce__(self) -> tuple[Any, ...]:
        from calibmodels.models import storage  # it imports every model

        return storage.reduce(storage.bootstrap_state(self))


def paired_problem(result: Any) -> Problem:
    """A fit's problem with each row's pair known: from ``groups``, or the one grouping, or else the row itself."""
    problem, design = result._problem, result._design
    if problem.pairs is not None:
        return problem
    groupings = {term.grouping: term.levels for term in problem.random if term.grouping}
    if len(groupings) > 1:
        raise InputError(f"Say which of {listing(groupings)} names the pair, with groups= in the model.")
    for note in () if groupings else design.ungrouped():
        warn(note)
    return replace(problem, pairs=next(iter(groupings.values()), np.arange(result.nobs)))


def _draw(result: Any, kind: str, strata: Any) -> Draw:
    check_choice("kind", kind, ("cluster", "double", "parametric"))
    if kind == "parametric":
        if strata is not None:
            raise InputError("A parametric bootstrap keeps every row, and so every stratum. Leave strata= out.")
        return result._generator()
    problem, codes = paired_problem(result), None
    assert problem.pairs is not None
    if problem.pairs.max() < 1:
        raise InputError("There is one pair, so nothing to resample. Use kind='parametric'.")
    if strata is not None:
        values = columns.complete(result._design.beside(strata, "strata"))
        codes = columns.encode(values)[0]
        first = np.unique(problem.pairs, return_index=True)[1]
        columns.refuse(
            values, codes != codes[first][problem.pairs], "changing value", "A pair must lie in one stratum."
        )
        if alone := int((np.bincount(codes[first]) == 1).sum()):
            warn(f"{alone:,} of the strata have one pair, which is always drawn and so adds no variance. Merge them.")
    if kind == "double" and ((problem.observed[:2] % 1).any() or "counts" in result._design.recipe.roles):
        raise InputError("The double bootstrap resamples fish, and these catches are weights. Use kind='cluster'.")
    return (PairsThenFish if kind == "double" else Pairs)(problem, codes)


def bootstrap(
    result: Any, nrep: int, kind: str, strata: Any, rng: Seed, n_jobs: int | None, progress: bool
) -> Bootstrap:
    """See ``PairedResults.bootstrap``."""
    job = Refit(_draw(result, kind, strata), result._integration, result._solution.theta)
    return Bootstrap(result, kind, *replicate(job, nrep, rng, n_jobs, progress))
