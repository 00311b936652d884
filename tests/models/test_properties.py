"""What must not change a fit, on seeded simulated studies; and generated input gives a result or a clear error."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln

import calibmodels as cm

from support import MODEL_ERRORS, quiet, simulated_tows

pytestmark = MODEL_ERRORS

GRID = pd.DataFrame({"length": [14.0, 30, 55], "season": ["spring", "fall", "summer"]})
OPTIONS = {"effort": ("area_a", "area_b"), "groups": "station"}
MODELS = [
    (cm.binomial, "length * season"),
    (cm.betabinomial, "length + I(length**2)"),
    (cm.betabinomial, "seg(length, {smallest})"),
    (cm.binomial, "s(length, k=6) + (1 | station)"),
    (cm.betabinomial, "length + (1 + length | station)"),
]


def study(seed):
    tows = simulated_tows(seed, 30, lambda x: np.log(np.interp(x, [10, 40], [4, 0.7])), sd=0.5, mean=12)
    areas = np.random.default_rng(seed).uniform(0.8, 1.2, (2, 30))[:, tows["station"]]
    return tows.assign(area_a=areas[0], area_b=areas[1])


@pytest.fixture(scope="module", params=list(enumerate(MODELS)), ids=lambda case: case[1][1])
def case(request):
    """A study, a function that fits it, and what that gives unchanged."""
    seed, (family, terms) = request.param

    def fitted(tows, catches="a | b", grid=GRID, **options):
        with quiet():
            fit = family(f"{catches} ~ {terms.format(smallest=tows['length'].min())}", tows, **OPTIONS | options).fit()
        band = fit.get_prediction(grid, which="log_rho").summary_frame()
        assert fit.converged
        return np.array([fit.llf, *band["predicted"], *band["se"]])

    return study(seed), fitted, fitted(study(seed))


def assert_same(found, expected):
    np.testing.assert_allclose(found[:4], expected[:4], atol=1e-5, rtol=0)
    np.testing.assert_allclose(found[4:], expected[4:], rtol=1e-3)


# A seg curve is straight in ρ, and so is not one in 1/ρ.
@pytest.mark.parametrize("case", [case for case in enumerate(MODELS) if "seg" not in case[1][1]], indirect=True)
def test_swapping_the_vessels_inverts_rho(case):
    tows, fitted, expected = case
    assert_same(fitted(tows, "b | a", effort=("area_b", "area_a")) * [1, -1, -1, -1, 1, 1, 1], expected)


def test_the_order_of_rows_does_not_matter(case):
    tows, fitted, expected = case
    assert_same(fitted(tows.sample(frac=1, random_state=0)), expected)


@pytest.mark.parametrize("unit", [1e-5, 1e4])
def test_a_covariates_unit_does_not_matter(case, unit):
    tows, fitted, expected = case
    assert_same(fitted(tows.eval("length = length * @unit"), grid=GRID.eval("length = length * @unit")), expected)


def test_only_the_ratio_of_efforts_matters(case):
    tows, fitted, expected = case
    both = 10 ** np.random.default_rng(0).uniform(-6, 6, 30)[tows["station"]]
    assert_same(fitted(tows.assign(area_a=tows["area_a"] * both, area_b=tows["area_b"] * both)), expected)
    assert_same(fitted(tows.eval("area_a = 3 * area_a")) + np.log(3) * np.array([0, 1, 1, 1, 0, 0, 0]), expected)


@pytest.mark.parametrize("terms", ["length * season", "seg(length, 10)", "length + (1 + length | station)"])
def test_splitting_binomial_rows_changes_only_the_constant(terms):
    tows = study(7)
    part = np.random.default_rng(0).binomial(tows[["a", "b"]], 0.4)
    rest = tows[["a", "b"]].to_numpy() - part
    split = pd.concat([tows.assign(a=own[:, 0], b=own[:, 1]) for own in (part, rest)], ignore_index=True)
    found = []
    for rows in (tows, split):
        fit = cm.binomial(f"a | b ~ {terms}", rows, **OPTIONS).fit()
        band = fit.get_prediction(GRID, which="log_rho").summary_frame()
        constant = (gammaln(rows["a"] + rows["b"] + 1) - gammaln(rows["a"] + 1) - gammaln(rows["b"] + 1)).sum()
        found.append(np.array([fit.llf - constant, *band["predicted"], *band["se"]]))
    assert_same(*found)


def test_fits_in_threads_are_the_serial_ones():
    def fitted(seed):
        family, terms = MODELS[seed % len(MODELS)]
        fit = family(f"a | b ~ {terms.format(smallest=10)}", study(seed), **OPTIONS).fit()
        return np.concatenate([fit.params, fit.bse, fit.predict(GRID)])

    with quiet():
        with ThreadPoolExecutor(5) as pool:
            together = list(pool.map(fitted, range(10)))
        for seed, found in enumerate(together):
            np.testing.assert_allclose(found, fitted(seed), rtol=1e-9)


TERMS = [
    *["1", "0", "length", "season", "depth", "length:season", "C(station)", "np.log(length)", "I(length**3)", "absent"],
    *["seg(length, 10)", "seg(length, 20, 40)", "seg(season, 1)", "seg(depth, 50, by=season)", "logistic(length)"],
    *["s(length)", "s(length, k=4, by=season)", "s(depth, bs='cr')", "s(season)", "bs(length, df=4)", "center(depth)"],
    *["(1 | station)", "(length | station)", "(1 + length || season)", "(1 | season/station)", "(1 | depth)"],
    *["ar1(length | station)", "(s(length, k=4) | station)", "(", "a", "length +", "|", "seg()", "s(length):season"],
]
DAMAGE = [
    lambda tows: tows,
    lambda tows: tows.head(1),
    lambda tows: tows.head(7),
    lambda tows: tows.head(0),
    lambda tows: tows.assign(b=0),
    lambda tows: tows.assign(a=tows["a"] > 3),
    lambda tows: tows.assign(a=tows["a"].clip(upper=1), b=1 - tows["a"].clip(upper=1)),
    lambda tows: tows.assign(a=tows["a"] * 10**5),
    lambda tows: tows.assign(a=tows["a"].astype(str)),
    lambda tows: tows.assign(length=30),
    lambda tows: tows.assign(length=tows["length"] - 10),
    lambda tows: tows.assign(length=tows["length"].where(tows["a"] > 1)),
    lambda tows: tows.assign(depth=np.inf),
    lambda tows: tows.assign(season="fall", station=1),
    lambda tows: tows.assign(season=pd.Categorical(tows["season"], ["winter", "spring", "fall", "summer"])),
    lambda tows: tows.set_index("season", drop=False),
    lambda tows: tows.convert_dtypes(),
]


def generated(seed):
    """A model on a damaged table, with the table."""
    rng = np.random.default_rng(seed)
    tows = simulated_tows(seed, 6, step=5, sd=0.4)
    for i in rng.integers(len(DAMAGE), size=rng.integers(2)):
        tows = DAMAGE[i](tows)
    formula = "a | b ~ " + " + ".join(rng.choice(TERMS, rng.integers(1, 4)))
    family = [cm.binomial, cm.quasibinomial, cm.betabinomial][rng.integers(3)]
    options = {"dispersion": f"~ {rng.choice(TERMS)}"} if family is cm.betabinomial and rng.random() < 0.4 else {}
    return lambda: family(formula, tows, groups="station", **options), tows


def answers(seed):
    build, tows = generated(seed)
    before = tows.copy()
    try:
        with quiet():
            fit = build().fit()
            text, rho = str(fit.summary()), fit.predict()
    except cm.InputError as error:
        assert len(str(error).split()) > 5
        return False
    finally:
        pd.testing.assert_frame_equal(tows, before)
    if not np.isfinite([*fit.params, *fit.bse, *rho]).all():
        assert "\n* " in text  # a note under the table
    return True


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_generated_formulas_and_tables_give_a_result_or_a_clear_error(first):
    assert 8 < sum(answers(seed) for seed in range(first, first + 40)) < 36
