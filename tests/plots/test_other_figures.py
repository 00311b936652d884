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


@pytest.mark.parametrize(
    ("draw", "panels"),
    [
        (lambda fit, tows, ax: fit.plot(groups=True, ax=ax), 1),
        (lambda fit, tows, ax: cm.plots.curves({r"_$\one$": fit, "two": fit}, ax=ax), 3),
        (lambda fit, tows, ax: cm.plots.catches(AWKWARD, tows, groups="station", ax=ax), 1),
        (lambda fit, tows, ax: cm.plots.proportions(AWKWARD, tows, groups="station", ax=ax), 1),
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
