"""The coverage and width of the interval of ``fits.average()``, and the size and power of ``cm.zero_test``."""

import numpy as np
import pandas as pd
import targets
from scipy import special, stats

import calibmodels as cm

from support import quiet

ROLES = {"groups": "station", "sampled": ("sampled_a", "sampled_b")}
LENGTHS = np.array([20, 28, 36, 44, 52])
TERMS = ("1", "length", "poly(length, 2)", "poly(length, 3)")
TRUTHS = {
    "constant": lambda length: np.full(len(length), 1.5),
    "gentle slope": lambda length: 1.5 * np.exp(-(length - 35) / 100),
    "logistic": lambda length: 1 + 1.5 * special.expit((30 - length) / 5),
}
AVERAGED_TRIALS, ZERO_TRIALS = 200, 200
NREP = 19  # the least that gives a test at exactly 5%; more would add a little power


def intervals(build, terms, pairs, rho, rng):
    """The coverage and the width in log ρ of three intervals in one trial, each with errors by pair."""
    tows = cm.simulate.hauls(pairs, rho=rho, rng=rng)
    models = {rhs: build(f"a | b ~ {rhs}{terms}", tows, **ROLES) for rhs in TERMS}
    fits = cm.fit_all(models, cov_type="jackknife", progress=False)
    average = fits.average()
    rivals = {"average": average, "best": fits[average.weights.index[0]], "largest": fits[TERMS[-1]]}
    scores = {}
    for name, fit in rivals.items():
        lower, upper = fit.get_prediction({"length": LENGTHS}).conf_int().T
        scores[name, "covered"] = np.mean((lower <= rho(LENGTHS)) & (rho(LENGTHS) <= upper))
        scores[name, "width"] = np.mean(np.log(upper / lower))
    return scores


def averaging():
    cases = [("binomial", cm.binomial, "", pairs, truth, AVERAGED_TRIALS) for truth in TRUTHS for pairs in (30, 100)]
    cases.append(("beta-binomial", cm.betabinomial, "", 60, "logistic", AVERAGED_TRIALS // 2))
    cases.append(("the same, with (1 \\| station)", cm.betabinomial, " + (1 | station)", 60, "logistic", 60))
    targets.heading("Models", "True ρ", "Pairs", "Average", "Target", "Best", "Width: average", "best", "largest")
    for seed, (name, build, terms, pairs, truth, trials) in enumerate(cases):
        rng = np.random.default_rng(seed)
        with quiet():
            scores = pd.DataFrame([intervals(build, terms, pairs, TRUTHS[truth], rng) for _ in range(trials)])
        covered = scores["average", "covered"]
        target = targets.between(100 * covered.mean(), 92, 98, "%")
        widths = [f"{scores[rival, 'width'].median():.2f}" for rival in ("average", "best", "largest")]
        targets.row(
            name, truth, pairs, targets.percent(covered), target, targets.percent(scores["best", "covered"]), *widths
        )


def split_catches(rng, correlation=0.0, sd=0.0, phi=4.0, lost=0.0, pairs=40, lengths=8):
    """Beta-binomial rows. A pair's shares have a normal copula's ``correlation``, or its log ρ varies by ``sd``.

    In a share ``lost`` of the rows, one vessel's catch is then set to 0.
    """
    station = np.repeat(np.arange(pairs), lengths)
    x = np.tile(np.linspace(-1, 1, lengths), pairs)
    total = rng.poisson(12 * rng.lognormal(0, 0.6, pairs)[station])
    share = special.expit(0.4 - 0.5 * x + sd * rng.normal(size=pairs)[station])
    if phi is not None:
        normal = np.sqrt(correlation) * rng.normal(size=pairs)[station]
        normal += np.sqrt(1 - correlation) * rng.normal(size=len(x))
        share = stats.beta.ppf(special.ndtr(normal), share * phi, (1 - share) * phi)
    first = rng.binomial(total, share)
    catches = np.array([first, total - first])
    is_lost = np.flatnonzero(rng.random(len(x)) < lost)
    catches[rng.integers(2, size=len(is_lost)), is_lost] = 0
    return pd.DataFrame({"station": station, "x": x, "a": catches[0], "b": catches[1]})


def both_catches(rng, weighed, pairs=60):
    """Negative binomial counts, or Tweedie weights at a lognormal density, with a row for each pair."""
    means = np.array([[3.0], [2.0]])
    if weighed:  # p = 1.5 and φ = 2: a Poisson number with mean √μ, of exponential amounts with mean √μ
        roots = np.sqrt(means * rng.lognormal(0, 0.8, pairs))
        first, second = rng.gamma(rng.poisson(roots), roots)
    else:
        first, second = rng.poisson(means * rng.gamma(1.5, 1 / 1.5, (2, pairs)))
    return pd.DataFrame({"a": first, "b": second})


def zeros_of_both_catches():
    for name, build, weighed in (("Negative binomial", cm.negbinomial, False), ("Tweedie", cm.tweedie, True)):
        rng = np.random.default_rng(int(weighed))
        rejected = []
        for _ in range(ZERO_TRIALS // 2):
            with quiet():
                fit = build("a | b ~ 1", both_catches(rng, weighed)).fit()
                rejected.append(cm.zero_test(fit, NREP, rng=rng, progress=False).pvalue <= 0.05)
        targets.row(name, targets.percent(rejected), targets.size(rejected))


def zeros():
    mixed = "x + (1 | station)"
    cases = {
        "Binomial": (cm.binomial, "x", {"phi": None}),
        "Beta-binomial": (cm.betabinomial, "x", {}),
        "Beta-binomial, a pair's rows correlated by 0.7": (cm.betabinomial, "x", {"correlation": 0.7}),
        "Binomial with (1 \\| station)": (cm.binomial, mixed, {"phi": None, "sd": 0.7}),
        "Binomial, a catch lost in 5% of rows": (cm.binomial, "x", {"phi": None, "lost": 0.05}),
        "Beta-binomial, lost in 15%": (cm.betabinomial, "x", {"lost": 0.15}),
        "Binomial with (1 \\| station), lost in 10%": (cm.binomial, mixed, {"phi": None, "sd": 0.7, "lost": 0.1}),
    }
    targets.heading("Model and data", "Rejected", "Target")
    for seed, (name, (build, terms, options)) in enumerate(cases.items()):
        rng = np.random.default_rng(seed)
        is_null = "lost" not in options
        null_trials = ZERO_TRIALS // 2 if terms == mixed else ZERO_TRIALS
        rejected = []
        for _ in range(null_trials if is_null else ZERO_TRIALS // 4):
            with quiet():
                fit = build(f"a | b ~ {terms}", split_catches(rng, **options), groups="station").fit()
                rejected.append(cm.zero_test(fit, NREP, rng=rng, progress=False).pvalue <= 0.05)
        target = targets.size(rejected) if is_null else targets.at_least(100 * np.mean(rejected), 50, "%")
        targets.row(name, targets.percent(rejected), target)
    zeros_of_both_catches()
