"""Several vessels, several hauls in a block, and unpaired hauls: from the table of fish to a factor."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm

import calibmodels as cm

from support import quiet, shared, simulated_blocks

EFFICIENCY = {"x": 1.0, "y": 2.0, "z": 0.5}


def test_vessels_picks_two_in_order_or_maps_several_onto_two():
    fish = simulated_blocks(0, 6, "xyz", EFFICIENCY).drop(columns="haul")
    picked = cm.pair_catches(fish, pair="block", vessels=("z", "x"))
    assert picked.attrs["vessels"] == ("z", "x")
    assert picked[["z", "x"]].sum().tolist() == fish.groupby("vessel")["count"].sum()[["z", "x"]].tolist()
    sisters = fish[(fish["vessel"] == "x") | (fish["vessel"] == np.where(fish["block"] % 2, "y", "z"))]
    for vessels in ({"y": "new", "z": "new", "x": "old"}, {"new": ["y", "z"], "old": "x"}):
        merged = cm.pair_catches(sisters, pair="block", vessels=vessels)
        assert merged["new"].sum() == sisters.query("vessel != 'x'")["count"].sum()
    assert cm.pair_catches(sisters, pair="block", vessels={"y": "new", "z": "new"}).attrs["vessels"] == ("x", "new")
    with pytest.raises(cm.InputError, match="names 'w', which made no haul"):
        cm.pair_catches(fish, pair="block", vessels=("w", "x"))


def test_versus_is_a_glm_on_a_matrix_built_by_hand():
    tows = cm.pair_catches(simulated_blocks(1, 30, "xyz", EFFICIENCY), pair="block", haul="haul", vessels="all")
    assert len(tows[["first", "second"]].drop_duplicates()) == 3
    matrix = np.column_stack([(tows["first"] == v) * 1.0 - (tows["second"] == v) for v in "xz"])
    glm = sm.GLM(tows[["a", "b"]], np.hstack([matrix, matrix * tows[["length"]].values]), sm.families.Binomial())
    term = "versus(first, second, reference='y')"
    model = cm.binomial(f"a | b ~ 0 + {term} + {term}:length", tows)
    np.testing.assert_allclose(model.fit(cov_type="nonrobust").bse, glm.fit().bse, rtol=1e-6)
    fit = model.fit()
    np.testing.assert_allclose(fit.params, glm.fit().params, rtol=1e-6)
    assert (fit.cov_type, fit.params.index[0]) == ("jackknife", f"{term}[x]")  # a haul is in two comparisons


def test_any_two_vessels_have_a_factor_whether_or_not_they_met():
    fish = simulated_blocks(2, 80, "xyz", EFFICIENCY).query("vessel == 'x' or (vessel == 'y') == (block < 40)")
    tows = cm.pair_catches(fish, pair="block", haul="haul", vessels="all")
    fit = cm.ratio("a | b ~ 0 + versus(first, second)", tows).fit()
    totals = tows.groupby("second")[["a", "b"]].sum().eval("b / a")
    found = pickle.loads(pickle.dumps(fit)).calibration(between=("y", "z"))
    assert found.vessels == ("y", "z")
    assert found.to_frame()["rho"].item() == pytest.approx(totals["y"] / totals["z"])
    assert found.to_frame().eval("se / rho").item() == pytest.approx(np.hypot(*fit.bse), rel=0.01)
    with pytest.raises(cm.InputError, match="Name two of them"):
        fit.calibration()


def test_vessels_that_nothing_connects_are_refused():
    tows = {"first": [*"xxvv"], "second": [*"yyww"], "a": [3, 4, 5, 6], "b": 4}
    with pytest.raises(cm.InputError, match=r"no chain of comparisons .* 'v', 'w' from 'x', 'y'"):
        cm.binomial("a | b ~ 0 + versus(first, second)", tows)


def test_two_hauls_against_three_are_compared_per_haul():
    fish = simulated_blocks(3, 20, "xxyyy", EFFICIENCY)
    with pytest.warns(cm.DataWarning, match="Pass haul='haul'"):
        cm.pair_catches(fish, pair="block")
    tows, totals = cm.pair_catches(fish, pair="block", haul="haul"), fish.groupby("vessel")["count"].sum()
    for model in (cm.ratio, cm.binomial):
        assert np.exp(model("y | x ~ 1", tows).fit().params.item()) == pytest.approx(totals["y"] / 3 / totals["x"] * 2)


def test_a_blocks_fraction_is_weighted_by_its_hauls_effort():
    hauls = {"haul": [1, 2, 3], "block": 1, "vessel": [*"xxy"], "miles": [1.0, 3.0, 2.0], "raising": [2, 4, 1]}
    fish = {"haul": [1, 3], "length": 20, "count": [5, 7]}
    tows = cm.pair_catches(fish, hauls, pair="block", haul="haul", effort="miles", raising="raising")
    assert tows.loc[0, ["x", "miles_x", "sampled_x", "hauls_x"]].tolist() == [5, 4, (1 / 2 + 3 / 4) / 4, 2]


def test_unpaired_hauls_give_the_ratio_of_means_with_the_two_sample_jackknife():
    fish = simulated_blocks(4, 12, "xxyyy", EFFICIENCY)
    fit = cm.ratio("y | x ~ 1", tows := cm.pair_catches(fish.drop(columns="block"), pair=None, haul="haul")).fit()
    hauls = [own.to_numpy() for _, own in fish.groupby(["vessel", "haul"])["count"].sum().groupby("vessel")]
    assert np.exp(fit.params.item()) == pytest.approx(hauls[1].mean() / hauls[0].mean())
    variance = sum((len(own) - 1) * np.log(own.sum() - own).var() for own in hauls)
    assert fit.bse.item() == pytest.approx(np.sqrt(variance), rel=0.03)
    assert pickle.loads(pickle.dumps(fit)).get_prediction().se[0] == pytest.approx(fit.get_prediction().se[0])
    assert fit.bootstrap(400, rng=1).bse.item() == pytest.approx(np.sqrt(variance), rel=0.15)
    assert fit.check().loc["balance", "value"] == pytest.approx(1)
    assert cm.calibrate("y | x", tows).fits["ratio of totals"].params.item() == pytest.approx(fit.params.item())
    for refused in (lambda: cm.betabinomial("y | x ~ 1", tows), lambda: cm.permutation_test(fit)):
        with pytest.raises(cm.InputError, match=r"unpaired.*Use cm\.ratio"):
            refused()


def test_unpaired_hauls_are_compared_within_the_cells_of_a_haul_factor():
    fish = simulated_blocks(5, 12, "xy", EFFICIENCY).query("block > 3 or vessel == 'x' or block == 0 or block == 1")
    fish = fish.assign(area=np.where(fish.pop("block") < 6, "north", "south"))
    fit = cm.ratio("y | x ~ area", cm.pair_catches(fish, pair=None, haul="haul")).fit()
    means = fish.groupby(["area", "vessel", "haul"])["count"].sum().groupby(["area", "vessel"]).mean().unstack()
    np.testing.assert_allclose(fit.predict({"area": means.index}), means["y"] / means["x"])


def test_the_crabs_and_the_excluder_go_from_the_file_to_a_factor():
    crabs = cm.read_table(shared("data/crab_unpaired.csv"))
    fleets = cm.pair_catches(crabs, pair=None, haul="haul", vessel="tactic", length="width", count="total")
    assert cm.ratio("Night | Day ~ 1", fleets).fit().predict().iloc[0] == pytest.approx(2.97, abs=0.005)
    assert cm.calibrate("Night | Day", fleets, length="width").table["ci_lower"].item() > 1
    options = {"pair": "block", "haul": "haul", "vessel": "gear", "count": "number", "effort": "distance"}
    with quiet():
        tows = cm.pair_catches(
            cm.read_table(shared("data/excluder_blocks.csv")), by="species", vessels="all", **options
        )
    fit = cm.ratio("a | b ~ 0 + versus(first, second)", tows.query("species == 'chinook salmon'")).fit()
    assert np.isfinite(fit.calibration(between=("up", "down")).to_frame()["se"].item())
