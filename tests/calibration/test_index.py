import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import calibmodels as cm

from support import quiet, reference, simulated_tows


@pytest.fixture
def survey():
    return [pd.DataFrame(reference("survey")[name]) for name in ("catches", "hauls", "strata")]


@pytest.mark.parametrize("single_tow", ["centre", "zero"])
def test_means_and_sampling_variances_equal_rs_survey_package(survey, single_tow):
    options = {"calibration": cm.published.brooks2010("cod"), "weight": cm.length_weight(a=1e-5, b=3)}
    with pytest.warns(cm.DataWarning) as caught:
        index = cm.survey_index(*survey, to="albatross", single_tow=single_tow, **options)
    for year, r in reference("survey")[single_tow].items():
        found = pd.DataFrame(
            [index.numbers.loc[int(year)], index.biomass.loc[int(year)], index.at_length.loc[int(year), 25]]
        )
        np.testing.assert_allclose(found["estimate"], r["mean"], rtol=1e-10)
        np.testing.assert_allclose(found["sampling_variance"], r["variance"], rtol=1e-10)
    one, none, errors = (str(warning.message) for warning in caught)
    assert "one tow (first: year=2008, stratum='01200')" in one
    assert "no tow in 2009" in none
    assert "sampling error alone" in errors
    assert index.numbers["coverage"].tolist() == pytest.approx([1, 1, 1 - 420 / 4540])
    assert index.numbers["calibration_variance"].isna().tolist() == [False, True, True]


def test_years_that_share_a_factor_covary(survey):
    with quiet():
        index = cm.survey_index(*survey, calibration=cm.published.miller2010("cod"), to="albatross")
    table = index.numbers
    shared = table["estimate"] * [0, 1, 1] * 0.194 / 1.987
    np.testing.assert_allclose(table["estimate"], table["uncalibrated"] / [1, 1.987, 1.987])
    np.testing.assert_allclose(table["calibration_variance"], shared**2)
    np.testing.assert_allclose(index.cov(), np.outer(shared, shared) + np.diag(table["sampling_variance"]))
    np.testing.assert_allclose(index.at_length["estimate"].groupby("year").sum(), table["estimate"])


def test_a_small_survey_equals_the_formulas_worked_by_hand():
    """Stratum A has three stations, the first towed by both vessels. B has two, one of them empty, and C has one."""
    hauls = pd.DataFrame(
        {
            "year": 2020,
            "stratum": [*"AAAABBC"],
            "station": [1, 1, 2, 3, 4, 5, 6],
            "vessel": ["old", "new", "new", "new", "new", "new", "new"],
            "distance": [1.0, 2.0, 1.0, 0.5, 2.0, 1.0, 1.0],
        }
    )
    tow = np.array([0, 1, 1, 2, 3, 4, 6])
    length = np.array([20, 20, 40, 25, 40, 30, 20])
    count = np.array([3, 8, 2, 7, 1, 9, 5])
    raising = np.array([1, 2, 1, 1, 1, 3, 1])
    catches = hauls.loc[tow, ["station", "vessel"]].assign(length=length, count=count, raising=raising)
    ends, cov_of_ends = np.array([4.0, 2.0]), np.array([[0.36, 0.06], [0.06, 0.04]])
    table = {"length": [20, 40], "rho": ends}
    calibration = cm.Calibration.from_frame(table, ("new", "old"), cov=cov_of_ends, effort="distance")
    options = {"effort": "distance", "raising": "raising", "weight": cm.length_weight(a=1e-5, b=3), "alpha": 0.1}
    with quiet():
        index = cm.survey_index(
            catches, hauls, {"A": 50, "B": 30, "C": 20}, calibration=calibration, to="old", **options
        )

    def strata_of(amounts):
        y = np.bincount(tow, amounts, 7) / hauls["distance"].to_numpy()
        return [np.array([(y[0] + y[1]) / 2, y[2], y[3]]), y[4:6], y[6:]]

    def mean_of(amounts):
        return np.array([0.5, 0.3, 0.2]) @ [y.mean() for y in strata_of(amounts)]

    def converted(amounts, ends):
        rho = ends[0] + (ends[1] - ends[0]) * (length - 20) / 20
        return amounts / np.where(tow == 0, 1, rho)

    for result, amounts in [(index.numbers, count * raising), (index.biomass, count * raising * 1e-5 * length**3)]:
        mean = mean_of(converted(amounts, ends))
        a, b, c = strata_of(converted(amounts, ends))
        v = np.array([0.5**2 * a.var(ddof=1) / 3, 0.3**2 * b.var(ddof=1) / 2, 0.2**2 * (c[0] - mean) ** 2])
        # The delta method, with the gradient in the two factors taken by central differences.
        differences = [mean_of(converted(amounts, ends + h) - converted(amounts, ends - h)) for h in 1e-5 * np.eye(2)]
        gradient = np.array(differences) / 2e-5
        calibration_variance = gradient @ cov_of_ends @ gradient
        se = np.sqrt(v.sum() + calibration_variance)
        t = stats.t.ppf(0.95, se**4 / (v**2 / [2, 1, 1]).sum())
        expected = {
            "estimate": mean,
            "sampling_variance": v.sum(),
            "calibration_variance": calibration_variance,
            "se": se,
            "ci_lower": mean * np.exp(-t * se / mean),
            "ci_upper": mean * np.exp(t * se / mean),
            "uncalibrated": mean_of(amounts),
        }
        assert result.loc[2020, list(expected)].to_dict() == pytest.approx(expected, rel=1e-8)


def test_the_interval_covers_the_truth():
    """Each replicate repeats both the calibration study and the survey; the two errors are of a size."""
    rng, covered = np.random.default_rng(0), []
    hauls = pd.DataFrame({"station": range(90), "year": 2010, "stratum": np.arange(90) % 3, "vessel": "a"})
    density, areas, lengths = np.array([1.0, 3.0, 0.5]), {0: 500, 1: 200, 2: 300}, np.array([10, 26, 42, 58])
    rows = hauls[["station"]].merge(pd.DataFrame({"length": lengths}), "cross")
    for seed in range(600):
        fit = cm.binomial("a | b ~ length", simulated_tows(seed, 12, phi=None, step=16)).fit()
        mean = (density[hauls["stratum"]] * rng.gamma(1.5, 1 / 1.5, 90))[:, None] * np.exp(0.9 - 0.02 * lengths)
        catches = rows.assign(count=rng.poisson(mean).ravel()).query("count > 0")
        found = cm.survey_index(catches, hauls, areas, calibration=fit.calibration(lengths), to="b").numbers.iloc[0]
        covered.append(found["ci_lower"] < 4 * density @ [0.5, 0.2, 0.3] < found["ci_upper"])
    assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda c, h, s: (c, h[1:], s), {}, "of catches cannot be found in hauls"),
        (lambda c, h, s: (c, pd.concat([h, h[:1]]), s), {}, "year=2007, station=1 is in hauls more than once"),
        (lambda c, h, s: (c, h, s.replace("01190", "1191")), {}, "cannot be found in strata.*stratum='01190'"),
        (lambda c, h, s: (c, h.replace("bigelow", "Bigelow"), s), {}, "Did you mean 'bigelow'"),
        (lambda c, h, s: (c.assign(length=c["length"].where(c["length"] > 15)), h, s), {}, "cannot be converted"),
        (lambda *tables: tables, {"to": None}, "whose units"),
        (lambda *tables: tables, {"year": []}, "year= must name a column"),
        (lambda *tables: tables, {"single_tow": "raise"}, "Merge strata"),
    ],
)
def test_tables_that_do_not_fit_together_are_refused(survey, change, options, message):
    with pytest.raises(cm.InputError, match=message):
        cm.survey_index(
            *change(*survey), **{"calibration": cm.published.brooks2010("cod"), "to": "albatross"} | options
        )


def test_length_weight_equals_least_squares_and_predicts_the_mean():
    rng = np.random.default_rng(0)
    fish = pd.DataFrame({"length": rng.uniform(10, 80, 20_000)})
    fish["weight"] = 1e-5 * fish["length"] ** 3.1 * rng.gamma(20, 1 / 20, len(fish))
    curve, ols = cm.length_weight(fish), smf.ols("np.log(weight) ~ np.log(length)", fish).fit()
    assert (np.log(curve.a), curve.b, curve.sigma**2) == pytest.approx((*ols.params, ols.scale))
    assert curve(40) == pytest.approx(1e-5 * 40**3.1, rel=0.005)
