"""Step 3: the distribution of θ among species, and each species' posterior (a Fay-Herriot model, by empirical Bayes).

Most species have θ ~ N(μ, Σ). A small share ε are *unusual*, with θ ~ N(μ, Σ + W) for a wide W, so that a species which
truly differs keeps its own curve and does not distort the rest. Given a covariance S of either kind, and a species'
evidence Λ and h, its posterior is normal:

    C = (Λ + S⁻¹)⁻¹,    m = μ + C(h - Λμ)

A species that would inflate Σ can hide in it. So one is also taken to be unusual if any of its coefficients is over 3
standard deviations from where the other species put it.

μ, Σ and ε are found by EM, with weak priors that matter only for a handful of species. The error of μ is added to
each posterior, and is allowed for in Σ as REML would. A species on its own has only the wide distribution, about 0.

References
----------
Fay and Herriot (1979), JASA 74: 269-277.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from calibmodels.common.arrays import Array

# Each of these multiplies the layout's prior variances.
_WIDE = 3.0  # W
_AMONG_SPECIES = 0.7  # the prior guess at Σ
_OF_MEAN = 0.4  # the prior variance of μ

_GUESS_SPECIES = 2  # the number of species that the guess at Σ counts as
_UNUSUAL, _UNUSUAL_SPECIES = 0.05, 20  # the prior guess at ε, and the number of species that it counts as
_OUTLYING = 3.0  # standard deviations, which three coefficients in a thousand exceed by chance
_STEPS = 60  # of EM. A fixed number keeps the result a smooth function of the data.


@dataclass(frozen=True)
class Common:
    """μ with its covariance, Σ, W and ε, and the number of species that they came from."""

    mean: Array
    mean_cov: Array
    cov: Array
    wide: Array
    unusual_share: float
    species: int

    @classmethod
    def for_one_species(cls, prior_sd: Array) -> "Common":
        """The wide distribution alone."""
        zero = np.zeros((len(prior_sd),) * 2)
        return cls(np.zeros(len(prior_sd)), zero, _WIDE * np.diag(prior_sd**2), zero, _UNUSUAL, 1)

    def marginal(self, kept: Array) -> "Common":
        """The distribution of some of the coefficients."""
        block = np.ix_(kept, kept)
        mean_cov, cov, wide = self.mean_cov[block], self.cov[block], self.wide[block]
        return Common(self.mean[kept], mean_cov, cov, wide, self.unusual_share, self.species)

    @property
    def covs(self) -> Array:
        """S for a usual species and for an unusual one."""
        return np.array([self.cov, self.cov + self.wide])


@dataclass(frozen=True)
class Posterior:
    """Arrays by species, and then by kind: usual and unusual.

    Attributes
    ----------
    probability : of each kind.
    departure, cov : m - μ, and C.
    log_evidence : by species, the log of its data's probability under the common distribution, over that if θ = 0.
    """

    common: Common
    probability: Array
    departure: Array
    cov: Array
    log_evidence: Array

    @classmethod
    def of(cls, common: Common, precision: Array, shift: Array, outlying: Array | None = None) -> "Posterior":
        """From every species' Λ and h. The ``outlying`` ones are known to be unusual."""
        residual = shift - precision @ common.mean
        cov = np.linalg.inv(precision[:, None] + np.linalg.inv(common.covs))
        departure = np.einsum("skij,sj->ski", cov, residual)

        at_mean = (shift - precision @ common.mean / 2) @ common.mean
        log_volume = np.linalg.slogdet(cov)[1] - np.linalg.slogdet(common.covs)[1]
        log_joint = (np.einsum("ski,si->sk", departure, residual) + log_volume) / 2
        log_joint += np.log([1 - common.unusual_share, common.unusual_share])
        if outlying is not None:
            log_joint[outlying] += [-np.inf, -np.log(common.unusual_share)]
        log_evidence = at_mean + np.logaddexp.reduce(log_joint, axis=1)
        return cls(common, softmax(log_joint, axis=1), departure, cov, log_evidence)

    @property
    def mean(self) -> Array:
        """Each species' estimate of θ."""
        return self.common.mean + np.einsum("sk,ski->si", self.probability, self.departure)

    @property
    def pull(self) -> Array:
        """How each species' estimate moves with μ: C·S⁻¹, averaged over the kinds."""
        return np.einsum("sk,skij->sij", self.probability, self.cov @ np.linalg.inv(self.common.covs))

    @property
    def whole_cov(self) -> Array:
        """Each species' covariance of θ: within the kinds, between them, and from the error of μ."""
        between = self.departure + self.common.mean - self.mean[:, None]
        of_kinds = self.cov + between[..., :, None] * between[..., None, :]
        pull = self.pull
        return np.einsum("sk,skij->sij", self.probability, of_kinds) + pull @ self.common.mean_cov @ pull.mT


def _expectation_maximization(precision: Array, shift: Array, prior_sd: Array, outlying: Array) -> Common:
    species, prior = len(shift), np.diag(prior_sd**2)
    precision_of_mean = np.linalg.inv(_OF_MEAN * prior)
    common = Common(np.zeros(len(prior)), 0 * prior, prior, _WIDE * prior, _UNUSUAL, species)
    for _ in range(_STEPS):
        posterior = Posterior.of(common, precision, shift, outlying)
        usual, pull = posterior.probability[:, 0], posterior.pull

        # μ, by a step of generalized least squares.
        information = (precision @ pull).sum(axis=0) + precision_of_mean
        mean_cov = np.linalg.inv((information + information.T) / 2)
        score = np.einsum("sij,si->j", pull, shift - precision @ common.mean) - precision_of_mean @ common.mean
        mean = common.mean + mean_cov @ score

        # Σ, as the usual species' expected squares about μ.
        departure, own_share = posterior.departure[:, 0], np.eye(len(prior)) - pull
        squares = posterior.cov[:, 0] + departure[:, :, None] * departure[:, None, :]
        squares += own_share @ mean_cov @ own_share.mT
        guess = _GUESS_SPECIES * _AMONG_SPECIES * prior
        cov = (np.einsum("s,sij->ij", usual, squares) + guess) / (usual.sum() + _GUESS_SPECIES)

        unusual_share = (species - usual.sum() + _UNUSUAL * _UNUSUAL_SPECIES) / (species + _UNUSUAL_SPECIES)
        common = Common(mean, mean_cov, cov, common.wide, float(unusual_share), species)
    return common


def _largest_z(common: Common, precision: Array, shift: Array) -> Array:
    """For each species, the largest score test of shifting one coefficient, with its own part taken out of μ and Σ."""
    posterior = Posterior.of(common, precision, shift)
    usual, departure = posterior.probability[:, :1, None], posterior.departure[:, 0]
    squares = posterior.cov[:, 0] + departure[:, :, None] * departure[:, None, :]
    weight = usual.sum() + _GUESS_SPECIES
    cov_of_others = (weight * common.cov - usual * squares) / (weight - usual) + common.mean_cov
    residual = shift - precision @ common.mean
    mean_of_others = common.mean - np.einsum("sij,si->sj", posterior.pull, residual) @ common.mean_cov

    # The score is (I + ΛΣ)⁻¹(h - Λμ), and its variance is (I + ΛΣ)⁻¹Λ.
    discount = np.linalg.inv(np.eye(len(common.mean)) + precision @ cov_of_others)
    score = np.einsum("sij,sj->si", discount, shift - np.einsum("sij,sj->si", precision, mean_of_others))
    variance = np.einsum("sij,sji->si", discount, precision)
    is_informed = variance * np.diag(common.cov) > 1e-3
    return np.where(is_informed, np.abs(score) / np.sqrt(np.abs(variance) + 1e-300), 0).max(axis=1)


def estimate_common(precision: Array, shift: Array, prior_sd: Array) -> tuple[Common, Array]:
    """The common distribution, from every species' Λ and h, and which species are outlying."""
    outlying = np.zeros(len(shift), bool)
    if len(shift) == 1:
        return Common.for_one_species(prior_sd), outlying
    common = _expectation_maximization(precision, shift, prior_sd, outlying)
    outlying = _largest_z(common, precision, shift) > _OUTLYING
    if outlying.any():
        common = _expectation_maximization(precision, shift, prior_sd, outlying)
    return common, outlying
