"""Data and helpers that the tests and benchmarks share."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import calibmodels as cm

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
HAKE = "africana | nansen ~ "
HAKE_OPTIONS = {
    "effort": ("area_africana", "area_nansen"),
    "sampled": ("sampled_africana", "sampled_nansen"),
    "groups": "station",
}
#: For tests of a model's own errors, on data whose pairs it does not describe.
MODEL_ERRORS = pytest.mark.filterwarnings("ignore:Rows within a .* are correlated. errors by pair")


def shared(name):
    """A file of the real data or its reference fits, which are not ours to ship."""
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent: the real tows are not part of this repository")
    return SHARED / name


def hake(species="paradoxus"):
    tows = pd.read_csv(shared("data/hake_paired.csv"))
    tows = tows[(tows["species"] == species) & tows["area_africana"].notna()]
    return tows.assign(x=(tows["length"] - 35) / 20)


def hake_reference():
    """The R fits by name, and the grid that they predict on."""
    reference = json.loads(shared("reference/hake.json").read_text())
    return reference["cases"], pd.DataFrame(reference["grid"]).eval("x = (length - 35) / 20")


def reference(name):
    """R's values for data that ship with the tests."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def simulated_tows(seed=0, stations=40, log_rho=lambda length: 0.9 - 0.02 * length, phi=6.0, mean=8, sd=0.0, step=4):
    """Simulated catches ``a`` and ``b`` at length; binomial if ``phi`` is None."""
    rng = np.random.default_rng(seed)
    lengths = np.arange(10, 61, step)
    station = np.repeat(np.arange(stations), len(lengths))
    tows = pd.DataFrame({"station": station, "length": np.tile(lengths, stations)})
    tows["season"] = np.array(["spring", "fall", "summer"])[station % 3]
    tows["depth"] = rng.uniform(20, 200, stations)[station]
    p = expit(log_rho(tows["length"].to_numpy()) + sd * rng.normal(size=stations)[station])
    total = 1 + rng.poisson(mean, len(tows))
    tows["a"] = rng.binomial(total, p if phi is None else rng.beta(p * phi, (1 - p) * phi))
    tows["b"] = total - tows["a"]
    return tows


@contextmanager
def quiet():
    """For tests about something other than the warnings that their fits may give."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.FitWarning)
        warnings.simplefilter("ignore", cm.DataWarning)
        yield


def assert_matches(fit, case, grid, llf, log_rho, se):
    """A fit against one case of a reference file, to the given tolerances."""
    assert fit.converged
    assert len(fit.params) == case["k"]
    assert fit.llf == pytest.approx(case["llf"], abs=llf)
    found = fit.get_prediction(grid, which="log_rho").summary_frame()
    np.testing.assert_allclose(found["predicted"], case["log_rho"], atol=log_rho, rtol=0)
    if "se" in case:
        np.testing.assert_allclose(found["se"], case["se"], rtol=se)


def mixed_tows():
    """Simulated tows with station, region and net effects; see reference/make_mixed.R."""
    return pd.read_csv(ROOT / "tests" / "reference" / "simulated_mixed.csv")


def sparse_study(seed, pairs):
    """A simulated study with few fish per length, and a random mix of the kinds of variation."""
    rng = np.random.default_rng(seed)
    lengths = np.arange(10, 60, 2.0)
    abundance = rng.gamma(0.6, rng.choice([5, 20, 100]) / 0.6, pairs)[:, None]
    total = rng.poisson(abundance * np.exp(-(((lengths - rng.normal(32, 7, (pairs, 1))) / 8) ** 2) / 2) / 10)
    x = (lengths - 32) / 12
    eta = 0.4 - 0.3 * x + rng.choice([0, 0.4]) * np.sin(2 * x) + rng.choice([0, 0.3, 1]) * rng.normal(size=(pairs, 1))
    p = expit(eta + rng.choice([0, 0.5]) * rng.normal(size=(pairs, 1)) * x)
    phi = rng.choice([2, 10, 1e9])
    a = rng.binomial(total, rng.beta(p * phi, (1 - p) * phi))
    station, length = np.repeat(np.arange(pairs), len(lengths)), np.tile(lengths, pairs)
    return pd.DataFrame({"station": station, "length": length, "a": a.ravel(), "b": (total - a).ravel()})


# The thirteen hierarchical models, as the level of their terms for ρ and for φ.
THIRTEEN = {f"BI{i}": (i, 0) for i in range(5)} | {
    f"BB{i}": levels for i, levels in enumerate([(0, 1), (1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (4, 1), (4, 2)])
}


def nested_shortfalls(fits):
    """How far each of the thirteen falls below each one nested in it."""
    return {
        (small, large): fits[small].llf - fits[large].llf
        for small, (i, k) in THIRTEEN.items()
        for large, (j, m) in THIRTEEN.items()
        if small != large and k <= m and (i in (0, j) or i < j >= 3)
    }


STRESS_OPTIONS = {"sampled": ("sampled_a", "sampled_b"), "groups": "station"}


def stress_study(seed):
    """A simulated study with each difficulty drawn at random, from mild to extreme."""
    rng = np.random.default_rng([8, seed])
    pairs = (10, 600)[seed // 2 % 2] if seed % 50 < 4 else int(10 * 60 ** rng.beta(1, 2.2))
    x = np.linspace(-1.5, 1.5, rng.integers(12, 25))
    mean = max(10 ** rng.choice([-1, -0.5, 0, 0.5, 1, 2, 3, 5.5]), 8 / pairs)  # fish per class, at the peak
    composition = np.exp(-((x - rng.normal(0, 0.5, (pairs, 1))) ** 2) / 1.2)
    density = mean * rng.gamma(0.7, 1 / 0.7, (pairs, 1)) * composition
    shapes = [
        0 * x,
        -0.4 * x,
        0.5 * np.sin(2.5 * x),
        np.log(np.interp(x, [-1, 0.3], [3, 1])),
        np.log(0.2 + expit(4 * x)),
    ]
    eta = rng.choice([0, 0.5, np.log(10), -np.log(10)]) + shapes[rng.integers(5)]
    eta = (
        eta
        + rng.choice([0, 0.3, 1, 2]) * rng.normal(size=(pairs, 1))
        + rng.choice([0, 0, 0.5]) * rng.normal(size=(pairs, 1)) * x
    )
    phi = rng.choice([0.3, 2, 10, 100, 1e12])
    share = rng.beta(expit(eta) * phi, expit(-eta) * phi)
    # Large catches are subsampled, down to 1%.
    caught = rng.poisson(density * np.array([share, 1 - share])).clip(max=10**6)
    fractions = (rng.choice([100, 1000, np.inf]) / (1 + caught.sum(axis=2, keepdims=True))).clip(0.01, 1)
    a, b = rng.binomial(caught, fractions)
    centre, unit = [(40, 15), (400, 150), (0.0004, 0.00015), (1e6, 10)][rng.integers(4)]
    columns = {"station": np.arange(pairs)[:, None], "length": centre + unit * x, "a": a, "b": b}
    columns |= {"sampled_a": fractions[0], "sampled_b": fractions[1]}
    return pd.DataFrame({name: np.broadcast_to(values, a.shape).ravel() for name, values in columns.items()})


def subsampled_fish(scheme, seed, stations=150, mean=400):
    """Simulated fish and hauls of two identical vessels, which subsample in different ways."""
    rng = np.random.default_rng(seed)
    hauls = pd.DataFrame({"station": np.repeat(np.arange(stations), 2), "vessel": ["a", "b"] * stations})
    haul = np.repeat(hauls.index, rng.poisson(np.repeat(mean * rng.gamma(3, 1 / 3, stations), 2)))
    on_a, male = haul % 2 == 0, rng.random(len(haul)) < 0.3
    size = (rng.normal(38, 3, stations)[haul // 2] + 9 * male + 7 * rng.normal(size=len(haul))).round().clip(5)
    fish = hauls.loc[haul].assign(length=size)
    if scheme in ("sex", "unrecorded sex"):
        factor = np.where(male, 1, np.where(on_a, 8, 2))
        fish = fish.assign(sex=np.where(male, "m", "f")) if scheme == "sex" else fish
    elif scheme in ("overlapping sizes", "separate sizes"):
        edge = np.where(on_a, 45, 36) + rng.normal(0, 2, len(hauls))[haul]
        small = size + (scheme == "overlapping sizes") * rng.normal(0, 4, len(haul)) < edge
        factor = np.where(small, np.where(on_a, 8, 4), 1)
        fish = fish.assign(category=np.where(small, "small", "large"))
    else:
        hauls["raising"] = np.where(hauls["vessel"] == "a", rng.choice([2, 4, 10], len(hauls)), 1)
        factor = hauls["raising"].to_numpy()[haul]
    fish = fish if scheme == "haul table" else fish.assign(raising=factor)
    fish = fish[rng.random(len(haul)) * factor < 1].value_counts().reset_index()
    return fish, hauls if scheme == "haul table" else hauls[["station", "vessel"]]


def correlated_tows(seed=0, stations=40, rho=1.5, sd=0.7, slope_sd=0.0):
    """Simulated binomial catches whose log ρ has a level and a slope for each station. ``season`` has no effect."""
    rng = np.random.default_rng(seed)
    station, x = np.repeat(np.arange(stations), 12), np.tile(np.linspace(-1, 1, 12), stations)
    level, slope = rng.normal(0, [[sd], [slope_sd]], (2, stations))[:, station]
    total = 1 + rng.poisson(20, len(x))
    a = rng.binomial(total, expit(np.log(rho) + level + slope * x))
    season = np.array(["spring", "fall"])[station % 2]
    return pd.DataFrame({"station": station, "length": x, "season": season, "a": a, "b": total - a})


def simulated_blocks(seed, blocks, vessels, efficiency, noise=0.5):
    """Simulated fish of one haul by each of ``vessels`` in each block. A vessel may be named several times."""
    rng = np.random.default_rng(seed)
    hauls = pd.DataFrame({"block": np.repeat(np.arange(blocks), len(vessels)), "vessel": list(vessels) * blocks})
    density = rng.lognormal(1.5, 0.8, blocks)[hauls["block"]] * rng.lognormal(0, noise, len(hauls))
    hauls = hauls.assign(haul=hauls.index, mean=density * hauls["vessel"].map(efficiency))
    fish = hauls.merge(pd.DataFrame({"length": range(20, 40, 4)}), "cross")
    return fish.assign(count=rng.poisson(fish.pop("mean")))
