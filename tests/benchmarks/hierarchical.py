"""The thirteen hierarchical models of the hake data, against the TMB script that made their reference values."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import needs
import peers

import calibmodels as cm

from support import HAKE_OPTIONS

TMB_FILES = ["reference/make_hierarchical.R", "reference/hierarchical.cpp", "data/hake_paired.csv"]


def tmb_seconds(files):
    """The script's own timings of its fits, which leave out compiling the template."""
    with tempfile.TemporaryDirectory() as folder:
        for source in files:
            subfolder = Path(folder) / source.parent.name
            subfolder.mkdir(exist_ok=True)
            shutil.copyfile(source, subfolder / source.name)
        command = ["Rscript", "make_hierarchical.R"]
        log = subprocess.run(command, cwd=Path(folder) / "reference", capture_output=True, text=True, check=True).stderr
    return sum(float(seconds) for seconds in re.findall(r"^B[IB]\d +([\d.]+) s", log, re.MULTILINE))


def main():
    tows = needs.hake()
    files = [needs.shared_file(name) for name in TMB_FILES]
    peers.require_r("TMB", "RcppEigen", "mgcv", "jsonlite")
    peers.heading()

    def ours():
        return [model.fit() for model in cm.suites.hierarchical("africana | nansen", tows, **HAKE_OPTIONS).values()]

    peers.race(
        "The thirteen hierarchical models",
        lambda: peers.seconds(ours, 3),
        lambda: tmb_seconds(files),
        "TMB",
        100,
        rounds=1,
    )
