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

import needs
import numpy as np
import pandas as pd
import targets

HAKE_IN_R = """
hake <- read.csv("{path}")
hake <- subset(hake, species == "paradoxus" & !is.na(area_africana))
hake$z <- with(hake, log(area_africana * sampled_africana / (area_nansen * sampled_nansen)))
hake$x <- (hake$length - 35) / 20; hake$gear <- factor(hake$gear); hake$station <- factor(hake$station)
"""
FIT_IN_R = """
tmb <- function(rhs, family = betabinomial, disp = ~1, data = hake)
  glmmTMB(as.formula(paste("cbind(africana, nansen) ~ offset(z) +", rhs)), data, family = family, dispformula = disp)
"""


def require_r(*packages):
    """Raise `Lacking` unless R and these packages of it are installed."""
    if not shutil.which("Rscript"):
        raise targets.Lacking("it needs R. On Debian, run: apt-get install r-base-dev")
    for package in packages:
        probe = f'quit(status = !requireNamespace("{package}", quietly = TRUE))'
        if subprocess.run(["Rscript", "--vanilla", "-e", probe], capture_output=True).returncode:
            remedy = f"apt-get install r-cran-{package.lower()}"
            raise targets.Lacking(f"it needs the R package {package}. On Debian, run: {remedy}")


class R:
    """One R process with some packages loaded, so that loading them is not timed."""

    def __init__(self, *packages):
        require_r("jsonlite", *packages)
        self._process = subprocess.Popen(
            ["R", "--no-echo", "--vanilla"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self("options(warn = -1); 0")
        for package in packages:
            self(f"suppressMessages(library({package})); 0")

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


def r_with_hake(*packages):
    """R with glmmTMB and any other packages, the tows as `hake`, and the function `tmb` that fits them."""
    path = needs.shared_file("data/hake_paired.csv")
    r = R("glmmTMB", *packages)
    r(HAKE_IN_R.format(path=path.as_posix()) + FIT_IN_R + "0")
    return r


def compile_template(r):
    """Compile and load the TMB template that made the hierarchical models' reference values."""
    template = needs.shared_file("reference/hierarchical.cpp")
    r(f"""
    build <- file.path(tempdir(), "hierarchical")
    file.copy("{template.as_posix()}", tempdir())
    TMB::compile(paste0(build, ".cpp"), flags = "-O2"); dyn.load(TMB::dynlib(build)); 0
    """)


def in_gpboost(likelihood, rows, y, columns, offset, trials=None):
    """GPBoost's log-likelihood with an intercept for each station."""
    gpboost = needs.python_package("gpboost")
    model = gpboost.GPModel(likelihood, group_data=rows["station"].to_numpy(), weights=trials, num_parallel_threads=1)
    model.fit(y.to_numpy(), np.column_stack([np.ones(len(rows)), *columns]), offset=offset.to_numpy())
    return -model.get_current_neg_log_likelihood()


def race_gpboost(name, ours, theirs, target=1, rounds=3):
    """Compare, in processor time, two functions that each return some log-likelihoods."""
    gap = np.subtract(theirs(), ours())  # this also compiles
    clock = time.process_time
    heading()
    race(name, lambda: seconds(ours, clock=clock), lambda: seconds(theirs, clock=clock), "GPBoost", target, rounds)
    targets.row("GPBoost's log-likelihood less ours", f"{gap.min():.2g} to {gap.max():.2g}", "", "", "")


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


def heading():
    """Start the table whose rows `race` and `row` print."""
    targets.heading("Case", "calibmodels", "Peer", "Times faster", "Target")


def race(name, ours, theirs, peer, target, rounds=3):
    """Alternate two timers, so that a busy machine slows both, and print their medians and ratio."""
    times = [(ours(), theirs()) for _ in range(rounds)]
    mine, other = (statistics.median(column) for column in zip(*times, strict=True))
    row(name, mine, other, peer, target)


def row(name, mine, other, peer, target):
    """Print two times and their ratio. `target` is how many times faster calibmodels should be, or None."""
    times_faster = other / mine
    outcome = "" if target is None else targets.at_least(times_faster, target)
    targets.row(name, f"{mine:.3g} s", f"{peer} {other:.3g} s", f"{times_faster:.3g}", outcome)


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
    outcome = targets.at_most(max(time_ratio, memory_ratio), limit)
    targets.row(name, f"time × {time_ratio:.3g}, memory × {memory_ratio:.3g}", outcome)
