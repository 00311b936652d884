"""Coverage and error of `calibrate`'s pair factor, beside the hierarchical model BB6."""

from functools import partial

import numpy as np
import pandas as pd
import targets

import calibmodels as cm

from .scoring import band, by_study, least_coverage, quotient, score
from .settings import LENGTHS, ROLES, SHAPES, Setting, simulate, well_sampled

SETTINGS = [
    Setting(20, "level", "equal noise", {}),
    Setting(30, "falling", "equal noise", {}),
    Setting(100, "domed", "equal noise", {}),
]


def replicate(setting, rng, **options):
    rho = SHAPES[setting.shape]
    tows = simulate(setting, rng)
    study = cm.calibrate("a | b", tows, target="pair", **ROLES, **options)
    rival = cm.suites.hierarchical("a | b", tows, **ROLES)["BB6"].fit()
    return pd.concat([score("calibrate", rho, *band(study)), score("BB6", rho, *band(rival))])


def relative_rmse(scores, lengths):
    return quotient(by_study(scores, "calibrate", "square", lengths), by_study(scores, "BB6", "square", lengths), 0.5)


def main(run, **options):
    targets.heading(
        "Pairs", "ρ", "Coverage", "Target", "Least", "BB6's coverage", "RMSE", "RMSE ÷ BB6's", "The same, well sampled"
    )
    for setting in SETTINGS:
        scores = run.repeat(f"pair {setting.pairs} {setting.shape}", 80, partial(replicate, setting, **options))
        middle = well_sampled(setting)
        covered = by_study(scores, "calibrate", "covered")
        rmse = np.sqrt(by_study(scores, "calibrate", "square").mean())
        targets.row(
            *(setting.pairs, setting.shape, targets.percent(covered), targets.coverage(covered)),
            least_coverage(scores, "calibrate", middle),
            targets.percent(by_study(scores, "BB6", "covered")),
            *(f"{rmse:.3f}", relative_rmse(scores, LENGTHS), relative_rmse(scores, middle)),
        )
