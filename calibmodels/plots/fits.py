"""What a fit's figure shows: the grid to predict on, and a separate estimate for each class."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibmodels.common import columns, limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import FitWarning, InputError, check_choice, muted, warn
from calibmodels.common.keys import as_list
from calibmodels.families.ratio import RatioFamily
from calibmodels.fitting.integration import Integration
from calibmodels.fitting.problem import Problem
from calibmodels.fitting.ratio_capped import without_cap
from calibmodels.fitting.ratio_of_means import ratio_of_means
from calibmodels.fitting.solution import Solution
from calibmodels.inference.by_pair.checks import small_errors
from calibmodels.inference.fit import Fit, Result
from calibmodels.inference.new_rows import covariates
from calibmodels.inference.prediction import Prediction, back_transform
from calibmodels.plots.bands import Series, draw_curves
from calibmodels.plots.classes import classes_of
from calibmodels.plots.style import marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = 36  # more could not be read
_DENSE = (0.02, 0.98)  # rows beyond these quantiles do not set the scale
_EQUAL_CATCHES = {"rho": 1.0, "proportion": 0.5}
Line = Callable[[pd.DataFrame, str], Prediction]  # a ``get_prediction``


def draw_fits(
    fits: Sequence[Fit],
    lines: Mapping[str, Line],
    x: str | None,
    *,
    which: str,
    by: str | Sequence[str] | None,
    points: bool | str,
    bins: int | None,
    log: bool | None,
    alpha: float,
    ax: Any,
    groups: bool = False,
) -> "Figure":
    """Draw the ``lines`` of some fits of the same vessels; the first fit supplies the rows and the points."""
    first = fits[0]
    design = first.design
    if design.recipe.catches:
        raise InputError("A figure needs the columns of a formula, and this model was made from arrays.")
    if any(fit.design.vessels != design.vessels for fit in fits):
        raise InputError("The fits are of different vessels, or of the same ones in another order. Draw them apart.")
    if groups and not any(term.grouping for term in first.problem.random):
        raise InputError("groups=True draws each group's own curve, so it needs random effects, such as (1 | station).")
    check_choice("which", which, ("proportion", *first.problem.family.predictors))
    if isinstance(points, str):
        check_choice("points", points, (True, False, "adjusted"))
        check_choice("which, with adjusted points,", which, tuple(_EQUAL_CATCHES))
    if first.problem.family.link(_target(which)) == "identity":  # such a parameter may be negative
        log = False

    numeric, categorical = _covariate_columns(fits, which)
    x = x or next(iter(numeric or categorical), None)
    continuous = x is not None and x not in categorical
    split = [name for name in categorical if name != x] if by is None else as_list(by)
    shown_columns = [*split, x] if x else split
    needed = numeric | categorical
    needed |= {name: design.column(name) for name in shown_columns if name not in needed}
    frame = pd.DataFrame({name: values.array for name, values in needed.items()}, range(len(design.table)))
    frame = frame.dropna()
    cells = frame.groupby(split, observed=True, sort=True) if split else [((), frame)]
    limits.check_limit(len(cells), _PANELS, "The figure would have {} panels", "Name fewer columns in by=.")

    by_panel = {}
    for levels, rows in cells:
        grid = _grid(first, rows, x, continuous)
        series: list[Series] = []
        for name, get_prediction in lines.items():
            is_first = not series
            with muted():
                line = get_prediction(grid, which).summary_frame(alpha)
            line = line.assign(x=grid[x] if x else "all rows", dense=grid["<dense>"])
            if x in categorical:
                line["x"] = line["x"].astype(str)
            group_curves = []
            if groups and is_first and x and continuous:
                group_curves = _group_curves(first, rows[x], which)
            class_estimates = None
            if points and is_first and pd.api.types.is_numeric_dtype(line["x"]):
                problem = without_cap(first.problem)  # the points show the real catches
                if points == "adjusted":
                    problem = _adjusted(first, problem, rows, held=grid.drop(columns=x).iloc[0])
                class_estimates = _classes(first, problem, rows[x], which, bins, alpha)
            series.append(Series(name, line, class_estimates, group_curves))
        title = ", ".join(f"{name} = {level}" for name, level in zip(split, levels, strict=True))
        by_panel[title] = series

    labels = {"rho": "ρ, {0} ÷ {1}", "proportion": "proportion, {0} ÷ ({0} + {1})", "phi": "φ, {0} and {1}"}
    figure = draw_curves(
        by_panel,
        ax,
        xlabel=x or "",
        ylabel=labels.get(which, which + ", {0} and {1}").format(*design.vessels),
        reference=_EQUAL_CATCHES.get(which),
        log=which != "proportion" if log is None else log,
        ceiling=1.0 if which == "proportion" else None,
    )
    if notes := dict.fromkeys(note for fit in fits for note in small_errors(fit)):
        warn(next(iter(notes)), FitWarning)
        axis = figure.axes[0] if ax is None else np.ravel(ax)[0]
        axis.text(0.01, 0.01, "Band too narrow: a pair's rows are correlated", size="small", transform=axis.transAxes)
    return marked(figure, design.simulated, ax)


def _target(which: str) -> str:
    """The family's name for what is drawn: the proportion is ρ on another scale."""
    return "rho" if which == "proportion" else which


def _covariate_columns(fits: Sequence[Fit], which: str) -> tuple[dict[str, pd.Series], dict[str, pd.Series]]:
    """The numeric and the categorical columns that any fit's prediction needs, in the first fit's rows."""
    design = fits[0].design
    family = fits[0].problem.family
    predictors = [family.predictors[k] for k in family.needs(_target(which))]
    numeric: dict[str, pd.Series] = {}
    categorical: dict[str, pd.Series] = {}
    for fit in fits:
        numeric_names, categorical_names = covariates(fit.design, predictors)
        # A loaded fit has only the columns that it uses, and another fit of the same rows has the rest.
        same_rows = fit.design.table.index.equals(design.table.index)
        source = fit.design if same_rows else design
        numeric |= {name: source.column(name) for name in numeric_names}
        categorical |= {name: source.column(name) for name in categorical_names}
    return numeric, categorical


def _dense_range(fit: Fit, values: pd.Series) -> Array:
    """The range of a covariate that holds all but the sparse tails of the rows with a catch."""
    caught = fit.problem.observed[:2, values.index].any(axis=0)
    return np.quantile(values[caught] if caught.any() else values, _DENSE)


def _grid(fit: Fit, rows: pd.DataFrame, x: str | None, continuous: bool) -> pd.DataFrame:
    """``x`` over its range in these rows; other numbers at their median, other categories at their commonest."""
    typical = {
        name: values.sort_values().iloc[len(values) // 2] if values.dtype.kind in "iuf" else values.mode().iloc[0]
        for name, values in rows.items()
    }
    if x is None:
        return pd.DataFrame(typical | {"<dense>": True}, [0])
    if not (continuous and rows[x].dtype.kind in "iuf"):
        return pd.DataFrame(typical | {x: columns.encode(rows[x])[1], "<dense>": True})
    along = np.linspace(rows[x].min(), rows[x].max(), 300)
    low, high = _dense_range(fit, rows[x])
    margin = along[1] - along[0]
    return pd.DataFrame(typical | {x: along, "<dense>": (along >= low - margin) & (along <= high + margin)})


def _group_curves(fit: Fit, values: pd.Series, which: str) -> list[tuple[Array, Array]]:
    """Each group's curve through its own rows, for the finest grouping."""
    finest = max((term for term in fit.problem.random if term.grouping), key=lambda term: term.count)
    link = fit.link(fit.new_rows(None, which, group_effects=True))
    fitted, _ = back_transform(which, link, fit.problem.family.link(which))
    values = values.sort_values()
    groups = values.groupby(finest.levels[values.index])
    return [(members.to_numpy(), fitted[members.index]) for _, members in groups]


def _constant_fit(problem: Problem, rows: Array) -> Solution:
    """The family's constant model on some rows."""
    constant = problem.constant_on(rows)
    if isinstance(problem.family, RatioFamily):
        return ratio_of_means(constant)  # a ratio curve's own covariance ignores the spread between pairs
    return Integration().solve(constant)


def _adjusted(fit: Fit, problem: Problem, rows: pd.DataFrame, held: pd.Series) -> Problem:
    """The problem with an offset on these rows: what their other columns add to log ρ, beyond the ``held`` values."""
    log_rho = fit.new_rows(rows)
    with muted():  # the line is missing too where the fit has no such combination
        log_rho_if_held = fit.new_rows(rows.assign(**held))
    shift = np.zeros(len(fit.pairs))
    shift[rows.index] = log_rho.spread(fit.link(log_rho)) - log_rho_if_held.spread(fit.link(log_rho_if_held))
    shift = np.nan_to_num(shift)
    if isinstance(problem.family, RatioFamily):  # its offset is in the multiplier of the first catch
        observed = problem.observed.copy()
        observed[2] *= np.exp(-shift)
        return problem.with_observed(observed)
    rho, *others = problem.predictors
    return replace(problem, predictors=(replace(rho, offset=rho.offset + shift), *others))


def _classes(fit: Fit, problem: Problem, values: pd.Series, which: str, bins: int | None, alpha: float) -> pd.DataFrame:
    """The family's constant model fitted to each class, where that converges."""
    low, high = _dense_range(fit, values)
    estimates = []
    for _, members in values.groupby(classes_of(values.to_numpy(float), bins)):
        rows = members.index.to_numpy()
        solution = _constant_fit(problem, rows)
        value, gradient = problem.family.predicted(_target(which), solution.theta[:, None])
        gradient = gradient[:, 0]
        if len(rows) > 1 and solution.converged and not solution.undetermined(gradient):
            variance = gradient @ solution.cov @ gradient * fit.errors.scale  # by the delta method
            estimates.append((members.mean(), value[0], np.sqrt(variance), members.nunique()))
    at, link, se, n_values = np.array(estimates).reshape(-1, 4).T
    prediction = Prediction(which, link, se, pd.RangeIndex(len(at)), link_scale=problem.family.link(which))
    table = prediction.summary_frame(alpha)
    return table.assign(x=at, dense=(at >= low) & (at <= high), binned=n_values > 1)


def curves(
    results: Mapping[Any, Result],
    x: str | None = None,
    *,
    which: str = "rho",
    by: str | Sequence[str] | None = None,
    points: bool | str = True,
    bins: int | None = None,
    log: bool | None = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> "Figure":
    """Several fits overlaid. The first supplies the rows and the estimates by class.

    Parameters
    ----------
    results : mapping
        Fits by name.
    x, which, by, points, bins, log, alpha, ax
        As for a result's ``plot``.

    Examples
    --------
    >>> tows = cm.datasets.simulated_cod()
    >>> fits = {terms: cm.binomial(f"bigelow | albatross ~ {terms}", tows).fit() for terms in ("1", "length")}
    >>> len(cm.plots.curves(fits).axes[0].get_legend().texts)
    2
    """
    if not isinstance(results, Mapping) or not results or not all(hasattr(fit, "record") for fit in results.values()):
        raise InputError("curves takes a dict of fits by name. For one fit, use its plot().")
    fits = [result.record for result in results.values()]
    lines = {str(name): result.get_prediction for name, result in results.items()}
    return draw_fits(fits, lines, x, which=which, by=by, points=points, bins=bins, log=log, alpha=alpha, ax=ax)
