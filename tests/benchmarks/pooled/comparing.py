"""Compare two methods on the replicates that both have run."""

from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """A figure and its Monte Carlo error."""

    value: float
    error: float

    def __str__(self):
        return f"{self.value:.3f} ± {self.error:.3f}"


def relative(scores, column, method, rival, within):
    """A method's mean score over its rival's. That ratio is taken in each group of `within`, and then averaged.

    Its error is from the jackknife over replicates.
    """
    means = scores.groupby(["method", "replicate", *within])[column].mean().unstack("method")
    means = means[[method, rival]].dropna()

    def mean_ratio(rows):
        by_group = rows.groupby(within).mean()
        return (by_group[method] / by_group[rival]).mean()

    replicates = means.index.unique("replicate")
    without_each = [mean_ratio(means.drop(replicate, level="replicate")) for replicate in replicates]
    return Estimate(mean_ratio(means), np.sqrt((len(replicates) - 1) * np.var(without_each)))


def replicates_run(scores):
    """How many replicates each method has, in words."""
    counts = scores.groupby("method", sort=False)["replicate"].nunique()
    return ", ".join(f"{method} {count}" for method, count in counts.items())
