"""The nine station models on 300 simulated species, against glmmTMB on 20 of them."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import peers

import calibmodels as cm

from support import quiet

NINE_IN_R = """
nine <- function(d) {
  d <- subset(d, a + b > 0); terms <- c("1", "I(season == 'site-specific')", "season")
  for (i in 1:3) for (j in 1:3) try(glmmTMB(as.formula(paste("cbind(a, b) ~", terms[i])), d, family = betabinomial,
                                            dispformula = as.formula(paste("~", terms[j]))), silent = TRUE)
}
"""


def simulated_species(count):
    """From absent to abundant; every tenth is caught by one vessel only."""
    rng = np.random.default_rng(0)
    season = np.repeat(["spring", "fall", "site-specific"], [190, 251, 195])
    frames = []
    for species in range(count):
        settings = {"mean": 10 ** rng.uniform(-2.7, 2), "rho": np.exp(rng.normal(0.7, 0.6))}
        settings |= {"r": 10 ** rng.uniform(-2, -0.5), "phi": 10 ** rng.uniform(-0.5, 1.2)}
        tows = cm.simulate.beta_negative_multinomial(636, **settings, rng=rng).assign(species=species, season=season)
        frames.append(tows.assign(b=0) if species % 10 == 9 else tows)
    return pd.concat(frames, ignore_index=True)


def check(fits):
    """Every model has an estimate with an error, or a stated reason; none failed by accident."""
    table = fits.aictab()
    assert len(table) == 2700
    assert (table["llf"].notna() | (table["note"] != "")).all()
    assert not any("Error" in reason for reason in fits.failures.values())
    assert all(
        fit.params.notna().all() and (fit.bse.notna().all() or fit.record.solution.findings) for fit in fits.values()
    )


def main():
    r = peers.R("glmmTMB")
    catches = simulated_species(300)
    kept = []

    def ours():
        with quiet():
            kept[:] = [cm.fit_by(catches, "species", lambda rows: cm.suites.stations("a | b", rows), progress=False)]

    with tempfile.TemporaryDirectory() as folder:
        path = (Path(folder) / "catches.csv").as_posix()
        catches[catches["species"] < 20].to_csv(path, index=False)
        r(f'{NINE_IN_R}; twenty <- read.csv("{path}"); 0')
    theirs = lambda: r.seconds("for (d in split(twenty, twenty$species)) suppressMessages(nine(d))")  # noqa: E731
    peers.heading()
    peers.race(
        "Nine models, 300 species, one process", lambda: peers.seconds(ours), theirs, "glmmTMB, 20 species", 1, 1
    )
    check(kept[0])
