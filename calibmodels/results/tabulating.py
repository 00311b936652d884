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


def _lengths(fit: Fit, observed: Array) -> Array:
    """Enough lengths that a straight line between neighbours follows the curve."""
    low, high = observed.min(), observed.max()
    distinct = np.unique(observed)
    even = (
        np.arange(np.ceil(low), high)
        if _FEWEST_STEPS <= high - low <= _MOST_STEPS
        else np.linspace(low, high, 101).round(10)
    )
    corners = []
    for block in fit.problem.of_kind("curve"):
        if isinstance(curve := block.coordinates, Segmented):
            corners += [curve.x1, curve.x2 if curve.x2 is not None else fit.params[block.at.start + 1]]
    found = np.unique(np.concatenate([distinct if len(distinct) <= _MOST_STEPS else [low, high], even, corners]))
    return found[(found >= low) & (found <= high)]


def _default_grid(fit: Fit, factors: list[str], length: str | None, chosen: Any) -> pd.DataFrame:
    rows = pd.DataFrame({name: fit.design.table.columns[name].array for name in [*factors, *filter(None, [length])]})
    if length is None:
        return rows.drop_duplicates() if factors else pd.DataFrame(index=[0])
    grids = []
    for _, members in rows.groupby(factors, observed=True) if factors else [((), rows)]:
        along = _lengths(fit, members[length].to_numpy(float)) if chosen is None else np.unique(chosen)
        grids.append(members.iloc[np.zeros(len(along), int)].assign(**{length: along}))
    return pd.concat(grids)


def _warn_beyond(fit: Fit, grid: pd.DataFrame, factors: list[str], length: str) -> None:
    fitted = _default_grid(fit, factors, length, None).assign(**{"<all>": 0})
    ends = fitted.groupby([*factors, "<all>"], observed=True)[length].agg(low="min", high="max").reset_index()
    rows = grid.assign(**{"<all>": 0}).merge(ends, "left", [*factors, "<all>"], suffixes=("_", ""))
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


def tabulate(
    fit: Fit, grid: Any, group_effects: Any, estimator: Estimator, how: str = "", between: Sequence[Any] | None = None
) -> Calibration:
    """A fit's factors on a grid, with their joint covariance."""
    design = fit.design
    numeric, factors = covariates(design, ["rho"])
    if design.recipe.catches:
        if fit.problem.spans[0].stop > 1 or not fit.problem.has_constant:
            raise InputError("A calibration matches columns by name, so it needs a model made from a formula.")
        numeric, factors = [], []
    versus, vessels = _compared(fit, between)
    factors = [
        name
        for name in dict.fromkeys(factors + grouping_columns(design, fit.problem, group_effects))
        if name not in versus
    ]
    numeric = [name for name in numeric if name not in versus]
    length, own_rows = next(iter(numeric), None), grid is None or (np.ndim(grid) == 1 and not hasattr(grid, "keys"))
    if own_rows and len(numeric) > 1:
        raise InputError(
            f"The factor depends on {listing(numeric)}, and a calibration interpolates on one column. Pass grid=, a "
            f"frame in which {listing(numeric[1:])} is held at one value or takes the values to be matched."
        )
    if own_rows:
        table = _default_grid(fit, factors, length, grid)
    else:
        frame = columns.as_frame(grid, "grid")
        table = pd.DataFrame(
            {name: columns.complete(columns.column(frame, name, "grid")) for name in factors + numeric}, frame.index
        )
        table = table.drop_duplicates() if table.size else table[:1]
        numeric.sort(key=lambda name: -table[name].nunique())
        length = next(iter(numeric), None)
    held = {name: table[name].iloc[0] for name in numeric[1:] if table[name].nunique() == 1}
    table = table.reset_index(drop=True)
    limits.check_limit(
        len(table), limits.CALIBRATION_ROWS, "The calibration would have {} rows", "Pass a coarser grid=."
    )
    orders = [table.assign(**dict(zip(versus, (between or ())[::step], strict=True))) for step in (1, -1)]
    exog = design.sides["rho"].matrix[:1] if design.recipe.catches else orders[0]
    rows = fit.new_rows(exog, group_effects=group_effects)
    if grid is not None and length:
        _warn_beyond(fit, table, factors, length)
    link, loadings, unbounded = estimator(rows)
    if versus:  # whatever comes of merely being first cancels
        if len((back := fit.new_rows(orders[1], group_effects=group_effects)).rows) != len(rows.rows) or not len(link):
            raise InputError("These data cannot tell the intercept from the vessels. Start the formula with 0 +.")
        other = estimator(back)
        link, loadings, unbounded = (link - other[0]) / 2, (loadings - other[1]) / 2, unbounded | other[2]
    table = table.take(rows.rows).drop(columns=list(held))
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
    # The same covariance in as few columns as it needs.
    left, sizes, _ = np.linalg.svd(loadings[~unbounded], full_matrices=False)
    rank = sizes > 1e-8 * sizes.max(initial=0)
    facts = [fit.label, *(f"at {name} = {value:g}" for name, value in held.items()), f"{len(design.table):,} rows"]
    source = ", ".join(filter(None, [*facts, how, "simulated data" * design.simulated]))
    found = FactorTable.checked(
        table[~unbounded], length, np.exp(link[~unbounded]), left[:, rank] * sizes[rank], False, source
    )
    return Calibration(vessels, [(found, 1)], _measure(fit), effort=design.effort)
