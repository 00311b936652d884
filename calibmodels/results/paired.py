"""What every result offers: predictions, a summary, a figure and saving."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy import special

from calibmodels.calibration.factors import Calibration
from calibmodels.common.arrays import Array, Seed
from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import FitWarning, InputError, UnavailableError, warn
from calibmodels.common.inherited import refuse_keywords
from calibmodels.common.keys import as_list
from calibmodels.common.saving import load, save
from calibmodels.formula.rows import describe
from calibmodels.inference.by_pair import checks
from calibmodels.inference.by_pair.choice import choose_errors
from calibmodels.inference.diagnostics.influence import PairInfluence, pair_influence
from calibmodels.inference.prediction import Prediction, back_transform
from calibmodels.plots.fits import draw_fits
from calibmodels.results.bootstrap import Bootstrap, bootstrap
from calibmodels.results.levels import Contrasts, MarginalMeans, contrast, marginal_means
from calibmodels.results.summary import Summary, Summary2, summarize, summarize2
from calibmodels.results.tabulating import tabulate
from calibmodels.results.updating import update
from calibmodels.results.wald import WaldResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PairedResults(WaldResults):
    """A fitted calibration model."""

    @property
    def vessels(self) -> tuple[str, str]:
        """The names of ``a`` and ``b``: ρ is the efficiency of the first relative to the second."""
        return self.model.vessels

    def _by_row(self, values: Array) -> pd.Series:
        return pd.Series(values, self.record.design.table.index)

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "rho",
        group_effects: Any = False,
        **inherited: Any,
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
        refuse_keywords("predict", inherited)
        rows = self.record.new_rows(exog, which, transform, group_effects)
        predicted, _ = back_transform(which, self.record.link(rows), self.record.problem.family.link(which))
        return pd.Series(rows.spread(predicted), rows.index, name=which)

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "rho",
        transform: bool = True,
        row_labels: Any = None,
        *,
        group_effects: Any = False,
        **inherited: Any,
    ) -> Prediction:
        """Predictions with standard errors and intervals. The arguments are those of ``predict``.

        ``row_labels`` replaces the index of ``exog``, as in statsmodels.

        Intervals are formed on the log scale, and include the uncertainty of smooths, of how smooth they are, and of
        group effects. If errors by pair would be much larger, there is a warning.

        Examples
        --------
        >>> fit = cm.binomial("bigelow | albatross ~ length", cm.datasets.simulated_cod()).fit()
        >>> list(fit.get_prediction({"length": [20, 60]}).summary_frame(alpha=0.1))
        ['predicted', 'se', 'ci_lower', 'ci_upper']
        """
        refuse_keywords("get_prediction", inherited)
        rows = self.record.new_rows(exog, which, transform, group_effects)
        if row_labels is not None and len(row_labels) != len(rows.index):
            raise InputError(f"row_labels needs {len(rows.index):,} labels, one for each row.")
        for note in self._small_errors:
            warn(note, FitWarning)
        prediction = self.record.prediction(rows, which, self._df)
        return prediction if row_labels is None else replace(prediction, row_labels=pd.Index(row_labels))

    def marginal_means(
        self, term: str | Sequence[str], *, at: Mapping[str, Any] | None = None, which: str = "rho"
    ) -> MarginalMeans:
        """ρ at each level of a term, averaged over the other terms, as in R's emmeans.

        The mean is of log ρ. It weights the levels of other categoricals equally, holds other numbers at their mean
        over the fitted rows, and sets group effects to 0. The errors are the fit's, as in ``get_prediction``.

        Parameters
        ----------
        term : str or list of str
            A column of the formula; or several, as in ``"season:gear"``, for each combination of their levels.
        at : dict, optional
            One value or several for some columns. Each value gets its own rows, and several of a number give a curve
            with a simultaneous band. Values of ``term`` itself choose its levels.
        which : {"rho", "log_rho", "proportion", "phi"}

        Returns
        -------
        MarginalMeans
            A prediction, with ``summary_frame()`` and ``plot()``.

        Examples
        --------
        >>> fit = cm.betabinomial("bigelow | albatross ~ length * season", cm.datasets.simulated_cod()).fit()
        >>> list(fit.marginal_means("season", at={"length": 40}).summary_frame().index)
        ['fall', 'site-specific', 'spring']
        """
        return marginal_means(self.record, self._df, term, at, which)

    def contrast(
        self,
        term: str | Sequence[str],
        *,
        at: Mapping[str, Any] | None = None,
        which: str = "rho",
        adjust: str | None = "tukey",
    ) -> Contrasts:
        """Compare the ``marginal_means`` of each two levels of a term, the earlier over the later.

        Parameters
        ----------
        term, at
            As for ``marginal_means``.
        which : {"rho", "log_rho", "proportion", "phi"}
            ρ and φ are compared by their ratio, and log ρ and the proportion by their difference.
        adjust : {"tukey", "holm", "none"}
            How p-values and intervals allow for the number of comparisons, at each setting of ``at``. With Holm's
            p-values the intervals are Bonferroni's.

        Returns
        -------
        Contrasts
            A prediction, with ``summary_frame()`` and ``plot()``. Where a pair has several rows, ``pvalue_by_pair``
            allows for their correlation. For intervals and bands that do, fit with ``cov_type="jackknife"``.

        Examples
        --------
        >>> fit = cm.betabinomial("bigelow | albatross ~ length * season", cm.datasets.simulated_cod()).fit()
        >>> list(fit.contrast("season").summary_frame().index)
        ['fall / site-specific', 'fall / spring', 'site-specific / spring']
        >>> fit.contrast("season", at={"length": range(20, 80, 5)}).band().shape
        (36, 2)
        """
        return contrast(self.record, self._df, term, at, which, adjust)

    def update(self, formula: str = "~ .", *, formulas: Mapping[str, str] | None = None, **options: Any) -> Any:
        """Refit with other terms, on the same rows and with the same options.

        A row that was left out for a missing value stays out when that column is dropped, so the two fits compare.

        Parameters
        ----------
        formula : str
            The terms of log ρ, in which a dot stands for the present ones: ``"~ . - season"``.
        formulas : dict, optional
            The same for any other of the model's predictors, by name.
        **options
            ``dispersion`` or ``density``, a formula as in the model, which may have a dot. Any other is an option of
            ``fit``, and replaces this fit's.

        Examples
        --------
        >>> fit = cm.betabinomial("bigelow | albatross ~ length * season", cm.datasets.simulated_cod()).fit()
        >>> fit.update("~ . - length:season", dispersion="~ . + length").model.formula
        'bigelow | albatross ~ length + season'
        """
        return update(self, formula, formulas or {}, options)

    def calibration(
        self,
        grid: Any = None,
        *,
        group_effects: Any = False,
        cov_type: str | None = None,
        between: Sequence[Any] | None = None,
    ) -> Calibration:
        """The factors as a table that converts catches, with their joint covariance.

        Parameters
        ----------
        grid : data frame or array_like, optional
            The rows to tabulate, or just the lengths. By default, each combination of levels that was fitted,
            over its own range of lengths.
        group_effects : str or list of str
            Groupings whose levels each get their own factors, such as ``"species"``.
        cov_type : str, optional
            By default, that which ``fit`` was given; or else the jackknife, if pairs have several rows.
        between : (str, str)
            With a ``versus`` term, any two of its vessels, whether or not they met.

        Examples
        --------
        >>> fit = cm.betabinomial("bigelow | albatross ~ seg(length, 20)", cm.datasets.simulated_cod()).fit()
        >>> survey = fit.calibration().convert({"length": [20, 60], "number": [100, 100]}, "number", to="albatross")
        >>> list(survey)
        ['length', 'number', 'number_albatross', 'number_albatross_se']
        """
        fit = choose_errors(self.record, cov_type)
        for finding in fit.solution.findings:
            if finding not in self.record.solution.findings:
                warn(finding.message, FitWarning)
        if fit.errors.chosen and cov_type is None:
            for note in self._small_errors:
                warn(note, FitWarning)
        how = "errors by pair" if fit.errors.cov_type == "jackknife" else ""
        return tabulate(fit, grid, group_effects, fit.loadings, how, between)

    def check(self, against: str | Sequence[str] = ()) -> pd.DataFrame:
        """Whether the factor and its errors hold on the fit's own pairs.

        Parameters
        ----------
        against : str or list of str, optional
            Columns of the data, such as depth, that the residuals should not depend on.

        Returns
        -------
        DataFrame
            ``value``, ``ok`` and ``message`` for each check. ``balance`` is the first vessel's converted catch over the
            second's, in all and for each third of the fish by length. ``errors`` is those by pair over the model's.
            ``influence`` is how many times over one pair can change ρ. A column's value is a p-value by pair.

        Examples
        --------
        >>> fit = cm.betabinomial("bigelow | albatross ~ length", cm.datasets.simulated_cod(), groups="station").fit()
        >>> list(fit.check("season").index)
        ['balance', 'balance_small', 'balance_medium', 'balance_large', 'errors', 'influence', 'season']
        """
        return checks.check(self.record, as_list(against))

    def get_influence(self) -> PairInfluence:
        """Each pair's leverage and Cook's distance; each row's, if the model has no pairs.

        Cook's distance is measured by the fit's own covariance, so it follows ``cov_type``.

        Returns
        -------
        PairInfluence
            With ``summary_frame()``, ``hat_matrix_diag``, ``cooks_distance``, ``d_params`` and ``dfbetas``.

        Examples
        --------
        >>> fit = cm.binomial("bigelow | albatross ~ length", cm.datasets.simulated_cod(), groups="station").fit()
        >>> list(fit.get_influence().summary_frame())
        ['dfb_Intercept', 'dfb_length', 'cooks_d', 'hat_diag']
        """
        return pair_influence(self.record, self.bse.to_numpy(), self.df_resid_inference)

    @property
    def _small_errors(self) -> list[str]:
        return checks.small_errors(self.record)

    def bootstrap(
        self,
        nrep: int = 1000,
        kind: str = "cluster",
        *,
        strata: Any = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
        **inherited: Any,
    ) -> Bootstrap:
        """Refit the model to resampled data. Bases and knots stay those of this fit.

        Parameters
        ----------
        nrep : int
        kind : {"cluster", "double", "parametric"}
            Resample the pairs; the pairs and then the fish within each haul; or simulate from the fit.
            The second stage is left out for dispersions and variances, which it would inflate.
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
        refuse_keywords("bootstrap", inherited)
        return bootstrap(self, nrep, kind, strata, rng, n_jobs, progress)

    @property
    def notes(self) -> list[str]:
        """What a reader of the estimates must know. The summary ends with these."""
        notes = ["The data are simulated."] if self.record.design.simulated else []
        if self.record.design.dropped:
            notes.append(f"Left out: {describe(self.record.design.dropped)}.")
        notes += [finding.message for finding in self.record.solution.findings] + self.record.design.notes
        if any(piece.term.startswith("selection(") for piece in self.record.design.sides["rho"].curves):
            notes += self._split_note()
        return notes + self._pvalue_notes + self._small_errors + checks.imbalance(self.record)

    def _split_note(self) -> list[str]:
        if "Intercept" not in self._labels:
            return []
        at = self._labels.get_loc("Intercept")
        split, lower, upper = special.expit([self.params.iloc[at], *self._wald_limits(0.05)[at]])
        return [
            f"The intercept is the log odds of the split: {split:.4f}, with 95% limits {lower:.4f} and {upper:.4f}."
        ]

    def _facts(self) -> list[tuple[str, str]]:
        """The summary's left-hand column."""
        pairs = self.record.design.pairs
        facts = [("No. Observations", f"{self.nobs:,}")]
        if pairs is not None:
            facts.append(("No. Groups", f"{pairs.max() + 1:,}"))
        facts.append(("Df Model", f"{self.df_model}"))
        facts.append(("Df Residuals", f"{self.df_resid:,}"))
        if self.use_t:
            facts.append(("Df of t", f"{self.df_resid_inference:,}"))
        facts.append(("Covariance Type", self.cov_type))
        return facts

    def _measures(self) -> list[tuple[str, str]]:
        """The summary's right-hand column."""
        return []

    def _overview(self) -> list[list[str]]:
        """The two columns side by side, as rows of label, value, label, value."""
        left = [[f"{label}:", value] for label, value in self._facts()]
        right = [[f"{label}:", value] for label, value in [("Converged", str(self.converged)), *self._measures()]]
        return [fact + measure for fact, measure in zip_longest(left, right, fillvalue=["", ""])]

    def summary(
        self, yname: str | None = None, xname: Any = None, title: str | None = None, alpha: float = 0.05
    ) -> Summary:
        """The estimates as a table that prints as text, HTML or LaTeX."""
        return summarize(self, self._overview(), yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Summary2:
        """The summary as statsmodels' ``summary2``: ``tables[1]`` is a data frame of the estimates."""
        return summarize2(self, self._overview(), yname, xname, title, alpha, float_format)

    def plot(
        self,
        x: str | None = None,
        *,
        which: str = "rho",
        by: str | Sequence[str] | None = None,
        points: bool | str = True,
        bins: int | None = None,
        groups: bool = False,
        log: bool | None = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> "Figure":
        """Draw ρ with its band, over a separate estimate for each class of ``x``.

        Parameters
        ----------
        x : str, optional
            The column along the axis; by default a curve's covariate, or else the first in the formula.
            Other numeric covariates are held at their median in each panel.
        which : {"rho", "proportion", "phi"}
        by : str or list of str, optional
            The categoricals that make the panels; by default all those in the formula.
        points : bool or "adjusted"
            Whether to show the estimates by class, each from the same family without terms. ``"adjusted"`` first
            takes out the fitted effects of the other covariates, so that the points compare with the line.
        bins : int, optional
            Gather ``x`` into this many classes, of about equal numbers of rows. By default a value that many rows
            share, such as a length, is its own class, and a continuous ``x`` gets up to 33.
        groups : bool
            Whether to draw each pair's own curve behind the population's.
        log : bool, optional
            Whether the y axis is logarithmic. By default it is, except for a proportion.
        ax : Axes or array of Axes, optional
            One axis for all the lines, or one for each panel.

        Examples
        --------
        >>> fit = cm.binomial("bigelow | albatross ~ length + season", cm.datasets.simulated_cod()).fit()
        >>> len(fit.plot().axes)
        3
        """
        options: dict[str, Any] = {"by": by, "points": points, "bins": bins, "groups": groups, "log": log, "ax": ax}
        return draw_fits([self.record], {"": self.get_prediction}, x, which=which, alpha=alpha, **options)

    def save(self, fname: FilePath, remove_data: bool = False) -> None:
        """Write the result as versioned plain state, which every later release opens.

        It holds the formulas, the columns and rows that were used, the options and the estimates.
        """
        if remove_data:
            self.remove_data()
        save(self, fname)

    @classmethod
    def load(cls, fname: FilePath) -> Any:
        """Read a saved result. A formula is code, so open only files that you trust."""
        return load(fname)

    def remove_data(self) -> None:
        """Not offered."""
        raise UnavailableError(
            "A result needs its rows, from which its levels and bases are rebuilt. To share factors without "
            "the data, use result.calibration().save(path)."
        )

    def __repr__(self) -> str:
        return f"<Result of {self.record.label}, {self.nobs:,} rows{'' if self.converged else ', not converged'}>"
