"""The formulas in the docstrings of ``inference.by_pair``, worked in plain NumPy for a small binomial."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import calibmodels as cm

from support import correlated_tows

DRAWS = 2000


def fitted(tows, terms, model=cm.binomial, **options):
    return model(f"a | b ~ {terms}", tows, groups="station").fit(**options)


def logistic(x, a, n):
    beta = np.zeros(x.shape[1])
    for _ in range(25):
        p = expit(x @ beta)
        beta += np.linalg.solve(x.T * (n * p * (1 - p)) @ x, x.T @ (a - n * p))
    return beta


def by_hand(tows, x):
    """The quantities of ``influence``, with a leading axis for the pair. Every pair has the same number of rows."""
    pairs = tows["station"].nunique()
    a, n = tows["a"].to_numpy(), (tows["a"] + tows["b"]).to_numpy()
    beta = logistic(x, a, n)
    p = expit(x @ beta)
    root = np.linalg.cholesky(np.linalg.inv(x.T * (n * p * (1 - p)) @ x))
    z = (x @ root).reshape(pairs, -1, x.shape[1])
    residual = (a - n * p).reshape(pairs, -1)
    w = (n * p * (1 - p)).reshape(pairs, -1)
    s = np.einsum("gi,gij->gj", residual, z)
    information = np.einsum("gij,gi,gik->gjk", z, w, z)
    d = np.linalg.solve(np.eye(x.shape[1]) - information, s[..., None])[..., 0]
    return SimpleNamespace(G=pairs, beta=beta, A=root, Z=z, residual=residual, W=w, s=s, L=information, d=d)


def quadratic_form(u):
    return u.sum(axis=0) @ np.linalg.solve(u.T @ u, u.sum(axis=0))


def score_statistic(null, x):
    """T, with the r_g and C_g that it comes from."""
    x = x.reshape(null.G, null.Z.shape[1], -1)
    r = np.einsum("giq,gi->gq", x, null.residual)
    cross = np.einsum("giq,gi,gij->gqj", x, null.W, null.Z)
    return quadratic_form(r - null.s @ cross.sum(axis=0).T), r, cross


def simulated_pvalue(statistic, draws, pairs, q):
    count = (draws >= statistic * (1 - 1e-9)).sum()
    pvalue = (1 + count) / (1 + DRAWS)
    if count >= 10:
        return pvalue
    mean, variance = np.mean(draws / pairs), np.var(draws / pairs)
    size = mean * (1 - mean) / variance - 1
    tails = stats.beta.sf(statistic / pairs, [q / 2, mean * size], [(pairs - q) / 2, (1 - mean) * size])
    return min(pvalue, tails.max())


@pytest.mark.parametrize(("trend", "in_far_tail"), [(0, False), (3, True)])
def test_terms_that_vary_within_pairs_are_tested_by_the_wild_bootstrap_as_written(trend, in_far_tail):
    tows = correlated_tows(3, 16, slope_sd=0.4)
    tows["a"] += np.round(trend * (tows["length"] + 1) ** 3).astype(int)
    length = tows["length"].to_numpy()
    null = by_hand(tows, np.column_stack([np.ones(len(tows)), length**3]))
    statistic, r, cross = score_statistic(null, np.column_stack([length, length**2]))

    total = cross.sum(axis=0)
    jackknifed = r + np.einsum("gqj,gj->gq", cross, null.d) - null.d @ total.T
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (DRAWS, null.G))
    draws = [quadratic_form(v[:, None] * jackknifed - (cross - total @ null.L) @ (v @ null.d)) for v in signs]
    expected = simulated_pvalue(statistic, np.array(draws), null.G, 2)

    table = cm.anova(fitted(tows, "I(length**3)"), fitted(tows, "I(length**3) + length + I(length**2)"))
    assert (expected < 10 / DRAWS) == in_far_tail
    assert table["pvalue_by_pair"].iloc[1] == pytest.approx(expected, rel=1e-5)


def test_a_label_of_the_pair_is_tested_by_permutation_as_written():
    tows = correlated_tows(1, 14)
    null = by_hand(tows, np.column_stack([np.ones(len(tows)), tows["length"]]))
    is_fall = (tows.groupby("station")["season"].first() == "fall").to_numpy(float)
    statistic = score_statistic(null, is_fall[tows["station"]])[0]

    permutations = np.random.default_rng(0).permuted(np.tile(is_fall, (DRAWS, 1)), axis=1)
    draws = [score_statistic(null, labels[tows["station"]])[0] for labels in permutations]
    expected = simulated_pvalue(statistic, np.array(draws), null.G, 1)

    table = cm.anova(fitted(tows, "length"), fitted(tows, "length + season"))
    assert table["pvalue_by_pair"].iloc[1] == pytest.approx(expected, rel=1e-9)


def test_the_sandwich_the_jackknife_and_the_wald_test_are_as_written():
    tows = correlated_tows(2, 40, rho=1.1, sd=0.25, slope_sd=0.2)
    x = np.column_stack([np.ones(len(tows)), tows["length"]])
    hand = by_hand(tows, x)
    pairs, (rows, q) = hand.G, x.shape
    assert np.abs(np.einsum("gij,gj->gi", hand.Z, hand.d)).max() < 0.05  # so no pair is refitted

    c = hand.s @ hand.A.T * np.sqrt(pairs / (pairs - 1) * (rows - 1) / (rows - q))
    assert fitted(tows, "length", cov_type="cluster").cov_params().to_numpy() == pytest.approx(c.T @ c, rel=1e-6)
    c = (hand.d - hand.d.mean(axis=0)) @ hand.A.T * np.sqrt((pairs - 1) / pairs)
    jackknife = fitted(tows, "length", cov_type="jackknife")
    assert jackknife.cov_params().to_numpy() == pytest.approx(c.T @ c, rel=1e-6)

    t_squared = hand.beta @ np.linalg.solve(c.T @ c, hand.beta)
    w = np.linalg.solve(np.linalg.cholesky(c.T @ c), c.T).T
    n = q * (q + 1) / 2 / (((w**2).sum(axis=1) ** 2).sum() - ((w.T @ w) ** 2).sum() / pairs)
    assert q + 1.5 < n < pairs - 1
    expected = stats.f.sf(t_squared * (n - q + 1) / (n * q), q, n - q + 1)
    assert jackknife.wald_test(np.eye(2)).pvalue_by_pair == pytest.approx(expected, rel=1e-5)


def test_a_dispersion_is_tested_by_the_likelihood_ratio_over_its_design_effect():
    tows = correlated_tows(4, 20, sd=0.3)
    small, large = fitted(tows, "1"), fitted(tows, "1", cm.betabinomial)
    a, n = tows["a"], tows["a"] + tows["b"]
    p, phi = expit(large.params["Intercept"]), np.exp(large.params["phi_Intercept"])
    gain = stats.betabinom.logpmf(a, n, p * phi, (1 - p) * phi) - stats.binom.logpmf(a, n, a.sum() / n.sum())
    gain = np.bincount(tows["station"], gain)

    ratio = 2 * gain.sum()
    design_effect = ((gain - gain.mean()) ** 2).sum() / ratio
    expected = stats.f.sf(ratio / design_effect, 1, len(gain) - 1) / 2  # the binomial is on the boundary
    assert cm.anova(small, large)["pvalue_by_pair"].iloc[1] == pytest.approx(expected, rel=1e-6)
