"""Predictions with intervals, which are formed on the log scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from calibmodels.common.arrays import Array
from calibmodels.common.errors import check_alpha
from calibmodels.common.saving import Saved


def critical_value(alpha: float, df: Array | float | None) -> Any:
    """The two-sided normal quantile, or Student's if there are degrees of freedom."""
    check_alpha(alpha)
    return -special.ndtri(alpha / 2) if df is None else -special.stdtrit(df, alpha / 2)


def back_transform(which: str, link: Array, scale: str = "log") -> tuple[Array, Array]:
    """A quantity from its link, and its derivative. ``scale`` names the link of a parameter other than ρ."""
    if which == "log_rho" or scale == "identity":
        return link, np.ones_like(link)
    if which == "proportion" or scale == "logit":
        return special.expit(link), special.expit(link) * special.expit(-link)
    with np.errstate(over="ignore"):
        return np.exp(link), np.exp(link)


class Estimates(Saved, ABC):
    """Estimates and errors, under the names of statsmodels' GLM predictions too."""

    @property
    @abstractmethod
    def predicted(self) -> Array:
        """The estimates."""

    @property
    @abstractmethod
    def se(self) -> Array:
        """Their standard errors."""

    @property
    def predicted_mean(self) -> Array:
        """The same as ``predicted``."""
        return self.predicted

    @property
    def se_mean(self) -> Array:
        """The same as ``se``."""
        return self.se


@dataclass(frozen=True)
class Prediction(Estimates, kind="Prediction"):
    """Estimates with their standard errors. An error is infinite where the data do not bound the estimate."""

    which: str
    link: Array
    link_se: Array
    row_labels: pd.Index
    df: Array | float | None = None
    link_scale: str = field(default="log", kw_only=True)

    @property
    def predicted(self) -> Array:
        """The estimates."""
        return back_transform(self.which, self.link, self.link_scale)[0]

    @property
    def se(self) -> Array:
        """Their standard errors, by the delta method."""
        with np.errstate(invalid="ignore"):
            slope = back_transform(self.which, self.link, self.link_scale)[1]
            return np.where(np.isinf(self.link_se), np.inf, slope * self.link_se)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper limits, one row per estimate."""
        half_width = critical_value(alpha, self.df) * self.link_se
        limits = np.column_stack([self.link - half_width, self.link + half_width])
        return back_transform(self.which, limits, self.link_scale)[0]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``."""
        lower, upper = self.conf_int(alpha).T
        columns = {"predicted": self.predicted, "se": self.se, "ci_lower": lower, "ci_upper": upper}
        return pd.DataFrame(columns, index=self.row_labels)
