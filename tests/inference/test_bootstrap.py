import pickle

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.inference.resampling import Pairs, PairsThenFish, Swaps

from support import mixed_tows, quiet, simulated_tows

GRID = {"length": np.arange(12, 58, 5)}


def test_the_bootstrap_by_pair_agrees_with_clustered_errors():
    model = cm.binomial("a | b ~ length", simulated_tows(1, 80, sd=0.7), groups="station")
    replicates = model.fit().bootstrap(400, rng=0)
    np.testing.assert_allclose(replicates.bse, model.fit(cov_type="cluster").bse, rtol=0.1)
    assert replicates.bse["Intercept"] > 1.5 * model.fit().bse["Intercept"]
    assert (model.fit().bootstrap(200, "double", rng=0).bse["length"] > replicates.bse["length"]).all()


@pytest.mark.parametrize("terms", ["length", "length + (1 | station)"])
def test_the_parametric_bootstrap_agrees_with_the_models_errors(terms):
    fit = cm.betabinomial("a | b ~ " + terms, simulated_tows(1, sd=0.7, step=8)).fit()
    np.testing.assert_allclose(fit.bootstrap(150, "parametric", rng=0).bse, fit.bse, rtol=0.2)


def test_a_pair_drawn_twice_is_two_groups_on_the_original_bases():
    tows = mixed_tows()
    formula = "a | b ~ x + (1 | net) + ar1(length | station)"
    fit = cm.binomial(formula, tows, groups="station").fit()
    drawn = Pairs(fit.record.problem)(np.random.default_rng(0))
    stations = 1 + np.random.default_rng(0).integers(np.full(48, 48))
    copies = pd.concat(tows[tows["station"] == station].assign(station=i) for i, station in enumerate(stations))
    assert len(set(stations)) < 48
    solution, by_hand = fit.record.integration.solve(drawn), cm.binomial(formula, copies).fit()
    assert solution.value == pytest.approx(by_hand.llf, abs=1e-6)
    np.testing.assert_allclose(drawn.to_params(solution.theta), by_hand.params, atol=1e-4)


def test_strata_keep_their_sizes_and_hauls_their_totals(tows):
    tows["a"] += 1000 * (tows["season"] == "fall") * (tows["length"] == 10)
    problem, rng = cm.binomial("a | b ~ 1", tows, groups="station").problem, np.random.default_rng(0)
    strata = pd.factorize(tows["season"])[0]
    assert {(Pairs(problem, strata)(rng).observed[0] > 1000).sum() for _ in range(20)} == {13}
    assert len({(Pairs(problem)(rng).observed[0] > 1000).sum() for _ in range(20)}) > 1
    once, twice = (draw(problem)(np.random.default_rng(1)) for draw in (Pairs, PairsThenFish))
    assert not np.array_equal(once.observed, twice.observed)
    assert (twice.observed[once.observed == 0] == 0).all()
    np.testing.assert_array_equal(*(pd.DataFrame(p.observed.T).groupby(p.pairs).sum() for p in (once, twice)))


@pytest.mark.parametrize("model", [cm.betabinomial, cm.negbinomial, cm.ratio])
def test_a_swap_takes_effort_and_fractions_with_the_catches(tows, model):
    tows = tows.assign(ea=tows["depth"], eb=50.0, sa=0.5, sb=1 / (1 + tows["length"] % 3))
    options = {"effort": ("ea", "eb"), "sampled": ("sa", "sb"), "groups": "station"}
    fit = model("a | b ~ season", tows, **options).fit()
    swapped = Swaps(fit.record.problem)(np.random.default_rng(0))
    chosen = np.random.default_rng(0).integers(2, size=40).astype(bool)[tows["station"]]
    tows.loc[chosen, ["a", "b", "ea", "eb", "sa", "sb"]] = tows.loc[
        chosen, ["b", "a", "eb", "ea", "sb", "sa"]
    ].to_numpy()
    expected = model("a | b ~ season", tows, **options).fit().params
    np.testing.assert_allclose(swapped.to_params(fit.record.integration.solve(swapped).theta), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "terms", "options", "kinds"),
    [
        (cm.betabinomial, "seg(length, 12)", {}, "cluster double parametric"),
        (cm.betabinomial, "s(length, k=5) + (1 | station)", {}, "cluster double parametric"),
        (cm.binomial, "(1 | station)", {"integration": "quadrature"}, "cluster parametric"),
        (cm.binomial, "(1 | station)", {"integration": "pql"}, "cluster parametric"),
        (cm.quasibinomial, "length", {}, "cluster double"),
        (cm.poisson, "length", {}, "cluster double parametric"),
        (cm.negbinomial, "length", {}, "cluster double parametric"),
        (cm.negmultinomial, "1", {}, "cluster parametric"),
        (cm.ratio, "season", {}, "cluster double"),
    ],
)
def test_every_model_bootstraps_around_its_own_estimate(model, terms, options, kinds):
    fit = model("a | b ~ " + terms, simulated_tows(0, 30, sd=0.4, step=8), groups="station").fit(**options)
    for kind in kinds.split():
        replicates = fit.bootstrap(12, kind, strata=None if kind == "parametric" else "season", rng=0)
        found = replicates.get_prediction({"length": [30], "season": "fall"}).summary_frame().iloc[0]
        assert not replicates.failures
        assert found["ci_lower"] < found["predicted"] < found["ci_upper"] < 2.5 * found["ci_lower"]


def test_weights_are_bootstrapped_by_pair_but_not_by_fish(tows):
    rng = np.random.default_rng(0)
    tows = tows.assign(x=rng.gamma(2 * tows["a"]), y=rng.gamma(3 * tows["b"]))
    fit = cm.gamma_weight("x | y ~ 1", tows, counts=("a", "b"), groups="station").fit()
    for kind in ("cluster", "parametric"):
        assert fit.bootstrap(100, kind, rng=0).bse["Intercept"] == pytest.approx(fit.bse["Intercept"], rel=0.25)
    with pytest.raises(cm.InputError, match="weights"):
        fit.bootstrap(10, "double")


def test_a_simultaneous_band_holds_whole_curves_and_feeds_an_index():
    tows = simulated_tows(2, 30, lambda x: np.sin(x / 6), None, sd=0.2)
    replicates = cm.binomial("a | b ~ s(length, k=7)", tows, groups="station").fit().bootstrap(200, rng=0)
    prediction = replicates.get_prediction(GRID)
    curves = np.exp(prediction.replicates)
    inside = [
        ((curves >= b[:, 0]) & (curves <= b[:, 1])).all(axis=1).mean()
        for b in (prediction.conf_int(simultaneous=s) for s in (False, True))
    ]
    assert inside[0] < 0.9 < 0.95 <= inside[1] < 0.99
    hauls = {"station": [1, 2], "year": 2009, "stratum": "A", "vessel": "a"}
    catches = {"station": [1, 2], "length": [17, 42], "count": [10, 30]}
    index = cm.survey_index(catches, hauls, {"A": 1}, calibration=replicates.calibration(), to="b")
    assert index.numbers["calibration_variance"].item() == pytest.approx(
        np.var(5 / curves[:, 1] + 15 / curves[:, 6]), rel=0.1
    )
    loaded = pickle.loads(pickle.dumps(replicates))
    pd.testing.assert_frame_equal(loaded.params, replicates.params, check_exact=True)
    pd.testing.assert_frame_equal(loaded.get_prediction(GRID).summary_frame(), prediction.summary_frame())


def test_failed_replicates_are_counted_and_explained(tows):
    tows["rare"] = tows["station"] == 0
    with pytest.warns(cm.FitWarning, match=r"\d+ of 40 replicates failed.*rare\[T.True\]"):
        replicates = cm.binomial("a | b ~ rare", tows, groups="station").fit().bootstrap(40, rng=0)
    assert sorted([*replicates.params.index, *replicates.failures]) == list(range(40))
    assert f"{len(replicates.failures)} failed" in repr(replicates)


def test_resampling_rows_of_one_station_apart_is_doubted(tows):
    with pytest.warns(cm.DataWarning, match="groups='station'"):
        cm.binomial("a | b ~ 1", tows).fit().bootstrap(5)


def rejects_at_the_nominal_rate(pvalues, level):
    return abs(np.mean(np.array(pvalues) <= level) - level) < 2.6 * np.sqrt(level * (1 - level) / len(pvalues))


def test_the_bootstrap_test_of_a_breakpoint_has_its_nominal_size():
    pvalues = []
    for seed in range(120):
        tows = simulated_tows(seed, 5, lambda x: 0.3 + 0 * x, None, step=10)
        with quiet():
            fits = [cm.binomial(f"a | b ~ {terms}", tows).fit() for terms in ("seg(length, 10)", "1")]
        pvalues.append(cm.bootstrap_lr_test(*fits, nrep=9, rng=seed).pvalue)
    assert rejects_at_the_nominal_rate(pvalues, 0.1)
    assert rejects_at_the_nominal_rate(pvalues, 0.5)


def test_the_permutation_test_has_its_nominal_size_under_a_wrong_model():
    pvalues = []
    for seed in range(200):
        tows = simulated_tows(seed, 14, lambda x: np.log(2) + 0 * x, None, sd=0.8, step=25)
        fit = cm.binomial("a | b ~ 1", tows, effort=(40, 20), groups="station").fit()
        pvalues.append(cm.permutation_test(fit, 19, rng=seed).pvalue)
    assert rejects_at_the_nominal_rate(pvalues, 0.05)
    assert rejects_at_the_nominal_rate(pvalues, 0.5)


def test_a_variance_of_zero_gives_a_null_that_is_often_zero():
    tows = simulated_tows(0, 25, phi=None, sd=0.6, step=16)
    none, some = (cm.binomial("a | b ~ length" + terms, tows).fit() for terms in ("", " + (1 | station)"))
    test = cm.bootstrap_lr_test(none, some, 59, rng=0)
    assert (test.statistic, test.pvalue) == pytest.approx((2 * (some.llf - none.llf), 1 / 60))
    assert 0.4 < np.mean(test.null < 1e-5) < 0.75
