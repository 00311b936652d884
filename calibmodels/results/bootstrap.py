"""``result.bootstrap``: choosing the resampling scheme, and the object that holds the replicates."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from calibmodels.calibration.factors import Calibration
from calibmodels.common import columns
from calibmodels.common.arrays import Array, Seed
from calibmodels.common.errors import InputError, check_choice, plural, warn
from calibmodels.common.saving import Saved, State
from calibmodels.fitting.problem import Problem
from calibmodels.inference.bootstrap import BootstrapPrediction, BothStages, Refit, percentiles, smooth_places
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import NewRows
from calibmodels.inference.resampling import Draw, Pairs, PairsThenFish, replicate
from calibmodels.results.copying import Copied
from calibmodels.results.tabulating import tabulate
from calibmodels.results.wald import WaldResults


class Bootstrap(Copied, Saved):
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

    def __init__(self, result: WaldResults, kind: str, outcomes: dict[int, Array], failures: dict[int, str]) -> None:
        self._result = result
        self._fit = result.record
        self.kind = kind
        self.failures = failures
        self.nrep = len(outcomes) + len(failures)
        self._theta, self._smooths = np.hsplit(np.array(list(outcomes.values())), [len(result.params)])
        params = [self._fit.problem.to_params(theta) for theta in self._theta]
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
        problem = self._fit.problem
        effects = np.zeros(problem.layout.size if rows.latent else 0)
        places = smooth_places(problem)
        links = np.empty((len(self._theta), len(rows.rows)))
        for link, theta, smooths in zip(links, self._theta, self._smooths, strict=True):
            if rows.latent:
                effects[places] = smooths
            link[:] = rows.link(theta, effects)
        return self._fit.link(rows), links

    def get_prediction(self, exog: Any = None, which: str = "rho") -> BootstrapPrediction:
        """The fit's predictions, with the replicates' errors and intervals.

        ``summary_frame(alpha, simultaneous=True)`` gives a band that holds for all the rows at once.
        """
        rows = self._fit.new_rows(exog, which)
        link, links = self._links(rows)
        replicates = np.array([rows.spread(one) for one in links])
        link_scale = self._fit.problem.family.link(which)
        return BootstrapPrediction(which, rows.spread(link), replicates, rows.index, link_scale)

    def calibration(self, grid: Any = None, *, between: Any = None) -> Calibration:
        """The fit's factors, with the replicates' covariance. The arguments are as for the result's."""

        def estimator(rows: NewRows) -> tuple[Array, Array, Array]:
            link, links = self._links(rows)
            loadings = (links - links.mean(axis=0)).T / np.sqrt(len(links) - 1)
            return link, loadings, self._fit.loadings(rows)[2]

        return tabulate(
            self._fit, grid, False, estimator, f"errors from {len(self.params):,} {self.kind} bootstraps", between
        )

    def __repr__(self) -> str:
        table = pd.concat([self._result.params, self.bse, self.conf_int()], axis=1).set_axis(
            ["coef", "std err", "[0.025", "0.975]"], axis=1
        )
        heading = f"{self.kind.capitalize()} bootstrap: {plural(self.nrep, 'replicate')}, {len(self.failures):,} failed"
        if self._fit.design.simulated:
            heading += " (simulated data)"
        return f"{heading}\n{table.round(4)}"

    def __getstate__(self) -> State:
        rows, columns = _smooth_probe(self._fit.problem)
        replicates = {
            "kind": self.kind,
            "numbers": self.params.index.tolist(),
            "params": self.params.to_numpy().tolist(),
            "smooth_rows": rows,
            "smooth_values": (self._smooths @ columns.T).tolist(),
            "failures": [list(item) for item in self.failures.items()],
        }
        return self._result.__getstate__() | {"bootstrap": replicates}


def _smooth_probe(problem: Problem, rows: list[list[int]] | None = None) -> tuple[list[list[int]], Array]:
    """Rows that fix each smooth, and its columns there. Values outlast a change of basis; coefficients do not."""
    smooths = [term.values for term in problem.random if term.grouping is None]
    if rows is None:
        rows = [linalg.qr(values.T, mode="r", pivoting=True)[1][: values.shape[1]].tolist() for values in smooths]
    blocks = [values[chosen] for values, chosen in zip(smooths, rows, strict=True)]
    return rows, linalg.block_diag(*blocks) if blocks else np.zeros((0, 0))


def restored_bootstrap(result: WaldResults, stored: State) -> Bootstrap:
    """The replicates of a loaded result."""
    problem = result.record.problem
    params = np.array(stored["params"], float)
    to_coefficients = np.linalg.pinv(_smooth_probe(problem, stored["smooth_rows"])[1]).T
    rows = np.column_stack(
        [[problem.from_params(row) for row in params], np.array(stored["smooth_values"]) @ to_coefficients]
    )
    restored = Bootstrap(
        result, stored["kind"], dict(zip(stored["numbers"], rows, strict=True)), dict(stored["failures"])
    )
    restored.params.iloc[:] = params
    return restored


def _draw(fit: Fit, kind: str, strata: Any) -> Draw:
    check_choice("kind", kind, ("cluster", "double", "parametric"))
    if kind == "parametric":
        if strata is not None:
            raise InputError("A parametric bootstrap keeps every row, and so every stratum. Leave strata= out.")
        return fit.generator()
    problem = fit.paired()
    codes = fit.design.strata
    assert problem.pairs is not None
    if problem.pairs.max() < 1:
        raise InputError("There is one pair, so nothing to resample. Use kind='parametric'.")
    if strata is not None:
        values = columns.complete(fit.design.beside(strata, "strata"))
        codes = columns.encode(values)[0]
        if problem.strata is not None:  # cross them with the unpaired hauls' own strata
            codes = pd.factorize(codes * len(codes) + problem.strata)[0]
        first = np.unique(problem.pairs, return_index=True)[1]
        columns.refuse(
            values, codes != codes[first][problem.pairs], "changing value", "A pair must lie in one stratum."
        )
        if alone := int((np.bincount(codes[first]) == 1).sum()):
            warn(f"{alone:,} of the strata have one pair, which is always drawn and so adds no variance. Merge them.")
    if kind == "double" and ((problem.observed[:2] % 1).any() or problem.family.weighed):
        raise InputError("The double bootstrap resamples fish, and these catches are weights. Use kind='cluster'.")
    if kind == "double" and not _has_spread(problem):
        return PairsThenFish(problem, codes)
    return Pairs(problem, codes)


def _has_spread(problem: Problem) -> bool:
    """Whether the model has a dispersion or a variance, and so needs ``BothStages`` for the double bootstrap."""
    return len(problem.names) > problem.spans[0].stop


def bootstrap(
    result: WaldResults, nrep: int, kind: str, strata: Any, rng: Seed, n_jobs: int | None, progress: bool
) -> Bootstrap:
    """See ``PairedResults.bootstrap``."""
    fit = result.record
    refit = Refit(_draw(fit, kind, strata), fit.integration, fit.solution.theta)
    job = BothStages(refit) if kind == "double" and _has_spread(fit.problem) else refit
    outcomes, failures = replicate(job, nrep, rng, n_jobs, progress)
    return Bootstrap(result, kind, outcomes, failures)
