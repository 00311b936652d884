"""Step 1: the capped ratio of one species in one measure.

For raised catches A and B, columns x, and p = ρ / (1 + ρ) with log ρ = xβ, the ratio's equations are

    Σ w·x·[A(1 - p) - Bp] = 0

where w is the weight of the row's pair, from ``fitting.capping``. A light ridge keeps β finite for a species that one
vessel never caught. It only sets the point at which the equations are made linear, and adds no information.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from calibmodels.common.arrays import Array, sum_by
from calibmodels.fitting.capping import cap_weights, pair_sizes, sensitivity
from calibmodels.workflows.calibrating.catches import EXPOSURES, Catches
from calibmodels.workflows.calibrating.pooled.layout import Layout, SizeScale

_STEPS, _SETTLED = 100, 1e-8  # of Newton's method
_RIDGE_VARIANCE = 2.0  # times the square of each coefficient's expected variation among species
_ROUGH_DISPERSION = 0.6  # for weighing the ridge against the data, before the dispersion is known
_FEW_PAIRS = 10  # beyond about this many, the ridge on the level fades faster
_MANY_PAIRS = 20  # and with a catch by each vessel in this many, it needs none
_MOST_LEVERAGE = 0.7  # so that a species' only pair has a finite error
_SHARED_BY_LENGTHS = 0.5  # the part of a typical pair's noise that is common to all its lengths


@dataclass(frozen=True)
class CappedFit:
    """The fit, and what its errors are made from. Catches are scaled so that the capped ones sum to 1.

    Attributes
    ----------
    scale : the species' lengths, if this measure has them.
    to_measure : M, which turns θ into β.
    coefficients : β.
    columns, row_weights, row_residuals : x, w(A + B) and w[A(1 - p) - Bp], for each row.
    pair_weights : w for each pair.
    slope, score : H, which is minus the derivative of the equations in β, and their value at β.
    pair_scores : each pair's part of the equations, enlarged for its leverage as the jackknife would.
    unit_scores, unit_variance : what the scores' common part, and their variance, would be for a dispersion of 1.
    effective_pairs : 1 / Σ (each pair's share of the capped catch)².
    counting_dispersion : the dispersion that counting so few fish would give by itself; 0 for weights.
    removed, gap, gap_variance : the share of the catch that the cap removed; and how far log ρ would move with that
        part put back, with its variance.
    """

    scale: SizeScale | None
    to_measure: Array
    coefficients: Array
    columns: Array
    row_weights: Array
    row_residuals: Array
    pair_weights: Array
    slope: Array
    score: Array
    pair_scores: Array
    unit_scores: Array
    unit_variance: Array
    effective_pairs: float
    counting_dispersion: float
    removed: float
    gap: float
    gap_variance: float

    @property
    def dispersion(self) -> float:
        """φ, where a pair's share p of the catch has the variance φ·p(1 - p). It is 1 if one vessel takes all."""
        return float((self.pair_scores[:, 0] ** 2).sum() / self.unit_variance[0, 0])


def _weights(catches: Catches, share: Array) -> tuple[Array, Array]:
    """Each pair's size T and weight w, given each row's p."""
    sizes = pair_sizes(catches.raised, share, catches.pairs)
    return sizes, cap_weights(sizes, catches.pair_strata)


def _effective_pairs(capped_sizes: Array) -> float:
    return float(capped_sizes.sum() ** 2 / (capped_sizes**2).sum())


def _solve(catches: Catches, x: Array, prior_sd: Array) -> Array:
    """β, by Newton's method. The weights follow β at each step."""
    first, both = catches.raised[0], catches.raised.sum(axis=0)
    beta = np.zeros(x.shape[1])
    level_is_bounded = (catches.totals > 0).sum(axis=1).min() >= _MANY_PAIRS
    for _ in range(_STEPS):
        share = expit(x @ beta)
        sizes, weights = _weights(catches, share)
        row_weight = weights[catches.pairs] / (weights[catches.pairs] @ both)
        pairs = _effective_pairs(weights * sizes)
        ridge = _ROUGH_DISPERSION / (pairs * _RIDGE_VARIANCE * prior_sd**2)
        ridge[0] = 0 if level_is_bounded else ridge[0] / (1 + pairs / _FEW_PAIRS)

        slope = (x.T * (row_weight * both * share * (1 - share))) @ x + np.diag(ridge)
        score = x.T @ (row_weight * (first - both * share)) - ridge * beta
        step = np.linalg.solve(slope, score)
        longest = np.abs(step).max()
        beta = beta + step / max(longest, 1)
        if longest < _SETTLED:
            break
    return beta


def _centred_within(strata: Array | None, scores: Array) -> Array:
    """Unpaired hauls vary about their own vessel's mean, since each vessel's number of hauls is fixed."""
    if strata is None:
        return scores
    hauls = np.bincount(strata)
    centred = scores - (sum_by(strata, scores) / hauls[:, None])[strata]
    return np.where((hauls > 1)[strata, None], centred, scores)


def _gap(catches: Catches, sizes: Array, excess: Array, weights: Array) -> tuple[float, float]:
    """The uncapped log ρ less the capped one, to first order, and its variance. ``excess`` is each pair's u."""
    by_pair = 2 * excess * (1 / sizes.sum() - weights / (weights @ sizes))
    leverage = (sizes / sizes.sum()).clip(max=_MOST_LEVERAGE)
    dfbeta = _centred_within(catches.pair_strata, by_pair[:, None])[:, 0] / (1 - leverage)
    return float(by_pair.sum()), float(dfbeta @ dfbeta)


def fit_capped(catches: Catches, measure: str, layout: Layout, terms: Array) -> CappedFit:
    """The capped ratio. ``terms`` has the terms' columns on the rows of ``catches``."""
    if layout.offset:
        exposure = catches.frame[EXPOSURES[0]] * np.exp(layout.offset)
        catches = replace(catches, frame=catches.frame.assign(**{EXPOSURES[0]: exposure}), arrays=None)
    pairs, first, both = catches.pairs, catches.raised[0], catches.raised.sum(axis=0)
    fish = catches.measured.sum(axis=0)

    scale = None
    x = np.column_stack([np.ones(len(both)), terms])
    if catches.length:
        capped = both * cap_weights(np.bincount(pairs, both), catches.pair_strata)[pairs]
        scale = SizeScale.of(catches.lengths, capped / capped.sum(), fish if catches.are_counts else np.ones(len(fish)))
        x = np.column_stack([x[:, 0], scale.columns(catches.lengths), terms])
    to_measure = layout.to_measure(measure, by_length=scale is not None)
    beta = _solve(catches, x, np.sqrt(to_measure @ layout.prior_sd**2))

    share = expit(x @ beta)
    sizes, weights = _weights(catches, share)
    row_excess = first - both * share  # A(1 - p) - Bp
    excess = np.bincount(pairs, row_excess)
    row_weight = weights[pairs] / (weights[pairs] @ both)
    binomial_variance = row_weight * both * share * (1 - share)
    slope = (x.T * binomial_variance) @ x * sensitivity(sizes, excess, weights)

    scores = sum_by(pairs, x * (row_weight * row_excess)[:, None])
    leverage = np.bincount(pairs, binomial_variance) / binomial_variance.sum()
    if catches.pair_strata is not None:
        leverage = 2 * leverage  # its share of its own vessel's catch
    pair_scores = _centred_within(catches.pair_strata, scores) / (1 - leverage.clip(max=_MOST_LEVERAGE))[:, None]

    # A typical pair's noise is partly common to its lengths, and partly each length's own.
    pair_share = weights * sizes / (weights @ sizes)
    unit_scores = sum_by(pairs, x * (row_weight * both * np.sqrt(share * (1 - share)))[:, None])
    of_each_length = (x.T * (binomial_variance * np.bincount(pairs, row_weight * both)[pairs])) @ x
    unit_variance = _SHARED_BY_LENGTHS * unit_scores.T @ unit_scores + (1 - _SHARED_BY_LENGTHS) * of_each_length

    counting_dispersion = 0.0
    if catches.are_counts and measure != "biomass":
        counting_dispersion = float(np.average(1 / np.bincount(pairs, fish).clip(min=1), weights=pair_share**2))

    gap, gap_variance = _gap(catches, sizes, excess, weights)
    return CappedFit(
        scale=scale,
        to_measure=to_measure,
        coefficients=beta,
        columns=x,
        row_weights=row_weight * both,
        row_residuals=row_weight * row_excess,
        pair_weights=weights,
        slope=slope,
        score=scores.sum(axis=0),
        pair_scores=pair_scores,
        unit_scores=unit_scores,
        unit_variance=unit_variance,
        effective_pairs=_effective_pairs(pair_share),
        counting_dispersion=counting_dispersion,
        removed=float(1 - weights @ sizes / sizes.sum()),
        gap=gap,
        gap_variance=gap_variance,
    )
