"""Step 4: the simplest description of each species that is more likely than not to be enough.

There are three: no difference between the vessels (θ = 0), a constant (no shape), and a curve. How common each is among
the species is estimated from them all, and each species' own data then give its probability of each. So a rare species
gets no correction where the vessels are alike for most species, and the common curve where they are not. A slope, a
shape or a level that is significant at 5% is always kept, so that the verdict never contradicts the estimate. Where
the vessels differ, so is a slope of over √2 standard errors.
"""

import numpy as np
from scipy.special import chdtri, softmax

from calibmodels.common.arrays import Array
from calibmodels.workflows.calibrating.pooled.common import Common, Posterior
from calibmodels.workflows.calibrating.pooled.layout import Layout
from calibmodels.workflows.calibrating.recommendation import BY_LENGTH, CONSTANT, NO_CORRECTION

_ALPHA = 0.05
_WORTH_KEEPING = 2.0  # z² at which using a slope removes as much error as it adds
_STEPS = 200  # of EM, for three shares
_NEGLIGIBLE = 0.3  # standard errors: a factor that is everywhere so near 1 is 1, at the cost of 4% of its interval


def log_evidence(common: Common, precision: Array, shift: Array, outlying: Array, layout: Layout) -> Array:
    """For each species, the log of its data's probability under each description, over that under the first."""
    flat = np.delete(np.arange(layout.size), layout.shape)
    constant = Posterior.of(common.marginal(flat), precision[:, flat][:, :, flat], shift[:, flat], outlying)
    curve = Posterior.of(common, precision, shift, outlying)
    return np.column_stack([np.zeros(len(shift)), constant.log_evidence, curve.log_evidence])


def description_shares(evidence: Array, layout: Layout) -> Array:
    """How common each description is. Each starts with one species of its own, and one species alone adds nothing."""
    guess = np.array([1.0, 1.0, 1.0] if layout.has_lengths else [1.0, 0.5, 0.5])
    shares = guess / guess.sum()
    for _ in range(_STEPS if len(evidence) > 1 else 0):
        species = description_probabilities(evidence, shares).sum(axis=0) + guess
        shares = species / species.sum()
    return shares


def description_probabilities(evidence: Array, shares: Array) -> Array:
    """For each species, the probability of each description."""
    return softmax(evidence + np.log(shares), axis=1)


def _is_significant(theta: Array, cov: Array) -> bool:
    """Whether the first of some coefficients, or all of them together, differ from 0 at the 5% level."""
    first = theta[0] ** 2 / cov[0, 0] > chdtri(1, _ALPHA)
    return bool(first or theta @ np.linalg.solve(cov, theta) > chdtri(len(theta), _ALPHA))


def verdict_of(probabilities: Array, largest_z: float, theta: Array, cov: Array, layout: Layout) -> str:
    """One species' verdict. ``largest_z`` is the furthest that its log ρ is from 0, in standard errors."""
    none, constant, _ = probabilities
    shape = layout.shape
    if layout.has_lengths and _is_significant(theta[shape], cov[shape, shape]):
        return BY_LENGTH
    if largest_z < _NEGLIGIBLE or (none > 1 / 2 and not _is_significant(theta, cov)):
        return CONSTANT if layout.offset else NO_CORRECTION
    has_slope = layout.has_lengths and theta[shape.start] ** 2 > _WORTH_KEEPING * cov[shape.start, shape.start]
    return CONSTANT if none + constant > 1 / 2 and not has_slope else BY_LENGTH


def as_described(theta: Array, verdict: str, layout: Layout) -> Array:
    """The coefficients, without those that the verdict leaves out."""
    kept = np.zeros(len(theta)) if verdict == NO_CORRECTION else theta.copy()
    if verdict == CONSTANT:
        kept[layout.shape] = 0
    return kept
