"""Do the factors, intervals and tests hold? These studies give the figures of docs/coverage.md.

Each study is a module whose `main(run, **options)` prints one table. `run` is a `replicates.Run`, and the options go to
`cm.calibrate` wherever the study calls it. `settings` has the simulated tows, and `real_tows` the real ones.
"""

import importlib
import sys
import time
import warnings
import zlib
from pathlib import Path

import calibmodels as cm

from .replicates import Run

STUDIES = ["index", "pair", "curves", "figures", "held_out", "sizes", "verdicts", "times"]


def run_study(name, scale=1.0, out=None, **options):
    """Run a study with `scale` times its replicates, and keep them in the folder `out` if one is given."""
    file = None
    if out:
        Path(out).mkdir(parents=True, exist_ok=True)
        # Replicates under other options are another method's results, so they get another file.
        suffix = f"-{zlib.crc32(repr(sorted(options.items())).encode()):08x}" if options else ""
        file = Path(out) / f"{name}{suffix}.jsonl"

    study = importlib.import_module(f"{__name__}.{name}")
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.FitWarning)
        warnings.simplefilter("ignore", cm.DataWarning)
        study.main(Run(scale, file), **options)
    print(f"{name} took {time.process_time() - start:.0f} s", file=sys.stderr)
