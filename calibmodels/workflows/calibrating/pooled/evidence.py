"""Step 2: a species' capped fits, in all its measures, as one normal likelihood for θ.

Near the fitted β, the stacked equations are U - H(Mθ - β), and they have some variance V. So

    log-likelihood(θ) = θ'h - θ'Λθ / 2,    Λ = M'H V⁻¹ H M,    h = M'H V⁻¹ (Hβ + U)

V is the sandwich by pair, in which one pair's measures are correlated as they are in the data. Three things are added,
since the plain sandwich is too small for few pairs and knows nothing of the cap's bias.

1. With n effective pairs it has the weight k = n / (n + 3). The rest goes to a typical variance (a generalized
   variance function), whose dispersion is 2s + (1 - s)φ₀. Here φ₀ is the survey's dispersion between hauls, and the
   species' sparseness s is the larger of 1 / (fish per pair) and (1 - k)².
2. It is widened by 1 + k² / (df + 2), for Satterthwaite's df, since it is itself an estimate.
3. The part of the catch that the cap removed may have another log ρ, by a standard deviation τ. If that part is a
   share R, the level's variance gains (Rτ)², but no more than d² + 3·var(d), where d is the gap between the uncapped
   and the capped log ρ. τ is estimated from all the species' gaps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.workflows.calibrating.pooled.capped_fit import CappedFit

_TYPICAL_PAIRS = 3  # the typical variance counts as this many pairs
_DISPERSION = 0.45  # between hauls, before any species is seen; it counts as half a well-sampled species
_LEAST_DISPERSION = 0.01
_BETWEEN_MEASURES = 0.8  # the correlation of a typical pair's noise in two measures
_SPARSE_DISPERSION = 2.0  # twice the binomial's, since a variance from a fish or a pair or two is itself so uncertain
_CAP_SD = 0.7  # τ, before any species is seen
_CAP_SPECIES = 0.3  # it counts as this share of a species whose gap is known exactly, which is a few real ones
_FEWEST_CAPPED = 4  # fits with a capped pair. The three measures of one species are too few to estimate τ from.


@dataclass(frozen=True)
class Evidence:
    """Λ and h."""

    precision: Array
    shift: Array


def typical_dispersion(fits: Sequence[CappedFit]) -> float:
    """The dispersion between hauls, φ₀, where a species typically has c + (1 - c)φ₀ and c is that of counting."""
    weight = np.array([fit.effective_pairs / (fit.effective_pairs + _TYPICAL_PAIRS) for fit in fits])
    counting = np.array([fit.counting_dispersion for fit in fits])
    beyond_counting = np.array([min(fit.dispersion, 1) for fit in fits]) - counting
    estimate = (weight @ beyond_counting + _DISPERSION / 2) / (weight @ (1 - counting) + 1 / 2)
    return float(np.clip(estimate, _LEAST_DISPERSION, 1))


def cap_sd(fits: Sequence[CappedFit]) -> float:
    """τ, by the method of moments: a gap's square has the mean R²τ² + its variance."""
    capped = [fit for fit in fits if fit.pair_weights.min() < 1]
    if len(capped) < _FEWEST_CAPPED:
        return _CAP_SD
    removed_squared = np.array([fit.removed for fit in capped]) ** 2
    variance = np.array([fit.gap_variance for fit in capped])
    excess = np.array([fit.gap for fit in capped]) ** 2 - variance
    weight = removed_squared / (variance + removed_squared * _CAP_SD**2 + 1e-12) ** 2
    prior_weight = _CAP_SPECIES / _CAP_SD**4
    estimate = (weight @ excess + prior_weight * _CAP_SD**2) / (weight @ removed_squared + prior_weight)
    return float(np.sqrt(max(estimate, 0)))


def _multipliers(fit: CappedFit, counting: float, between_hauls: float) -> tuple[float, float]:
    """What the sandwich and the unit variance are multiplied by, in V."""
    pairs = fit.effective_pairs
    own_weight = pairs / (pairs + _TYPICAL_PAIRS)
    sparseness = max(counting, (1 - own_weight) ** 2)
    typical = sparseness * _SPARSE_DISPERSION + (1 - sparseness) * between_hauls
    mixed = own_weight * fit.dispersion + (1 - own_weight) * typical

    # A small dispersion is averaged with the typical one on the log scale, so that precise pairs stay precise.
    dispersion = mixed
    if fit.dispersion < typical:
        believable = max(fit.dispersion, counting, typical / pairs**2)
        dispersion = believable**own_weight * typical ** (1 - own_weight)

    squares = fit.pair_scores[:, 0] ** 2
    df = squares.sum() ** 2 / max(squares @ squares, 1e-300)
    widening = 1 + own_weight**2 / (df + 2)
    scale = widening * dispersion / mixed
    return scale * own_weight, scale * (1 - own_weight) * typical


def _cap_bias(fit: CappedFit, tau: float) -> float:
    """The likely size of the cap's bias in log ρ. It is small where the uncapped ratio is precise and agrees."""
    largest_gap = np.sqrt(fit.gap**2 + 3 * fit.gap_variance)
    return float(min(fit.removed * tau, largest_gap))


def evidence_of(
    fits: Sequence[CappedFit], pairs: Sequence[Array], between_hauls: Sequence[float], tau: float
) -> Evidence:
    """One species' evidence. For each of its fits, ``pairs`` numbers the pairs alike in all measures."""
    counting = max(fit.counting_dispersion for fit in fits)  # for weights, which are of as few fish
    pair_count = max(int(numbers.max()) for numbers in pairs) + 1
    scores, unit_scores, unit_variances = [], [], []
    for fit, numbers, dispersion in zip(fits, pairs, between_hauls, strict=True):
        of_sandwich, of_typical = _multipliers(fit, fit.counting_dispersion or counting, dispersion)
        aligned = np.zeros((2, pair_count, len(fit.coefficients)))
        aligned[:, numbers] = fit.pair_scores, fit.unit_scores
        scores.append(aligned[0] * np.sqrt(of_sandwich))
        unit_scores.append(aligned[1] * np.sqrt(of_typical))
        unit_variances.append(fit.unit_variance * of_typical)

    sandwich = np.hstack(scores).T @ np.hstack(scores)
    typical = _BETWEEN_MEASURES * np.hstack(unit_scores).T @ np.hstack(unit_scores)
    start = 0
    for block in unit_variances:
        typical[start : start + len(block), start : start + len(block)] = block
        start += len(block)
    cap_bias = np.concatenate([fit.slope[:, 0] * _cap_bias(fit, tau) for fit in fits])
    variance = sandwich + typical + np.outer(cap_bias, cap_bias)

    # A species of one length, or seen only by day, says nothing in some directions, and V is singular there.
    variance += 1e-9 * np.diag(variance).max() * np.eye(len(variance))
    slope = np.vstack([fit.slope @ fit.to_measure for fit in fits])
    working = np.concatenate([fit.slope @ fit.coefficients + fit.score for fit in fits])
    weighted = np.linalg.solve(variance, slope)
    precision = weighted.T @ slope
    return Evidence((precision + precision.T) / 2, weighted.T @ working)
