"""Ordinary terms give the columns, names and order that statsmodels users know."""

import numpy as np
import pandas as pd
import patsy
import pytest

import calibmodels as cm

CUTS = [25, 40]


def double(x):
    return 2 * x


@pytest.fixture
def frame(tows):
    return tows.assign(deep=tows["depth"] > 100, year=2001 + tows["station"] % 4, **{"a b": tows["depth"] ** 0.5})


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "length + season",
        "0 + season",
        "season - 1 + length",
        "-1 + length",
        "length * season",
        "season:length",
        "season:deep",
        "season / length",
        "(length + season + deep) ** 2",
        "depth + season:length + deep + length:depth + season",
        'C(season, Treatment("spring")) * length',
        "C(season, Treatment(reference='summer'))",
        "C(season, Treatment(1))",
        'C(season, levels=["summer", "spring", "fall"])',
        "C(year, Sum) + C(season, Helmert)",
        "0 + C(year, Sum)",
        "C(year, Poly) + C(season, Diff)",
        'Q("a b") + I(length**2) + np.log(depth)',
        "I(length > 30)",
        "center(length) + standardize(depth)",
        "bs(length, df=5) + season",
        "bs(length, knots=CUTS, degree=2):season",
        "0 + cr(length, df=4)",
        "cr(length, df=4, constraints='center')",
        "double(center(length))",
    ],
)
def test_matrix_and_predictions_equal_patsys(frame, terms):
    expected = patsy.dmatrix(terms, frame)
    model = cm.binomial("a | b ~ " + terms, frame)
    assert model.exog_names == expected.design_info.column_names
    np.testing.assert_allclose(model.exog, expected, atol=1e-10)
    fit, new = model.fit(), frame.iloc[[3, 40, 41]]
    (rows,) = patsy.build_design_matrices([expected.design_info], new)
    np.testing.assert_allclose(fit.predict(new, which="log_rho"), rows @ fit.params.to_numpy(), atol=1e-10)
    np.testing.assert_allclose(fit.predict(rows, transform=False), fit.predict(new))
    for name in model.exog_names:
        assert fit.t_test(f"{name} = 0").tvalue == pytest.approx(fit.tvalues[name])


def test_poly_equals_r():
    frame = pd.DataFrame({"x": [1, 2, 3, 4, 5], "a": 3, "b": [1, 2, 3, 2, 1]})
    model = cm.binomial("a | b ~ poly(x, 2)", frame)
    assert model.exog_names == ["Intercept", "poly(x, 2)[1]", "poly(x, 2)[2]"]
    np.testing.assert_allclose(
        model.exog[:, 1:].T, [np.arange(-2, 3) / 10**0.5, np.array([2, -1, -2, -1, 2]) / 14**0.5], atol=1e-12
    )


def test_formula_sees_the_callers_variables(tows):
    cut, weight = 30, np.sqrt(tows["depth"].to_numpy())
    fit = cm.binomial("a | b ~ I(length > cut) + weight", tows, subset="depth > 50").fit()
    expected = cm.binomial("a | b ~ I(length > 30) + np.sqrt(depth)", tows[tows["depth"] > 50]).fit()
    assert fit.llf == pytest.approx(expected.llf, abs=1e-9)
    given = cm.binomial("a | b ~ I(length > cut) + w", tows, "depth > 50", eval_env={"cut": cut, "w": weight}).fit()
    assert given.llf == fit.llf


def test_a_column_may_share_its_name_with_a_function(tows):
    frame = tows.rename(columns={"length": "center", "season": "C", "a": "new boat"})
    fit = cm.binomial("`new boat` | b ~ center(center) + C(C)", frame).fit()
    assert fit.vessels == ("new boat", "b")
    assert fit.llf == pytest.approx(cm.binomial("a | b ~ length + season", tows).fit().llf)


def test_a_term_that_would_be_recentred_on_new_rows_is_refused(tows):
    fit = cm.binomial("a | b ~ I(length - length.mean())", tows).fit()
    with pytest.raises(cm.InputError, match="depends on which other rows"):
        fit.predict({"length": [20]})


def test_narrow_integers_do_not_wrap(tows):
    narrow = cm.binomial("a | b ~ I(length**3)", tows.astype({"length": "uint8"}))
    assert narrow.exog[:, 1].max() == 58**3
