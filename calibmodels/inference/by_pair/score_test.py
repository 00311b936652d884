"""The score test by pair of further columns in log ρ, which is the likelihood ratio's first-order form.

Everything is evaluated at the fit without those columns. Z, ℓ', W and each pair's s_g, L_g and one-step d_g are those
of ``influence``, in its first set of directions. With G pairs and q new columns X,

    r_g = X_g' ℓ'_g                      pair g's score for the new columns
    C_g = X_g' W_g Z_g,    C = Σ C_g     the information between them and the fitted ones
    u_g = r_g - C s_g                    its efficient score: what the fitted columns do not explain
    T = (Σ u_g)' V⁻¹ (Σ u_g),    V = Σ u_g u_g'

With shared effects V gains C P'P C', where P is the ``prior_loadings``.

If the u_g are normal, T / G is Beta(q / 2, (G - q) / 2). A few large catches can put it far from that, so the null
distribution is simulated, with no refitting, in one of two ways.

**Permutation.** If the new columns come from a label of the pair, such as its season, the labels are permuted among
the pairs, and T* is T for the X that results. That is exact for a label that is given at random, and holds in large
samples for any other (Chung and Romano 2013).

**Wild bootstrap.** Otherwise each pair's jackknifed score gets a random sign v_g (MacKinnon, Nielsen and Webb 2023):

    ũ_g = r_g + C_g d_g - C d_g                      u_g at the estimates without pair g
    u*_g = v_g ũ_g - (C_g - C L_g) Σ_h v_h d_h       the second term stands for refitting the null model
    T* = (Σ u*_g)' (Σ u*_g u*_g')⁻¹ (Σ u*_g)

**The p-value** is (1 + the number of T* ≥ T) / (1 + 2,000), from draws with a fixed seed. With fewer than 10 such
draws it is lowered, if that is lower, to the larger of two tail areas: that of the beta above, and that of the beta
with the mean and variance of T* / G. A problem too large to simulate gets the first of those alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from calibmodels.common.arrays import Array, row_dot
from calibmodels.common.keys import number_rows
from calibmodels.fitting.leave_out import summing
from calibmodels.inference.by_pair.influence import Influence, row_scores

_BATCHES = 8
_BATCH_SIZE = 250  # 2,000 draws in all give a p-value of 0.05 to within a tenth
_FEWEST_IN_TAIL = 10  # fewer draws than this beyond the statistic cannot measure the tail
_MOST_LEVELS = 24  # a label with more values is permuted in this many classes
_MOST_CELLS = 30_000  # of pairs by new by fitted columns; with more, the normal theory is used, and is near enough
_NEW = 1e-6  # the share of a column that must lie outside the fitted ones


@dataclass(frozen=True)
class Label:
    """A property of the pair, such as its season, from which the new columns are made.

    ``levels`` has each pair's level. ``columns[k]`` is the X that the rows would have if every pair had level k.
    """

    levels: Array
    columns: Array

    @classmethod
    def of(cls, values: pd.DataFrame, pairs: Array, columns_at: Callable[[int], Array]) -> "Label | None":
        """The label that ``values`` make; None if they vary within a pair, or cannot be put in a few levels.

        ``columns_at(row)`` gives the X that the rows would have if they all had the values of that row.
        """
        if values.empty or values.isna().any(axis=None):
            return None
        level_of_row, example_rows = number_rows(values, list(values))
        first_row_of_pair = np.unique(pairs, return_index=True)[1]
        levels = level_of_row[first_row_of_pair]
        if (levels[pairs] != level_of_row).any():
            return None

        n_levels = len(example_rows)
        if n_levels > _MOST_LEVELS:
            is_one_number = values.shape[1] == 1 and values.dtypes.iloc[0].kind in "iufM"
            if not is_one_number:
                return None
            # Classes of neighbouring values, each represented by its middle one.
            middles = (2 * np.arange(_MOST_LEVELS) + 1) * n_levels // (2 * _MOST_LEVELS)
            example_rows = example_rows[middles]
            levels = levels * _MOST_LEVELS // n_levels
        return cls(levels, np.array([columns_at(int(row)) for row in example_rows]))


def score_test(influence: Influence, x: Array, max_df: int, label: Label | None = None) -> float:
    """The p-value of adding the columns ``x`` to log ρ; NaN if none is new, or the pairs are too few.

    ``x`` may include fitted columns. Its ``max_df`` combinations that lie furthest from those are tested.
    """
    fitted_basis = _fitted_basis(influence)
    combinations = _new_combinations(x, fitted_basis, max_df)
    df = combinations.shape[1]
    n_pairs = len(influence.scores)
    if not 0 < df < n_pairs:
        return np.nan

    new_scores, cross_information = _scores_and_information(influence, x @ combinations)
    statistic = float(_efficient_statistic(influence, new_scores, cross_information.sum(axis=0)))
    normal_pvalue = float(stats.beta.sf(statistic / n_pairs, df / 2, (n_pairs - df) / 2))
    if cross_information.size > _MOST_CELLS:
        return normal_pvalue

    rng = np.random.default_rng(0)
    if label is not None and _is_all_from_label(label, combinations, fitted_basis):
        batches = _permutations(influence, label.levels, label.columns @ combinations, rng)
    else:
        batches = _wild_bootstrap(influence, new_scores, cross_information, rng)
    null_statistics = np.concatenate(list(batches))
    return _simulated_pvalue(statistic / n_pairs, null_statistics / n_pairs, normal_pvalue)


def _fitted_basis(influence: Influence) -> Array:
    """An orthonormal basis of the columns that log ρ has already."""
    fixed_columns = influence.point.parts[0].jacobian.T
    fitted = np.hstack([fixed_columns, influence.design[0, :, : influence.n_coefficients]])
    norms = np.linalg.norm(fitted, axis=0).clip(min=1e-300)
    basis, singular_values, _ = np.linalg.svd(fitted / norms, full_matrices=False)
    return basis[:, singular_values > _NEW]


def _residuals(columns: Array, basis: Array) -> Array:
    """What is left of some columns after regressing them on an orthonormal basis."""
    return columns - basis @ (basis.T @ columns)


def _new_combinations(x: Array, fitted_basis: Array, max_df: int) -> Array:
    """K such that X = ``x`` K has the q columns to test: the leading principal axes of what is new in ``x``."""
    norms = np.linalg.norm(x, axis=0).clip(min=1e-300)
    _, singular_values, axes = np.linalg.svd(_residuals(x / norms, fitted_basis), full_matrices=False)
    new_axes = axes[singular_values > _NEW][:max_df]
    return (new_axes / norms).T


def _is_all_from_label(label: Label, combinations: Array, fitted_basis: Array) -> bool:
    """Whether nothing new is left of X once the label is averaged out. Permuting would not disturb such a part."""
    average = label.columns.mean(axis=0) @ combinations
    return bool(np.linalg.norm(_residuals(average, fitted_basis)) < np.sqrt(_NEW))


def _scores_and_information(influence: Influence, x: Array) -> tuple[Array, Array]:
    """r_g = X_g' ℓ'_g as (pairs, q), and C_g = X_g' W_g Z_g as (pairs, q, directions)."""
    sum_by_pair = summing(influence.pairs)
    log_rho_scores = row_scores(influence.point)[0]
    new_scores = sum_by_pair @ (x * log_rho_scores[:, None])
    by_column = [sum_by_pair @ (column[:, None] * influence.weighted_design[0]) for column in x.T]
    return new_scores, np.stack(by_column, axis=1)


def _statistic(scores: Array, prior_variance: Array | float = 0.0) -> Array:
    """T = (Σu)' V⁻¹ (Σu), where the u are (pairs, q) or (draws, pairs, q)."""
    total = scores.sum(axis=-2)
    variance = scores.mT @ scores + prior_variance
    precision = np.linalg.pinv(variance, 1e-10, hermitian=True)
    return row_dot(total, (precision @ total[..., None])[..., 0])


def _efficient_statistic(influence: Influence, new_scores: Array, total_information: Array) -> Array:
    """T, from the r_g and C."""
    fitted_scores = influence.scores[:, : influence.n_coefficients]
    efficient_scores = new_scores - fitted_scores @ total_information.mT  # u_g = r_g - C s_g
    prior_root = influence.prior_loadings @ total_information.mT  # P C'
    return _statistic(efficient_scores, prior_root.mT @ prior_root)


def _permutations(influence: Influence, levels: Array, columns: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Batches of T*, with the levels permuted among the pairs."""
    # Every pair's r_g and C_g at every level, so that a permutation only looks them up.
    at_levels = [_scores_and_information(influence, x) for x in columns]
    new_scores = np.array([scores for scores, _ in at_levels])
    cross_information = np.array([information for _, information in at_levels])
    pairs = np.arange(len(levels))
    for _ in range(_BATCHES):
        permuted = rng.permuted(np.tile(levels, (_BATCH_SIZE, 1)), axis=1)  # (draws, pairs)
        total_information = cross_information[permuted, pairs].sum(axis=1)
        yield _efficient_statistic(influence, new_scores[permuted, pairs], total_information)


def _wild_bootstrap(
    influence: Influence, new_scores: Array, cross_information: Array, rng: np.random.Generator
) -> Iterator[Array]:
    """Batches of T*, with a random sign on each pair's jackknifed score."""
    n_pairs, df, n_coefficients = cross_information.shape
    dfbeta = influence.one_step_dfbeta[:, :n_coefficients]
    total_information = cross_information.sum(axis=0)

    # ũ_g = r_g + C_g d_g - C d_g
    jackknifed = new_scores + row_dot(cross_information, dfbeta[:, None]) - dfbeta @ total_information.T

    # C L_g = (Z_g C')' W_g Z_g, a row at a time, since L_g itself can be large.
    sum_by_pair = summing(influence.pairs)
    projected = influence.design[..., :n_coefficients] @ total_information.T  # Z C', as (predictors, rows, q)
    explained = np.empty_like(cross_information)
    for j in range(df):
        by_row = (projected[..., j, None] * influence.weighted_design).sum(axis=0)
        explained[:, j] = sum_by_pair @ by_row
    sensitivity = (cross_information - explained).reshape(n_pairs * df, n_coefficients)  # C_g - C L_g

    for _ in range(_BATCHES):
        signs = rng.choice([-1.0, 1.0], (_BATCH_SIZE, n_pairs))
        shift_of_estimates = signs @ dfbeta  # Σ_h v_h d_h
        refitting = (shift_of_estimates @ sensitivity.T).reshape(_BATCH_SIZE, n_pairs, df)
        yield _statistic(signs[..., None] * jackknifed - refitting)


def _simulated_pvalue(observed: float, null: Array, normal_pvalue: float) -> float:
    """The p-value of T / G, given draws of T* / G. Both lie between 0 and 1."""
    n_as_large = int((null >= observed * (1 - 1e-9)).sum())  # a tie counts, despite rounding
    pvalue = (1 + n_as_large) / (1 + len(null))
    if n_as_large >= _FEWEST_IN_TAIL:
        return pvalue

    # Fit Beta(α, β) by moments: α + β = mean (1 - mean) / variance - 1.
    mean = null.mean()
    concentration = mean * (1 - mean) / (null.var() or 1) - 1
    if concentration <= 0:
        return pvalue
    fitted_pvalue = float(stats.beta.sf(observed, mean * concentration, (1 - mean) * concentration))
    return min(pvalue, max(normal_pvalue, fitted_pvalue))
