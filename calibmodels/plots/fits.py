"""What a fit's figure shows: the grid to predict on, and a separate estimate for each class."""

from collections.abc import Mapping, Sequence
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
from calibmodels.inference.fit import Result
from calibmodels.inference.new_rows import covariates
from calibmodels.inference.prediction import Prediction
from calibmodels.plots.bands import Series, draw_curves
from calibmodels.plots.style import marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLASSES = 100  # a covariate with more values is cut into a third as many classes
_PANELS = 36  # more could not be read
_DENSE = (0.02, 0.98)  # rows beyond these quantiles do not set the scale


def plot_fits(
    results: Mapping[str, Result],
    x: str | None,
    *,
    which: str,
    by: str | Sequence[str] | None,
    points: bool,
    groups: bool,
    log: bool,
    alpha: float,
    ax: Any,
) -> "Figure":
    """Draw one or more fits of the same vessels; the first supplies the rows and the points."""
    first = next(iter(results.values()))
    design = first.record.design
    family = first.record.problem.family
    if design.recipe.catches:
        raise InputError("A figure needs the columns of a formula, and this model was made from arrays.")
    if any(result.record.design.vessels != design.vessels for result in results.values()):
        raise InputError("The fits are of different vessels, or of the same ones in another order. Draw them apart.")
    if groups and not any(term.grouping for term in first.record.problem.random):
        raise InputError("groups=True draws each group's own curve, so it needs random effects, such as (1 | station).")
    check_choice("which", which, family.predictors)
    log = log and family.link(which) != "identity"  # such a parameter may be negative

    numeric, categorical = _covariate_columns(first, results, which)
    x = x or next(iter(numeric or categorical), None)
    continuous = x is not None and x not in categorical
    split = [name for name in categorical if name != x] if by is None else as_list(by)
    shown_columns = [*split, x] if x else split
    frame = pd.DataFrame({name: design.column(name).array for name in shown_columns}, range(len(design.table)))
    frame = frame.assign(**{name: values.array for name, values in (numeric | categorical).items()})
    frame = frame.dropna()
    cells = frame.groupby(split, observed=True, sort=True) if split else [((), frame)]
    limits.check_limit(len(cells), _PANELS, "The figure would have {} panels", "Name fewer columns in by=.")

    by_panel = {}
    for levels, rows in cells:
        grid = _grid(first, rows, x, continuous)
        series = []
        for name, result in results.items():
            with muted():
                line = result.get_prediction(grid, which).summary_frame(alpha)
            line = line.assign(x=grid[x] if x else "all rows", dense=grid["<dense>"])
            if x in categorical:
                line["x"] = line["x"].astype(str)
            group_curves = []
            if groups and result is first and x and continuous:
                group_curves = _group_curves(first, rows[x], which)
            class_estimates = None
            if points and result is first and pd.api.types.is_numeric_dtype(line["x"]):
                class_estimates = _classes(first, rows[x], which, alpha)
            series.append(Series(name, line, class_estimates, group_curves))
        title = ", ".join(f"{name} = {level}" for name, level in zip(split, levels, strict=True))
        by_panel[title] = series

    ylabel = {"rho": "ρ, {} ÷ {}", "phi": "φ, {} and {}"}.get(which, which + ", {} and {}").format(*design.vessels)
    figure = draw_curves(by_panel, ax, xlabel=x or "", ylabel=ylabel, reference=1 if which == "rho" else None, log=log)
    if notes := dict.fromkeys(note for result in results.values() for note in small_errors(result.record)):
        warn(next(iter(notes)), FitWarning)
        axis = figure.axes[0] if ax is None else np.ravel(ax)[0]
        axis.text(0.01, 0.01, "Band too narrow: a pair's rows are correlated", size="small", transform=axis.transAxes)
    return marked(figure, design.simulated, ax)


def _covariate_columns(
    first: Result, results: Mapping[str, Result], which: str
) -> tuple[dict[str, pd.Series], dict[str, pd.Series]]:
    """The numeric and the categorical columns that any fit's prediction needs, in the first fit's rows."""
    design = first.record.design
    family = first.record.problem.family
    predictors = [family.predictors[k] for k in family.needs(which)]
    numeric: dict[str, pd.Series] = {}
    categorical: dict[str, pd.Series] = {}
    for result in results.values():
        numeric_names, categorical_names = covariates(result.record.design, predictors)
        numeric |= {name: design.column(name) for name in numeric_names}
        categorical |= {name: design.column(name) for name in categorical_names}
    return numeric, categorical


def _dense_range(result: Result, values: pd.Series) -> Array:
    """The range of a covariate that holds all but the sparse tails of the rows with a catch."""
    caught = result.record.problem.observed[:2, values.index].any(axis=0)
    return np.quantile(values[caught] if caught.any() else values, _DENSE)


def _grid(result: Result, rows: pd.DataFrame, x: str | None, continuous: bool) -> pd.DataFrame:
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
    low, high = _dense_range(result, rows[x])
    margin = along[1] - along[0]
    return pd.DataFrame(typical | {x: along, "<dense>": (along >= low - margin) & (along <= high + margin)})


def _group_curves(result: Result, values: pd.Series, which: str) -> list[tuple[Array, Array]]:
    """Each group's curve through its own rows, for the finest grouping."""
    finest = max((term for term in result.record.problem.random if term.grouping), key=lambda term: term.count)
    fitted = result.predict(which=which, group_effects=True).to_numpy()
    values = values.sort_values()
    groups = values.groupby(finest.levels[values.index])
    return [(members.to_numpy(), fitted[members.index]) for _, members in groups]


def _constant_fit(problem: Problem, rows: Array) -> Solution:
    """The family's constant model on some rows."""
    constant = problem.constant_on(rows)
    if isinstance(problem.family, RatioFamily):
        return ratio_of_means(constant)  # a ratio curve's own covariance ignores the spread between pairs
    return Integration().solve(constant)


def _classes(result: Result, values: pd.Series, which: str, alpha: float) -> pd.DataFrame:
    """The family's constant model fitted to each class, where that converges."""
    problem = without_cap(result.record.problem)  # the points show the real catches
    classes = values if values.nunique() <= _CLASSES else pd.qcut(values, _CLASSES // 3, duplicates="drop")
    low, high = _dense_range(result, values)
    estimates = []
    for _, members in values.groupby(classes, observed=True):
        rows = members.index.to_numpy()
        solution = _constant_fit(problem, rows)
        value, gradient = problem.family.predicted(which, solution.theta[:, None])
        gradient = gradient[:, 0]
        if len(rows) > 1 and solution.converged and not solution.undetermined(gradient):
            variance = gradient @ solution.cov @ gradient * result.record.errors.scale  # by the delta method
            estimates.append((members.mean(), value[0], np.sqrt(variance)))
    at, link, se = np.array(estimates).reshape(-1, 3).T
    table = Prediction(which, link, se, pd.RangeIndex(len(at)), link_scale=problem.family.link(which)).summary_frame(
        alpha
    )
    return table.assign(x=at, dense=(at >= low) & (at <= high))


def curves(
    results: Mapping[Any, Result],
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
    if not isinstance(results, Mapping) or not results or not all(hasattr(fit, "record") for fit in results.values()):
        raise InputError("curves takes a dict of fits by name. For one fit, use its plot().")
    named = {str(name): fit for name, fit in results.items()}
    return plot_fits(named, x, which=which, by=by, points=points, groups=False, log=log, alpha=alpha, ax=ax)
