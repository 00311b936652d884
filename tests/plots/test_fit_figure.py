import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from scipy import stats

import calibmodels as cm


def test_the_figure_shows_the_fit_over_the_class_estimates(tows):
    fit = cm.binomial("a | b ~ length", tows).fit()
    (axis,) = fit.plot().axes
    points, line = axis.lines[:2]
    by_length = tows.groupby("length")[["a", "b"]].sum()
    np.testing.assert_allclose(points.get_ydata(), by_length["a"] / by_length["b"])
    np.testing.assert_allclose(line.get_ydata(), fit.predict({"length": line.get_xdata()}))
    assert axis.get_ylabel() == "ρ, a ÷ b"


@pytest.mark.parametrize("terms", ["length", "s(length)"])
def test_a_ratios_bars_are_cochrans_intervals_for_each_class(tows, terms):
    (axis,) = cm.ratio(f"a | b ~ {terms}", tows, groups="station").fit().plot().axes
    expected = []
    for _, rows in tows.groupby("length"):
        a, b, n = rows["a"], rows["b"], len(rows)
        se = np.sqrt(n / (n - 1) * ((a / a.sum() - b / b.sum()) ** 2).sum())
        expected.append(a.sum() / b.sum() * np.exp(stats.norm.ppf([0.025, 0.975]) * se))
    (bars,) = (drawn for drawn in axis.collections if isinstance(drawn, LineCollection))
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 1], expected)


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
