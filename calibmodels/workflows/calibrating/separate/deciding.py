"""From estimates to a verdict. One rule serves throughout: keep a part only as far as it exceeds its noise.

The *signal* S of a part is its mean square over the fish, divided by its variance. The part's true mean square is
about S - 1 times that variance. So using it removes more error than it adds if S > 2, and the best share to keep is

    k(S) = 1 - 1/S if S > 2, and otherwise 0.

The *steady* estimate s is the mean of two fits in which no pair can dominate, and u is the unbiased ratio. With s̄ for
the mean of s over the fish:

    1. shape:   c = s̄ + k(S[s - s̄]) · (s - s̄)
    2. whole:   log ρ = k(S[c]) · c,  but 0 if c has a shape and S[s] ≤ 2
    3. bias:    with d = u - s, add f(d̄) · d̄ + f(d - d̄) · (d - d̄),  where f = max(1 - t²/S, 0)

Here t is Student's 5% critical value, on the degrees of freedom of ``satterthwaite``. So with enough pairs the result
is the unbiased estimate. Steps 1 and 2 weigh the lengths by the tempered catch, and step 3 by the whole catch. Step 3
changes the verdict only if its result, with the steady estimate's error, has S > 2.
"""

from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.inference.by_pair.covariance import satterthwaite
from calibmodels.inference.prediction import critical_value
from calibmodels.workflows.calibrating.recommendation import BY_LENGTH, CONSTANT, NO_CORRECTION
from calibmodels.workflows.calibrating.separate.estimate import Estimate

_WORTH_KEEPING = 2.0  # the signal at which a part removes as much error as it adds
_BIAS_ALPHA = 0.05  # the unbiased estimate is so noisy that only a significant difference is followed
_FLAT = 1e-8  # a curve that varies by less is a constant


@dataclass(frozen=True)
class Decision:
    """A verdict, the estimate as it was shrunk, and the reasons."""

    verdict: str
    estimate: Estimate
    reasons: list[str]
    follows_large_catches: bool = False


def _share_to_keep(signal: float) -> float:
    return 1 - 1 / signal if signal > _WORTH_KEEPING else 0.0


def _share_to_follow(difference: Estimate, fish: Array) -> float:
    """The share of a difference from the unbiased estimate to follow: none until it is significant, then up to all."""
    dfbeta = np.sqrt(fish @ difference.dfbeta**2)
    df = satterthwaite(dfbeta, np.array(dfbeta @ dfbeta))
    critical_signal = critical_value(_BIAS_ALPHA, df) ** 2
    return max(1 - critical_signal / max(difference.signal(fish), 1e-300), 0.0)


def _shape_reason(signal: float) -> str:
    size = f"{np.sqrt(signal):.1f} standard errors"
    if signal > _WORTH_KEEPING:
        return f"The factor changes with length (by {size}), so a curve is used."
    return f"Any change with length is too uncertain to use ({size})."


def shrink(steady: Estimate, fish: Array) -> Decision:
    """Steps 1 and 2: what a steady estimate supports."""
    level = steady.level(fish)
    shape = steady - level
    has_shape = np.ptp(steady.log_rho) > _FLAT
    shape_share = _share_to_keep(shape.signal(fish)) if has_shape else 0.0
    kept = level + shape * shape_share

    # Shrinking the shape also shrinks its noise, so a curve must show a signal before that as well.
    signal = kept.signal(fish)
    if signal <= _WORTH_KEEPING or (shape_share and steady.signal(fish) <= _WORTH_KEEPING):
        reason = (
            "The difference between the vessels is so uncertain that correcting would add more error than it removes."
        )
        return Decision(NO_CORRECTION, kept * 0, [reason])

    reasons = [f"With less weight on the largest catches, the vessels differ by {np.sqrt(signal):.1f} standard errors."]
    if has_shape:
        reasons.append(_shape_reason(shape.signal(fish)))
    verdict = BY_LENGTH if shape_share else CONSTANT
    return Decision(verdict, kept * _share_to_keep(signal), reasons)


def follow_large_catches(
    decision: Decision, steady: Estimate, unbiased: Estimate, by_length: bool, fish: Array, tempered_fish: Array
) -> Decision:
    """Step 3: move towards the unbiased estimate where it differs significantly from the steady one.

    ``fish`` is the share of all the fish at each length, and ``tempered_fish`` the share that ``shrink`` was given.
    """
    bias = unbiased - steady
    level = bias.level(fish)
    shape = bias - level
    level_share = _share_to_follow(level, fish)
    shape_share = _share_to_follow(shape, fish) if by_length else 0.0
    moved = decision.estimate + level * level_share + shape * shape_share

    signal = Estimate(moved.log_rho, steady.dfbeta).signal(tempered_fish)
    if not (level_share or shape_share) or signal <= _WORTH_KEEPING:
        return Decision(decision.verdict, moved, decision.reasons)

    verdict = BY_LENGTH if shape_share or decision.verdict == BY_LENGTH else CONSTANT
    reasons = [] if decision.verdict == NO_CORRECTION else list(decision.reasons)
    reasons.append(
        "The large catches, which make an index, differ significantly from the rest, and the factor follows them."
    )
    return Decision(verdict, moved, reasons, follows_large_catches=True)
