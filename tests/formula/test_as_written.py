"""Nothing in a formula is dropped or reshaped without a word."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest

import calibmodels as cm

from support import ROOT

BY_ROW = [[1, 0, -1], [0, 1, -1]]


@pytest.mark.parametrize(
    ("terms", "rho"),
    [
        ("offset(log(u)) - offset(log(v))", 3 / 2),
        ("-offset(log(v))", 3),
        ("1 - (offset(log(u)) + offset(log(v)))", 6),
        ("1 - (offset(log(u)) - offset(log(v)))", 2 / 3),
        ("offset(log(u)) - offset(log(u))", 1),
        ("-offset(log(u) - log(v))", 2 / 3),
    ],
)
def test_a_subtracted_offset_is_subtracted(terms, rho):
    equal = pd.DataFrame({"a": [40, 60, 50], "b": [40, 60, 50], "u": 2.0, "v": 3.0})  # so log ρ = -offset
    assert cm.binomial(f"a | b ~ {terms}", equal).fit().predict().iloc[0] == pytest.approx(rho)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("length - depth", "subtracts 'depth'"),
        ("length - s(depth)", r"subtracts 's\(depth\)'"),
        ("length - (1 | station)", "nothing was removed"),
        ("length * length", "crossed with itself"),
        ("(length) ** 2", "is not raised"),
        ("1 / length", r"I\(1 / x\)"),
        ("depth + (length - 1)", "does not remove the intercept"),
        ("offset(log(depth)) + offset(log(depth))", "counts once"),
        ("(1 | station) + (1 | station)", "counts once"),
        ("s(length) + s(length):season", r"s\(length\) was left out"),
    ],
)
def test_what_has_no_effect_warns(tows, terms, message):
    with pytest.warns(cm.DataWarning, match=message):
        cm.binomial(f"a | b ~ {terms}", tows)


@pytest.mark.parametrize(
    "terms", ["length * season - length:season", "length * season + length * depth", "(length + depth) ** 5 - 1"]
)
def test_ordinary_removals_and_repeats_are_quiet(tows, terms):
    expected = patsy.dmatrix(terms, tows).design_info.column_names
    assert sorted(cm.binomial(f"a | b ~ {terms}", tows).exog_names) == sorted(expected)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(length - offset(depth)) * season", "cannot be in an interaction"),
        ("C(season, BY_ROW)", r"shape \(2, 3\). Transpose it"),
        ("C(season, [1, 0, -1, 0, 1, -1])", "a row for each of the 3 levels"),
        ("C(season, depth)", "a row for each of the 3 levels"),
        ("C(season, pd.Series([1, 0, -1], ['Fall', 'summer', 'spring']))", "rows are labelled 'Fall'"),
        ("C(season, Sum, contrasts=Helmert)", "two contrasts"),
        ("log(length, 10)", "log10"),
        ("np.minimum(length, 30, depth)", "takes 2 arguments"),
    ],
)
def test_what_would_be_read_as_something_else_is_refused(tows, terms, message):
    with pytest.raises(cm.InputError, match=message):
        cm.binomial(f"a | b ~ {terms}", tows)


@pytest.mark.parametrize("name", ["Sum", "Diff", "Helmert", "Poly", "Treatment"])
def test_a_column_named_like_a_contrast_is_not_taken_for_it(tows, name):
    model = cm.binomial(f"a | b ~ C(season, {name}) + {name}", tows.assign(**{name: tows["depth"]}))
    np.testing.assert_allclose(model.exog, patsy.dmatrix(f"C(season, {name}) + depth", tows), atol=1e-12)


def test_a_labelled_contrast_is_matched_by_label(tows):
    scores = pd.Series({"summer": 5.0, "fall": 1.0, "spring": 2.0})
    model = cm.binomial("a | b ~ C(season, scores)", tows, eval_env={"scores": scores.to_frame()})
    np.testing.assert_array_equal(model.exog[:, 1], tows["season"].map(scores))


def test_exp10_is_a_power_of_ten(tows):
    np.testing.assert_allclose(cm.binomial("a | b ~ exp10(depth / 99)", tows).exog[:, 1], 10 ** (tows["depth"] / 99))


def test_a_result_saved_under_the_first_rules_is_read_as_it_was_fitted():
    # Simulated rows, saved by commit f001242 from: C(f, [[1, 0, -1], [0, 1, -1]]) + C(g, Sum) + exp10(u)
    # + np.fmin(u, w, v) + offset(log(u)) - offset(log(z)), where Sum is a column.
    loaded = cm.load(ROOT / "tests" / "fixtures" / "result_v1_first_rules.pickle")
    new = {"f": ["l", "m", "s"], "g": "p", "u": 1.2, "v": 0.0, "w": 1.1}
    for fit in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert fit.model.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-8)
        np.testing.assert_allclose(fit.predict(new), [1.2002942511, 1.4175424574, 0.89432371188], rtol=1e-8)
        assert sum("ignored the subtracted offset(log(z))" in note for note in fit.notes) == 1


def test_a_saved_result_keeps_a_term_that_the_first_rules_did_not_subtract():
    # Simulated rows, saved by commit f001242 from: (1 + b):(d + e) - d
    loaded = cm.load(ROOT / "tests" / "fixtures" / "result_v1_crossed_one.pickle")
    for fit in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert list(fit.params.index) == ["Intercept", "d", "e", "b:d", "b:e"]
        assert fit.model.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-8)
