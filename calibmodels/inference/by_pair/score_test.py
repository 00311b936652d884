"""Testing further terms of log ρ by the pairs' scores, which is the likelihood ratio's first-order form.

With u each pair's score for the new columns, less what the fitted ones explain, the statistic is (Σu)'(Σuu')⁻¹(Σu).
A few large catches can put it far from χ², so its null distribution is simulated, with no refitting:

- If the new terms come from a label of the pair, such as its season, the labels are shuffled among the pairs. That is
  exact for a label that is given at random, and holds in large samples for any other (Chung and Romano 2013).
- Otherwise each pair's jackknifed scores get a random sign (MacKinnon, Nielsen and Webb 2023).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from calibmodels.common.arrays import Array, row_dot
from calibmodels.common.keys import number_rows
from calibmodels.fitting.leave_out import summing
from calibmodels.fitting.random_effects.laplace import LaplacePoint
from calibmodels.inference.by_pair.influence import Influence

_BATCHES, _BATCH = 8, 250  # 2,000 draws give a p-value of 0.05 to within a tenth. The seed is fixed.
_TAIL = 10  # with fewer draws beyond the statistic, the tail is that of normal theory or of a fitted beta, if larger
_LEVELS = 24  # a label with more values is shuffled in this many classes
_CELLS = 30_000  # of pairs by new by fitted columns; with more, the normal theory is used, and is near enough
_NEW = 1e-6  # the share of a column that must lie outside the fitted ones


@dataclass(frozen=True)
class Label:
    """Each pair's level, and for each level the new columns that every row would have there."""

    levels: Array
    columns: Array

    @classmethod
    def of(cls, values: pd.DataFrame, pairs: Array, columns_at: Callable[[int], Array]) -> "Label | None":
        """From columns that never vary within a pair. ``columns_at`` gives every row the values of one row."""
        if values.empty or values.isna().any(axis=None):
            return None
        codes, first = number_rows(values, list(values))
        levels = codes[np.unique(pairs, return_index=True)[1]]
        if (levels[pairs] != codes).any():
            return None
        if len(first) > _LEVELS:
            if values.shape[1] > 1 or values.dtypes.iloc[0].kind not in "iufM":
                return None
            first, levels = (
                first[(np.arange(_LEVELS) * 2 + 1) * len(first) // (2 * _LEVELS)],
                levels * _LEVELS // len(first),
            )
        return cls(levels, np.array([columns_at(int(row)) for row in first]))


def _statistic(scores: Array, of_prior: Array | float = 0.0) -> Array:
    total, squares = scores.sum(axis=-2), scores.mT @ scores + of_prior
    return row_dot(total, (np.linalg.pinv(squares, 1e-10, hermitian=True) @ total[..., None])[..., 0])


def _adjusted(influence: Influence, raw: Array, explained: Array) -> Array:
    """The statistic, once the fitted directions have explained their part. Their prior adds to its variance."""
    prior = influence.prior @ explained.mT
    return _statistic(raw - influence.scores[:, : influence.held] @ explained.mT, prior.mT @ prior)


def _by_pair(influence: Influence, x: Array) -> tuple[Array, Array]:
    """Each pair's score for some columns, and its information between them and the fit's directions."""
    point, total = influence.point, summing(influence.pairs)
    slopes = point.row_slopes if isinstance(point, LaplacePoint) else point.score
    cross = np.stack([total @ (column[:, None] * influence.weighted[0]) for column in x.T], axis=1)
    return total @ (x * slopes[0][:, None]), cross


def _shuffled(influence: Influence, levels: Array, columns: Array, rng: np.random.Generator) -> Iterator[Array]:
    raw, cross = map(np.array, zip(*(_by_pair(influence, x) for x in columns), strict=True))
    for _ in range(_BATCHES):
        at = rng.permuted(np.tile(levels, (_BATCH, 1)), axis=1), np.arange(len(levels))
        yield _adjusted(influence, raw[at], cross[at].sum(axis=1))


def _flipped(influence: Influence, raw: Array, cross: Array, rng: np.random.Generator) -> Iterator[Array]:
    held, total = influence.held, summing(influence.pairs)
    steps, explained = influence.steps[:, :held], cross.sum(axis=0)
    fitted = influence.direct[..., :held] @ explained.T
    own = [total @ (column[..., None] * influence.weighted).sum(axis=0) for column in fitted.transpose(2, 0, 1)]
    scores = raw + row_dot(cross, steps[:, None]) - steps @ explained.T
    response = (cross - np.stack(own, axis=1)).reshape(scores.size, held)
    for _ in range(_BATCHES):
        signs = rng.choice([-1.0, 1.0], (_BATCH, len(raw)))
        yield _statistic(signs[..., None] * scores - (signs @ steps @ response.T).reshape(_BATCH, *scores.shape))


def score_test(influence: Influence, x: Array, most: int, label: Label | None = None) -> float:
    """The p-value of adding columns ``x`` to log ρ, or the ``most`` new combinations of them; NaN if none is new."""
    fitted = np.hstack([influence.point.parts[0].jacobian.T, influence.direct[0, :, : influence.held]])
    fitted, sizes, _ = np.linalg.svd(fitted / np.linalg.norm(fitted, axis=0).clip(min=1e-300), full_matrices=False)
    fitted, unit = fitted[:, sizes > _NEW], np.linalg.norm(x, axis=0).clip(min=1e-300)

    def beyond(columns: Array) -> Array:
        return columns - fitted @ (fitted.T @ columns)

    _, sizes, axes = np.linalg.svd(beyond(x / unit), full_matrices=False)
    combination = (axes[sizes > _NEW][:most] / unit).T
    if not 0 < (df := combination.shape[1]) < (pairs := len(influence.scores)):
        return np.nan
    raw, cross = _by_pair(influence, x @ combination)
    statistic = float(_adjusted(influence, raw, cross.sum(axis=0)))
    normal = float(stats.beta.sf(statistic / pairs, df / 2, (pairs - df) / 2))
    if cross.size > _CELLS:
        return normal
    rng = np.random.default_rng(0)
    if label and np.linalg.norm(beyond(label.columns.mean(axis=0) @ combination)) < np.sqrt(_NEW):
        draws = _shuffled(influence, label.levels, label.columns @ combination, rng)
    else:  # shuffling would leave some of the new terms as they are
        draws = _flipped(influence, raw, cross, rng)
    null = np.concatenate(list(draws)) / pairs
    beyond_it = int((null >= statistic / pairs * (1 - 1e-9)).sum())
    pvalue, size = (1 + beyond_it) / (1 + len(null)), null.mean() * (1 - null.mean()) / (null.var() or 1) - 1
    if beyond_it >= _TAIL or size <= 0:
        return pvalue
    return min(
        pvalue, max(normal, float(stats.beta.sf(statistic / pairs, null.mean() * size, (1 - null.mean()) * size)))
    )
