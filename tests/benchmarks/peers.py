"""Timing calibmodels and its peers side by side.

The R peers come from Debian:

    apt-get install r-base-dev r-cran-glmmtmb r-cran-tmb r-cran-rcppeigen r-cran-mgcv r-cran-jsonlite
"""

import json
import shutil
import statistics
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import SHARED

HAKE_IN_R = f"""
hake <- read.csv("{(SHARED / "data/hake_paired.csv").as_posix()}")
hake <- subset(hake, species == "paradoxus" & !is.na(area_africana))
hake$z <- with(hake, log(area_africana * sampled_africana / (area_nansen * sampled_nansen)))
hake$x <- (hake$length - 35) / 20; hake$gear <- factor(hake$gear); hake$station <- factor(hake$station)
tmb <- function(rhs, family = betabinomial, disp = ~1, data = hake)
  glmmTMB(as.formula(paste("cbind(africana, nansen) ~ offset(z) +", rhs)), data, family = family, dispformula = disp)
"""


class R:
    """One R process, with glmmTMB and the hake data loaded, so that neither is timed."""

    def __init__(self):
        if not shutil.which("R") or not (SHARED / "data").exists():
            sys.exit(f"The benchmarks need the hake data in ../shared/data, and R.\n{__doc__}")
        self._process = subprocess.Popen(
            ["R", "--no-echo", "--vanilla"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self("options(warn = -1); suppressMessages(library(glmmTMB))" + HAKE_IN_R + "0")

    def __call__(self, code):
        """The value of some R code."""
        self._process.stdin.write(f'cat("\\n=", jsonlite::toJSON({{{code}}}, digits = NA, auto_unbox = TRUE), "\\n")\n')
        self._process.stdin.flush()
        for line in self._process.stdout:
            if line.startswith("="):
                return json.loads(line[1:])
        raise RuntimeError(f"R stopped on: {code}")

    def seconds(self, code):
        return self(f'system.time({{{code}}})[["elapsed"]]')


def copies(tows, times):
    """The tows repeated, as new stations."""
    return pd.concat([tows.assign(station=tows["station"] + f"/{i}") for i in range(times)], ignore_index=True)


def seconds(work, repeats=1, clock=time.perf_counter):
    """The median time of some calls."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return statistics.median(times)


def in_new_process(code):
    """The JSON that a script prints, run in a new Python with the tests' helpers on its path."""
    ran = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], capture_output=True, text=True)
    if ran.returncode:
        raise RuntimeError(ran.stderr)
    return json.loads(ran.stdout)


def race(name, ours, theirs, peer, target, rounds=3):
    """Alternate two timers, so that a busy machine slows both, and print their medians and ratio."""
    times = [(ours(), theirs()) for _ in range(rounds)]
    mine, other = (statistics.median(column) for column in zip(*times, strict=True))
    row(name, mine, other, peer, target)


def row(name, mine, other, peer, target):
    """Print two times and their ratio."""
    verdict = "" if target is None else f"{target:.4g}, {'met' if other / mine >= target else 'MISSED'}"
    print(f"| {name} | {mine:.3g} s | {peer} {other:.3g} s | {other / mine:.3g} | {verdict} |", flush=True)


def peak_bytes(work):
    """The most that Python and NumPy hold at once during a call."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(name, small, large, limit, rounds=3):
    """Print how many times the time and the memory grow from one job to a larger one."""
    time_ratio = statistics.median(seconds(large) / seconds(small, 3) for _ in range(rounds))
    memory_ratio = peak_bytes(large) / peak_bytes(small)
    verdict = "met" if max(time_ratio, memory_ratio) <= limit else "MISSED"
    print(
        f"| {name} | time × {time_ratio:.3g}, memory × {memory_ratio:.3g} | | | at most {limit}, {verdict} |",
        flush=True,
    )
