"""Whole scripts, from the start of the process to a printed result, on a small simulated file."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import peers
from species import NINE_IN_R

import calibmodels as cm

START = "import pandas as pd, calibmodels as cm; d = pd.read_csv('d.csv'); "
FIRST = "print(cm.betabinomial('a | b ~ season', d).fit().summary())"
FIRST_IN_R = "print(summary(glmmTMB(cbind(a, b) ~ season, subset(d, a + b > 0), family = betabinomial)))"
NINE = "print(cm.fit_all(cm.suites.stations('a | b', d)).aictab())"
IMPORTS = "import statsmodels.base.model, formulaic, jax"


@contextmanager
def folder_with_catches():
    totals = cm.datasets.simulated_cod().groupby(["station", "season"], observed=True)[["bigelow", "albatross"]].sum()
    with tempfile.TemporaryDirectory() as folder:
        totals.set_axis(["a", "b"], axis=1).to_csv(Path(folder) / "d.csv")
        yield Path(folder)


def timer(folder, *command):
    return lambda: peers.seconds(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))


def against_glmmtmb():
    peers.require_r("glmmTMB")
    peers.heading()
    with folder_with_catches() as folder:
        (folder / "start.R").write_text(f"library(glmmTMB); d <- read.csv('d.csv'){NINE_IN_R}")
        for name, code, code_in_r, target in [
            ("Start to first summary", FIRST, FIRST_IN_R, None),
            ("Start to nine station models", NINE, "nine(d)", 1),
        ]:
            ours = timer(folder, sys.executable, "-c", START + code)
            theirs = timer(folder, "Rscript", "-e", "source('start.R')", "-e", code_in_r)
            peers.race(name, ours, theirs, "glmmTMB", target, rounds=5)


def against_imports():
    """A script may take 15% longer than importing the libraries that calibmodels is built on."""
    peers.heading()
    with folder_with_catches() as folder:
        imports = timer(folder, sys.executable, "-c", IMPORTS)
        for name, code in [
            ("Start to first summary", FIRST),
            ("The same, compiling a kernel", "d[['a', 'b']] *= 10; " + FIRST),
        ]:
            ours = timer(folder, sys.executable, "-c", START + code)
            peers.race(name, ours, imports, "the imports alone", 1 / 1.15, rounds=9)
