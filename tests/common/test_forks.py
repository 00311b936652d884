"""A forked process either fits or says why it cannot."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, jax, calibmodels as cm

def fit():
    return round(float(cm.BetaBinomial([[6, 2], [9, 4], [5, 4]] * 1000).fit().predict().iloc[0]), 6)

def forked():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(fit).get(200))
        except RuntimeError as error:
            print(error)

forked()
{start}
forked()
print(fit(), jax.config.jax_num_cpu_devices)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
@pytest.mark.parametrize("start", ["fit()", "jax.devices()"])
def test_a_fork_fits_before_jax_has_started_and_names_the_remedy_after(start):
    run = subprocess.run([sys.executable, "-c", SCRIPT.format(start=start)], capture_output=True, text=True, check=True)
    before, after, parent = run.stdout.splitlines()
    assert (before, parent) == ("2.0", "2.0 -1")
    assert "get_context('spawn')" in after
    assert "n_jobs=" in after
