"""Swept-area totals, and the error of a length-weight relationship."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import calibmodels as cm

from support import quiet, reference

R = reference("survey_totals")
TABLES = [pd.DataFrame(R[name]) for name in ("catches", "hauls", "strata")]
OPTIONS = {"effort": "distance", "swept_area": R["width"][0], "ages": pd.DataFrame(R["ages"])}
CUBE = cm.length_weight(a=1e-5, b=3)


def weighed_fish(seed, count=40):
    rng = np.random.default_rng(seed)
    length = rng.uniform(10, 45, count)
    return pd.DataFrame({"length": length, "weight": 1e-5 * length**3 * rng.lognormal(-(0.2**2) / 2, 0.2, count)})


def test_totals_and_their_sampling_covariance_equal_rs_survey_package():
    with pytest.warns(cm.DataWarning) as caught:
        totals = cm.survey_index(*TABLES, weight=CUBE, **OPTIONS).totals
    assert any("too low where 'coverage' is below 1" in str(warning.message) for warning in caught)
    for year, r in R["estimates"].items():
        year = int(year)
        ages = totals.at_age.loc[year]
        rows = [totals.numbers.loc[[year]], totals.biomass.loc[[year]], totals.at_length.loc[year].loc[[25]], ages]
        table = pd.concat(rows)
        assert_allclose(table["estimate"], r["total"], rtol=1e-10)
        assert_allclose(table["sampling_variance"], np.diag(r["cov"]), rtol=1e-10)
        assert_allclose(ages.loc[2, "mean_length"], r["mean_length_2"], rtol=1e-10)
        assert_allclose(np.diag(totals.cov("at_age").loc[year, year]), ages["se"] ** 2)
        # A key only moves fish between ages, so the covariances add up to the variance of all the fish.
        assert_allclose(totals.cov("at_age").loc[year, year].sum().sum(), r["cov"][0][0])


def test_totals_scale_the_factors_error_too_and_survive_saving_and_choosing_a_species():
    catches = pd.concat([TABLES[0].assign(svspp=73), TABLES[0].assign(svspp=74, count=2 * TABLES[0]["count"])])
    options = OPTIONS | {"ages": OPTIONS["ages"].assign(svspp=74), "calibration": cm.published.miller2010()}
    with quiet():
        index = cm.survey_index(
            catches.assign(season="fall"), *TABLES[1:], by="svspp", to="albatross", vessel=None, **options
        )
    means = index[74]
    scale = np.array([4540, 4540, 4120]) / 0.013
    for totals in (index.totals[74], means.totals, pickle.loads(pickle.dumps(index))[74].totals):
        assert_allclose(totals.cov(), means.cov() * np.outer(scale, scale))
        assert_allclose(totals.cov("at_age"), means.cov("at_age") * np.outer(scale.repeat(4), scale.repeat(4)))
        assert_allclose(totals.numbers["ci_upper"], means.numbers["ci_upper"] * scale)
        assert_allclose(totals.at_age[["cv", "mean_length"]], means.at_age[["cv", "mean_length"]])
    assert repr(totals).startswith("Numbers in the survey's area")


@pytest.mark.parametrize("area", [0, -1, np.nan, "distance", True, 24_000])
def test_an_impossible_swept_area_is_refused(area):
    with pytest.raises(cm.InputError, match="swept_area="):
        cm.survey_index(*TABLES, swept_area=area)


def test_the_relationships_error_is_that_of_least_squares_and_is_added_only_on_request():
    fish = weighed_fish(0)
    with quiet():
        plain = cm.survey_index(*TABLES, weight=cm.length_weight(fish), **OPTIONS)
        index = cm.survey_index(*TABLES, weight=cm.length_weight(fish), weight_error=True, **OPTIONS)
    assert "weight_variance" not in plain.biomass
    assert_allclose(plain.biomass["se"] ** 2, plain.biomass["sampling_variance"])

    fit = sm.OLS(np.log(fish["weight"]), sm.add_constant(np.log(fish["length"]))).fit()
    at_length = index.at_length["estimate"].unstack()
    exog = sm.add_constant(np.log(at_length.columns.to_numpy()))
    biomass = at_length.to_numpy() * np.exp(fit.predict(exog) + fit.scale / 2)
    cov_of_logs = exog @ fit.cov_params().to_numpy() @ exog.T + fit.scale**2 / (2 * fit.df_resid)
    shared = biomass @ cov_of_logs @ biomass.T
    assert_allclose(index.biomass["weight_variance"], np.diag(shared))
    assert_allclose(index.cov("biomass"), plain.cov("biomass") + shared)
    assert_allclose(np.diag(index.totals.cov("biomass")), index.totals.biomass["se"] ** 2)
    assert (index.at_age["mean_weight_se"] > plain.at_age["mean_weight_se"])[index.at_age["estimate"] > 0].all()


def test_the_relationships_variance_is_that_of_repeated_samples_of_fish():
    with quiet():
        fitted = [cm.length_weight(weighed_fish(seed)) for seed in range(1000)]
        index = cm.survey_index(*TABLES, weight=fitted[0], weight_error=True)
    at_length = index.at_length["estimate"].loc[2007]
    biomass = [at_length @ relationship(at_length.index) for relationship in fitted]
    relative_se = np.sqrt(index.biomass["weight_variance"][2007]) / index.biomass["estimate"][2007]
    assert np.std(np.log(biomass)) == pytest.approx(relative_se * 0.2 / fitted[0].sigma, rel=0.15)


@pytest.mark.parametrize("weight", [CUBE, None, "count"])
def test_an_error_that_is_not_known_cannot_be_asked_for(weight):
    with pytest.raises(cm.InputError, match="weight_error="):
        cm.survey_index(*TABLES, weight=weight, weight_error=True)
