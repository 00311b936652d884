"""Age-length keys, and the error that they pass on.

At length j, m_j fish were aged and m_ja of them had the age a. The key is q_ja = m_ja / m_j, and where m_j is 0 it is
the logit's p_ja. An estimate θ_a has the derivatives k_ja by q_ja. One more fish of length j and age b then moves it by

    B_jab = δ_ab k_ja / m_j  +  Σ_r H_arb x_jr,     H = (∂ Σ_filled k_ja p_ja / ∂ parameters) × information⁻¹

less a constant. The first term is through that length's own shares, and the second through the filled lengths. So

    Cov(θ) = Σ_j m_j B_j S_j B_j',     S_j = (diag q_j - q_j q_j') m_j / (m_j - 1)

S_j is the covariance of one fish's age. A single fish does not show it, so there it is diag p_j - p_j p_j'.
"""

from dataclasses import dataclass

import numpy as np

from calibmodels.calibration.survey.ages.logit import Logit, fit_logit, shift_of_sums
from calibmodels.common.arrays import Array


@dataclass(frozen=True)
class Keys:
    """The key that each year uses: m_j as ``fish`` by (years, lengths), and q as ``shares`` with ages too."""

    fish: Array
    shares: Array
    logit: Logit

    @property
    def filled(self) -> Array:
        """(years, lengths): where no fish was aged."""
        return self.fish == 0

    def loadings(self, derivatives: Array) -> Array:
        """From k as (years, lengths, ages), loadings by (years, ages) whose product is Cov(θ)."""
        logit = self.logit
        year_count, _, age_count = self.shares.shape
        fish = self.fish[:, :, None]

        # B, as (years, a, lengths, b)
        by_parameter = shift_of_sums(derivatives * (fish == 0), logit.exog, logit.probabilities)
        by_score = np.linalg.solve(logit.information, by_parameter.transpose(0, 2, 1)).transpose(0, 2, 1)  # H
        influence = logit.exog[:, None] @ by_score.reshape(year_count, age_count, 2, age_count)
        direct = derivatives / fish.clip(min=1)
        for age in range(age_count):
            influence[:, age, :, age] += direct[:, :, age]

        # diag s - s s' = R R', where R = (I - s 1') diag √s
        shares = np.where(fish > 1, self.shares, logit.probabilities)
        influence -= np.einsum("yalb,ylb->yal", influence, shares)[..., None]
        influence *= np.sqrt(shares * fish**2 / (fish - 1).clip(min=1))[:, None]
        return influence.reshape(year_count, age_count, -1)


def make_keys(counts: Array, lengths: Array) -> Keys:
    """Keys from the aged fish by (years, lengths, ages). A year with none gets the key of all the years together."""
    has_ages = counts.any(axis=(1, 2))
    samples = counts[has_ages]
    if not has_ages.all():
        samples = np.concatenate([samples, counts.sum(axis=0, keepdims=True)])
    sample_of_year = np.where(has_ages, has_ages.cumsum() - 1, len(samples) - 1)

    logit = fit_logit(samples, lengths)
    fish = samples.sum(axis=2, keepdims=True)
    shares = np.where(fish > 0, samples / fish.clip(min=1), logit.probabilities)
    by_year = Logit(logit.exog[sample_of_year], logit.probabilities[sample_of_year], logit.information[sample_of_year])
    return Keys(fish[sample_of_year, :, 0], shares[sample_of_year], by_year)
