import numpy as np

import calibmodels as cm

from support import simulated_tows

AT = {"length": [10, 22, 34, 46, 58]}


def width(terms, tows):
    return np.diff(cm.binomial(f"a | b ~ {terms}", tows).fit().get_prediction(AT, "log_rho").conf_int()).ravel()


def test_a_smooth_estimated_as_a_line_has_a_wider_interval_than_the_line():
    tows = simulated_tows(phi=None)
    smooth, line = (cm.binomial(f"a | b ~ {terms}", tows).fit() for terms in ("s(length)", "length"))
    np.testing.assert_allclose(smooth.predict(AT), line.predict(AT), rtol=1e-6)
    assert (width("s(length)", tows) > 1.05 * width("length", tows)).all()
    assert (width("s(length)", tows) < width("C(length)", tows)).all()


def test_a_faint_dome_is_covered_though_the_smooth_often_flattens_it():
    def dome(length):
        return -0.35 * ((np.asarray(length) - 34) / 24) ** 2

    covered = []
    for seed in range(60):
        fit = cm.binomial("a | b ~ s(length)", simulated_tows(seed, 12, dome, phi=None)).fit()
        lower, upper = fit.get_prediction(AT, "log_rho").conf_int().T
        covered.append((lower < dome(AT["length"])) & (dome(AT["length"]) < upper))
    assert np.mean(covered) > 0.9
