"""The verdicts of `calibrate` when the two vessels are identical."""

from functools import partial

import targets

import calibmodels as cm

VERDICTS = ["no correction", "constant", "by length"]


def replicate(pairs, rng, **options):
    tows = cm.simulate.hauls(pairs, rng=rng)
    return [{"verdict": cm.calibrate("a | b", tows, **options).verdict}]


def main(run, **options):
    targets.heading("Pairs", *VERDICTS)
    for pairs in (20, 100, 300):
        verdicts = run.repeat(f"verdicts {pairs}", 150, partial(replicate, pairs, **options))["verdict"]
        targets.row(pairs, *(targets.percent(verdicts == name) for name in VERDICTS))
