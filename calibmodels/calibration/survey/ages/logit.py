"""The multinomial logit of age on length, fitted to many keys at once.

With z the length, standardized by the mean and the standard deviation of a key's aged fish,

    P(age a | z) = exp(α_a + β_a z) / Σ_b exp(α_b + β_b z)

over the ages that the key has. The youngest fish often share no length with the rest, and the likelihood then has no
maximum. So the fit maximizes

    log-likelihood - Σ (β_{a+1} - β_a)² / (2 τ²)

If lengths at age are normal with the variance σ², that step in β is (growth in a year) × (sd of all lengths) / σ².
It is about 2 for old fish and 25 for young ones, so τ = 20 restrains only a slope that the data leave unbounded.
"""

from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array

SLOPE_STEP_SD = 20.0  # τ
_TOLERANCE = 1e-9  # of Newton's decrement, which is twice the log-likelihood still to be gained
_MOST_STEPS = 200
_MOST_HALVINGS = 60
_RIDGE = 1e-8  # keeps the information invertible after a step that leaves an age no probability; it moves no optimum


@dataclass(frozen=True)
class Logit:
    """The fits. Each key's parameters are all its α and then all its β.

    Attributes
    ----------
    exog : (keys, lengths, 2), with 1 and z.
    probabilities : (keys, lengths, ages).
    information : (keys, parameters, parameters), with the penalty's.
    """

    exog: Array
    probabilities: Array
    information: Array


def _standardized(lengths: Array, fish: Array) -> Array:
    """z as (keys, lengths), from the number of aged ``fish`` at each."""
    shares = fish / fish.sum(axis=1, keepdims=True)
    centred = lengths - (shares @ lengths)[:, None]
    sd = np.sqrt((shares * centred**2).sum(axis=1, keepdims=True))
    several_lengths = (fish > 0).sum(axis=1, keepdims=True) > 1
    return centred / np.where(several_lengths, sd, 1)


def _penalty(present: Array) -> Array:
    """P in the penalty θ' P θ / 2.

    It also holds at 0 the parameters that the likelihood does not depend on: α and β of the youngest age that is
    ``present``, which is the reference, and α of each age that is not.
    """
    key_count, age_count = present.shape
    steps = np.diff(np.eye(age_count), axis=0)
    penalty = np.zeros((key_count, 2 * age_count, 2 * age_count))
    penalty[:, age_count:, age_count:] = steps.T @ steps / SLOPE_STEP_SD**2

    reference = np.arange(age_count) == present.argmax(axis=1)[:, None]
    held = np.hstack([reference | ~present, reference])
    return penalty + held[:, :, None] * np.eye(2 * age_count)


def _start(counts: Array, z: Array) -> Array:
    """Linear discriminant analysis: β_a = μ_a / σ² and α_a = log n_a - μ_a² / (2 σ²), less the reference's."""
    of_age = counts.sum(axis=1)
    means = np.einsum("kl,kla->ka", z, counts) / of_age.clip(min=1)
    between_ages = (of_age * means**2).sum(axis=1, keepdims=True) / of_age.sum(axis=1, keepdims=True)
    variance = (1 - between_ages).clip(min=0.05)  # z has the variance 1
    start = np.stack([np.log(of_age.clip(min=1)) - means**2 / (2 * variance), means / variance], axis=1)
    reference = (of_age > 0).argmax(axis=1)
    return (start - start[np.arange(len(start)), :, reference][:, :, None]).reshape(len(start), -1)


def _evaluate(params: Array, counts: Array, exog: Array, present: Array, penalty: Array) -> tuple[Array, Array]:
    """The penalized log-likelihood of each key, and its probabilities."""
    predictor = exog @ params.reshape(len(params), 2, -1)
    of_present = np.where(present[:, None, :], predictor, -np.inf)
    largest = of_present.max(axis=2, keepdims=True)
    odds = np.exp(of_present - largest)
    total = odds.sum(axis=2, keepdims=True)
    loglike = (counts * (predictor - largest - np.log(total))).sum(axis=(1, 2))
    return loglike - np.einsum("ki,kij,kj->k", params, penalty, params) / 2, odds / total


def shift_of_sums(weights: Array, exog: Array, probabilities: Array) -> Array:
    """The derivatives of Σ_j weights_ja p_ja by the parameters, as (keys, ages, parameters).

    They follow from ∂p_ja / ∂θ_rb = x_jr p_ja (δ_ab - p_jb).
    """
    weighted = (weights * probabilities).transpose(0, 2, 1)  # (keys, ages, lengths)
    identity = np.eye(probabilities.shape[2])
    blocks = []
    for column in range(exog.shape[2]):
        with_x = weighted * exog[:, None, :, column]
        blocks.append(with_x.sum(axis=2, keepdims=True) * identity - with_x @ probabilities)
    return np.concatenate(blocks, axis=2)


def _information(fish: Array, exog: Array, probabilities: Array) -> Array:
    """Σ_j m_j x_j x_j' ⊗ (diag p_j - p_j p_j'), with m_j the aged ``fish`` of length j."""
    rows = [shift_of_sums((fish * exog[:, :, column])[:, :, None], exog, probabilities) for column in range(2)]
    return np.concatenate(rows, axis=1)


def fit_logit(counts: Array, lengths: Array) -> Logit:
    """Fit ``counts`` by (keys, lengths, ages) with Newton's method. Every key must have a fish."""
    fish = counts.sum(axis=2)
    present = counts.sum(axis=1) > 0
    z = _standardized(lengths, fish)
    exog = np.stack([np.ones_like(z), z], axis=2)
    penalty = _penalty(present)

    params = _start(counts, z)
    of_equal_shares = -fish.sum(axis=1) * np.log(present.sum(axis=1))
    params[_evaluate(params, counts, exog, present, penalty)[0] < of_equal_shares] = 0  # as with far outliers
    objective, probabilities = _evaluate(params, counts, exog, present, penalty)
    information = np.zeros_like(penalty)
    curvature = penalty + _RIDGE * np.eye(params.shape[1])
    active = np.arange(len(counts))  # the keys that have not converged
    for _ in range(_MOST_STEPS):
        residuals = counts[active] - fish[active, :, None] * probabilities[active]
        score = (exog[active].transpose(0, 2, 1) @ residuals).reshape(len(active), -1)
        score -= np.einsum("kij,kj->ki", penalty[active], params[active])
        information[active] = _information(fish[active], exog[active], probabilities[active]) + curvature[active]
        step = np.linalg.solve(information[active], score[:, :, None])[:, :, 0]
        unfinished = (score * step).sum(axis=1) > _TOLERANCE * (1 + np.abs(objective[active]))
        active, step = active[unfinished], step[unfinished]
        if not len(active):
            return Logit(exog, probabilities, information)

        # Halve each key's step until it gains.
        trying = active
        for _ in range(_MOST_HALVINGS):
            trial = params[trying] + step
            value, fitted = _evaluate(trial, counts[trying], exog[trying], present[trying], penalty[trying])
            gained = value > objective[trying]
            moved = trying[gained]
            params[moved], objective[moved], probabilities[moved] = trial[gained], value[gained], fitted[gained]
            trying, step = trying[~gained], step[~gained] / 2
            if not len(trying):
                break
    raise ArithmeticError("The logit of age on length did not converge. Please report this, with the aged fish.")
