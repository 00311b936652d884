"""Coverage in the 14 simulated settings, one species at a time. The part `index` has the separate method's."""

from functools import partial

import pandas as pd
import targets
from validity.catches import raised
from validity.scoring import band, score
from validity.settings import GRID, INDEX_SETTINGS, ROLES, SHAPES, simulate

import calibmodels as cm

from .comparing import replicates_run
from .methods import sketch_at

REPLICATES = {"pooled": 200, "sketch": 200}


def case_of(setting):
    return f"one species {setting.pairs} {setting.shape} {setting.catches}"


def replicate(method, setting, rng):
    """One study's coverage and width, averaged over all lengths."""
    tows = simulate(setting, rng)
    if method == "sketch":
        first, second = raised(tows, ROLES, "ab")
        limits = sketch_at(tows.assign(species=1, A=first, B=second), GRID.assign(species=1))
    else:
        limits = band(cm.calibrate("a | b", tows, method=method, **ROLES))
    by_length = score(method, SHAPES[setting.shape], *limits)
    return [by_length[["covered", "width"]].mean().to_dict()]


def collect(method, run):
    count = REPLICATES[method]
    return pd.concat(run.repeat(case_of(each), count, partial(replicate, method, each)) for each in INDEX_SETTINGS)


def report(scores):
    print(f"\nOne simulated species. Trials: {replicates_run(scores)}.")
    targets.heading("Pairs", "ρ", "Catches", "Coverage", "Target", "Width", "Sketch's coverage", "Sketch's width")
    for setting in INDEX_SETTINGS:
        rows = scores[scores["case"] == case_of(setting)]
        pooled, sketch = rows.query("method == 'pooled'"), rows.query("method == 'sketch'")
        targets.row(
            *(setting.pairs, setting.shape, setting.catches, targets.percent(pooled["covered"])),
            *(targets.between(100 * pooled["covered"].mean(), 90, 98, "%"), f"{pooled['width'].mean():.2f}"),
            *(targets.percent(sketch["covered"]), f"{sketch['width'].mean():.2f}"),
        )
