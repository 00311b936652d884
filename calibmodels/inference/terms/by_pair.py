"""The degrees of freedom of a contrast whose error is the jackknife's.

They come from how evenly the pairs inform it, after Bell and McCaffrey (2002). If a is its gradient in the directions
of ``by_pair.influence``, and L_g is pair g's information, that pair's part of its variance is w_g = a' L_g a under the
model, and

    df = (Σ w_g)² / Σ w_g² - 1

That is G - 1 for G equal pairs, and about 2 if one of the levels has three. A prediction's degrees of freedom come from
the pairs' residuals, which allows for the skew of a few large catches. In a difference between two levels that skew
mostly cancels, and those would make its test too cautious.
"""

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.fitting.leave_out import summing
from calibmodels.inference.fit import Fit
from calibmodels.inference.new_rows import NewRows


def contrast_df(fit: Fit, rows: NewRows) -> Array:
    """The degrees of freedom of each usable row."""
    influence = fit.influence
    _, by_theta, by_effects = rows.evaluate(fit.solution.theta, fit.mixed.effects if rows.latent else None)
    gradients = influence.in_directions(by_theta, by_effects)[:, : influence.n_coefficients]
    design = influence.design[..., : influence.n_coefficients]
    sum_by_pair = summing(influence.pairs)

    effective_pairs = np.full(len(gradients), np.inf)
    for i, gradient in enumerate(gradients):
        by_row = ((design @ gradient) * (influence.weighted_design @ gradient)).sum(axis=0)
        parts = (sum_by_pair @ by_row).clip(min=0)  # w_g; a pair's observed information can be negative
        if parts.any():
            effective_pairs[i] = parts.sum() ** 2 / (parts @ parts)
    return (effective_pairs.clip(max=len(influence.scores)) - 1).clip(min=1)
