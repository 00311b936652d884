"""Random catches as arrays. ``rng`` is a NumPy Generator or RandomState."""

from typing import Any

import numpy as np

from calibmodels.common.arrays import Array


def beta_split(totals: Array, rho: Any, phi: Any, rng: Any) -> tuple[Array, Array]:
    """Share each total beta-binomially between two vessels."""
    share = np.broadcast_to(rho / (1 + rho), totals.shape)
    first = rng.binomial(totals, rng.beta(share * phi, (1 - share) * phi))
    return first, totals - first
