"""Contrasts between two labels that were given to real stations by the toss of a coin, so that the true ratio is 1."""

import needs
import numpy as np
import pandas as pd
import targets
from validity.catches import column_roles
from validity.real_tows import VESSELS, maritimes

import calibmodels as cm

from support import HAKE_OPTIONS, quiet

MARITIMES_SPECIES = {"Atlantic cod": 10}
SPARSE_SPECIES = {"Atlantic wolffish": 50}  # in few pairs, where the test may be cautious but must not reject too often


def replicate(catches, tows, roles, rng):
    """Whether the test by pair rejects at the mean length, and whether the band holds 1 at all of 19 lengths."""
    station, stations = pd.factorize(tows["station"])
    labelled = tows.assign(label=rng.choice(["heads", "tails"], len(stations))[station])
    fit = cm.betabinomial(f"{' | '.join(catches)} ~ length * label", labelled, **roles).fit(cov_type="jackknife")
    caught = tows[tows[list(catches)].sum(axis=1) > 0]
    lengths = np.linspace(*caught["length"].quantile([0.05, 0.95]), 19)
    lower, upper = fit.contrast("label", at={"length": lengths}).band().T
    return fit.contrast("label").pvalue_by_pair[0] < 0.05, ((lower < 1) & (upper > 1)).all()


def main(studies=500):
    cases = {name: (("africana", "nansen"), needs.hake(name), HAKE_OPTIONS) for name in ("paradoxus", "capensis")}
    survey = maritimes(2022)
    for name, code in (MARITIMES_SPECIES | SPARSE_SPECIES).items():
        cases[name] = (VESSELS[2022], survey[code], column_roles(*VESSELS[2022], "distance"))

    targets.heading("Species", "Pairs", "Test by pair rejects", "Target", "Band covers", "Target")
    for name, (catches, tows, roles) in cases.items():
        rng = np.random.default_rng(0)
        with quiet():
            rejected, covered = np.transpose([replicate(catches, tows, roles, rng) for _ in range(studies)])
        if name in SPARSE_SPECIES:
            size, coverage = targets.size(rejected), targets.coverage(covered)
        else:
            size = targets.between(100 * rejected.mean(), 3, 7.5, "%")
            coverage = targets.between(100 * covered.mean(), 92, 98, "%")
        targets.row(
            name, tows["station"].nunique(), targets.percent(rejected), size, targets.percent(covered), coverage
        )
