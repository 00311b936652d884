"""Coverage of 95% intervals with several vessels, several hauls in a block, and unpaired hauls, all simulated."""

import targets

import calibmodels as cm

from support import quiet, simulated_blocks

EFFICIENCY = {"x": 1.0, "y": 2.0, "z": 0.5}


def network(seed, model):
    tows = cm.pair_catches(simulated_blocks(seed, 25, "xyz", EFFICIENCY), pair="block", haul="haul", vessels="all")
    fit = model("a | b ~ 0 + versus(first, second)", tows).fit()
    return fit.get_prediction({"first": "y", "second": "z"}), 4


def blocks(seed, model):
    tows = cm.pair_catches(simulated_blocks(seed, 15, "xxyyy", EFFICIENCY), pair="block", haul="haul")
    return model("y | x ~ 1", tows).fit(cov_type="jackknife").get_prediction({"length": 28}), 2


def unpaired(seed, terms):
    # Each haul meets its own station: the vessels' hauls are taken from different blocks.
    fish = simulated_blocks(seed, 37, "xy", EFFICIENCY).query("(vessel == 'x') == (block < 16)").drop(columns="block")
    fit = cm.ratio(f"y | x ~ {terms}", cm.pair_catches(fish, pair=None, haul="haul")).fit()
    return fit.get_prediction({"length": 28}), 2


CASES = {
    "Three vessels in 25 blocks, binomial": (network, cm.binomial),
    "The same, ratio": (network, cm.ratio),
    "Two hauls against three in 15 blocks, binomial": (blocks, cm.binomial),
    "16 unpaired hauls against 21, ratio": (unpaired, "1"),
    "The same, with s(length)": (unpaired, "s(length, k=4)"),
}


def main(studies=300):
    targets.heading("Design", "Coverage", "Target")
    for name, (study, option) in CASES.items():
        covered = []
        for seed in range(studies):
            with quiet():
                prediction, truth = study(seed, option)
            lower, upper = prediction.conf_int()[0]
            covered.append(lower < truth < upper)
        targets.row(name, targets.percent(covered), targets.coverage(covered))
