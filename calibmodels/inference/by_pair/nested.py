"""The test between two nested fits, allowing for correlation within pairs."""

import numpy as np
import pandas as pd
from scipy import stats

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, muted
from calibmodels.fitting.objective import RowPoint
from calibmodels.inference.by_pair.covariance import satterthwaite
from calibmodels.inference.by_pair.influence import Influence
from calibmodels.inference.by_pair.score_test import Label, score_test
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import needed_columns

_BENDS = 2  # a new smooth is tested by its line and this many gentlest bends, which hold nearly all of its prior


def _log_likelihoods(fit: Fit, pairs: Array) -> Array:
    """Each pair's, given what the pairs share."""
    if isinstance(fit.point, RowPoint):
        return np.bincount(pairs, fit.point.rows.value + fit.problem.constants)
    mode, layout = fit.mixed.mode, fit.problem.layout
    found, owner = np.bincount(pairs, mode.rows.value + fit.problem.constants), np.zeros(layout.groups, int)
    owner[layout.row_groups] = pairs
    if layout.head and (owner[layout.row_groups] == pairs).all():
        normals = mode.u[: layout.head].reshape(layout.groups, -1)
        costs = (normals**2).sum(axis=1) + np.linalg.slogdet(mode.arrow.local)[1]
        return found - np.bincount(owner, costs, len(found)) / 2
    return found


def _rescaled(full: Fit, restricted: Fit, pairs: Array, statistic: float, boundaries: int) -> float:
    """The likelihood ratio over its inflation, which the pairs' shares of it show (Chandler and Bate 2007)."""
    gains = _log_likelihoods(full, pairs) - _log_likelihoods(restricted, pairs)
    spread, df = gains - gains.mean(), len(full.params) - len(restricted.params)
    if statistic <= 0 or not spread.any():
        return 1.0
    adjusted = statistic * max(2 * gains.sum(), statistic) / (spread @ spread)
    dfs, pairs_df = np.arange(df - boundaries, df + 1), len(gains) - 1
    pairs_df = pairs_df if boundaries else int(satterthwaite(spread, np.array(spread @ spread)))
    tails = [stats.f.sf(adjusted / own, own, pairs_df) if own else 0 for own in dfs]
    return float(stats.binom.pmf(dfs - dfs[0], boundaries, 0.5) @ tails)


def pvalue_by_pair(full: Fit, restricted: Fit, statistic: float, boundaries: int) -> float:
    """The p-value; NaN if the pairs are not known, or too few. ``statistic`` is the likelihood ratio."""
    known = next((fit for fit in (restricted, full) if fit.rows_repeat), None)
    if known is None or not (full.solution.usable and restricted.solution.usable):
        return np.nan
    old = {term.names for term in restricted.problem.random}
    smooths = [i for i, t in enumerate(full.problem.random) if not (t.names in old or t.grouping or t.predictor)]
    lines = full.problem.spans[0].stop - restricted.problem.spans[0].stop
    if lines + len(smooths) != len(full.params) - len(restricted.params):  # a variance or a dispersion is tested
        return _rescaled(full, restricted, known.pairs, statistic, boundaries)
    if not restricted.affordable:
        return np.nan
    bends = [np.linalg.svd(full.problem.random[i].values, full_matrices=False)[2][:_BENDS].T for i in smooths]

    def columns(exog: pd.DataFrame | None) -> Array:
        rows = full.new_rows(exog)
        if len(rows.rows) < len(known.pairs):
            raise InputError("Some rows cannot have this label.")
        line = rows.predictors[0].evaluate(full.solution.theta[full.problem.spans[0]]).jacobian.T
        places = [full.problem.layout.places[i][0] for i in smooths]
        return np.hstack([line, *(rows.latent[0][:, at] @ own for at, own in zip(places, bends, strict=True))])

    frame = pd.DataFrame({name: full.design.table.columns[name].array for name in needed_columns(full.design, ["rho"])})
    new = [name for name in frame if name not in needed_columns(restricted.design, ["rho"])]
    try:
        with muted():
            each = np.zeros(len(frame), int)
            label = Label.of(
                frame[new],
                known.pairs,
                lambda row: columns(frame.assign(**{n: frame[n].array[each + row] for n in new})),
            )
    except InputError:  # the formula cannot be evaluated on other rows
        label = None
    influence = (
        restricted.influence if known is restricted else Influence(restricted.point, restricted.bread, known.pairs)
    )
    return score_test(influence, columns(None), lines + sum(own.shape[1] for own in bends), label)
