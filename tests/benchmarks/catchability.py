"""The prior on a change in catchability: whether a known change comes back, in all and by age."""

import aged_survey
import numpy as np
import pandas as pd
import targets

import calibmodels as cm

from support import quiet

#: The CV of each haul's own luck in the trial of 60 pairs, and the years that the new vessel has fished.
SETTINGS = {
    "Noisy hauls, 5 years": (0.5, 5),
    "Noisy hauls, 1 year": (0.5, 1),
    "Quiet hauls, 5 years": (0.1, 5),
    "Quiet hauls, 1 year": (0.1, 1),
}


def true_change():
    """log(the new vessel's expected catch / the old one's), of all the fish and of each age."""
    catches = pd.DataFrame({"new": aged_survey.RHO @ aged_survey.STOCK, "old": aged_survey.STOCK.sum(axis=0)})
    by_age = catches.groupby(aged_survey.AGES.clip(max=aged_survey.PLUS_GROUP)).sum()
    sums = pd.concat([catches.sum().to_frame("all").T, by_age])
    return np.log(sums["new"] / sums["old"])


def replicate(rng, noise, years, pairs=60):
    """One trial and one survey: by age, the error of the prior's mean, and its sd."""
    density = rng.gamma(1.5, 1 / 1.5, (pairs, 1)) * aged_survey.STOCK.sum(axis=1)
    luck = rng.gamma(noise**-2, noise**2, (2, pairs, 1))
    tows = pd.MultiIndex.from_product([range(pairs), aged_survey.LENGTHS], names=["station", "length"])
    tows = tows.to_frame(index=False)
    tows["new"] = rng.poisson(density * luck[0] * aged_survey.RHO).ravel()
    tows["old"] = rng.poisson(density * luck[1]).ravel()
    factor = cm.ratio("new | old ~ length", tows, groups="station").fit().calibration()

    surveys = [aged_survey.survey(rng, year=2020 + year) for year in range(years)]
    catches, hauls, ages = (pd.concat(tables, ignore_index=True) for tables in zip(*surveys, strict=True))
    options = {"calibration": factor, "to": "old", "plus_group": aged_survey.PLUS_GROUP}
    index = cm.survey_index(catches, hauls, aged_survey.AREAS, ages=ages.drop(columns="weight"), **options)
    prior = index.catchability_prior()
    return pd.DataFrame({"error": prior.mean - true_change(), "sd": prior.sd})


def main(replicates=400):
    targets.heading("Setting", "Largest bias of the log", "Prior's sd", "÷ true sd", "Coverage", "By age", "Target")
    for seed, (name, setting) in enumerate(SETTINGS.items()):
        with quiet():
            studies = [replicate(np.random.default_rng([seed, i]), *setting) for i in range(replicates)]
        results = pd.concat(studies, keys=range(replicates), names=["study", "age"])
        results["covered"] = results["error"].abs() <= 1.96 * results["sd"]
        by_age = results.groupby("age", sort=False)
        bias = by_age["error"].mean()
        worst = bias.abs().idxmax()
        width = (by_age["sd"].mean() / by_age["error"].std()).mean()
        covered = results["covered"].groupby("study").mean()
        of_ages = 100 * by_age["covered"].mean()
        targets.row(
            *(name, f"{bias[worst]:+.3f} ± {by_age['error'].sem()[worst]:.3f}", f"{results['sd'].mean():.3f}"),
            *(f"{width:.2f}", targets.percent(covered), f"{of_ages.min():.0f} to {of_ages.max():.0f}"),
            targets.between(100 * covered.mean(), 92, 98),
        )
