import numpy as np
import pytest
from matplotlib import pyplot

import calibmodels as cm


def test_the_figure_shows_the_fit_over_the_class_estimates(tows):
    fit = cm.binomial("a | b ~ length", tows).fit()
    (axis,) = fit.plot().axes
    points, line = axis.lines[:2]
    by_length = tows.groupby("length")[["a", "b"]].sum()
    np.testing.assert_allclose(points.get_ydata(), by_length["a"] / by_length["b"])
    np.testing.assert_allclose(line.get_ydata(), fit.predict({"length": line.get_xdata()}))
    assert axis.get_ylabel() == "ρ, a ÷ b"


@pytest.mark.parametrize(
    ("terms", "options", "panels"),
    [
        ("length + season", {}, 3),
        ("season", {}, 1),
        ("1", {}, 1),
        ("1", {"x": "length", "by": "season"}, 3),
        ("length", {"which": "phi", "x": "length"}, 1),
    ],
)
def test_factors_make_panels(tows, terms, options, panels):
    figure = cm.betabinomial("a | b ~ " + terms, tows).fit().plot(**options)
    figure.canvas.draw()
    assert len(figure.axes) == panels


def test_one_given_axis_takes_every_level(tows):
    figure, axis = pyplot.subplots()
    assert cm.binomial("a | b ~ length + season", tows).fit().plot(ax=axis, points=False) is figure
    assert [label.get_text() for label in axis.get_legend().texts] == [
        f"season = {s}" for s in ("fall", "spring", "summer")
    ]
