"""Whole scripts from process start, and how time and memory grow with the data."""

import subprocess
import sys
import tempfile
from pathlib import Path

import peers
from core import CUBIC
from species import NINE_IN_R

import calibmodels as cm

from support import HAKE, HAKE_OPTIONS, hake

FIRST = "print(cm.betabinomial('a | b ~ season', d).fit().summary())"
FIRST_IN_R = "print(summary(glmmTMB(cbind(a, b) ~ season, subset(d, a + b > 0), family = betabinomial)))"
NINE = "print(cm.fit_all(cm.suites.stations('a | b', d)).aictab())"
IMPORTS = "import statsmodels.base.model, formulaic, jax"
RESIDENT = """
import json, pandas as pd, scale, support
def resident(field):
    return next(int(line.split()[1]) * 1024 for line in open("/proc/self/status") if line.startswith(field))
tows = support.hake().query("africana + nansen > 0")
"""
LARGE = "scale.cubic(scale.peers.copies(tows, 1 + 800_000 // len(tows)).head(800_000)); print(resident('VmHWM'))"
MANY = """
def fits(count):
    for seed in range(count):
        scale.cubic(tows.sample(frac=0.2 + seed % 7 / 10, random_state=seed))
    return resident("VmRSS")
print(json.dumps([fits(100), fits(1000)]))
"""


def cubic(tows):
    return cm.betabinomial(HAKE + CUBIC, tows, dispersion="~ x + gear", **HAKE_OPTIONS).fit().bse


def scripts():
    totals = cm.datasets.simulated_cod().groupby(["station", "season"], observed=True)[["bigelow", "albatross"]].sum()
    with tempfile.TemporaryDirectory() as folder:
        totals.set_axis(["a", "b"], axis=1).to_csv(Path(folder) / "d.csv")

        def timer(*command):
            return lambda: peers.seconds(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))

        def ours(code):
            return timer(
                sys.executable, "-c", f"import pandas as pd, calibmodels as cm; d = pd.read_csv('d.csv'); {code}"
            )

        def in_r(code):
            return timer("Rscript", "-e", "source('start.R')", "-e", code)

        (Path(folder) / "start.R").write_text(f"library(glmmTMB); d <- read.csv('d.csv'){NINE_IN_R}")
        peers.race("Start to first summary", ours(FIRST), in_r(FIRST_IN_R), "glmmTMB", None, 5)
        peers.race("Start to nine station models", ours(NINE), in_r("nine(d)"), "glmmTMB", 1, 5)
        for name, code in (
            ("Start to first summary", FIRST),
            ("The same, compiling a kernel", "d[['a', 'b']] *= 10; " + FIRST),
        ):
            peers.race(name, ours(code), timer(sys.executable, "-c", IMPORTS), "the imports alone", 1 / 1.15, 9)


def main(r):
    scripts()
    tows = hake()
    for times in (10, 100):
        large = peers.copies(tows, times)
        peers.growth(f"Cubic, {times} times the data", lambda: cubic(tows), lambda d=large: cubic(d), 1.2 * times)
    peak = peers.in_new_process("import sys; sys.path.append('benchmarks')" + RESIDENT + LARGE) / 1e9
    print(
        f"| Cubic, 800,000 rows: the process's peak | {peak:.2f} GB | | | 1.5 GB, {'met' if peak < 1.5 else 'MISSED'} |"
    )
    before, after = peers.in_new_process("import sys; sys.path.append('benchmarks')" + RESIDENT + MANY)
    print(f"| Memory before and after 1,000 fits | {before / 1e6:.0f} and {after / 1e6:.0f} MB | | | no growth |")
