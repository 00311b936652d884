"""Coverage of curves from a formula, for each kind of standard error.

With equal noise the index factor and the pair factor are the same. The plain model tends to neither, so it is also
judged against its limit: its fit to very many pairs.
"""

from functools import partial

import pandas as pd
import targets

import calibmodels as cm

from .replicates import SEED
from .scoring import band, by_study, score
from .settings import GRID, ROLES, SHAPES

RHO = SHAPES["domed"]
COV_TYPES = ("nonrobust", "cluster", "jackknife")
AGAINST_LIMIT = "plain, its own limit"
MODELS = {  # the model, its terms, the options of its fit, and the kinds of standard error that it has
    "plain": (cm.betabinomial, "s(length)", {}, COV_TYPES),
    "random intercept": (cm.betabinomial, "s(length) + (1 | station)", {}, COV_TYPES),
    "random intercept, REML": (cm.betabinomial, "s(length) + (1 | station)", {"reml": True}, COV_TYPES),
    "curve per pair": (cm.betabinomial, "s(length) + (s(length) | station)", {}, COV_TYPES),
    "ratio": (cm.ratio, "s(length)", {}, ("cluster", "jackknife")),
}


def replicate(pairs, plain_limit, rng):
    tows = cm.simulate.hauls(pairs, rho=RHO, rng=rng)
    scores = []
    for name, (family, terms, fit_options, cov_types) in MODELS.items():
        model = family(f"a | b ~ {terms}", tows, **ROLES)
        for cov_type in cov_types:
            curve = band(model.fit(cov_type=cov_type, **fit_options))
            scores.append(score(f"{name} {cov_type}", RHO, *curve))
            if name == "plain":
                scores.append(score(f"{AGAINST_LIMIT} {cov_type}", plain_limit, *curve))
    return pd.concat(scores)


def main(run, **options):
    """This study does not call `calibrate`, so the options change nothing."""
    many_tows = cm.simulate.hauls(8000, rho=RHO, rng=SEED)
    plain_limit = cm.betabinomial("a | b ~ s(length)", many_tows, **ROLES).fit().predict(GRID).to_numpy()
    targets.heading("Pairs", "Model", "cov_type", "Coverage", "Target")
    for pairs in (30, 100):
        scores = run.repeat(f"curves {pairs}", 100, partial(replicate, pairs, plain_limit))
        for name in [AGAINST_LIMIT, *MODELS]:
            for cov_type in COV_TYPES:
                covered = by_study(scores, f"{name} {cov_type}", "covered")
                if len(covered):
                    targets.row(pairs, name, cov_type, targets.percent(covered), targets.coverage(covered))
