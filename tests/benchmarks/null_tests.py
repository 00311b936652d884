"""How often the two tests by simulation reject a true hypothesis at the 5% level, on simulated studies."""

import targets

import calibmodels as cm

from support import quiet, simulated_tows

REPLICATES = 19  # the fewest that can give a p-value of 0.05


def breakpoint_pvalue(seed):
    """ρ does not change with length, so there is no breakpoint."""
    tows = simulated_tows(seed, 8, lambda length: 0.3 + 0 * length, None, step=7)
    segmented = cm.binomial("a | b ~ seg(length, 10)", tows).fit()
    constant = cm.binomial("a | b ~ 1", tows).fit()
    return cm.bootstrap_lr_test(segmented, constant, REPLICATES, rng=seed).pvalue


def permutation_pvalue(seed):
    """The vessels are alike, though each station favours one of them."""
    tows = simulated_tows(seed, 20, lambda length: 0 * length, None, sd=0.8, step=25)
    constant = cm.binomial("a | b ~ 1", tows, groups="station").fit()
    return cm.permutation_test(constant, REPLICATES, rng=seed).pvalue


def main(studies=400):
    targets.heading("Test", f"Rejected, of {studies} true hypotheses", "Target")
    for name, pvalue in {
        "Bootstrap test of a breakpoint": breakpoint_pvalue,
        "Permutation": permutation_pvalue,
    }.items():
        with quiet():
            rejected = [pvalue(seed) <= 0.05 for seed in range(studies)]
        targets.row(name, targets.percent(rejected), targets.size(rejected))
