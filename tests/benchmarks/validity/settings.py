"""The simulated tows of docs/coverage.md.

for setting in INDEX_SETTINGS:
    tows = simulate(setting, rng)
    study = cm.calibrate("a | b", tows, **ROLES)  # the truth at LENGTHS is SHAPES[setting.shape]
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import calibmodels as cm

from .catches import column_roles, length_quantiles
from .replicates import SEED

LENGTHS = np.arange(10, 61, 2)
GRID = pd.DataFrame({"length": LENGTHS})
ROLES = column_roles("a", "b", "effort")
#: The true ρ at each of the lengths.
SHAPES = {
    "level": np.full(len(LENGTHS), 2.0),
    "falling": 0.8 + 3.2 * np.exp(-(LENGTHS - 10) / 12),
    "domed": np.exp(1.1 * np.exp(-(((LENGTHS - 32) / 13) ** 2))),
}


class Setting(NamedTuple):
    """`catches` is a label. `options` are those of `cm.simulate.hauls`, or None for `gamma_hauls`."""

    pairs: int
    shape: str
    catches: str
    options: dict | None


SPARSE = {"mean": 6, "effort": (1.0, 1.7)}
SUBSAMPLED = {"mean": 2000, "most_measured": 50}
INDEX_SETTINGS = [
    Setting(20, "level", "equal noise", {}),
    Setting(20, "domed", "noise 0.3, 1.0", {"noise": (0.3, 1.0)}),
    Setting(20, "falling", "noise 1.0, 0.3", {"noise": (1.0, 0.3)}),
    Setting(20, "falling", "sparse", SPARSE),
    Setting(100, "domed", "equal noise", {}),
    Setting(100, "domed", "noise 0.3, 1.0", {"noise": (0.3, 1.0)}),
    Setting(100, "level", "noise 1.0, 0.3", {"noise": (1.0, 0.3)}),
    Setting(100, "falling", "density effect 0.3", {"density_effect": 0.3}),
    Setting(100, "domed", "sparse", SPARSE),
    Setting(100, "falling", "subsampled", SUBSAMPLED),
    Setting(100, "domed", "gamma noise", None),
    Setting(300, "falling", "equal noise", {}),
    Setting(300, "domed", "noise 0.3, 1.0", {"noise": (0.3, 1.0)}),
    Setting(300, "level", "density effect -0.3", {"density_effect": -0.3}),
]


def simulate(setting, rng):
    """One study's tows, with the catches `a` and `b` and the columns that `ROLES` names."""
    rho = SHAPES[setting.shape]
    if setting.options is None:
        return gamma_hauls(setting.pairs, rho=rho, rng=rng)
    return cm.simulate.hauls(setting.pairs, rho=rho, rng=rng, **setting.options)


def gamma_hauls(stations, *, rho, rng):
    """Unlike `cm.simulate.hauls`: two cohorts, each with its own gamma density and gamma noise, and varied effort."""
    cohorts = stats.norm.pdf(LENGTHS, [[22], [42]], [[6], [9]])  # (cohorts, lengths)
    density = rng.gamma(0.7, 100 / 0.7, (stations, 2))  # (stations, cohorts)
    columns = {"station": np.arange(stations)[:, None], "length": LENGTHS}
    for vessel, efficiency, gamma_shape in [("a", rho, 3.0), ("b", 1, 1.5)]:
        effort = rng.uniform(0.6, 1.4, (stations, 1))
        cohort_noise = rng.gamma(gamma_shape, 1 / gamma_shape, density.shape)
        encountered = (density * cohort_noise) @ cohorts
        length_noise = rng.gamma(8, 1 / 8, encountered.shape)
        caught = rng.poisson(encountered * efficiency * effort * length_noise)
        raising = np.ceil(caught.sum(axis=1, keepdims=True).clip(min=1) / 200)  # about 200 fish are measured at most
        columns[vessel] = rng.binomial(caught, 1 / raising)
        columns[f"sampled_{vessel}"] = 1 / raising
        columns[f"effort_{vessel}"] = effort
    shape = (stations, len(LENGTHS))
    tows = pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})
    return tows.query("a + b > 0")


def well_sampled(setting):
    """The lengths that hold the middle 95% of the fish measured, in the long run."""
    tows = simulate(setting._replace(pairs=5000), np.random.default_rng(SEED))
    low, high = length_quantiles(tows["length"], tows["a"] + tows["b"], [0.025, 0.975])
    return LENGTHS[(low <= LENGTHS) & (high >= LENGTHS)]
