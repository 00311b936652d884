"""The thirteen hierarchical models of the hake data, against the TMB script that made their reference values."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import peers

import calibmodels as cm

from support import HAKE_OPTIONS, SHARED, hake


def tmb_seconds():
    """The script's own timings of its fits, which leave out compiling the template."""
    with tempfile.TemporaryDirectory() as folder:
        for part in ("reference", "data"):
            (Path(folder) / part).mkdir()
            for source in (SHARED / part).iterdir():
                shutil.copyfile(source, Path(folder) / part / source.name)
        command = ["Rscript", "make_hierarchical.R"]
        log = subprocess.run(command, cwd=Path(folder) / "reference", capture_output=True, text=True, check=True).stderr
    return sum(float(seconds) for seconds in re.findall(r"^B[IB]\d +([\d.]+) s", log, re.MULTILINE))


def main(r):
    tows = hake()

    def ours():
        return [model.fit() for model in cm.suites.hierarchical("africana | nansen", tows, **HAKE_OPTIONS).values()]

    peers.race("The thirteen hierarchical models", lambda: peers.seconds(ours, 3), tmb_seconds, "TMB", 100, rounds=1)
