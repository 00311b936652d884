"""The time and memory of all 417 taxa of 2022 in three measures. Each run has a fresh process, and needs Linux."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import targets

import calibmodels as cm

from .trials import totals_of, tows_of
from support import quiet

REPLICATES = {"pooled": [1, 10], "separate": [1]}  # a run for each number of copies of the taxa


def copied(table, copies):
    """The table with each taxon several times over, under new codes."""
    tables = [table.assign(species=table["species"] + 10**5 * copy) for copy in range(copies)]
    return pd.concat(tables, ignore_index=True)


def peak_gigabytes():
    """This process's peak memory. `resource.getrusage` would count that of the process which started it."""
    kibibytes = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()).group(1)
    return int(kibibytes) * 1024 / 1e9


def measure(method, copies):
    """The processor time of the call and of the whole process, which also imports, reads and pairs."""
    with quiet():
        tows, totals = copied(tows_of(2022), copies), copied(totals_of(2022), copies)
        calibrate = cm.calibrate  # the name is imported on first use
        start = time.process_time()
        table = calibrate("new | old", tows, totals=totals, by="species", method=method, n_jobs=1, progress=False).table
        end = time.process_time()
    taxa = len(table.index.unique("species"))
    return {"copies": copies, "taxa": taxa, "call": end - start, "process": end, "memory": peak_gigabytes()}


def in_fresh_process(method, copies):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return [process.submit(measure, method, copies).result()]


def collect(method, run):
    runs = [run.once(f"speed {copies}", partial(in_fresh_process, method, copies)) for copies in REPLICATES[method]]
    return pd.concat(runs)


def report(runs):
    print("\nSpeed, by processor time.")
    targets.heading("Method", "Taxa", "The call", "The whole process", "Peak memory")
    for run in runs.itertuples():
        targets.row(run.method, run.taxa, f"{run.call:.1f} s", f"{run.process:.1f} s", f"{run.memory:.2f} GB")

    runs = runs.set_index(["method", "copies"])
    pooled = runs.loc["pooled", 1]
    times_faster = runs.loc["separate", 1]["call"] / pooled["call"]
    growth = runs.loc["pooled", 10]["call"] / pooled["call"]
    targets.heading("What", "Measured", "Target")
    targets.row("Times faster than separate", f"{times_faster:.1f}", targets.at_least(times_faster, 10))
    targets.row("Peak memory", f"{pooled['memory']:.2f} GB", targets.below(pooled["memory"], 0.5, " GB"))
    targets.row("Ten times the taxa", f"× {growth:.1f}", targets.at_most(growth, 11))
