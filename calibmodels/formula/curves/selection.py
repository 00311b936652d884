"""Selection curves: the share of the fish entering a gear that it retains, against a control that retains them all.

References
----------
Millar and Walsh (1992), Fisheries Research 13; Wileman et al. (1996), ICES Cooperative Research Report 215.
"""

from numbers import Real
from typing import Any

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
    log_p = np.exp(log_delta) * np.log(share)  # for p = share^δ; it is its own derivative in log δ
    complement = -np.expm1(log_p)  # 1 - p
    value = log_p - np.log(complement)
    first = log_p / complement
    second = first + first**2 * np.exp(log_p)
    return np.array([value, first, second])


class Selection(Curve):
    """log r, with r = expit(z)^(1/δ) and z linear in x. r is ½ at L50, and goes from ¼ to ¾ over the range.

    ``theta`` is the slope 2 ln 3 / range, at which 0 means no curve; L50; and for Richards' curve log δ.
    """

    tested = False

    def __init__(self, x: Array, richards: bool, split: float | None) -> None:
        self.labels = ("l50", "range", "delta") if richards else ("l50", "range")
        self._distinct = np.unique(x)
        self._split = split
        n_parameters = len(self.labels) + (1 if split is None else 0)  # the intercept estimates the split
        if len(self._distinct) < n_parameters:
            raise InputError(
                "the covariate has too few values for a selection curve. Treat it as categorical, with C()."
            )
        self._centre = self._distinct.mean()
        self._unit = self._distinct.std()

    def _logit_scale(self, theta: Array, x: Array, log_delta: Array) -> tuple[Array, Array, Array]:
        """z, with its gradient and Hessian in the slope s, the midpoint m and t = log δ.

            z = logit(½^δ) + stretch · s · (x - m),   stretch = (logit(¾^δ) - logit(¼^δ)) / (2 ln 3)

        For the logistic form δ = 1, so the first term is 0 and the stretch is 1.
        """
        slope = theta[0]
        past_midpoint = (x - self._centre) / self._unit - theta[1]
        half, half_t, half_tt = _logits(log_delta, 0.5)
        stretch, stretch_t, stretch_tt = (_logits(log_delta, 0.75) - _logits(log_delta, 0.25)) / _SPAN
        z = half + stretch * slope * past_midpoint

        ones = np.ones_like(z)
        z_s = stretch * past_midpoint
        z_m = -stretch * slope * ones
        z_t = half_t + stretch_t * slope * past_midpoint

        zeros = np.zeros_like(z)
        z_sm = -stretch * ones
        z_st = stretch_t * past_midpoint
        z_mt = -stretch_t * slope * ones
        z_tt = half_tt + stretch_tt * slope * past_midpoint
        return z, np.array([z_s, z_m, z_t]), np.array([[zeros, z_sm, z_st], [z_sm, zeros, z_mt], [z_st, z_mt, z_tt]])

    def evaluate(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        size = len(theta)
        log_delta = np.clip(theta[2], -_LOG_DELTA, _LOG_DELTA) if size > 2 else 0 * theta[0]
        z, z_gradient, z_hessian = self._logit_scale(theta, x, log_delta)

        # f = log(expit(z)) / δ, so f_z = expit(-z) / δ and f_zz = -f_z · expit(z).
        power = np.exp(-log_delta)
        value = -np.logaddexp(0, -z) * power
        f_z = expit(-z) * power
        gradient = f_z * z_gradient
        hessian = f_z * (z_hessian - expit(z) * z_gradient[:, None] * z_gradient)

        # The power 1/δ changes with log δ too, and its derivative is minus itself.
        hessian[2] -= gradient
        hessian[:, 2] -= gradient
        hessian[2, 2] += value
        gradient[2] -= value

        split_log_odds = 0 if self._split is None else logit(self._split)
        return value + split_log_odds, gradient[:size], hessian[:size, :size]

    def from_reported(self, xp: Any, params: Any, x: Array) -> Any:
        l50, selection_range = params[:2]
        delta = xp.clip(params[2], np.exp(-_LOG_DELTA), np.exp(_LOG_DELTA)) if len(params) > 2 else 1.0
        log_powers = delta * np.log([0.25, 0.5, 0.75])
        quarter, half, three_quarters = log_powers - xp.log(-xp.expm1(log_powers))  # logit(share^δ)
        z = half + (three_quarters - quarter) * (x - l50) / selection_range
        split_log_odds = 0 if self._split is None else logit(self._split)
        return split_log_odds - xp.logaddexp(0, -z) / delta

    def allows(self, params: Any) -> Any:
        return (params[1] != 0) & (params[2:] > 0).all()

    def shapes(self) -> Array:
        midpoints = (spread(self._distinct, _MIDPOINTS) - self._centre) / self._unit
        log_deltas = np.zeros(len(midpoints))
        return np.column_stack([midpoints, log_deltas])[:, : len(self.labels) - 1]

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(-np.inf, np.inf), (-np.inf, np.inf), (0, np.inf)][: len(self.labels)]

    def contains(self, other: Curve) -> bool:
        return isinstance(other, Selection) and len(other.labels) <= len(self.labels)

    def to_params(self, theta: Array) -> Array:
        slope = theta[0] if theta[0].real else theta[0] + 1e-12  # a level curve has an endless range
        l50 = self._centre + self._unit * theta[1]
        selection_range = _SPAN * self._unit / slope
        return np.array([l50, selection_range, *np.exp(theta[2:])])

    def from_params(self, params: Array) -> Array:
        l50, selection_range = params[:2]
        delta = params[2:]  # empty for the logistic form
        if selection_range == 0 or (delta <= 0).any():
            raise InputError("A selection range cannot be 0, and delta must be positive.")
        slope = _SPAN * self._unit / selection_range
        midpoint = (l50 - self._centre) / self._unit
        return np.array([slope, midpoint, *np.log(delta)])


def selection(x: Array, form: str = "logistic", split: float | None = None) -> list[Curve]:
    """ρ is the odds of the split times the share retained. A fixed ``split`` takes the place of the intercept."""
    check_choice("form", form, ("logistic", "richards"))
    if split is not None and not (isinstance(split, Real) and 0 < float(split) < 1):
        raise InputError("split is the share of the fish that enter the first gear, between 0 and 1, such as 0.5.")
    return [Selection(x, form == "richards", split)]
