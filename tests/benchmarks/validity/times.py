"""The processor time of `calibrate` for one species, beside that of the thirteen hierarchical models.

CALIBMODELS_PEER names a checkout whose thirteen models are timed; by default, this one.
"""

import os
import tempfile
from pathlib import Path

import pandas as pd
import peers
import targets

from .catches import column_roles
from .real_tows import VESSELS, maritimes
from support import ROOT

SPECIES = (70, 114, 410, 204, 40)
TIMER = """
import json, statistics, sys, time, warnings
sys.path.insert(0, {package!r})
import calibmodels as cm, pandas as pd
assert cm.__file__.startswith({package!r}), cm.__file__
warnings.simplefilter("ignore")
catches, roles = "cabot | teleost", {roles!r}

def seconds(tows):
    start = time.process_time()
    {call}
    return time.process_time() - start

species = [tows for _, tows in pd.read_csv({file!r}).groupby("species", sort=False)]
seconds(species[0])  # compiles the kernels
print(json.dumps([statistics.median(seconds(tows) for _ in range({repeats})) for tows in species]))
"""


def main(run, **options):
    survey = maritimes(2022)
    roles = column_roles(*VESSELS[2022], "distance")
    repeats = max(1, round(3 * run.scale))
    peer = os.environ.get("CALIBMODELS_PEER", ROOT)

    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "tows.csv")
        pd.concat([survey[code] for code in SPECIES]).to_csv(file, index=False)

        def seconds_by_species(checkout, call):
            package = str(Path(checkout).resolve())
            script = TIMER.format(package=package, call=call, file=file, roles=roles, repeats=repeats)
            return peers.in_new_process(script)

        thirteen = seconds_by_species(peer, "cm.fit_all(cm.suites.hierarchical(catches, tows, **roles))")
        index = seconds_by_species(ROOT, f"cm.calibrate(catches, tows, target='index', **roles, **{options!r})")
        pair = seconds_by_species(ROOT, f"cm.calibrate(catches, tows, target='pair', **roles, **{options!r})")

    targets.heading("Species", "Pairs", "The thirteen", "index", "pair")
    for code, peer_seconds, *our_seconds in zip(SPECIES, thirteen, index, pair, strict=True):
        cells = [f"{seconds:.2f} s ({seconds / peer_seconds:.2f})" for seconds in our_seconds]
        targets.row(code, survey[code]["station"].nunique(), f"{peer_seconds:.2f} s", *cells)
