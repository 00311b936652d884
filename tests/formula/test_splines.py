"""Natural splines equal R's, and a basis that spans a constant needs no warning."""

import numpy as np
import pandas as pd
import patsy
import pytest

import calibmodels as cm

X, NEW = [10, 11, 13, 13, 17, 22, 23, 30, 41, 58], [4, 19.5, 70]
# R 4.2.2: predict(splines::ns(X, ...), NEW)
FROM_R = {
    "ns(x, 1)": [[-0.1002229657], [0.1586863624], [1.002229657]],
    "ns(x, 2)": [[-0.2521157916, 0.1399024046], [0.3612587582, -0.1787307753], [0.05028232839, 1.388282639]],
    "ns(x, 3)": [
        [0.3939616574, -0.9004837882, 0.5065221309],
        [-0.03946902695, 0.6546607877, -0.3606182209],
        [-0.6295336788, 0.4103626943, 1.219170984],
    ],
    "ns(x, df=3, intercept=True)": [
        [-0.7680181925, 0.6642578608, -0.3686055182],
        [0.1628036834, 0.4686438972, -0.2383202166],
        [-0.5769011906, 0.373757414, 1.208782013],
    ],
    "ns(x, df=2, intercept=True)": [
        [0.5651634972, -0.7960623226],
        [0.5306758806, -0.3641990146],
        [0.4183130009, 1.042839505],
    ],
    "ns(x, knots=[30, 15])": [
        [0.2256643527, -0.5722203229, 0.3465559702],
        [-0.08501486124, 0.5918078034, -0.3564289645],
        [-0.6916862132, 0.4682043263, 1.223481887],
    ],
    "ns(x, 3, boundary_knots=[12, 45])": [
        [0.5131275297, -1.166198931, 0.6530714014],
        [-0.07060135901, 0.6422228773, -0.3577846922],
        [-1.716029724, 0.4909766454, 2.225053079],
    ],
    "ns(x, knots=[20, 20])": [
        [0.3286335345, -0.657267069, 0.3286335345],
        [-0.1497293346, 0.6566982525, -0.3283491263],
        [-0.6403508772, 0.3333333333, 1.307017544],
    ],
    "ns(x, 5)": [
        [0, 0, 0.7310517755, -1.739789884, 1.008738109],
        [0.5698254907, 0.3877458103, 0.002835947278, 0.02599123491, -0.01506983653],
        [0, 0, -0.773366813, 0.445144276, 1.328222537],
    ],
}


@pytest.fixture
def frame():
    return pd.DataFrame({"x": X, "a": [9, 7, 8, 5, 6, 4, 7, 3, 5, 4], "b": [3, 4, 2, 6, 5, 7, 4, 8, 6, 9]})


@pytest.mark.parametrize("term", FROM_R)
def test_ns_has_rs_columns_within_and_beyond_the_fitted_range(frame, term):
    fit, expected = cm.binomial(f"a | b ~ 0 + {term}", frame).fit(), np.array(FROM_R[term])
    assert list(fit.params.index) == [f"{term}[{j + 1}]" for j in range(expected.shape[1])]
    np.testing.assert_allclose(fit.predict({"x": NEW}, which="log_rho"), expected @ fit.params, atol=1e-8)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ns(x, 0)", "whole number"),
        ("ns(x, knots=[58])", "strictly between the boundary knots, 10 and 58"),
        ("ns(x, 4, knots=[20])", "Give df or knots"),
        ("ns(x, 3, Boundary.knots=c(5, 60))", "boundary_knots="),
    ],
)
def test_a_bad_ns_says_what_to_write(frame, term, message):
    with pytest.raises(cm.InputError, match=message):
        cm.binomial(f"a | b ~ {term}", frame)


@pytest.mark.parametrize("terms", ["cr(length, df=4)", "cc(length, df=4)", "cr(length, df=4) * season"])
def test_a_basis_that_spans_the_intercept_loses_a_column_quietly(tows, terms):
    model, full = cm.binomial(f"a | b ~ {terms}", tows), patsy.dmatrix(terms, tows)
    assert model.exog.shape[1] == np.linalg.matrix_rank(full) == np.linalg.matrix_rank(np.hstack([model.exog, full]))
    assert model.fit().notes == []


def test_a_term_that_a_basis_repeats_still_warns(tows):
    with pytest.warns(cm.DataWarning, match="Column 'length' .* is collinear"):
        cm.binomial("a | b ~ cr(length, df=4) + length", tows)


def test_a_random_basis_that_spans_the_intercept_is_told_to_drop_that(tows):
    with pytest.raises(cm.InputError, match=r"start the bracket with 0 \+"):
        cm.binomial("a | b ~ (cr(length, df=3) | station)", tows)
