"""A refit has the rows and options of its fit, and equals the model that is written out."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.formula.syntax.parser import parse_right
from calibmodels.formula.syntax.rewriting import right_side

from support import mixed_tows, quiet, simulated_tows


def assert_same_fit(one, other):
    pd.testing.assert_series_equal(one.params, other.params, rtol=1e-6)
    pd.testing.assert_series_equal(one.bse, other.bse, rtol=1e-5)
    assert (type(one), one.cov_type, one.use_t, one.nobs) == (type(other), other.cov_type, other.use_t, other.nobs)


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("length * season", "~ . - length:season", "length + season"),
        ("length + season", ". ~ . - season + I(depth * .5 + 1.)", "length + I(depth * .5 + 1.)"),
        ("length + season", "a | b ~ . ** 2", "length + length:season + season"),
        ("length", "~ depth", "depth"),
        ("length", ". - length", "1"),
        ("1", "~ . + length", "length"),
        ("0 + season", "~ . + length", "0 + season + length"),
        ("0 + season", "~ . + 1", "season"),
        ("season", "~ . - 1", "0 + season"),
        ("length - offset(depth / 99)", "~ . - length", "offset(-1 * (depth / 99))"),
        ("length + offset(depth / 99)", "~ . - offset(depth / 99)", "length"),
        ("length + (1 | station)", "~ . - (1 | station)", "length"),
        ("s(length, k=4) * season", "~ . - s(length, k=4):season", "s(length, k=4) + season"),
        ("s(length, k=4) * season + depth", "~ . - depth", "s(length, k=4) * season"),
    ],
)
def test_a_dot_stands_for_the_present_terms(old, change, new):
    tows = simulated_tows(stations=12, sd=0.5, step=10)
    updated = cm.binomial("a | b ~ " + old, tows).fit().update(change)
    assert updated.model.formula == "a | b ~ " + new
    assert_same_fit(updated, cm.binomial("a | b ~ " + new, tows).fit())


@pytest.mark.parametrize(
    "text",
    [
        "`mesh size` * {x + 1} + Q('a.b') + np.log(x):C(f, Treatment('x ~ .'))",
        "0 + s(x) * f * g + seg(x, 20) / f + ar1(x | g)",
        "(0 + x || g/h) + (s(x) | `pair id`)",
    ],
)
def test_terms_are_read_back_from_their_text(text):
    terms = parse_right("~" + text)
    again = parse_right("~" + right_side(terms))
    assert set(map(frozenset, again.products)) == set(map(frozenset, terms.products))
    assert (again.bars, again.notes) == (terms.bars, ())


def test_rows_that_lacked_the_dropped_column_stay_out_even_after_saving():
    tows = simulated_tows()
    tows.index = tows.index % 7  # labels cannot pick the rows
    tows["depth"] = tows["depth"].mask(tows["station"] < 5)
    full = cm.betabinomial("a | b ~ length + depth", tows, "length > 12", groups="station").fit()
    expected = cm.betabinomial("a | b ~ length", tows.dropna().query("length > 12"), groups="station").fit()
    tows["a"] = 0  # what the user does to the data afterwards changes nothing
    for fit in (full, pickle.loads(pickle.dumps(full))):
        smaller = fit.update("~ . - depth")
        assert_same_fit(smaller, expected)
        assert smaller.notes[0] == full.notes[0]
        assert "missing value in 'depth'" in smaller.notes[0]
        assert_same_fit(pickle.loads(pickle.dumps(smaller)), expected)
    assert_same_fit(full.update("~ . - depth").update("~ . + depth"), full)


def test_a_new_column_may_be_missing_only_on_rows_that_were_not_fitted():
    tows = simulated_tows()
    tows["depth"] = tows["depth"].mask(tows["station"] < 2)
    with pytest.raises(cm.InputError, match=r"'depth' has 26 missing values.*fit the larger model first"):
        cm.binomial("a | b ~ length", tows).fit().update("~ . + depth")
    updated = cm.binomial("a | b ~ length", tows, "station >= 2").fit().update("~ . + depth")
    assert_same_fit(updated, cm.binomial("a | b ~ length + depth", tows).fit())


@pytest.mark.parametrize(
    ("build", "terms", "options", "how"),
    [
        (cm.betabinomial, "", {"dispersion": "~ x", "dispersion_form": "gamma"}, {"cov_type": "jackknife"}),
        (cm.binomial, "", {"effort": (2, "net")}, {"cov_type": "cluster", "cov_kwds": {"groups": "region"}}),
        (cm.quasibinomial, "", {}, {"scale": "deviance", "use_t": True}),
        (cm.quasibinomial, "", {}, {"scale": 2.5}),
        (cm.binomial, " + (1 | station)", {}, {"integration": "quadrature", "n_quad": 2}),
        (cm.binomial, " + (1 | station)", {}, {"integration": "pql"}),
        (cm.binomial, " + (1 | station)", {}, {"reml": True}),
        (cm.negbinomial, "", {"density": "~ season"}, {}),
        (cm.ratio, "", {"cap": 0.2}, {}),
    ],
)
def test_a_refit_has_the_options_of_its_fit(build, terms, options, how):
    def fit(fixed):
        return build(f"a | b ~ {fixed}{terms}", mixed_tows(), "region > 1", groups="station", **options).fit(**how)

    assert_same_fit(fit("x + season").update("~ . - season"), fit("x"))


def test_other_formulas_and_options_can_be_changed():
    tows = mixed_tows()
    fit = cm.binomial("a | b ~ x + (1 | station)", tows).fit(integration="quadrature")
    assert_same_fit(fit.update("~ x"), cm.binomial("a | b ~ x", tows).fit())
    assert_same_fit(fit.update(integration="laplace"), fit.model.fit())
    joint = cm.negbinomial("a | b ~ x", tows, density="~ x").fit()
    expected = cm.negbinomial("a | b ~ x", tows, density="~ x + season", dispersion="~ x").fit()
    assert_same_fit(joint.update(density="~ . + season", dispersion="~ x"), expected)


def test_the_terms_of_mean_weights_change_in_every_predictor():
    tows, rng = simulated_tows(step=25), np.random.default_rng(0)
    tows = tows.assign(a_kg=rng.gamma(5 * tows["a"]), b_kg=rng.gamma(5 * tows["b"]))
    full, constant = (cm.gamma_weight(f"a_kg | b_kg ~ {x}", tows, counts=("a", "b")).fit() for x in ("season", "1"))
    assert_same_fit(full.update("~ . - season"), constant)


def test_unpaired_hauls_stay_unpaired():
    hauls = simulated_tows(step=60)
    hauls = hauls.assign(a=hauls["a"].mask(hauls["station"] < 15), b=hauls["b"].mask(hauls["station"] >= 15))
    updated = cm.ratio("a | b ~ season", hauls, groups="station").fit().update("~ 1")
    assert updated.predict().iloc[0] == pytest.approx(hauls["a"].mean() / hauls["b"].mean())


def test_variables_of_the_caller_keep_the_values_that_were_fitted():
    tows = simulated_tows()
    knot, net = 30, tows["station"].to_numpy() % 2
    fit = cm.binomial("a | b ~ I(length > knot) + C(net) + season", tows, "length > 12").fit()
    deep = tows["depth"] > 100  # noqa: F841
    expected = cm.binomial("a | b ~ I(length > knot) + C(net) + deep", tows, "length > 12").fit()
    knot, net = 50, 1 - net  # noqa: F841
    assert_same_fit(fit.update("~ . - season + deep"), expected)


def test_a_subclass_is_refitted_by_its_own_fit():
    class ByPair(cm.Binomial):
        def fit(self, **options):
            result = super().fit(cov_type="jackknife", **options)
            result.marked = self.mark
            return result

    tows = simulated_tows()
    model = ByPair.from_formula("a | b ~ length + season", tows, groups="station")
    model.mark = "kept"
    updated = model.fit(use_t=False).update("~ . - season")
    assert (type(updated.model), updated.marked) == (ByPair, "kept")
    expected = cm.binomial("a | b ~ length", tows, groups="station").fit(cov_type="jackknife", use_t=False)
    assert_same_fit(updated, expected)


def test_what_cannot_be_updated_is_refused_with_the_remedy():
    fit = cm.binomial("a | b ~ length", simulated_tows()).fit()
    with pytest.raises(cm.InputError, match="loaded result has only the columns that its model used: 'a', 'b', 'len"):
        pickle.loads(pickle.dumps(fit)).update("~ . + season")
    for formula, message in [("b | a ~ .", "keeps the rows"), ("+ season", "no dot"), ("~ . + seson", "'season'")]:
        with pytest.raises(cm.InputError, match=message):
            fit.update(formula)
    with pytest.raises(cm.InputError, match="no formula for a dispersion"):
        fit.update(dispersion="~ length")
    with pytest.raises(cm.InputError, match="made from arrays"), quiet():
        cm.Binomial([[3, 4], [5, 1]]).fit().update()
    with pytest.warns(cm.DataWarning, match="nothing was removed"):
        fit.update("~ . - season")


def test_a_subclass_keeps_its_own_likelihood():
    class Halved(cm.Binomial):
        def loglikeobs(self, params):
            return super().loglikeobs(params) / 2

    tows = simulated_tows(step=10)
    halved, plain = (model.from_formula("a | b ~ length + season", tows).fit() for model in (Halved, cm.Binomial))
    assert halved.update("~ . - season").llf == pytest.approx(plain.update("~ . - season").llf / 2)
    with pytest.raises(cm.InputError, match=r"cm\.PairedLikelihood"):  # its ratios need not be χ²
        cm.anova(halved)
    np.testing.assert_allclose(halved.contrast("season").se, np.sqrt(2) * plain.contrast("season").se, rtol=1e-4)
