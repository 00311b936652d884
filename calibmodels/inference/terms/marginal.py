"""Marginal means, and the comparison of each two, as combinations of the predictions on a reference grid.

A mean is taken on the log scale, so that of ρ is geometric. Its errors are those of any prediction from the fit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice, listing, muted, warn
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import OF_RHO, NewRows
from calibmodels.inference.prediction import back_transform
from calibmodels.inference.terms.grid import Grid, reference_grid


@dataclass(frozen=True, kw_only=True)
class Combinations(NewRows):
    """The sums ``weights @ link`` of other rows' links. ``of_proportions`` sums the proportions in their place."""

    parts: NewRows
    weights: sparse.csr_array
    of_proportions: bool = False

    @classmethod
    def of(cls, parts: NewRows, weights: Any, index: pd.Index, of_proportions: bool = False) -> "Combinations":
        """A sum for each row of ``index``. One that needs a part which cannot be predicted is not usable."""
        weights = sparse.csr_array(weights)
        is_lacking = np.isnan(parts.spread(np.zeros(len(parts.rows))))
        usable = np.flatnonzero(abs(weights) @ is_lacking == 0)
        shared = (parts.problem, parts.target, parts.predictors, usable, index, parts.latent)
        return cls(*shared, parts=parts, weights=weights[usable][:, parts.rows], of_proportions=of_proportions)

    def link(self, theta: Array, effects: Array | None) -> Array:
        """The sums."""
        return self.evaluate(theta, effects)[0]

    def evaluate(self, theta: Array, effects: Array | None) -> tuple[Array, Array, sparse.csr_array | None]:
        """The sums, and their gradients in ``theta`` and in the effects."""
        link, by_theta, by_effects = self.parts.evaluate(theta, effects)
        values, slopes = back_transform("proportion" if self.of_proportions else "log_rho", link)
        chain = sparse.csr_array(self.weights.multiply(slopes[None, :]))  # d sum / d link
        return self.weights @ values, chain @ by_theta, None if by_effects is None else chain @ by_effects


def grid_for(fit: Fit, term: Any, at: Any, which: str, caller: str) -> Grid:
    """The reference grid of the quantity ``which``."""
    fit.design.terms(caller)  # refuses a model from arrays
    family = fit.problem.family
    check_choice("which", which, (*OF_RHO, *family.predictors[1:]))
    needs = family.needs("rho" if which in OF_RHO else which)
    return reference_grid(fit.design, [family.predictors[k] for k in needs], term, at)


def link_scale(fit: Fit, which: str) -> str:
    """The scale on which a quantity is averaged. Levels are compared by their ratio if it is "log"."""
    return {"log_rho": "identity", "proportion": "logit"}.get(which) or fit.problem.family.link(which)


def means(fit: Fit, grid: Grid, which: str) -> Combinations:
    """The mean of each level, for each setting."""
    with muted():  # the rows of the grid mean nothing to the user
        rows = fit.new_rows(grid.frame, which)
    index = _index(grid, grid.levels)
    n_averaged = len(grid.frame) // len(index)
    weights = sparse.kron(sparse.eye_array(len(index)), np.full((1, n_averaged), 1 / n_averaged))
    averages = Combinations.of(rows, weights, index)
    if len(averages.rows) < len(index):
        problem = (
            f"The mean for {listing(index.delete(averages.rows), 3)} cannot be estimated, since it takes in a "
            "combination of levels that the fitted data lack."
        )
        remedy = "Fix the other columns at levels that occur with at=, or drop the interaction or the nested term."
        if not len(averages.rows):
            raise InputError(f"{problem} {remedy}")
        warn(f"{problem} It will be NaN. {remedy}")
    return averages


def comparisons(fit: Fit, grid: Grid, which: str) -> Combinations:
    """Each level's mean less that of each later level, for each setting."""
    names = [" ".join(map(_label, level)) for level in grid.levels]
    if len(names) < 2:
        raise InputError(f"A contrast needs two levels or more, and there is only {names[0]!r}. Give more in at=.")
    first, second = np.triu_indices(len(names), 1)
    sign = "/" if link_scale(fit, which) == "log" else "-"
    labels = [f"{names[i]} {sign} {names[j]}" for i, j in zip(first, second, strict=True)]
    identity = sparse.eye_array(len(names), format="csr")
    weights = sparse.kron(sparse.eye_array(grid.n_settings), identity[first] - identity[second], format="csr")
    index = _index(grid, pd.MultiIndex.from_arrays([labels], names=["contrast"]))
    return Combinations.of(means(fit, grid, which), weights, index, of_proportions=link_scale(fit, which) == "logit")


def _label(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _index(grid: Grid, within: pd.MultiIndex) -> pd.Index:
    """A label for each row of ``within`` at each setting. The settings come last, so ``loc`` picks a curve."""
    frame = within.to_frame(index=False)
    if grid.settings is not None:
        settings = grid.settings.to_frame(index=False)
        frame = settings.merge(frame, how="cross")[[*frame, *settings]]
    return pd.MultiIndex.from_frame(frame) if frame.shape[1] > 1 else pd.Index(frame.iloc[:, 0])
