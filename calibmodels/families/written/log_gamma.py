"""Quicker derivatives for the log-gammas in a user's likelihood.

JAX differentiates log Γ through Hurwitz's zeta function, a long sum of powers that takes most of the time of compiling
and of running a beta-binomial. Here log Γ keeps JAX's value, and its derivatives come from the recurrence
ψ(x) = ψ(x + 1) - 1/x, Stirling's series, and the reflection ψ(x) = ψ(1 - x) - π cot πx.
"""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from math import factorial
from typing import Any

import numpy as np

from calibmodels.families.deferred import Traced, jax, jnp

_SHIFT = 9  # from here on, the first term that the series leaves out is below 1e-14 of the sum
_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66, 12: -691 / 2730, 14: 7 / 6}
_HIGHEST = 2  # ψ'' is the third derivative of log Γ. Any higher ones are left to autodiff.


def _polygamma(m: int, x: Traced) -> Traced:
    """ψ and its derivatives of order m ≤ 2, where for z = x + 9

    ψ⁽ᵐ⁾(x) = (log z)⁽ᵐ⁾ - (-1)ᵐ {m! / 2zᵐ⁺¹ + Σₖ Bₖ (k + m - 1)! / (k! zᵏ⁺ᵐ) + Σᵢ m! / (x + i)ᵐ⁺¹}.
    """
    positive = x > 0
    y = jnp.where(positive, x, 1 - x)
    r = 1 / (y + _SHIFT)
    series: Traced | float = 0.0
    for k in sorted(_BERNOULLI, reverse=True):
        series = (series + _BERNOULLI[k] * factorial(k + m - 1) / factorial(k)) * r * r
    recurrence = sum((1 / (y + i)) ** (m + 1) for i in range(_SHIFT))
    of_log = (-jnp.log(r), r, -r * r)[m]
    at_y = of_log - (-1) ** m * (series * r**m + factorial(m) * (r ** (m + 1) / 2 + recurrence))

    cot = 1 / jnp.tan(np.pi * jnp.where(positive, 0.25, x))
    of_cot = (cot, -(1 + cot**2), 2 * cot * (1 + cot**2))[m]
    return jnp.where(positive, at_y, (-1) ** m * at_y - np.pi ** (m + 1) * of_cot)


@cache
def _derivative(order: int) -> Callable[[Traced], Traced]:
    """A derivative of log Γ, whose own derivative is the next."""
    if order > _HIGHEST:
        return jax.jit(partial(_polygamma, order - 1))
    function = jax.custom_jvp(jax.jit(partial(_polygamma, order - 1)) if order else jax.lax.lgamma)
    function.defjvps(lambda change, _, x: change * _derivative(order + 1)(x))
    return function


def _replaced(program: Any) -> Any:
    """A traced program with each of its log-gammas replaced, in the jitted functions that it calls too."""
    core = import_module("jax.extend.core")
    equations = []
    for equation in program.jaxpr.eqns:
        if equation.primitive is jax.lax.lgamma_p:
            argument = equation.invars[0].aval
            (call,) = jax.make_jaxpr(_derivative(0))(jax.ShapeDtypeStruct(argument.shape, argument.dtype)).eqns
            equations.append(call.replace(invars=equation.invars, outvars=equation.outvars))
        elif equation.primitive.name == "jit":
            equations.append(equation.replace(params=equation.params | {"jaxpr": _replaced(equation.params["jaxpr"])}))
        else:
            equations.append(equation)
    return core.ClosedJaxpr(program.jaxpr.replace(eqns=equations), program.consts)


def with_quick_log_gammas(row: Callable[..., Traced], n_arguments: int) -> Callable[..., Traced]:
    """The same function of some floats, which is quicker to differentiate."""
    program = _replaced(jax.make_jaxpr(row)(*np.ones(n_arguments)))
    function = import_module("jax.extend.core").jaxpr_as_fun(program)
    return lambda *arguments: function(*arguments)[0]
