"""The test by pair between two nested fits.

If the larger fit only adds terms to log ρ, this is the ``score_test`` of their columns at the smaller fit.

If it adds a variance or a dispersion, the likelihood ratio LR is divided by a design effect, which is estimated from
each pair's contribution to it (after Chandler and Bate 2007). With δ_g the gain in pair g's log-likelihood,

    design effect = Σ (δ_g - mean of δ)² / max(2 Σ δ_g, LR)

since for independent rows both the variance of Σ δ_g and twice its mean are about LR. With k added parameters,
LR / design effect / k is compared with F on k and ν degrees of freedom. ν is ``satterthwaite``'s for the centred δ_g,
rounded down. If the null puts m > 0 parameters on their boundary, ν is G - 1 for G pairs, and the p-value is averaged
over k - m, ..., k added parameters with Binomial(m, ½) weights.
"""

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


def pvalue_by_pair(full: Fit, restricted: Fit, statistic: float, boundaries: int) -> float:
    """The p-value; NaN if the pairs are not known, or too few. ``statistic`` is LR, and ``boundaries`` is m."""
    if not (restricted.rows_repeat or full.rows_repeat):
        return np.nan
    if not (full.solution.usable and restricted.solution.usable):
        return np.nan
    pairs = restricted.pairs if restricted.rows_repeat else full.pairs

    new_smooths = _new_smooths(full, restricted)
    n_new_coefficients = full.problem.spans[0].stop - restricted.problem.spans[0].stop
    n_new_params = len(full.params) - len(restricted.params)
    if n_new_params != n_new_coefficients + len(new_smooths):  # a variance or a dispersion is tested
        return _adjusted_likelihood_ratio_test(full, restricted, pairs, statistic, boundaries)
    if not restricted.affordable:
        return np.nan

    bends = {term: _gentlest_bends(full, term) for term in new_smooths}
    df = n_new_coefficients + sum(axes.shape[1] for axes in bends.values())
    label = _label(full, restricted, bends, pairs)
    influence = restricted.influence if restricted.rows_repeat else Influence(restricted.point, restricted.bread, pairs)
    return score_test(influence, _log_rho_columns(full, bends, None), df, label)


def _new_smooths(full: Fit, restricted: Fit) -> list[int]:
    """The smooths in log ρ that only the larger fit has, as numbers among its random terms."""
    shared_terms = {term.names for term in restricted.problem.random}
    return [
        number
        for number, term in enumerate(full.problem.random)
        if not term.grouping and term.predictor == 0 and term.names not in shared_terms
    ]


def _gentlest_bends(fit: Fit, term: int) -> Array:
    """The leading principal axes of a smooth's penalized columns, as (coefficients, bends)."""
    _, _, axes = np.linalg.svd(fit.problem.random[term].values, full_matrices=False)
    return axes[:_BENDS].T


def _log_rho_columns(full: Fit, bends: dict[int, Array], exog: pd.DataFrame | None) -> Array:
    """The larger fit's columns of log ρ, and then each new smooth's bends, for the fitted rows or altered ones."""
    rows = full.new_rows(exog)
    if len(rows.rows) < len(full.pairs):
        raise InputError("Some rows cannot have this label.")
    coefficients = full.solution.theta[full.problem.spans[0]]
    columns = [rows.predictors[0].evaluate(coefficients).jacobian.T]
    for term, axes in bends.items():
        place = full.problem.layout.places[term][0]
        columns.append(rows.latent[0][:, place] @ axes)
    return np.hstack(columns)


def _label(full: Fit, restricted: Fit, bends: dict[int, Array], pairs: Array) -> Label | None:
    """The variables that only the larger fit uses, if they are a property of the pair that can be permuted."""
    variables = needed_columns(full.design, ["rho"])
    old_variables = needed_columns(restricted.design, ["rho"])
    new_variables = [name for name in variables if name not in old_variables]
    frame = pd.DataFrame({name: full.design.table.columns[name].array for name in variables})

    def columns_at(row: int) -> Array:
        that_row = np.full(len(frame), row)
        relabelled = frame.assign(**{name: frame[name].array[that_row] for name in new_variables})
        return _log_rho_columns(full, bends, relabelled)

    try:
        with muted():
            return Label.of(frame[new_variables], pairs, columns_at)
    except InputError:  # the formula cannot be evaluated on other rows
        return None


def _log_likelihood_by_pair(fit: Fit, pairs: Array) -> Array:
    """Each pair's log-likelihood, given what the pairs share."""
    if isinstance(fit.point, RowPoint):
        return np.bincount(pairs, fit.point.rows.value + fit.problem.constants)
    mode = fit.mixed.mode
    layout = fit.problem.layout
    conditional = np.bincount(pairs, mode.rows.value + fit.problem.constants)

    pair_of_group = np.zeros(layout.groups, int)
    pair_of_group[layout.row_groups] = pairs
    groups_lie_within_pairs = (pair_of_group[layout.row_groups] == pairs).all()
    if not (layout.head and groups_lie_within_pairs):
        return conditional
    # Laplace's approximation integrates out each group's effects u: subtract (u'u + log|H|) / 2.
    u = mode.u[: layout.head].reshape(layout.groups, -1)
    penalties = (u**2).sum(axis=1) + np.linalg.slogdet(mode.arrow.local)[1]
    return conditional - np.bincount(pair_of_group, penalties, len(conditional)) / 2


def _adjusted_likelihood_ratio_test(
    full: Fit, restricted: Fit, pairs: Array, statistic: float, boundaries: int
) -> float:
    """The p-value of LR over its design effect."""
    gains = _log_likelihood_by_pair(full, pairs) - _log_likelihood_by_pair(restricted, pairs)
    centred = gains - gains.mean()
    if statistic <= 0 or not centred.any():
        return 1.0
    variance = centred @ centred
    design_effect = variance / max(2 * gains.sum(), statistic)
    adjusted = statistic / design_effect

    df_denominator = len(gains) - 1 if boundaries else int(satterthwaite(centred, np.array(variance)))
    n_new_params = len(full.params) - len(restricted.params)
    pvalue = 0.0
    for n_off_boundary in range(boundaries + 1):
        df = n_new_params - boundaries + n_off_boundary
        if df:  # with none, the statistic is 0
            weight = stats.binom.pmf(n_off_boundary, boundaries, 0.5)
            pvalue += weight * stats.f.sf(adjusted / df, df, df_denominator)
    return float(pvalue)
