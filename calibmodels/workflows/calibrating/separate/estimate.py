"""An estimate of log ρ by length, with each pair's influence on it."""

from dataclasses import dataclass

import numpy as np

from calibmodels.common.arrays import Array


@dataclass(frozen=True)
class Estimate:
    """log ρ on a grid of lengths, and its jackknife ``dfbeta`` as (grid, pairs), whose squares sum to its variance.

    Estimates from the same pairs can be added and scaled, and their errors follow.
    """

    log_rho: Array
    dfbeta: Array

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.log_rho + other.log_rho, self.dfbeta + other.dfbeta)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + other * -1

    def __mul__(self, multiplier: float) -> "Estimate":
        return Estimate(self.log_rho * multiplier, self.dfbeta * multiplier)

    def level(self, fish: Array) -> "Estimate":
        """Its mean over the fish, at every length. ``fish`` is their share at each length."""
        mean = np.full(len(fish), fish @ self.log_rho)
        return Estimate(mean, np.tile(fish @ self.dfbeta, (len(fish), 1)))

    def signal(self, fish: Array) -> float:
        """Its mean square over the fish, divided by its mean variance. For a constant, that is z²."""
        mean_square = fish @ self.log_rho**2
        mean_variance = (fish @ self.dfbeta**2).sum()
        return float(mean_square / max(mean_variance, 1e-300))
