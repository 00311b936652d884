"""ρ at each level of a term, and the comparison of each two levels."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibmodels.common.arrays import Array
from calibmodels.common.errors import FitWarning, check_choice, warn
from calibmodels.inference.by_pair.checks import small_errors
from calibmodels.inference.by_pair.choice import choose_errors
from calibmodels.inference.by_pair.overstatement import loses_significance
from calibmodels.inference.fit import Fit
from calibmodels.inference.prediction import Prediction, back_transform
from calibmodels.inference.terms import marginal, multiplicity
from calibmodels.inference.terms.by_pair import contrast_df
from calibmodels.plots.levels import draw_levels
from calibmodels.plots.style import marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTITIES = {"rho": "ρ", "log_rho": "log ρ", "proportion": "proportion", "phi": "φ"}
_NO_EFFECT = {"rho": 1.0, "log_rho": 0.0, "proportion": 0.5, "ratio": 1.0, "difference": 0.0}


@dataclass(frozen=True, kw_only=True)
class MarginalMeans(Prediction, kind="MarginalMeans"):
    """A prediction for each level of a term, from a result's ``marginal_means``.

    Attributes
    ----------
    along : the column along which the rows form curves, or None.
    loadings : L such that LL' is the covariance of ``link``.
    """

    along: str | None
    loadings: Array
    n_named: int  # how many parts of a row's label name its level; the rest are its setting
    axis_label: str
    simulated: bool

    @property
    def _df(self) -> Array:
        return np.broadcast_to(np.inf if self.df is None else self.df, self.link.shape).astype(float)

    def _limits(self, critical: Array) -> Array:
        half_width = critical * self.link_se
        return back_transform(self.which, self.link[:, None] + np.outer(half_width, [-1, 1]), self.link_scale)[0]

    def band(self, alpha: float = 0.05) -> Array:
        """Lower and upper limits that hold for all the rows at once."""
        return self._limits(multiplicity.simultaneous_critical_values(alpha, self._df, self.loadings))

    def _intervals(self, alpha: float) -> pd.DataFrame:
        table = Prediction.summary_frame(self, alpha)
        if self.along is not None:
            table[["band_lower", "band_upper"]] = self.band(alpha)
        return table

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``predicted``, ``se``, ``ci_lower`` and ``ci_upper``; for curves, ``band_lower`` and ``band_upper`` too."""
        return self._intervals(alpha)

    def plot(self, *, alpha: float = 0.05, ax: Any = None) -> "Figure":
        """Draw each level's interval, or each curve with its two bands. ``ax`` is one axis, or one for each curve."""
        style: dict[str, Any] = {"reference": _NO_EFFECT.get(self.which), "log": self.link_scale == "log"}
        figure = draw_levels(self._intervals(alpha), self.n_named, self.along, ax, ylabel=self.axis_label, **style)
        return marked(figure, self.simulated, ax)

    def __repr__(self) -> str:
        return f"{self.axis_label}\n{self.summary_frame().to_string(float_format='{:.4g}'.format, max_rows=60)}"


@dataclass(frozen=True, kw_only=True, repr=False)
class Contrasts(MarginalMeans, kind="Contrasts"):
    """The comparison of each two levels, from a result's ``contrast``. ``which`` is "ratio" or "difference"."""

    adjust: str
    n_levels: int
    se_by_pair: Array | None = None
    df_by_pair: Array | None = None

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper limits, adjusted for the number of comparisons at each setting."""
        return self._limits(multiplicity.adjusted_critical_values(alpha, self._df, self.adjust, self.n_levels))

    def _over(self, se: Array) -> Array:
        """The link over an error; NaN if that is 0 or infinite."""
        return self.link / np.where((se > 0) & np.isfinite(se), se, np.nan)

    @property
    def statistic(self) -> Array:
        """Each comparison over its standard error, on the scale of differences."""
        return self._over(self.link_se)

    @property
    def pvalue(self) -> Array:
        """The adjusted p-values of no difference."""
        return multiplicity.adjusted_pvalues(self.statistic, self._df, self.adjust, self.n_levels)

    @property
    def pvalue_by_pair(self) -> Array:
        """The same, allowing for correlation within pairs. They are NaN unless pairs have several rows."""
        if self.se_by_pair is None or self.df_by_pair is None:
            return np.full(len(self.link), np.nan)
        return multiplicity.adjusted_pvalues(self._over(self.se_by_pair), self.df_by_pair, self.adjust, self.n_levels)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns of marginal means, then ``statistic``, ``pvalue`` and, with pairs, ``pvalue_by_pair``."""
        table = self._intervals(alpha).assign(statistic=self.statistic, pvalue=self.pvalue)
        return table if self.se_by_pair is None else table.assign(pvalue_by_pair=self.pvalue_by_pair)


def _estimates(fit: Fit, rows: marginal.Combinations, df: float | None) -> dict[str, Any]:
    """The fields that come from the fit and its errors."""
    prediction = fit.prediction(rows, "log_rho", df)
    _, loadings, undetermined = fit.loadings(rows)
    on_every_row = np.zeros((len(rows.index), loadings.shape[1]))
    on_every_row[rows.rows[~undetermined]] = loadings[~undetermined]
    return {
        "link": prediction.link,
        "link_se": prediction.link_se,
        "row_labels": rows.index,
        "df": prediction.df,
        "loadings": on_every_row,
        "simulated": fit.design.simulated,
    }


def _quantity(fit: Fit, which: str) -> str:
    vessels = " ÷ " if which in ("rho", "log_rho") else " and "
    if which == "proportion":
        return f"proportion caught by {fit.design.vessels[0]}"
    return f"{_QUANTITIES.get(which, which)}, {vessels.join(fit.design.vessels)}"


def marginal_means(fit: Fit, df: float | None, term: Any, at: Any, which: str) -> MarginalMeans:
    """See the result's method."""
    grid = marginal.grid_for(fit, term, at, which, "marginal_means")
    estimates = _estimates(fit, marginal.means(fit, grid, which), df)
    for note in small_errors(fit):
        warn(note, FitWarning)
    labels: dict[str, Any] = {"along": grid.along, "n_named": grid.levels.nlevels, "axis_label": _quantity(fit, which)}
    return MarginalMeans(which=which, link_scale=marginal.link_scale(fit, which), **estimates, **labels)


def contrast(fit: Fit, df: float | None, term: Any, at: Any, which: str, adjust: str | None) -> Contrasts:
    """See the result's method."""
    adjust = "none" if adjust is None else adjust
    check_choice("adjust", adjust, multiplicity.ADJUSTMENTS)
    grid = marginal.grid_for(fit, term, at, which, "contrast")
    rows = marginal.comparisons(fit, grid, which)
    estimates = _estimates(fit, rows, df)

    is_jackknife = fit.errors.cov_type == "jackknife"
    if is_jackknife and df is not None:
        estimates["df"] = rows.spread(contrast_df(fit, rows))
    if fit.rows_repeat and (is_jackknife or fit.affordable):
        by_pair = choose_errors(fit, "jackknife")
        estimates["se_by_pair"] = by_pair.prediction(rows, "log_rho", None).link_se
        estimates["df_by_pair"] = rows.spread(contrast_df(by_pair, rows))

    kind, scale = ("ratio", "log") if marginal.link_scale(fit, which) == "log" else ("difference", "identity")
    label = f"{kind.capitalize()} of {_quantity(fit, which)}"
    contrasts = Contrasts(
        which=kind,
        link_scale=scale,
        along=grid.along,
        n_named=1,
        axis_label=label,
        adjust=adjust,
        n_levels=len(grid.levels),
        **estimates,
    )
    for note in small_errors(fit) or _overstatement(fit, contrasts):
        warn(note, FitWarning)
    return contrasts


def _overstatement(fit: Fit, contrasts: Contrasts) -> list[str]:
    """A note if some comparison is significant only where a pair's rows are taken as independent; or none."""
    if not (fit.errors.assume_independent_rows and contrasts.se_by_pair is not None):
        return []
    if not any(map(loses_significance, contrasts.pvalue, contrasts.pvalue_by_pair)):
        return []
    return [
        "Rows within a pair are correlated: errors by pair give less evidence than the p-values and intervals shown. "
        "Trust pvalue_by_pair, or use fit(cov_type='jackknife')."
    ]
