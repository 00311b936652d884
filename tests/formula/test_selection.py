"""Selection curves, against SELECT's published fit and a likelihood written out by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import calibmodels as cm

from differences import derivative
from support import shared

LENGTHS = np.arange(20, 45)


def retained(length, l50, span, delta=1.0):
    quartiles = special.logit(np.array([0.25, 0.5, 0.75]) ** delta)
    return special.expit(quartiles[1] + (quartiles[2] - quartiles[0]) * (length - l50) / span) ** (1 / delta)


def trouser(seed=0, hauls=1, delta=1.0, sd=0.0, l50=30):
    """Simulated catches with a split of 0.6 and a range of 4."""
    rng = np.random.default_rng(seed)
    rho = 1.5 * retained(LENGTHS, l50, 4, delta) * rng.lognormal(0, sd, (hauls, 1))
    rows = {"haul": np.repeat(np.arange(hauls), len(LENGTHS)), "length": np.tile(LENGTHS, hauls)}
    wide = rng.binomial(200, rho / (1 + rho)).ravel()
    return pd.DataFrame(rows | {"wide": wide, "fine": 200 - wide})


def test_the_haddock_give_the_published_fit():
    fit = cm.binomial("nwide | nfine ~ selection(Lengths)", cm.read_table(shared("data/selection_haddock.dat"))).fit()
    assert fit.converged
    assert list(fit.params.index) == ["Intercept", "selection_l50", "selection_range"]
    published = np.array([special.logit(0.5729), 30.177, 2.399])
    assert (np.abs(fit.params - published) < 0.01 * fit.bse).all()  # SELECT's optimizer stops about that far short
    assert 0 < fit.llf - fit.model.loglike(published) < 1e-4
    assert fit.llf == pytest.approx(-47.3744, abs=1e-4)
    assert float(re.search(r"split: ([\d.]+),", fit.notes[-1])[1]) == pytest.approx(0.5729, abs=2e-4)


@pytest.mark.parametrize("form", ["logistic", "richards"])
@pytest.mark.parametrize("split", [None, 0.6])
def test_the_fit_is_the_maximum_of_the_likelihood_written_by_hand(form, split):
    tows = trouser(delta=1 + (form == "richards"))
    fit = cm.binomial(f"wide | fine ~ selection(length, form={form!r}, split={split})", tows).fit()

    def llf(params):
        level, shape = (params[0], params[1:]) if split is None else (special.logit(split), params)
        return stats.binom.logpmf(tows["wide"], 200, special.expit(level + np.log(retained(LENGTHS, *shape)))).sum()

    best = optimize.minimize(lambda params: -llf(params), [0.3, 29, 5, 1][split is not None : 3 + (form == "richards")])
    assert fit.converged
    np.testing.assert_allclose(fit.params, best.x, atol=2e-3)
    away = fit.params.to_numpy() * 1.02
    assert fit.model.loglike(away) == pytest.approx(llf(away))
    np.testing.assert_allclose(fit.model.score(away), derivative(llf, away, 1e-3), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(fit.model.hessian(away), derivative(fit.model.score, away, 1e-3), rtol=1e-5, atol=1e-5)
    assert fit.pvalues.filter(like="selection").isna().all()


def test_it_combines_with_by_random_effects_tests_profiles_and_the_bootstrap(tmp_path):
    tows = pd.concat([trouser(1, 8, sd=0.3).assign(mesh="small"), trouser(2, 8, sd=0.3, l50=34).assign(mesh="large")])
    tows["haul"] += 8 * (tows["mesh"] == "large")
    same, apart = (
        cm.binomial(f"wide | fine ~ selection(length{by}) + (1 | haul)", tows, groups="haul").fit(cov_type=errors)
        for by, errors in (("", None), (", by=mesh", "jackknife"))
    )
    truth = {"selection_l50[large]": 34, "selection_l50[small]": 30, "selection_range[small]": 4}
    assert ((apart.params - pd.Series(truth)).abs() / apart.bse).max() < 3
    assert cm.anova(same, apart)["pvalue_by_pair"].iloc[1] < 0.02
    apart.save(tmp_path / "fit")
    assert cm.load(tmp_path / "fit").params.equals(apart.params)
    plain = cm.binomial("wide | fine ~ selection(length)", trouser()).fit()
    np.testing.assert_allclose(plain.conf_int(method="profile"), plain.conf_int(), atol=0.1)
    np.testing.assert_allclose(plain.bootstrap(60, "parametric", rng=1).bse, plain.bse, rtol=0.3)
    assert cm.binomial("wide | fine ~ selection(length, 'richards')", trouser()).fit().compare_lr_test(plain).df == 1


def test_a_split_outside_its_range_is_refused():
    with pytest.raises(cm.InputError, match="between 0 and 1"):
        cm.binomial("wide | fine ~ selection(length, split=50)", trouser())
