"""Selection curves: the share of the fish entering a gear that it retains, against a control that retains them all.

References
----------
Millar and Walsh (1992), Fisheries Research 13; Wileman et al. (1996), ICES Cooperative Research Report 215.
"""

from numbers import Real

import numpy as np
from scipy.special import expit, logit

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, check_choice
from calibmodels.formula.curves.base import Curve, spread

_SPAN = 2 * np.log(3)  # logit(0.75) - logit(0.25)
_MIDPOINTS = 15  # the likelihood is smooth in L50, so a coarse scan finds each peak
_LOG_DELTA = 6.0  # beyond ± this a Richards curve is its limit, to rounding


def _logits(log_delta: Array, share: float) -> Array:
    """logit(share^δ), and its first two derivatives in log δ."""
    y = np.exp(log_delta) * np.log(share)
    rest = -np.expm1(y)
    return np.array([y - np.log(rest), y / rest, y / rest + (y / rest) ** 2 * np.exp(y)])


class Selection(Curve):
    """log r, with r = expit(z)^(1/δ) and z linear in x. r is ½ at L50, and goes from ¼ to ¾ over the range.

    ``theta`` is the slope 2 ln 3 / range, at which 0 means no curve; L50; and for Richards' curve log δ.
    """

    tested = False

    def __init__(self, x: Array, richards: bool, split: float | None) -> None:
        self.labels = ("l50", "range", "delta")[: 2 + richards]
        self._distinct = np.unique(x)
        self._split = split
        if len(self._distinct) < len(self.labels) + (split is None):
            raise InputError(
                "the covariate has too few values for a selection curve. Treat it as categorical, with C()."
            )
        self._centre, self._unit = self._distinct.mean(), self._distinct.std()

    def evaluate(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        slope = theta[0]
        past = (x - self._centre) / self._unit - theta[1]
        log_delta = np.clip(theta[2], -_LOG_DELTA, _LOG_DELTA) if len(theta) > 2 else 0 * slope
        half = _logits(log_delta, 0.5)
        stretch = (_logits(log_delta, 0.75) - _logits(log_delta, 0.25)) / _SPAN
        z, by_delta, twice = (half[i] + stretch[i] * slope * past for i in range(3))
        one = np.ones_like(z)
        first = np.array([stretch[0] * past, -stretch[0] * slope * one, by_delta])
        across = -stretch[0] * one
        mixed = (stretch[1] * past, -stretch[1] * slope * one)
        second = np.array([[0 * one, across, mixed[0]], [across, 0 * one, mixed[1]], [*mixed, twice]])
        power = np.exp(-log_delta)
        lost = expit(-z)
        value = -np.logaddexp(0, -z) * power
        gradient = lost * power * first
        hessian = lost * power * (second - expit(z) * first[:, None] * first)
        hessian[2] -= gradient  # the power 1/δ changes too
        hessian[:, 2] -= gradient
        gradient[2], hessian[2, 2] = gradient[2] - value, hessian[2, 2] + value
        size = len(theta)
        level = 0 if self._split is None else logit(self._split)
        return value + level, gradient[:size], hessian[:size, :size]

    def shapes(self) -> Array:
        midpoints = (spread(self._distinct, _MIDPOINTS) - self._centre) / self._unit
        return np.column_stack([midpoints, 0 * midpoints])[:, : len(self.labels) - 1]

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(-np.inf, np.inf), (-np.inf, np.inf), (0, np.inf)][: len(self.labels)]

    def contains(self, other: Curve) -> bool:
        return isinstance(other, Selection) and len(other.labels) <= len(self.labels)

    def to_params(self, theta: Array) -> Array:
        slope = theta[0] if theta[0].real else theta[0] + 1e-12  # a level curve has an endless range
        return np.array([self._centre + self._unit * theta[1], _SPAN * self._unit / slope, *np.exp(theta[2:])])

    def from_params(self, params: Array) -> Array:
        if params[1] == 0 or (params[2:] <= 0).any():
            raise InputError("A selection range cannot be 0, and delta must be positive.")
        return np.array([_SPAN * self._unit / params[1], (params[0] - self._centre) / self._unit, *np.log(params[2:])])


def selection(x: Array, form: str = "logistic", split: float | None = None) -> list[Curve]:
    """ρ is the odds of the split times the share retained. A fixed ``split`` takes the place of the intercept."""
    check_choice("form", form, ("logistic", "richards"))
    if split is not None and not (isinstance(split, Real) and 0 < float(split) < 1):
        raise InputError("split is the share of the fish that enter the first gear, between 0 and 1, such as 0.5.")
    return [Selection(x, form == "richards", split)]
