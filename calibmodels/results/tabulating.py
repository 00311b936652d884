"""From a fit to a ``Calibration``."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.table import FactorTable
from calibmodels.checks.vocabulary import measure_named
from calibmodels.common import columns, limits
from calibmodels.common.arrays import Array
from calibmodels.common.errors import FitWarning, InputError, listing, plural, warn
from calibmodels.common.keys import show_row
from calibmodels.families.ratio import RatioFamily
from calibmodels.formula.curves.segmented import Segmented
from calibmodels.inference.by_pair.checks import imbalance
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import NewRows, covariates, grouping_columns

_FEWEST_STEPS, _MOST_STEPS = 30, 400  # with fewer a chord leaves the curve; more make a table no one reads
# log ρ on some rows, its loadings, and which rows the data do not determine
Estimator = Callable[[NewRows], tuple[Array, Array, Array]]
# The same from each of several fits' rows, for those of the first
JointEstimator = Callable[[Sequence[NewRows]], tuple[Array, Array, Array]]


def _lengths(fits: Sequence[Fit], observed: Array) -> Array:
    """Enough lengths that a straight line between neighbours follows the curve."""
    low, high = observed.min(), observed.max()
    distinct = np.unique(observed)
    even = (
        np.arange(np.ceil(low), high)
        if _FEWEST_STEPS <= high - low <= _MOST_STEPS
        else np.linspace(low, high, 101).round(10)
    )
    corners = []
    for fit in fits:
        for block in fit.problem.of_kind("curve"):
            if isinstance(curve := block.coordinates, Segmented):
                corners += [curve.x1, curve.x2 if curve.x2 is not None else fit.params[block.at.start + 1]]
    lengths = np.unique(np.concatenate([distinct if len(distinct) <= _MOST_STEPS else [low, high], even, corners]))
    return lengths[(lengths >= low) & (lengths <= high)]


def _default_grid(fits: Sequence[Fit], categoricals: list[str], length: str | None, chosen: Any) -> pd.DataFrame:
    """Each fitted combination of levels, at the ``chosen`` lengths or else over its own range of them."""
    names = categoricals if length is None else [*categoricals, length]
    fitted = {name: values for fit in fits for name, values in fit.design.table.columns.items()}
    rows = pd.DataFrame({name: fitted[name].array for name in names})
    if length is None:
        return rows.drop_duplicates() if categoricals else pd.DataFrame(index=[0])
    cells = [cell for _, cell in rows.groupby(categoricals, observed=True)] if categoricals else [rows]
    grids = []
    for cell in cells:
        lengths = _lengths(fits, cell[length].to_numpy(float)) if chosen is None else np.unique(chosen)
        first_row_repeated = cell.iloc[np.zeros(len(lengths), int)]
        grids.append(first_row_repeated.assign(**{length: lengths}))
    return pd.concat(grids)


def _warn_beyond(fits: Sequence[Fit], grid: pd.DataFrame, categoricals: list[str], length: str) -> None:
    fitted = _default_grid(fits, categoricals, length, None).assign(**{"<all>": 0})
    ends = fitted.groupby([*categoricals, "<all>"], observed=True)[length].agg(low="min", high="max").reset_index()
    rows = grid.assign(**{"<all>": 0}).merge(ends, "left", [*categoricals, "<all>"], suffixes=("_", ""))
    if beyond := int((~rows[length].between(rows["low"], rows["high"])).sum()):
        warn(f"{plural(beyond, 'row')} of the grid had {length!r} beyond the fitted values, and extrapolate the model.")


def _measure(fit: Fit) -> str | None:
    """What the factor is of. A ratio takes any amounts, so there the catches' names and values must tell."""
    design = fit.design
    if "counts" in design.recipe.roles:
        return "mean_weight"
    if (data := fit.problem.family.describes) != RatioFamily.describes:
        return "biomass" if data == "both weights" else "number"
    if len(named := {measure_named(name) for name in design.catches}) == 1 and None not in named:
        return named.pop()
    if design.weight and all(name.startswith(f"{design.weight}_") for name in design.catches):
        return "biomass"
    return None if (design.observed[:2] % 1).any() else "number"


def _compared(fit: Fit, between: Sequence[Any] | None) -> tuple[tuple[str, ...], tuple[str, str]]:
    """The columns of any ``versus`` term, and the calibration's vessels."""
    versus = fit.design.sides["rho"].versus
    if between is None and not versus:
        return (), fit.design.vessels
    if not versus:
        raise InputError("between= is for a model with versus(first, second). To turn a factor round, use inverse().")
    if between is None or isinstance(between, str) or len(between) != 2 or between[0] == between[1]:
        raise InputError("This model compares several vessels. Name two of them, as calibration(between=(a, b)).")
    return versus, (str(between[0]), str(between[1]))


def _grid(
    fits: Sequence[Fit], grid: Any, group_effects: Any, versus: tuple[str, ...]
) -> tuple[pd.DataFrame, list[str], str | None, dict[str, Any]]:
    """The rows to tabulate, their categoricals, the column to interpolate on, and any others held at one value."""
    numeric: list[str] = []
    categoricals: list[str] = []
    for fit in fits:
        its_numeric, its_categoricals = ([], []) if fit.design.recipe.catches else covariates(fit.design, ["rho"])
        numeric += its_numeric
        categoricals += its_categoricals + grouping_columns(fit.design, fit.problem, group_effects)
    categoricals = [name for name in dict.fromkeys(categoricals) if name not in versus]
    numeric = [name for name in dict.fromkeys(numeric) if name not in versus]
    if len(fits) > 1:  # a column that any model takes as categorical has no values between its levels
        numeric = [name for name in numeric if name not in categoricals]

    is_list_of_lengths = np.ndim(grid) == 1 and not hasattr(grid, "keys")
    if grid is None or is_list_of_lengths:
        if len(numeric) > 1:
            raise InputError(
                f"The factor depends on {listing(numeric)}, and a calibration interpolates on one column. Pass grid=, "
                f"a frame in which {listing(numeric[1:])} is held at one value or takes the values to be matched."
            )
        table = _default_grid(fits, categoricals, next(iter(numeric), None), grid)
    else:
        frame = columns.as_frame(grid, "grid")
        needed = {name: columns.complete(columns.column(frame, name, "grid")) for name in categoricals + numeric}
        table = pd.DataFrame(needed, frame.index)
        table = table.drop_duplicates() if table.size else table[:1]
        numeric.sort(key=lambda name: -table[name].nunique())  # the one with most values is interpolated on
    held = {name: table[name].iloc[0] for name in numeric[1:] if table[name].nunique() == 1}
    limits.check_limit(
        len(table), limits.CALIBRATION_ROWS, "The calibration would have {} rows", "Pass a coarser grid=."
    )
    return table.reset_index(drop=True), categoricals, next(iter(numeric), None), held


def tabulate(
    fit: Fit, grid: Any, group_effects: Any, estimator: Estimator, how: str = "", between: Sequence[Any] | None = None
) -> Calibration:
    """A fit's factors on a grid, with their joint covariance."""
    return tabulate_fits([fit], fit.label, grid, group_effects, lambda rows: estimator(rows[0]), how, between)


def _rows_of(fit: Fit, exog: pd.DataFrame, group_effects: Any) -> NewRows:
    """Prepare a fit to predict on the grid. One that was made from arrays must be a constant."""
    if not fit.design.recipe.catches:
        return fit.new_rows(exog, group_effects=group_effects)
    if fit.problem.spans[0].stop > 1 or not fit.problem.has_constant:
        raise InputError("A calibration matches columns by name, so it needs a model made from a formula.")
    return fit.new_rows(fit.design.sides["rho"].matrix[:1].repeat(len(exog), axis=0), group_effects=group_effects)


def tabulate_fits(
    fits: Sequence[Fit],
    label: str,
    grid: Any,
    group_effects: Any,
    estimator: JointEstimator,
    how: str,
    between: Sequence[Any] | None,
) -> Calibration:
    """The factors that some fits to the same rows give together, on a grid of all their columns."""
    fit = fits[0]
    design = fit.design
    versus, vessels = _compared(next((one for one in fits if one.design.sides["rho"].versus), fit), between)
    table, categoricals, length, held = _grid(fits, grid, group_effects, versus)

    def rows_for(compared: Sequence[Any]) -> list[NewRows]:
        """The grid for each fit, with these vessels in the columns of any ``versus`` term."""
        exog = table.assign(**dict(zip(versus, compared, strict=True)))
        return [_rows_of(one, exog, group_effects) for one in fits]

    compared = tuple(between or ())
    rows = rows_for(compared)
    if grid is not None and length:
        _warn_beyond(fits, table, categoricals, length)
    link, loadings, unbounded = estimator(rows)
    if versus:  # half the difference between the two orders, so that whatever comes of merely being first cancels
        reversed_rows = rows_for(compared[::-1])
        if len(reversed_rows[0].rows) != len(rows[0].rows) or not len(link):
            raise InputError("These data cannot tell the intercept from the vessels. Start the formula with 0 +.")
        reversed_link, reversed_loadings, reversed_unbounded = estimator(reversed_rows)
        link = (link - reversed_link) / 2
        loadings = (loadings - reversed_loadings) / 2
        unbounded = unbounded | reversed_unbounded
    table = table.take(rows[0].rows).drop(columns=list(held))
    _report_doubts(fit, table, unbounded)

    # The same covariance in as few columns as it needs.
    axes, singular_values, _ = np.linalg.svd(loadings[~unbounded], full_matrices=False)
    kept = singular_values > 1e-8 * singular_values.max(initial=0)
    loadings = axes[:, kept] * singular_values[kept]

    source = _source(fit, label, held, how)
    factors = FactorTable.checked(table[~unbounded], length, np.exp(link[~unbounded]), loadings, False, source)
    return Calibration(vessels, [(factors, 1)], _measure(fit), effort=design.effort)


def _source(fit: Fit, label: str, held: dict[str, Any], how: str) -> str:
    """Where the factors come from, in words."""
    facts = [label]
    facts += [f"at {name} = {value:g}" for name, value in held.items()]
    facts.append(f"{len(fit.design.table):,} rows")
    if how:
        facts.append(how)
    if fit.design.simulated:
        facts.append("simulated data")
    return ", ".join(facts)


def _report_doubts(fit: Fit, table: pd.DataFrame, unbounded: Array) -> None:
    """Refuse factors that are all undetermined, and warn of any other doubt."""
    if unbounded.all():
        raise InputError(f"The data do not determine the factor, so there is nothing to apply. {fit.solution.failure}")
    if unbounded.any():
        where = show_row(table, list(table), unbounded)
        warn(
            f"Left out {plural(int(unbounded.sum()), 'factor')} that the data do not determine (first: {where}).",
            FitWarning,
        )
    elif not fit.solution.converged:
        warn(f"These factors come from a fit that did not converge. {fit.solution.failure}", FitWarning)
    for note in imbalance(fit):
        warn(note, FitWarning)
