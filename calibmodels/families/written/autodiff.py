"""A kernel from a user's ``logpmf``, with its derivatives by forward-mode autodiff."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from calibmodels.families.deferred import Traced, jax, jnp
from calibmodels.families.kernel import partials
from calibmodels.families.written.log_gamma import with_quick_log_gammas

LINKS = ("log", "logit", "identity")


def _parameter(link: str, predictor: Traced) -> Traced:
    """The inverse of a link."""
    if link == "log":
        return jnp.exp(predictor)
    if link == "logit":
        return jax.nn.sigmoid(predictor)
    return predictor


def of_predictors(logpmf: Callable[..., Traced], links: Mapping[str, str]) -> Callable[..., Traced]:
    """``logpmf`` as a function of one row's catches and linear predictors."""

    def row(a: Traced, b: Traced, log_rho: Traced, *predictors: Traced) -> Traced:
        parameters = {name: _parameter(links[name], eta) for name, eta in zip(links, predictors, strict=True)}
        return logpmf(a, b, log_rho, **parameters)

    return row


@dataclass(frozen=True)
class AutodiffKernel:
    """A kernel. Two with the same ``fingerprint`` share their compiled code, even as copies in a worker process."""

    logpmf: Callable[..., Traced] = field(compare=False)
    links: Mapping[str, str] = field(compare=False)
    fingerprint: str

    def __call__(self, predictors: Sequence[Traced], observations: Sequence[Traced], order: int) -> list[Traced]:
        row = of_predictors(self.logpmf, self.links)
        rows = jax.vmap(with_quick_log_gammas(row, len(observations) + len(predictors)))

        def table(*eta: Traced) -> dict[tuple[int, ...], Traced]:
            return {(): rows(*observations, *eta)}

        for _ in range(order):
            table = _one_order_higher(table)
        derivatives = table(*predictors)
        return [derivatives[key] for key in partials(len(predictors), order)]


Table = Callable[..., dict[tuple[int, ...], Traced]]


def _one_order_higher(table: Table) -> Table:
    """Add to a table of partial derivatives the derivative of each in each predictor."""

    def higher(*eta: Traced) -> dict[tuple[int, ...], Traced]:
        derivatives, change = jax.linearize(table, *eta)
        extended = dict(derivatives)
        for k, direction in enumerate(np.eye(len(eta))):
            slopes = change(*(jnp.full_like(line, step) for line, step in zip(eta, direction, strict=True)))
            for key, slope in slopes.items():
                extended.setdefault(tuple(sorted((*key, k))), slope)
        return extended

    return higher
