"""How often `anova` finds an effect of a label that was given to each real station by the toss of a coin."""

from functools import partial

import needs
import pandas as pd
import targets

import calibmodels as cm

from .catches import column_roles
from .real_tows import VESSELS, maritimes
from support import HAKE_OPTIONS

MARITIMES_SPECIES = (50, 70, 43, 10, 14)


def replicate(catches, tows, roles, without_label, rng):
    station, stations = pd.factorize(tows["station"])
    labelled = tows.assign(label=rng.integers(2, size=len(stations))[station])
    with_label = cm.betabinomial(f"{catches} ~ length + label", labelled, **roles).fit()
    return cm.anova(without_label, with_label)[["pvalue", "pvalue_by_pair"]].iloc[1:]


def main(run, **options):
    """This study does not call `calibrate`, so the options change nothing. The χ² test is there for comparison."""
    cases = {name: ("africana | nansen", needs.hake(name), HAKE_OPTIONS) for name in ("paradoxus", "capensis")}
    survey = maritimes(2022)
    for code in MARITIMES_SPECIES:
        cases[code] = ("cabot | teleost", survey[code], column_roles(*VESSELS[2022], "distance"))

    targets.heading("Species", "Pairs", "χ²", "By pair", "Target", "No answer")
    for name, (catches, tows, roles) in cases.items():
        without_label = cm.betabinomial(f"{catches} ~ length", tows, **roles).fit()
        tests = run.repeat(f"sizes {name}", 400, partial(replicate, catches, tows, roles, without_label))
        rejected = tests["pvalue_by_pair"] < 0.05
        targets.row(
            *(name, tows["station"].nunique(), targets.percent(tests["pvalue"] < 0.05)),
            *(targets.percent(rejected), targets.size(rejected), tests["pvalue_by_pair"].isna().sum()),
        )
