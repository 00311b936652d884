import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import calibmodels as cm

OPTIONS = {"groups": "station", "sampled": ("sampled_a", "sampled_b"), "effort": ("effort_a", "effort_b")}
AT = {"length": np.array([22, 35, 48])}


def dome(length):
    return 3 * np.exp(-(((length - 35) / 20) ** 2))


@pytest.fixture(scope="module")
def hauls():
    return cm.simulate.hauls(80, rho=dome, noise=0.4, effort=(0.5, 2), rng=1)


def test_linear_terms_are_a_binomial_regression_of_the_raised_catches(hauls):
    a, b = (hauls.eval(f"{v} / sampled_{v} / effort_{v}").to_numpy() for v in "ab")
    x = sm.add_constant(hauls["length"].to_numpy(float))
    glm = sm.GLM(np.column_stack([a, b]), x, sm.families.Binomial()).fit(
        cov_type="cluster", cov_kwds={"groups": hauls["station"]}
    )
    fit = cm.ratio("a | b ~ length", hauls, **OPTIONS).fit(cov_type="cluster")
    np.testing.assert_allclose(fit.params, glm.params, rtol=1e-6)
    np.testing.assert_allclose(fit.bse, glm.bse, rtol=1e-5)


def test_the_other_order_gives_the_inverse(hauls):
    swapped = {name: value if name == "groups" else value[::-1] for name, value in OPTIONS.items()}
    one = cm.ratio("a | b ~ s(length)", hauls, **OPTIONS).fit().get_prediction(AT)
    other = cm.ratio("b | a ~ s(length)", hauls, **swapped).fit().get_prediction(AT)
    np.testing.assert_allclose(one.conf_int(), 1 / other.conf_int()[:, ::-1], rtol=1e-5)


def test_the_unit_of_the_catches_does_not_matter(hauls):
    one, other = (
        cm.ratio("a | b ~ s(length)", own, **OPTIONS).fit().get_prediction(AT).summary_frame()
        for own in (hauls, hauls.assign(a=hauls["a"] / 1234, b=hauls["b"] / 1234))
    )
    pd.testing.assert_frame_equal(one, other, rtol=1e-5)


def test_the_index_factor_is_found_without_bias_under_unequal_noise():
    found = []
    for seed in range(30):
        tows = cm.simulate.hauls(150, rho=dome, noise=(0.3, 1.0), station_sd=0.6, rng=seed)
        found.append(cm.ratio("a | b ~ s(length, k=6)", tows, **OPTIONS).fit().get_prediction(AT, "log_rho"))
    truth = np.log(dome(AT["length"]))
    mean = np.mean([own.predicted for own in found], axis=0)
    np.testing.assert_allclose(mean, truth, atol=0.1)  # the pair factor is 0.45 higher
    lower, upper = np.array([own.conf_int() for own in found]).T
    assert ((truth > lower.T) & (truth < upper.T)).mean() > 0.87


def test_the_bootstrap_of_a_curve_agrees_with_its_jackknife(hauls):
    fit = cm.ratio("a | b ~ s(length, k=5)", hauls, **OPTIONS).fit()
    drawn = fit.bootstrap(100, rng=1, progress=False).get_prediction(AT, which="log_rho")
    np.testing.assert_allclose(drawn.se, fit.get_prediction(AT, "log_rho").se, rtol=0.35)


@pytest.mark.parametrize("term", ["seg(length, 10)", "(1 | station)"])
def test_a_breakpoint_or_a_group_effect_is_refused(hauls, term):
    with pytest.raises(cm.InputError, match="linear terms and smooths"):
        cm.ratio(f"a | b ~ {term}", hauls, **OPTIONS)
