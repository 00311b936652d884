"""Does `cm.calibrate(method="pooled")` meet its targets? These studies give the first section of docs/coverage.md.

Each study is a module with three names. `REPLICATES` has the methods that it compares, `collect(method, run)` gives one
method's scores, and `report(scores)` prints the tables. A replicate's seed does not depend on the method, so a slow
method's few replicates are the first of a quick method's many. `methods` has the methods, and `trials` the real tows.
"""

import importlib
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
from validity.replicates import Run

import calibmodels as cm

METHODS = ["pooled", "sketch", "separate"]
STUDIES = [
    "pooled_held_out",
    "pooled_totals",
    "pooled_planted",
    "pooled_simulated",
    "pooled_converted",
    "pooled_price",
    "pooled_speed",
]


def run_study(name, scale=1.0, out=None, only=None):
    """Run a study, keeping a file for each method in the folder `out`. With `only` one method, print no table."""
    study = importlib.import_module(f"{__name__}.{name.removeprefix('pooled_')}")
    if out:
        Path(out).mkdir(parents=True, exist_ok=True)

    scores = []
    for method in study.REPLICATES:
        if only not in (None, method):
            continue
        file = Path(out) / f"{name}-{method}.jsonl" if out else None
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cm.FitWarning)
            warnings.simplefilter("ignore", cm.DataWarning)
            scores.append(study.collect(method, Run(scale, file)).assign(method=method))
        print(f"{name}, {method}, took {time.process_time() - start:.0f} s", file=sys.stderr)
    if only is None:
        study.report(pd.concat(scores, ignore_index=True))
