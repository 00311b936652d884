"""A prediction reads each row as the fit did, or is refused."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm


def capped(x):
    return np.minimum(x, np.quantile(x, 0.8))


def halved(x):
    return x / 2


@pytest.mark.parametrize(
    "term",
    [
        "np.minimum(length, length.quantile(0.8))",
        "capped(length)",
        "s(capped(length), k=4)",
        "center(length / length.max())",
        "I(length > length.median())",
        "length.clip(upper=length.max())",
        "pd.cut(length, 3)",
        "depth.rank()",
        "np.cumsum(depth)",
        "I(depth / len(depth))",
        "I(depth.groupby(season).transform('mean'))",
    ],
)
def test_a_term_from_the_whole_column_is_refused_on_new_rows(tows, term):
    fit = cm.binomial(f"a | b ~ {term}", tows).fit()
    with pytest.raises(cm.InputError, match="depends on which other rows"):
        fit.predict({"length": [10, 50, 90], "depth": [30, 60, 90], "season": "fall"})
    np.testing.assert_allclose(fit.predict(tows), fit.predict())


@pytest.mark.parametrize(
    "term",
    [
        "I(center(length) * center(length))",
        "I(center(length) * standardize(depth) * center(length))",
        "center(center(length) ** 2)",
        "halved(center(length) * center(length))",
        "bs(length, knots=length.quantile([0.3, 0.6]))",
        "ns(length, knots=[length.median()])",
        "np.where(length > 30, depth, 0)",
        "pd.cut(length, [0, 30, 80])",
        "length.clip(upper=40)",
    ],
)
def test_a_few_fitted_rows_get_their_fitted_values(tows, term):
    fit, rows = cm.binomial(f"a | b ~ {term}", tows).fit(), [2, 21, 300]
    np.testing.assert_allclose(fit.predict(tows.iloc[rows]), fit.predict().iloc[rows], rtol=1e-10)


@pytest.mark.parametrize("form", [pd.Series, dict, lambda row: pd.Series(row, name="depth")])
def test_a_labelled_row_is_matched_by_name(tows, form):
    row = form({"depth": 80.0, "other": 7.0, "length": 20.0})
    arrays = cm.Binomial(tows[["a", "b"]], tows[["length", "depth"]]).fit()
    formula = cm.binomial("a | b ~ 0 + length + depth", tows).fit()
    expected = np.exp(20 * arrays.params["length"] + 80 * arrays.params["depth"])
    for found in (arrays.predict(row), formula.predict(row), formula.predict(row, transform=False)):
        np.testing.assert_allclose(found, [expected])


def test_a_row_with_only_some_of_the_labels_is_refused(tows):
    fit = cm.Binomial(tows[["a", "b"]], tows[["length", "depth"]]).fit()
    with pytest.raises(cm.InputError, match="by name or in that order"):
        fit.predict(pd.Series({"depth": 80.0, "Length": 20.0}))
    np.testing.assert_allclose(fit.predict(pd.Series([20.0, 80.0])), fit.predict({"length": 20, "depth": 80}))
