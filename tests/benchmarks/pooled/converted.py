"""Coverage of a converted `survey_index`. Each replicate repeats both the trial and the survey."""

from functools import partial

import numpy as np
import pandas as pd
import targets
from validity.figures import survey_covers
from validity.settings import LENGTHS, ROLES, SHAPES

import calibmodels as cm

from .methods import calibrate
from .planted import MEAN, SD

#: The sketch gives no calibration to convert with, and the part `figures` has the separate method's coverage.
REPLICATES = {"pooled": {"one species": 200, "30 species": 20}}
SURVEYED = slice(4, -4)  # of the lengths
PAIRS = [8] * 10 + [30] * 10 + [100] * 10  # that caught each of the 30 species
NOISES = [(0.7, 0.7), (0.3, 1.0), (1.0, 0.3)]


def one_species(method, pairs, rng):
    rho = SHAPES["domed"]
    tows = cm.simulate.hauls(pairs, rho=rho, noise=(0.3, 1.0), rng=rng)
    calibration = cm.calibrate("a | b", tows, method=method).calibration()
    return [{"pairs": pairs, "covered": survey_covers(calibration, LENGTHS[SURVEYED], rho[SURVEYED], rng)}]


def many_species(method, rng):
    """Each species has its own level, and one of the three shapes and of the three kinds of noise."""
    true_rho, tables = [], []
    for species, pairs in enumerate(PAIRS):
        log_shape = np.log(SHAPES[rng.choice(list(SHAPES))])
        rho = np.exp(rng.normal(MEAN, SD) + log_shape - log_shape.mean())
        tows = cm.simulate.hauls(pairs, rho=rho, noise=tuple(rng.choice(NOISES)), rng=rng)
        true_rho.append(rho)
        tables.append(tows.assign(species=species))
    study = calibrate(method, pd.concat(tables, ignore_index=True), "a | b", **ROLES)

    for species, pairs in enumerate(PAIRS):
        covered = survey_covers(study[species].calibration(), LENGTHS[SURVEYED], true_rho[species][SURVEYED], rng)
        yield {"pairs": pairs, "covered": covered}


def collect(method, run):
    counts = REPLICATES[method]
    scores = []
    for pairs in (30, 100):
        rows = run.repeat(f"survey of one species {pairs}", counts["one species"], partial(one_species, method, pairs))
        scores.append(rows.assign(trial="one species"))
    rows = run.repeat("survey of 30 species", counts["30 species"], partial(many_species, method))
    return pd.concat([*scores, rows.assign(trial="30 species")])


def report(scores):
    print("\nA converted survey index.")
    targets.heading("Species", "Pairs", "Trials", "Coverage", "Target")
    for (trial, pairs), rows in scores.groupby(["trial", "pairs"], sort=False):
        covered = rows.groupby("replicate")["covered"].mean()
        target = targets.between(100 * covered.mean(), 92, 98, "%")
        targets.row(trial, pairs, len(covered), targets.percent(covered), target)
