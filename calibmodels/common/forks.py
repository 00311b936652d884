"""Refusing to run JAX in a process that was forked after JAX had started.

A fork copies JAX's locks and queues without the threads that serve them, so the child would wait for ever.
"""

import os
import sys

_SETTING = "jax_num_cpu_devices"
_started_at_fork = _inherited = False


def _has_started() -> bool:
    """Whether JAX's backend runs, whoever started it: from then on JAX refuses to change its number of devices."""
    if (jax := sys.modules.get("jax")) is None or not hasattr(jax, "config"):
        return False
    devices = getattr(jax.config, _SETTING)
    try:
        jax.config.update(_SETTING, -1 if devices == 1 else 1)
    except RuntimeError:
        return True
    jax.config.update(_SETTING, devices)
    return False


def _before_fork() -> None:
    global _started_at_fork
    _started_at_fork = _inherited or _has_started()


def _in_child() -> None:
    global _inherited
    _inherited = _started_at_fork


if hasattr(os, "register_at_fork"):  # Windows has no fork
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)


def check_not_forked() -> None:
    """Raise where JAX would hang."""
    if _inherited:
        raise RuntimeError(
            "This process was forked after its parent had fitted a model or otherwise started JAX, which does not "
            "survive a fork. Start the workers with multiprocessing.get_context('spawn') or 'forkserver', or pass "
            "n_jobs= to cm.fit_by, cm.fit_all or bootstrap."
        )
