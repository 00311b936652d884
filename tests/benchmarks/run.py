"""Run the benchmarks: python tests/benchmarks/run.py [name ...]. See peers.py for what they need."""

import importlib
import sys

import peers

NAMES = [
    "core",
    "mixed",
    "species",
    "tables",
    "resampling",
    "scale",
    "hierarchical",
    "tweedie",
    "stress",
    "designs",
    "typical",
    "survey",
    "validity",
]

if __name__ == "__main__":
    r = peers.R()
    print("| Case | calibmodels | Peer | Times faster | Target |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(name).main(r)
