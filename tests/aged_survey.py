"""A simulated stock with known ages, a survey of it, and a trial of the two vessels. Nothing here uses the package."""

import numpy as np
import pandas as pd
from scipy import stats

LENGTHS = np.arange(8, 96)
AGES = np.arange(1, 11)
PLUS_GROUP = 6
AREAS = {"A": 500, "B": 300, "C": 200}
_DENSITY = np.array([0.6, 1.0, 2.0])  # by stratum
_MEAN_LENGTH = 85 * (1 - np.exp(-0.23 * AGES))
_LENGTH_AT_AGE = stats.norm.pdf(LENGTHS[:, None], _MEAN_LENGTH, 1.5 + 0.06 * _MEAN_LENGTH)
_RECRUITS = np.array([1.4, 0.6, 1.2, 0.9, 1.0, 1, 1, 1, 1, 1])
#: The old vessel's mean catch by length and age, at a density of 1.
STOCK = 25 * _RECRUITS * np.exp(-0.45 * (AGES - 1)) * _LENGTH_AT_AGE / _LENGTH_AT_AGE.sum(axis=0)
RHO = np.exp(1.3 - 0.018 * LENGTHS)  # from 3.2 to 0.7
WEIGHT = 1e-5 * LENGTHS**3.0


def truth():
    """By age, the old vessel's stratified mean catch, and the mean length and weight."""
    density = np.average(_DENSITY, weights=list(AREAS.values()))
    sums = pd.DataFrame({"estimate": STOCK.sum(axis=0), "mean_length": LENGTHS @ STOCK, "mean_weight": WEIGHT @ STOCK})
    sums = sums.groupby(AGES.clip(max=PLUS_GROUP)).sum()
    return sums.div(sums["estimate"], axis=0).assign(estimate=density * sums["estimate"])


def _patches(rng, tows):
    """Each tow's density by length, with a mean of 1: a level, and a lean towards small or large fish."""
    lean = 0.4 * (LENGTHS - 40) / 20
    return rng.gamma(1.5, 1 / 1.5, (tows, 1)) * np.exp(rng.normal(size=(tows, 1)) * lean - lean**2 / 2)


def trial(rng, pairs=60):
    """Paired catches by length, and their totals."""
    density = _patches(rng, pairs) * STOCK.sum(axis=1)
    new, old = rng.poisson(density * RHO), rng.poisson(density)
    tows = {"station": np.arange(pairs).repeat(len(LENGTHS)), "length": np.tile(LENGTHS, pairs)}
    tows = pd.DataFrame(tows | {"new": new.ravel(), "old": old.ravel()}).query("new + old > 0")
    totals = {"station": range(pairs), "new": new.sum(axis=1), "old": old.sum(axis=1)}
    return tows, pd.DataFrame(totals | {"kg_new": new @ WEIGHT, "kg_old": old @ WEIGHT})


def survey(rng, tows=90, per_length=5, schooling=0.0, unmeasured=0.0, year=2020):
    """The new vessel's catches, its hauls, and up to ``per_length`` of its measured fish of each length, aged.

    A mean ``per_length`` below 1 leaves lengths with no aged fish. ``schooling`` is the CV of each age's own density
    between tows, and ``unmeasured`` the share of the hauls that were only counted and weighed.
    """
    stratum = np.arange(tows) % 3
    hauls = pd.DataFrame({"year": year, "station": range(tows), "stratum": np.array(list(AREAS))[stratum]})
    density = (_DENSITY[stratum, None] * _patches(rng, tows) * RHO)[:, :, None] * STOCK
    if schooling:
        density = density * rng.gamma(schooling**-2, schooling**2, (tows, 1, len(AGES)))
    fish = rng.poisson(density)  # (tows, lengths, ages)

    measured = rng.random(tows) >= unmeasured
    at_length = fish.sum(axis=2)
    tow, length = (at_length * measured[:, None]).nonzero()
    catches = pd.DataFrame({"station": tow, "length": LENGTHS[length], "count": at_length[tow, length]})
    if unmeasured:
        totals = pd.DataFrame({"station": range(tows), "count": at_length.sum(axis=1), "kg": at_length @ WEIGHT})
        catches = pd.concat([catches, totals[~measured]], ignore_index=True)

    aged = []
    for length, of_length in zip(LENGTHS, fish[measured].sum(axis=0), strict=True):
        wanted = per_length if per_length >= 1 else 4 * (rng.random() < per_length)
        chosen = rng.multivariate_hypergeometric(of_length, min(wanted, of_length.sum()))
        aged += [(length, age) for age in AGES.repeat(chosen)]
    ages = pd.DataFrame(aged, columns=["length", "age"])
    ages["weight"] = 1e-5 * ages["length"] ** 3 * rng.lognormal(-(0.12**2) / 2, 0.12, len(ages))
    return catches.assign(year=year), hauls.assign(vessel="new"), ages.assign(year=year)
