"""What every result offers: predictions, a summary, a figure and saving."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibmodels.calibration.factors import Calibration
from calibmodels.common.arrays import Array, Seed, row_dot
from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import FitWarning, InputError, UnavailableError, warn
from calibmodels.fitting.solution import REMARKS
from calibmodels.formula.rows import describe
from calibmodels.inference.new_rows import NewRows, covariates, new_rows
from calibmodels.inference.prediction import Prediction, back_transform
from calibmodels.inference.resampling import Parametric
from calibmodels.results.bootstrap import Bootstrap, bootstrap
from calibmodels.results.summary import Summary, Summary2, summarize, summarize2
from calibmodels.results.tabulating import tabulate
from calibmodels.results.wald import WaldResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PairedResults(WaldResults):
    """A fitted calibration model."""

    def _warn(self) -> None:
        for finding in self._solution.findings:
            if finding.kind not in REMARKS:
                warn(finding.message, FitWarning)

    @property
    def vessels(self) -> tuple[str, str]:
        """The names of ``a`` and ``b``: ρ is the efficiency of the first relative to the second."""
        return self.model.vessels

    @cached_property
    def _formulas(self) -> dict[str, str]:
        """Each predictor's right side, as text."""
        return {
            name: formula.split("~", 1)[-1].strip() if isinstance(formula, str) else " + ".join(formula.values())
            for name, formula in self._design.recipe.formulas.items()
        }

    @property
    def _label(self) -> str:
        shown = [f"{name} ~ {rhs}" for name, rhs in self._formulas.items() if name == "rho" or rhs != "1"]
        return f"{type(self.model).__name__}: {', '.join(shown)}"

    def _grid(self) -> pd.DataFrame:
        """The distinct combinations, in the fitted rows, of the columns that ρ depends on."""
        numeric, factors = covariates(self._design, ["rho"])
        found = pd.DataFrame({name: self._design.table.columns[name].array for name in factors + numeric})
        return found.drop_duplicates().sort_values(list(found), ignore_index=True) if found.size else found.reindex([0])

    def _by_row(self, values: Array) -> pd.Series:
        return pd.Series(values, self._design.table.index)

    def _new_rows(self, exog: Any, which: str, transform: bool = True, group_effects: Any = False) -> NewRows:
        return new_rows(self._design, self._problem, exog, which, transform, group_effects)

    @property
    def _effects(self) -> Array | None:
        return None

    def _propagate(self, gradient: Array, contrasts: Any) -> tuple[Array, list[Any]]:
        """The whole gradient in ``theta``, and factors F of the covariance ΣFF' that the effects add."""
        return gradient, []

    def _linearize(self, rows: NewRows) -> tuple[Array, Array, list[Any]]:
        value, gradient, contrasts = rows.evaluate(self._solution.theta, self._effects if rows.latent else None)
        return value, *self._propagate(gradient, contrasts)

    def predict(
        self, exog: Any = None, transform: bool = True, *, which: str = "rho", group_effects: Any = False
    ) -> pd.Series:
        """Predict at equal effort and full sampling.

        Parameters
        ----------
        exog : data frame or dict, optional
            The columns of the formula's fixed terms; by default, the fitted rows. A row with a missing
            value gives NaN.
        transform : bool
            False if ``exog`` is already the design matrix.
        which : {"rho", "log_rho", "proportion", "phi"}
            ``"proportion"`` is ρ / (1 + ρ), the first vessel's expected share.
        group_effects : bool, str or list of str
            By default group effects are 0, which gives the typical pair. True adds those of the fitted
            groups that ``exog`` names; a grouping's name adds its effects only.

        Examples
        --------
        >>> fit = cm.binomial("bigelow | albatross ~ length", cm.datasets.simulated_cod()).fit()
        >>> small, large = fit.predict({"length": [20, 60]})
        >>> small > large
        True
        """
        rows = self._new_rows(exog, which, transform, group_effects)
        link = rows.link(self._solution.theta, self._effects if rows.latent else None)
        return pd.Series(rows.spread(back_transform(which, link)[0]), rows.index, name=which)

    def get_prediction(
        self, exog: Any = None, which: str = "rho", transform: bool = True, *, group_effects: Any = False
    ) -> Prediction:
        """Predictions with standard errors and intervals. The arguments are those of ``predict``.

        Intervals are formed on the log scale, and include the uncertainty of smooths and group effects.

        Examples
        --------
        >>> fit = cm.binomial("bigelow | albatross ~ length", cm.datasets.simulated_cod()).fit()
        >>> list(fit.get_prediction({"length": [20, 60]}).summary_frame(alpha=0.1))
        ['predicted', 'se', 'ci_lower', 'ci_upper']
        """
        rows = self._new_rows(exog, which, transform, group_effects)
        link, gradient, factors = self._linearize(rows)
        variance = row_dot(gradient @ self._solution.cov, gradient).clip(min=0)
        variance += sum((factor * factor).sum(axis=1) for factor in factors)
        variance[self._solution.undetermined(gradient)] = np.inf
        return Prediction(which, rows.spread(link), rows.spread(np.sqrt(variance)), rows.index, self._df)

    def calibration(self, grid: Any = None, *, group_effects: Any = False) -> Calibration:
        """The factors as a table that converts catches, with their joint covariance.

        Parameters
        ----------
        grid : data frame or array_like, optional
            The rows to tabulate, or just the lengths. By default, each combination of levels that was fitted,
            over its own range of lengths.
        group_effects : str or list of str
            Groupings whose levels each get their own factors, such as ``"species"``.

        Examples
        --------
        >>> fit = cm.betabinomial("bigelow | albatross ~ seg(length, 20)", cm.datasets.simulated_cod()).fit()
        >>> survey = fit.calibration().convert({"length": [20, 60], "number": [100, 100]}, "number", to="albatross")
        >>> list(survey)
        ['length', 'number', 'number_albatross', 'number_albatross_se']
        """
        return tabulate(self, grid, group_effects, self._with_loadings)

    def _generator(self) -> Parametric:
        """Draws new catches from the fit."""
        raise NotImplementedError

    def bootstrap(
        self,
        nrep: int = 1000,
        kind: str = "cluster",
        *,
        strata: Any = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Refit the model to resampled data. Bases and knots stay those of this fit.

        Parameters
        ----------
        nrep : int
        kind : {"cluster", "double", "parametric"}
            Resample the pairs; the pairs and then the fish within each haul; or simulate from the fit.
        strata : str or array_like, optional
            Resample pairs within the levels of this column.
        rng : int or Generator, optional
            One seed gives the same replicates for any ``n_jobs`` or backend.
        n_jobs : int, optional
            Processes, as in joblib; ``joblib.parallel_config`` applies.
        progress : bool
            Show a bar once the work has taken two seconds. An interrupt returns the replicates so far.

        Returns
        -------
        Bootstrap
            With ``params``, ``bse``, ``conf_int``, ``get_prediction``, ``calibration`` and ``failures``.

        Examples
        --------
        >>> fit = cm.binomial("bigelow | albatross ~ length", cm.datasets.simulated_cod(), groups="station").fit()
        >>> fit.bootstrap(50, rng=1).params.shape
        (50, 2)
        """
        return bootstrap(self, nrep, kind, strata, rng, n_jobs, progress)

    def _with_loadings(self, rows: NewRows) -> tuple[Array, Array, Array]:
        link, gradient, factors = self._linearize(rows)
        values, vectors = np.linalg.eigh(self._solution.cov)
        dense = [f if isinstance(f, np.ndarray) else f[:, np.unique(f.indices)].toarray() for f in factors]
        loadings = np.concatenate([gradient @ vectors * np.sqrt(values.clip(min=0)), *dense], axis=1)
        return link, loadings, self._solution.undetermined(gradient)

    @property
    def notes(self) -> list[str]:
        """What a reader of the estimates must know. The summary ends with these."""
        notes = ["The data are simulated."] if self._design.simulated else []
        if self._design.dropped:
            notes.append(f"Left out: {describe(self._design.dropped)}.")
        return [*notes, *(finding.message for finding in self._solution.findings), *self._design.notes]

    def _facts(self) -> list[tuple[str, str]]:
        """The summary's left-hand column."""
        pairs = self._design.pairs
        return [
            ("No. Observations", f"{self.nobs:,}"),
            *([("No. Groups", f"{pairs.max() + 1:,}")] if pairs is not None else []),
            ("Df Model", f"{self.df_model}"),
            ("Df Residuals", f"{self.df_resid:,}"),
            *([("Df of t", f"{self.df_resid_inference:,}")] if self.use_t else []),
            ("Covariance Type", self.cov_type),
        ]

    def _measures(self) -> list[tuple[str, str]]:
        """The summary's right-hand column."""
        return []

    def summary(
        self, yname: str | None = None, xname: Any = None, title: str | None = None, alpha: float = 0.05
    ) -> Summary:
        """The estimates as a table that prints as text, HTML or LaTeX."""
        return summarize(self, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Summary2:
        """The summary as statsmodels' ``summary2``: ``tables[1]`` is a data frame of the estimates."""
        return summarize2(self, yname, xname, title, alpha, float_format)

    def plot(
        self,
        x: str | None = None,
        *,
        which: str = "rho",
        by: str | Sequence[str] | None = None,
        points: bool = True,
        groups: bool = False,
        log: bool = True,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> "Figure":
        """Draw ρ with its band, over a separate estimate for each class of ``x``.

        Parameters
        ----------
        x : str, optional
            The column along the axis; by default a curve's covariate, or else the first in the formula.
            Other numeric covariates are held at their median in each panel.
        which : {"rho", "phi"}
        by : str or list of str, optional
            The factors that make the panels; by default all those in the formula.
        points : bool
            Whether to show the estimates by class, each from the same family without terms.
        groups : bool
            Whether to draw each pair's own curve behind the population's.
        log : bool
            Whether the y axis is logarithmic.
        ax : Axes or array of Axes, optional
            One axis for all the lines, or one for each panel.

        Examples
        --------
        >>> fit = cm.binomial("bigelow | albatross ~ length + season", cm.datasets.simulated_cod()).fit()
        >>> len(fit.plot().axes)
        3
        """
        from calibmodels.plots.fits import plot_fits

        return plot_fits({"": self}, x, which=which, by=by, points=points, groups=groups, log=log, alpha=alpha, ax=ax)

    def save(self, fname: FilePath, remove_data: bool = False) -> None:
        """Write the result as versioned plain state, which every later release opens.

        It holds the formulas, the columns and rows that were used, the options and the estimates.
        """
        from calibmodels.models import storage  # it imports every model

        if remove_data:
            self.remove_data()
        if str(fname).lower().endswith(".json"):
            raise InputError("A result is saved as a pickle. Name it so, or use result.calibration().save() for JSON.")
        storage.save(self, fname)

    @classmethod
    def load(cls, fname: FilePath) -> Any:
        """Read a saved result. A formula is code, so open only files that you trust."""
        from calibmodels.models import storage

        return storage.load(fname)

    def remove_data(self) -> None:
        """Not offered."""
        raise UnavailableError(
            "A result needs its rows, from which its levels and bases are rebuilt. To share factors without "
            "the data, use result.calibration().save(path)."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        from calibmodels.models import storage

        return storage.reduce(storage.result_state(self))

    def __repr__(self) -> str:
        return f"<Result of {self._label}, {self.nobs:,} rows{'' if self.converged else ', not converged'}>"
