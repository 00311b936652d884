"""Do the factors, intervals and tests hold? The figures of docs/coverage.md, each with its Monte Carlo error.

    python tests/benchmarks/validity.py [part ...] [--scale 0.1] [--out folder]

Each replicate has its own seed, so a larger scale extends a smaller run. Widths and errors are of log ρ.
"""

import argparse
import json
import os
import sys
import tempfile
import time
import warnings
import zlib
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from scipy import interpolate, special, stats

import calibmodels as cm

from support import HAKE_OPTIONS, ROOT, SHARED, hake, simulated_tows

SEED = 7411
LENGTHS = np.arange(10, 61, 2)
GRID = pd.DataFrame({"length": LENGTHS})
SURVEYS = {2022: ("cabot", "teleost"), 1983: ("needler", "hammond")}
SHAPES = {
    "level": np.full(len(LENGTHS), 2.0),
    "falling": 0.8 + 3.2 * np.exp(-(LENGTHS - 10) / 12),
    "domed": np.exp(1.1 * np.exp(-(((LENGTHS - 32) / 13) ** 2))),
}


class Run:
    """Seeds and counts the replicates. With a file, it adds each one's rows, and skips those that are there."""

    def __init__(self, scale=1.0, file=None):
        self.scale, self.file, self.done = scale, file, defaultdict(list)
        for line in file.read_text().splitlines() if file and file.exists() else ():
            record = json.loads(line)
            self.done[record["case"], record["replicate"]].append(record)

    def repeat(self, name, count, replicate):
        """A frame of the rows that ``replicate(rng)`` yields. An error in any of them stops the run."""
        records = []
        for i in range(max(2, round(count * self.scale))):
            if (name, i) not in self.done:
                rng = np.random.default_rng([SEED, zlib.crc32(name.encode()), i])
                self.done[name, i] = pd.DataFrame(replicate(rng)).assign(case=name, replicate=i).to_dict("records")
                if self.file:
                    with self.file.open("a") as file:
                        file.write("".join(json.dumps(record) + "\n" for record in self.done[name, i]))
            records += self.done[name, i]
        return pd.DataFrame(records)


def heading(*names):
    print()
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def percent(values):
    """The mean of independent replicates, with its error."""
    return f"{100 * np.mean(values):.1f} ± {100 * stats.sem(np.asarray(values, float)):.1f}"


def quotient(top, bottom, power=1.0):
    """A power of the ratio of two means over the same replicates, with the delta method's error."""
    value = (top.mean() / bottom.mean()) ** power
    return f"{value:.2f} ± {value * power * stats.sem(top / top.mean() - bottom / bottom.mean()):.2f}"


def options(first, second, effort):
    both = {"effort": effort, "sampled": "sampled"}
    return {"groups": "station"} | {role: (f"{name}_{first}", f"{name}_{second}") for role, name in both.items()}


SIMULATED = options("a", "b", "effort")


def raised(tows, roles, names):
    """Both catches, raised and per unit of effort."""
    exposure = tows[list(roles["effort"])].to_numpy() * tows[list(roles["sampled"])].to_numpy()
    return (tows[list(names)].to_numpy() / exposure).T


def length_quantiles(lengths, fish, shares):
    return np.quantile(lengths, shares, weights=fish, method="inverted_cdf")


def maritimes(year):
    """Each species' tows."""
    tables = (pd.read_csv(SHARED / f"data/maritimes_{year}_{name}.csv") for name in ("lengths", "hauls"))
    tables = (table.replace({"vessel": {"cartier": "cabot"}}) for table in tables)
    return dict(list(cm.pair_catches(*tables, by="species", raising="raising", effort="distance").groupby("species")))


# Held-out error


def factors(train, lengths, names):
    """Each method's factor at some lengths. Where calibrate has too few pairs, the catches are left alone."""
    roles, catches, at = options(*names, "distance"), " | ".join(names), pd.DataFrame({"length": lengths})
    low, high = length_quantiles(train["length"], train[list(names)].sum(axis=1), [0.025, 0.975])
    plain = cm.betabinomial(f"{catches} ~ s(np.clip(length, {low}, {high}), bs='cr', k=5)", train, **roles).fit()
    study, totals = cm.calibrate(catches, train, **roles), raised(train, roles, names).sum(axis=1)
    return {
        "calibrate": 1 if study.verdict == "too few pairs" else study.calibration().factor(at)["rho"].to_numpy(),
        "plain": plain.predict(at).to_numpy(),
        "totals": totals[0] / totals[1],
        "none": 1,
    }


def split_errors(tows, names, rng):
    """One split, both ways. A third in which either vessel caught nothing has no error, for any method."""
    catch, lengths = raised(tows, options(*names, "distance"), names), tows["length"].to_numpy()
    third = np.searchsorted(length_quantiles(lengths, catch.sum(axis=0), [1 / 3, 2 / 3]), lengths)
    stations = rng.permutation(tows["station"].unique())
    half = tows["station"].isin(stations[: len(stations) // 2]).to_numpy()
    for test in (half, ~half):
        rho = factors(tows[~test], lengths[test], names)
        first, second = catch[:, test]
        for of, rows in [("total", first >= 0), *(("thirds", third[test] == i) for i in range(3))]:
            if first[rows].any() and second[rows].any():
                converted = {name: (first / own)[rows].sum() for name, own in rho.items()}
                yield {"of": of} | {name: abs(np.log(own / second[rows].sum())) for name, own in converted.items()}


def held_out(run):
    found, common = [], 0
    for year, names in SURVEYS.items():
        for species, tows in maritimes(year).items():
            if (pairs := tows["station"].nunique()) >= (25 if year == 1983 else 50):
                aside, common = pairs >= 50 and common % 2 == 1, common + (pairs >= 50)  # the rest were tuned on
                errors = run.repeat(f"held out {year} {species}", 5, partial(split_errors, tows, names))
                found.append(errors.assign(year=year, pairs=pairs, aside=aside))
    errors, methods = pd.concat(found), ["none", "totals", "plain", "calibrate"]
    heading("Tows", "Species", "Of", *methods, "Difference", "Its error over species", "Change")
    for name, query in {
        "2022, 50+ pairs": "year == 2022",
        "1983, 25+ pairs": "year == 1983",
        "1983, 50+ pairs": "year == 1983 and pairs >= 50",
        "2022, not tuned on": "year == 2022 and aside",
        "1983, not tuned on": "year == 1983 and aside",
    }.items():
        for of, own in errors.query(query).groupby("of", sort=False):
            splits = own.groupby(["case", "replicate"])[methods].mean()
            gaps, means = (splits["calibrate"] - splits["plain"]).groupby("case"), splits.mean()
            gap = f"{gaps.mean().mean():+.3f} ± {np.sqrt((gaps.sem() ** 2).sum()) / gaps.ngroups:.3f}"
            change = f"{means['calibrate'] / means['plain'] - 1:+.1%}"
            row(name, gaps.ngroups, of, *means.map("{:.3f}".format), gap, f"{gaps.mean().sem():.3f}", change)


# Coverage of curves


def gamma_hauls(stations, *, rho, rng):
    """Unlike ``cm.simulate.hauls``: two cohorts, each with its own gamma density and gamma noise, and varied effort."""
    cohorts = stats.norm.pdf(LENGTHS, [[22], [42]], [[6], [9]])
    density = rng.gamma(0.7, 100 / 0.7, (stations, 2))
    found = {"station": np.arange(stations)[:, None], "length": LENGTHS}
    for name, efficiency, shape in [("a", rho, 3.0), ("b", 1, 1.5)]:
        effort = rng.uniform(0.6, 1.4, (stations, 1))
        met = (density * rng.gamma(shape, 1 / shape, density.shape)) @ cohorts
        caught = rng.poisson(met * efficiency * effort * rng.gamma(8, 1 / 8, met.shape))
        fraction = 1 / np.ceil(caught.sum(axis=1, keepdims=True).clip(min=1) / 200)
        found |= {name: rng.binomial(caught, fraction), f"sampled_{name}": fraction, f"effort_{name}": effort}
    return pd.DataFrame({name: np.broadcast_to(own, met.shape).ravel() for name, own in found.items()}).query("a+b > 0")


def well_sampled(generate):
    """The lengths that hold the middle 95% of the fish measured, in the long run."""
    tows = generate(5000, rng=np.random.default_rng(SEED))
    low, high = length_quantiles(tows["length"], tows["a"] + tows["b"], [0.025, 0.975])
    return LENGTHS[LENGTHS.clip(low, high) == LENGTHS]


def summed_spline(tows):
    """log ρ and its limits from a natural spline through the summed catches, refitted without each pair in turn."""
    pair, size = pd.factorize(tows["station"])[0], np.searchsorted(LENGTHS, tows["length"])
    pairs = pair.max() + 1
    catch = np.zeros((2, pairs + 1, len(LENGTHS)))  # the last row stays empty, and gives the fit to every pair
    catch[:, pair, size] = raised(tows, SIMULATED, "ab")
    first, second = catch.sum(axis=1, keepdims=True) - catch
    knots = np.linspace(tows["length"].min(), tows["length"].max(), 5)
    basis = interpolate.CubicSpline(knots, np.eye(5), bc_type="natural")(LENGTHS.clip(knots[0], knots[-1]))
    link = np.zeros_like(first)
    for _ in range(100):
        p = special.expit(link)
        information = np.einsum("il,lj,lk->ijk", (first + second) * p * (1 - p), basis, basis, optimize=True)
        score = (first - (first + second) * p) @ basis
        step = np.linalg.solve(information + 1e-9 * np.eye(5), score[..., None])[..., 0] @ basis.T
        link += step / np.abs(step).max(axis=1, keepdims=True).clip(min=1)
        if np.abs(step).max() < 1e-7:
            break
    squares = (link[:-1] - link[:-1].mean(axis=0)) ** 2
    df = squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0)
    reach = stats.t.ppf(0.975, df) * np.sqrt(squares.sum(axis=0) * (pairs - 1) / pairs)
    return link[-1], link[-1] - reach, link[-1] + reach


def limits(result):
    found = result.get_prediction(GRID, which="log_rho")
    return found.predicted, *found.conf_int().T


def scores(method, rho, estimate, lower, upper):
    """One row per length. An interval that is not a number has missed."""
    truth = np.log(rho)
    found = {"covered": (lower <= truth) & (truth <= upper), "width": upper - lower, "square": (estimate - truth) ** 2}
    return GRID.assign(method=method, **found)


def by_study(found, method, column, lengths=LENGTHS):
    own = found[(found["method"] == method) & found["length"].isin(lengths)]
    return own[column].astype(float).groupby(own["replicate"]).mean()


def least(found, method, lengths):
    own = found[(found["method"] == method) & found["length"].isin(lengths)]
    length = own.groupby("length")["covered"].mean().idxmin()
    return f"{percent(by_study(own, method, 'covered', [length]))} at {length}"


SPARSE, SUBSAMPLED = {"mean": 6, "effort": (1.0, 1.7)}, {"mean": 2000, "most_measured": 50}
INDEX_SETTINGS = [
    (20, "level", "equal noise", {}),
    (20, "domed", "noise 0.3, 1.0", {"noise": (0.3, 1.0)}),
    (20, "falling", "noise 1.0, 0.3", {"noise": (1.0, 0.3)}),
    (20, "falling", "sparse", SPARSE),
    (100, "domed", "equal noise", {}),
    (100, "domed", "noise 0.3, 1.0", {"noise": (0.3, 1.0)}),
    (100, "level", "noise 1.0, 0.3", {"noise": (1.0, 0.3)}),
    (100, "falling", "density effect 0.3", {"density_effect": 0.3}),
    (100, "domed", "sparse", SPARSE),
    (100, "falling", "subsampled", SUBSAMPLED),
    (100, "domed", "gamma noise", None),
    (300, "falling", "equal noise", {}),
    (300, "domed", "noise 0.3, 1.0", {"noise": (0.3, 1.0)}),
    (300, "level", "density effect -0.3", {"density_effect": -0.3}),
]


def index_study(generate, pairs, rho, rng):
    tows = generate(pairs, rng=rng)
    study = cm.calibrate("a | b", tows, **SIMULATED)
    found = [scores("calibrate", rho, *limits(study)), scores("spline", rho, *summed_spline(tows))]
    if study.verdict != "too few pairs":
        factor = study.calibration().factor(GRID)
        link, reach = np.log(factor["rho"]), stats.norm.ppf(0.975) * factor["se"] / factor["rho"]
        found.append(scores("applied", rho, link, link - reach, link + reach))
    if np.ptp(rho) == 0:
        found.append(scores("overall", rho, *np.log(study.table[["rho", "ci_lower", "ci_upper"]].iloc[0])))
    return pd.concat(found)


def index(run):
    heading("Pairs", "ρ", "Catches", "Coverage", "Least", "Spline's coverage", "Width ÷ spline's", "Applied", "Overall")
    for pairs, shape, name, settings in INDEX_SETTINGS:
        rho = SHAPES[shape]
        generate = partial(gamma_hauls if settings is None else cm.simulate.hauls, rho=rho, **settings or {})
        found = run.repeat(f"index {pairs} {shape} {name}", 120, partial(index_study, generate, pairs, rho))
        middle, mean = well_sampled(generate), partial(by_study, found)
        row(
            *(pairs, shape, name, percent(mean("calibrate", "covered")), least(found, "calibrate", middle)),
            percent(mean("spline", "covered")),
            quotient(mean("calibrate", "width", middle), mean("spline", "width", middle)),
            percent(mean("applied", "covered", middle)),
            percent(mean("overall", "covered")) if shape == "level" else "",
        )


def pair_study(generate, pairs, rho, rng):
    tows = generate(pairs, rng=rng)
    study = cm.calibrate("a | b", tows, target="pair", **SIMULATED)
    rival = cm.suites.hierarchical("a | b", tows, **SIMULATED)["BB6"].fit()
    return pd.concat([scores("calibrate", rho, *limits(study)), scores("BB6", rho, *limits(rival))])


def pair(run):
    heading("Pairs", "ρ", "Coverage", "Least", "BB6's coverage", "RMSE", "RMSE ÷ BB6's", "The same, well sampled")
    for pairs, shape in [(20, "level"), (30, "falling"), (100, "domed")]:
        generate = partial(cm.simulate.hauls, rho=SHAPES[shape])
        found = run.repeat(f"pair {pairs} {shape}", 80, partial(pair_study, generate, pairs, SHAPES[shape]))
        middle, mean = well_sampled(generate), partial(by_study, found)
        row(
            *(pairs, shape, percent(mean("calibrate", "covered")), least(found, "calibrate", middle)),
            *(percent(mean("BB6", "covered")), f"{np.sqrt(mean('calibrate', 'square').mean()):.3f}"),
            *(quotient(mean("calibrate", "square", at), mean("BB6", "square", at), 0.5) for at in (LENGTHS, middle)),
        )


ERRORS = ("nonrobust", "cluster", "jackknife")
CURVES = {  # the model, its terms, whether by REML, and the kinds of error
    "plain": (cm.betabinomial, "s(length)", {}, ERRORS),
    "random intercept": (cm.betabinomial, "s(length) + (1 | station)", {}, ERRORS),
    "random intercept, REML": (cm.betabinomial, "s(length) + (1 | station)", {"reml": True}, ERRORS),
    "curve per pair": (cm.betabinomial, "s(length) + (s(length) | station)", {}, ERRORS),
    "ratio": (cm.ratio, "s(length)", {}, ERRORS[1:]),
}


def curves_study(pairs, plain_limit, rng):
    tows, found = cm.simulate.hauls(pairs, rho=SHAPES["domed"], rng=rng), []
    for name, (family, terms, settings, kinds) in CURVES.items():
        model = family(f"a | b ~ {terms}", tows, **SIMULATED)
        for kind in kinds:
            band = limits(model.fit(cov_type=kind, **settings))
            found.append(scores(f"{name} {kind}", SHAPES["domed"], *band))
            found += [scores(f"plain, its own limit {kind}", plain_limit, *band)] * (name == "plain")
    return pd.concat(found)


def curves(run):
    """With equal noise the two targets are one. The plain model tends to neither, so it is also judged by its limit."""
    many = cm.simulate.hauls(8000, rho=SHAPES["domed"], rng=SEED)
    plain_limit = cm.betabinomial("a | b ~ s(length)", many, **SIMULATED).fit().predict(GRID).to_numpy()
    heading("Pairs", "Model", *ERRORS)
    for pairs in (30, 100):
        found = run.repeat(f"curves {pairs}", 100, partial(curves_study, pairs, plain_limit))
        for name in ["plain, its own limit", *CURVES]:
            covered = (by_study(found, f"{name} {kind}", "covered") for kind in ERRORS)
            row(pairs, name, *(percent(own) if len(own) else "" for own in covered))


# Coverage of single figures


def station_totals(pairs, rng):
    """The beta-binomial is the true model here, and its ρ of 1.5 is also the ratio of the mean catches."""
    return cm.simulate.beta_negative_multinomial(pairs, mean=20, rho=1.5, r=1, phi=5, rng=rng)


def formula_intervals(pairs, rng):
    tows = station_totals(pairs, rng)
    fit, ratio = cm.betabinomial("a | b ~ 1", tows).fit(), cm.ratio("a | b ~ 1", tows)
    found = {
        "Wald": fit.conf_int(),
        "profile": fit.conf_int(cols=[0], method="profile"),
        "ratio, delta method": ratio.fit().conf_int(),
        "ratio, jackknife": ratio.fit(cov_type="jackknife").conf_int(),
    }
    return [{name: own.iloc[0, 0] < np.log(1.5) < own.iloc[0, 1] for name, own in found.items()}]


def bootstrap_intervals(pairs, rng):
    fit = cm.betabinomial("a | b ~ 1", station_totals(pairs, rng)).fit()
    kinds = ("cluster", "double", "parametric")
    found = {kind: fit.bootstrap(199, kind, rng=rng, progress=False).conf_int().iloc[0] for kind in kinds}
    return [{f"{kind} bootstrap": lower < np.log(1.5) < upper for kind, (lower, upper) in found.items()}]


def survey_covers(calibration, lengths, rho, rng):
    """A survey of 90 tows in three strata by the first vessel, converted to the second's units."""
    hauls = pd.DataFrame({"station": range(90), "year": 2010, "stratum": np.arange(90) % 3, "vessel": "a"})
    density, areas = np.array([1.0, 3.0, 0.5]), {0: 500, 1: 200, 2: 300}
    mean = (density[hauls["stratum"]] * rng.gamma(1.5, 1 / 1.5, 90))[:, None] * rho
    rows = hauls[["station"]].merge(pd.DataFrame({"length": lengths}), "cross")
    catches = rows.assign(count=rng.poisson(mean).ravel()).query("count > 0")
    found = cm.survey_index(catches, hauls, areas, calibration=calibration, to="b").numbers.iloc[0]
    return found["ci_lower"] < len(lengths) * density @ [0.5, 0.2, 0.3] < found["ci_upper"]


def survey_intervals(pairs, rng):
    lengths, middle = np.array([10, 26, 42, 58]), slice(4, -4)
    fit = cm.binomial("a | b ~ length", simulated_tows(rng, pairs, phi=None, step=16)).fit()
    study = cm.calibrate("a | b", cm.simulate.hauls(pairs, rho=SHAPES["domed"], noise=(0.3, 1.0), rng=rng))
    cases = {
        "the true model": (fit.calibration(lengths), lengths, np.exp(0.9 - 0.02 * lengths)),
        "calibrate": (study.calibration(), LENGTHS[middle], SHAPES["domed"][middle]),
    }
    return [{f"survey_index, {name}": survey_covers(*case, rng) for name, case in cases.items()}]


def figures(run):
    heading("Interval", "30 pairs", "100 pairs")
    for study, count in [(formula_intervals, 300), (bootstrap_intervals, 60), (survey_intervals, 100)]:
        found = [run.repeat(f"{study.__name__} {pairs}", count, partial(study, pairs)) for pairs in (30, 100)]
        for name in found[0].columns.drop(["case", "replicate"]):
            row(name, *(percent(own[name]) for own in found))


# Tests, verdicts and time


def coin_toss(catches, tows, roles, without, rng):
    station, names = pd.factorize(tows["station"])
    labelled = tows.assign(label=rng.integers(2, size=len(names))[station])
    table = cm.anova(without, cm.betabinomial(f"{catches} ~ length + label", labelled, **roles).fit())
    return table[["pvalue", "pvalue_by_pair"]].iloc[1:]


def sizes(run):
    survey, roles = maritimes(2022), options(*SURVEYS[2022], "distance")
    cases = {name: ("africana | nansen", hake(name), HAKE_OPTIONS) for name in ("paradoxus", "capensis")}
    cases |= {code: ("cabot | teleost", survey[code], roles) for code in (50, 70, 43, 10, 14)}
    heading("Species", "Pairs", "χ²", "By pair", "No answer")
    for name, (catches, tows, roles) in cases.items():
        without = cm.betabinomial(f"{catches} ~ length", tows, **roles).fit()
        found = run.repeat(f"sizes {name}", 400, partial(coin_toss, catches, tows, roles, without))
        rates = (percent(found[column] < 0.05) for column in ("pvalue", "pvalue_by_pair"))
        row(name, tows["station"].nunique(), *rates, found["pvalue_by_pair"].isna().sum())


def verdict(pairs, rng):
    return [{"verdict": cm.calibrate("a | b", cm.simulate.hauls(pairs, rng=rng)).verdict}]


def verdicts(run):
    names = ["no correction", "constant", "by length"]
    heading("Pairs", *names)
    for pairs in (20, 100, 300):
        found = run.repeat(f"verdicts {pairs}", 150, partial(verdict, pairs))
        row(pairs, *(percent(found["verdict"] == name) for name in names))


TIMER = """
import json, statistics, sys, time, warnings
sys.path.insert(0, {package!r})
import calibmodels as cm, pandas as pd
assert cm.__file__.startswith({package!r}), cm.__file__
warnings.simplefilter("ignore")
catches, roles = "cabot | teleost", {roles!r}

def seconds(tows):
    start = time.process_time()
    {call}
    return time.process_time() - start

species = [tows for _, tows in pd.read_csv({file!r}).groupby("species", sort=False)]
seconds(species[0])  # compiles the kernels
print(json.dumps([statistics.median(seconds(tows) for _ in range({repeats})) for tows in species]))
"""


def times(run):
    """CALIBMODELS_PEER names a checkout whose thirteen models are timed; by default, this one."""
    survey, codes, peer = maritimes(2022), (70, 114, 410, 204, 40), os.environ.get("CALIBMODELS_PEER", ROOT)
    settings = {"roles": options(*SURVEYS[2022], "distance"), "repeats": max(1, round(3 * run.scale))}
    calls = [(peer, "cm.fit_all(cm.suites.hierarchical(catches, tows, **roles))")]
    calls += [(ROOT, f"cm.calibrate(catches, tows, target={target!r}, **roles)") for target in ("index", "pair")]
    with tempfile.TemporaryDirectory() as folder:
        pd.concat([survey[code] for code in codes]).to_csv(file := str(Path(folder) / "tows.csv"), index=False)
        scripts = (
            TIMER.format(package=str(Path(at).resolve()), call=call, file=file, **settings) for at, call in calls
        )
        found = [peers.in_new_process(script) for script in scripts]
    heading("Species", "Pairs", "The thirteen", "index", "pair")
    for code, thirteen, *ours in zip(codes, *found, strict=True):
        shares = (f"{own:.2f} s ({own / thirteen:.2f})" for own in ours)
        row(code, survey[code]["station"].nunique(), f"{thirteen:.2f} s", *shares)


PARTS = {part.__name__: part for part in (index, pair, curves, figures, held_out, sizes, verdicts, times)}


def main(r=None, parts=(), scale=1.0, out=None):
    if out:
        Path(out).mkdir(parents=True, exist_ok=True)
    for name in parts or PARTS:
        file, start = out and Path(out) / f"{name}.jsonl", time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cm.FitWarning)
            warnings.simplefilter("ignore", cm.DataWarning)
            PARTS[name](Run(scale, file))
        print(f"{name} took {time.process_time() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of replicates")
    parser.add_argument(
        "--out", help="a folder that keeps each replicate, to resume from; empty it if the code changes"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    main(**vars(arguments))
