import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import calibmodels as cm

from support import simulated_tows

AWKWARD = r"`$\new_<&` | `_$old`"


@pytest.fixture
def awkward():
    tows = simulated_tows(sd=0.5).rename(columns={"a": r"$\new_<&", "b": "_$old"})
    return tows.assign(season=tows["season"].replace("fall", r"_$\fall$"))


def by_season(tows):
    return cm.factors_at_length(AWKWARD, tows[tows["length"] < 15], season="season")


@pytest.mark.parametrize(
    ("draw", "panels"),
    [
        (lambda fit, tows, ax: fit.plot(groups=True, ax=ax), 1),
        (lambda fit, tows, ax: cm.plots.curves({r"_$\one$": fit, "two": fit}, ax=ax), 3),
        (lambda fit, tows, ax: cm.plots.catches(AWKWARD, tows, groups="station", ax=ax), 1),
        (lambda fit, tows, ax: cm.plots.proportions(AWKWARD, tows, groups="station", ax=ax), 1),
        (lambda fit, tows, ax: cm.plots.factors_at_length(by_season(tows), ax=ax), 4),
        (lambda fit, tows, ax: cm.plots.residuals(fit, rng=0, ax=ax), 3),
        (lambda fit, tows, ax: cm.plots.profile(fit, r"season[T.spring]", ax=ax), 1),
    ],
)
def test_figures_use_the_axes_given_and_keep_dollars_as_text(awkward, draw, panels):
    fit = cm.binomial(AWKWARD + " ~ length + season + (1 | station)", awkward).fit()
    figure, axes = pyplot.subplots(1, panels)
    assert draw(fit, awkward, axes) is figure
    figure.canvas.draw()  # mathtext would fail on \new
    labels = " ".join(axis.get_xlabel() + axis.get_ylabel() + axis.get_title() for axis in figure.axes)
    assert r"\$\new_<&" in labels


def test_each_pairs_curve_is_drawn_behind_the_populations():
    fit = cm.binomial("a | b ~ length + (1 | station)", simulated_tows(sd=0.5)).fit()
    lines = fit.plot(groups=True, points=False).axes[0].lines
    np.testing.assert_allclose(lines[0].get_ydata(), fit.predict(group_effects=True)[:13])
    assert len(lines) == 40 + 2


def test_the_envelopes_are_the_distributions_quantiles(tows):
    tows = tows.drop(columns="station")
    fit = cm.betabinomial("a | b ~ 1", tows).fit()
    p, phi = fit.fittedvalues[0], np.exp(fit.params["phi_Intercept"])
    _, lower, _, _, upper = cm.plots.proportions("a | b", tows).axes[0].lines
    sizes = lower.get_xdata()
    np.testing.assert_allclose(lower.get_ydata(), stats.betabinom.ppf(0.025, sizes, p * phi, (1 - p) * phi) / sizes)
    np.testing.assert_allclose(upper.get_ydata(), stats.binom.ppf(0.975, sizes, p) / sizes)


def test_a_sparse_tail_does_not_set_the_scale(tows):
    tows.loc[0, ["length", "a", "b"]] = 120, 300, 1
    assert cm.binomial("a | b ~ poly(length, 3)", tows).fit().plot().axes[0].get_ylim()[1] < 10


def test_a_tables_notes_print_in_full_and_stay_text_in_html(tows):
    fits = [cm.binomial("a | b ~ " + terms, tows).fit() for terms in ("1", "seg(length, 12) + I(depth < 50)")]
    table = cm.anova(*fits)
    assert "use cm.bootstrap_lr_test" in repr(table)
    assert "I(depth &lt; 50)" in table._repr_html_()


def test_a_ranking_in_html_has_one_header_and_the_printed_digits(tows):
    table = cm.aictab({terms: cm.binomial("a | b ~ " + terms, tows).fit() for terms in ("1", "length")})
    header, body = table._repr_html_().split("</thead>")
    assert header.count("<tr") == 1
    assert "<th>model</th>" in header
    assert f"<td>{table['aicc'].iloc[0]:.3f}</td>" in body


@pytest.mark.parametrize("log", [True, False])
def test_no_pairs_curve_runs_off_the_figure(log):
    fit = cm.binomial("a | b ~ length + (1 | station)", simulated_tows(sd=1.2, phi=None)).fit()
    low, high = fit.plot(groups=True, points=False, log=log).axes[0].get_ylim()
    assert fit.predict(group_effects=True).between(low, high).all()


@pytest.mark.parametrize("levels", [1, 70])
def test_a_table_prints_one_line_of_headings(tows, levels):
    fit = cm.binomial("a | b ~ 1", tows).fit()
    header, first, *_ = repr(cm.aictab({f"fit{i}": fit for i in range(levels)})).splitlines()
    assert (header.split()[:2], first.split()[:2]) == (["model", "k"], ["fit0", "1"])
    assert header.index("k") == first.index(" 1 ") + 1


def test_two_levels_of_names_share_the_line_of_headings(tows):
    fits = cm.fit_by(tows, "season", lambda rows: {"constant": cm.binomial("a | b ~ 1", rows)})
    header, first, *_ = repr(fits.aictab()).splitlines()
    assert (header.split()[:3], first.split()[:3]) == (["season", "model", "k"], ["fall", "constant", "1"])


def test_catch_at_length_adjusts_the_second_vessel_by_each_rows_offset(awkward):
    tows = awkward.eval("fraction = length / 60")
    figure = cm.plots.catch_at_length(AWKWARD, tows, groups="station", effort=("depth", 50), sampled=(1, "fraction"))
    figure.canvas.draw()
    first, second = tows[r"$\new_<&"], tows["_$old"]
    expected = [first, second, second * tows["depth"] / (50 * tows["fraction"])]
    for line, catch in zip(figure.axes[0].lines, expected, strict=True):
        np.testing.assert_allclose(line.get_xydata(), catch.groupby(tows["length"]).sum().reset_index())
    assert len(cm.plots.catch_at_length(AWKWARD, awkward).axes[0].lines) == 2


def test_brooks_panels_show_both_estimators_and_their_quotients(cod):
    table = cm.factors_at_length("bigelow | albatross", cod.query("29 <= length <= 38"), season="season")
    figure = cm.plots.factors_at_length(table)
    fall = table.query("season == 'fall'")
    sound = fall["flag"] == ""
    assert 0 < sound.sum() < len(fall)
    for axis, name in zip(figure.axes, ["ratio", "betabinomial", "ratio_over_betabinomial"], strict=False):
        filled, hollow = axis.lines[2:4]
        assert filled.get_label() == "fall"
        np.testing.assert_allclose(filled.get_ydata(), fall.loc[sound, name])
        np.testing.assert_allclose(hollow.get_ydata(), fall.loc[~sound, name])
        np.testing.assert_allclose(filled.get_xdata(), fall.loc[sound, "length"], atol=1)
        assert table[name].dropna().between(*axis.get_ylim()).all()
    bars = np.array(figure.axes[1].collections[1].get_segments())[:, :, 1]
    np.testing.assert_allclose(bars, fall[["betabinomial_lower", "betabinomial_upper"]])
    filled, hollow = figure.axes[3].lines[2:4]
    assert filled.get_label() == "fall ÷ spring"
    np.testing.assert_allclose(np.sort([*filled.get_ydata(), *hollow.get_ydata()]), np.sort(fall["over_spring"]))
    assert figure.get_suptitle() == "Simulated data"
    assert len(cm.plots.factors_at_length(fall).axes) == 3
    with pytest.raises(cm.InputError, match="'length' twice"):
        cm.plots.factors_at_length(table.drop(columns="season"))
    with pytest.raises(cm.InputError, match=r"table from cm.factors_at_length"):
        cm.plots.factors_at_length(cod)
