import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from scipy import stats

import calibmodels as cm
from calibmodels.plots.bands import Series, draw_curves
from calibmodels.plots.classes import classes_of

from support import correlated_tows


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


@pytest.fixture(scope="module")
def districts():
    return sm.datasets.star98.load_pandas().data


@pytest.mark.parametrize(("x", "rows"), [("LOWINC", 303), ("LOWINC", 90), ("PCTYRRND", 303), ("PCTCHRT", 303)])
def test_every_district_is_in_a_point_whether_or_not_its_value_repeats(districts, x, rows):
    districts = districts[:rows]
    classes = classes_of(districts[x].to_numpy())
    totals = districts.groupby(classes)[["NABOVE", "NBELOW"]].sum()
    fit = cm.binomial(f"NABOVE | NBELOW ~ {x}", districts).fit()
    (axis,) = fit.plot(which="proportion").axes
    points, line = axis.lines[:2]
    assert 4 <= len(totals) <= 33
    np.testing.assert_allclose(points.get_ydata(), totals["NABOVE"] / totals.sum(axis=1), rtol=1e-6)
    np.testing.assert_allclose(line.get_ydata(), fit.predict({x: line.get_xdata()}, which="proportion"))
    assert (axis.get_yscale(), axis.get_ylim()) == ("linear", (0, 1))


def test_bins_sets_the_number_of_points(districts):
    fit = cm.betabinomial("NABOVE | NBELOW ~ PTRATIO", districts).fit()
    quartiles = districts["PTRATIO"].groupby(pd.qcut(districts["PTRATIO"], 4), observed=True).mean()
    np.testing.assert_allclose(fit.plot(bins=4).axes[0].lines[0].get_xdata(), quartiles, rtol=2e-3)
    with pytest.raises(cm.InputError, match="bins"):
        fit.plot(bins=0)


@pytest.mark.parametrize("build", [cm.binomial, cm.ratio])
def test_adjusted_points_are_free_of_a_correlated_covariate(build):
    rng = np.random.default_rng(0)
    x = rng.normal(size=301)
    z = x + rng.normal(size=301)
    tows = pd.DataFrame({"x": x, "z": z, "a": rng.poisson(1e5 * np.exp(z)), "b": rng.poisson(1e5, 301)})
    fit = build("a | b ~ x + z", tows).fit()
    plain, adjusted = (fit.plot(points=points).axes[0].lines[0].get_ydata() for points in (True, "adjusted"))
    np.testing.assert_allclose(adjusted, np.exp(np.median(z)), rtol=0.06)
    assert plain[-1] > 10 * plain[0]


def test_the_mean_residuals_against_a_column_have_statsmodels_errors_by_pair():
    tows = correlated_tows()
    fit = cm.binomial("a | b ~ length", tows, groups="station").fit()
    by_season, by_length = cm.plots.residuals(fit, against=["season", "length"], rng=1).axes
    _, _, (bars,) = by_season.containers[0]
    for bar, (_, rows) in zip(
        bars.get_segments(), tows.assign(r=fit.resid_quantile(rng=1)).groupby("season"), strict=True
    ):
        mean = sm.OLS(rows["r"], np.ones(len(rows))).fit(
            cov_type="cluster", cov_kwds={"groups": rows["station"]}, use_t=True
        )
        np.testing.assert_allclose(bar[:, 1], mean.conf_int().iloc[0])
    assert [label.get_text() for label in by_season.get_xticklabels()] == ["fall", "spring"]
    assert by_length.get_xlabel() == "length"


def test_residuals_are_drawn_against_dates_and_incomplete_columns(tows):
    tows["day"] = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(tows["station"], "D")
    tows["depth"] = tows["depth"].where(tows["station"] > 0).astype("Float64")
    tows["night"] = tows["station"] % 2 == 0
    fit = cm.betabinomial("a | b ~ length", tows, groups="station").fit()
    figure = cm.plots.residuals(fit, against=["day", "depth", "night"], rng=1)
    figure.canvas.draw()
    assert [axis.get_title() for axis in figure.axes] == ["", "Not shown: 13 rows without a value", ""]
    with pytest.raises(cm.InputError, match="depth"):
        cm.plots.residuals(fit, against="dept")


def test_a_parameter_that_is_negative_stays_on_the_axis():
    line = pd.DataFrame(
        {"x": [0, 1], "predicted": [-2.0, 1], "ci_lower": [-3.0, 0], "ci_upper": [-1.0, 2], "dense": True}
    )
    (axis,) = draw_curves({"": [Series("", line)]}, None, xlabel="", ylabel="", reference=None, log=False).axes
    assert list(axis.lines[0].get_ydata()) == [-2, 1]
    assert axis.get_ylim()[0] < -3
