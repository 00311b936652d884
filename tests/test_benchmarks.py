"""The benchmarks' exit status tells a met target from a missed one, and from a part that could not run."""

import subprocess
import sys

import pytest
from benchmarks import targets

from support import ROOT


def run_script(code):
    folder = ROOT / "tests" / "benchmarks"
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(("measured", "status", "word"), [("12", 0, "met"), ("9", 1, "MISSED"), ("nan", 1, "MISSED")])
def test_a_missed_target_gives_a_non_zero_status(measured, status, word):
    done = run_script(f"""
import sys, targets
def part():
    targets.row("Times faster", {measured!r}, targets.at_least(float({measured!r}), 10))
sys.exit(targets.run({{"speed": part}}))
""")
    assert done.returncode == status
    assert done.stdout == f"| Times faster | {measured} | at least 10, {word} |\n"


def test_a_part_that_lacks_its_data_says_so_and_the_next_part_runs(tmp_path):
    done = run_script(f"""
import pathlib, sys, run, support
support.SHARED = pathlib.Path({str(tmp_path)!r})
sys.exit(run.main(["core", "held_out"]))
""")
    assert done.returncode == targets.NOT_RUN
    assert "Could not run core: it needs the file ../shared/data/hake_paired.csv" in done.stderr
    assert "Could not run held_out: it needs the file ../shared/data/maritimes_2022_lengths.csv" in done.stderr


def test_a_simulated_rate_misses_only_beyond_two_monte_carlo_errors():
    # Of 400 studies, one error is about 1.25% at a coverage of 93%, and 1.09% at a size of 5%.
    assert targets.coverage([True] * 372 + [False] * 28).met
    assert not targets.coverage([True] * 368 + [False] * 32).met
    assert targets.size([True] * 28 + [False] * 372).met
    assert not targets.size([True] * 29 + [False] * 371).met
