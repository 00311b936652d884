"""Seeing that a user's ``logpmf`` can be traced, can be climbed, and is a distribution."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError
from calibmodels.common.forks import check_not_forked
from calibmodels.families.deferred import jax
from calibmodels.families.kernel import kernel_settings
from calibmodels.families.written.autodiff import AutodiffKernel, of_predictors
from calibmodels.families.written.family import WrittenFamily

_SUM_TOLERANCE = 1e-4  # well above the rounding of log-gammas, and far below any missing term
_ROWS = 12  # whose outcomes are summed
_MOST_FISH = 2000  # a row with more is summed only if there is no smaller one
_SHIFT = 0.4  # of a predictor from its start, where a parameter of 1 or ½ may hide a mistake


def traced_kernel(name: str, logpmf: Callable[..., Any], links: Mapping[str, str]) -> AutodiffKernel:
    """The kernel of a function that JAX can trace and differentiate, and that gives one number for a row."""
    try:
        inspect.signature(logpmf).bind(0, 0, 0, **dict.fromkeys(links, 0))
    except TypeError as error:
        arguments = ", ".join(["a", "b", "log_rho", *links])
        raise InputError(
            f"{name}.logpmf does not match its links ({error}). Write it as a @staticmethod logpmf({arguments}), and "
            "name each parameter after log_rho in links."
        ) from None

    row = of_predictors(logpmf, links)
    one_row = np.ones(3 + len(links))
    check_not_forked()
    try:
        with kernel_settings():
            program, output = jax.make_jaxpr(row, return_shape=True)(*one_row)
            is_one_number = getattr(output, "shape", None) == () and output.dtype == np.float64
            if is_one_number:
                jax.make_jaxpr(jax.jacfwd(row, tuple(range(2, len(one_row)))))(*one_row)
    except Exception as error:
        cause = next(iter(str(error).splitlines()), "")
        raise InputError(
            f"JAX cannot trace {name}.logpmf ({type(error).__name__}: {cause}). Use jax.numpy and jax.scipy in "
            "place of numpy, scipy and math, and jax.numpy.where(condition, x, y) in place of if."
        ) from error
    if not is_one_number:
        raise InputError(f"{name}.logpmf must return one float64, the log probability of one row. It gave {output}.")

    # The program shows a change in a global constant, which the function's identity would not.
    constants = [np.asarray(constant).tolist() for constant in program.consts]
    description = f"{id(logpmf)} {dict(links)} {program} {constants}"
    return AutodiffKernel(logpmf, dict(links), hashlib.sha256(description.encode()).hexdigest())


def _arguments(family: WrittenFamily, eta: Array) -> str:
    """One row's predictors as the arguments of ``logpmf``."""
    inverses = {"log": np.exp, "logit": special.expit, "identity": float}
    values = {"log_rho": eta[0]}
    for name, predictor in zip(family.predictors[1:], eta[1:], strict=True):
        values[name] = inverses[family.link(name)](predictor)
    return ", ".join(f"{name}={value:.4g}" for name, value in values.items())


def check_start(family: WrittenFamily, eta: Array, observed: Array) -> None:
    """Refuse a likelihood that cannot be climbed from its starting predictors, or is no distribution around them."""
    rows = family.derivatives(eta, observed)
    remedies = {
        "value": "Check the formula there. If a parameter is out of its range, give it a 'log' or 'logit' link, or "
        "a starting value in the class's starts, as in starts = {'name': 0.1}.",
        "derivative": "Look for a log, root or power of 0, even in the branch of a where() that is not taken.",
    }
    for what, lines in (("value", rows.table[:1]), ("derivative", rows.table[1:])):
        faulty = np.flatnonzero(~np.isfinite(lines).all(axis=0))
        if len(faulty):
            a, b = observed[:, faulty[0]]
            raise InputError(
                f"{family.name}.logpmf has a NaN or infinite {what} at the starting values, in {len(faulty):,} of "
                f"{observed.shape[1]:,} rows (first: a={a:g}, b={b:g}, {_arguments(family, eta[:, faulty[0]])}). "
                f"{remedies[what]}"
            )

    # An identity link may leave its range when it is shifted, so it is judged again at the estimates instead.
    shifts = [0.0 if family.link(name) == "identity" else _SHIFT for name in family.predictors]
    for predictors in (eta, eta + np.array(shifts)[:, None]):
        if fault := wrong_sum(family, predictors, observed):
            raise InputError(
                f"{fault} It must be the log probability of a given a + b, for every a from 0 to a + b, with its "
                "constant, such as the binomial coefficient."
            )


def wrong_sum(family: WrittenFamily, eta: Array, observed: Array) -> str | None:
    """A sentence on a row whose outcomes do not sum to 1, among rows of all sizes and each predictor's extremes."""
    totals = observed.sum(0)
    affordable = np.flatnonzero(totals <= max(_MOST_FISH, totals.min()))
    one_of_each_size = affordable[np.unique(totals[affordable], return_index=True)[1]]
    evenly = np.linspace(0, len(one_of_each_size) - 1, _ROWS).astype(int)
    extremes = [*eta[:, affordable].argmin(axis=1), *eta[:, affordable].argmax(axis=1)]
    rows = np.union1d(one_of_each_size[evenly], affordable[extremes])

    batches = family.outcomes(eta[:, rows], totals[rows], family.order)
    sums = np.concatenate([batch.expected(1.0) for batch in batches])
    for row, total_probability in zip(rows, sums, strict=True):
        if not abs(total_probability - 1) <= _SUM_TOLERANCE:
            return (
                f"{family.name}.logpmf does not sum to 1: for a + b = {totals[row]:g} and "
                f"{_arguments(family, eta[:, row])}, its probabilities sum to {total_probability:.6g}."
            )
    return None
