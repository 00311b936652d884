"""Finding by computation whether one family is another with some parameters fixed.

Each parameter that the larger family adds is tried at the ends of its range and at its neutral values. The smaller
family's own parameters are tried against each of the larger's that has the same link. The two are nested if, for some
such choice, they give the same probabilities to every outcome of a few small totals and to the data's own rows, over a
range of the parameters that they share.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from calibmodels.common.arrays import Array, runs
from calibmodels.families.base import Family

END = 18.0  # a log or logit this far out is within 2e-8 of its limit, and log-gammas there still have six decimals
#: On the scale of the link: 0, ∞ and 1; 0, 1 and ½; 0 and 1.
_CANDIDATES = {"log": (-END, END, 0.0), "logit": (-END, END, 0.0), "identity": (0.0, 1.0)}
_TOLERANCE = 1e-5  # of a probability
_SMALL_TOTALS = 4  # of the data, whose every outcome is compared
_ROWS = 300


@dataclass(frozen=True)
class SpecialCase:
    """How a family sits in a larger one, by the numbers of the larger's predictors.

    Attributes
    ----------
    shared : the counterpart of each of the smaller's predictors.
    fixed : the value of each of the others, on the scale of its link.
    idle : those of them whose value makes no difference once the rest are fixed.
    """

    shared: tuple[int, ...]
    fixed: dict[int, float]
    idle: tuple[int, ...] = ()


def _probe(observed: Array) -> Array:
    """The catches at which two families are compared."""
    totals = np.unique(observed.sum(0)).astype(int)[:_SMALL_TOTALS]
    owner, first = runs(totals + 1)
    catches = np.unique(np.hstack([observed, [first, totals[owner] - first]]), axis=1)
    return catches[:, np.linspace(0, catches.shape[1] - 1, max(_ROWS, min(catches.shape[1], 3 * _ROWS))).astype(int)]


def _probabilities(family: Family, eta: Array, catches: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.exp(family.derivatives(eta, catches).value + family.constant(catches))


def special_case(small: Family, large: Family, observed: Array, small_eta: Array) -> SpecialCase | None:
    """Where ``large`` equals ``small``, or None if no such place is found. ``small_eta`` is a typical row's."""
    catches = _probe(observed)
    n_rows = catches.shape[1]
    rng = np.random.default_rng(0)
    eta = small_eta[:, None] + rng.uniform(-2, 2, (len(small_eta), n_rows))
    eta[0] = np.log((catches[0] + 0.5) / (catches[1] + 0.5)) + rng.normal(size=n_rows) / np.sqrt(catches.sum(0))
    target = _probabilities(small, eta, catches)
    defined = np.isfinite(target)  # an identity link may have left its range
    if not defined.any():
        return None

    def equal(shared: tuple[int, ...], fixed: dict[int, float]) -> bool:
        large_eta = np.zeros((len(large.predictors), n_rows))
        large_eta[list(shared)] = eta
        for k, value in fixed.items():
            large_eta[k] = value
        differences = np.abs(_probabilities(large, large_eta, catches) - target)
        return bool((differences[defined] < _TOLERANCE).all())

    links = [large.link(name) for name in large.predictors]
    small_links = [small.link(name) for name in small.predictors]
    for counterparts in permutations(range(1, len(links)), len(small_links) - 1):
        shared = (0, *counterparts)
        if [links[k] for k in shared] != small_links:
            continue
        added = [k for k in range(len(links)) if k not in shared]
        for values in product(*(_CANDIDATES[links[k]] for k in added)):
            fixed = dict(zip(added, values, strict=True))
            if equal(shared, fixed):
                idle = tuple(k for k in added if equal(shared, fixed | {k: 0.3}))
                return SpecialCase(shared, fixed, idle)
    return None
