import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import correlated_tows, quiet, shared, simulated_tows

OPTIONS = {"groups": "station", "sampled": ("sampled_a", "sampled_b"), "effort": ("effort_a", "effort_b")}


def test_a_model_that_is_right_passes_every_check(tows):
    table = cm.betabinomial("a | b ~ length", tows, groups="station").fit().check("depth")
    assert list(table) == ["value", "ok", "message"]
    assert table["ok"].all()


def test_the_balance_is_the_converted_catch_over_the_caught():
    tows = cm.simulate.hauls(60, rho=2, effort=(0.5, 1.5), rng=1)
    fit = cm.betabinomial("a | b ~ length", tows, **OPTIONS).fit()
    converted = tows.eval("a / sampled_a / effort_a") / fit.predict(tows[["length"]])
    expected = converted.sum() / tows.eval("b / sampled_b / effort_b").sum()
    assert fit.check().loc["balance", "value"] == pytest.approx(expected)


def test_a_factor_that_misses_the_total_says_so_in_its_summary_and_calibration():
    tows = cm.simulate.hauls(300, noise=(0.1, 1.2), station_sd=0.3, rng=1)
    fit = cm.binomial("a | b ~ 1 + (1 | station)", tows, **OPTIONS).fit()
    assert not fit.check().loc["balance", "ok"]
    assert "Once converted" in str(fit.summary())
    with pytest.warns(cm.FitWarning, match="would bias a survey index"):
        fit.calibration()


def test_a_constant_fails_the_thirds_where_rho_falls_with_length(tows):
    ok = cm.binomial("a | b ~ 1", tows, groups="station").fit().check()["ok"]
    assert ok.filter(like="balance").tolist() == [True, False, True, False]


def test_errors_are_those_by_pair_over_the_models():
    model = cm.binomial("a | b ~ 1", correlated_tows(), groups="station")
    value, ok, _ = model.fit().check().loc["errors"]
    assert value == pytest.approx(model.fit(cov_type="cluster").bse.item() / model.fit().bse.item())
    assert not ok
    assert model.fit(cov_type="jackknife").check().loc["errors", "ok"]


def test_the_pair_that_moves_rho_most_is_named():
    tows = correlated_tows(sd=0.2)
    tows.loc[tows["station"] == 17, "a"] *= 30
    value, ok, message = cm.binomial("a | b ~ 1", tows, groups="station").fit().check().loc["influence"]
    rest = tows[tows["station"] != 17]
    assert value == pytest.approx(tows["a"].sum() / tows["b"].sum() / (rest["a"].sum() / rest["b"].sum()), rel=1e-3)
    assert not ok
    assert "station 17" in message


def test_a_column_that_rho_depends_on_fails_its_check():
    tows = simulated_tows(sd=0.2)
    tows["a"] *= 1 + (tows["depth"] > 110)
    fit = cm.betabinomial("a | b ~ length", tows, groups="station").fit()
    assert fit.check(["depth", "season"])["ok"].tolist()[-2:] == [False, True]
    with pytest.raises(cm.InputError, match="depth"):
        fit.check("dept")


def test_too_few_pairs_cannot_be_checked():
    with pytest.raises(cm.InputError, match="more than five pairs"):
        cm.binomial("a | b ~ 1", correlated_tows(stations=4), groups="station").fit().check()


@pytest.mark.parametrize("species", [2520, 64])
def test_the_best_hierarchical_fits_of_two_maritimes_species_do_not_pass(species):
    lengths, hauls = (pd.read_csv(shared(f"data/maritimes_2022_{name}.csv")) for name in ("lengths", "hauls"))
    lengths = lengths[lengths["species"] == species]
    lengths, hauls = (own.assign(vessel=np.where(own["vessel"] == "teleost", "b", "a")) for own in (lengths, hauls))
    with quiet():
        tows = cm.pair_catches(lengths, hauls, raising="raising", effort="distance")
        options = OPTIONS | {"effort": ("distance_a", "distance_b")}
        fits = {name: model.fit() for name, model in cm.suites.hierarchical("a | b", tows, **options).items()}
    best = min((fit for fit in fits.values() if fit.converged), key=lambda fit: fit.aicc)
    assert not best.check().loc["balance", "ok"]
    assert "Once converted" in " ".join(best.notes)
