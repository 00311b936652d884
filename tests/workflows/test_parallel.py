"""One seed gives the same replicates wherever they run. Every cluster here is on this machine's loopback."""

import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import calibmodels as cm
from calibmodels.common import parallel
from calibmodels.inference import bootstrap

from support import simulated_tows


@pytest.fixture(scope="module")
def fit():
    return cm.betabinomial("a | b ~ length + (1 | station)", simulated_tows(sd=0.5), groups="station").fit()


@pytest.fixture(scope="module")
def serial(fit):
    return fit.bootstrap(96, "double", rng=7).params


def study(**options):
    settings = {"stations": [20, 40], "mean": 4, "rho": 1.5, "r": 1}
    estimators = {"ratio": lambda tows: cm.ratio("a | b ~ 1", tows)}
    return cm.simulation_study(cm.simulate.negative_binomial, settings, estimators, 12, rng=1, **options)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_any_backend_gives_the_serial_replicates(fit, serial, backend):
    with joblib.parallel_config(backend=backend):
        found = fit.bootstrap(20, "double", rng=np.random.default_rng(7), n_jobs=2)
        pd.testing.assert_frame_equal(study(n_jobs=2), study(n_jobs=1))
    pd.testing.assert_frame_equal(found.params, serial[:20], rtol=1e-9)


def test_a_worker_holds_jax_from_its_first_job_so_that_joblib_sees_no_leak():
    script = """
import sys
from calibmodels.common.parallel import run_all
print(run_all(lambda _: "jax" in sys.modules, [0, 1], 2, False, "job"), "jax" in sys.modules)
"""
    found = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert found.stdout == "{0: True, 1: True} False\n"


def test_a_dask_cluster_gives_the_serial_result_even_if_a_worker_is_lost(fit, serial):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(fit.bootstrap(16, "double", rng=7).params, serial[:16], rtol=1e-9)
        victim, lost = next(iter(cluster.workers.values())), []
        before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        def lose_a_worker():
            for _ in range(3000):
                time.sleep(0.01)
                if sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= before + 2:
                    lost.append(sum(map(len, client.processing().values())))
                    cluster.sync(victim.process.process.kill)
                    return

        pid, saboteur = victim.pid, threading.Thread(target=lose_a_worker)
        saboteur.start()
        found = fit.bootstrap(96, "double", rng=7)
        saboteur.join()
        assert lost[0] > 0  # work was under way
        assert victim.pid != pid
    pd.testing.assert_frame_equal(found.params, serial, rtol=1e-9)


def test_an_interrupt_keeps_the_finished_replicates(fit, serial, monkeypatch):
    refit, calls = bootstrap.refit, []

    def interrupted(*args):
        calls.append(1)
        if len(calls) > 5 * 3:  # a replicate is three fits
            raise KeyboardInterrupt
        return refit(*args)

    monkeypatch.setattr(bootstrap, "refit", interrupted)
    with pytest.warns(cm.FitWarning, match="Interrupted.*5 of 96"):
        pd.testing.assert_frame_equal(fit.bootstrap(96, "double", rng=7).params, serial[:5])


@pytest.mark.parametrize("progress", [True, False])
@pytest.mark.parametrize("place", ["log", "terminal", "notebook", "ipython into a log"])
def test_a_bar_shows_in_a_terminal_or_a_notebook_but_not_in_a_log(place, progress, capsys, monkeypatch):
    shell = {"notebook": SimpleNamespace(kernel=object()), "ipython into a log": object()}.get(place)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    assert parallel.run_all(abs, [-1], 1, progress, "fit") == {0: 1}
    assert bool(capsys.readouterr().err) == (progress and place in ("terminal", "notebook"))
