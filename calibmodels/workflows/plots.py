"""Figures. Each takes ``ax=`` and returns the matplotlib figure."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from calibmodels.calibration.index import SurveyIndex
from calibmodels.common import columns
from calibmodels.common.arrays import Seed
from calibmodels.common.errors import InputError, check_alpha, check_choice, muted
from calibmodels.common.keys import as_list
from calibmodels.formula.totals import pair_totals
from calibmodels.inference.prediction import critical_value
from calibmodels.models.betabinomial import BetaBinomial
from calibmodels.plots import diagnostics, series, style
from calibmodels.plots.fits import plot_fits
from calibmodels.results.paired import PairedResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["catches", "curves", "index", "profile", "proportions", "residuals", "study"]


def curves(
    results: Mapping[Any, Any],
    x: str | None = None,
    *,
    which: str = "rho",
    by: str | Sequence[str] | None = None,
    points: bool = True,
    log: bool = True,
    alpha: float = 0.05,
    ax: Any = None,
) -> "Figure":
    """Several fits overlaid. The first supplies the rows and the estimates by class.

    Parameters
    ----------
    results : mapping
        Fits by name.
    x, which, by, points, log, alpha, ax
        As for a result's ``plot``.

    Examples
    --------
    >>> tows = cm.datasets.simulated_cod()
    >>> fits = {terms: cm.binomial(f"bigelow | albatross ~ {terms}", tows).fit() for terms in ("1", "length")}
    >>> len(cm.plots.curves(fits).axes[0].get_legend().texts)
    2
    """
    if (
        not isinstance(results, Mapping)
        or not results
        or not all(isinstance(fit, PairedResults) for fit in results.values())
    ):
        raise InputError("curves takes a dict of fits by name. For one fit, use its plot().")
    named = {str(name): fit for name, fit in results.items()}
    return plot_fits(named, x, which=which, by=by, points=points, groups=False, log=log, alpha=alpha, ax=ax)


def catches(catches: str, data: Any, *, ax: Any = None, **options: Any) -> "Figure":
    """One vessel's catch against the other's, per unit of effort and raised for subsampling.

    Parameters
    ----------
    catches, data, **options
        As for ``cm.describe_pairs``.

    Examples
    --------
    >>> cm.plots.catches("bigelow | albatross", cm.datasets.simulated_cod(), groups="station").axes[0].get_xlabel()
    'albatross'
    """
    totals = pair_totals(catches, data, [], options, whole=False)
    first, second = totals.standardized(totals.frame)
    unit = ", per unit of effort" if options.get("effort") is not None else ""
    figure = diagnostics.draw_catches(first, second, (totals.catches[0] + unit, totals.catches[1] + unit), ax)
    return style.marked(figure, totals.frame.attrs["simulated"], ax)


def proportions(catches: str, data: Any, *, alpha: float = 0.05, ax: Any = None, **options: Any) -> "Figure":
    """The first vessel's share of each pair against the total, with binomial and beta-binomial envelopes.

    Both envelopes surround the constant beta-binomial fit. Shares are shifted to equal effort and sampling.

    Parameters
    ----------
    catches, data, **options
        As for ``cm.describe_pairs``.
    alpha : float
        The share of pairs that should lie outside an envelope if its model is right.

    Examples
    --------
    >>> figure = cm.plots.proportions("bigelow | albatross", cm.datasets.simulated_cod(), groups="station")
    >>> figure.axes[0].get_ylabel()
    'share of bigelow'
    """
    check_alpha(alpha)
    totals = pair_totals(catches, data, [], options)
    with muted():
        fit = BetaBinomial.from_formula(f"{totals.left} ~ 1", totals.frame, **totals.options).fit()
    first, second = fit.model.endog.T
    share = first / (first + second * np.exp(fit.model.offset))
    sizes = np.unique(np.geomspace(1, (first + second).max(), 40).round())
    p, phi = special.expit(np.clip(fit.params.iloc[0], -20, 20)), np.exp(np.clip(fit.params.iloc[1], -10, 20))
    tails = np.array([[alpha / 2], [1 - alpha / 2]])
    # Averaging binomials over the beta's quantiles costs the same for any total.
    mixture = stats.beta.ppf((np.arange(400) + 0.5) / 400, p * phi, (1 - p) * phi)
    limits = np.zeros((2, len(sizes)))
    for i, size in enumerate(sizes):
        counts = np.unique(np.linspace(0, size, 500).round())
        below = stats.binom.cdf(counts[:, None], size, mixture).mean(axis=1)
        limits[:, i] = counts[np.searchsorted(below, tails[:, 0]).clip(max=len(counts) - 1)] / size
    envelopes = {"beta-binomial": limits, "binomial": stats.binom.ppf(tails, sizes, p) / sizes}
    named = {f"{name}, {100 * (1 - alpha):g}%": envelope for name, envelope in envelopes.items()}
    figure = diagnostics.draw_proportions(first + second, share, sizes, named, totals.vessels, ax)
    return style.marked(figure, totals.frame.attrs["simulated"], ax)


def residuals(result: Any, *, rng: Seed = None, ax: Any = None) -> "Figure":
    """Randomized quantile residuals against the fitted share, the total and normal quantiles.

    Parameters
    ----------
    result : a fit with a distribution
    rng : int or Generator, optional
    ax : three Axes, optional

    Examples
    --------
    >>> fit = cm.betabinomial("bigelow | albatross ~ length", cm.datasets.simulated_cod()).fit()
    >>> len(cm.plots.residuals(fit, rng=1).axes)
    3
    """
    values = result.resid_quantile(rng=rng).to_numpy()
    figure = diagnostics.draw_residuals(
        values, result.fittedvalues.to_numpy(), result.endog.sum(axis=1), result.vessels, ax
    )
    return style.marked(figure, result._design.simulated, ax)


def profile(result: Any, name: str, *, alpha: float = 0.05, ax: Any = None) -> "Figure":
    """The profile likelihood of one parameter, with its interval. A breakpoint's covers its whole range.

    Parameters
    ----------
    result : a fit
    name : str
        One of ``result.params.index``.

    Examples
    --------
    >>> fit = cm.binomial("bigelow | albatross ~ seg(length, 20)", cm.datasets.simulated_cod()).fit()
    >>> cm.plots.profile(fit, "seg_x2").axes[0].get_xlabel()
    'seg_x2'
    """
    limits = result.conf_int(alpha, [name], method="profile").to_numpy()[0]
    cutoff = critical_value(alpha, result._df) ** 2 / 2
    values, heights = result._profiles[result._positions(name)[0]].curve(2 * cutoff * result.scale)
    title = f"{result.model.endog_names}, {100 * (1 - alpha):g}% interval"
    figure = diagnostics.draw_profile(
        values, (heights - heights.max()) / result.scale, cutoff, limits, (name, title), ax
    )
    return style.marked(figure, result._design.simulated, ax)


def study(
    table: pd.DataFrame, x: str, measures: str | Sequence[str] = ("mean_bias", "coverage", "power"), *, ax: Any = None
) -> "Figure":
    """The results of ``cm.simulation_study`` against one setting, with bars of two Monte Carlo errors.

    Parameters
    ----------
    table : DataFrame
        There is a line for each estimator and each combination of the other settings; select rows to have fewer.
    x : str
        The setting along the axis.
    measures : str or list of str
    ax : one Axes per measure, optional

    Examples
    --------
    >>> settings = {"stations": 40, "mean": 5, "rho": [1, 1.3], "r": 1}
    >>> estimators = {"ratio": lambda tows: cm.ratio("a | b ~ 1", tows)}
    >>> table = cm.simulation_study(cm.simulate.negative_multinomial, settings, estimators, 10, rng=1)
    >>> len(cm.plots.study(table, "rho").axes)
    3
    """
    for name in [x, "truth", *(f"{measure}_mcse" for measure in as_list(measures))]:
        columns.column(table, name, "the study's table")
    keys = [name for name in table.columns[: table.columns.get_loc("truth")] if name != x]
    keys = [name for name in keys if name == "estimator" or table.groupby(x)[name].nunique().max() > 1]
    lines = {
        ", ".join(
            str(level) if name == "estimator" else f"{name} = {level}" for name, level in zip(keys, levels, strict=True)
        ): rows
        for levels, rows in table.groupby(keys, sort=False)
    }
    alpha = table.attrs.get("alpha", 0.05)
    nominal = {"coverage": 1 - alpha, "power": alpha, "truth_below": alpha / 2, "truth_above": alpha / 2, "success": 1}
    figure = series.draw_study(lines, x, {measure: nominal.get(measure, 0) for measure in as_list(measures)}, ax)
    return style.marked(figure, True, ax)


def index(survey: SurveyIndex, measure: str = "numbers", *, ax: Any = None) -> "Figure":
    """A survey index before and after calibration.

    Parameters
    ----------
    survey : the result of ``cm.survey_index``
    measure : {"numbers", "biomass"}

    Examples
    --------
    >>> hauls = {"station": [1, 2, 3, 4], "year": [2008, 2008, 2009, 2009], "stratum": "A"}
    >>> survey = cm.survey_index({"station": [1, 2, 3], "count": [4, 6, 9]}, hauls, {"A": 1})
    >>> cm.plots.index(survey).axes[0].get_ylabel()
    'numbers per tow'
    """
    check_choice("measure", measure, ("numbers", "biomass"))
    if (table := getattr(survey, measure, None)) is None:
        raise InputError("Pass the result of cm.survey_index; for biomass, it needs weight=.")
    return style.marked(series.draw_index(table, f"{measure} per tow", survey.vessel, ax), survey.simulated, ax)
