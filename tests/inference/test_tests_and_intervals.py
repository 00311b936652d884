import numpy as np
import pytest
from scipy import optimize, stats

import calibmodels as cm

from support import quiet, simulated_tows


def fit(terms, tows, model=cm.betabinomial, **options):
    return model("a | b ~ " + terms, tows, **options).fit()


def test_lr_test_and_anova_use_chi2_for_ordinary_terms(tows):
    small, middle, large = (fit(terms, tows) for terms in ("1", "length", "length + season"))
    statistic = 2 * (large.llf - middle.llf)
    assert large.compare_lr_test(middle) == pytest.approx((statistic, stats.chi2.sf(statistic, 2), 2))
    table = cm.anova(large, small, middle)
    assert table["k"].tolist() == [2, 3, 5]
    assert table["pvalue"].iloc[2] == pytest.approx(stats.chi2.sf(statistic, 2))
    assert (table["note"] == "").all()


def test_the_binomial_is_on_the_betabinomials_boundary():
    tows = simulated_tows(phi=30)
    binomial, beta = fit("length", tows, cm.binomial), fit("length", tows)
    statistic, pvalue, _ = beta.compare_lr_test(binomial)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 1) / 2)
    assert "boundary" in cm.anova(binomial, beta)["note"].iloc[1]


def test_a_vanishing_breakpoint_points_to_the_bootstrap(tows):
    constant, fixed, free = (fit(terms, tows) for terms in ("1", "seg(length, 12, 40)", "seg(length, 12)"))
    assert "bootstrap_lr_test" in cm.anova(constant, free)["note"].iloc[1]
    assert (cm.anova(constant, fixed, free)["note"] == "").all()
    assert free.compare_lr_test(fixed).df == 1
    assert fit("C(length)", tows).compare_lr_test(fixed).df == 11
    with pytest.warns(cm.FitWarning, match="bootstrap_lr_test"):
        free.compare_lr_test(constant)


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ("depth", "length + season"),
        ("length", "seg(length, 12) + season"),
        ("seg(length, 12, 40)", "seg(length, 12, 30) + season"),
        ("offset(depth / 100)", "length"),
        ("length + season", "length"),
    ],
)
def test_fits_that_are_not_nested_are_refused(tows, small, large):
    with pytest.raises(cm.InputError, match="not nested"):
        fit(large, tows).compare_lr_test(fit(small, tows))


def test_fits_on_different_rows_are_refused(tows):
    whole, part = fit("1", tows), fit("length", tows[5:])
    for compare in (lambda: cm.anova(whole, part), lambda: cm.aictab({"whole": whole, "part": part})):
        with pytest.raises(cm.InputError, match=r"different rows \(5\d\d and 5\d\d\)"):
            compare()


def test_aictab_is_sorted_by_aicc(tows):
    fits = {terms: fit(terms, tows) for terms in ("1", "length * season", "length")}
    table = cm.aictab(fits)
    assert list(table.index) == sorted(fits, key=lambda name: fits[name].aicc) != list(fits)
    assert table.loc["length", "aicc"] == pytest.approx(-2 * fits["length"].llf + 6 + 24 / (520 - 4))
    assert table["weight"].iloc[1] / table["weight"].iloc[0] == pytest.approx(np.exp(-table["delta"].iloc[1] / 2))


@pytest.mark.parametrize("terms", ["length", "logistic(length)", "seg(length, 12)"])
def test_profile_limits_are_where_the_likelihood_has_dropped_enough(terms):
    result = fit(terms, simulated_tows(2, 30, lambda x: np.log(1 + 5 / (1 + np.exp((x - 34) / 4))), 30, 30))
    best, scale = result.params.to_numpy(), result.bse.fillna(1).to_numpy()
    simplex = {"initial_simplex": np.eye(len(best), len(best) - 1), "xatol": 1e-2, "fatol": 1e-5}
    for j, limits in enumerate(result.conf_int(method="profile").to_numpy()):
        for limit in limits:

            def minus(rest, j=j, limit=limit):
                return -result.model.loglike(np.insert(np.delete(best, j) + rest * np.delete(scale, j), j, limit))

            found = optimize.minimize(minus, np.zeros(len(best) - 1), method="Nelder-Mead", options=simplex)
            assert 2 * (result.llf + found.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=2e-3)


def test_quantile_residuals_are_normal_only_under_the_right_model():
    tows = simulated_tows(5, 150, phi=3)
    right, wrong = fit("length", tows), fit("length", tows, cm.binomial)
    assert stats.kstest(right.resid_quantile(rng=1), "norm").pvalue > 0.05
    assert stats.kstest(wrong.resid_quantile(rng=1), "norm").pvalue < 1e-6
    assert right.resid_quantile(rng=1).equals(right.resid_quantile(rng=1))


def test_simulated_catches_keep_the_totals_and_have_the_models_variance(tows):
    result = fit("length", tows)
    draws = result.simulate(nsim=300, rng=0)
    total, p, phi = tows["a"] + tows["b"], result.fittedvalues, result.predict(which="phi")
    assert (draws[7].sum(axis=1) == total).all()
    variance = stats.betabinom.var(total, p * phi, (1 - p) * phi)
    assert draws.xs("a", axis=1, level="vessel").var(axis=1).sum() == pytest.approx(variance.sum(), rel=0.02)


def test_a_test_on_an_unconverged_fit_is_doubted(tows):
    with quiet():
        stopped = cm.betabinomial("a | b ~ length", tows).fit(maxiter=1)
    assert "did not converge" in cm.anova(fit("1", tows), stopped)["note"].iloc[1]
